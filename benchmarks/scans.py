"""Print the table for a scan of a million voxels: its conductivity, and a run with noise.

    python benchmarks/scans.py 100_fiberform.tif --before FOLDER

It takes about ten minutes, and needs two idle cores, 10 GB and PyAMG. FOLDER is a checkout of
release 1.0, to time the run with.
"""

import argparse
import json
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import tifffile
from command import RADHEAT, measure, timed, write_case

import radheat_dolfinx as rh


def felt(scan: Path) -> rh.Case:
    """A scanned felt, heated on a face that radiates."""
    return rh.Case(
        geometry=rh.Image(file=scan.absolute(), voxel_size=1.3e-6),
        materials={
            "air": rh.Material(phase=(0, 89), conductivity=0.0257, heat_capacity=1.2e3),
            "carbon": rh.Material(
                phase=(90, 255), conductivity=12, heat_capacity=1.3e6, radiation=1e-3
            ),
        },
        problem={"initial": 300, "ambient": 300},
        boundary={
            "xmin": {"flux": 5e5, "emissivity": 0.85, "ambient": 300},
            "xmax": {"temperature": 300},
        },
        time={"end": 0.05, "step": 1e-3},
        noise={"amplitude": "2e8 * exp(-x / 2e-5)"},
        sampling={"samples": 1000},
        output={"every": 10, "probes": {"face": (0, 6.5e-5, 6.5e-5)}},
    )


def row(name: str, seconds: float, peaks: list[float], answer: str, remark: str = "") -> None:
    """Print a line of the table."""
    memory = " + ".join(f"{peak:.1f}" for peak in peaks)
    print(f"| {name} | {seconds:.1f} | {memory} | {answer} | {remark} |", flush=True)


def ours(scan: Path, ranks: int = 1) -> tuple[float, list[float], str]:
    """The conductivity along x, with no lower bound."""
    with tempfile.TemporaryDirectory() as folder:
        path = write_case(felt(scan), Path(folder) / "case.toml")
        flags = ["--axes", "x", "--no-lower-bound", "--no-plots"]
        seconds, peaks, _ = timed([*RADHEAT, "conductivity", path, "-o", folder, *flags], ranks)
        value = json.loads((Path(folder) / "conductivity.json").read_text())["tensor"][0][0]
    return seconds, peaks, f"{value:.6f}"


def conductivities(scan: Path) -> None:
    """Beside both baselines, and on a scan eight times as large. Short runs are repeated."""
    baselines = []
    for name, script, tries in (
        ("finite volumes and PyAMG", "finite_volumes_pyamg.py", 3),
        ("plain DOLFINx and GAMG", "plain_conductivity.py", 2),
    ):
        command = [sys.executable, Path(__file__).with_name(script), scan]
        seconds, peaks, said = min(timed(command) for _ in range(tries))
        row(f"Conductivity by {name}", seconds, peaks, f"{float(said):.6f}")
        baselines.append(seconds)
    one, two = (min(ours(scan, ranks) for _ in range(3)) for ranks in (1, 2))
    row("Ours", *one, "{:.2f} and {:.2f} of those".format(*one[0] / np.array(baselines)))
    row("Ours on 2 ranks", *two)
    with tempfile.TemporaryDirectory() as folder:
        voxels, mirrored = tifffile.imread(scan), Path(folder) / "mirrored.tif"
        tifffile.imwrite(mirrored, np.pad(voxels, [(0, n) for n in voxels.shape], "symmetric"))
        large = ours(mirrored, 2)
    row("The scan mirrored to 200³, 2 ranks", *large, f"{large[0] / two[0]:.1f}× that time")


def runs(scan: Path, before: Path | None) -> None:
    """A thousand samples on one rank and on two. The error is measured on a crop."""
    case = felt(scan)
    crop = case.replace(
        geometry={"crop": ((0, 100), (40, 60), (40, 60))},
        sampling={"samples": 16},
        output={"probes": {"face": (0, 1.3e-5, 1.3e-5)}},
    )
    errors = measure(crop).errors(measure(crop.replace(method={"space": "fine"}), 2))
    error, remark = "{:.0e} / {:.0e}".format(*errors), ""
    one, two = measure(case), measure(case, 2)
    if before is not None:
        with chdir(before), tempfile.TemporaryDirectory() as folder:
            path = write_case(case, Path(folder) / "case.toml")  # 1.0 knows no [accuracy]
            seconds, peaks, _ = timed([*RADHEAT, "run", path, "-o", folder, "--no-plots"])
        row("1,000 samples by release 1.0", seconds, peaks, "")
        remark = f"{seconds / one.seconds:.1f}× as quick"
    row("1,000 samples", one.seconds, [one.memory], error, remark)
    remark = f"{one.seconds / two.seconds:.2f}× one rank, in {two.memory / one.memory:.2f} each"
    row("The same on 2 ranks", two.seconds, [two.memory] * 2, error, remark)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scan", type=Path, help="PuMA's 100_fiberform.tif")
    parser.add_argument("--before", type=Path, metavar="FOLDER")
    parser.add_argument("--only", choices=("conductivity", "run"))
    args = parser.parse_args()
    print("| work | seconds | GB | k, or error: mean / std | |\n" + "|---" * 5 + "|")
    if args.only != "run":
        conductivities(args.scan)
    if args.only != "conductivity":
        runs(args.scan, args.before)
