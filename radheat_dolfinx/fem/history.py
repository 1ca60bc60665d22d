"""Vectors that change in time, held as a few shapes times functions of time."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.runtime import limits

_ROUNDING = 1e-11
_CHUNK = 2**22  # entries formed at a time

type Transform = Callable[[Array], Array]


@dataclass(frozen=True)
class History:
    """At each time, a combination of the same shapes.

    Attributes:
        shapes: (entries, rank).
        factors: (times, rank).
    """

    shapes: Array
    factors: Array

    @classmethod
    def constant(cls, shape: Array, times: int) -> "History":
        """The same vector at all times."""
        return cls(shape[:, None], np.ones((times, 1)))

    @classmethod
    def sum(cls, parts: Iterable["History"], nonzero: Callable[[Array], Any] = np.any) -> "History":
        """The sum, with a shape for each distinct function of time, if the shape is `nonzero`."""
        parts = list(parts)
        merged: dict[bytes, tuple[Array, Array]] = {}
        for part in parts:
            for shape, factor in zip(part.shapes.T, part.factors.T, strict=True):
                earlier, _ = merged.get(factor.tobytes(), (0.0, None))
                merged[factor.tobytes()] = earlier + shape, factor
        kept = [
            (shape, factor) for shape, factor in merged.values() if nonzero(shape) and factor.any()
        ]
        return cls(
            np.column_stack([parts[0].shapes[:, :0], *(shape for shape, _ in kept)]),
            np.column_stack([parts[0].factors[:, :0], *(factor for _, factor in kept)]),
        )

    def __getitem__(self, step: int) -> Array:
        return self.shapes @ self.factors[step]

    def mapped(self, transform: Transform) -> "History":
        """The history with a linear map applied to its shapes."""
        return History(transform(self.shapes), self.factors)

    def extremes(self) -> Array:
        """The least and the greatest entry at each time, (2, times)."""
        shapes = self.shapes
        if not shapes.size:
            return np.zeros((2, len(self.factors)))
        if shapes.shape[1] == 1:
            shapes = np.array([shapes.min(axis=0), shapes.max(axis=0)])
        chunks = np.array_split(self.factors, len(self.factors) * len(shapes) // _CHUNK + 1)
        products = (shapes @ chunk.T for chunk in chunks)
        return np.hstack([[values.min(axis=0), values.max(axis=0)] for values in products])


def factorised(key: str, vectors: Iterable[Array]) -> History:
    """Gram–Schmidt, one time after another: a moving source has as many shapes as it needs."""
    shapes, rank, factors = np.zeros((0, 0)), 0, [np.zeros(0)]
    for vector in vectors:
        if rank == len(shapes):
            room = 2 * rank + 4
            limits.require_memory(24 * room * len(vector), key, "Take fewer steps or cells.")
            shapes = np.resize(shapes, (room, len(vector)))
        factor, rest = np.zeros(rank), vector
        for _ in range(2):
            part = shapes[:rank] @ rest
            factor, rest = factor + part, rest - part @ shapes[:rank]
        if (size := np.linalg.norm(rest)) > _ROUNDING * np.linalg.norm(vector):
            shapes[rank], rank, factor = rest / size, rank + 1, np.append(factor, size)
        factors.append(factor)
    return History(shapes[:rank].T, np.array([np.pad(f, (0, rank - len(f))) for f in factors]))
