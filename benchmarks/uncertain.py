"""Set the peaks of a tile with uncertain parameters beside fine runs and a polynomial fit.

    python benchmarks/uncertain.py [--scan 100_fiberform.tif]

It takes two minutes, or eight with the scan, and needs two idle cores.
"""

import argparse
import itertools
import tempfile
from pathlib import Path

import numpy as np
from command import RADHEAT, measure, timed, write_case
from scans import felt

import radheat_dolfinx as rh

_FITTED = 56  # The polynomial is fitted to this many fine samples.

TILE = rh.example("uncertain-tile").replace(
    accuracy={"temperature": 1, "estimate": []}, sampling={"samples": 2048}
)


def sampled(case: rh.Case) -> tuple[float, np.ndarray, np.ndarray]:
    """The command's seconds, and the parameters and the probes' peaks with a row for each."""
    with tempfile.TemporaryDirectory() as name:
        path = write_case(case, Path(name) / "case.toml")
        seconds = timed([*RADHEAT, "run", path, "-o", name, "--no-plots"])[0]
        table = np.genfromtxt(Path(name) / "samples.csv", delimiter=",", names=True)
    peaks = [table[f"{probe}_peak"] for probe in case.output.probes]
    return seconds, np.array([table[own] for own in case.parameters]), np.array(peaks)


def of_the_tile() -> None:
    """The time of all samples in each space, and the worst error of any peak."""
    ours, values, peaks = sampled(TILE)
    fine, _, exact = sampled(TILE.replace(method={"space": "fine", "tolerance": 1e-4}))
    scaled = [np.ones(TILE.samples), *((own - own.mean()) / own.std() for own in values)]
    terms = np.array([a * b for a, b in itertools.combinations_with_replacement(scaled, 2)]).T
    polynomial = terms @ np.linalg.lstsq(terms[:_FITTED], exact.T[:_FITTED])[0]
    print("| Way | Seconds | Worst peak |\n|---|---|---|")
    print(f"| The fine space | {fine:.1f} | |")
    print(f"| The default | {ours:.1f} | {np.abs(peaks - exact).max():.2f} K |")
    miss = np.abs(polynomial.T - exact).max()
    print(f"| A quadratic fitted to {_FITTED} fine samples | | {miss:.2f} K |")


def of_a_scan(scan: Path) -> None:
    """A 64³ crop with k(T) and three uncertain inputs, on two ranks."""
    normal = {"distribution": "normal", "mean": 5e5, "std": 5e4}
    case = felt(scan).replace(
        geometry={"crop": ((0, 64),) * 3},
        parameters={
            "q": normal,
            "f": {"distribution": "lognormal", "mean": 1, "std": 0.15},
            "eps": {"distribution": "uniform", "low": 0.75, "high": 0.9},
        },
        materials={"air": {"conductivity": "f * 0.0257 * (T/300)^0.8"}},
        boundary={"xmin": {"flux": "q", "emissivity": "eps"}},
        time={"step": 2.5e-3, "order": 2},
        noise=None,
        sampling={"samples": 1024},
        output={"probes": {"face": (0, 4e-5, 4e-5)}},
        accuracy={"temperature": 2},
    )
    run = measure(case, 2)
    size, errors = run.result.summary["compression"], run.result.errors["face"]["peak"]
    print(f"{run.seconds:.0f} s, and {run.memory:.1f} GB a rank: {size}, {errors}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scan", type=Path, help="PuMA's 100_fiberform.tif")
    scan = parser.parse_args().scan
    of_the_tile()
    if scan:
        of_a_scan(scan)
