"""The separated representation of a vector that changes in time: shapes × functions of time."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.expressions.scope import Values
from radheat_dolfinx.loads.factors import Factor, Mapped
from radheat_dolfinx.runtime import limits

# A vector adds no shape if the earlier shapes miss less than this fraction of it.
_ROUNDING = 1e-11
_CHUNK = 2**22  # The full vectors are formed this many entries at a time, to bound the memory.

type Transform = Callable[[Array], Array]


@dataclass(frozen=True)
class SeparatedField:
    """A vector that is, at each time, a linear combination of the same few shapes.

    Attributes:
        shapes: The shapes in space, (entries, rank).
        factors: The weight of each shape at each time for the nominal parameters, (times, rank).
        uncertain: The `Factor` of each column that depends on the uncertain parameters.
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
        """Add fields, merging the shapes of equal factors and keeping only `nonzero` shapes."""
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
        """The field with a linear map applied to its shapes."""
        return replace(self, shapes=transform(self.shapes))

    def in_time(self, matrix: Sparse) -> "SeparatedField":
        """The field with a linear map, (times, times), applied to its factors."""
        uncertain: dict[int, Factor] = {k: Mapped(matrix, f) for k, f in self.uncertain.items()}
        return SeparatedField(self.shapes, matrix @ self.factors, uncertain)

    @property
    def varying(self) -> "SeparatedField":
        """The part of the field that depends on the uncertain parameters."""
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
        """The `realised` factors less the nominal factors, (times, rank, samples or 1)."""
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
    """Separate the vectors at the ends of the steps by Gram–Schmidt. The start is taken as 0.

    A vector adds a shape only if the earlier shapes miss some of it, so a moving source gets as
    many shapes as it needs.
    """
    shapes, rank, factors = np.zeros((0, 0)), 0, [np.zeros(0)]
    for vector in vectors:
        if rank == len(shapes):
            room = 2 * rank + 4
            limits.require_memory(24 * room * len(vector), key, "Take fewer steps or cells.")
            shapes = np.resize(shapes, (room, len(vector)))
        factor, rest = np.zeros(rank), vector
        for _ in range(2):  # A second pass restores the orthogonality that rounding loses.
            part = shapes[:rank] @ rest
            factor, rest = factor + part, rest - part @ shapes[:rank]
        if (size := np.linalg.norm(rest)) > _ROUNDING * np.linalg.norm(vector):
            shapes[rank] = rest / size
            factor = np.append(factor, size)
            rank += 1
        factors.append(factor)
    return SeparatedField(
        shapes[:rank].T, np.array([np.pad(f, (0, rank - len(f))) for f in factors])
    )
