"""95 % confidence intervals for the mean, a quantile and a probability, from samples."""

import numpy as np
from scipy.special import betainc, betaincinv, stdtrit

from radheat_dolfinx.arrays import Array

_UPPER = 0.975  # The upper quantile of a two-sided 95 % interval.
# Degrees of freedom for each value beyond a quantile, since the bootstrap draws on the values on
# both sides of the quantile.
_FREEDOM = 2


def of_mean(std: Array, count: int) -> Array:
    """The half-width of Student's interval for the mean of `count` independent values."""
    return stdtrit(count - 1, _UPPER) * std / np.sqrt(count)


def of_quantile(values: Array, level: float) -> Array:
    """The half-width for a quantile of the values, (..., samples), after Maritz and Jarrett.

    Their standard error is the spread of the order statistic under the bootstrap. Few values lie
    beyond the quantile, so their number sets the degrees of freedom of Student's factor.
    """
    count, ordered = values.shape[-1], np.sort(values, axis=-1)
    place = level * (count + 1)
    weights = np.diff(betainc(place, count + 1 - place, np.arange(count + 1) / count))
    spread = np.sqrt((ordered - (ordered @ weights)[..., None]) ** 2 @ weights)
    return stdtrit(max(_FREEDOM * count * (1 - level), 1), _UPPER) * spread


def of_chance(fewest: int, most: int, count: int) -> tuple[float, float]:
    """The Clopper–Pearson interval for a probability, from `fewest` to `most` hits in `count`."""
    low = betaincinv(fewest, count - fewest + 1, 1 - _UPPER) if fewest else 0.0
    high = betaincinv(most + 1, count - most, _UPPER) if most < count else 1.0
    return float(low), float(high)
