"""Find the regions in which a response is unusually high, so that a mixture can be fitted to them.

Subset simulation (Au and Beck, 2001) climbs towards them in any number of dimensions. It can lose
a region that the response does not hint at nearer in. Rays in the parameters find those too.
"""

from collections.abc import Callable

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.expressions.scope import IMPOSSIBLE

type Response = Callable[[Array], Array]
"""Gives the response at each of some points."""

_CHAINS, _LENGTH = 64, 4  # Each level has so many Markov chains, of so many points.
_ACCEPTED = 0.4  # The length of the chains' steps is tuned towards this rate of acceptance.
_RAYS = 192  # The rays in random directions, beside those along the axes.
_HALVINGS = 4  # The bisections that find where a ray enters a region.


def explore(
    response: Response,
    shape: tuple[int, int],
    limit: float,
    least: float,
    random: np.random.RandomState,
) -> Array:
    """Points at which the response is above a level. There are none if it never varies.

    Args:
        response: The response.
        shape: The number of a point's leading entries that are parameters, and of all its entries.
        limit: The level, unless passing it is too rare.
        least: Otherwise the level is the one that is passed with about this chance.
        random: The source of random numbers.
    """
    points, level = _subsets(response, shape[1], limit, least, random)
    return np.vstack([points, _along_rays(response, shape, level, random)])


def _subsets(
    response: Response, dimension: int, limit: float, least: float, random: np.random.RandomState
) -> tuple[Array, float]:
    """The points of the last subset, and its level."""
    points = random.standard_normal((_CHAINS * _LENGTH, dimension))
    values, chance, step = response(points), 1.0, 0.6
    while True:
        share = max(1 / _LENGTH, least / chance)
        level = min(float(np.quantile(values, 1 - share, method="lower")), limit)
        if not (values > level).any() and np.ptp(values):  # The highest values are all the same.
            level = float(values[values < level].max())
        above = np.flatnonzero(values > level)
        is_last = (
            level >= limit or share > 1 / _LENGTH or not np.ptp(values[above] if len(above) else 0)
        )
        if is_last:
            return points[above], level
        chance *= len(above) / len(values)
        seeds = np.resize(random.permutation(above), _CHAINS)
        chain = [(points[seeds], values[seeds])]
        for _ in range(_LENGTH - 1):
            # This step (Crank and Nicolson's) leaves the standard normal distribution as it is.
            old, before = chain[-1]
            new = np.sqrt(1 - step**2) * old + step * random.standard_normal(old.shape)
            taken = (found := response(new)) > level
            chain.append((np.where(taken[:, None], new, old), np.where(taken, found, before)))
            step = min(step * np.exp(taken.mean() - _ACCEPTED), 1.0)
        points, values = (np.concatenate(own) for own in zip(*chain, strict=True))


def _along_rays(
    response: Response, shape: tuple[int, int], level: float, random: np.random.RandomState
) -> Array:
    """Where rays from the origin, with no noise, first pass the level."""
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
