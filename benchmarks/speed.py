"""Print the times of large cases of the first example's kind, beside their errors.

    python benchmarks/speed.py --plot error-against-time.png

It takes about 15 minutes, and needs two idle cores. The seconds of each stage go to standard
error. An error is that of the mean / the standard deviation, in energy, against the fine space.
"""

import argparse
import json
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import hard_cases
import numpy as np
from command import Measured, measure
from matplotlib.figure import Figure

import radheat_dolfinx as rh

EXAMPLE = rh.example("periodic")
FINE = rh.Method(space="fine")
AS_PUBLISHED = rh.Method(
    space="cem", blocks=(10, 10), modes=6, layers=4, relaxed=False, correctors=False
)
_BEST_OF = 7  # runs, for the tuned sample and for our own path

type Row = tuple[str, float, float | None, str, str]
"""The case, its seconds, its GB, its error, and a remark."""


def true(run: Measured, reference: Measured, basis: str = "") -> str:
    """The measured errors."""
    return "{:.1e} / {:.1e}".format(*run.errors(reference)) + (basis and f" ({basis})")


def estimated(run: Measured) -> str:
    """The run's own estimate, where a fine run of all its samples would take hours."""
    summary = run.result.summary
    return f"{summary['error_estimate']:.1e} / {summary['error_estimate_std']:.1e} (estimate)"


def sampled(case: rh.Case, samples: int, **tables: object) -> rh.Case:
    """The case with this many samples."""
    return case.replace(sampling={"samples": samples}, **tables)


def baseline(script: str, samples: int) -> float:
    """The least seconds that a sample of one of the scripts beside this takes."""
    command = [sys.executable, Path(__file__).with_name(script), "--samples", str(samples)]
    return min(json.loads(subprocess.check_output(command))["seconds"])


def fine_path() -> tuple[float, float]:
    """The seconds of one sample of the first example in this process, and its solves' error."""
    case, seconds = sampled(EXAMPLE, 1, accuracy={"estimate": []}), []
    for _ in range(_BEST_OF):
        start, found = time.perf_counter(), rh.solve(case, progress=False)
        seconds.append(time.perf_counter() - start)
    exact = rh.solve(case.replace(method={"tolerance": 1e-8}), progress=False)
    return min(seconds), rh.relative_errors(found, exact).energy


def cells(args: argparse.Namespace) -> Iterator[Row]:
    """Finer meshes."""
    before = None
    for count in (100, 320, 1000):
        run, remark = measure(sampled(EXAMPLE, 1000, geometry={"cells": (count, count)})), ""
        now = np.log([run.result.summary["unknowns"], run.seconds])
        if before is not None:
            remark = f"time ∝ unknowns^{(now - before)[1] / (now - before)[0]:.2f}"
        before = now
        yield f"{count}² cells, 1,000 samples", run.seconds, run.memory, estimated(run), remark


def varied(args: argparse.Namespace) -> Iterator[Row]:
    """Solutions of high rank. The fine space runs 16 samples, and its sampling is scaled up."""
    case = hard_cases.spatial_noise(320, 1e4, 50).replace(noise={"amplitude": 1})
    case = case.replace(method={"space": "cem", "tolerance": 1e-2})
    run, few = measure(sampled(case, 500)), measure(sampled(case, 16))
    fine = measure(sampled(case, 16, method={"space": "fine"}))
    whole = fine.seconds + fine.result.summary["seconds"]["sampling"] * (500 / 16 - 1)
    remark = f"{whole / run.seconds:.1f}× our fine space"
    name = "200 spatial modes, moving source, 320², 500 samples, `cem`"
    yield name, run.seconds, run.memory, true(few, fine, "on 16"), remark


def plot(file: Path, tuned: float) -> None:
    """Error against time for 100 samples of the first example, with converged time steps."""
    reference = measure(EXAMPLE.replace(method=FINE))
    figure = Figure(figsize=(7, 4.8), layout="constrained")
    axes = figure.add_subplot()
    for label, methods in {
        "cem, no correctors: 4, 6, 10 modes": [AS_PUBLISHED.replace(modes=n) for n in (4, 6, 10)],
        "cem: tolerance 1e-2 to 1e-4": [{"space": "cem", "tolerance": 0.1**n} for n in (2, 3, 4)],
        "compressed: tolerance 1e-2 to 1e-4": [{"tolerance": 0.1**n} for n in (2, 3, 4)],
    }.items():
        runs = [measure(EXAMPLE.replace(method=method)) for method in methods]
        axes.loglog(
            [r.seconds for r in runs], [max(r.errors(reference)) for r in runs], "o-", label=label
        )
    for label, seconds, style in (
        ("fine space", reference.seconds, "--"),
        ("tuned script", 100 * tuned, ":"),
    ):
        axes.axvline(seconds, color="gray", linestyle=style, label=label)
    axes.set(xlabel="seconds for 100 samples", ylabel="energy error, larger of mean and std")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("{x:g}")
    figure.legend(loc="outside lower center", ncols=2, fontsize=9)
    figure.savefig(file, dpi=100)


def main() -> None:
    """Measure the baseline, and then each part."""
    parts = {part.__name__: part for part in (cells, varied)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="*", choices=parts, default=parts, metavar="PART")
    parser.add_argument("--plot", type=Path, help="draw error against time into this file")
    args = parser.parse_args()

    measure(sampled(EXAMPLE, 20, time={"step": 0.01}))  # compiles the forms and the kernel
    measure(sampled(EXAMPLE, 1, method=AS_PUBLISHED, time={"step": 0.1}))
    print("| case | seconds | tuned samples | GB | error: mean / std | |\n" + "|---" * 6 + "|")

    def show(name: str, seconds: float, memory: float | None, error: str, remark: str) -> None:
        ratio, size = seconds / args.tuned, f"{memory:.1f}" if memory else ""
        times = f"{seconds:.{1 + (seconds < 2)}f} | {ratio:,.{(ratio < 100) + (ratio < 2)}f}"
        print(f"| {name} | {times} | {size} | {error} | {remark} |", flush=True)

    plain, args.tuned = baseline("plain_dolfinx.py", 2), baseline("tuned_scipy.py", _BEST_OF)
    show("One sample by the tuned script", args.tuned, None, "", "")
    show("One sample by the plain script", plain, None, "", "")
    for part in args.only:
        for row in parts[part](args):
            show(*row)
    if args.plot:
        plot(args.plot, args.tuned)


if __name__ == "__main__":
    main()
