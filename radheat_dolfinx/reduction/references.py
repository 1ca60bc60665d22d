"""Reference paths, which stand in for the paths of the fine space.

They are solved in an adaptive reduced basis where that is quicker. A journal records the progress
of that basis, so that an interrupted run can resume.
"""

import hashlib
from dataclasses import dataclass, field, replace

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import Interrupted
from radheat_dolfinx.reduction.paths import Paths, follow, snapshots
from radheat_dolfinx.spaces.adaptive import AdaptiveSpace, NoLowRank, room
from radheat_dolfinx.spaces.fine import FineSpace
from radheat_dolfinx.stepping.kernel.selection import compiled_space
from radheat_dolfinx.stepping.kernel.structures import LANES
from radheat_dolfinx.stepping.stepper import Stepping
from radheat_dolfinx.system.equations import System

_BRIEF = 4_000_000  # Below this many unknowns × steps, paths in the fine space need no checkpoint.
# The fine solves' tolerance is multiplied by this if some terms are not pointwise. Such solves are
# costly, and leave only about 1 % of their tolerance.
_LOOSER = 5
_SMALL = 3_000  # With pointwise terms alone, the kernel beats the basis below this many unknowns.
_MEMORY_SHARE = 0.25  # The states of one batch may take this share of the free memory.


@dataclass(frozen=True)
class Progress:
    """How far the adaptive reduced basis has come.

    Attributes:
        vectors: The basis, (n, size).
        stages: The stages of each finished step of each batch. The key is a hash of the batch's
            draws and settings.
        unresolved: Under the same keys, the relative errors of the mean and of the deviations that
            each step left.
    """

    vectors: Array | None = None
    stages: dict[str, list[list[Array]]] = field(default_factory=dict)
    unresolved: dict[str, list[tuple[float, float]]] = field(default_factory=dict)


class Journal:
    """The interface of a store for `Progress`. This base class keeps nothing."""

    def recall(self) -> Progress:
        """The progress that an earlier run had made."""
        return Progress()

    def note(self, progress: Progress, step: int | None) -> None:
        """Record the progress after a finished `step`, or with None just before the run stops."""


def fine_is_quicker(system: System) -> bool:
    """Whether an adaptive reduced basis would save no time.

    It evaluates the nonlinear terms at every quadrature point, as the fine space does. On a small
    mesh, that is most of the cost if some terms are not pointwise.
    """
    if system.general:
        return is_brief(system)
    return system.unknowns.total < _SMALL and is_brief_in_kernel(system)


def is_brief_in_kernel(system: System) -> bool:
    """Whether the kernel solves a few paths in the fine space, and they are brief."""
    if not is_brief(system) or system.unknowns.distributed:
        return False
    return compiled_space(FineSpace(system), LANES) is not None


def is_brief(system: System) -> bool:
    """Whether paths in the fine space are so soon solved that they need no checkpoint."""
    return system.unknowns.total * system.steps < _BRIEF and not system.multigrid


def is_one_solve(system: System) -> bool:
    """Whether all paths together are one solve, from which an adaptive basis could not learn."""
    return system.steps == 1 and not system.noise.parameters


class References:
    """Solves paths in an adaptive reduced basis while that stays small, or else in the fine space.

    Args:
        system: The fine equations.
        tolerance: The relative error that the paths may have against the fine space.
        low_rank: Whether an adaptive reduced basis is worth trying.
        journal: Keeps the progress of that basis.
    """

    def __init__(self, system: System, tolerance: float, low_rank: bool, journal: Journal) -> None:
        self._system, self._journal, self._accuracy = system, journal, tolerance
        low_rank = low_rank and not (fine_is_quicker(system) or is_one_solve(system))
        earlier = journal.recall() if low_rank else Progress()
        self._adaptive = AdaptiveSpace(system, tolerance, earlier.vectors) if low_rank else None
        self._progress = replace(earlier, vectors=None)

    @property
    def low_rank(self) -> bool:
        """Whether all paths so far have fitted the adaptive reduced basis."""
        return self._adaptive is not None

    def sharpen(self, accuracy: float, residual: float, degrees: float | None) -> bool:
        """Tighten the tolerances of the adaptive reduced basis, which keeps its vectors.

        Args:
            accuracy: The relative error that later paths may have. Their solves get half of it.
            residual: The relative error that the fine residual of a stage may stand for.
            degrees: If given, a residual is judged by its largest error at any node, and a relative
                error of 1 stands for so many degrees.

        Returns:
            Whether either tolerance has become tighter, so that earlier paths are out of date.
        """
        if (space := self._adaptive) is None:
            return False
        closer = accuracy < self._accuracy or residual < space.tolerance
        self._accuracy = accuracy
        space.tolerance = min(residual, space.tolerance)
        space.degrees = degrees and degrees * space.tolerance
        return closer

    def adaptive_paths(self, stepping: Stepping, draws: Array) -> Paths | None:
        """The paths at every step in the adaptive reduced basis; None if they do not fit it."""
        if (space := self._adaptive) is None:
            return None
        settings = f"{stepping.scheme} {space.tolerance:.6g} {self._accuracy:.6g} {draws.shape}"
        key = hashlib.sha1(settings.encode() + draws.astype(np.float32).tobytes()).hexdigest()
        done = self._progress.stages.setdefault(key, [])
        unresolved = self._progress.unresolved.setdefault(key, [])
        left = _MEMORY_SHARE * room(space.rows)
        try:
            stepping = replace(stepping, tolerance=self._accuracy / 2)
            for number, stages in stepping.each(space, draws, done.copy()):
                done.append(stages)
                unresolved.append(space.unresolved)
                self._journal.note(replace(self._progress, vectors=space.vectors), number)
                if (left := left - sum(state.nbytes for state in stages)) < 0:
                    raise NoLowRank
        except NoLowRank:
            self._adaptive, self._progress = None, Progress()
            return None
        except Interrupted:
            self._journal.note(replace(self._progress, vectors=space.vectors), None)
            raise
        return Paths(space, draws, list(enumerate(done, 1)).copy, dict(enumerate(unresolved, 1)))

    def validation_paths(self, stepping: Stepping, draws: Array) -> Paths:
        """The paths at every step."""
        adaptive = self.adaptive_paths(stepping, draws)
        return adaptive or follow(*self._fine(stepping, draws), draws)

    def training_paths(self, stepping: Stepping, draws: Array, control: Array) -> Paths:
        """The paths at enough steps to learn from, among them the `control` steps."""
        adaptive = self.adaptive_paths(stepping, draws)
        return adaptive or snapshots(*self._fine(stepping, draws), draws, control)

    def _fine(self, stepping: Stepping, draws: Array) -> tuple[FineSpace, Stepping]:
        if self._system.general:
            stepping = replace(stepping, tolerance=_LOOSER * stepping.tolerance)
        return FineSpace(self._system, draws.shape[2]), stepping
