"""Add up a run's errors, and compare them with the accuracy that its case asks for."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.estimation.budget import STATISTICS, Budget, Part, in_words, largest
from radheat_dolfinx.estimation.discretisation_error import Difference
from radheat_dolfinx.estimation.estimates import Estimates
from radheat_dolfinx.estimation.unseen import Unseen, unseen_warnings
from radheat_dolfinx.reduction.plan import Choice
from radheat_dolfinx.reduction.target import Target
from radheat_dolfinx.remarks import Remark
from radheat_dolfinx.sampling import confidence
from radheat_dolfinx.sampling.known import Ensemble
from radheat_dolfinx.sampling.sampling_error import probe_errors
from radheat_dolfinx.sampling.statistics import Statistics
from radheat_dolfinx.system.equations import System

_FIRST_SAMPLES = 64  # A run that chooses its samples starts with these; fewer give a poor spread.
# A run may stop only at numbers of samples that grow by this factor. So it stops at the same number
# however often it is resumed.
_LADDER = 1.25
_MOST_SAMPLES = 1_000_000  # A run never chooses more samples than this.
# If the other errors leave less than this fraction of the accuracy for the sampling, the accuracy
# is out of reach.
_LEFT = 0.04
_BESIDE_A_MISS = 0.4  # The sampling error then aims at this fraction of the accuracy.
# With no accuracy given, a reduced space's target in degrees is this fraction of the range of
# temperature.
_OF_THE_RANGE = 1e-3
_ENERGY = 0.5  # A target in degrees sets the tolerance to this times its fraction of that range.


def space_target(case: Case, span: float | None) -> Target:
    """The error that a reduced space may have. `span` is the range of temperature, if known."""
    if not span or "tolerance" in case.method.model_fields_set:
        return Target(case.method.tolerance)
    degrees = case.accuracy.temperature or float(f"{_OF_THE_RANGE * span:.1e}")
    tolerance = np.clip(_ENERGY * degrees / max(span, degrees), 1e-8, 1e-2)
    return Target(float(f"{tolerance:.0e}"), degrees, of_range=not case.accuracy.temperature)


def error_budget(
    case: Case,
    estimates: Estimates,
    choice: Choice,
    statistics: Statistics,
    system: System,
    unseen: list[Unseen],
) -> Budget:
    """The error budget of these samples. Collective over the ranks that hold the system."""
    mirrored, means = statistics.mirrored(), statistics.probes.mean
    both = statistics, mirrored
    peaks = np.append(means[-1], mirrored.probes.mean)
    uppers = np.array([np.percentile(row, 95) for own in both for row in own.kept_probes[-1]])

    def part(error: Difference | None) -> Part:
        return error.of_statistics(statistics.count, peaks, uppers) if error else None

    zeros = dict.fromkeys((*STATISTICS, "series"), np.zeros(max(means.shape[1], 1)))
    parts = {"time": part(estimates.time), "mesh": part(estimates.mesh), "space": zeros}
    if choice.estimate is not None:
        parts["space"] = _space_part(choice, case.output.is_temperature, part(estimates.space))
    parts["sampling"], warnings = zeros, list[Remark]()
    if case.is_random:
        parts["sampling"], warnings = _sampling_part(case, statistics, system, unseen)
    parts["radiation"] = zeros if system.homes is None else part(estimates.radiation)
    variance = sum((event.variance(means) for event in unseen), 0 * means)[-2:]
    differences = [
        error for error in (estimates.time, estimates.mesh, estimates.radiation) if error
    ]
    names, keys = list(case.output.probes), reducing_keys(case, estimates.redrawn)
    budget = Budget(names, case.output.judged, parts, keys, variance, warnings, differences)
    return replace(budget, warnings=[*warnings, *_shortfalls(case, estimates, budget)])


def _space_part(choice: Choice, is_temperature: Array, of_flows: Part) -> Part:
    """The errors of a reduced space, if its validation has measured them in degrees."""
    degrees = (choice.estimate or {}).get("degrees")
    if not (degrees and degrees["series"]):
        return None
    part = {name: np.array(values) for name, values in degrees.items()}
    for name in STATISTICS[3:]:  # A space that release 1.1 has stored has no troughs.
        part.setdefault(
            name, np.maximum(part["series"], part["end"]) if len(part["end"]) else part["end"]
        )
    for name in STATISTICS:
        part[name] = np.where(is_temperature, part[name], of_flows[name] if of_flows else np.nan)
    return part


def _sampling_part(
    case: Case, statistics: Statistics, system: System, unseen: list[Unseen]
) -> tuple[Part, list[Remark]]:
    """The sampling errors of a random case, and the warnings of rare events."""
    count, means = statistics.count, statistics.probes.mean
    if count <= 1:
        return None, []
    part: dict[str, Array] = {}
    warnings = []
    if means.size:
        ensemble, mirrored = Ensemble(system.noise, count), statistics.mirrored()
        errors, part["peak_q95"] = probe_errors(statistics, ensemble)
        errors = sum((event.shift(means) for event in unseen), errors)
        part["series"] = errors[system.scheme.steady : -1].max(axis=0)
        part["end"], part["peak"] = errors[-2:]
        lows, part["trough_q05"] = probe_errors(mirrored, ensemble)
        part["trough"] = sum((own.mirrored().shift(mirrored.probes.mean) for own in unseen), lows)[
            0
        ]
        warnings = list(unseen_warnings(unseen, means, errors, count))
    if not case.output.is_temperature.any():
        spread = np.array([system.unknowns.extremes(statistics.fields.std)[1]])
        part["series"] = confidence.of_mean(spread, count)
    return part, warnings


def reducing_keys(case: Case, redrawn: bool) -> dict[str, str]:
    """The key of the case that reduces each part of the error."""
    by_degrees = case.accuracy.temperature and "tolerance" not in case.method.model_fields_set
    finer = "geometry.cells" if redrawn and hasattr(case.geometry, "cells") else "geometry.refine"
    hazy = any(own.is_semi_transparent for own in case.materials.values())
    return {
        "time": "accuracy.temperature" if case.chooses_steps else "time.step",
        "mesh": "accuracy.temperature" if case.geometry.chooses_mesh else finer,
        "space": "accuracy.temperature" if by_degrees else "method.tolerance",
        "sampling": "accuracy.temperature" if case.chooses_samples else "sampling.samples",
        "radiation": "method.ordinates" if hazy else "method.rays",
    }


def first_samples(case: Case, done: int) -> int:
    """The number of samples at which the run first looks at its errors."""
    return _rung(case, done) if case.chooses_samples else case.samples


def more_samples(case: Case, budget: Budget, done: int) -> int:
    """The number of samples that the run should go on to; `done` if it has enough."""
    accuracy = case.accuracy.temperature
    if not case.chooses_samples or accuracy is None:
        return done
    for _, entry in budget.controlled():
        left = accuracy - (entry["total"] - entry["sampling"])
        if entry["sampling"] > (left if left > _LEFT * accuracy else _BESIDE_A_MISS * accuracy):
            return max(min(_rung(case, done + 1), _MOST_SAMPLES), done)
    return done


def _rung(case: Case, least: int) -> int:
    """The first number of samples from `least` on at which a run may stop.

    With Sobol's sequence the numbers double, since its points are balanced only at powers of 2.
    """
    ratio = 2 if case.scope.uncertain and case.sampling.sequence != "random" else _LADDER
    rungs = (math.ceil(_FIRST_SAMPLES * ratio**power) for power in range(200))
    return next(rung for rung in rungs if rung >= least)


def _shortfalls(case: Case, estimates: Estimates, budget: Budget) -> Iterator[Remark]:
    """A warning for each reason to doubt the error bar, and for an accuracy that is not met."""
    if estimates.unresolved:
        yield Remark(
            "time-error-unresolved",
            "time.step",
            "The loads change far too quickly for the steps, even as cut for the estimate of their "
            "error, so that error may be larger than stated. Take a shorter time.step.",
        )
    probed = budget.judged.any()
    for name in dict.fromkeys((2 * budget.names)[i] if probed else "" for i in estimates.singular):
        what = f"The probe {name!r}" if probed else "A saved field"
        yield Remark(
            "mesh-not-converging",
            f"output.probes.{name}" if probed else "",
            f"{what} does not converge as the cells are split: it sits on a singularity, or on "
            "a feature far smaller than the cells, and its error may be larger than stated. Move "
            "it, or take the mean over a region.",
        )
    if (accuracy := case.accuracy.temperature) is None:
        return
    what, entry = max(budget.controlled(), key=lambda pair: pair[1]["total"])
    if entry["total"] > accuracy:
        part = largest(entry)
        if_given, if_chosen = _REMEDIES[part]
        remedy = if_chosen if budget.keys[part] == "accuracy.temperature" else if_given
        if part == "mesh" and estimates.redrawn:
            is_grid = getattr(case.geometry, "cells", None) is not None
            remedy = _STAIRCASES if is_grid else _REGIONS
        elif part == "mesh":
            parts = math.ceil(case.geometry.refine * max(math.sqrt(2 * entry[part] / accuracy), 2))
            remedy = remedy.format(parts)
        yield Remark(
            "accuracy-not-met",
            "accuracy.temperature",
            f"accuracy.temperature = {accuracy:g} is not met: {what} may be off by "
            f"{entry['total']:.2g} ({in_words(entry)}). {remedy}",
        )
    elif estimates.too_dear:
        yield Remark(
            "mesh-error-skipped",
            "accuracy.estimate",
            "accuracy.temperature is met only as far as it is known: the mesh's error was not "
            'estimated, for its cost. Set accuracy.estimate to ["time", "mesh"], or to ["time"] to '
            "do without.",
        )


_STAIRCASES = (
    "The grid draws the shapes as staircases, which geometry.refine keeps. Raise geometry.cells, "
    "or where the geometry allows it, leave cells out for a mesh that follows the shapes."
)
_REGIONS = (
    "The borders of the regions cut through cells, which draw them as staircases. Use a mesh file "
    "that follows the borders."
)
# For each part of the error: the remedy if the case sets that part's key, and the remedy if the run
# has chosen the value from accuracy.temperature.
_REMEDIES = {
    "time": (
        "Shorten time.step, or leave it out.",
        "Shorter steps no longer help: give time.step.",
    ),
    "mesh": (
        "The mesh stands in the way: try geometry.refine = {}.",
        "The mesh that the run chose stands in the way. Try a smaller accuracy.temperature, "
        "or give geometry.cells.",
    ),
    "space": ("Lower method.tolerance, or leave it out.", 'Use method.space = "fine".'),
    "sampling": ("Raise sampling.samples, or leave it out.", "Give a larger sampling.samples."),
    "radiation": ("Raise method.rays, or for a semi-transparent material method.ordinates.",) * 2,
}
