"""Integrate a property over the temperature, on a polygon that misses none of its spikes."""

from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.expressions.bisection import Segments, bisected_edges
from radheat_dolfinx.expressions.curves import Curve
from radheat_dolfinx.expressions.expression import Expression
from radheat_dolfinx.expressions.intervals import Interval, enclosure

HOTTEST = 2e4
"""Past this temperature, on either side of 0, a polygon is flat."""

_FIRST = np.geomspace(1e-3, HOTTEST, 100)  # the first knots
_SAMPLED = np.arange(-300, 4000, 0.05)  # and those of a Python function, which has no bounds
_STRAIGHT = 1e-6  # of the property: how closely the polygon follows it
_SPREAD = 0.2  # of the property: bounds that are wider than its values by this may hide a spike
_NARROWEST = 1e-9  # of the temperature: the width of a jump
_MOST_KNOTS = 300_000


@dataclass(frozen=True)
class Antiderivative:
    """A polygon that follows a function of T, and its integral.

    Attributes:
        knots: Its corners.
        table: For each: the integral from a typical temperature, the value, and the slope after it.
    """

    knots: Array
    table: Array

    @classmethod
    def of(cls, function: Expression, typical: float) -> "Antiderivative":
        """That of an expression in T. Where it is undefined, it takes the nearest value."""
        knots = _knots(function, typical)
        values = np.broadcast_to(function({"T": knots}), knots.shape)
        knots, values = knots[known := np.isfinite(values)], values[known]
        slopes = np.append(np.diff(values) / np.diff(knots), 0)
        bent = np.abs(np.diff(slopes)) * np.diff(knots) > 1e-13 * np.abs(values[1:])
        kept = np.append(True, bent) | (knots == typical)
        kept[-1] = True
        knots, values = knots[kept], values[kept]
        knots, values = np.append(knots[0] - _FIRST[-1] ** 2, knots), np.append(values[0], values)
        areas, start = (
            np.diff(knots) * (values[1:] + values[:-1]) / 2,
            np.searchsorted(knots, typical),
        )
        integral = np.concatenate(
            [-np.cumsum(areas[:start][::-1])[::-1], [0], np.cumsum(areas[start:])]
        )
        return cls(
            knots, np.array([integral, values, np.append(np.diff(values) / np.diff(knots), 0)])
        )

    def __call__(self, temperature: Array) -> tuple[Array, Array]:
        """The integral, and the function."""
        place = np.searchsorted(self.knots[1:], temperature)
        integral, value, slope = (row.take(place) for row in self.table)
        beyond = temperature - self.knots.take(place)
        here = value + slope * beyond
        return integral + (value + here) * beyond / 2, here


def _knots(function: Expression, typical: float) -> Array:
    """Rising temperatures between which the function is nearly straight, found by bisection."""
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
