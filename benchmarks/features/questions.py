"""Ask the wall of a mix for a prediction, a fit, a size or a small chance, and check the answer.

The heating is multiplied by the parameter ``gain``. The limit and the readings are what the
independent solver gives at one known gain, so each question has a known answer. The other
parameters keep narrow distributions, so that their code still runs.
"""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import stats

import radheat_dolfinx as rh
from features.bodies import Wall
from features.problem import START, Problem

_GAIN, _SPREAD, _CHANCE = 1.3, 0.1, 0.05
_VALUES = {"gain": _GAIN, "kf": 0.8, "cf": 1.2, "eps": 0.6, "swell": 1.3, "luck": 0.5}
_NARROW = 1e-4


def _front(problem: Problem, body: Wall, gain: float) -> tuple[np.ndarray, np.ndarray]:
    """Some times, and the front's true temperature at those times for a gain."""
    mix, values = problem.mix, {n: np.array([own]) for n, own in (_VALUES | {"gain": gain}).items()}
    steps = problem.sizes.steps * (mix["time"] in ("euler", "picard"))
    slab = problem.slab(body, values, 1, stepped=steps > 0)
    times = np.linspace(0, problem.end, (steps or 100) + 1 if problem.end else 1)
    found = slab.solved([0.0], 60, steps, picard=mix["time"] == "picard")(times)
    return times, found[0, :, 0] - problem.zero


def ask(problem: Problem, body: Wall, folder: Path) -> dict:
    """The package's answer to the mix's study: the gain that it has found, or the front's peak."""
    case, study, options = (
        problem.case(body),
        problem.mix["study"],
        {"plots": False, "progress": False},
    )
    times, front = _front(problem, body, _GAIN)
    narrow = {
        n: stats.uniform(_VALUES[n] - _NARROW, 2 * _NARROW) for n in case.parameters if n != "gain"
    }
    case = case.replace(parameters=narrow, output={"limits": {"front": front.max()}})
    if study == "model":
        return {"peak": rh.Model(case).predict(gain=_GAIN)["front"].max()}
    if study == "fit":
        later = slice(len(times) // 8, None, 5)  # The cells are too coarse just after the start.
        readings = {"points": np.column_stack([times, front])[later].tolist(), "uncertainty": 0.1}
        fitted = rh.fit(case.replace(measurements={"front": readings}), folder, **options)
        return {"gain": fitted.parameters["gain"]["best"]}
    if study == "size":
        parameters = {"level": 1, "scatter": stats.norm(1, _SPREAD), "gain": "level * scatter"}
        sized = rh.size(
            case.replace(parameters=parameters), "level", (0.9, 1.4), _CHANCE, folder, **options
        )
        return {"gain": sized.value * (1 + _SPREAD * stats.norm.isf(_CHANCE))}
    result = rh.solve(case.replace(accuracy={"chance": 0.3}), folder, **options)
    return {"gain": 1 + _SPREAD * stats.norm.isf(result.exceedance["front"]["probability"])}


def wrong_answers(problem: Problem, folder: Path, tolerance: float) -> Iterator[str]:
    """A fault if the answer is off by more than this share of the front's rise."""
    found, body = json.loads(folder.with_suffix(".json").read_text()), problem.wall(folder)
    true = _front(problem, body, _GAIN)[1].max()
    peak = found.get("peak") or _front(problem, body, found["gain"])[1].max()
    # A search's own sampling moves the gain by up to 1 % too.
    if abs(peak - true) > (1 + ("gain" in found)) * tolerance * (true + problem.zero - START):
        yield f"the study gave {found}, whose peak is {peak:.5g} and not {true:.5g}"
