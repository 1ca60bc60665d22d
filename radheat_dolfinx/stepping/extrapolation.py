"""Guess a step's state by polynomial extrapolation from the latest states."""

import functools

import numpy as np

from radheat_dolfinx.algebra.layout import Layout
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.timegrid.time_scheme import TimeScheme

POINTS = 6
"""The most states that are used. More would only magnify the errors that the solves leave."""

# The largest sum of the weights' magnitudes. After very short steps, a polynomial of high degree
# would land so far off that digits are lost.
_MOST_MAGNIFICATION = 1e4
_ENTRIES_COMPARED = (
    2000  # The degree is chosen on about this many entries of a state, to save time.
)


class Trend:
    """Extrapolates a stage's states, with the degree that predicted the latest state best."""

    def __init__(self, layout: Layout, scheme: TimeScheme) -> None:
        self._layout, self._lengths = layout, scheme.lengths
        self._states = np.zeros((POINTS, 0, 0))  # The state of step n is in slot n % POINTS.
        self._count = 0  # The number of slots that are filled.
        self._number = 0  # The latest step.

    def record(self, number: int, state: Array) -> None:
        """Keep the state of step `number`. The space may have grown since the step before."""
        if self._states.shape[1:] != state.shape:
            earlier, self._states = self._states, np.zeros((POINTS, *state.shape))
            self._states[:, : earlier.shape[1], : earlier.shape[2]] = earlier
        self._states[number % POINTS] = state
        self._number, self._count = number, min(self._count + 1, POINTS)

    def guess(self, samples: int) -> Array:
        """The guess at the next step's state, with as many coordinates as the latest state."""
        if not self._count:
            return np.zeros((0, samples))
        return (self.weights() @ self._states.reshape(POINTS, -1)).reshape(self._states.shape[1:])

    def weights(self) -> Array:
        """The weight of each slot's state in the guess, (POINTS,)."""
        used = self._best_count() if self._count > 2 else 1
        weights = self._weights(self._number + 1)
        while np.abs(weights[used - 1]).sum() > _MOST_MAGNIFICATION:
            used -= 1
        return weights[used - 1]

    def _best_count(self) -> int:
        """The number of states to extrapolate from, judged by predicting the latest state."""
        states = self._states.reshape(POINTS, -1)
        differences = self._weights(self._number)[: self._count - 1].copy()
        differences[:, self._number % POINTS] = -1
        misses = differences @ states[:, :: (states.shape[1] // _ENTRIES_COMPARED) | 1]
        best = int(np.argmin(self._layout.sum(np.einsum("ij,ij->i", misses, misses)))) + 1
        # If the highest degree that could be tested wins, the next is likely to be better still.
        return best + 1 if best == len(misses) else best

    def _weights(self, number: int) -> Array:
        lengths = self._lengths[max(number - POINTS, 0) : number][::-1]
        return _lagrange(tuple(lengths.tolist()), number % POINTS)


@functools.lru_cache(maxsize=4096)
def _lagrange(lengths: tuple[float, ...], slot: int) -> Array:
    """Lagrange's weights for extrapolating to the end of a step, (POINTS, slots).

    Row i is for the polynomial through the i + 1 states before the step. `lengths` holds the step's
    own length and then the earlier lengths, and `slot` is the step's own slot.
    """
    ages, weights = np.cumsum(lengths), np.zeros((POINTS, POINTS))
    gaps = ages[:, None] - ages
    ratios = np.divide(ages[:, None], gaps, out=np.ones(gaps.shape), where=gaps != 0)
    slots = (slot - 1 - np.arange(len(ages))) % POINTS
    weights[: len(ages), slots] = np.tril(np.cumprod(ratios, axis=0))
    return weights
