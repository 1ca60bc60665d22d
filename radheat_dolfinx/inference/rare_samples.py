"""Sample a response near a level that it rarely passes.

Importance sampling from a mixture of shifted normal distributions is quick, but it is blind to a
region that no shift leads to. The peak of a noisy history has many such regions. So subset
simulation, which needs no shifts, checks the mixture there and takes over if it fails.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.inference.exploration import Response, Subsets, along_rays, subsets
from radheat_dolfinx.inference.mixture import Mixture
from radheat_dolfinx.inference.tail import Tail

NEGLIGIBLE = 1e-7
"""No accuracy is sought for the chance of passing a limit, once it is known to be below this."""

_ROUND = 384  # The points of one round of adaptation, and the fewest of an estimate.
_MOST_ROUNDS = 6
_ELITE = 32  # A mixture is fitted to at least this many of a round's highest points.
_SETTLED = 32  # It serves once a round has this many effective points beyond the level.
_AT_A_TIME = 4096  # The most points that are held at once.
# For an accuracy a, importance sampling gives up after the first of these over a² samples, and
# subset simulation after the second. Neither takes more than the third.
_PATIENCE, _OF_SUBSETS, _MOST_SAMPLES = 400, 12_000, 2_000_000
_FOUND_BY_RAYS = 8  # Rays find every region, if a point holds only so many parameters and no noise.
_CHECKS = 6  # Otherwise so many runs of subset simulation check the mixture.
# The mixture misses a point whose weight is so many times the chance, and may miss this share.
_HEAVY, _MISSED = 100, 0.03
_FEWEST_RUNS = 16  # An estimate by subset simulation takes at least so many runs.


@dataclass(frozen=True)
class RareSampler:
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

    def adapted(self, start: Mixture | None = None) -> tuple[Mixture, Tail]:
        """A mixture by the cross-entropy method, from a known one or from a search.

        The samples of the last round come with it. They give only a rough chance, since a round
        that is picked by its weights is biased.
        """
        mixture = start or self._searched()
        for _ in range(_MOST_ROUNDS):
            tail = self._drawn(mixture, _ROUND)
            (values, weights), level = tail.held, self.level(tail)
            if not (elite := values > min(level, np.sort(values)[-_ELITE - 1])).any():
                break
            mixture = Mixture.fitted(tail.points[elite], weights[elite], (tail.points, values))
            if tail.effective(level) >= _SETTLED:
                break
        return mixture, tail

    def converged(self, mixture: Mixture, accuracy: float) -> Tail:
        """Samples that give the chance to this share of it, unless that takes too many."""
        tail = self._drawn(mixture, _ROUND)
        if not np.ptp(tail.values):
            return tail
        is_hard = self.shape[1] > min(self.shape[0], _FOUND_BY_RAYS)
        runs = [self._subsets() for _ in range(_CHECKS * is_hard)]
        missed = [mixture.weights(own.beyond) > _HEAVY * own.tail.chance(own.level) for own in runs]
        if not runs or np.mean([own.mean() for own in missed if len(own)] or 0) <= _MISSED:

            def more(short: float, count: int) -> Tail:
                wanted = np.clip(
                    count * (1.1 * short**2 - 1), _ROUND / 3, min(2 * count, _AT_A_TIME)
                )
                return self._drawn(mixture, int(wanted) // 16 * 16)

            tail = self._extended(tail, more, accuracy, _PATIENCE)
            if self._shortfall(tail, accuracy) <= 1:
                return tail
        runs += [self._subsets() for _ in range(_FEWEST_RUNS - len(runs))]
        tail = functools.reduce(Tail.joined, (own.tail for own in runs))
        return self._extended(tail, lambda *_: self._subsets().tail, accuracy, _OF_SUBSETS)

    def _extended(
        self, tail: Tail, more: Callable[[float, int], Tail], accuracy: float, patience: float
    ) -> Tail:
        most = min(patience / accuracy**2, _MOST_SAMPLES)
        while len(tail.values) < most and (short := self._shortfall(tail, accuracy)) > 1:
            tail = tail.joined(more(short, tail.count))
        return tail

    def _shortfall(self, tail: Tail, accuracy: float) -> float:
        """The half-width over the one that is wanted; 0 if more samples would be of no use."""
        chance, error = (own(self.level(tail)) for own in (tail.chance, tail.error))
        if not chance or (np.isfinite(self.limit) and chance + error < NEGLIGIBLE):
            return 0.0
        return error / (accuracy * chance)

    def _subsets(self) -> Subsets:
        return subsets(self.response, self.shape[1], self.limit, self.least, self.random)

    def _searched(self) -> Mixture:
        run = self._subsets()
        points: Array = np.vstack(
            [run.beyond, along_rays(self.response, self.shape, run.level, self.random)]
        )
        if not len(points):
            return Mixture.plain(self.shape[1])
        return Mixture.fitted(points, np.ones(len(points)), run.tried)

    def _drawn(self, mixture: Mixture, count: int) -> Tail:
        points = mixture.draw(self.random, count)
        return Tail(self.response(points), mixture.weights(points), np.arange(count), points)
