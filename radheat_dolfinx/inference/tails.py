"""The upper tail of a response, by adaptive importance sampling."""

from dataclasses import dataclass, replace

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.inference.exploration import Response, explore
from radheat_dolfinx.inference.mixture import Mixture

_ROUND = 384  # The points of one round of adaptation, and the fewest of an estimate.
_MOST_ROUNDS = 6
_ELITE = 32  # A mixture is fitted to at least this many of a round's highest points.
_SETTLED = 32  # It serves once a round has this many effective points beyond the level.
_FEWEST = 25  # With fewer effective points than this, the variance is no guide to the error.
_STANDARD_ERRORS = 2.1  # Half of a 95 % interval; more than 1.96, since the weights are skewed.
_SAMPLES_PER_VARIANCE = 2000  # An accuracy a is given up after this many samples over a².
_MOST_SAMPLES = 1_000_000
_AT_A_TIME = 4096  # The most points that are held at once.


@dataclass(frozen=True)
class Tail:
    """Weighted samples of a response.

    Attributes:
        values: The responses, (samples,).
        weights: Their importance weights, whose expected value is 1.
        points: The points of the last so many of them.
        mixture: The distribution that they were drawn from.
    """

    values: Array
    weights: Array
    points: Array
    mixture: Mixture

    def chance(self, level: float) -> float:
        """The chance that the response is above a level. Near 1, it is 1 less that of the rest."""
        above = self.values > level
        chance = float(np.mean(self.weights * above))
        return chance if chance < 0.5 else float(self.weights @ above / self.weights.sum())

    def error(self, level: float) -> float:
        """The half-width of the 95 % interval of that chance."""
        terms = self.weights * (self.values > level)
        if (chance := self.chance(level)) >= 0.5:
            terms = terms - chance * self.weights
        count = len(terms)
        by_spread = _STANDARD_ERRORS * float(terms.std()) / np.sqrt(count)
        if self.effective(level) < _FEWEST:  # The rule of three, on the heaviest weight.
            return by_spread + 3 * float(terms.max() or self.weights.max()) / count
        return max(by_spread, 3 * chance / count)

    def effective(self, level: float) -> float:
        """The number of plain samples above a level that the weighted ones are worth."""
        own = self.weights[self.values > level]
        return float(own.sum() ** 2 / (own @ own)) if own.any() else 0.0

    def level(self, chance: float) -> float:
        """The level that the response is above with this chance."""
        order = np.argsort(-self.values)
        shares = np.cumsum(self.weights[order])
        shares /= len(order) if chance < 0.5 else shares[-1]
        return float(self.values[order[np.searchsorted(shares[:-1], chance)]])

    def nearest(self, level: float, count: int) -> Array:
        """Some points whose responses are near a level, spread as the chance is over them."""
        values, weights = (own[-len(self.points) :] for own in (self.values, self.weights))
        near = np.argsort(np.abs(values - level), kind="stable")[: 8 * count]
        ladder = (np.arange(count) + 0.5) / count * weights[near].sum()
        return self.points[near[np.unique(np.searchsorted(np.cumsum(weights[near]), ladder))]]


@dataclass(frozen=True)
class TailSampler:
    """Samples a response near one level.

    Attributes:
        response: The response.
        shape: The number of a point's leading entries that are parameters, and of all its entries.
        limit: The level, unless passing it is too rare. It may be infinite.
        least: Otherwise the level is the one that is passed with this chance.
        random: The source of random numbers.
    """

    response: Response
    shape: tuple[int, int]
    limit: float
    least: float
    random: np.random.RandomState

    def level(self, tail: Tail) -> float:
        """The level that is aimed at, as these samples give it."""
        return min(self.limit, tail.level(self.least))

    def adapted(self, start: Mixture | None = None) -> Tail:
        """The last round of the cross-entropy method, from a known mixture or from a search."""
        if start is None:
            found = explore(self.response, self.shape, self.limit, self.least, self.random)
            if not len(found):
                return self._drawn(Mixture.plain(self.shape[1]), _ROUND)
            start = Mixture.fitted(found, np.ones(len(found)))
        tail = self._drawn(start, _ROUND)
        for _ in range(_MOST_ROUNDS):
            if tail.effective(self.level(tail)) >= _SETTLED or not np.ptp(tail.values):
                break
            tail = self._drawn(self._refitted(tail), _ROUND)
        return tail

    def converged(self, adapted: Tail, accuracy: float) -> Tail:
        """New samples, until the half-width of the chance is this share of it, or there are many.

        The rounds of adaptation are not used, since picking a round by its weights would bias it.
        """
        if not np.ptp(adapted.values):
            return adapted
        tail = self._drawn(self._refitted(adapted), _ROUND)
        most = min(_SAMPLES_PER_VARIANCE / accuracy**2, _MOST_SAMPLES) // 2
        while (count := len(tail.values)) < most and np.ptp(tail.values):
            level = self.level(tail)
            if (
                not (chance := tail.chance(level))
                or (short := tail.error(level) / (accuracy * chance)) <= 1
            ):
                break
            more = np.clip(count * (1.1 * short**2 - 1), _ROUND / 3, min(2 * count, _AT_A_TIME))
            new = self._drawn(tail.mixture, int(more) // 16 * 16)
            both = (np.append(tail.values, new.values), np.append(tail.weights, new.weights))
            tail = replace(new, values=both[0], weights=both[1])
        return tail

    def _drawn(self, mixture: Mixture, count: int) -> Tail:
        points = mixture.draw(self.random, count)
        return Tail(self.response(points), mixture.weights(points), points, mixture)

    def _refitted(self, tail: Tail) -> Mixture:
        elite = tail.values > min(self.level(tail), np.sort(tail.values)[-_ELITE - 1])
        return (
            Mixture.fitted(tail.points[elite], tail.weights[elite]) if elite.any() else tail.mixture
        )
