"""Find what a load does between the ends of the steps, and give each step its share of it."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.expressions.bisection import Segments, bisected_edges
from radheat_dolfinx.expressions.fields import Field
from radheat_dolfinx.expressions.intervals import JUMP
from radheat_dolfinx.remarks import Remarks
from radheat_dolfinx.timegrid.time_scheme import TimeScheme

_SPREAD = 0.02  # of the load's size: what it may vary by within one piece of the scan
INSTANT = 2.0**-40  # of the run: the width at which a change is a jump, well above rounding
_MOST_VALUES = 2_000_000  # pieces × points in a scan; endless oscillation stops here
_CALLS = 2048  # pieces that a Python function is first scanned in, and that may be added
_HEAT_MISS = 0.03  # of the whole load: past this, the ends of the steps do not stand for it
_LOCAL_MISS = 0.1  # of the load's size, within any one step
_SMEARED = 1.5  # a peak this far above the steps around it is not resolved
GAUSS = np.polynomial.legendre.leggauss(3)


@dataclass(frozen=True)
class Traces:
    """A field at a few points, as functions of time."""

    field: Field
    points: Array

    def __call__(self, times: Array) -> Array:
        """The values, (times, points), with NaN where there is none."""
        if self.field.expression is None:
            with np.errstate(all="ignore"):
                rows = [self.field.unchecked(self.points, time) for time in times.tolist()]
            values = np.reshape(rows, (len(times), len(self.points)))
        else:
            points = np.tile(self.points, (len(times), 1))
            values = self.field.unchecked(points, np.repeat(times, len(self.points)))
        return np.where(np.isfinite(values), values, np.nan).reshape(-1, len(self.points))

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


def _size(values: Array) -> float:
    return float(np.nan_to_num(np.abs(values)).max(initial=0))


@dataclass(frozen=True)
class StepRule:
    """The load of each step, as a weighted sum of its values at some times.

    Attributes:
        times: Where the load is evaluated.
        weights: (steps, times).
    """

    times: Array
    weights: Sparse

    @classmethod
    def at_ends(cls, times: Array) -> "StepRule":
        """Backward Euler's own rule."""
        return cls(times[1:], sp.eye_array(len(times) - 1, format="csr"))

    def of_step(self, index: int) -> list[tuple[float, float]]:
        """The times and weights of one step, from 0."""
        own = slice(*self.weights.indptr[index : index + 2])
        times = self.times[self.weights.indices[own]]
        return list(zip(times.tolist(), self.weights.data[own].tolist(), strict=True))

    def replacing(self, steps: Array, other: "StepRule") -> "StepRule":
        """This rule, with the `other` one in the `steps` that are true."""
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


