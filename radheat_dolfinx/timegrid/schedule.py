"""Lay out steps that land on the loads' events, and are as long as their errors allow."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.runtime import limits
from radheat_dolfinx.timegrid.time_scheme import TimeScheme

_SUBSTEPS = np.array([1 / 8, 1 / 4, 1 / 2])  # where a given step is cut after a jump
_RATIO = 2.4  # of two steps: BDF2 is stable below 1 + √2
_GROWTH = 0.4  # by which a chosen step may be longer than its neighbour
_SAME = 1e-10  # of the run: times this close are one
_SHORTEST = 1e-9  # of the run
_SAVED = 10  # fields, by default


@dataclass(frozen=True)
class Events:
    """What the steps must respect.

    Attributes:
        jumps: The times at which a load jumps.
        corners: Those at which its slope does.
        limits: Rows of a start, an end, and the longest step between them.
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
        times += [*(start + (end - start) * _SUBSTEPS if restart else ()), end]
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
    marks = _merged(
        _merged(np.array([0, end]), events.jumps)[0], np.append(events.corners, wanted)
    )[0]
    starts = marks[:-1][_near(marks[:-1], np.append(events.jumps, 0))]
    gaps = np.column_stack([marks[:-1], marks[1:], np.diff(marks)])
    bounds, times = np.vstack([bounds, gaps]), [np.zeros(1)]
    for start, stop in zip(starts, [*starts[1:], end], strict=True):
        # What follows a jump does not slow the steps before it.
        own = bounds[
            (bounds[:, 0] < stop - _SAME * end / 2) & (bounds[:, 1] > start + _SAME * end / 2)
        ]
        length = _Length(own, _SHORTEST * end)
        inside = marks[(marks >= start) & (marks <= stop)]
        times += [length.marched(*pair) for pair in pairwise(inside)]
    return _scheme(case, events, np.concatenate(times), starts, wanted)


def _scheme(case: Case, events: Events, times: Array, starts: Array, wanted: Array) -> TimeScheme:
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
    """The times with those of the others that are new, and whether each is one of the others."""
    new = np.unique(others[~_near(np.append(others, times[-1]), times)[:-1]])
    both = np.union1d(times, new[np.diff(new, prepend=-np.inf) > _SAME * times[-1]])
    return both, _near(both, others)


class _Length:
    """The longest step at each time that keeps the bounds, and changes only gradually."""

    def __init__(self, bounds: Array, shortest: float) -> None:
        self._edges = edges = np.unique(bounds[:, :2])
        lengths = np.full(len(edges) - 1, np.inf)
        places = np.searchsorted(edges, bounds[:, :2])
        for (first, last), length in zip(places.tolist(), bounds[:, 2].tolist(), strict=True):
            np.minimum(lengths[first:last], length, out=lengths[first:last])
        self._lengths = lengths = np.maximum(lengths, shortest)
        if np.sum(np.diff(edges) / lengths) > limits.STEPS:
            raise CaseError(
                "time.step",
                f"the run would need over {limits.STEPS:,} steps. Give a step, or ask for less "
                "accuracy.",
            )
        self._behind = np.append(np.inf, np.minimum.accumulate(lengths - _GROWTH * edges[1:]))
        ahead = np.minimum.accumulate((lengths + _GROWTH * edges[:-1])[::-1])[::-1]
        self._ahead = np.append(ahead[1:], np.inf)

    def marched(self, start: float, stop: float) -> Array:
        """The ends of the steps from one time to another."""
        times = [start]
        while (time := times[-1]) < stop:
            i = min(int(np.searchsorted(self._edges, time, "right")), len(self._lengths)) - 1
            behind, ahead = self._behind[i] + _GROWTH * time, self._ahead[i] - _GROWTH * time
            gap = self._edges[i + 1] - time
            times.append(
                time
                + min(self._lengths[i], behind, max(ahead / (1 + _GROWTH), ahead - _GROWTH * gap))
            )
        count = len(times) - 2 + (stop - times[-2]) / (times[-1] - times[-2])
        places = np.linspace(0, count, max(int(np.ceil(count - 1e-6)), 1) + 1)[1:-1]
        return np.append(np.interp(places, range(len(times)), times), stop)
