"""Add up a run's errors, and hold them against the accuracy that its case asks for."""

import math
from collections.abc import Iterator

import numpy as np

from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.output.budget import STATISTICS, Budget, Part, in_words, largest
from radheat_dolfinx.pipeline.estimation import Estimates
from radheat_dolfinx.reduction.estimator import Allowance
from radheat_dolfinx.reduction.plan import Choice
from radheat_dolfinx.runtime.layout import Layout
from radheat_dolfinx.sampling import confidence
from radheat_dolfinx.sampling.statistics import Statistics

_FIRST_SAMPLES = 64  # fewer give the spread too roughly
_LADDER = 1.25  # between the numbers of samples at which a run may stop, however often it resumes
_MOST_SAMPLES = 1_000_000
_LEFT = 0.04  # of the accuracy: with less left for the sampling, it cannot be met anyway
_BESIDE_A_MISS = 0.4  # of the accuracy: what the sampling then aims at
_OF_THE_RANGE = 1e-3  # what a space may miss by with no accuracy, where properties vary
_BY_REPLICATE = 20  # samples in each, from which their own quantiles give the error
_ENERGY = 0.5  # the relative energy error that goes with a share of the range of temperature


def allowance(case: Case, span: float | None) -> Allowance | None:
    """What the reduced space may miss by, if the accuracy takes the place of the tolerance."""
    if not span or "tolerance" in case.method.model_fields_set:
        return None
    degrees = case.accuracy.temperature or float(f"{_OF_THE_RANGE * span:.1e}")
    tolerance = np.clip(_ENERGY * degrees / max(span, degrees), 1e-8, 1e-2)
    return Allowance(degrees, float(f"{tolerance:.0e}"))


def error_budget(
    case: Case, estimates: Estimates, choice: Choice, statistics: Statistics, rows: Layout
) -> Budget:
    """The budget of these samples. Collective over the `rows` of the unknowns."""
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
    parts["sampling"] = _sampling(statistics, rows) if case.is_random else none
    by_degrees = case.accuracy.temperature and "tolerance" not in case.method.model_fields_set
    keys = {
        "time": "accuracy.temperature" if case.chooses_steps else "time.step",
        "mesh": "geometry.refine",
        "space": "accuracy.temperature" if by_degrees else "method.tolerance",
        "sampling": "accuracy.temperature" if case.chooses_samples else "sampling.samples",
    }
    return Budget(list(case.output.probes), parts, keys)


def _sampling(statistics: Statistics, rows: Layout) -> Part:
    if (count := statistics.count) < 2:
        return None
    means = confidence.of_mean(statistics.probes.std, count)
    if not means.size:
        spread = rows.extremes(statistics.fields.std)[1]
        return {"series": confidence.of_mean(np.array([spread]), count)}
    upper = confidence.of_quantile(statistics.kept_probes[-1], 0.95)
    if (count_of := statistics.replicates.shape[2]) and count >= 2 * count_of:
        own = statistics.replicates / np.bincount(np.arange(count) % count_of)
        means = confidence.of_mean(own.std(axis=2, ddof=1), count_of)
        if (peaks := statistics.kept_probes[-1]).shape[1] >= _BY_REPLICATE * count_of:
            each = [np.percentile(peaks[:, r::count_of], 95, axis=1) for r in range(count_of)]
            upper = confidence.of_mean(np.std(each, axis=0, ddof=1), count_of)
    return {
        "end": means[-2],
        "series": means[:-1].max(axis=0),
        "peak": means[-1],
        "peak_q95": upper,
    }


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


def shortfalls(case: Case, estimates: Estimates, budget: Budget) -> Iterator[str]:
    """A warning for a probe that does not converge, and for an accuracy that is not met."""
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
