"""From a scan of a felt, to its conductivity k(T), to a heat shield's chance of getting too hot.

    python demos/scan_to_shield.py [--scan FILE --voxel-size 1.3e-6 --threshold 90]

Without a file, the scan is a made-up felt. The loads and the properties are illustrative.
"""

import argparse
from pathlib import Path

import numpy as np
from mpi4py import MPI
from scipy.ndimage import gaussian_filter

import radheat_dolfinx as rh

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--scan", type=Path, help="a volume of grey values from 0 to 255")
parser.add_argument("--voxel-size", type=float, default=5e-6, help="in m")
parser.add_argument("--threshold", type=int, default=90, help="the least grey value of the solid")
parser.add_argument("--cells", type=int, default=88, help="along each side of the made-up felt")
parser.add_argument("--output", type=Path, default=Path("results/scan_to_shield"))
args = parser.parse_args()

if args.scan:
    scan = rh.Image(file=args.scan, voxel_size=args.voxel_size)
else:
    field = gaussian_filter(np.random.RandomState(0).standard_normal((args.cells,) * 3), (1, 1, 2))
    scan = rh.Image(array=255 * (field > np.quantile(field, 0.85)), voxel_size=args.voxel_size)

gas = "0.0257 * (T / 300)^0.75"
felt = rh.Case(
    geometry=scan,
    materials={
        "air": rh.Material(phase=(0, args.threshold - 1), conductivity=gas, transparent=True),
        "carbon": rh.Material(phase=(args.threshold, 255), conductivity=12, emissivity=0.9),
    },
)
temperatures = [300, 700, 1100, 1500, 2000]
found = rh.conductivity(
    felt, args.output / "felt", axes="z", temperature=temperatures, overwrite=True
)

# The shield is 30 mm of that felt. Batches of the felt scatter, and so does the heating.
pulse = "peak_flux * sin(pi * t / 200)^2 * (t < 200)"
shield = rh.Case(
    geometry=rh.Box(size=(0.03, 0.01), cells=(60, 1)),
    parameters={
        "batch": {"distribution": "lognormal", "mean": 1, "std": 0.1},
        "peak_flux": {"distribution": "normal", "mean": 4e5, "std": 4e4},
    },
    tables={"k": rh.Table(file=args.output / "felt/conductivity.csv", columns=("T", "k_z"))},
    materials={"felt": rh.Material(conductivity="batch * k(T)", heat_capacity=3e5)},
    problem={"initial": 300},
    boundary={
        "xmin": rh.Boundary(flux=pulse, emissivity=0.9, ambient=300),
        "xmax": rh.Boundary(convection=5, ambient=300),
    },
    time=rh.Time(end=1500),
    sampling={"samples": 1024},
    output={"probes": {"back": {"mean": "xmax"}}, "limits": {"back": 550}},
)
result = rh.solve(shield, args.output / "shield", overwrite=True)

if MPI.COMM_WORLD.rank == 0:
    print(f"\nmean chord of the pores: {1e6 * found.mean_chord:.0f} µm")
    for temperature, k in zip(found.table["T"], found.table["k_z"], strict=True):
        print(f"at {temperature:4.0f} K, k = {k:.4f} W/(m K)")
    peak, error = result.probes["back"].peak["mean"], result.errors["back"]["peak"]["total"]
    print(f"peak of the back face: {peak:.1f} ± {error:.1f} K")
    print(f"chance above 550 K: {result.exceedance['back']['probability']:.3f}")
