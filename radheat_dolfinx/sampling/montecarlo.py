"""Solve the samples in rounds, in which each rank takes one batch.

After every round the finished samples are exactly the first so many, so a checkpoint needs only
their number to carry on.
"""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import Interrupted
from radheat_dolfinx.runtime.communicator import Communicator
from radheat_dolfinx.sampling.statistics import Statistics, merged, record
from radheat_dolfinx.spaces.observer import Observer
from radheat_dolfinx.stepping.abstract_space import Space
from radheat_dolfinx.stepping.stepper import Stepping, Steps
from radheat_dolfinx.stochastic.noise import Draws
from radheat_dolfinx.system.equations import System

_SAVE_EVERY = 3.0  # The least number of seconds between two checkpoints.
_WORK_PER_SAVE = 20  # Sampling goes on for at least this many times as long as the last save took.


@dataclass(frozen=True)
class MonteCarlo:
    """The sampling of one run.

    Attributes:
        comm: The ranks.
        system: The fine equations.
        space: The space in which the samples are solved.
        stepping: The time stepping of the samples.
        observer: Evaluates the probes from a state of the space.
        progress: Called with the number of finished samples, which may be fractional.
    """

    comm: Communicator
    system: System
    space: Space
    stepping: Stepping
    observer: Observer
    progress: Callable[[float], None]

    def run(
        self, first: int, stop: int, save: Callable[[Statistics | None], object] | None
    ) -> Statistics | None:
        """The statistics of the samples from `first` up to `stop`. Collective, and so is `save`.

        `save` is given the statistics so far every few seconds, and when a signal comes. Only the
        root gets the statistics, unless the space is distributed: then all ranks solve each sample
        together, and each keeps its own rows.
        """
        comm, draws = self.comm, Draws(self.space.noise)
        independent = not self.space.layout.distributed
        rank, ranks = (comm.rank, comm.size) if independent else (0, 1)
        own: Statistics | None = None
        due = time.monotonic() + _SAVE_EVERY

        def total() -> Statistics | None:
            return comm.reduce(own, merged) if independent else own

        try:
            with comm.together():
                for edges in _rounds(first, stop, ranks, self.batch_size(stop - first)):
                    batch = self._batch(draws, edges, rank)
                    # Only once every rank has finished the round do its samples count.
                    saving = comm.broadcast(time.monotonic() > due)
                    own = merged(own, batch)
                    if saving and save is not None and edges[-1] < stop:
                        began = time.monotonic()
                        save(total())
                        now = time.monotonic()
                        due = now + max(_SAVE_EVERY, _WORK_PER_SAVE * (now - began))
        except Interrupted:
            if save is not None:
                with comm.together():
                    save(total())
            raise
        return total()

    def _batch(self, draws: Draws, edges: list[int], rank: int) -> Statistics | None:
        """The statistics of this rank's batch in a round; None if the batch is empty."""
        start, end = edges[rank], edges[rank + 1]
        if end == start:
            return None

        def report(share: float) -> None:
            self.progress(edges[0] + (edges[-1] - edges[0]) * share)

        return self.solved(start, draws.take(start, end), report)

    def batch_size(self, samples: int) -> int:
        """The most samples in a batch, out of so many."""
        return self.stepping.batch(self.space, samples)

    def solved(self, start: int, draws: Array, report: Callable[[float], None]) -> Statistics:
        """The statistics of a batch from sample `start`. `report` gets the share that is done."""

        def reported() -> Iterator[Steps]:
            for steps in self.stepping(self.space, draws):
                report((steps.numbers.stop - 1) / self.space.scheme.steps)
                yield steps

        return record(self.system, self.space, self.observer, reported(), start, draws)


def _rounds(first: int, stop: int, ranks: int, batch: int) -> Iterator[list[int]]:
    """For each round, the first sample of each rank's batch and then the end of the round.

    The batches are of nearly equal size, and none has more than `batch` samples.
    """
    count = stop - first
    batches = ranks * math.ceil(count / (ranks * batch))
    for start in range(0, batches, ranks):
        indices = range(start, start + ranks + 1)
        yield [first + (count * index + batches - 1) // batches for index in indices]
