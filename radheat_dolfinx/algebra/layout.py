"""How the rows of vectors lie on the ranks.

Code that works on fine vectors holds some of their rows, and passes each sum over rows through
their layout. It is then the same on one rank and on many.
"""

import os
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from radheat_dolfinx.algebra.row_matrix import GatherMap, RowMatrix, SharedGatherMap
from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.errors import RadheatError
from radheat_dolfinx.runtime.communicator import Communicator
from radheat_dolfinx.runtime.stack import MPI


class Layout:
    """All rows in one process. Matrices on it are SciPy's.

    Attributes:
        total: The number of rows on all ranks together.
    """

    distributed = False
    is_first = True

    def __init__(self, total: int = 0) -> None:
        self.total = total

    @property
    def own(self) -> Array:
        """The numbers of this rank's rows, rising."""
        return np.arange(self.total)

    def local(self, whole: Array) -> Array:
        """This rank's rows of an array that has all."""
        return whole

    def subset(self, chosen: Array) -> "Layout":
        """The layout of some rows, given by their rising numbers."""
        return Layout(len(chosen))

    def sum(self, value: Any) -> Any:
        """The sum of a number or an array over the ranks."""
        return value

    def max(self, value: Any) -> Any:
        """Its largest value."""
        return value

    def extremes(self, values: Array) -> tuple[float, float]:
        """The least and the greatest entry on any rank."""
        low, high = self.max(np.array([-values.min(initial=np.inf), values.max(initial=-np.inf)]))
        return -float(low), float(high)

    def any(self, flags: Any) -> bool:
        """Whether an entry is true on any rank."""
        return bool(self.max(float(np.any(flags))))

    def dots(self, first: Array, second: Array) -> Array:
        """The inner product of each pair of columns."""
        if first.shape[1] == 1:
            return self.sum(np.array([np.dot(first[:, 0], second[:, 0])]))
        return self.sum(np.einsum("ik,ik->k", first, second))

    def find(self, rows: Array) -> tuple[Array, Array]:
        """Which of these rows this rank has, and where."""
        return np.ones(len(rows), bool), rows

    def take(self, local: Array, rows: Array) -> Array:
        """Some rows, by their numbers, on every rank."""
        here, places = self.find(rows)
        taken = np.zeros((len(rows), *local.shape[1:]))
        taken[here] = local[places]
        return self.sum(taken)

    def on_first(self, local: Array) -> Array:
        """All rows in order on the first rank, and none on the others."""
        return local

    def joined(self, values: Array) -> Array:
        """The values of all ranks, rank after rank, on every rank."""
        return values

    def first[T](self, work: Callable[[], T]) -> T:
        """What the first rank's work gives, or raises, on every rank."""
        return work()

    def run[T](self, comm: Communicator, work: Callable[[], T]) -> T:
        """Do work on vectors of this layout, on the ranks that it needs."""
        return comm.once(work)

    def ticker(self, comm: Communicator) -> Callable[[], None]:
        """What such work calls in its long loops."""
        return comm.tick

    def matrix(self, rows: Sparse) -> Sparse:
        """The matrix of which this rank has these rows, with the columns of all."""
        return rows

    def gather_map(self, rows: Sparse) -> GatherMap:
        """The map to some weighted sums of all rows, of which this rank has these."""
        return GatherMap(rows)


WHOLE = Layout()
"""The layout of small coordinates, which every rank has."""


class Distributed(Layout):
    """Each rank of a communicator has some rows. Matrices on it are PETSc's. All is collective."""

    distributed = True

    def __init__(self, comm: Communicator, own: Array, total: int) -> None:
        super().__init__(total)
        self.comm, self._own, self.is_first = comm, own, comm.is_root

    @property
    def own(self) -> Array:
        """The numbers of this rank's rows, rising."""
        return self._own

    @cached_property
    def _block(self) -> slice | None:
        """This rank's rows, if they follow each other."""
        start = int(self._own[0]) if len(self._own) else 0
        stop = start + len(self._own)
        return slice(start, stop) if not len(self._own) or self._own[-1] == stop - 1 else None

    def local(self, whole: Array) -> Array:
        """This rank's rows of an array that has all."""
        return whole[self._block or self._own]

    def subset(self, chosen: Array) -> "Distributed":
        """The layout of some rows, given by their rising numbers."""
        if (block := self._block) is not None:
            own = np.arange(*np.searchsorted(chosen, (block.start, block.stop)))
        else:
            own = np.flatnonzero(self.find(chosen)[0])
        return Distributed(self.comm, own, len(chosen))

    def sum(self, value: Any) -> Any:
        """The sum of a number or an array over the ranks."""
        return self._reduced(value, MPI.SUM)

    def max(self, value: Any) -> Any:
        """Its largest value."""
        return self._reduced(value, MPI.MAX)

    def _reduced(self, value: Any, operation: Any) -> Any:
        reduced = np.array(value, float, order="C")
        if self.comm.size > 1:
            self.comm.in_step(reduced.shape)
            request = self.comm.algebra.Iallreduce(MPI.IN_PLACE, reduced, operation)
            while not request.Test():
                os.sched_yield()  # MPI's own waiting would starve a rank that shares the core
        return reduced[()]

    def find(self, rows: Array) -> tuple[Array, Array]:
        """Which of these rows this rank has, and where."""
        places = np.searchsorted(self._own, rows)
        here = np.append(self._own, -1)[places] == rows
        return here, places[here]

    def on_first(self, local: Array) -> Array:
        """All rows in order on the first rank, and none on the others."""
        if self.comm.size == 1:
            return local
        whole = np.empty((self.total * self.is_first, *local.shape[1:]), local.dtype)
        for rows, part in self.comm.gather((self._block or self._own, local)):
            whole[rows] = part
        return whole

    def joined(self, values: Array) -> Array:
        """The values of all ranks, rank after rank, on every rank."""
        self.comm.in_step()
        return np.concatenate(self.comm.algebra.allgather(values))

    def first[T](self, work: Callable[[], T]) -> T:
        """What the first rank's work gives, or raises, on every rank."""
        outcome: Any = None
        try:
            outcome = work() if self.is_first else None
        except RadheatError as error:
            outcome = error
        if isinstance(outcome := self.comm.sent(outcome), RadheatError):
            raise outcome
        return outcome

    def run[T](self, comm: Communicator, work: Callable[[], T]) -> T:
        """Do work on vectors of this layout, on all ranks."""
        return work()

    def ticker(self, comm: Communicator) -> Callable[[], None]:
        """What such work calls in its long loops: all ranks must stop at the same place."""
        return comm.tick_together

    def matrix(self, rows: Sparse) -> RowMatrix:
        """The matrix of which this rank has these rows, with the columns of all."""
        return RowMatrix.of(self.comm, self._in_order(rows))

    def gather_map(self, rows: Sparse) -> GatherMap:
        """The map to some weighted sums of all rows, of which this rank has these."""
        return SharedGatherMap(self.comm, self._in_order(rows), len(self._own))

    def _in_order(self, rows: Sparse) -> Sparse:
        self.comm.in_step()
        start = self.comm.algebra.exscan(len(self._own)) or 0
        if self.any(len(self._own) and self._block != slice(start, start + len(self._own))):
            rows = rows[:, self.joined(self._own)]  # PETSc numbers the rows rank by rank
        return rows


def slab(count: int, ranks: int, rank: int) -> tuple[int, int]:
    """The first of a rank's equal share of `count` things, and the end of it."""
    return count * rank // ranks, count * (rank + 1) // ranks
