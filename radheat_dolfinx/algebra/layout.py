"""How the rows of vectors are shared among the ranks.

Code that works on fine vectors holds only this rank's rows, and passes each sum over rows through
the vectors' layout. The same code then runs on one rank and on many.
"""

import os
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.algebra.row_matrix import GatherMap, RowMatrix, SharedGatherMap
from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.errors import RadheatError
from radheat_dolfinx.runtime.communicator import Communicator
from radheat_dolfinx.runtime.stack import MPI


class Layout:
    """The layout in which one process has all rows. Its matrices are SciPy's.

    Attributes:
        total: The number of rows on all ranks together.
        distributed: Whether the ranks share the rows.
        is_first: Whether this is the rank to which `on_first` gathers.
    """

    distributed = False
    is_first = True

    def __init__(self, total: int = 0) -> None:
        self.total = total

    @property
    def own(self) -> Array:
        """The global numbers of this rank's rows, in rising order."""
        return np.arange(self.total)

    def local(self, whole: Array) -> Array:
        """This rank's rows of an array that has all rows."""
        return whole

    def subset(self, chosen: Array) -> "Layout":
        """The layout of some rows, given by their global numbers in rising order."""
        return Layout(len(chosen))

    def sum(self, value: Any) -> Any:
        """The sum of a number or an array over the ranks."""
        return value

    def max(self, value: Any) -> Any:
        """The maximum of a number, or of each entry of an array, over the ranks."""
        return value

    def extremes(self, values: Array) -> tuple[float, float]:
        """The least and the greatest entry on any rank."""
        low, high = self.max(np.array([-values.min(initial=np.inf), values.max(initial=-np.inf)]))
        return -float(low), float(high)

    def any(self, flags: Any) -> bool:
        """Whether an entry is true on any rank."""
        return bool(self.max(float(np.any(flags))))

    def dots(self, first: Array, second: Array) -> Array:
        """The inner products of matching columns of two arrays, from (rows, k) to (k,)."""
        if first.shape[1] == 1:
            return self.sum(np.array([np.dot(first[:, 0], second[:, 0])]))
        return self.sum(np.einsum("ik,ik->k", first, second))

    def find(self, rows: Array) -> tuple[Array, Array]:
        """A mask of those global `rows` that this rank has, and their local indices."""
        return np.ones(len(rows), bool), rows

    def take(self, local: Array, rows: Array) -> Array:
        """The rows with these global numbers, on every rank, from each rank's `local` rows."""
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
        """Call `work` on the first rank, and return its result or raise its error on all."""
        return work()

    def run[T](self, comm: Communicator, work: Callable[[], T]) -> T:
        """Do work on vectors of this layout: on the root alone, which shares the result."""
        return comm.once(work)

    def ticker(self, comm: Communicator) -> Callable[[], None]:
        """The function that long loops inside `run` call, to heed signals and failures."""
        return comm.tick

    def matrix(self, rows: Sparse, owning: bool = False) -> Sparse:
        """The square matrix of which this rank has these rows. Their columns are global.

        With `owning`, the matrix may take over the rows' arrays and change them.
        """
        return rows

    def gather_map(self, rows: Sparse) -> GatherMap:
        """The gather map of which this rank has these rows. Their columns are global."""
        return GatherMap(rows)


WHOLE = Layout()
"""The layout of short vectors, such as reduced coordinates, which every rank has in full."""


