"""From a heating test of a board, to its properties, to the thickness that meets a requirement.

    python demos/test_to_thickness.py [--chance 1e-4]

The test's readings are made up, and so are the requirement and its load.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import radheat_dolfinx as rh

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--chance", type=float, default=1e-4, help="of passing the limit")
parser.add_argument("--output", type=Path, default=Path("results/test_to_thickness"))
args = parser.parse_args()

test = rh.example("board-test")
fitted = rh.fit(test, args.output / "fit", overwrite=True)

# The part is the same board on an aluminium skin, under a fire of uncertain strength.
part = rh.Case(
    geometry=rh.Layers(
        layers=[{"material": "board", "thickness": "d"}, {"material": "skin", "thickness": 0.002}]
    ),
    parameters=test.parameters
    | {"d": 0.03, "q": {"distribution": "normal", "mean": 4e4, "std": 4e3}},
    sampling={"draws": args.output / "fit/posterior.csv"},
    materials=test.materials | {"skin": rh.Material(conductivity=150, heat_capacity=2.4e6)},
    problem={"initial": 295},
    boundary={
        "xmin": rh.Boundary(flux="q * (t < 600)", emissivity=0.9, ambient=295),
        "xmax": rh.Boundary(convection=5, ambient=295),
    },
    time=rh.Time(end=7200),
    output={"probes": {"skin": {"max": "skin"}}, "limits": {"skin": 400}},
)
sized = rh.size(part, "d", (0.01, 0.06), args.chance, args.output / "size", overwrite=True)

if MPI.COMM_WORLD.rank == 0:
    print(f"\n{fitted}\n\n{sized}")
