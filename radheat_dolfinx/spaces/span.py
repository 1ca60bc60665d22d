"""An orthonormal set of fine fields that can grow."""

import numpy as np

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.multiscale.basis import Basis

_SEPARATION = 1e-4  # of squares; at high contrast a Gram matrix has only seven good digits
_SURVIVING = 0.01  # of a square: what shrinks more on the second pass was only rounding error


class Span:
    """Fields that are orthonormal in an inner product.

    Args:
        inner: The inner product's matrix.
        beside: An orthonormal basis that the fields are kept orthogonal to.
    """

    def __init__(self, inner: Sparse, beside: Basis | None = None) -> None:
        self._inner, self._beside = inner, beside
        self._rows = np.empty((0, inner.shape[0]))
        self.rank = 0

    @property
    def vectors(self) -> Array:
        """The fields, (n, rank)."""
        return self._rows[: self.rank].T

    def coordinates(self, fields: Array) -> Array:
        """The coordinates of the fields' projection, (rank, k)."""
        return self.vectors.T @ (self._inner @ fields)

    def extend(self, fields: Array, floor: float) -> int:
        """Take in the fields until less than `floor` of them is left. Tells how many were added."""
        before, rest = self.rank, fields
        while rest.size:
            rest = self._outside(rest)
            squares, mixes = np.linalg.eigh(rest.T @ (self._inner @ rest))
            if squares[-1] <= floor**2:
                break
            large = squares > max(floor**2, _SEPARATION * squares[-1])
            new = self._outside(rest @ (mixes[:, large] / np.sqrt(squares[large])))
            lengths, turns = np.linalg.eigh(new.T @ (self._inner @ new))
            kept = lengths > _SURVIVING
            self._append(new @ (turns[:, kept] / np.sqrt(lengths[kept])))
            if _SEPARATION * squares[-1] <= floor**2:
                break
            rest = rest @ mixes[:, ~large]
        return self.rank - before

    def _outside(self, fields: Array) -> Array:
        images = self._inner @ fields
        rest = fields - self.vectors @ (self.vectors.T @ images)
        if self._beside is not None:
            rest -= self._beside.expand(self._beside.restrict(images))
        return rest

    def _append(self, new: Array) -> None:
        stop = self.rank + new.shape[1]
        if stop > len(self._rows):
            rows = np.empty((stop + stop // 2 + 16, self._rows.shape[1]))
            rows[: self.rank] = self._rows[: self.rank]
            self._rows = rows
        self._rows[self.rank : stop] = new.T
        self.rank = stop
