"""Evaluate a number, an expression or a Python function of a case at points and times."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.expressions.expression import Expression, parse
from radheat_dolfinx.expressions.intervals import Interval, enclosure

type Function = float | str | Callable[..., Any]
"""A value that may vary, as a case gives it: a number, an expression or a Python function."""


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
        if isinstance(self.value, Expression):
            return self.value
        if callable(self.value):
            return None
        return parse(self.value) if isinstance(self.value, str) else Expression(self.value)

    @cached_property
    def varies_in_time(self) -> bool:
        """Whether the field depends on the time.

        A Python function does if its second argument is required, or is called t or time.
        """
        if self.expression is not None:
            return "t" in self.expression.variables
        assert callable(self.value)
        second = list(inspect.signature(self.value).parameters.values())[1:2]
        return any(
            p.name in ("t", "time") or (p.default is p.empty and p.kind < p.VAR_POSITIONAL)
            for p in second
        )

    def __call__(self, points: Array, time: float | Array = 0.0) -> Array:
        """The values, (n,), at `points`, (n, dimension). A value that is not finite is an error."""
        values = self.unchecked(points, time)
        if not np.isfinite(values).all():
            raise CaseError(
                self.key,
                "it is not finite everywhere in the body and at all times. Look for overflow, "
                "division by zero, and roots or logarithms of negative numbers.",
            )
        return values

    def unchecked(self, points: Array, time: float | Array = 0.0) -> Array:
        """The values, which may be infinite or NaN."""
        if (expression := self.expression) is not None:
            if "z" in expression.variables and points.shape[1] == 2:
                raise CaseError(self.key, "it uses z, but the body is 2D. Use x and y.")
            return self._real(
                expression(dict(zip("txyz", (time, *points.T), strict=False))), points
            )
        assert callable(self.value)
        x = padded(points).T
        return self._real(self.value(x, time) if self.varies_in_time else self.value(x), points)

    def bounds(self, low: Array, high: Array, start: Any = 0.0, end: Any = 0.0) -> Interval:
        """Bounds on the expression in boxes with these corners, (..., dimension), and times."""
        assert self.expression is not None
        boxes = {
            name: Interval(low[..., i], high[..., i])
            for i, name in enumerate("xyz"[: low.shape[-1]])
        }
        found = enclosure(self.expression, boxes | {"t": Interval(start, end)})
        return Interval(*np.broadcast_arrays(*found, low[..., 0], start)[:3])

    def canonical(self, offset: float = 0.0) -> str:
        """A text that is the same for any spelling of this expression plus the offset."""
        assert self.expression is not None
        return Expression("+", (self.expression, Expression(offset))).canonical()

    def separated(self) -> list[tuple["Field", "Field"]] | None:
        """The pairs (factor in space, factor in time) that sum to this; None if not evident."""
        terms = None if self.expression is None else self.expression.separated()
        return [(Field(self.key, a), Field(self.key, b)) for a, b in terms] if terms else None

    def _real(self, values: Any, points: Array) -> Array:
        try:
            if np.iscomplexobj(values):
                raise TypeError
            return np.broadcast_to(np.asarray(values, float), len(points))
        except (TypeError, ValueError):
            raise CaseError(
                self.key, "the function must give one real number for each column of x."
            ) from None


def has_capital_t(value: Function | None) -> bool:
    """Whether a field's text names T, which is read as the time and not as the temperature."""
    return isinstance(value, str) and re.search(r"\bT\b", value) is not None


def padded(points: Array) -> Array:
    """Points with three coordinates, as DOLFINx and VTK have them."""
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
