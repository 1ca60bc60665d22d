"""Means and variances that merge without losing digits (Chan, Golub and LeVeque, 1983)."""

from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array


@dataclass(frozen=True)
class Moments:
    """The mean of some samples, and their summed squared deviations from it.

    Attributes:
        count: The number of samples.
        mean: The samples' mean, (..., entries).
        squares: The sum of the squared deviations, (..., entries); or if `crossed`, the sums of
            all products of two deviations, (..., entries, entries).
    """

    count: int
    mean: Array
    squares: Array

    @classmethod
    def of(cls, samples: Array, crossed: bool = False) -> "Moments":
        """The moments of an array (..., entries, samples), with cross products if `crossed`."""
        mean = samples.mean(axis=-1)
        deviations = samples - mean[..., None]
        if crossed:
            return cls(samples.shape[-1], mean, deviations @ deviations.swapaxes(-1, -2))
        return cls(samples.shape[-1], mean, np.einsum("...k,...k->...", deviations, deviations))

    @classmethod
    def stack(cls, parts: list["Moments"]) -> "Moments":
        """Stack the moments of several quantities of the same samples along a new first axis."""
        means, squares = [part.mean for part in parts], [part.squares for part in parts]
        return cls(parts[0].count, np.array(means), np.array(squares))

    @property
    def crossed(self) -> bool:
        """Whether `squares` holds the cross products."""
        return self.squares.ndim > self.mean.ndim

    @property
    def std(self) -> Array:
        """The standard deviation, with divisor N − 1; zero for one sample."""
        return np.sqrt(self.squares / max(self.count - 1, 1))

    def merged(self, other: "Moments") -> "Moments":
        """The moments of both sets of samples."""
        count = self.count + other.count
        shift = other.mean - self.mean
        between = shift[..., None] * shift[..., None, :] if self.crossed else shift**2
        squares = self.squares + other.squares + between * (self.count * other.count / count)
        return Moments(count, self.mean + shift * (other.count / count), squares)
