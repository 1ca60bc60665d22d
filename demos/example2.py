"""The paper's second example: random discs, first apart and then overlapping.

    mpirun -n 8 python demos/example2.py

Overlapping discs join into long, highly conducting clusters. Those are the hard case for a
multiscale basis: see how its error grows, and how --improved brings it down again.
"""

import argparse
from pathlib import Path

from comparison import add_method_flags, compare

import radheat_dolfinx as rh

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
add_method_flags(parser, contrast=1e6, output=Path("results/example2"))
parser.add_argument("--discs", type=int, default=40, help="default: %(default)s")
args = parser.parse_args()

# The built-in case has the loads of the first example. `replace` changes just the keys named.
case = rh.example("discs").replace(
    geometry={"cells": (args.cells, args.cells), "count": args.discs},
    materials={"inclusion": {"conductivity": args.contrast, "radiation": args.contrast}},
    time={"scheme": "newton" if args.improved else "picard"},
    sampling={"samples": args.samples},
)

for name, overlap in (("separate", False), ("overlapping", True)):
    discs = case.replace(geometry={"overlap": overlap})
    compare(f"{args.discs} {name} discs", discs, args, args.output / name, tolerance=0.6)
