"""Integrate a property over the temperature, on an adaptive polygon that finds its spikes."""

import functools
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.expressions.bisection import Segments, bisected_edges
from radheat_dolfinx.expressions.curves import Curve
from radheat_dolfinx.expressions.expression import Expression
from radheat_dolfinx.expressions.intervals import Interval, enclosure

HOTTEST = 2e4
"""Polygons follow a property to this many degrees on either side of 0, and are flat beyond."""

_FIRST = np.geomspace(1e-3, HOTTEST, 100)  # Bisection starts from these knots and their negatives.
# A Python function has no interval bounds, so it starts from these knots as well.
_SAMPLED = np.arange(-300, 4000, 0.05)
_STRAIGHT = 1e-6  # The polygon follows the property to this relative error.
# A piece may hide a spike if its bounds are wider than its values by this fraction of the property.
_SPREAD = 0.2
_NARROWEST = 1e-9  # Bisection stops at this fraction of the temperature, as it must at a jump.
_MOST_KNOTS = 300_000  # Bisection also stops once it has added this many knots.


@dataclass(frozen=True)
class Antiderivative:
    """A polygon that follows a function of T, and the polygon's exact integral.

    Attributes:
        knots: The temperatures of the polygon's corners, rising, in the case's scale.
        table: Three rows, (3, knots): the integral from a typical temperature to each knot, the
            value at the knot, and the slope after it.
    """

    knots: Array
    table: Array

    @classmethod
    def of(cls, function: Expression, typical: float) -> "Antiderivative":
        """Integrate an expression in T. The polygon bridges any range where that is undefined."""
        knots = _knots(function, typical)
        values = np.broadcast_to(function({"T": knots}), knots.shape)
        known = np.isfinite(values)
        knots, values = knots[known], values[known]

        bent = np.abs(np.diff(_slopes(knots, values))) * np.diff(knots) > 1e-13 * np.abs(values[1:])
        kept = np.append(True, bent) | (knots == typical)
        kept[-1] = True
        knots, values = knots[kept], values[kept]
        # A knot far below the others makes the polygon flat on that side too.
        knots = np.append(knots[0] - _FIRST[-1] ** 2, knots)
        values = np.append(values[0], values)

        areas = np.diff(knots) * (values[1:] + values[:-1]) / 2
        start = np.searchsorted(knots, typical)
        below, above = -np.cumsum(areas[:start][::-1])[::-1], np.cumsum(areas[start:])
        integral = np.concatenate([below, [0], above])
        return cls(knots, np.array([integral, values, _slopes(knots, values)]))

    def __call__(self, temperature: Array) -> tuple[Array, Array]:
        """The integral and the polygon's value at these temperatures."""
        place = np.searchsorted(self.knots[1:], temperature)
        integral, value, slope = (row.take(place) for row in self.table)
        beyond = temperature - self.knots.take(place)
        here = value + slope * beyond
        return integral + (value + here) * beyond / 2, here


def _slopes(knots: Array, values: Array) -> Array:
    return np.append(np.diff(values) / np.diff(knots), 0)


def _knots(function: Expression, typical: float) -> Array:
    """Rising temperatures between which the function is nearly straight, found by bisection."""
    # A run asks again for each set of steps that it tries. A user's function may have changed since
    # an earlier run, so its knots are not kept.
    return (_bisected if function.calls_python else _remembered)(function, typical)


def _bisected(function: Expression, typical: float) -> Array:
    python = function.calls_python

    def is_bent(pieces: Segments) -> Array:
        low, middle, high = pieces.start, pieces.middle, pieces.end
        values = np.broadcast_to(function({"T": np.array([low, middle, high])}), (3, len(low)))
        with np.errstate(invalid="ignore"):
            size = np.abs(values).max(axis=0)
            bent = np.abs(values[0] + values[2] - 2 * values[1]) > 2 * _STRAIGHT * size
            if not python:
                bounds = enclosure(function, {"T": Interval(low, high)})
                bent |= bounds.high - bounds.low > np.ptp(values, axis=0) + _SPREAD * size
        return bent & (high - low > _NARROWEST * (np.abs(middle) + _FIRST[0]))

    tables = [call.head.knots for call in function.calls() if isinstance(call.head, Curve)]
    first = np.concatenate([-_FIRST, [0, typical], _FIRST, *tables, _SAMPLED if python else []])
    return bisected_edges(np.unique(first), is_bent, _MOST_KNOTS)


_remembered = functools.lru_cache(maxsize=32)(_bisected)
