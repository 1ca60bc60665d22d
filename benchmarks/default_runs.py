"""Print the times of whole commands at their defaults, with their error bars.

    python benchmarks/default_runs.py

It takes about two minutes, and needs two idle cores. The unit is the expert's path of `tuned_tile`.
"""

import tempfile
from pathlib import Path

import numpy as np
from command import RADHEAT, timed, write_case
from tuned_tile import expert_path

import radheat_dolfinx as rh

TILE = rh.example("uncertain-tile")
_YEAR, _DAY = 31_536_000, 86_400
_BEST_OF = 2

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


def fine_sample() -> tuple[float, float]:
    """The seconds of one of 64 samples of the tile in the fine space, and its solves' error."""
    case = TILE.replace(
        method={"space": "fine"}, sampling={"samples": 64}, accuracy={"estimate": []}
    )
    found = rh.solve(case, progress=False)
    exact = rh.solve(case.replace(method={"tolerance": 1e-7}), progress=False)
    error = max(np.abs(found.probes[n].mean - exact.probes[n].mean).max() for n in found.probes)
    return found.summary["seconds"]["sampling"] / 64, error


def main() -> None:
    """Measure the unit, and then each row."""
    seconds, tile = command(TILE)
    unit, peak = expert_path(tile.phase, tile.probes["bond"].times)

    def show(name: str, seconds: float, remark: str) -> None:
        print(f"| {name} | {seconds:.3g} | {seconds / unit:.3g} | {remark} |", flush=True)

    print("| Work | Seconds | Expert's paths | Result |\n|---|---|---|---|")
    show("One path by the expert's script", unit, f"nominal peak of `bond`: {peak:.5g}")
    show("The tile, 1,024 samples", seconds, stated(tile, "bond", "peak"))
    seconds, drawn = command(TILE, plots=True)
    show("The same with pictures and report", seconds, stated(drawn, "bond", "peak"))
    seconds, shared = command(TILE, ranks=2)
    gain = tile.summary["seconds"]["total"] / shared.summary["seconds"]["total"]
    show("The same on 2 ranks", seconds, f"{gain:.2f}× one rank, without imports")
    seconds, error = fine_sample()
    show("One of its samples in the fine space", seconds, f"the solves leave {error:.1g} K")
    seconds, rod = command(ROD)
    show("A rod of 42 nodes, cooled to 4.2 K", seconds, stated(rod, "tip", "end"))
    seconds, wall = command(WALL)
    show("A wall of 32 nodes, a year of daily cycles", seconds, stated(wall, "inner", "peak"))


if __name__ == "__main__":
    main()
