"""From a data sheet to the chance that a bond line passes its limit, and the input to blame.

    python demos/uncertain_plug.py

A plug of felt, 30 mm thick, is heated for 400 s. Its conductivity and heat capacity depend on the
temperature, and four inputs are uncertain. The values are illustrative.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import radheat_dolfinx as rh

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--limit", type=float, default=560, help="of the bond line, in K")
parser.add_argument("--samples", type=int, default=1024)
parser.add_argument("--output", type=Path, default=Path("results/uncertain_plug"))
args = parser.parse_args()

# `radheat example uncertain` prints this case, with its tables and distributions.
case = rh.example("uncertain").replace(
    output={"limits": {"bond": args.limit}}, sampling={"samples": args.samples}
)
result = rh.solve(case, args.output, overwrite=True)

if MPI.COMM_WORLD.rank == 0:
    peak, error = result.probes["bond"].peak, result.errors["bond"]["peak"]["total"]
    print(f"\nmean peak: {peak['mean']:.1f} ± {error:.1f} K, with a spread of {peak['std']:.0f} K")
    print(
        "chance above {limit:g} K: {probability:.3f}, from {low:.3f} to {high:.3f}".format(
            **result.exceedance["bond"]
        )
    )
    print("share of the peak's variance, alone and with the others")
    for name, index in result.sensitivity["bond"]["peak"].items():
        print(
            f"  {name:<12}{index['first']:6.3f}{index['total']:7.3f} ± {index['total_error']:.3f}"
        )
