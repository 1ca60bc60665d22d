"""Vectors that change in time, held as a few shapes times functions of time."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx import limits
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.fields import Field

_ROUNDING = 1e-11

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
    def sum(cls, parts: Iterable["History"]) -> "History":
        """The sum, with one shape for each distinct function of time, and none that is zero."""
        parts = list(parts)
        merged: dict[bytes, tuple[Array, Array]] = {}
        for part in parts:
            for shape, factor in zip(part.shapes.T, part.factors.T, strict=True):
                earlier, _ = merged.get(factor.tobytes(), (0.0, None))
                merged[factor.tobytes()] = earlier + shape, factor
        kept = [
            (shape, factor) for shape, factor in merged.values() if shape.any() and factor.any()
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


def history_of(
    field: Field, points: Array, times: Array, transform: Transform, linear: bool = True
) -> History:
    """The history of `transform` of a field's values at `points`.

    Backward Euler never asks for a load at the start, where it may be singular: it is 0 there.
    """
    if not field.varies_in_time:
        return History.constant(transform(field(points)), len(times))
    terms = field.expression.separated() if field.expression is not None and linear else None
    if terms is None:
        return _factorised(field.key, (transform(field(points, time)) for time in times[1:]))
    later = np.zeros((len(times) - 1, 1))
    shapes = np.column_stack([transform(field.part(space, points)) for space, _ in terms])
    factors = np.column_stack([field.part(time, later, times[1:]) for _, time in terms])
    return History(shapes, np.pad(factors, ((1, 0), (0, 0))))


def _factorised(key: str, vectors: Iterable[Array]) -> History:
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
