"""A 3D felt of carbon fibres: its effective conductivity, and its response to uncertain heating.

    python demos/fibres_3d.py

The voxels come from a NumPy array, as a segmented scan would. The pictures in
results/fibres_3d show three slices through the body.
"""

import argparse
from pathlib import Path

import numpy as np
from mpi4py import MPI

import radheat_dolfinx as rh

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--cells", type=int, default=40, help="along each side")
parser.add_argument("--samples", type=int, default=500)
parser.add_argument("--output", type=Path, default=Path("results/fibres_3d"))
args = parser.parse_args()

# Straight fibres that lie mostly in the x-y plane, as in a pressed felt. Arrays are [z, y, x].
SIDE, RADIUS = 200e-6, 7e-6  # m
random = np.random.RandomState(3)
axis = (np.arange(args.cells) + 0.5) * SIDE / args.cells
centres = np.stack(np.meshgrid(axis, axis, axis, indexing="ij")[::-1], axis=-1)
voxels = np.zeros(centres.shape[:3], bool)
for _ in range(45):
    direction = random.standard_normal(3) * (1, 1, 0.2)
    offsets = np.cross(centres - random.uniform(0, SIDE, 3), direction / np.linalg.norm(direction))
    voxels |= np.linalg.norm(offsets, axis=-1) < RADIUS

felt = rh.Case(
    geometry=rh.Image(array=voxels, size=(SIDE,) * 3),
    materials={
        "air": rh.Material(phase=0, conductivity=0.0257, heat_capacity=1.2e3),
        "carbon": rh.Material(phase=1, conductivity=12, heat_capacity=1.3e6),
    },
)

conductivity = rh.conductivity(felt, axes="xz", lower_bound=False, progress=False).tensor

# Now heat the top, which also radiates, with a load that fluctuates just below it.
heated = felt.replace(
    problem={"initial": 300},
    boundary={
        "zmax": rh.Boundary(flux=2e5, emissivity=0.85, ambient=300),
        "zmin": rh.Boundary(temperature=300),
    },
    time=rh.Time(end=0.05, step=2e-3),
    noise=rh.Noise(amplitude=f"2e8 * exp((z - {SIDE}) / 2e-5)"),
    sampling={"samples": args.samples},
    output={"probes": {"top": (SIDE / 2, SIDE / 2, SIDE), "middle": (SIDE / 2,) * 3}},
)
result = rh.solve(heated, args.output, overwrite=True)

if MPI.COMM_WORLD.rank == 0:
    print(f"\nfibres fill {voxels.mean():.1%} of the volume")
    print(f"effective conductivity along the fibres: {conductivity[0, 0]:.3f} W/(m K)")
    print(f"effective conductivity across them:      {conductivity[2, 2]:.3f} W/(m K)")
    for name, probe in result.probes.items():
        print(f"{name} at the end: {probe.mean[-1]:.1f} K, std {probe.std[-1]:.1f} K")
