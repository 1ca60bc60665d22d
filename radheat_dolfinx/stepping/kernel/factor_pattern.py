"""Order the unknowns, and find the pattern of the Cholesky factor that all samples share."""

import ctypes
import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.algebra.linear import to_petsc
from radheat_dolfinx.arrays import Array, Sparse

_PANEL = 4  # The most columns of a panel; the C code unrolls its loops up to this width.
_ORDERINGS = "nd", "rcm"  # PETSc's nested dissection, and a narrow band for strips and rods.


@dataclass(frozen=True)
class FactorPattern:
    """The lower triangle of a factor, in panels of neighbouring columns with the same rows.

    Attributes:
        order: The caller's number of each unknown of the factor.
        first: Each panel's first column, and then the size, (panels + 1,).
        starts: Where each panel's rows begin among `rows`, (panels + 1,).
        places: Where each panel's entries begin in the factor, (panels + 1,).
        rows: The rows of all panels. Those of a panel's own columns come first.
        panel: The panel of each column.
        work: The multiplications of one factorisation.
    """

    order: Array
    first: Array
    starts: Array
    places: Array
    rows: Array
    panel: Array
    work: float

    @classmethod
    def of(cls, order: Array, first: Array, heights: Array, rows: Array) -> "FactorPattern":
        """The pattern whose panels have these first columns, numbers of rows, and rows."""
        widths = np.diff(first)
        starts, places = (np.append(0, np.cumsum(n)) for n in (heights, heights * widths))
        panel = np.repeat(np.arange(len(widths)), widths)
        below = heights[panel] - (np.arange(len(panel)) - first[panel])
        indices = (a.astype(np.int32) for a in (order, first, starts, places, rows, panel))
        return cls(*indices, float(below @ (1.0 * below)) / 2)  # type: ignore[arg-type, call-arg]

    @property
    def entries(self) -> int:
        """The number of entries that are stored."""
        return int(self.places[-1])

    def places_of(self, rows: Array, columns: Array) -> Array:
        """Where the factor holds some entries. One outside the triangle goes past its end."""
        size = len(self.order)
        inside = (columns <= rows) & (rows < size)
        rows, columns = rows[inside], columns[inside]
        panels, widths = self.panel[columns], np.diff(self.first)
        keys = np.repeat(np.arange(len(widths)) * size, np.diff(self.starts)) + self.rows
        depth = np.searchsorted(keys, panels * np.int64(size) + rows) - self.starts[panels]
        places = np.full(inside.shape, self.entries, np.int32)
        places[inside] = self.places[panels] + depth * widths[panels] + columns - self.first[panels]
        return places


def dense_pattern(size: int) -> FactorPattern:
    """The pattern of a full matrix."""
    first = np.append(np.arange(0, size, _PANEL), size)
    rows = np.concatenate([np.arange(start, size) for start in first])
    return FactorPattern.of(np.arange(size), first, size - first[:-1], rows)


def sparse_pattern(kernel: ctypes.CDLL, graph: Sparse, most_work: float) -> FactorPattern | None:
    """The pattern for a symmetric matrix's entries; None if a factorisation is too much work."""
    starts, columns = (a.astype(np.int32).tobytes() for a in (graph.indptr, graph.indices))
    return _analysed(kernel, starts, columns, most_work)


@functools.lru_cache(maxsize=4)  # A run solves on one mesh with many different steps.
def _analysed(
    kernel: ctypes.CDLL, starts: bytes, columns: bytes, most_work: float
) -> FactorPattern | None:
    indptr, indices = (np.frombuffer(data, np.int32).copy() for data in (starts, columns))
    graph = sp.csr_array((np.ones(len(indices)), indices, indptr))
    matrix = to_petsc(graph)
    orders = [matrix.getOrdering(name)[0].getIndices() for name in _ORDERINGS]
    tree = min((_Tree(kernel, graph, order) for order in orders), key=lambda own: own.work)
    return tree.pattern() if tree.work <= most_work else None


class _Tree:
    """The elimination tree of a matrix in one order, and the entries of each column."""

    def __init__(self, kernel: ctypes.CDLL, graph: Sparse, order: Array) -> None:
        self._kernel, self._order = kernel, order
        self._graph = graph[order][:, order]
        self._parents, self._counts, self._visited = np.zeros((3, len(order)), np.int32)
        self._call(kernel.count_entries, self._parents, self._counts, self._visited)
        self.work = float(self._counts @ (1.0 * self._counts)) / 2

    def pattern(self) -> FactorPattern:
        columns = np.arange(len(self._order))
        parents, counts = self._parents, self._counts
        continues = np.append(False, (parents[:-1] == columns[1:]) & (np.diff(counts) == -1))
        supernode_start = np.maximum.accumulate(np.where(continues, 0, columns))
        first = np.append(columns[(columns - supernode_start) % _PANEL == 0], len(columns))
        heights = counts[first[:-1]] + 1
        starts = np.cumsum(heights) - heights
        rows, cursors = np.zeros(heights.sum(), np.int32), np.full(len(columns), -1, np.int32)
        rows[starts], cursors[first[:-1]] = first[:-1], starts + 1
        self._call(self._kernel.list_rows, parents, cursors, self._visited, rows)
        return FactorPattern.of(self._order, first, heights, rows)

    def _call(self, function: Callable[..., None], *arrays: Array) -> None:
        graph = [a.astype(np.int32) for a in (self._graph.indptr, self._graph.indices)]
        function(len(self._order), *(array.ctypes.data for array in (*graph, *arrays)))
