"""The distribution of a parameter that is known only by some of its values."""

from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import ClassVar

import numpy as np

from radheat_dolfinx.arrays import Array


@dataclass(frozen=True, eq=False)
class Empirical:
    """Equally likely values, with the methods of SciPy's frozen distributions that a run uses.

    The quantile function is linear between the values.

    Attributes:
        values: The values, in any order.
        centre: What `mean` gives, which is the parameter's nominal value.
    """

    values: Array
    centre: float

    dist: ClassVar = SimpleNamespace(name="empirical")

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        return (np.arange(len(self.values)) + 0.5) / len(self.values), np.sort(self.values)

    @cached_property
    def scores(self) -> Array:
        """The standard normal score at which the distribution gives each of the values."""
        from scipy.special import ndtri

        return ndtri(self._table[0][np.argsort(np.argsort(self.values))])

    def ppf(self, chance: Array) -> Array:
        """The value below which this share of the distribution lies."""
        return np.interp(chance, *self._table)

    def isf(self, chance: Array) -> Array:
        """The value above which this share lies."""
        return self.ppf(1 - chance)

    def cdf(self, value: Array) -> Array:
        """The share that lies below a value."""
        return np.interp(value, *self._table[::-1])

    def sf(self, value: Array) -> Array:
        """The share that lies above a value."""
        return 1 - self.cdf(value)

    def mean(self) -> float:
        """The `centre`."""
        return self.centre

    def std(self) -> float:
        """The standard deviation of the values."""
        return float(self.values.std())

    def support(self) -> tuple[float, float]:
        """The least and the greatest value."""
        return self.values.min(), self.values.max()
