"""Coordinates in which a posterior's walkers may move.

Where the measurements fix only a product or a ratio, the posterior is a thin ridge. That ridge is
bent in the scores, but straight in the logarithms of the parameters. The ridge of a sum is straight
in the parameters themselves, and that of resistances in series in the conductivities' reciprocals.
"""

from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.expressions.scope import IMPOSSIBLE

KNOTS = np.linspace(-IMPOSSIBLE, IMPOSSIBLE, 8193)
"""The scores at which coordinates are tabulated."""


@dataclass(frozen=True)
class Coordinates:
    """For each parameter, a rising function of its score that is linear between the `KNOTS`.

    Attributes:
        table: The functions' values, (parameters, knots).
    """

    table: Array

    @classmethod
    def about(cls, centre: Array, table: Array) -> "Coordinates":
        """The table's functions, scaled so that each is the score less `centre` near `centre`.

        A function that is not finite, or that does not keep its direction, gives way to the score.
        """
        rows = []
        for own, row in zip(centre, table, strict=True):
            is_usable = np.isfinite(row).all() and (np.diff(row) * (row[-1] - row[0]) > 0).all()
            row = row if is_usable else KNOTS
            slope = np.interp(own, KNOTS, np.gradient(row, KNOTS))
            rows.append((row - np.interp(own, KNOTS, row)) / slope)
        return cls(np.array(rows))

    def hold(self, points: Array) -> Array:
        """Whether each row of coordinates has possible scores."""
        return ((points >= self.table[:, 0]) & (points <= self.table[:, -1])).all(axis=1)

    def scores(self, points: Array) -> Array:
        """The scores of each row of coordinates."""
        pairs = zip(points.T, self.table, strict=True)
        return np.column_stack([np.interp(own, row, KNOTS) for own, row in pairs])

    def log_jacobian(self, points: Array) -> Array:
        """Up to a constant, the logarithm of the scores' volume for a unit of the coordinates'."""
        total = np.zeros(len(points))
        for own, row in zip(points.T, self.table, strict=True):
            after = np.searchsorted(row, own).clip(1, len(row) - 1)
            total -= np.log(row[after] - row[after - 1])
        return total

    def pulled_in(self, points: Array) -> Array:
        """The points, with each impossible one mirrored and moved towards the centre."""
        for _ in range(8):
            points = np.where(self.hold(points)[:, None], points, -0.7 * points)
        return points.clip(self.table[:, 0], self.table[:, -1])
