"""Find the loads that neither the given steps nor halved steps can see.

The error of the steps is estimated by solving again on shorter steps. A daily cycle on steps of one
day looks the same on halved steps, so those would give an error of zero. Each step is therefore
cut into as many parts as its loads need.
"""

from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.loads.pulses import INSTANT, StepRule, Traces, step_averages
from radheat_dolfinx.remarks import Remarks

_NOTICEABLE = 0.1  # of a load's range: a step whose chord misses by less is only halved
_HALVED = 0.4  # of the chord's miss: the most that halving may leave. Of a parabola it leaves 0.25.
_RESOLVED = 0.1  # of the chord's miss: what the parts may leave where halving is not enough
_SWING = 0.25  # of a load's range: a swing this far past both ends of a step gets a warning
_MOST_PARTS = 4096
_CLEAR = 100 * INSTANT  # of the run: the least length of a piece beside the end of a step
_STEADY = 1e-9  # of a load's size: a smaller range is rounding


@dataclass(frozen=True)
class _Between:
    """A load at Gauss points between the ends of the steps, more closely where it changes.

    Attributes:
        traces: The load.
        times: The start, and the end of each step.
        rule: The times of the points, and their weights in each step's mean.
        values: The load there, (points, traces).
        step: The step that each point lies in, from 0.
    """

    traces: Traces
    times: Array
    rule: StepRule
    values: Array
    step: Array

    @classmethod
    def of(cls, traces: Traces, times: Array) -> "_Between":
        edges = np.union1d(traces.scan(times)[0], (times[1:] + times[:-1]) / 2)
        # Within rounding of a step's end, a point might lie on the wrong side of a jump there.
        after = np.clip(np.searchsorted(times, edges), 1, len(times) - 1)
        distance = np.minimum(times[after] - edges, edges - times[after - 1])
        rule = step_averages(times, np.union1d(times, edges[distance > _CLEAR * times[-1]]))
        step = np.repeat(np.arange(len(times) - 1), np.diff(rule.weights.indptr))
        return cls(traces, times, rule, np.nan_to_num(traces(rule.times)), step)

    def ends(self, parts: Array) -> tuple[Array, Array, Array]:
        """For each point: the load just inside each end of its part, and its place in that part."""
        length = (np.diff(self.times) / parts)[self.step]
        number, place = np.divmod((self.rule.times - self.times[self.step]) / length, 1)
        starts, first, own = np.unique(
            self.times[self.step] + number * length, return_index=True, return_inverse=True
        )
        near = 4 * INSTANT * self.times[-1]
        left, right = (self.traces(t) for t in (starts + near, starts + length[first] - near))
        return np.nan_to_num(left[own]), np.nan_to_num(right[own]), place[:, None]

    def misses(self, parts: Array) -> Array:
        """How far each point lies from the chord of its part of a step, (points,)."""
        left, right, place = self.ends(parts)
        return np.abs(self.values - left - place * (right - left)).max(axis=1)


def range_between_steps(traces: Traces, times: Array) -> Array:
    """The least and the greatest value that a load takes at any time."""
    values = _Between.of(traces, times).values
    return np.array([values.min(), values.max()])


def resolving_parts(loads: list[Traces], times: Array, remarks: Remarks) -> Array:
    """The number of parts, 2 or more, into which each step must be cut to see all these loads.

    It warns of a load that swings within a step, unless the `remarks` speak of that load already.
    """
    needed = np.full(len(times) - 1, 2)
    for traces in loads:
        between = _Between.of(traces, times)
        span = np.ptp(between.values, axis=0).max()
        if span > _STEADY * np.abs(between.values).max():
            needed = np.maximum(needed, parts := _parts(between, span))
            if parts.max() > 2:
                _warn_of_swing(between, span, remarks)
    return needed


def _parts(between: _Between, span: float) -> Array:
    parts = np.ones(len(between.times) - 1, int)
    misses = between.misses(parts)
    hidden = np.isin(range(len(parts)), between.step[misses > _NOTICEABLE * span])
    whole, allowed, parts = between.rule.weights @ misses, _HALVED, 2 * parts
    while hidden.any() and parts.max() < _MOST_PARTS:
        hidden &= between.rule.weights @ between.misses(parts) > allowed * whole
        parts, allowed = np.where(hidden, 2 * parts, parts), _RESOLVED
    return parts


def _warn_of_swing(between: _Between, span: float, remarks: Remarks) -> None:
    key, (left, right, _) = between.traces.field.key, between.ends(np.ones(1))
    swings = np.maximum(
        between.values - np.maximum(left, right), np.minimum(left, right) - between.values
    ).max(axis=1)
    if swings.max() > _SWING * span and not any(key in said.text for said in remarks.warnings):
        when, share = between.rule.times[swings.argmax()], swings.max() / span
        remarks.warn(
            f"The time steps do not resolve {key}: near t = {when:.4g} it swings by {share:.0%} of "
            "its range within one step. Take a shorter time.step."
        )
