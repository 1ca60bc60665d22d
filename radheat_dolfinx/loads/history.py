"""Vectors that change in time, held as a few shapes times functions of time."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.expressions.scope import Values
from radheat_dolfinx.loads.factors import Factor, Mapped
from radheat_dolfinx.runtime import limits

_ROUNDING = 1e-11
_CHUNK = 2**22  # entries formed at a time

type Transform = Callable[[Array], Array]


@dataclass(frozen=True)
class SeparatedField:
    """At each time, a combination of the same shapes.

    Attributes:
        shapes: (entries, rank).
        factors: (times, rank), with the nominal parameters.
        uncertain: What gives the factors that depend on the parameters, by their columns.
    """

    shapes: Array
    factors: Array
    uncertain: dict[int, Factor] = field(default_factory=dict)

    @classmethod
    def constant(cls, shape: Array, times: int) -> "SeparatedField":
        """The same vector at all times."""
        return cls(shape[:, None], np.ones((times, 1)))

    @classmethod
    def sum(
        cls, parts: Iterable["SeparatedField"], nonzero: Callable[[Array], Any] = np.any
    ) -> "SeparatedField":
        """The sum, with a shape for each distinct function of time, if the shape is `nonzero`."""
        parts = list(parts)
        merged: dict[Any, tuple[Array, Array, Factor | None]] = {}
        for part in parts:
            for column, (shape, factor) in enumerate(
                zip(part.shapes.T, part.factors.T, strict=True)
            ):
                uncertain = part.uncertain.get(column)
                key = uncertain or factor.tobytes()
                merged[key] = merged.get(key, (0.0,))[0] + shape, factor, uncertain
        kept = [(s, f, u) for s, f, u in merged.values() if nonzero(s) and (u or f.any())]
        return cls(
            np.column_stack([parts[0].shapes[:, :0], *(shape for shape, _, _ in kept)]),
            np.column_stack([parts[0].factors[:, :0], *(factor for _, factor, _ in kept)]),
            {column: uncertain for column, (_, _, uncertain) in enumerate(kept) if uncertain},
        )

    def __getitem__(self, step: int) -> Array:
        return np.dot(self.shapes, self.factors[step])

    def mapped(self, transform: Transform) -> "SeparatedField":
        """The history with a linear map applied to its shapes."""
        return replace(self, shapes=transform(self.shapes))

    def in_time(self, matrix: Sparse) -> "SeparatedField":
        """The history with a linear map, (times, times), applied to its factors."""
        uncertain: dict[int, Factor] = {k: Mapped(matrix, f) for k, f in self.uncertain.items()}
        return SeparatedField(self.shapes, matrix @ self.factors, uncertain)

    @property
    def varying(self) -> "SeparatedField":
        """Its columns that depend on the parameters."""
        columns = list(self.uncertain)
        factors = dict(enumerate(self.uncertain.values()))
        return SeparatedField(self.shapes[:, columns], self.factors[:, columns], factors)

    def realised(self, parameters: Values) -> Array:
        """The factors of some samples, (times, rank, samples or 1)."""
        if not self.uncertain:
            return self.factors[..., None]
        found = np.repeat(self.factors[..., None], len(next(iter(parameters.values()))), axis=2)
        for column, factor in self.uncertain.items():
            found[:, column] = factor(parameters)
        return found

    def deviations(self, parameters: Values) -> Array:
        """The same less the nominal ones."""
        return self.realised(parameters) - self.factors[..., None]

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


def factorised(key: str, vectors: Iterable[Array]) -> SeparatedField:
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
    return SeparatedField(
        shapes[:rank].T, np.array([np.pad(f, (0, rank - len(f))) for f in factors])
    )
