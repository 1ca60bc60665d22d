"""Matrices whose rows are shared among the ranks. PETSc holds them, and they act like SciPy's."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.runtime import limits
from radheat_dolfinx.runtime.communicator import Communicator
from radheat_dolfinx.runtime.stack import PETSc

# The vectors that are multiplied at a time. PETSc passes over the matrix once for every four.
_COLUMNS = 8
_ENTRIES = 2**17  # So many entries of a matrix are moved at a time, within the cache.


def petsc_rows(mpi: Any, rows: Sparse, columns: int | None = None) -> Any:
    """The PETSc matrix of which this rank has these rows. Collective.

    `columns` is this rank's number of entries in a vector that the matrix multiplies. By default it
    equals the number of rows.
    """
    limits.require_entries(rows.nnz, "geometry")
    rows.sort_indices()
    csr = (*(a.astype(PETSc.IntType, copy=False) for a in (rows.indptr, rows.indices)), rows.data)
    local, total = rows.shape
    sizes = (local, PETSc.DETERMINE), (local if columns is None else columns, total)
    if mpi.size == 1 and rows.data.flags.writeable:  # then the arrays need not be copied
        return PETSc.Mat().createAIJWithArrays(rows.shape, csr, comm=mpi)
    return PETSc.Mat().createAIJ(sizes, csr=csr, comm=mpi)


def _taken_over(mpi: Any, rows: Sparse) -> Any:
    """A square PETSc matrix in the memory of these rows, which are then spoilt. Collective.

    PETSc holds a rank's own columns apart from the few others, so the rows are split in place.
    """
    limits.require_entries(rows.nnz, "geometry")
    rows.sort_indices()
    count, total = rows.shape
    start = mpi.exscan(count) or 0
    starts, columns = (a.astype(PETSc.IntType, copy=False) for a in (rows.indptr, rows.indices))
    values, kept = rows.data, 0
    places, far_columns, far_values = [np.zeros(0, int)], [columns[:0]], [values[:0]]
    for first in range(0, len(values), _ENTRIES):
        some = slice(first, first + _ENTRIES)
        own, entries = columns[some] - start, values[some]
        if (far := (own < 0) | (own >= count)).any():
            places.append(first + np.flatnonzero(far))
            far_columns.append(columns[some][far])
            far_values.append(entries[far])
            own, entries = own[~far], entries[~far]
        columns[kept : kept + len(own)], values[kept : kept + len(own)] = own, entries
        kept += len(own)
    far_starts = np.searchsorted(np.concatenate(places), starts).astype(PETSc.IntType)
    near = starts - far_starts, columns[:kept], values[:kept]
    others = far_starts, np.concatenate(far_columns), np.concatenate(far_values)
    sizes = (count, PETSc.DETERMINE), (count, total)
    return PETSc.Mat().createAIJWithArrays(sizes, (near, others), comm=mpi)


def petsc_columns(mpi: Any, local: Array) -> Any:
    """A dense PETSc matrix that wraps this rank's rows, which must be in Fortran order."""
    sizes = (len(local), PETSc.DETERMINE), (PETSc.DECIDE, local.shape[1])
    return PETSc.Mat().createDense(sizes, array=local, comm=mpi)


