"""Print the times of whole commands, with their errors.

    python benchmarks/default_runs.py [--scan 100_fiberform.tif]

It takes two minutes, or five with the scan, and needs two idle cores. Each time is also given in
the unit of its case: the expert's path of `tuned_tile`, or the tuned sample of `tuned_scipy`.
"""

import argparse
import itertools
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import scans
import speed
from command import RADHEAT, Measured, measure, timed, write_case
from tuned_tile import expert_path

import radheat_dolfinx as rh

TILE = rh.example("uncertain-tile")
_YEAR, _DAY = 31_536_000, 86_400
_BEST_OF = 2

type Row = tuple[str, float, str, str]
"""The work, its seconds, their ratio to a unit, and the result."""

WALL = rh.Case(
    geometry={"kind": "box", "size": [0.3, 0.01], "cells": [15, 1]},
    materials={"concrete": {"conductivity": 1.4, "heat_capacity": 2e6}},
    problem={"temperature_scale": "celsius", "initial": 15},
    boundary={
        "xmin": {"convection": 20, "ambient": f"10-10*cos(2*pi*t/{_YEAR})+8*sin(2*pi*t/{_DAY})"},
        "xmax": {"convection": 8, "ambient": 20},
    },
    time={"end": _YEAR},
    output={"probes": {"outer": [0, 0], "inner": [0.3, 0]}},
)
_DEBYE = "(0.46*T+3.8e-4*T^3)"
ROD = rh.Case(
    geometry={"kind": "box", "size": [0.1, 0.005], "cells": [20, 1]},
    materials={
        "steel": {
            "conductivity": "0.07*T^1.1/(1+T/80)",
            "heat_capacity": f"7900*{_DEBYE}/(1+{_DEBYE}/480)",
        }
    },
    problem={"temperature_scale": "kelvin", "initial": 300},
    boundary={"xmin": {"temperature": 4.2}},
    time={"end": 6000},
    output={"probes": {"tip": [0.1, 0], "average": {"mean": "body"}}},
)


def command(case: rh.Case, ranks: int = 1, plots: bool = False) -> tuple[float, rh.Result]:
    """The least seconds of the whole command, and its result."""
    runs = []
    for _ in range(_BEST_OF):
        with tempfile.TemporaryDirectory() as folder:
            path = write_case(case, Path(folder) / "case.toml")
            flags = [] if plots else ["--no-plots"]
            seconds = timed([*RADHEAT, "run", path, "-o", folder, *flags], ranks)[0]
            runs.append((seconds, rh.load_result(folder)))
    return min(runs, key=lambda run: run[0])


def stated(result: rh.Result, probe: str, what: str) -> str:
    """A probe's mean peak or end value, with its error bar."""
    own = result.probes[probe]
    value = own.peak["mean"] if what == "peak" else own.mean[-1]
    return f"{what} of `{probe}`: {value:.5g} ± {result.errors[probe][what]['total']:.2g}"


def unit_of_time() -> float:
    """The seconds of an expert's path."""
    tile = rh.solve(
        TILE.replace(sampling={"samples": 8}, accuracy={"estimate": []}), progress=False
    )
    return expert_path(tile.phase, tile.probes["bond"].times)[0]


def fine_sample() -> tuple[float, float]:
    """The seconds of one of 64 samples of the tile in the fine space, and its solves' error."""
    case = TILE.replace(
        method={"space": "fine"}, sampling={"samples": 64}, accuracy={"estimate": []}
    )
    found = rh.solve(case, progress=False)
    exact = rh.solve(case.replace(method={"tolerance": 1e-7}), progress=False)
    error = max(np.abs(found.probes[n].mean - exact.probes[n].mean).max() for n in found.probes)
    return found.summary["seconds"]["sampling"] / 64, error


