"""Find what a load does between the ends of the steps, and give each step its share of heat."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.expressions.bisection import Segments, bisected_edges
from radheat_dolfinx.expressions.expression import Expression
from radheat_dolfinx.expressions.fields import Field
from radheat_dolfinx.expressions.intervals import JUMP
from radheat_dolfinx.remarks import Remark, Remarks
from radheat_dolfinx.timegrid.time_scheme import TimeScheme

_SPREAD = 0.02  # Within one piece of a scan, a load may vary by this fraction of its magnitude.
# A change within this fraction of the run counts as a jump. It is well above rounding.
INSTANT = 2.0**-40
_MOST_VALUES = 2_000_000  # A scan stops at this many pieces × points, as on endless oscillation.
_FIRST_PIECES = 64  # The scan of an expression starts from this many equal pieces.
_GRADINGS = 4  # So many times, it then halves the pieces that are far wider than a neighbour.
_CALLS = 2048  # By default, a Python function is first sampled at this many times.
# The steps do not resolve a load if their ends miss this fraction of its whole heat.
_HEAT_MISS = 0.03
_LOCAL_MISS = 0.1  # Nor do they if they miss this fraction of the load's magnitude in one step.
_SMEARED = 1.5  # A pulse that the steps flatten or prolong by this factor is not resolved.
GAUSS = np.polynomial.legendre.leggauss(3)  # The points in [−1, 1] and the weights of Gauss's rule.

STEPS_MISS_LOAD = "steps-miss-load"


@dataclass(frozen=True)
class Traces:
    """A field at a few points of the body, as functions of time.

    Attributes:
        field: The field.
        points: The points, (points, dimension).
        heat: Whether the field acts as a heat load, so that a step may take its mean.
    """

    field: Field
    points: Array
    heat: bool = False

    @property
    def formula(self) -> Expression | None:
        """The field's expression, unless any part of the field is a Python function."""
        expression = self.field.expression
        return None if expression is None or expression.calls_python else expression

    def __call__(self, times: Array) -> Array:
        """The field's values, (times, points), with NaN where they are not finite."""
        if self.field.expression is None:
            with np.errstate(all="ignore"):
                rows = [self.field.unchecked(self.points, time) for time in times.tolist()]
            values = np.reshape(rows, (len(times), len(self.points)))
        else:
            points = np.tile(self.points, (len(times), 1))
            values = self.field.unchecked(points, np.repeat(times, len(self.points)))
        return np.where(np.isfinite(values), values, np.nan).reshape(-1, len(self.points))

    def pieces(self, times: Array) -> tuple[Array, Array]:
        """What `scan` gives. An expression is scanned only once, and then cut at any steps."""
        if self.formula is None:
            return self.scan(times)
        edges, jumps = _whole_scan(self, np.linspace(0, times[-1], _FIRST_PIECES + 1))
        return np.union1d(edges, times), jumps

    def scan(self, times: Array, calls: int = _CALLS) -> tuple[Array, Array]:
        """Bisect the steps until the traces vary little within each piece.

        Args:
            times: The start, and the end of each step.
            calls: A Python function has no interval bounds, so it is first sampled at about this
                many times. Bisection may add about as many again.

        Returns:
            The edges of the pieces, and the times just before and after each jump, (jumps, 2).
        """
        python, instant = self.field.expression is None, INSTANT * times[-1]
        parts = max(calls // len(times), 1) if python else 1
        edges = np.interp(np.arange(parts * (len(times) - 1) + 1) / parts, range(len(times)), times)
        values = self(edges)
        first, last = values[:-1], values[1:]  # the values at the ends of the open pieces
        size, nonzero = _size(values), (np.abs(values) > 0).any(axis=0)
        jumps = [np.zeros((0, 2))]

        def varies(pieces: Segments) -> Array:
            nonlocal first, last, size, nonzero
            start, end = pieces.start, pieces.end
            if python:
                varying = np.abs(last - first) > _SPREAD * size
            else:
                bounds = self.field.bounds(self.points, self.points, start[:, None], end[:, None])
                varying = ~(bounds.high <= bounds.low + _SPREAD * size) | (bounds.roughness == JUMP)
            sudden = varying & (end - start <= instant)[:, None]
            sudden &= np.abs(last - first) > INSTANT**0.5 * size
            # A moving edge passes each point at its own time, which is not a jump of the load.
            common = 2 * sudden.sum(axis=1) > nonzero.sum()
            jumps.append(np.column_stack([start[common], end[common]]))

            split = varying.any(axis=1) & (end - start > instant)
            middle = pieces.middle[split]
            between = self(middle)
            first, last = np.vstack([first[split], between]), np.vstack([between, last[split]])
            nonzero |= (np.abs(between) > 0).any(axis=0)
            # A load may be singular at the start, which must not hide all that follows.
            size = max(size, _size(between[middle > times[1] / 1024])) or _size(between)
            return split

        edges = bisected_edges(edges, varies, calls if python else _MOST_VALUES // len(self.points))
        return edges, np.concatenate(jumps)


def remembered[T](survey: Callable[[Traces, Array], T]) -> Callable[[Traces, Array], T]:
    """Make a survey only once for the same formula, points and times.

    A run tries many meshes and steps, and a sizing many values, with the same loads.
    """

    @lru_cache(maxsize=16)
    def once(key: str, formula: Expression, points: tuple, times: bytes) -> T:
        return survey(Traces(Field(key, formula), np.array(points)), np.frombuffer(times))

    def surveyed(traces: Traces, times: Array) -> T:
        if traces.formula is None:
            return survey(traces, times)
        points = tuple(map(tuple, traces.points.tolist()))
        return once(traces.field.key, traces.formula, points, times.tobytes())

    return surveyed


@remembered
def _whole_scan(traces: Traces, times: Array) -> tuple[Array, Array]:
    """A scan whose pieces change their widths gradually."""
    edges, jumps = traces.scan(times)
    for _ in range(_GRADINGS):  # A wide piece beside narrow ones may hold the tail of a pulse.
        widths = np.pad(np.diff(edges), 1, "edge")
        wide = widths[1:-1] > 3 * np.minimum(widths[:-2], widths[2:])
        edges = np.union1d(edges, (edges[:-1] + edges[1:])[wide] / 2)
    return edges, jumps


def _size(values: Array) -> float:
    return float(np.nan_to_num(np.abs(values)).max(initial=0))


@dataclass(frozen=True)
class StepRule:
    """The load of each step, as a weighted sum of the load's values at some times.

    Attributes:
        times: The times at which the load is evaluated.
        weights: The weight of each of those times in each step, (steps, times).
    """

    times: Array
    weights: Sparse

    @classmethod
    def at_ends(cls, times: Array) -> "StepRule":
        """The rule that takes the load at the end of each step, as backward Euler does."""
        return cls(times[1:], sp.eye_array(len(times) - 1, format="csr"))

    def of_step(self, index: int) -> list[tuple[float, float]]:
        """The pairs of a time and a weight for one step. Steps count from 0."""
        own = slice(*self.weights.indptr[index : index + 2])
        times = self.times[self.weights.indices[own]]
        return list(zip(times.tolist(), self.weights.data[own].tolist(), strict=True))

    def replacing(self, steps: Array, other: "StepRule") -> "StepRule":
        """This rule, with the `other` rule in the steps that the mask `steps` marks."""
        rows = [
            sp.diags_array(1.0 * mask) @ rule.weights
            for mask, rule in ((~steps, self), (steps, other))
        ]
        weights = sp.csr_array(sp.hstack(rows))
        weights.eliminate_zeros()
        used = np.unique(weights.indices)
        return StepRule(np.append(self.times, other.times)[used], weights[:, used])


def step_averages(times: Array, edges: Array) -> StepRule:
    """The mean over each step, by Gauss's rule on the pieces between the edges."""
    lengths, step = np.diff(edges)[:, None], np.searchsorted(times, edges[1:]) - 1
    nodes = (edges[:-1, None] + lengths * (GAUSS[0] + 1) / 2).ravel()
    weights = (lengths * GAUSS[1] / 2 / np.diff(times)[step, None]).ravel()
    entries = weights, (np.repeat(step, len(GAUSS[0])), np.arange(len(nodes)))
    return StepRule(nodes, sp.csr_array(entries, (len(times) - 1, len(nodes))))


@dataclass(frozen=True)
class _Survey:
    """What a load does within the steps, beside what the ends of the steps see of it.

    Attributes:
        traces: The load at a few points of the body.
        times: The start, and the end of each step.
        edges: The edges of the pieces of the load's scan.
        jumps: The times just before and after each jump, (jumps, 2).
        inner_jumps: The time just after each jump that lies inside a step.
        margin: How far to stay off each time, so as to avoid a jump there; mostly 0, (times,).
        fine: The rule for the mean over each step, on the pieces of the scan.
        samples: The load at the times of that rule, (times of the rule, traces).
        starts: The load at the start of each step, or NaN if it is singular, (steps, traces).
        ends: The load at the end of each step, (steps, traces).
    """

    traces: Traces
    times: Array
    edges: Array
    jumps: Array
    inner_jumps: Array
    margin: Array
    fine: StepRule
    samples: Array
    starts: Array
    ends: Array

    @classmethod
    def of(cls, traces: Traces, times: Array) -> "_Survey":
        edges, jumps = traces.pieces(times)
        near = 4 * INSTANT * times[-1]
        nearest = np.rint(np.interp(jumps[:, 0], times, range(len(times)))).astype(int)
        on_end = np.abs(jumps[:, 0] - times[nearest]) <= near
        margin = np.where(np.isin(range(len(times)), nearest[on_end]), near, 0.0)
        fine = step_averages(times, edges)
        samples = np.nan_to_num(traces(fine.times))
        starts = traces((times + margin)[:-1])
        starts[np.isnan(traces(times[:-1]))] = np.nan
        ends = np.nan_to_num(traces((times - margin)[1:]))
        return cls(
            traces, times, edges, jumps, jumps[~on_end, 1], margin, fine, samples, starts, ends
        )

    @cached_property
    def broken(self) -> Array:
        """Whether each step has a jump inside it, (steps,)."""
        return np.isin(range(len(self.ends)), np.searchsorted(self.times, self.inner_jumps) - 1)

    @cached_property
    def singular(self) -> Array:
        """Whether the load is not finite at the start of each step, (steps,)."""
        return np.isnan(self.starts).any(axis=1)

    @cached_property
    def means(self) -> Array:
        """The load's mean over each step, (steps, traces)."""
        return self.fine.weights @ self.samples

    @cached_property
    def misses(self) -> Array:
        """What the ends miss of the mean of each step that has no jump, (steps, traces)."""
        # Against the trapezoidal rule, since the lag of half a step is the scheme's own error.
        return np.nan_to_num(self.means - (self.starts + self.ends) / 2) * ~self.broken[:, None]

    @cached_property
    def whole(self) -> float:
        """The integral of |load| over the run, summed over the traces."""
        return np.sum(np.diff(self.times) @ (self.fine.weights @ np.abs(self.samples)))

    @cached_property
    def unresolved(self) -> bool:
        """Whether the ends of the steps miss too much: in total, in one step, or of a peak."""
        missed_so_far = np.cumsum(np.diff(self.times)[:, None] * self.misses, axis=0)
        if np.abs(missed_so_far).max(axis=0).sum() > _HEAT_MISS * self.whole:
            return True
        if _size(self.misses) > _LOCAL_MISS * max(_size(self.ends), _size(self.starts)):
            return True
        first, skipped = np.nan_to_num(self.starts[0]), self.singular | self.broken
        return _smeared(self.fine, self.samples, first, self.ends, skipped) is not None


def step_rule(traces: Traces, scheme: TimeScheme, remarks: Remarks) -> StepRule:
    """Choose how each step takes a load, and warn if the steps do not resolve the load.

    A step takes the load at its end, or just before a jump there. If the load is a `heat`, a step
    with a jump inside takes the mean instead. So do all steps of an unresolved heat that depends
    on the time alone. A fixed temperature is never averaged.
    """
    times, expression, heat = scheme.times, traces.field.expression, traces.heat
    survey = _Survey.of(traces, times)
    in_time_alone = expression is not None and expression.variables == {"t"}
    all_averaged = heat and in_time_alone and survey.unresolved
    if heat:
        means = survey.fine
        if not in_time_alone:
            means = step_averages(times, np.union1d(times, survey.inner_jumps))
        means = StepRule(means.times, sp.csr_array(scheme.from_means @ means.weights))
        averaged = survey.broken | all_averaged
        rule = StepRule.at_ends(times - survey.margin).replacing(averaged, means)
        taken = np.where(averaged[:, None], survey.means, survey.ends)
    else:
        rule = StepRule.at_ends(times if scheme.plain else times - survey.margin)
        taken = survey.ends
    if warning := _warning(survey, taken, heat, all_averaged):
        remarks.warn(warning)
    return rule


def _warning(survey: _Survey, taken: Array, heat: bool, all_averaged: bool) -> Remark | None:
    """The gravest fault, if any, of steps that take the values `taken`, (steps, traces)."""
    traces, times, key = survey.traces, survey.times, survey.traces.field.key
    if heat and (hidden := _unseen(traces, survey.edges))[1] > _HEAT_MISS * survey.whole:
        text = (
            f"{key} has a pulse near t = {hidden[0]:.4g} that lasts too small a share of the run "
            "for its heat to be counted. Give the same heat in a longer pulse."
        )
        return Remark("pulse-too-short-to-count", key, text)
    if survey.unresolved and not all_averaged:
        lost = np.sum(np.diff(times) @ np.abs(survey.misses)) / survey.whole
        when = times[1 + np.abs(survey.misses).max(axis=1).argmax()]
        missed = f"they miss or misplace {lost:.1%} of it"
        if lost < _HEAT_MISS:  # The load's mean over each step is right, or nearly so.
            missed = "they do not see what it does between their ends"
        text = f"The time steps do not resolve {key} near t = {when:.4g}: {missed}."
    elif (survey.unresolved or survey.broken.any()) and (
        found := _smeared(survey.fine, survey.samples, taken[0], taken, survey.singular)
    ):
        when, share = found
        kept = "Its heat is put in, but the steps" if heat else "The steps"
        effect = "peaks come out too low" if heat else "its effect is partly or wholly lost"
        text = (
            f"{key} has a pulse near t = {when:.4g} that is shorter than the step. {kept} see only "
            f"{share:.0%} of its height, so {effect}."
        )
    elif not heat and (found := _stretched(traces, times, survey.jumps, np.ptp(survey.samples))):
        text = (
            f"{key} has a pulse near t = {found[0]:.4g} that is shorter than the step. The steps "
            f"make it last {found[1]:.3g} times as long."
        )
    else:
        return None
    return Remark(STEPS_MISS_LOAD, key, f"{text} Take a shorter time.step.")


def _unseen(traces: Traces, edges: Array) -> tuple[float, float]:
    """The time and the most heat of the worst piece that is too short to bisect."""
    short = np.flatnonzero(np.diff(edges) <= INSTANT * edges[-1])
    if traces.field.expression is None or not len(short):
        return 0.0, 0.0
    start, end = edges[short, None], edges[short + 1, None]
    low, high, _ = traces.field.bounds(traces.points, traces.points, start, end)
    heat = (np.nan_to_num(np.maximum(high, -low), posinf=0) * (end - start)).sum(axis=1)
    return float(start[heat.argmax(), 0]), float(heat.max())


def _stretched(
    traces: Traces, times: Array, jumps: Array, span: float
) -> tuple[float, float] | None:
    """The time of the pulse that a step's end prolongs most, and by what factor."""
    if len(jumps) < 2:
        return None
    before, after = jumps[np.argsort(jumps[:, 0])].T
    rises = traces(after) - traces(before)
    pulses = (rises[:-1] * rises[1:] < -((_LOCAL_MISS * span) ** 2)).any(axis=1)
    first = np.minimum(np.searchsorted(times, after + 4 * INSTANT * times[-1]), len(times) - 1)
    factors = np.diff(times[first - 1]) / np.maximum(np.diff(after), INSTANT * times[-1]) * pulses
    worst = factors.argmax()
    return (float(after[worst]), float(factors[worst])) if factors[worst] > _SMEARED else None


def _smeared(
    fine: StepRule, samples: Array, first: Array, taken: Array, skipped: Array
) -> tuple[float, float] | None:
    """The time of the pulse that the steps flatten most, and the share of its height they see.

    Args:
        fine: The rule for the mean over each step.
        samples: The load at the times of that rule, (times of the rule, traces).
        first: The load before the first step, (traces,).
        taken: The load that each step takes, (steps, traces).
        skipped: The mask of the steps to leave out.
    """
    worst, found = _LOCAL_MISS * _size(taken), None
    step = np.repeat(np.arange(len(taken)), np.diff(fine.weights.indptr))
    around = np.vstack([first, taken, taken[-1]])
    for sign in (1, -1):
        three = np.array([sign * around[i : len(around) - 2 + i] for i in range(3)])
        low, high = three.min(axis=0)[step], three.max(axis=0)[step]
        height, seen = sign * samples - low, high - low
        excess = (height - seen) * (height > _SMEARED * seen) * ~skipped[step, None]
        if excess.max() > max(worst, (_SMEARED - 1) * np.abs(high).ravel()[excess.argmax()] / 2):
            at = np.unravel_index(excess.argmax(), excess.shape)
            worst, found = excess[at], (float(fine.times[at[0]]), float(seen[at] / height[at]))
    return found
