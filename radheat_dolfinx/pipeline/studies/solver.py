"""Solve a prepared case for any draws, in batches that the ranks share."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.errors import CaseError, Runaway
from radheat_dolfinx.estimation.estimates import Estimates, estimate_errors
from radheat_dolfinx.pipeline.preparation import Prepared
from radheat_dolfinx.reduction.plan import Plan
from radheat_dolfinx.reduction.sample_choice import validation_draws
from radheat_dolfinx.runtime.communicator import Communicator
from radheat_dolfinx.runtime.console import Console
from radheat_dolfinx.spaces.fine import FineSpace
from radheat_dolfinx.spaces.observer import Observer
from radheat_dolfinx.stepping.abstract_space import Space
from radheat_dolfinx.storage.journal import Journal

MANY_SAMPLES = 4096
"""A study's space is chosen, and checked, as for a run of this many samples."""

RUNAWAY = 1e12
"""The value that all probes of a sample take if its source runs away."""

# A call is cut into about so many batches, of a size that depends only on the call. So the answers
# are the same on any number of ranks.
_BATCHES, _SMALLEST = 4, 16
_BLENDED = 0.85  # From this share of the checked range on, the fine space gradually takes over.
_CHECKS = 1e-6  # The relative tolerance of the solves that estimate errors.

type Outcome = Callable[[Array], Array]
"""Takes the probes' absolute values, (steps + 1, probes, samples), to rows, (samples, values)."""


def for_many_samples(case: Case) -> Case:
    """The case as it is prepared for a study. Refuses one that has no fixed body or no probe."""
    if case.geometry.is_random:
        raise CaseError(
            "geometry.random",
            "the probes must be a function of the parameters, but each sample has its own "
            "microstructure. Remove it, or give a uniform material an uncertain conductivity.",
        )
    if not case.output.probes:
        raise CaseError("output.probes", "there is none. Add the probes that you ask about.")
    return case.replace(sampling={"samples": MANY_SAMPLES if case.is_random else 1})


@contextmanager
def journal(comm: Communicator, folder: Path | None, owner: str) -> Iterator[Journal]:
    """The folder's journal on the root, which is saved when the block ends, however it ends."""
    own = Journal(folder if comm.is_root else None, owner)
    try:
        yield own
    finally:
        own.save()


class Solver:
    """Solves a prepared case. All methods are collective.

    Args:
        prepared: The case.
        console: Reports the progress.
        journal: Holds the batches that are already solved.
        tolerance: The relative tolerance of the solves; by default, that of the case's samples.
        survives_runaway: Whether a sample that runs away gives `RUNAWAY`, and not an error.

    Attributes:
        is_reduced: Whether the plan's reduced space is used. Set it to false to give that space up.
        solved: The number of samples so far.
    """

    def __init__(
        self,
        prepared: Prepared,
        console: Console,
        journal: Journal,
        tolerance: float | None = None,
        survives_runaway: bool = True,
    ) -> None:
        self.prepared, self._console, self._journal = prepared, console, journal
        self._comm, self.system = prepared.tracer.comm, prepared.equations.system
        self._tolerance = tolerance or prepared.stepping.tolerance
        self.is_reduced, self.solved = prepared.plan.space is not None, 0
        self._survives_runaway = survives_runaway

    @cached_property
    def fine(self) -> tuple[Space, Observer]:
        """The fine space, and the probes in it."""
        space = FineSpace(self.system, MANY_SAMPLES)
        return space, Observer.of(self.system, space, self.prepared.equations.body.probes)

    def __call__(self, draws: Array, outcome: Outcome, meaning: str, fine: bool = False) -> Array:
        """The outcome of each draw, in the plan's space or in the `fine` one.

        `meaning` is a text that tells this outcome from any other of the same case.
        """
        comm, prepared, fine = self._comm, self.prepared, fine or not self.is_reduced
        space, observer = self.fine if fine else (prepared.space, prepared.observer)
        stepping = replace(
            prepared.stepping, tolerance=self._tolerance, tick=space.layout.ticker(comm)
        )
        count, meaning = (
            draws.shape[2],
            f"{prepared.fingerprint} {fine} {self._tolerance} {meaning}",
        )
        size = min(
            -(-count // (_BATCHES * _SMALLEST)) * _SMALLEST, stepping.batch(space, MANY_SAMPLES)
        )
        batches, found = np.split(draws, range(size, count, size), axis=2), []

        def solved(batch: Array) -> Array:
            try:
                return outcome(observer.series(space, stepping, np.ascontiguousarray(batch)))
            except Runaway:
                if not self._survives_runaway:
                    raise
            if batch.shape[2] > 1:
                return np.concatenate([*map(solved, np.split(batch, batch.shape[2], axis=2))])
            return outcome(np.full((self.system.steps + 1, len(observer.probes.signs), 1), RUNAWAY))

        for some in itertools.batched(batches, 1 if space.layout.distributed else comm.size):
            keys = [self._journal.key(meaning, batch) for batch in some]
            known: list = comm.broadcast([self._journal.find(key) for key in keys])
            new = [index for index, own in enumerate(known) if own is None]
            works = [partial(solved, some[index]) for index in new]
            if space.layout.distributed:
                values = [work() for work in works]
            else:
                values = comm.side_by_side(works, [1] * len(works))
            for index, own in zip(new, values, strict=True):
                self._journal.add(keys[index], own)
                known[index] = own
            found += known
            self.solved += sum(map(len, known))
            self._console.report(f"{self.solved:,} samples solved")
        return np.concatenate(found)

    def smooth(self, scores: Array, outcome: Outcome, meaning: str) -> Array:
        """The outcome for each row of the parameters' scores, with no noise.

        The reduced space serves only within the range on which it was validated. Towards the edge
        of that range its outcome is blended into the fine space's, so that there is no jump.
        """
        draws = self.system.noise.with_scores(scores.T)
        share = self._share_of_fine(scores) if self.is_reduced else np.ones(len(scores))
        total = np.zeros((len(scores), 0))
        for fine, weights in (False, 1 - share), (True, share):
            if (used := weights > 0).any():
                part = weights[used, None] * self(draws[:, :, used], outcome, meaning, fine)
                total = total if total.size else np.zeros((len(scores), part.shape[1]))
                total[used] += part
        return total

    @cached_property
    def _checked(self) -> Array:
        """The sizes of the validation paths' scores, (paths, parameters)."""
        noise, prepared = self.system.noise, self.prepared
        paths = validation_draws(noise, prepared.case.samples, prepared.plan.choice.compress)
        return np.abs(paths.draws[0, noise.terms :].T)

    def _share_of_fine(self, scores: Array) -> Array:
        if not scores.size:
            return np.zeros(len(scores))
        radius = np.linalg.norm(scores, axis=1) / np.linalg.norm(self._checked, axis=1).max()
        reach = np.maximum(radius, (np.abs(scores) / self._checked.max(axis=0)).max(axis=1))
        way = np.clip((reach - _BLENDED) / (1 - _BLENDED), 0, 1)
        return way**2 * (3 - 2 * way)

    def errors(self, draws: Array) -> Estimates:
        """The errors of the steps, the mesh and the radiation in the paths of a few draws."""
        own = self.prepared
        tracer = replace(own.tracer, given=draws, samples=draws.shape[2], tolerance=_CHECKS)
        plan = Plan(None, own.plan.choice)
        return estimate_errors(self._console, tracer, own.equations, plan, None, own.span, None)
