"""Set error bars against the truth, on cases that no safety factor was tuned on.

    python benchmarks/fresh_error_bars.py --seed 1 --count 60

Each case is a random mix of the table of features, with random sizes, properties, loads, cells and
steps. The stated error is the budget's time + mesh + space. The true error is against
`slab_solver`, with the same samples. The exit status is 1 if an error bar is too small.
"""

import argparse
import contextlib
import io
import random
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from features.check import ends_and_peaks, places, sampled
from features.problem import PROBES, START, Problem, Sizes
from features.table import completed

import radheat_dolfinx as rh

LEAST = 0.7
"""The smallest ratio of a stated error to the true one that passes."""

_ONE_RANK = {"ranks": "1", "solver": "direct", "estimates": "yes", "stopped": "no"}
_REFERENCE_ERROR = 1e-4  # of the rise in temperature; smaller errors cannot be judged


def problems(seed: int, count: int) -> Iterator[Problem]:
    """Walls from 3 to 100 mm, heated for 0.1 to 3 diffusion times, by some hundreds of degrees."""
    generator = random.Random(seed)

    def between(low: float, high: float) -> float:
        return float(f"{low * (high / low) ** generator.random():.3g}")

    for _ in range(count):
        thickness, conductivity, capacity = between(3e-3, 0.1), between(0.1, 20), between(2e5, 4e6)
        sizes = Sizes(
            thickness=thickness,
            end=float(f"{between(0.1, 3) * thickness**2 * capacity / conductivity:.2g}"),
            conductivities=(conductivity, conductivity * between(0.5, 30)),
            capacities=(capacity, capacity * between(0.3, 3)),
            flux=between(150, 600) * conductivity / thickness,
            convection=between(2, 30) * conductivity / thickness,
            cells=generator.choice([8, 12, 16, 24, 40]),
            steps=generator.choice([10, 20, 40, 80]),
            samples=generator.choice([16, 32, 64]),
            seed=generator.randrange(1000),
        )
        yield Problem(completed(_ONE_RANK, generator), sizes)


def compared(problem: Problem, folder: Path) -> Iterator[tuple[str, float, float]]:
    """The name, the stated error and the true error of each statistic of each probe."""
    body = problem.wall(folder / "wall")
    with contextlib.redirect_stderr(io.StringIO()):
        result = rh.solve(problem.case(body), folder, plots=False, progress=False)
    found = sampled(result, folder)
    truth = problem.slab(body, found, result.samples).solved(places(problem), 300)
    exact = ends_and_peaks(problem, truth, np.linspace(0, problem.end, 801 if problem.end else 1))
    rise = exact["front_peak"].max() + problem.zero - START
    statistics = {"end": ("end", np.mean), "peak": ("peak", np.mean)}
    if result.samples > 1:
        statistics["peak_q95"] = "peak", lambda values: np.percentile(values, 95)
    for probe in PROBES:
        for name, (column, statistic) in statistics.items():
            own, right = (statistic(table[f"{probe}_{column}"]) for table in (found, exact))
            stated = result.errors[probe][name]["total"] - result.errors[probe][name]["sampling"]
            if max(stated, abs(own - right)) > _REFERENCE_ERROR * rise:
                yield f"{probe}.{name}", stated, abs(own - right)


def main() -> int:
    """Print the error bars that are too small, and a summary of all."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, required=True)
    parser.add_argument("--count", type=int, default=60)
    parser.add_argument("--only", type=int, nargs="+", help="the numbers of some cases, from 0")
    args, ratios = parser.parse_args(), []
    for number, problem in enumerate(problems(args.seed, args.count)):
        if args.only and number not in args.only:
            continue
        with tempfile.TemporaryDirectory() as folder:
            bars = list(compared(problem, Path(folder)))
        ratios += [stated / max(true, 1e-300) for _, stated, true in bars]
        if small := [bar for bar in bars if bar[1] < LEAST * bar[2]]:
            print(f"case {number}: {problem}", flush=True)
            for name, stated, true in small:
                print(f"    {name} is stated as {stated:.3g}, and is {true:.3g}", flush=True)
    print(
        f"{len(ratios)} error bars. Stated over true: the least is {min(ratios):.2f}, the median "
        f"{np.median(ratios):.1f}; {np.mean(np.array(ratios) >= 1):.1%} cover the true error."
    )
    return int(min(ratios) < LEAST)


if __name__ == "__main__":
    sys.exit(main())
