#!/bin/sh
# Try the installation that is in PATH: a radiating case and a case that Gmsh meshes, each on one
# rank and on two, whose probes must agree. It writes into the current folder.
set -eu

radheat example hollow-block >hollow-block.toml
radheat example true-tile >true-tile.toml
for ranks in 1 2; do
    launch="timeout -k 5 600 mpirun -n $ranks"
    $launch python -c 'import radheat_dolfinx, embreex, emcee, pint'
    $launch radheat run hollow-block.toml -o "hollow-block-$ranks"
    $launch radheat run true-tile.toml -o "true-tile-$ranks" \
        --set sampling.samples=8 accuracy.temperature=20
done

python - <<'PYTHON'
import numpy as np

for case in ("hollow-block", "true-tile"):
    one, two = (np.loadtxt(f"{case}-{n}/probes.csv", delimiter=",", skiprows=1) for n in (1, 2))
    difference = abs(one - two).max()
    print(f"{case}: one rank and two differ by {difference:.1e} K")
    assert difference < 0.05
PYTHON
