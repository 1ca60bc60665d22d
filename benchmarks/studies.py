"""Print how quick and how honest the fits, the small chances and the sizing are.

    python benchmarks/studies.py [--data FOLDER] [--only commands fits chances]

The folder holds NIST's ``Black-Insulation_q50_Temp.csv`` and ``Black-Copper_q50_Temp.csv``. The
whole table takes about twenty minutes, and needs an idle core.
"""

import argparse
import contextlib
import io
import json
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import nist
import numpy as np
from command import RADHEAT, timed, write_case
from default_runs import Row, print_table, unit_of_time
from scipy import stats

import radheat_dolfinx as rh

_SEEDS = 100

SHIELD = rh.Case(
    geometry=rh.Layers(
        layers=[{"material": "felt", "thickness": "d"}, {"material": "skin", "thickness": 0.002}]
    ),
    parameters={"d": 0.03, "q": {"distribution": "normal", "mean": 1.5e5, "std": 1.5e4}},
    materials={
        "felt": {"conductivity": 0.04, "heat_capacity": 2e5, "absorption": 800, "scattering": 4000},
        "skin": {"conductivity": 150, "heat_capacity": 2.4e6},
    },
    contact={"glue": {"between": ["felt", "skin"], "conductance": 1500}},
    problem={"initial": 300},
    boundary={"xmin": {"flux": "q * (t < 200)", "emissivity": 0.85, "ambient": 300}},
    time={"end": 2000},
    accuracy={"temperature": 1},
    output={"probes": {"structure": {"max": "skin"}}, "limits": {"structure": 450}},
)

SLAB = rh.Case(
    geometry=rh.Layers(layers=[{"material": "m", "thickness": 0.02}], cells=10),
    parameters={
        "k": {"distribution": "lognormal", "mean": 1, "std": 0.3},
        "c": {"distribution": "lognormal", "mean": 1e6, "std": 3e5},
        "h": {"distribution": "uniform", "low": 20, "high": 80},
    },
    materials={"m": {"conductivity": "k", "heat_capacity": "c"}},
    problem={"initial": 300},
    boundary={"xmin": {"flux": "1e4 * (t <= 400)"}, "xmax": {"convection": "h", "ambient": 300}},
    time={"end": 800, "step": 20},
    accuracy={"estimate": []},
    output={"probes": {"front": [0], "back": [0.02]}},
)


def synthetic_test(model: rh.Model, seed: int, drifting: bool) -> tuple[rh.Case, dict[str, float]]:
    """The `SLAB` with 200 readings of each probe, and the parameters that they came from.

    The readings have white noise of 0.5 K. A drift adds 2 K with a correlation time of 100 s.
    """
    random, times = np.random.RandomState([seed, drifting]), np.linspace(4, 800, 200)
    truth = {name: own.frozen().rvs(random_state=random) for name, own in SLAB.parameters.items()}
    drift = 2 * np.linalg.cholesky(np.exp(-np.abs(times - times[:, None]) / 100))
    measurements = {}
    for name, own in model.predict(**truth).items():
        white, slow = random.standard_normal((2, len(times)))
        readings = np.interp(times, model.times, own[0]) + 0.5 * white + drifting * drift @ slow
        measurements[name] = {"points": np.column_stack([times, readings]).tolist()}
    return SLAB.replace(measurements=measurements, sampling={"seed": seed}), truth


def fits() -> Iterator[Row]:
    """How often the 90 % intervals hold the truth."""
    model = rh.Model(SLAB)
    for drifting in (False, True):
        start, covered = time.perf_counter(), []
        for case, truth in (synthetic_test(model, seed, drifting) for seed in range(_SEEDS)):
            with contextlib.redirect_stderr(io.StringIO()):
                found = rh.fit(case, progress=False).parameters
            covered.append([found[n]["q05"] <= own <= found[n]["q95"] for n, own in truth.items()])
        each = ", ".join(f"{100 * own:.0f}" for own in np.mean(covered, axis=0))
        yield (
            f"One of {_SEEDS} synthetic tests, with {'drifting' if drifting else 'white'} errors",
            (time.perf_counter() - start) / _SEEDS,
            "",
            f"the 90 % intervals cover the truth {np.mean(covered):.1%} of the time ({each})",
        )