def step_rule(traces: Traces, scheme: TimeScheme, remarks: Remarks, heat: bool) -> StepRule:
    """The rule for a load, and a warning if the steps do not resolve it.

    A step takes the load at its end, or just before a jump there. A step with a jump inside takes
    the mean, and so do all steps of a factor in time alone that the ends do not stand for. That
    is for a `heat` load: a fixed temperature is never averaged.
    """
    times = scheme.times
    edges, jumps = traces.scan(times)
    near, lengths = 4 * INSTANT * times[-1], np.diff(times)
    nearest = np.rint(np.interp(jumps[:, 0], times, range(len(times)))).astype(int)
    on_end = np.abs(jumps[:, 0] - times[nearest]) <= near
    margin = near * np.isin(range(len(times)), nearest[on_end])
    broken = np.isin(range(len(lengths)), np.searchsorted(times, jumps[~on_end, 1]) - 1)

    fine = step_averages(times, edges)
    samples, starts = np.nan_to_num(traces(fine.times)), traces((times + margin)[:-1])
    starts[np.isnan(traces(times[:-1]))] = np.nan
    singular = np.isnan(starts).any(axis=1)
    means, ends = fine.weights @ samples, np.nan_to_num(traces((times - margin)[1:]))
    # Against the trapezoidal rule, since the lag of half a step is the scheme's own error.
    misses = np.nan_to_num(means - (starts + ends) / 2) * ~broken[:, None]
    whole = np.sum(lengths @ (fine.weights @ np.abs(samples)))
    miss = np.abs(np.cumsum(lengths[:, None] * misses, axis=0)).max(axis=0).sum()
    unresolved = (
        miss > _HEAT_MISS * whole
        or _size(misses) > _LOCAL_MISS * max(_size(ends), _size(starts))
        or _smeared(fine, samples, np.nan_to_num(starts[0]), ends, singular | broken) is not None
    )

    alone = traces.field.expression is not None and traces.field.expression.variables == {"t"}
    rule, taken = StepRule.at_ends(times - margin * (not scheme.plain)), ends
    if heat:
        coarse = fine if alone else step_averages(times, np.union1d(times, jumps[~on_end, 1]))
        coarse = StepRule(coarse.times, sp.csr_array(scheme.from_means @ coarse.weights))
        averaged = broken | (unresolved and alone)
        rule = StepRule.at_ends(times - margin).replacing(averaged, coarse)
        taken = np.where(averaged[:, None], means, ends)
    key = traces.field.key
    if heat and (hidden := _unseen(traces, edges))[1] > _HEAT_MISS * whole:
        remarks.warn(
            f"{key} has a pulse near t = {hidden[0]:.4g} that lasts too small a share of the run "
            "for its heat to be counted. Give the same heat in a longer pulse."
        )
    elif unresolved and not (heat and alone):
        lost = np.sum(lengths @ np.abs(misses)) / whole
        when = times[1 + np.abs(misses).max(axis=1).argmax()]
        missed = f"they miss or misplace {lost:.1%} of it"
        if lost < _HEAT_MISS:  # its mean over each step is right, or nearly so
            missed = "they do not see what it does between their ends"
        remarks.warn(
            f"The time steps do not resolve {key} near t = {when:.4g}: {missed}. Take a shorter "
            "time.step."
        )
    elif (unresolved or broken.any()) and (
        found := _smeared(fine, samples, taken[0], taken, singular)
    ):
        when, share = found
        kept = "Its heat is put in, but the steps" if heat else "The steps"
        effect = "peaks come out too low" if heat else "its effect is partly or wholly lost"
        remarks.warn(
            f"{key} has a pulse near t = {when:.4g} that is shorter than the step. {kept} see only "
            f"{share:.0%} of its height, so {effect}. Take a shorter time.step."
        )
    elif not heat and (found := _stretched(traces, times, jumps, np.ptp(samples))):
        remarks.warn(
            f"{key} has a pulse near t = {found[0]:.4g} that is shorter than the step. The steps "
            f"make it last {found[1]:.3g} times as long. Take a shorter time.step."
        )
    return rule


def _unseen(traces: Traces, edges: Array) -> tuple[float, float]:
    """The time and the most heat of what lies within an instant, where the scan has stopped."""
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
    fine: StepRule, samples: Array, first: Array, taken: Array, singular: Array
) -> tuple[float, float] | None:
    """The time of the pulse that the steps flatten most, and the share of its height they see."""
    worst, found = _LOCAL_MISS * _size(taken), None
    step = np.repeat(np.arange(len(taken)), np.diff(fine.weights.indptr))
    around = np.vstack([first, taken, taken[-1]])
    for sign in (1, -1):
        three = np.array([sign * around[i : len(around) - 2 + i] for i in range(3)])
        low, high = three.min(axis=0)[step], three.max(axis=0)[step]
        height, seen = sign * samples - low, high - low
        excess = (height - seen) * (height > _SMEARED * seen) * ~singular[step, None]
        if excess.max() > max(worst, (_SMEARED - 1) * np.abs(high).ravel()[excess.argmax()] / 2):
            at = np.unravel_index(excess.argmax(), excess.shape)
            worst, found = excess[at], (float(fine.times[at[0]]), float(seen[at] / height[at]))
    return found
