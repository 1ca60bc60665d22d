"""The factors of a load that depend on the time and on the uncertain parameters."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.expressions.expression import Expression
from radheat_dolfinx.expressions.scope import Values


class Factor(Protocol):
    """A function of the time and of the uncertain parameters."""

    def __call__(self, parameters: Values) -> Array:
        """The values at all times for these samples of the parameters, (times, samples)."""


def require_finite(key: str, values: Array) -> Array:
    """Return the values, or refuse the key if any of them is not finite."""
    if not np.isfinite(values).all():
        raise CaseError(key, "it is not finite in some samples. Bound its parameters.")
    return values


@dataclass(frozen=True, eq=False)
class Evaluated:
    """A factor that evaluates an expression at one given instant for each time."""

    key: str
    expression: Expression
    instants: Array

    def __call__(self, parameters: Values) -> Array:
        """The expression's values, (times, samples)."""
        shape = len(self.instants), len(next(iter(parameters.values())))
        values = self.expression(parameters | {"t": self.instants[:, None]})
        return np.broadcast_to(require_finite(self.key, values), shape)


@dataclass(frozen=True, eq=False)
class Mapped:
    """A factor with a linear map in time, (times, times), applied to it."""

    matrix: Sparse
    factor: Factor

    def __call__(self, parameters: Values) -> Array:
        """The mapped values, (times, samples)."""
        return self.matrix @ self.factor(parameters)


@dataclass(frozen=True, eq=False)
class Product:
    """The product of a deterministic function of time, (times,), and some factors."""

    certain: Array
    factors: tuple[Factor, ...]

    def __call__(self, parameters: Values) -> Array:
        """The product, (times, samples)."""
        return self.certain[:, None] * np.prod([f(parameters) for f in self.factors], axis=0)


@dataclass(frozen=True, eq=False)
class Combination:
    """A weighted sum of factors."""

    weights: Array
    factors: tuple[Factor, ...]

    def __call__(self, parameters: Values) -> Array:
        """The sum, (times, samples)."""
        return np.tensordot(self.weights, [f(parameters) for f in self.factors], 1)
