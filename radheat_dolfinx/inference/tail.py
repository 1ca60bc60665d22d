"""Weighted samples of a response, and the chances that they give."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from radheat_dolfinx.arrays import Array

_FEWEST = 25  # With fewer effective samples than this, the variance is no guide to the error.
_UPPER = 0.982  # The upper end of a 95 % interval. It is above 0.975, since the weights are skewed.


@dataclass(frozen=True)
class Tail:
    """Weighted samples of a response, in groups that are independent of each other.

    Attributes:
        values: The responses, (samples,).
        weights: Their weights. Those of one group are expected to sum to 1.
        groups: The group of each sample, from 0 and rising.
        points: The standard normal numbers of the last so many samples.
    """

    values: Array
    weights: Array
    groups: Array
    points: Array

    @property
    def count(self) -> int:
        """The number of groups."""
        return int(self.groups[-1]) + 1

    def joined(self, later: "Tail") -> "Tail":
        """These groups, and then those of another tail."""
        pairs = (
            (self.values, later.values),
            (self.weights, later.weights),
            (self.groups, self.count + later.groups),
        )
        values, weights, groups = map(np.concatenate, pairs)
        return Tail(values, weights, groups, later.points)

    @property
    def held(self) -> tuple[Array, Array]:
        """The values and the weights of the `points`."""
        return self.values[-len(self.points) :], self.weights[-len(self.points) :]

    def chance(self, level: float) -> float:
        """The chance that the response is above a level. A large one is a share of all weights."""
        above = float(self.weights @ (self.values > level))
        return above / (self.count if above < self.count / 2 else float(self.weights.sum()))

    def error(self, level: float) -> float:
        """The half-width of the 95 % interval of that chance."""
        chance, own, count = self.chance(level), self.weights * (self.values > level), self.count
        terms = np.bincount(self.groups, own - chance * self.weights * (chance >= 0.5))
        by_spread = float(stdtrit(count - 1, _UPPER) * terms.std(ddof=1) / np.sqrt(count))
        if self.effective(level) < _FEWEST:  # The rule of three, on the heaviest weight.
            return by_spread + 3 * float(own.max() or self.weights[self.values.argmax()]) / count
        return max(by_spread, 3 * chance / len(self.values))

    def effective(self, level: float) -> float:
        """The number of plain samples above a level that the weighted ones are worth."""
        own = self.weights[self.values > level]
        return float(own.sum() ** 2 / (own @ own)) if own.any() else 0.0

    def level(self, chance: float) -> float:
        """The level that the response is above with this chance."""
        order = np.argsort(-self.values)
        shares = np.cumsum(self.weights[order])
        shares /= self.count if chance < 0.5 else shares[-1]
        return float(self.values[order[np.searchsorted(shares[:-1], chance)]])

    def nearest(self, level: float, count: int) -> Array:
        """Some points whose responses are near a level, spread as the chance is over them."""
        values, weights = self.held
        near = np.argsort(np.abs(values - level), kind="stable")[: 8 * count]
        ladder = (np.arange(count) + 0.5) / count * weights[near].sum()
        return self.points[near[np.unique(np.searchsorted(np.cumsum(weights[near]), ladder))]]
