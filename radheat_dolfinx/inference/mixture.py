"""Mixtures of shifted standard normal distributions, from which rare samples are drawn.

A *point* holds all the standard normal numbers of one sample. Each point is a row of an array.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.special import logsumexp

from radheat_dolfinx.arrays import Array

_MOST_CENTRES = 8
_EVEN = 0.3  # This much of the shares is spread evenly, so that no region of failure is lost.
# Some points are drawn with no shift, and as many with half of it. That bounds the weights, and
# gives the larger chances too.
_DEFENSIVE = 0.1
_PENALTY = 1.5  # The factor on Akaike's penalty for the centres, since points may be correlated.
_FEW = 8  # With more numbers in a point than this, a cluster's mean is too noisy for a centre.
_EFFECTIVE = 24  # Weights are evened out until the points are worth so many, or half their number.


@dataclass(frozen=True)
class Mixture:
    """Normal distributions of unit variance about some `centres`, each with its share."""

    centres: Array
    shares: Array

    @classmethod
    def plain(cls, dimension: int) -> "Mixture":
        """The standard normal distribution itself."""
        return cls(np.zeros((1, dimension)), np.ones(1))

    @classmethod
    def fitted(cls, points: Array, weights: Array, seen: tuple[Array, Array]) -> "Mixture":
        """The mixture that best serves a region of which these weighted points are a sample.

        The points are clustered by k-means along their main directions. The number of clusters is
        that for which the estimate's variance is least, with a penalty for each cluster. `seen`
        holds further points, in the region or not, and the response at each.
        """
        weights = _tempered(weights)
        coordinates = points @ np.linalg.svd(points, full_matrices=False)[2][:_MOST_CENTRES].T
        tried = []
        for count in range(1, min(_MOST_CENTRES, len(np.unique(points, axis=0))) + 1):
            with warnings.catch_warnings(action="ignore"):  # A cluster may end up empty.
                labels = kmeans2(coordinates, count, minit="++", seed=0)[1]
            members = (labels == np.unique(labels)[:, None]) * np.maximum(weights, 1e-100)
            masses = members.sum(axis=1)
            members /= masses[:, None]
            found = cls(members @ points, (1 - _EVEN) * masses / masses.sum() + _EVEN / len(masses))
            penalty = _PENALTY * found.centres.size * (weights @ weights)
            tried.append((np.log(weights @ found.weights(points)) + penalty, count, found, members))
        *_, found, members = min(tried)
        if points.shape[1] > _FEW:
            found = cls(_sharpened(found.centres, (members**2).sum(axis=1), *seen), found.shares)
        return found.defensive()

    def defensive(self) -> "Mixture":
        """The mixture with the `_DEFENSIVE` parts added."""
        centres = np.vstack([self.centres, self.centres / 2, 0 * self.centres[:1]])
        shares = (1 - 2 * _DEFENSIVE) * self.shares, _DEFENSIVE * self.shares, [_DEFENSIVE]
        return Mixture(centres, np.concatenate(shares))

    def draw(self, random: np.random.RandomState, count: int) -> Array:
        """Independent points."""
        centres = self.centres[random.choice(len(self.shares), count, p=self.shares)]
        return centres + random.standard_normal(centres.shape)

    def weights(self, points: Array) -> Array:
        """The standard normal density over the mixture's, at each point."""
        exponents = points @ self.centres.T - (self.centres**2).sum(axis=1) / 2
        return np.exp(-logsumexp(exponents, axis=1, b=self.shares))


def _tempered(weights: Array) -> Array:
    """The weights with the sum 1, raised to a power below 1 if a few of them would decide alone."""
    while True:
        weights = weights / weights.sum()
        if 1 / (weights @ weights) >= min(_EFFECTIVE, len(weights) / 2):
            return weights
        weights = np.maximum(weights, 1e-300) ** 0.8


def _sharpened(centres: Array, variances: Array, points: Array, values: Array) -> Array:
    """Centres without their noise, each entry of which has a cluster's variance.

    The response's slope, from a linear fit to the nearest points, gives the direction far better
    than a mean does. Across that direction, a centre keeps only entries that exceed the noise.
    """
    nearest, found = (points @ centres.T).argmax(axis=1), []
    for index, (centre, variance) in enumerate(zip(centres, variances, strict=True)):
        own = nearest == index
        along = centre
        if own.sum() > len(centre) and np.ptp(values[own]):
            slope = np.linalg.lstsq(points[own] - points[own].mean(axis=0), values[own])[0]
            along = slope * (slope @ centre) / (slope @ slope)
        across = centre - along
        found.append(along + across * (across**2 > 4 * np.log(len(centre)) * variance))
    return np.array(found)
