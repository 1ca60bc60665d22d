"""Print the time for the conductivity of a scan of a million voxels, beside two baselines.

    python benchmarks/scans.py 100_fiberform.tif

It takes about two minutes, and needs two idle cores and PyAMG.
"""

import argparse
import json
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import tifffile
from command import RADHEAT, timed, write_case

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
    """Our time beside those of both baselines. Each is the best of a few runs."""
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


@contextmanager
def mirrored(scan: Path) -> Iterator[Path]:
    """A temporary file with the scan mirrored along each axis, which is eight times as large."""
    with tempfile.TemporaryDirectory() as folder:
        voxels, path = tifffile.imread(scan), Path(folder) / "mirrored.tif"
        tifffile.imwrite(path, np.pad(voxels, [(0, n) for n in voxels.shape], "symmetric"))
        yield path


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scan", type=Path, help="PuMA's 100_fiberform.tif")
    print("| work | seconds | GB | k | |\n" + "|---" * 5 + "|")
    conductivities(parser.parse_args().scan)