def lognormal_wall(chance: float, accuracy: float = 0.2) -> rh.Case:
    """A steady wall whose rise q d / k is lognormal, and passes its limit with this very chance."""
    laws = {"q": (1000, 0.1), "d": (0.1, 0.05), "k": (1, 0.2)}
    spread = np.linalg.norm([own for _, own in laws.values()])
    return rh.Case(
        geometry=rh.Layers(layers=[{"material": "m", "thickness": "d"}], cells=2),
        parameters={name: stats.lognorm(own, scale=median) for name, (median, own) in laws.items()},
        materials={"m": {"conductivity": "k"}},
        boundary={"xmin": {"flux": "q"}, "xmax": {"temperature": 300}},
        accuracy={"chance": accuracy},
        output={
            "probes": {"face": [0]},
            "limits": {"face": 300 + 100 * np.exp(spread * stats.norm.isf(chance))},
        },
    )


def chances() -> Iterator[Row]:
    """How often the interval of a chance of 1e-6 holds it."""
    start, case = time.perf_counter(), lognormal_wall(1e-6)
    cases = (case.replace(sampling={"seed": seed}) for seed in range(_SEEDS))
    found = [rh.solve(own, progress=False).exceedance["face"] for own in cases]
    covered = np.mean([own["low"] <= 1e-6 <= own["high"] for own in found])
    widest = max((own["high"] - own["low"]) / 2 / own["probability"] for own in found)
    yield (
        f"A chance of 1e-6 to ±20 %, from one of {_SEEDS} seeds",
        (time.perf_counter() - start) / _SEEDS,
        "",
        f"covered {covered:.0%} of the time; at most ±{widest:.0%} and "
        f"{max(own['samples'] for own in found):,} samples",
    )


def whole_command(case: rh.Case, name: str, *flags: str, folder: Path) -> tuple[float, dict]:
    """The seconds of ``radheat fit`` or ``radheat size``, and its summary."""
    path = write_case(case, folder / "case.toml")
    seconds = timed([*RADHEAT, name, path, "-o", folder, "--no-plots", *flags])[0]
    return seconds, json.loads((folder / f"{name}.json").read_text())


def commands(data: Path | None) -> Iterator[Row]:
    """The sizing of a shield; and with NIST's data, its fit and the prediction of a second test."""
    unit = unit_of_time()
    yield "An expert's path", unit, "1 path", ""
    with tempfile.TemporaryDirectory() as folder:
        flags = "--vary", "d", "--between", "0.01", "0.08", "--chance", "1e-4"
        seconds, found = whole_command(SHIELD, "size", *flags, folder=Path(folder))
    said = "d = {value:.5f} m, from {low:.5f} to {high:.5f}; {samples:,} samples".format(**found)
    yield "Sizing a felt for a chance of 1e-4", seconds, f"{seconds / unit:.3g} paths", said
    if data is not None:
        with tempfile.TemporaryDirectory() as folder:
            seconds, found = whole_command(nist.insulation(data), "fit", folder=Path(folder))
            said = "{rms:.2f} K rms; {samples:,} samples".format(**found)
            yield "Fitting NIST's test of Kaowool", seconds, f"{seconds / unit:.3g} paths", said


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="the folder with NIST's files")
    parser.add_argument("--only", nargs="+", choices=["commands", "fits", "chances"])
    args = parser.parse_args()
    parts = {"commands": commands(args.data), "fits": fits(), "chances": chances()}
    print_table(*(parts[name] for name in args.only or parts))
