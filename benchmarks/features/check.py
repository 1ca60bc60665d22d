"""Run mixes of features under ``mpirun``, and set their results against the independent solver."""

import csv
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from command import MPIRUN
from slab_solver import Solution

import radheat_dolfinx as rh
from features.problem import PROBES, START, Problem
from features.questions import wrong_answers
from features.table import STUDIES, Mix
from radheat_dolfinx.runtime.launch import environment_without_launcher

TOLERANCE = 0.01
"""The share of the rise in temperature, or of the heat flux, by which a result may miss."""

LAUNCHES = ("1", "2", "3", "2 nodes")

_SECONDS_FOR_EACH = 30  # a job that takes longer than this for each mix is taken to hang
# What the mixes' own numbers call for. Any other warning is a fault.
_FAIR_WARNINGS = ("optical thickness", "still rising")


def launch_of(mix: Mix) -> str:
    """Which of the `LAUNCHES` runs a mix."""
    return mix["ranks"].removesuffix(", shared")


def faults(mixes: list[Mix], folder: Path) -> Iterator[tuple[Mix, list[str]]]:
    """Each mix, with what is wrong with its run."""
    for launch in LAUNCHES:
        if own := {str(i): mix for i, mix in enumerate(mixes) if launch_of(mix) == launch}:
            (here := folder / launch.replace(" ", "-")).mkdir(parents=True)
            _run(launch, own, here)
            for name, mix in own.items():
                error = (here / f"{name}.txt").read_text()
                yield mix, [error] if error else list(misses(mix, here / name))


def _run(launch: str, mixes: dict[str, Mix], folder: Path) -> None:
    """Run the mixes in one job, and in another if one of them ends the job or hangs."""
    (folder / "mixes.json").write_text(json.dumps(mixes))
    paths = [str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH", "")]
    environment = environment_without_launcher() | {
        "PYTHONPATH": os.pathsep.join(filter(None, paths)),
        "RADHEAT_CHECK_COLLECTIVES": "1",
        "PYTHONFAULTHANDLER": "1",
    }
    if "nodes" in launch:
        environment["MPIR_CVAR_NUM_CLIQUES"] = launch[0]

    def unfinished() -> list[Path]:
        return [file for name in mixes if not (file := folder / f"{name}.txt").exists()]

    while left := unfinished():
        # On its own time limit, MPICH's launcher kills its ranks.
        limit = {"MPIEXEC_TIMEOUT": str(60 + _SECONDS_FOR_EACH * len(left))}
        command = [MPIRUN, "-n", launch[0], sys.executable, "-m", "features.runner", str(folder)]
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            env=environment | limit,
        )
        for file in unfinished()[:1]:
            file.write_text(f"the job ended with status {done.returncode}: {done.stderr[-5000:]}")


def sampled(result: rh.Result, folder: Path) -> dict[str, np.ndarray]:
    """The columns of ``samples.csv``, or the same of a result with nothing random."""
    if result.samples == 1:
        ends = {f"{name}_end": probe.mean[-1:] for name, probe in result.probes.items()}
        return ends | {
            f"{name}_{extreme}": np.array([getattr(probe, extreme)["mean"]])
            for name, probe in result.probes.items()
            for extreme in ("peak", "trough")
        }
    with (folder / "samples.csv").open() as file:
        names, *rows = csv.reader(file)
    return dict(zip(names, np.array(rows, float).T, strict=True))


def places(problem: Problem) -> list[float]:
    """The depths of the probes, and then those over which the last probe takes its maximum."""
    noisy = problem.mix["randomness"] in ("noise", "both")
    shares = [*PROBES.values(), *([] if noisy else np.linspace(0.5 + 1e-8, 1, 151))]
    return [share * problem.sizes.thickness for share in shares]


def ends_and_peaks(problem: Problem, truth: Solution, times: np.ndarray) -> dict[str, np.ndarray]:
    """The true columns of ``samples.csv``, from the solution at the `places` and times."""
    values, last = truth(times) - problem.zero, len(PROBES) - 1
    histories = [*values[:last], values[last:].max(axis=0)]
    ends = {f"{name}_end": own[-1] for name, own in zip(PROBES, histories, strict=True)}
    if problem.mix["questions"] == "flow and trough":
        ends["inside_trough"] = histories[1].min(axis=0)
    return ends | {f"{n}_peak": own.max(axis=0) for n, own in zip(PROBES, histories, strict=True)}


def misses(mix: Mix, folder: Path) -> Iterator[str]:
    """What is wrong with the result of a mix that a folder holds."""
    if mix["study"] in STUDIES:
        yield from wrong_answers(Problem(mix), folder, TOLERANCE)
        return
    problem, result = Problem(mix), rh.load_result(folder)
    yield from _not_as_asked(mix, result)
    # Cells that are split into obtuse tetrahedra do overshoot a little after a shock.
    fair = _FAIR_WARNINGS + ("overshoots",) * (mix["body"] in ("wedges", "mixed solids"))
    yield from (said for said in result.warnings if not any(words in said for words in fair))
    found, body, sizes = sampled(result, folder), problem.wall(folder), problem.sizes
    steps = sizes.steps * (mix["time"] in ("euler", "picard"))
    slab = problem.slab(body, found, result.samples, stepped=steps > 0)
    truth = slab.solved(places(problem), 60, steps, picard=mix["time"] == "picard")
    exact = ends_and_peaks(problem, truth, np.linspace(0, problem.end, (steps or 100) + 1))
    rise = exact["front_peak"].max() + problem.zero - START
    for column, values in exact.items():
        if (miss := np.abs(found[column] - values).max()) > TOLERANCE * rise:
            yield f"{column} is off by {miss:.3g} K in a sample, of a rise of {rise:.3g} K"
    flux = -result.heat_flow[f"{'xyz'[body.axis]}max"] / body.back_area
    if abs(flux - truth.flux_out().mean()) > TOLERANCE * sizes.flux:
        yield f"the flux out of the back is {flux:.5g}, not {truth.flux_out().mean():.5g}"
    if "loss_end" in found:
        miss = np.abs(found["loss_end"] / body.back_area + truth.flux_out()).max()
        if miss > 2 * TOLERANCE * sizes.flux:  # The hottest sample errs more than the mean.
            yield f"the probe of the flow is off by {miss:.3g} W/m² in a sample"


def _not_as_asked(mix: Mix, result: rh.Result) -> Iterator[str]:
    """A run that falls back on another way would compare that way with the truth, not this one."""
    asked = {"ranks": int(mix["ranks"][0]), "distributed": "shared" in mix["ranks"]}
    if mix["space"] != "auto":
        asked["space"] = "cem" if "cem" in mix["space"] else "fine"
        asked["compress"] = "compressed" in mix["space"]
    for key, value in asked.items():
        if result.summary[key] != value:
            yield f"its {key} is {result.summary[key]}, not {value}"
    if (result.errors["front"]["peak"]["mesh"] is not None) != (mix["estimates"] == "yes"):
        yield "its estimates are not those that were asked for"
