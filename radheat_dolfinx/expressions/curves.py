"""The functions that a user can add to expressions: tables, and Python functions."""

import hashlib
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.remarks import Remarks


@dataclass(frozen=True, eq=False)
class Curve:
    """A piecewise linear function through a table. Past the table's ends it holds the end values.

    Attributes:
        name: The table's name in the case.
        knots: The arguments, rising. An argument that comes twice marks a jump.
        values: The values at the knots.
        remarks: What the user should know about how the table's file was read.
    """

    name: str
    knots: Array
    values: Array
    remarks: Remarks = field(default_factory=Remarks)

    @classmethod
    def stepped(cls, name: str, knots: Array, values: Array) -> "Curve":
        """The table that holds each value until the next argument."""
        return cls(name, np.repeat(knots, 2)[1:], np.repeat(values, 2)[:-1])

    def __call__(self, argument: Array) -> Array:
        """The interpolated values."""
        return np.interp(argument, self.knots, self.values)

    def __str__(self) -> str:
        digits = " ".join(f"{number:.12g}" for number in (*self.knots, *self.values))
        return f"table:{hashlib.sha1(digits.encode()).hexdigest()}"

    def between(self, low: Array, high: Array) -> tuple[Array, Array, Array, Array]:
        """The least and greatest value in each interval, and whether it holds a knot and a jump."""
        low, high = np.broadcast_arrays(low, high)
        first, last = np.searchsorted(self.knots, low), np.searchsorted(self.knots, high, "right")
        places, inside = np.column_stack([first.ravel(), last.ravel()]).ravel(), last > first
        bounds = []
        for pick in (np.minimum, np.maximum):
            ends = pick(self(low), self(high))
            within = pick.reduceat(np.append(self.values, 0), places)[::2].reshape(low.shape)
            bounds.append(np.where(inside, pick(ends, within), ends))
        jumps = np.append(0, np.cumsum(np.diff(self.knots, append=np.inf) == 0))
        return bounds[0], bounds[1], inside, jumps[last] > jumps[first]


@dataclass(frozen=True)
class PythonCall:
    """A user's Python function, with the names of its arguments in order: x, t or T."""

    function: Callable[..., Any]
    arguments: tuple[str, ...]

    @classmethod
    def of_property(cls, function: Callable[..., Any]) -> "PythonCall":
        """Inspect a property's function. A required argument not named T or t gets the points."""
        given = inspect.signature(function).parameters.values()
        required = [p for p in given if p.default is p.empty and p.kind < p.VAR_POSITIONAL]
        return cls(function, tuple(p.name if p.name in ("T", "t") else "x" for p in required))

    def __call__(self, *values: Array) -> Array:
        """Evaluate the function on arrays that broadcast: one for T or t, and three for x."""
        given, shape = iter(values), np.broadcast_shapes(*map(np.shape, values))

        def flat() -> Array:
            return np.broadcast_to(next(given), shape).ravel()

        arguments = []
        for name in self.arguments:
            if name == "x":
                arguments.append(np.array([flat(), flat(), flat()]))
            else:
                arguments.append(flat() if name == "T" else next(given))
        if "t" in self.arguments:
            at = self.arguments.index("t")
            if np.ndim(arguments[at]):
                times = np.broadcast_to(arguments[at], shape).ravel()
                return self._at_each_time(arguments, at, times).reshape(shape)
        found = self.function(*(a if np.ndim(a) else float(a) for a in arguments))
        return np.broadcast_to(found, int(np.prod(shape))).reshape(shape)

    def _at_each_time(self, arguments: list[Array], at: int, times: Array) -> Array:
        """Call the function once for each distinct time, since its argument `at` is one number."""
        found = np.empty(len(times))
        for time in np.unique(times).tolist():
            now = times == time
            found[now] = self.function(
                *(time if i == at else a[..., now] for i, a in enumerate(arguments))
            )
        return found
