"""Solve and keep the paths of a few samples, for training or for validation."""

import heapq
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from radheat_dolfinx.algebra.layout import WHOLE, Layout
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.stepping.abstract_space import Space
from radheat_dolfinx.stepping.right_side import padded
from radheat_dolfinx.stepping.stepper import Stages, Stepping

_KEPT_BYTES = 1e9  # Paths that need more memory are not kept, but solved again when they are read.
_BYTES_PER_STEP = 16  # The memory for one coordinate of one sample in one step, with two stages.
# The memory for one coordinate of a set of training paths, for each evenly spaced step. It allows
# for the early and the eventful steps too.
_BYTES_PER_SNAPSHOT = 150
_SNAPSHOTS = 16, 128  # The fewest and the most evenly spaced steps that `snapshots` keeps.


@dataclass(frozen=True)
class Paths:
    """Some samples, step after step.

    Attributes:
        space: The space whose coordinates the states are in.
        draws: The samples' random numbers, (spatial modes, terms, samples).
        steps: A function that gives the steps in order, from memory or by solving them again.
        unresolved: For each step's number, the relative errors that the mean and the deviations may
            have against the fine space.
    """

    space: Space
    draws: Array
    steps: Callable[[], Iterable[Stages]]
    unresolved: dict[int, tuple[float, float]] = field(default_factory=dict)

    def only(self, samples: slice) -> "Paths":
        """The paths of some of the samples."""

        def steps() -> Iterator[Stages]:
            return ((step, [s[:, samples] for s in stages]) for step, stages in self.steps())

        return replace(self, draws=self.draws[:, :, samples], steps=steps)


def _coordinates(space: Space) -> float:
    """The largest number of coordinates on any rank."""
    return space.layout.max(space.size)


def follow(space: Space, stepping: Stepping, draws: Array) -> Paths:
    """Solve the samples with these draws, and give their paths at every step."""

    def steps() -> Iterator[Stages]:
        return stepping.each(space, draws)

    if _BYTES_PER_STEP * _coordinates(space) * draws.shape[2] * space.scheme.steps > _KEPT_BYTES:
        return Paths(space, draws, steps)
    return Paths(space, draws, list(steps()).copy)


def snapshots(space: Space, stepping: Stepping, draws: Array, control: Array) -> Paths:
    """Solve the samples with these draws, and keep only some steps.

    These are the `control` steps, evenly spaced steps, early steps, and the `eventful` steps.
    """
    count = int(np.clip(_KEPT_BYTES // (_BYTES_PER_SNAPSHOT * _coordinates(space)), *_SNAPSHOTS))
    early = np.rint(np.geomspace(1, control[-1], count // 4)).astype(int)
    regular = np.concatenate([early, spaced(np.arange(control[-1]) + 1, count), control])
    steps = stepping.each(space, draws)
    return Paths(space, draws, eventful(steps, regular, count // 2, space.layout).copy)


def eventful(
    steps: Iterable[Stages], regular: Array, count: int, layout: Layout = WHOLE
) -> list[Stages]:
    """The `regular` steps, and the `count` others that linear extrapolation predicts worst."""
    wanted, kept = set(regular.tolist()), []
    events: list[tuple[float, Stages]] = []
    last = trend = np.zeros((0, 1))
    for step, stages in steps:
        if last.shape[1] != stages[-1].shape[1]:  # Another set of samples begins.
            last = trend = np.zeros((0, stages[-1].shape[1]))
        change = stages[-1] - padded(last, len(stages[-1]))
        surprise = float(layout.sum(np.sum((change - padded(trend, len(change))) ** 2)))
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
