"""Half-widths of 95 % confidence intervals for what the samples give."""

import numpy as np
from scipy.special import betainc, betaincinv, stdtrit

from radheat_dolfinx.arrays import Array

_UPPER = 0.975
_FREEDOM = 2  # for each value beyond a quantile: the bootstrap draws on those on both sides


def of_mean(std: Array, count: int) -> Array:
    """Student's, for the mean of so many independent values."""
    return stdtrit(count - 1, _UPPER) * std / np.sqrt(count)


def of_quantile(values: Array, level: float) -> Array:
    """For a quantile of the values, (..., samples), by Maritz and Jarrett's standard error.

    That is the spread of the order statistic under the bootstrap. Few values lie beyond the
    quantile, so Student's factor is taken with that many degrees of freedom.
    """
    count, ordered = values.shape[-1], np.sort(values, axis=-1)
    place = level * (count + 1)
    weights = np.diff(betainc(place, count + 1 - place, np.arange(count + 1) / count))
    spread = np.sqrt((ordered - (ordered @ weights)[..., None]) ** 2 @ weights)
    return stdtrit(max(_FREEDOM * count * (1 - level), 1), _UPPER) * spread


def of_chance(fewest: int, most: int, count: int) -> tuple[float, float]:
    """Clopper and Pearson's interval, where from `fewest` to `most` of the samples are hits."""
    low = betaincinv(fewest, count - fewest + 1, 1 - _UPPER) if fewest else 0.0
    return float(low), float(betaincinv(most + 1, count - most, _UPPER)) if most < count else 1.0
