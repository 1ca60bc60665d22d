"""Share the samples among the ranks, in rounds, so that the finished ones are always the first."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from radheat_dolfinx.errors import Interrupted
from radheat_dolfinx.runtime.communicator import Communicator
from radheat_dolfinx.sampling.statistics import Statistics, merged, record
from radheat_dolfinx.spaces.observer import Observer
from radheat_dolfinx.stepping.abstract_space import Space
from radheat_dolfinx.stepping.stepper import Step, Stepping
from radheat_dolfinx.stochastic.noise import Draws
from radheat_dolfinx.system.equations import System

_SAVE_EVERY = 3.0  # seconds
_WORK_PER_SAVE = 20  # so that saving takes at most a twentieth of the time


@dataclass(frozen=True)
class MonteCarlo:
    """The sampling of one run.

    Attributes:
        comm: The ranks.
        system: The fine equations.
        space: The space of the samples.
        stepping: Their time stepping.
        observer: Their probes.
        progress: Told how many samples are done, in fractions too.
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
        """The statistics of these samples. Collective, and so is `save`.

        That is given the statistics so far every few seconds, and when a signal comes. They are
        on the root alone, unless the space itself lies on all ranks: then so does each sample.
        """
        comm, draws, apart = self.comm, Draws(self.space.noise), not self.space.layout.distributed
        rank, ranks = (comm.rank, comm.size) if apart else (0, 1)
        own: Statistics | None = None
        due = time.monotonic() + _SAVE_EVERY

        def total() -> Statistics | None:
            return comm.reduce(own, merged) if apart else own

        try:
            with comm.together():
                for edges in _rounds(first, stop, ranks, self.stepping.batch(self.space)):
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
        start, end = edges[rank], edges[rank + 1]
        if end == start:
            return None
        own = draws.take(start, end)
        steps = self._reported(self.stepping(self.space, own), edges)
        return record(self.system, self.space, self.observer, steps, start, own)

    def _reported(self, steps: Iterator[Step], edges: list[int]) -> Iterator[Step]:
        last = self.space.scheme.steps
        for step in steps:
            self.progress(edges[0] + (edges[-1] - edges[0]) * step.number / last)
            yield step


def _rounds(first: int, stop: int, ranks: int, batch: int) -> Iterator[list[int]]:
    """The first sample of each rank, and the end, in rounds of equal size."""
    count = stop - first
    batches = ranks * -(-count // (ranks * batch))
    for start in range(0, batches, ranks):
        yield [first - (-count * index // batches) for index in range(start, start + ranks + 1)]
