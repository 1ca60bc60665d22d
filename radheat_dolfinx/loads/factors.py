"""Functions of time and of the uncertain parameters. Each gives its values as (times, samples)."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.expressions.expression import Expression
from radheat_dolfinx.expressions.scope import Values


class Factor(Protocol):
    """Any of them."""

    def __call__(self, parameters: Values) -> Array:
        """Its values at all the times."""


def require_finite(key: str, values: Array) -> Array:
    """The values of some samples, unless one of them is not finite."""
    if not np.isfinite(values).all():
        raise CaseError(key, "it is not finite in some samples. Bound its parameters.")
    return values


@dataclass(frozen=True, eq=False)
class Evaluated:
    """An expression at an instant for each time."""

    key: str
    expression: Expression
    instants: Array

    def __call__(self, parameters: Values) -> Array:
        """Its values at all the times."""
        shape = len(self.instants), len(next(iter(parameters.values())))
        values = self.expression(parameters | {"t": self.instants[:, None]})
        return np.broadcast_to(require_finite(self.key, values), shape)


@dataclass(frozen=True, eq=False)
class Mapped:
    """A linear map in time, (times, times), of another."""

    matrix: Sparse
    factor: Factor

    def __call__(self, parameters: Values) -> Array:
        """Its values at all the times."""
        return self.matrix @ self.factor(parameters)


@dataclass(frozen=True, eq=False)
class Product:
    """A certain function of time, (times,), times some others."""

    certain: Array
    factors: tuple[Factor, ...]

    def __call__(self, parameters: Values) -> Array:
        """Its values at all the times."""
        return self.certain[:, None] * np.prod([f(parameters) for f in self.factors], axis=0)


@dataclass(frozen=True, eq=False)
class Combination:
    """A weighted sum of others."""

    weights: Array
    factors: tuple[Factor, ...]

    def __call__(self, parameters: Values) -> Array:
        """Its values at all the times."""
        return np.tensordot(self.weights, [f(parameters) for f in self.factors], 1)
