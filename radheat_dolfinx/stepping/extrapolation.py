"""Guess a step's state from the polynomial through the latest ones."""

import functools

import numpy as np

from radheat_dolfinx.algebra.layout import Layout
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.timegrid.time_scheme import TimeScheme

POINTS = 6
"""The most states that are used: more would only magnify what the solves leave."""

_MAGNIFYING = 1e4  # past very short steps, a polynomial would land so far off that digits are lost
_LOOKED_AT = 2000  # entries of a state, on which the degree is chosen


class Trend:
    """Extrapolates a stage's states, to the degree that foretold the latest one best."""

    def __init__(self, layout: Layout, scheme: TimeScheme) -> None:
        self._layout, self._lengths = layout, scheme.lengths
        self._states, self._count, self._number = np.zeros((POINTS, 0, 0)), 0, 0

    def record(self, number: int, state: Array) -> None:
        """Take in the state of the next step. Its space may have grown."""
        if self._states.shape[1:] != state.shape:
            earlier, self._states = self._states, np.zeros((POINTS, *state.shape))
            self._states[:, : earlier.shape[1], : earlier.shape[2]] = earlier
        self._states[number % POINTS] = state
        self._number, self._count = number, min(self._count + 1, POINTS)

    def guess(self, samples: int) -> Array:
        """The state of the next step, in the space as it was."""
        if not self._count:
            return np.zeros((0, samples))
        return (self.weights() @ self._states.reshape(POINTS, -1)).reshape(self._states.shape[1:])

    def weights(self) -> Array:
        """Those of the guess, on the state of step n in slot n % `POINTS`."""
        number, states, best = self._number, self._states.reshape(POINTS, -1), 1
        if self._count > 2:
            misses = self._weights(number)[: self._count - 1].copy()
            misses[:, number % POINTS] = -1
            misses = misses @ states[:, :: (states.shape[1] // _LOOKED_AT) | 1]
            best = int(np.argmin(self._layout.sum(np.einsum("ij,ij->i", misses, misses)))) + 1
            best += best == len(misses)
        weights = self._weights(number + 1)
        while np.abs(weights[best - 1]).sum() > _MAGNIFYING:
            best -= 1
        return weights[best - 1]

    def _weights(self, number: int) -> Array:
        lengths = self._lengths[max(number - POINTS, 0) : number][::-1]
        return _lagrange(tuple(lengths.tolist()), number % POINTS)


@functools.lru_cache(maxsize=4096)
def _lagrange(lengths: tuple[float, ...], slot: int) -> Array:
    """Each slot's weight in the polynomials through 1, 2, ... states. The latest step is first."""
    ages, weights = np.cumsum(lengths), np.zeros((POINTS, POINTS))
    gaps = ages[:, None] - ages
    ratios = np.divide(ages[:, None], gaps, out=np.ones(gaps.shape), where=gaps != 0)
    slots = (slot - 1 - np.arange(len(ages))) % POINTS
    weights[: len(ages), slots] = np.tril(np.cumprod(ratios, axis=0))
    return weights
