"""Find the loads that neither the given steps nor halved steps can see.

The error of the steps is estimated by solving again on shorter steps. A daily cycle on steps of one
day looks the same on halved steps, so those would give an error of zero. Each step is therefore
cut into as many parts as its loads need.
"""

from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.loads.pulses import INSTANT, STEPS_MISS_LOAD, StepRule, Traces, step_averages
from radheat_dolfinx.remarks import Remark, Remarks

# A step whose chord misses a load by less than this fraction of the load's range is only halved.
_NOTICEABLE = 0.1
# Halving is enough if it leaves this fraction of the chord's error. A parabola leaves 0.25.
_HALVED = 0.4
# If halving is not enough, a step is cut until this fraction of the chord's error is left.
_RESOLVED = 0.1
# A load that swings past both ends of a step by this fraction of its range gets a warning.
_SWING = 0.25
_MOVED = 0.25  # Cut steps may move a jump by this fraction of what the whole step moves it,
_MOST_FOR_A_JUMP = 64  # unless that takes more parts than this.
_MOST_PARTS = 4096  # No step is cut into more parts.
_CLEAR = 100 * INSTANT  # Edges within this fraction of the run of a step's end are dropped.
_STEADY = 1e-9  # A range below this fraction of a load's magnitude is only rounding.


@dataclass(frozen=True)
class _Between:
    """A load at Gauss points inside the steps. The points are denser where the load changes.

    Attributes:
        traces: The load at a few points of the body.
        times: The start, and the end of each step.
        rule: The times of the Gauss points, and their weights in each step's mean.
        values: The load at the Gauss points, (Gauss points, traces).
        step: The step that each Gauss point lies in, from 0.
        jumps: The times just before and after each jump, (jumps, 2).
    """

    traces: Traces
    times: Array
    rule: StepRule
    values: Array
    step: Array
    jumps: Array

    @classmethod
    def of(cls, traces: Traces, times: Array) -> "_Between":
        edges, jumps = traces.pieces(times)
        edges = np.union1d(edges, (times[1:] + times[:-1]) / 2)
        # Within rounding of a step's end, a point might lie on the wrong side of a jump there.
        after = np.clip(np.searchsorted(times, edges), 1, len(times) - 1)
        distance = np.minimum(times[after] - edges, edges - times[after - 1])
        rule = step_averages(times, np.union1d(times, edges[distance > _CLEAR * times[-1]]))
        step = np.repeat(np.arange(len(times) - 1), np.diff(rule.weights.indptr))
        return cls(traces, times, rule, np.nan_to_num(traces(rule.times)), step, jumps)

    def ends(self, parts: Array) -> tuple[Array, Array, Array]:
        """The chord under each Gauss point, when each step is cut into so many `parts`.

        Returns:
            The load just inside the start and the end of the point's part, (Gauss points, traces)
                each, and the point's place in that part, from 0 to 1.
        """
        length = (np.diff(self.times) / parts)[self.step]
        number, place = np.divmod((self.rule.times - self.times[self.step]) / length, 1)
        starts, first, own = np.unique(
            self.times[self.step] + number * length, return_index=True, return_inverse=True
        )
        near = 4 * INSTANT * self.times[-1]
        left, right = (self.traces(t) for t in (starts + near, starts + length[first] - near))
        return np.nan_to_num(left[own]), np.nan_to_num(right[own]), place[:, None]

    def misses(self, parts: Array) -> Array:
        """How far the load at each Gauss point lies from the chord of its part of a step."""
        left, right, place = self.ends(parts)
        return np.abs(self.values - left - place * (right - left)).max(axis=1)


def range_between_steps(traces: Traces, times: Array) -> Array:
    """The least and the greatest value that a load takes at any time."""
    values = _Between.of(traces, times).values
    return np.array([values.min(), values.max()])


def resolving_parts(loads: list[Traces], times: Array, remarks: Remarks) -> Array:
    """The number of parts, 2 or more, into which each step must be cut to resolve these loads.

    A load that swings within a step gets a warning, unless there is one about its key already.
    """
    needed = np.full(len(times) - 1, 2)
    for traces in loads:
        between = _Between.of(traces, times)
        span = np.ptp(between.values, axis=0).max()
        if span > _STEADY * np.abs(between.values).max():
            parts = _parts(between, span)
            needed = np.maximum(needed, parts)
            if parts.max() > 2:
                _warn_of_swing(between, span, remarks)
            if not traces.heat:
                needed = np.maximum(needed, _parts_for_jumps(between, span))
    return needed


def _parts_for_jumps(between: _Between, span: float) -> Array:
    """The parts of each step that place a jump inside it much better than the whole step does.

    A value that is taken at the end of a step moves such a jump back to the step's start. Halved
    steps do just the same to a jump in the first half, and so would show no error.
    """
    times, jumps, parts = between.times, between.jumps, np.full(len(between.times) - 1, 2)
    before, after = (np.nan_to_num(between.traces(side)) for side in jumps.T)
    when = jumps[np.abs(after - before).max(axis=1, initial=0) > _NOTICEABLE * span, 1]
    steps = np.clip(np.searchsorted(times, when) - 1, 0, len(parts) - 1)
    places = (when - times[steps]) / np.diff(times)[steps]
    inside = np.minimum(when - times[steps], times[steps + 1] - when) > _CLEAR * times[-1]
    # A part moves the jump by less than its own length.
    wanted = np.minimum(np.ceil(1 / (_MOVED * places[inside])), _MOST_FOR_A_JUMP)
    np.maximum.at(parts, steps[inside], wanted.astype(int))
    return parts


def _parts(between: _Between, span: float) -> Array:
    """Double the parts of each step until their chords follow a load whose range is `span`."""
    steps = len(between.times) - 1
    misses = between.misses(np.ones(steps, int))
    unresolved = np.isin(range(steps), between.step[misses > _NOTICEABLE * span])
    uncut_miss = between.rule.weights @ misses
    parts, allowed = np.full(steps, 2), _HALVED
    while unresolved.any() and parts.max() < _MOST_PARTS:
        unresolved &= between.rule.weights @ between.misses(parts) > allowed * uncut_miss
        parts = np.where(unresolved, 2 * parts, parts)
        allowed = _RESOLVED
    return parts


def _warn_of_swing(between: _Between, span: float, remarks: Remarks) -> None:
    key = between.traces.field.key
    left, right, _ = between.ends(np.ones(1))
    swings = np.maximum(
        between.values - np.maximum(left, right), np.minimum(left, right) - between.values
    ).max(axis=1)
    if swings.max() > _SWING * span and not remarks.has_warned(key):
        when, share = between.rule.times[swings.argmax()], swings.max() / span
        text = (
            f"The time steps do not resolve {key}: near t = {when:.4g} it swings by {share:.0%} of "
            "its range within one step. Take a shorter time.step."
        )
        remarks.warn(Remark(STEPS_MISS_LOAD, key, text))
