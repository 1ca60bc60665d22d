"""An orthonormal set of fine fields that can grow."""

import numpy as np

from radheat_dolfinx.algebra.layout import Layout
from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.multiscale.basis import Basis
from radheat_dolfinx.system.equations import System

# One pass takes only the eigenvalues of a Gram matrix above this share of the largest. At high
# contrast, that matrix has only seven good digits.
_SEPARATION = 1e-4
# A unit field whose squared norm falls below this when it is orthogonalised again was only rounding
# error.
_SURVIVING = 0.01
_COLUMNS = 8  # So many fine fields are formed at a time, to save memory.


def combined(vectors: Array, mixes: Array) -> Array:
    """The product `vectors @ mixes`, laid out in memory as the vectors are."""
    return (mixes.T @ vectors.T).T if vectors.flags.f_contiguous else vectors @ mixes


def gram(rows: Layout, matrix: Sparse, vectors: Array, others: Array | None = None) -> Array:
    """The product vectorsᵀ · matrix · others. The `others` default to the vectors. Collective."""
    others = vectors if others is None else others
    starts = range(0, max(others.shape[1], 1), _COLUMNS)
    return rows.sum(np.hstack([vectors.T @ (matrix @ others[:, i : i + _COLUMNS]) for i in starts]))


class Span:
    """Fields that are orthonormal in an inner product.

    Args:
        system: The equations. The inner product is `system.inner`.
        beside: An orthonormal basis that the fields are kept orthogonal to.
    """

    def __init__(self, system: System, beside: Basis | None = None) -> None:
        self._inner, self._layout, self._beside = system.inner, system.unknowns, beside
        self._rows = np.empty((0, system.size))
        self.rank = 0

    @property
    def vectors(self) -> Array:
        """The fields, (n, rank)."""
        return self._rows[: self.rank].T

    def coordinates(self, fields: Array) -> Array:
        """The coordinates of the fields' projection, (rank, k)."""
        return gram(self._layout, self._inner, self.vectors, fields)

    def extend(self, fields: Array, floor: float) -> int:
        """Extend the span until it misses less than the norm `floor` of the fields, (n, k).

        The method is block Gram–Schmidt with reorthogonalisation. Each block holds the leading
        eigenvectors of the Gram matrix of what is still missed.

        Returns:
            The number of vectors that were added.
        """
        before, rest = self.rank, fields
        while rest.shape[1]:
            rest = self._outside(rest, self._inner @ rest)
            images = self._inner @ rest
            squares, mixes = np.linalg.eigh(self._layout.sum(rest.T @ images))
            if squares[-1] <= floor**2:
                break
            large = squares > max(floor**2, _SEPARATION * squares[-1])
            units = mixes[:, large] / np.sqrt(squares[large])
            new = self._outside(combined(rest, units), combined(images, units))
            lengths, turns = np.linalg.eigh(gram(self._layout, self._inner, new))
            kept = lengths > _SURVIVING
            self.append(combined(new, turns[:, kept] / np.sqrt(lengths[kept])))
            if _SEPARATION * squares[-1] <= floor**2:
                break
            rest = combined(rest, mixes[:, ~large])
        return self.rank - before

    def _outside(self, fields: Array, images: Array) -> Array:
        """The part of the fields that is orthogonal to the span. `images` is inner · fields."""
        rest = fields - combined(self.vectors, self._layout.sum(self.vectors.T @ images))
        if self._beside is not None:
            rest -= self._beside.expand(self._beside.restrict(images))
        return rest

    def append(self, new: Array) -> None:
        """Append fields, (n, k), that are already orthonormal and orthogonal to the span."""
        stop = self.rank + new.shape[1]
        if stop > len(self._rows):
            rows = np.empty((stop + stop // 2 + 16, self._rows.shape[1]))
            rows[: self.rank] = self._rows[: self.rank]
            self._rows = rows
        self._rows[self.rank : stop] = new.T
        self.rank = stop
