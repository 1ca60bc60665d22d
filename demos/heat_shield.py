"""A heat-shield tile in SI units: how hot does the bond line behind it get?

    python demos/heat_shield.py

A heating pulse of 200 s hits the top of a 30 mm tile, which radiates most of it away. The heat
that the face absorbs is uncertain. The values are illustrative.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import radheat_dolfinx as rh

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--flux", type=float, default=2e5, help="at its peak, in W/m²")
parser.add_argument("--samples", type=int, default=2000)
parser.add_argument("--output", type=Path, default=Path("results/heat_shield"))
args = parser.parse_args()

# `radheat example tile` prints this case: insulation with conducting grains, a top face with a
# flux and an emissivity, a back face that convects, and three probes. With no cells, the run makes
# a mesh that follows the round grains.
pulse = "sin(pi*t/200)^2 * (t < 200)"
case = rh.example("tile").replace(
    geometry={"cells": None},
    boundary={"ymax": {"flux": f"{args.flux} * {pulse}"}},
    sampling={"samples": args.samples},
)
result = rh.solve(case, args.output, overwrite=True)

if MPI.COMM_WORLD.rank == 0:
    # Each sample peaks at its own time, so the peak has statistics of its own.
    print(f"\npeak temperature in K, over {result.samples:,} samples")
    print(f"{'probe':<8}{'mean':>8}{'±':>6}{'5 %':>8}{'95 %':>8}{'highest':>9}")
    for name, probe in result.probes.items():
        peak = probe.peak
        print(
            f"{name:<8}{peak['mean']:8.1f}{result.errors[name]['peak']['total']:6.1f}"
            f"{peak['q05']:8.1f}{peak['q95']:8.1f}{peak['max']:9.1f}"
        )
    for name, flow in result.heat_flow.items():
        print(f"heat in through {name} at the end: {flow:.1f} W per metre of depth")
