"""Add up a run's errors, and hold them against the accuracy that its case asks for."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.estimation.budget import STATISTICS, Budget, Part, in_words, largest
from radheat_dolfinx.estimation.estimates import Estimates
from radheat_dolfinx.estimation.unseen import Unseen, unseen_warnings
from radheat_dolfinx.reduction.plan import Choice
from radheat_dolfinx.reduction.target import Target
from radheat_dolfinx.sampling import confidence
from radheat_dolfinx.sampling.known import Ensemble
from radheat_dolfinx.sampling.sampling_error import probe_errors
from radheat_dolfinx.sampling.statistics import Statistics
from radheat_dolfinx.system.equations import System

_FIRST_SAMPLES = 64  # fewer give the spread too roughly
_LADDER = 1.25  # between the numbers of samples at which a run may stop, however often it resumes
_MOST_SAMPLES = 1_000_000
_LEFT = 0.04  # of the accuracy: with less left for the sampling, it cannot be met anyway
_BESIDE_A_MISS = 0.4  # of the accuracy: what the sampling then aims at
_OF_THE_RANGE = 1e-3  # what a space may miss by with no accuracy, where properties vary
_ENERGY = 0.5  # the relative energy error that goes with a share of the range of temperature


def space_target(case: Case, span: float | None) -> Target:
    """The error that a reduced space may have. `span` is the range of temperature, if known."""
    if not span or "tolerance" in case.method.model_fields_set:
        return Target(case.method.tolerance)
    degrees = case.accuracy.temperature or float(f"{_OF_THE_RANGE * span:.1e}")
    tolerance = np.clip(_ENERGY * degrees / max(span, degrees), 1e-8, 1e-2)
    return Target(float(f"{tolerance:.0e}"), degrees)


def error_budget(
    case: Case,
    estimates: Estimates,
    choice: Choice,
    statistics: Statistics,
    system: System,
    unseen: list[Unseen],
) -> Budget:
    """The budget of these samples. Collective over the rows of the system's unknowns."""
    peaks = statistics.kept_probes[-1]
    heights = (
        statistics.probes.mean[-1],
        np.percentile(peaks, 95, axis=1) if peaks.size else peaks[:, 0],
    )
    parts: dict[str, Part] = {
        name: error.of_statistics(statistics.count, *heights) if error else None
        for name, error in (("time", estimates.time), ("mesh", estimates.mesh))
    }
    none = dict.fromkeys((*STATISTICS, "series"), np.zeros(max(len(peaks), 1)))
    degrees = (choice.estimate or {}).get("degrees")
    parts["space"] = none if choice.estimate is None else None
    if degrees and degrees["series"]:
        parts["space"] = {name: np.array(values) for name, values in degrees.items()}
    means, warnings = statistics.probes.mean, []
    parts["sampling"] = None if case.is_random else none
    if case.is_random and statistics.count > 1 and not means.size:
        spread = np.array([system.unknowns.extremes(statistics.fields.std)[1]])
        parts["sampling"] = {"series": confidence.of_mean(spread, statistics.count)}
    elif case.is_random and statistics.count > 1:
        errors, upper = probe_errors(statistics, Ensemble(system.noise, statistics.count))
        errors = sum((event.shift(means) for event in unseen), errors)
        series = errors[system.scheme.steady : -1].max(axis=0)
        parts["sampling"] = {
            "end": errors[-2],
            "series": series,
            "peak": errors[-1],
            "peak_q95": upper,
        }
        warnings = list(unseen_warnings(unseen, means, errors, statistics.count))
    by_degrees = case.accuracy.temperature and "tolerance" not in case.method.model_fields_set
    keys = {
        "time": "accuracy.temperature" if case.chooses_steps else "time.step",
        "mesh": "geometry.refine",
        "space": "accuracy.temperature" if by_degrees else "method.tolerance",
        "sampling": "accuracy.temperature" if case.chooses_samples else "sampling.samples",
    }
    variance = sum((event.variance(means) for event in unseen), 0 * means)[-2:]
    differences = [error for error in (estimates.time, estimates.mesh) if error]
    budget = Budget(list(case.output.probes), parts, keys, variance, warnings, differences)
    return replace(budget, warnings=[*warnings, *_shortfalls(case, estimates, budget)])


def first_samples(case: Case, done: int) -> int:
    """The number of samples at which the run first looks at its errors."""
    return _rung(case, done) if case.chooses_samples else case.samples


def more_samples(case: Case, budget: Budget, done: int) -> int:
    """The number to go on to; `done` if that is enough."""
    accuracy = case.accuracy.temperature
    if not case.chooses_samples or accuracy is None:
        return done
    for _, entry in budget.controlled():
        left = accuracy - (entry["total"] - entry["sampling"])
        if entry["sampling"] > (left if left > _LEFT * accuracy else _BESIDE_A_MISS * accuracy):
            return max(min(_rung(case, done + 1), _MOST_SAMPLES), done)
    return done


def _rung(case: Case, least: int) -> int:
    """Sobol's sequence is even only at powers of 2."""
    ratio = 2 if case.scope.uncertain and case.sampling.sequence != "random" else _LADDER
    rungs = (math.ceil(_FIRST_SAMPLES * ratio**power) for power in range(200))
    return next(rung for rung in rungs if rung >= least)


def _shortfalls(case: Case, estimates: Estimates, budget: Budget) -> Iterator[str]:
    """A warning for each doubt about the error bar, and for an accuracy that is not met."""
    if estimates.unresolved:
        yield (
            "The loads change far too quickly for the steps, even as cut for the estimate of their "
            "error, so that error may be larger than stated. Take a shorter time.step."
        )
    for index in estimates.singular:
        what = f"The probe {budget.names[index]!r}" if budget.names else "A saved field"
        yield (
            f"{what} does not converge as the cells are split: it sits on a singularity, or on "
            "a feature far smaller than the cells, and its error may be larger than stated. Move "
            "it, or take the mean over a region."
        )
    if (accuracy := case.accuracy.temperature) is None:
        return
    what, entry = max(budget.controlled(), key=lambda pair: pair[1]["total"])
    if entry["total"] > accuracy:
        part = largest(entry)
        remedy = _REMEDIES[part][budget.keys[part] == "accuracy.temperature"]
        if part == "mesh":
            parts = math.ceil(case.geometry.refine * max(math.sqrt(2 * entry[part] / accuracy), 2))
            remedy = remedy.format(parts)
        yield (
            f"accuracy.temperature = {accuracy:g} is not met: {what} may be off by "
            f"{entry['total']:.2g} ({in_words(entry)}). {remedy}"
        )
    elif estimates.too_dear:
        yield (
            "accuracy.temperature is met only as far as it is known: the mesh's error was not "
            'estimated, for its cost. Set accuracy.estimate to ["time", "mesh"], or to ["time"] to '
            "do without."
        )


# Where the case has set the part, and where the run has chosen it.
_REMEDIES = {
    "time": (
        "Shorten time.step, or leave it out.",
        "Shorter steps no longer help: give time.step.",
    ),
    "mesh": ("The mesh stands in the way: try geometry.refine = {}.",) * 2,
    "space": ("Lower method.tolerance, or leave it out.", 'Use method.space = "fine".'),
    "sampling": ("Raise sampling.samples, or leave it out.", "Give a larger sampling.samples."),
}
