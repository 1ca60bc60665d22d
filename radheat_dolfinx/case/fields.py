"""Evaluate a number, an expression or a Python function of a case at points and times."""

import inspect
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.expression import Expression, parse
from radheat_dolfinx.case.values import Function
from radheat_dolfinx.errors import CaseError


@dataclass(frozen=True)
class Field:
    """The value of one key as a function of space and time.

    Attributes:
        key: The dotted key, for messages.
        value: What the user gave.
    """

    key: str
    value: Function

    @cached_property
    def expression(self) -> Expression | None:
        """The parsed form, unless the value is a Python function."""
        if callable(self.value):
            return None
        return parse(self.value) if isinstance(self.value, str) else Expression(self.value)

    @cached_property
    def varies_in_time(self) -> bool:
        """Whether it names t, or is a function that requires a second argument or calls it t."""
        if self.expression is not None:
            return "t" in self.expression.variables
        assert callable(self.value)
        second = list(inspect.signature(self.value).parameters.values())[1:2]
        return any(
            p.name in ("t", "time") or (p.default is p.empty and p.kind < p.VAR_POSITIONAL)
            for p in second
        )

    def __call__(self, points: Array, time: float = 0.0) -> Array:
        """The values, (n,), at `points`, (n, dimension)."""
        if self.expression is not None:
            return self.part(self.expression, points, time)
        assert callable(self.value)
        x = padded(points).T
        return self._checked(self.value(x, time) if self.varies_in_time else self.value(x), points)

    def part(self, expression: Expression, points: Array, time: float | Array = 0.0) -> Array:
        """The values of the expression, or of one of its factors."""
        if "z" in expression.variables and points.shape[1] == 2:
            raise CaseError(self.key, "it uses z, but the body is 2D. Use x and y.")
        return self._checked(expression(dict(zip("txyz", (time, *points.T), strict=False))), points)

    def _checked(self, values: Any, points: Array) -> Array:
        try:
            if np.iscomplexobj(values):
                raise TypeError
            result = np.broadcast_to(np.asarray(values, float), len(points))
        except (TypeError, ValueError):
            raise CaseError(
                self.key, "the function must give one real number for each column of x."
            ) from None
        if not np.isfinite(result).all():
            raise CaseError(
                self.key,
                "it is not finite everywhere in the body and at all times. Look for overflow, "
                "division by zero, and roots or logarithms of negative numbers.",
            )
        return result


def padded(points: Array) -> Array:
    """Points with three coordinates, as DOLFINx and VTK have them."""
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
