"""Paths that stand for the fine space's, and the record by which they outlive a kill."""

import hashlib
from dataclasses import dataclass, field, replace

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import Interrupted
from radheat_dolfinx.reduction.paths import Paths, follow, snapshots
from radheat_dolfinx.spaces.adaptive import AdaptiveSpace, NoLowRank, room
from radheat_dolfinx.spaces.fine import FineSpace
from radheat_dolfinx.stepping.stepper import Stepping
from radheat_dolfinx.system.equations import System

_BRIEF = 4_000_000  # unknowns × steps, of pilots that need no checkpoint
_LOOSER = 5  # with sited terms, whose solves are dear and leave about 1 % of their tolerance
_MEMORY_SHARE = 0.25  # of what is free: the most that the states of one batch may take


@dataclass(frozen=True)
class Progress:
    """How far the growing space has come.

    Attributes:
        vectors: Its fields, (n, size).
        stages: For each batch, by a digest of what defines it: the stages of each finished step.
        unresolved: Likewise, the errors of mean and deviations that each step let pass.
    """

    vectors: Array | None = None
    stages: dict[str, list[list[Array]]] = field(default_factory=dict)
    unresolved: dict[str, list[tuple[float, float]]] = field(default_factory=dict)


class Journal:
    """Where progress is kept. This one keeps none."""

    def recall(self) -> Progress:
        """What an earlier run had done."""
        return Progress()

    def note(self, progress: Progress, step: int | None) -> None:
        """Told of each finished step, and with None that the run is about to stop."""


def fine_is_quicker(system: System) -> bool:
    """Whether a growing space would save nothing: it too evaluates sited terms everywhere."""
    brief = system.unknowns.total * system.steps < _BRIEF
    return bool(system.general) and brief and not system.multigrid


def is_one_solve(system: System) -> bool:
    """Whether all paths together are one solve, from which a growing space could not learn."""
    return system.steps == 1 and not system.noise.parameters


class References:
    """Paths from a growing space while that stays small, and else from the fine space.

    Args:
        system: The fine equations.
        tolerance: How closely they follow the fine space.
        low_rank: Whether a small space is worth trying.
        journal: Keeps the small space's progress.
    """

    def __init__(self, system: System, tolerance: float, low_rank: bool, journal: Journal) -> None:
        self._system, self._journal, self._accuracy = system, journal, tolerance
        low_rank = low_rank and not (fine_is_quicker(system) or is_one_solve(system))
        earlier = journal.recall() if low_rank else Progress()
        self._growing = AdaptiveSpace(system, tolerance, earlier.vectors) if low_rank else None
        self._progress = replace(earlier, vectors=None)

    @property
    def low_rank(self) -> bool:
        """Whether all paths so far have fitted a small space."""
        return self._growing is not None

    def sharpen(self, accuracy: float, residual: float, degrees: float | None) -> bool:
        """Solve to this accuracy, and leave at most this residual. Tells if that is any closer.

        With `degrees`, a residual counts by its largest error over those. What the small space has
        learnt stays.
        """
        if (space := self._growing) is None:
            return False
        closer = accuracy < self._accuracy or residual < space.tolerance
        self._accuracy, space.tolerance = accuracy, min(residual, space.tolerance)
        space.degrees = degrees and degrees * space.tolerance
        return closer

    def small(self, stepping: Stepping, draws: Array) -> Paths | None:
        """Every step in the growing space, or None if they do not fit it."""
        if (space := self._growing) is None:
            return None
        defining = (
            f"{stepping.scheme} {space.tolerance:.6g} {self._accuracy:.6g} {draws.shape}".encode()
        )
        key = hashlib.sha1(defining + draws.astype(np.float32).tobytes()).hexdigest()
        done = self._progress.stages.setdefault(key, [])
        unresolved = self._progress.unresolved.setdefault(key, [])
        left = _MEMORY_SHARE * room(space.rows)
        try:
            for step in replace(stepping, tolerance=self._accuracy / 2)(space, draws, done.copy()):
                done.append(step.stages)
                unresolved.append(space.unresolved)
                self._journal.note(replace(self._progress, vectors=space.vectors), step.number)
                if (left := left - sum(state.nbytes for state in step.stages)) < 0:
                    raise NoLowRank
        except NoLowRank:
            self._growing, self._progress = None, Progress()
            return None
        except Interrupted:
            self._journal.note(replace(self._progress, vectors=space.vectors), None)
            raise
        return Paths(space, draws, list(enumerate(done, 1)).copy, dict(enumerate(unresolved, 1)))

    def trials(self, stepping: Stepping, draws: Array) -> Paths:
        """The paths at every step."""
        return self.small(stepping, draws) or follow(*self._fine(stepping, draws), draws)

    def pilots(self, stepping: Stepping, draws: Array, control: Array) -> Paths:
        """The paths at enough steps to learn from."""
        small = self.small(stepping, draws)
        return small or snapshots(*self._fine(stepping, draws), draws, control)

    def _fine(self, stepping: Stepping, draws: Array) -> tuple[FineSpace, Stepping]:
        if self._system.general:
            stepping = replace(stepping, tolerance=_LOOSER * stepping.tolerance)
        return FineSpace(self._system, draws.shape[2]), stepping
