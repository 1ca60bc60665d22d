"""Lay out time steps that land on the loads' events, and are as long as their errors allow."""

from bisect import bisect_right
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.runtime import limits
from radheat_dolfinx.timegrid.time_scheme import TimeScheme

_SUBSTEPS = np.array([1 / 8, 1 / 4, 1 / 2])  # A restart cuts a given step at these fractions.
# BDF2 is stable while a step is under 1 + √2 times the last, so it restarts past this ratio.
_RATIO = 2.4
_GROWTH = 0.4  # A chosen step may be longer than its neighbour by this fraction.
_SAME = 1e-10  # Times that differ by less than this fraction of the run are the same.
_SHORTEST = 1e-9  # No limit on the steps is taken as shorter than this fraction of the run.
_SAVED = 10  # By default, fields are saved at this many times.


@dataclass(frozen=True)
class Events:
    """The features of the loads that the steps must respect.

    Attributes:
        jumps: The times at which a load jumps.
        corners: The times at which a load's slope jumps.
        limits: Rows of a start, an end, and the longest step between them, (limits, 3).
    """

    jumps: Array
    corners: Array
    limits: Array


def restarted(case: Case, events: Events) -> TimeScheme:
    """BDF2 on the given steps, with substeps of backward Euler from the start and each jump."""
    given = case.times
    marks, jumps = _merged(given, events.jumps)
    times, orders = [0.0], [1]
    for start, end, jumped in zip(marks, marks[1:], jumps, strict=False):
        restart = start == 0 or jumped or end - start > _RATIO * (start - times[-2])
        if restart:
            times.extend(start + (end - start) * _SUBSTEPS)
        times.append(end)
        orders += [1 if restart else 2] * (len(times) - len(orders))
    shown = np.searchsorted(times, given)
    corners = _near(np.array(times), np.append(events.jumps, events.corners))
    saved = shown[case.saved_steps]
    return TimeScheme(np.array(times), np.array(orders), corners, shown, saved, given[1] / 8)


def chosen(case: Case, events: Events, bounds: Array) -> TimeScheme:
    """The fewest steps within the `bounds`: rows of a start, an end, and the longest step there."""
    end, output = case.times[-1], case.output
    wanted = case.times[:: (len(case.times) - 1) // _SAVED]
    if output.times is not None or output.every is not None:
        wanted = np.unique(np.clip([0, *(output.times or ()), end], 0, end))
    # Steps land on the marks. The jumps go in first, so that they win over a time close by.
    marks, _ = _merged(np.array([0, end]), events.jumps)
    marks, _ = _merged(marks, np.append(events.corners, wanted))
    starts = marks[:-1][_near(marks[:-1], np.append(events.jumps, 0))]
    gaps = np.column_stack([marks[:-1], marks[1:], np.diff(marks)])
    bounds, times = np.vstack([bounds, gaps]), [np.zeros(1)]
    for start, stop in zip(starts, [*starts[1:], end], strict=True):
        # What follows a jump does not slow the steps before it.
        own = bounds[
            (bounds[:, 0] < stop - _SAME * end / 2) & (bounds[:, 1] > start + _SAME * end / 2)
        ]
        length = _StepLength(own, _SHORTEST * end)
        inside = marks[(marks >= start) & (marks <= stop)]
        times += [length.marched(*pair) for pair in pairwise(inside)]
    return _scheme(case, events, np.concatenate(times), starts, wanted)


def _scheme(case: Case, events: Events, times: Array, starts: Array, wanted: Array) -> TimeScheme:
    """The scheme on these times, which restarts at the `starts` and saves the `wanted` times."""
    steps = len(times) - 1
    orders = np.where(np.append(True, np.isin(times[:-1], starts)), 1, case.order)
    saved = np.flatnonzero(_near(times, wanted))[1:]
    if (every := case.output.every) is not None:
        saved = np.append(np.arange(every, steps, every), steps)
    corners = _near(times, np.append(events.jumps, events.corners))
    return TimeScheme(times, orders, corners, np.arange(steps + 1), saved, np.diff(times).min())


def _near(times: Array, marks: Array) -> Array:
    """Whether each time is one of the marks, but for rounding."""
    marks = np.sort(np.append(marks, (-np.inf, np.inf)))
    after = np.searchsorted(marks, times)
    return np.minimum(marks[after] - times, times - marks[after - 1]) <= _SAME * times.max()


def _merged(times: Array, others: Array) -> tuple[Array, Array]:
    """The union of the times and the others, but for rounding, and the mask of the others in it."""
    new = np.unique(others[~_near(np.append(others, times[-1]), times)[:-1]])
    both = np.union1d(times, new[np.diff(new, prepend=-np.inf) > _SAME * times[-1]])
    return both, _near(both, others)


class _StepLength:
    """The longest step at each time that keeps within the bounds, and changes only gradually.

    The bounds are constant between edges. Each also limits the steps before and after it, by a line
    of slope `_GROWTH`. For each interval, `_behind` and `_ahead` hold the intercept of the lowest
    such line from the earlier and from the later intervals.
    """

    def __init__(self, bounds: Array, shortest: float) -> None:
        edges = np.unique(bounds[:, :2])
        lengths = np.full(len(edges) - 1, np.inf)
        places = np.searchsorted(edges, bounds[:, :2])
        for (first, last), length in zip(places.tolist(), bounds[:, 2].tolist(), strict=True):
            np.minimum(lengths[first:last], length, out=lengths[first:last])
        lengths = np.maximum(lengths, shortest)
        if np.sum(np.diff(edges) / lengths) > limits.STEPS:
            raise CaseError(
                "time.step",
                f"the run would need over {limits.STEPS:,} steps. Give a step, or ask for less "
                "accuracy.",
            )
        behind = np.append(np.inf, np.minimum.accumulate(lengths - _GROWTH * edges[1:]))
        ahead = np.minimum.accumulate((lengths + _GROWTH * edges[:-1])[::-1])[::-1]
        # The march takes one number at a time, for which lists are quicker than arrays.
        self._edges, self._lengths = edges.tolist(), lengths.tolist()
        self._behind, self._ahead = behind.tolist(), [*ahead[1:].tolist(), np.inf]

    def marched(self, start: float, stop: float) -> Array:
        """The ends of the steps from `start` to `stop`, shrunk evenly so as to land on `stop`."""
        times, stop = [float(start)], float(stop)
        while (time := times[-1]) < stop:
            i = min(bisect_right(self._edges, time), len(self._lengths)) - 1
            behind, ahead = self._behind[i] + _GROWTH * time, self._ahead[i] - _GROWTH * time
            gap = self._edges[i + 1] - time
            # The limit from ahead must hold at the step's end, or at the next edge if sooner.
            ahead = max(ahead / (1 + _GROWTH), ahead - _GROWTH * gap)
            times.append(time + min(self._lengths[i], behind, ahead))
        count = len(times) - 2 + (stop - times[-2]) / (times[-1] - times[-2])
        places = np.linspace(0, count, max(int(np.ceil(count - 1e-6)), 1) + 1)[1:-1]
        return np.append(np.interp(places, range(len(times)), times), stop)
