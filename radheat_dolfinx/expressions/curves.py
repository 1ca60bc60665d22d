"""Functions that an expression may call beside the usual ones: tables, and those of Python."""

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
    """A function that interpolates a table. Past the table's ends it holds the end values.

    Attributes:
        name: The table's name in the case.
        knots: The arguments, rising. One that comes twice is a jump.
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
        """Its least and greatest value in some intervals, and whether each has a knot or a jump."""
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
    """A user's function, with the names of what it is given: of x, t and T."""

    function: Callable[..., Any]
    arguments: tuple[str, ...]

    @classmethod
    def of_property(cls, function: Callable[..., Any]) -> "PythonCall":
        """It gets T or t if it requires an argument of that name, and the points for any other."""
        given = inspect.signature(function).parameters.values()
        required = [p for p in given if p.default is p.empty and p.kind < p.VAR_POSITIONAL]
        return cls(function, tuple(p.name if p.name in ("T", "t") else "x" for p in required))

    def __call__(self, *values: Array) -> Array:
        """Its values, for one value of each argument but three of x, which broadcast together."""
        given, shape = iter(values), np.broadcast_shapes(*map(np.shape, values))

        def flat() -> Array:
            return np.broadcast_to(next(given), shape).ravel()

        arguments = [
            np.array([flat(), flat(), flat()])
            if name == "x"
            else flat()
            if name == "T"
            else next(given)
            for name in self.arguments
        ]
        if "t" in self.arguments and np.ndim(times := arguments[at := self.arguments.index("t")]):
            return self._at_each_time(arguments, at, np.broadcast_to(times, shape).ravel()).reshape(
                shape
            )
        found = self.function(*(a if np.ndim(a) else float(a) for a in arguments))
        return np.broadcast_to(found, int(np.prod(shape))).reshape(shape)

    def _at_each_time(self, arguments: list[Array], at: int, times: Array) -> Array:
        found = np.empty(len(times))
        for time in np.unique(times).tolist():
            now = times == time
            found[now] = self.function(
                *(time if i == at else a[..., now] for i, a in enumerate(arguments))
            )
        return found
