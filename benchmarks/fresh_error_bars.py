"""Set error bars against the truth, on cases that no safety factor was tuned on.

    python benchmarks/fresh_error_bars.py --seed 1 --count 60

Each case is a random mix of the table of features, with random sizes, properties, loads, cells and
steps. The stated error is the budget's time + mesh + space. The true error is against
`slab_solver`, with the same samples. The exit status is 1 if an error bar is too small.

With ``--shapes`` each case is a composite of discs, on a grid or on a chosen mesh, and with one
microstructure or one for each sample. The truth is then the package's own run of the same discs on
a chosen mesh with a far smaller error bar, half of which is added to the true error.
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

_ONE_RANK = {"ranks": "1", "solver": "direct", "estimates": "yes", "stopped": "no", "study": "run"}
_FINER = 0.5  # The accuracy of the truth of a composite, in K.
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
            under_pulse=1,
            samples=generator.choice([16, 32, 64]),
            seed=generator.randrange(1000),
        )
        yield Problem(completed(_ONE_RANK, generator), sizes)


def composites(seed: int, count: int) -> Iterator[rh.Case]:
    """Felts with 3 to 10 grains under a flux, either steady or after a pulse."""
    generator = random.Random(seed)
    for _ in range(count):
        cells = generator.choice([None, None, 24, 40, 64])
        is_random, contrast = generator.random() < 0.5, 10 ** generator.uniform(-1, 2)
        contact = {"between": ["felt", "grain"], "conductance": 10 ** generator.uniform(1.5, 3)}
        is_pulsed = generator.random() < 0.3 and not is_random
        yield rh.Case(
            geometry=rh.Inclusions(
                size=(0.02, 0.01),
                cells=cells and (cells, cells // 2),
                count=generator.randint(3, 10),
                radius=(0.001, generator.uniform(0.001, 0.002)),
                seed=generator.randrange(1000),
                random=is_random,
            ),
            materials={
                "felt": {"phase": 0, "conductivity": "0.05 + T / 6000", "heat_capacity": 2e5},
                "grain": {"phase": 1, "conductivity": 0.1 * contrast, "heat_capacity": 1e6},
            },
            contact={"skin": contact} if generator.random() < 0.3 else {},
            problem={"initial": START},
            boundary={
                "ymax": {"flux": "5000 * (t < 200)" if is_pulsed else 5000},
                "ymin": {"convection": 20, "ambient": START},
            },
            time={"end": 400} if is_pulsed else None,
            sampling={"samples": 16} if is_random else {},
            accuracy={"temperature": generator.choice([3, 6, 12]), "estimate": ["time", "mesh"]},
            output={"probes": {"face": {"mean": "ymax"}, "back": {"max": "ymin"}}},
        )


def against_finer(case: rh.Case, _: Path) -> Iterator[tuple[str, float, float]]:
    """What `compared` gives, for a composite."""
    finer = case.replace(geometry={"cells": None}, accuracy={"temperature": _FINER})
    with contextlib.redirect_stderr(io.StringIO()):
        found, truth = (rh.solve(own, progress=False) for own in (case, finer))
    for probe in found.probes:
        miss = abs(found.probes[probe].peak["mean"] - truth.probes[probe].peak["mean"])
        stated, left = (_stated(own, probe, "peak") for own in (found, truth))
        if max(stated, miss) > 2 * left:
            yield f"{probe}.peak", stated, miss + left / 2


def _stated(result: rh.Result, probe: str, name: str) -> float:
    return result.errors[probe][name]["total"] - result.errors[probe][name]["sampling"]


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
            stated = _stated(result, probe, name)
            if max(stated, abs(own - right)) > _REFERENCE_ERROR * rise:
                yield f"{probe}.{name}", stated, abs(own - right)


def main() -> int:
    """Print the error bars that are too small, and a summary of all."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, required=True)
    parser.add_argument("--count", type=int, default=60)
    parser.add_argument("--only", type=int, nargs="+", help="the numbers of some cases, from 0")
    parser.add_argument("--shapes", action="store_true", help="composites in place of walls")
    args, ratios = parser.parse_args(), []
    drawn, judged = (composites, against_finer) if args.shapes else (problems, compared)
    for number, problem in enumerate(drawn(args.seed, args.count)):
        if args.only and number not in args.only:
            continue
        with tempfile.TemporaryDirectory() as folder:
            bars = list(judged(problem, Path(folder)))
        ratios += [stated / max(true, 1e-300) for _, stated, true in bars]
        problem = problem.as_dict(False) if args.shapes else problem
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