def small_cases() -> Iterator[Row]:
    """The tile, the rod and the wall, with every estimate."""
    seconds, tile = command(TILE)
    unit, peak = expert_path(tile.phase, tile.probes["bond"].times)

    def row(name: str, seconds: float, remark: str) -> Row:
        return name, seconds, f"{seconds / unit:.3g} paths", remark

    yield "An expert's path", unit, "1 path", f"nominal peak of `bond`: {peak:.5g}"
    yield row("The tile, 1,024 samples", seconds, stated(tile, "bond", "peak"))
    seconds, drawn = command(TILE, plots=True)
    yield row("The same with pictures and report", seconds, stated(drawn, "bond", "peak"))
    seconds, shared = command(TILE, ranks=2)
    yield row("The same on 2 ranks", seconds, gain(tile, shared))
    seconds, error = fine_sample()
    yield row("One of its samples in the fine space", seconds, f"the solves leave {error:.1g} K")
    seconds, rod = command(ROD)
    yield row("A rod of 42 nodes, cooled to 4.2 K", seconds, stated(rod, "tip", "end"))
    seconds, wall = command(WALL)
    yield row("A wall of 32 nodes, a year of daily cycles", seconds, stated(wall, "inner", "peak"))


def gain(one: rh.Result, two: rh.Result) -> str:
    """How much quicker the second run is, without imports."""
    ratio = one.summary["seconds"]["total"] / two.summary["seconds"]["total"]
    return f"{ratio:.2f}× one rank, without imports"


def best(case: rh.Case, ranks: int = 1) -> Measured:
    """The quicker of a few runs with no further estimates."""
    return min((measure(case, ranks) for _ in range(_BEST_OF)), key=lambda run: run.seconds)


def first_example() -> Iterator[Row]:
    """The paper's first example."""
    unit = speed.baseline("tuned_scipy.py", 7)

    def row(name: str, seconds: float, remark: str) -> Row:
        return name, seconds, f"{seconds / unit:.3g} samples", remark

    yield "A tuned sample", unit, "1 sample", ""
    seconds, error = speed.fine_path()
    yield row("Example 1, one fine path, without imports", seconds, f"solves leave {error:.0e}")
    few, many = (best(speed.sampled(speed.EXAMPLE, count)) for count in (10_000, 100_000))
    yield row("Example 1, 10,000 samples, no estimates", few.seconds, speed.estimated(few))
    each = (many.seconds - few.seconds) / 90_000
    yield "Each further sample", each, f"1/{round(unit / each, -2):,.0f}", speed.estimated(many)
    seconds, whole = command(speed.sampled(speed.EXAMPLE, 10_000))
    yield row("The same 10,000 with all estimates", seconds, stated(whole, "centre", "end"))
    case = speed.EXAMPLE.replace(time={"scheme": "picard"}, method=speed.AS_PUBLISHED)
    one, two, fine = best(case), best(case, 2), measure(case.replace(method=speed.FINE))
    yield row("Example 1 as published, 100 samples", one.seconds, speed.true(one, fine))
    yield row("The same on 2 ranks", two.seconds, gain(one.result, two.result))
    yield row("The same in the fine space, on 1 rank", fine.seconds, "")


def large_scans(scan: Path) -> Iterator[Row]:
    """The scan mirrored to 200³, and 1,000 samples on the scan itself."""
    with scans.mirrored(scan) as large:
        (one, _, value), (two, peaks, same) = (scans.ours(large, ranks) for ranks in (1, 2))
    yield "Conductivity of 200³ voxels", one, "", f"k = {value}"
    yield "The same on 2 ranks", two, f"{one / two:.2f}×", f"k = {same}; {sum(peaks):.1f} GB"
    runs = [measure(scans.felt(scan), ranks) for ranks in (1, 2)]
    yield (
        "1,000 samples on 100³ voxels, no estimates",
        runs[0].seconds,
        "",
        speed.estimated(runs[0]),
    )
    ratio = f"{runs[0].seconds / runs[1].seconds:.2f}×"
    yield "The same on 2 ranks", runs[1].seconds, ratio, f"{runs[1].memory:.1f} GB a rank"


def print_table(*parts: Iterable[Row]) -> None:
    """Print each row as soon as it is measured."""
    print("| Work | Seconds | Ratio | Result |\n|---|---|---|---|")
    for name, seconds, ratio, remark in itertools.chain(*parts):
        print(f"| {name} | {seconds:.3g} | {ratio} | {remark} |", flush=True)


def main() -> None:
    """Print each part of the table, after its unit."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scan", type=Path, help="PuMA's 100_fiberform.tif")
    scan = parser.parse_args().scan
    print_table(small_cases(), first_example(), large_scans(scan) if scan else ())


if __name__ == "__main__":
    main()
