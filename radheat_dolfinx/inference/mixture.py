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
_DENSE = 8  # With more numbers than this, the entries of a centre that chance explains are dropped.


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
    def fitted(cls, points: Array, weights: Array) -> "Mixture":
        """The mixture that best serves a region of which these weighted points are a sample.

        The points are clustered by k-means along their main directions. The number of clusters is
        that for which the estimate's variance is least, with Akaike's penalty.
        """
        weights = weights / weights.sum()
        coordinates = points @ np.linalg.svd(points, full_matrices=False)[2][:_MOST_CENTRES].T
        tried = []
        for count in range(1, min(_MOST_CENTRES, len(np.unique(points, axis=0))) + 1):
            with warnings.catch_warnings(action="ignore"):  # A cluster may end up empty.
                labels = kmeans2(coordinates, count, minit="++", seed=0)[1]
            found = cls._of_clusters(points, weights, labels)
            penalty = np.count_nonzero(found.centres) * (weights @ weights)
            tried.append((np.log(weights @ found.weights(points)) + penalty, count, found))
        return min(tried)[2].defensive()

    @classmethod
    def _of_clusters(cls, points: Array, weights: Array, labels: Array) -> "Mixture":
        members = (labels == np.unique(labels)[:, None]) * np.maximum(weights, 1e-100)
        masses = members.sum(axis=1)
        members /= masses[:, None]
        centres, dimension = members @ points, points.shape[1]
        if dimension > _DENSE:
            by_chance = np.sqrt(2 * np.log(dimension / _DENSE) * (members**2).sum(axis=1))
            centres *= np.abs(centres) > by_chance[:, None]
        return cls(centres, (1 - _EVEN) * masses / masses.sum() + _EVEN / len(masses))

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