class Distributed(Layout):
    """A layout in which each rank has some rows.

    Its matrices are PETSc's, and sums are collective.
    """

    distributed = True

    def __init__(self, comm: Communicator, own: Array, total: int) -> None:
        super().__init__(total)
        self.comm, self._own, self.is_first = comm, own, comm.is_root

    @property
    def own(self) -> Array:
        """The global numbers of this rank's rows, in rising order."""
        return self._own

    @cached_property
    def _block(self) -> slice | None:
        """This rank's rows as a slice, or None if their numbers are not consecutive."""
        start = int(self._own[0]) if len(self._own) else 0
        stop = start + len(self._own)
        return slice(start, stop) if not len(self._own) or self._own[-1] == stop - 1 else None

    def local(self, whole: Array) -> Array:
        """This rank's rows of an array that has all rows."""
        return whole[self._block or self._own]

    def subset(self, chosen: Array) -> "Distributed":
        """The layout of some rows, given by their global numbers in rising order."""
        if (block := self._block) is not None:
            own = np.arange(*np.searchsorted(chosen, (block.start, block.stop)))
        else:
            own = np.flatnonzero(self.find(chosen)[0])
        return Distributed(self.comm, own, len(chosen))

    def sum(self, value: Any) -> Any:
        """The sum of a number or an array over the ranks."""
        return self._reduced(value, MPI.SUM)

    def max(self, value: Any) -> Any:
        """The maximum of a number, or of each entry of an array, over the ranks."""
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
        """A mask of those global `rows` that this rank has, and their local indices."""
        places = np.searchsorted(self._own, rows)
        here = (np.append(self._own, -1)[places] == rows) & (rows >= 0)
        return here, places[here]

    def on_first(self, local: Array) -> Array:
        """All rows in order on the first rank, and none on the others."""
        if self.comm.size == 1:
            return local
        whole = np.empty((self.total if self.is_first else 0, *local.shape[1:]), local.dtype)
        for rows, part in self.comm.gather((self._block or self._own, local)):
            whole[rows] = part
        return whole

    def joined(self, values: Array) -> Array:
        """The values of all ranks, rank after rank, on every rank."""
        self.comm.in_step()
        return np.concatenate(self.comm.algebra.allgather(values))

    def first[T](self, work: Callable[[], T]) -> T:
        """Call `work` on the first rank, and return its result or raise its error on all."""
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
        """The collective `tick` for long loops, so that all ranks stop at the same place."""
        return comm.tick_together

    def matrix(self, rows: Sparse, owning: bool = False) -> RowMatrix:
        """The square matrix of which this rank has these rows. Their columns are global."""
        return RowMatrix.of(self.comm, self._in_order(rows), owning)

    def gather_map(self, rows: Sparse) -> GatherMap:
        """The gather map of which this rank has these rows. Their columns are global."""
        return SharedGatherMap(self.comm, self._in_order(rows), len(self._own))

    def _in_order(self, rows: Sparse) -> Sparse:
        """The rows with their columns renumbered as PETSc does, rank after rank."""
        self.comm.in_step()
        start = self.comm.algebra.exscan(len(self._own)) or 0
        if self.any(len(self._own) and self._block != slice(start, start + len(self._own))):
            rows = rows[:, self.joined(self._own)]  # PETSc numbers the rows rank by rank
        return rows


class Picker:
    """Picks some rows of a layout, most of which are this rank's own. All methods are collective.

    Args:
        layout: How the rows lie on the ranks.
        rows: The global number of each picked row. With −1, the picked row is 0.
    """

    def __init__(self, layout: Distributed, rows: Array) -> None:
        self._count = len(layout.own)
        self._here, self._places = layout.find(rows)
        self._far = np.flatnonzero(~self._here & (rows >= 0))
        entries = np.ones(len(self._far)), rows[self._far], np.arange(len(self._far) + 1)
        self._others = layout.gather_map(sp.csr_array(entries, (len(self._far), layout.total)))

    def __call__(self, local: Array) -> Array:
        """The picked rows, (picked, k), from each rank's own rows."""
        picked = np.zeros((len(self._here), local.shape[1]))
        picked[self._here], picked[self._far] = local[self._places], self._others(local)
        return picked

    def transposed(self, picked: Array) -> Array:
        """This rank's own rows, each the sum of what all ranks give for that row."""
        own = [np.bincount(self._places, column[self._here], self._count) for column in picked.T]
        return np.transpose(own) + self._others.transposed(picked[self._far])


def slab(count: int, ranks: int, rank: int) -> tuple[int, int]:
    """The start and the end of one rank's equal share of `count` items."""
    return count * rank // ranks, count * (rank + 1) // ranks
