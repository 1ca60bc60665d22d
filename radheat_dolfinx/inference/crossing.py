"""Where the worst of some margins is 0, from their values at a few places along one parameter."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq

from radheat_dolfinx.arrays import Array

# A margin is level where its slope, kept up from the first place to the last, would change it by
# less than this share of its largest size.
_LEVEL = 1e-4


@dataclass(frozen=True)
class Margins:
    """How far some limits are passed, interpolated by cubics that do not overshoot.

    Attributes:
        places: The parameter's values, rising, (places,).
        values: By how much each limit is passed there, (places, limits).
    """

    places: Array
    values: Array

    @cached_property
    def scales(self) -> Array:
        """The size of each margin, by which limits in different units are compared."""
        return np.maximum(np.abs(self.values).max(axis=0), np.finfo(float).tiny)

    def worst(self, shift: Array | float = 0.0) -> Array:
        """The worst margin at each place, if each limit is passed by `shift` more."""
        return ((self.values + shift) / self.scales).max(axis=1)

    def crossings(self, shift: Array | float = 0.0) -> list[float]:
        """The values of the parameter at which the `worst` margin changes its sign."""
        curves, passed = PchipInterpolator(self.places, self.values + shift), self.worst(shift) > 0
        known = dict(zip(self.places, self.worst(shift), strict=True))

        def worst(place: float) -> float:
            return known.get(place, (curves(place) / self.scales).max())

        tolerance = 1e-12 * np.ptp(self.places)
        changes = np.flatnonzero(np.diff(passed))
        return [brentq(worst, *self.places[i : i + 2], xtol=tolerance) for i in changes]

    def bracket(self, crossing: float) -> tuple[float, float]:
        """The two places around a crossing: one that meets the limits, and one that does not."""
        passed = self.worst() > 0
        first = next(i for i in np.flatnonzero(np.diff(passed)) if crossing <= self.places[i + 1])
        low, high = self.places[first : first + 2].tolist()
        return (high, low) if passed[first] else (low, high)

    def is_level(self, place: float) -> bool:
        """Whether the worst margin is level between one of the places and a neighbour.

        A probe whose extreme is its initial value has such a margin. The margin then has a corner
        where it starts to rise, so the cubics cannot tell where it crosses 0.
        """
        index = int(np.searchsorted(self.places, place))
        slopes = np.abs(np.diff(self.worst()) / np.diff(self.places)) * np.ptp(self.places)
        return bool((slopes[max(index - 1, 0) : index + 1] < _LEVEL).any())

    def beside_dip(self) -> tuple[float, float] | None:
        """The wider gap beside the place whose worst margin is nearest 0; None at either end."""
        nearest = int(np.abs(self.worst()).argmin())
        if not 0 < nearest < len(self.places) - 1:
            return None
        before, middle, after = self.places[nearest - 1 : nearest + 2].tolist()
        return (before, middle) if middle - before > after - middle else (middle, after)

    def rises_at(self, place: float) -> bool:
        """Whether the worst margin is higher at the next place than at the one before."""
        worst = np.pad(self.worst(), 1, "edge")
        return bool(worst[1 + np.sum(self.places <= place)] > worst[np.sum(self.places < place)])

    def is_monotone(self, errors: Array) -> bool:
        """Whether the worst margin only rises or only falls, for all that the `errors` can tell."""
        low, high = self.worst(-errors), self.worst(errors)
        rises, falls = low > np.minimum.accumulate(high), high < np.maximum.accumulate(low)
        return not (rises.any() and falls.any())