@dataclass(frozen=True)
class RowMatrix:
    """A weighted sum of symmetric PETSc matrices, perhaps restricted to some rows and columns.

    Sums and restrictions cost no memory until they are `assembled`.

    Attributes:
        comm: The ranks that share the rows.
        parts: The terms of the sum, each as a factor and a PETSc matrix.
        picked: The indices of this rank's rows that are kept; None for all.
    """

    comm: Communicator
    parts: tuple[tuple[float, Any], ...]
    picked: Array | None = None

    __array_ufunc__ = None  # A NumPy scalar times this matrix then calls __rmul__.

    @classmethod
    def of(cls, comm: Communicator, rows: Sparse, owning: bool = False) -> "RowMatrix":
        """The matrix with these rows on this rank, and its columns in PETSc's order."""
        build = _taken_over if owning and comm.size > 1 else petsc_rows
        return cls(comm, ((1.0, build(comm.algebra, rows)),))

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of this rank's diagonal block."""
        count = self._stored_rows if self.picked is None else len(self.picked)
        return count, count

    @property
    def _stored_rows(self) -> int:
        return self.parts[0][1].getLocalSize()[0]

    def __add__(self, other: "RowMatrix") -> "RowMatrix":
        return replace(self, parts=self.parts + other.parts)

    def __rmul__(self, factor: float) -> "RowMatrix":
        return replace(self, parts=tuple((factor * own, part) for own, part in self.parts))

    def __truediv__(self, divisor: float) -> "RowMatrix":
        return (1 / divisor) * self

    def __matmul__(self, values: Array) -> Array:
        if values.ndim == 1:
            return (self @ values[:, None])[:, 0]
        self.comm.in_step(values.shape[1:])
        images = np.empty(values.shape, order="F")
        for start in range(0, values.shape[1], _COLUMNS):
            columns = slice(start, start + _COLUMNS)
            self._multiply(values[:, columns], images[:, columns])
        return images

    def _multiply(self, values: Array, images: Array) -> None:
        """Write the product with a few columns, `values`, into `images`."""
        if self.picked is None:
            padded = np.require(values, float, ["F", "W"])
        else:
            padded = np.zeros((self._stored_rows, values.shape[1]), order="F")
            for column, given in zip(padded.T, values.T, strict=True):
                column[self._kept] = given
        dense = petsc_columns(self.comm.algebra, padded)
        total = None
        for factor, part in self.parts:
            product = part.matMult(dense)
            if factor != 1:
                product.scale(factor)
            if total is not None:
                product.axpy(1.0, total)
                total.destroy()
            total = product
        assert total is not None
        for image, column in zip(images.T, total.getDenseArray().T, strict=True):
            image[:] = column if self.picked is None else column[self._kept]
        total.destroy()
        dense.destroy()

    @cached_property
    def _kept(self) -> Array:
        """The picked rows as a mask, with which NumPy copies faster than with indices."""
        kept = np.zeros(self._stored_rows, bool)
        kept[self.picked] = True
        return kept

    def restricted(self, picked: Array) -> "RowMatrix":
        """The matrix on some of this rank's rows, and the same columns."""
        return replace(self, picked=picked)

    def merged(self) -> "RowMatrix":
        """The same matrix with its parts summed into one, which makes products quicker."""
        return RowMatrix(self.comm, ((1.0, self.assembled()),))

    def assembled(self) -> Any:
        """The sum as one new PETSc matrix. Collective."""
        self.comm.in_step()
        copies = [self._copy(part) for _, part in self.parts]
        for (factor, _), own in zip(self.parts, copies, strict=True):
            own.scale(factor)
        for own in copies[1:]:
            copies[0].axpy(1.0, own, PETSc.Mat.Structure.UNKNOWN_NONZERO_PATTERN)
            own.destroy()
        return copies[0]

    def _copy(self, part: Any) -> Any:
        if self.picked is None:
            return part.copy()
        numbers = (self.picked + part.getOwnershipRange()[0]).astype(PETSc.IntType)
        chosen = PETSc.IS().createGeneral(numbers, comm=self.comm.algebra)
        return part.createSubMatrix(chosen, chosen)


class GatherMap:
    """A sparse matrix S that gathers values at quadrature points from nodes, on one rank."""

    def __init__(self, rows: Sparse) -> None:
        self._rows, self._columns = rows, rows.T.tocsr()

    def __call__(self, values: Array) -> Array:
        """Gather: S times `values`, from (nodes, k) to (points, k)."""
        return self._rows @ values

    def transposed(self, values: Array) -> Array:
        """Scatter: Sᵀ times `values`, from (points, k) to (nodes, k)."""
        return self._columns @ values

    def weighted(self, diagonal: Array) -> Sparse:
        """The matrix Sᵀ D S, where D has this diagonal, (points,)."""
        scaled = self._rows.copy()
        scaled.data *= np.repeat(diagonal, np.diff(scaled.indptr))
        return self._columns @ scaled


class SharedGatherMap(GatherMap):
    """A gather map whose rows are shared among the ranks. All its methods are collective.

    This rank has the given `rows`, and `columns` entries of each vector on the nodes.
    """

    def __init__(self, comm: Communicator, rows: Sparse, columns: int) -> None:
        self._comm, self._matrix = comm, petsc_rows(comm.algebra, rows, columns)
        self._transpose = self._matrix.transpose(PETSc.Mat())
        # PETSc's product with a dense matrix crashes on a rank that has none of that matrix's rows
        # but needs some of the others'. Its product with a vector does not.
        self._by_vectors = not all(comm.algebra.allgather(rows.shape[0] and columns))

    def __call__(self, values: Array) -> Array:
        """Gather: S times `values`, from this rank's nodes to its points."""
        return self._product(self._matrix, values)

    def transposed(self, values: Array) -> Array:
        """Scatter: Sᵀ times `values`, from this rank's points to its nodes."""
        return self._product(self._transpose, values)

    def weighted(self, diagonal: Array) -> RowMatrix:
        """The matrix Sᵀ D S, where D has this diagonal on this rank's points."""
        self._comm.in_step()
        scaled = self._matrix.copy()
        scaled.diagonalScale(
            PETSc.Vec().createWithArray(np.array(diagonal), comm=self._comm.algebra)
        )
        product = self._transpose.matMult(scaled)
        scaled.destroy()
        return RowMatrix(self._comm, ((1.0, product),))

    def _product(self, matrix: Any, values: Array) -> Array:
        self._comm.in_step(values.shape[1:])
        values = np.require(values, float, ["F", "W"])
        if self._by_vectors or not values.shape[1]:
            images = np.zeros((matrix.getLocalSize()[0], values.shape[1]), order="F")
            for pair in zip(values.T, images.T, strict=True):
                vectors = [PETSc.Vec().createWithArray(a, comm=self._comm.algebra) for a in pair]
                matrix.mult(*vectors)
                for vector in vectors:
                    vector.destroy()
            return np.ascontiguousarray(images)
        dense = petsc_columns(self._comm.algebra, values)
        product = matrix.matMult(dense)
        images = np.array(product.getDenseArray(), order="C")
        product.destroy()
        dense.destroy()
        return images
