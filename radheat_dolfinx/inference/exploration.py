"""Find the regions in which a response is unusually high, so that a mixture can be fitted to them.

Subset simulation (Au and Beck, 2001) climbs towards them in any number of dimensions. It can lose
a region that the response does not hint at nearer in. Rays in the parameters find those too.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.expressions.scope import IMPOSSIBLE
from radheat_dolfinx.inference.tail import Tail

type Response = Callable[[Array], Array]
"""Gives the response at each of some points."""

_CHAINS, _LENGTH = 64, 4  # Each level has so many Markov chains, of so many points.
_ACCEPTED = 0.4  # The length of the chains' steps is tuned towards this rate of acceptance.
_RAYS = 192  # The rays in random directions, beside those along the axes.
_HALVINGS = 4  # The bisections that find where a ray enters a region.


@dataclass(frozen=True)
class Subsets:
    """One run of subset simulation.

    Attributes:
        tail: Its samples, as one group.
        level: The level of its last subset.
        tried: All points that it has solved, and the response at each.
    """

    tail: Tail
    level: float
    tried: tuple[Array, Array]

    @property
    def beyond(self) -> Array:
        """The points of the last subset. There are none if the response never varies."""
        return self.tail.points[self.tail.held[0] > self.level]


def subsets(
    response: Response, dimension: int, limit: float, least: float, random: np.random.RandomState
) -> Subsets:
    """Climb to the `limit`, or if that is rarer, to the level passed with the chance `least`."""
    points = random.standard_normal((_CHAINS * _LENGTH, dimension))
    values, chance, step = response(points), 1.0, 0.6
    tried, left = [(points, values)], list[tuple[Array, Array]]()
    while True:
        share = min(max(1 / _LENGTH, least / chance), 1)  # Ties may take a subset below `least`.
        level = min(float(np.quantile(values, 1 - share, method="lower")), limit)
        if not (values > level).any() and np.ptp(values):  # The highest values are all the same.
            level = float(values[values < level].max())
        above, weights = values > level, np.full(len(values), chance / len(values))
        if level >= limit or share > 1 / _LENGTH or len(np.unique(values[above])) < 2:
            values, weights = map(np.concatenate, zip(*left, (values, weights), strict=True))
            seen, found = map(np.concatenate, zip(*tried, strict=True))
            return Subsets(
                Tail(values, weights, np.zeros(len(values), int), points), level, (seen, found)
            )
        left.append((values[~above], weights[~above]))
        chance *= above.mean()
        seeds = np.resize(random.permutation(np.flatnonzero(above)), _CHAINS)
        chain = [(points[seeds], values[seeds])]
        for _ in range(_LENGTH - 1):
            # This step (Crank and Nicolson's) leaves the standard normal distribution as it is.
            old, before = chain[-1]
            new = np.sqrt(1 - step**2) * old + step * random.standard_normal(old.shape)
            tried.append((new, found := response(new)))
            taken = found > level
            chain.append((np.where(taken[:, None], new, old), np.where(taken, found, before)))
            step = min(step * np.exp(taken.mean() - _ACCEPTED), 1.0)
        points, values = map(np.concatenate, zip(*chain, strict=True))


def along_rays(
    response: Response, shape: tuple[int, int], level: float, random: np.random.RandomState
) -> Array:
    """Where rays from the origin, with no noise, first pass the level.

    `shape` is the number of a point's leading entries that are parameters, and of all its entries.
    """
    count, dimension = shape
    if not count:
        return np.zeros((0, dimension))
    rays = np.vstack(
        [np.eye(count), -np.eye(count), random.standard_normal((_RAYS * (count > 1), count))]
    )
    ends = IMPOSSIBLE * rays / np.linalg.norm(rays, axis=1, keepdims=True)
    ends = np.pad(ends, ((0, 0), (0, dimension - count)))
    ends = ends[response(ends) > level]
    reach = np.ones((len(ends), 1))
    for halving in range(1, _HALVINGS + 1 if len(ends) else 0):
        nearer = reach - 0.5**halving
        reach = np.where((response(nearer * ends) > level)[:, None], nearer, reach)
    return reach * ends
