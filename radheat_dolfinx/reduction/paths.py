"""Whole paths of a few samples: pilots to learn from, and references to check against."""

from dataclasses import dataclass, field, replace

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.fem.system import System
from radheat_dolfinx.spaces.fine import FineSpace
from radheat_dolfinx.spaces.growing import GrowingSpace, NoLowRank
from radheat_dolfinx.stepping.space import Space
from radheat_dolfinx.stepping.stepper import Stepping

_SNAPSHOT_BYTES = 1e9
_MOST_STEPS = 128


@dataclass(frozen=True)
class Paths:
    """Some samples at some steps.

    Attributes:
        space: The space of their coordinates.
        stages: By step, the state after each stage.
        unresolved: By step, how far mean and deviations may be from the fine space's.
    """

    space: Space
    stages: dict[int, list[Array]]
    unresolved: dict[int, tuple[float, float]] = field(default_factory=dict)

    def fields(self, step: int) -> Array:
        """The solutions at the free nodes, (n, samples)."""
        return self.space.expand(self.stages[step][-1])

    def only(self, samples: slice) -> "Paths":
        """The paths of some of the samples."""
        stages = {step: [s[:, samples] for s in states] for step, states in self.stages.items()}
        return replace(self, stages=stages)


def follow(space: Space, stepping: Stepping, draws: Array, steps: Array) -> Paths:
    """Advance the samples, and keep these steps."""
    wanted = set(steps.tolist())
    return Paths(space, {s.number: s.stages for s in stepping(space, draws) if s.number in wanted})


def spaced(steps: Array, count: int) -> Array:
    """At most `count` of the steps, evenly spaced, the last among them."""
    places = np.linspace(0, len(steps), min(count, len(steps)) + 1)[1:]
    return steps[np.rint(places).astype(int) - 1]


def snapshot_steps(system: System, control: Array, size: int) -> Array:
    """The steps at which pilots of `size` coordinates are kept; more of them near the start."""
    count = int(np.clip(_SNAPSHOT_BYTES // (100 * size), 16, _MOST_STEPS))
    early = np.rint(np.geomspace(1, system.steps, count // 4)).astype(int)
    return np.unique(np.concatenate([early, spaced(np.arange(system.steps) + 1, count), control]))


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

    def small(self, stepping: Stepping, draws: Array, control: Array) -> Paths | None:
        """The paths in the growing space, or None if they do not fit it."""
        if self._growing is not None:
            try:
                steps = snapshot_steps(self._system, control, 1)
                precise = replace(stepping, tolerance=self._growing.tolerance / 2)
                paths = follow(self._growing, precise, draws, steps)
                return replace(paths, unresolved=dict(self._growing.unresolved))
            except NoLowRank:
                self._growing = None
        return None

    def __call__(self, stepping: Stepping, draws: Array, control: Array, pilots: bool) -> Paths:
        """The paths at the `control` steps and, for `pilots`, at many more."""
        if paths := self.small(stepping, draws, control):
            return paths
        steps = snapshot_steps(self._system, control, self._system.size) if pilots else control
        return follow(FineSpace(self._system), stepping, draws, steps)
