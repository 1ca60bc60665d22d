"""Print the table for a case with uncertain parameters, beside fine runs and a polynomial fit.

    python benchmarks/uncertain.py CASE.toml
    python benchmarks/uncertain.py --scan 100_fiberform.tif

Each takes about ten minutes on two cores. The fine runs go on beside the run that they check.
"""

import argparse
import itertools
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from command import RADHEAT, measure, timed
from scans import felt
from threadpoolctl import threadpool_limits

import radheat_dolfinx as rh
from radheat_dolfinx.case.properties import Quantity
from radheat_dolfinx.estimation.discretisation_error import trace
from radheat_dolfinx.geometry.body import build_body
from radheat_dolfinx.spaces.fine import FineSpace
from radheat_dolfinx.stepping.stepper import Stepping
from radheat_dolfinx.stochastic.noise import Draws
from radheat_dolfinx.storage.files import unpacked
from radheat_dolfinx.storage.folder import Folder
from radheat_dolfinx.storage.steps_file import load_timing
from radheat_dolfinx.system.discretise import discretise
from radheat_dolfinx.system.formulation import formulate

ONE = {"sampling": {"samples": 1}, "method": {"space": "fine"}, "accuracy": {"estimate": []}}


def seconds(case: rh.Case, folder: Path | None = None) -> dict[str, float]:
    """Those of one sample in the fine space, by stage."""
    start = time.perf_counter()
    result = rh.solve(case.replace(**ONE), folder, plots=False, progress=False)
    return result.summary["seconds"] | {"total": time.perf_counter() - start}


def constant(case: rh.Case) -> rh.Case:
    """The case with its nominal properties at 800 degrees."""
    scope, materials = case.scope, {name: {"extinction": None} for name in case.materials}
    for own in case._properties(Quantity.CONDUCTIVITY, Quantity.HEAT_CAPACITY):
        for law in own.expressions:
            materials[own.owner][own.quantity] = float(law(scope.nominal | {"T": 800}))
    return case.replace(materials=materials)


def of_a_case(path: Path, folder: Path) -> None:
    """Its time in fine paths, and the errors of its peaks."""
    case, flags = rh.load_case(path), ["--no-plots", "--set", "accuracy.estimate=[]"]
    running = ThreadPoolExecutor().submit(
        timed, [*RADHEAT, "run", path, "-o", folder / "all", *flags]
    )
    unit = seconds(case, folder / "one")
    own = Folder(folder / "one", unpacked(folder / "one/steps.h5", "steps")[0]["case"], False)
    body, scheme = build_body(case), load_timing(own).scheme
    system = discretise(formulate(case, body, scheme=scheme), body).system
    draws = Draws(system.noise).take(0, case.samples)

    def fine(numbers: np.ndarray) -> np.ndarray:
        space, stepping = FineSpace(system, 4), Stepping("newton", 1e-4)
        batches = np.array_split(numbers, len(numbers) // 4)
        return np.hstack(
            [
                trace(system, space, body.probes, stepping, draws[..., b], False).peaks
                for b in batches
            ]
        )

    checked, fitted = np.arange(64), 64 + np.arange(56)
    exact, training = fine(checked), fine(fitted)
    nominal = case.replace(
        parameters=case.scope.nominal,
        time={"step": case.time.end / 300, "order": 2},
        accuracy={"temperature": None},
    )
    varying, fixed = (
        min(seconds(c)["total"] for _ in range(2))
        for c in (
            nominal,
            constant(case).replace(
                parameters=nominal.parameters, time=nominal.time, accuracy=nominal.accuracy
            ),
        )
    )
    whole, memory, said = running.result()
    peaks = np.loadtxt(folder / "all/samples.csv", delimiter=",", skiprows=1).T[
        2 + len(case.parameters) :: 2
    ]
    extremity = np.abs(peaks.T - peaks.mean(axis=1)) / peaks.std(axis=1)
    extreme = np.argsort(extremity.max(axis=1))[-8:]
    checked, exact = np.append(checked, extreme), np.hstack([exact, fine(extreme)])

    values = np.array(list(system.noise.realised(draws).parameters.values()))
    values = np.vstack(
        [np.ones(case.samples), ((values.T - values.mean(axis=1)) / values.std(axis=1)).T]
    )
    terms = np.array([a * b for a, b in itertools.combinations_with_replacement(values, 2)]).T
    polynomial = terms[checked] @ np.linalg.lstsq(terms[fitted], training.T)[0]
    print(said[said.index("space:") :])
    ours, rival = (np.abs(found - exact).max() for found in (peaks[:, checked], polynomial.T))
    path, choosing = unit["total"], unit["steps"]
    print("| work | measured |\n|---|---|")
    for work, measured in {
        f"One fine path of {scheme.steps} steps": f"{path:.1f} s; {choosing:.1f} s choose them",
        f"{case.samples:,} samples": f"{whole:.0f} s, {memory[0]:.1f} GB: {whole / path:.1f} paths",
        "Their worst peak, in 64 draws and the 8 most extreme": f"{ours:.2f} K",
        "The same by a quadratic fitted to 56 fine runs": f"{rival:.2f} K",
        "300 steps with k(T) and c(T)": f"{varying:.1f} s: {varying / fixed:.1f}× constant ones",
    }.items():
        print(f"| {work} | {measured} |")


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
    parser.add_argument("case", type=Path, nargs="?", help="a case that chooses its steps")
    parser.add_argument("--scan", type=Path, help="PuMA's 100_fiberform.tif")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, threadpool_limits(1):
        if args.case:
            of_a_case(args.case, Path(name))
        if args.scan:
            of_a_scan(args.scan)
