"""Whole paths of a few samples: pilots to learn from, and references to check against."""

import heapq
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.fem.system import System
from radheat_dolfinx.runtime import limits
from radheat_dolfinx.spaces.fine import FineSpace
from radheat_dolfinx.spaces.growing import GrowingSpace, NoLowRank
from radheat_dolfinx.stepping.abstract_space import Space
from radheat_dolfinx.stepping.stepper import Stepping, padded

_KEPT_BYTES = 1e9  # past this, a path is run again whenever it is read
_BYTES_PER_STEP = 16  # for a coordinate of one sample: two stages
_BYTES_PER_SNAPSHOT = 150  # for a coordinate of a set of pilots, with the events beside them
_SNAPSHOTS = 16, 128  # the fewest and the most evenly spaced steps that large pilots keep

type Stages = tuple[int, list[Array]]
"""A step's number, and the state after each of its stages."""


@dataclass(frozen=True)
class Paths:
    """Some samples, step after step.

    Attributes:
        space: The space of their coordinates.
        steps: Gives the steps in order, from memory or by solving them again.
        unresolved: By step, how far mean and deviations may be from the fine space's.
    """

    space: Space
    steps: Callable[[], Iterable[Stages]]
    unresolved: dict[int, tuple[float, float]] = field(default_factory=dict)

    def only(self, samples: slice) -> "Paths":
        """The paths of some of the samples."""

        def steps() -> Iterator[Stages]:
            return ((step, [s[:, samples] for s in stages]) for step, stages in self.steps())

        return replace(self, steps=steps)


def follow(space: Space, stepping: Stepping, draws: Array) -> Paths:
    """The samples at every step."""

    def steps() -> Iterator[Stages]:
        return ((step.number, step.stages) for step in stepping(space, draws))

    if _BYTES_PER_STEP * space.size * draws.shape[2] * space.scheme.steps > _KEPT_BYTES:
        return Paths(space, steps)
    return Paths(space, list(steps()).copy)


def snapshots(space: Space, stepping: Stepping, draws: Array, control: Array) -> Paths:
    """The samples at some steps: evenly spaced ones, early ones, and those with an event."""
    count = int(np.clip(_KEPT_BYTES // (_BYTES_PER_SNAPSHOT * space.size), *_SNAPSHOTS))
    early = np.rint(np.geomspace(1, control[-1], count // 4)).astype(int)
    regular = np.concatenate([early, spaced(np.arange(control[-1]) + 1, count), control])
    steps = ((step.number, step.stages) for step in stepping(space, draws))
    return Paths(space, eventful(steps, regular, count // 2).copy)


def eventful(steps: Iterable[Stages], regular: Array, count: int) -> list[Stages]:
    """The `regular` steps, and the `count` others that their two forerunners foretell worst."""
    wanted, kept = set(regular.tolist()), []
    events: list[tuple[float, Stages]] = []
    last = trend = np.zeros((0, 1))
    for step, stages in steps:
        if last.shape[1] != stages[-1].shape[1]:  # another set of samples begins
            last = trend = np.zeros((0, stages[-1].shape[1]))
        change = stages[-1] - padded(last, len(stages[-1]))
        surprise = float(np.linalg.norm(change - padded(trend, len(change))))
        last, trend = stages[-1], change
        if step in wanted:
            kept.append((step, stages))
        else:
            push = heapq.heappush if len(events) < count else heapq.heappushpop
            push(events, (surprise, (step, stages)))
    return sorted(kept + [event for _, event in events], key=lambda entry: entry[0])


def spaced(steps: Array, count: int) -> Array:
    """At most `count` of the steps, evenly spaced, the last among them."""
    places = np.linspace(0, len(steps), min(count, len(steps)) + 1)[1:]
    return steps[np.rint(places).astype(int) - 1]


class References:
    """Paths that stand for the fine space's: from a growing space while that stays small.

    Args:
        system: The fine equations.
        tolerance: How closely they follow the fine space.
        low_rank: Whether a small space is worth trying.
    """

    def __init__(self, system: System, tolerance: float, low_rank: bool) -> None:
        self._system = system
        self._growing = GrowingSpace(system, tolerance) if low_rank else None

    @property
    def low_rank(self) -> bool:
        """Whether all paths so far have fitted a small space."""
        return self._growing is not None

    def sharpen(self, tolerance: float) -> None:
        """Follow the fine space more closely. What the small space has learnt stays."""
        if self._growing is not None:
            self._growing.tolerance = tolerance

    def small(self, stepping: Stepping, draws: Array) -> Paths | None:
        """Every step in the growing space, or None if they do not fit it."""
        if (space := self._growing) is None:
            return None
        kept, room = [], limits.available_memory() / 4
        try:
            for step in replace(stepping, tolerance=space.tolerance / 2)(space, draws):
                kept.append((step.number, step.stages))
                if (room := room - sum(state.nbytes for state in step.stages)) < 0:
                    raise NoLowRank
        except NoLowRank:
            self._growing = None
            return None
        return Paths(space, kept.copy, dict(space.unresolved))

    def trials(self, stepping: Stepping, draws: Array) -> Paths:
        """The paths at every step."""
        return self.small(stepping, draws) or follow(FineSpace(self._system), stepping, draws)

    def pilots(self, stepping: Stepping, draws: Array, control: Array) -> Paths:
        """The paths at enough steps to learn from."""
        small = self.small(stepping, draws)
        return small or snapshots(FineSpace(self._system), stepping, draws, control)
