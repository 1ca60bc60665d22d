"""The time scheme: the only part of the equations that knows the length of a step."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from radheat_dolfinx.arrays import Array

_SAME_STEP = 1e-9  # steps that differ by less than this share differ only by rounding


@dataclass(frozen=True)
class TimeScheme:
    """Backward differences: at the end of step n, du/dt is Σ_j coefficients[n, j] u[n − j].

    Attributes:
        times: The start, and the end of each step. A steady state is one step of no length.
    """

    times: Array

    @property
    def steps(self) -> int:
        """The number of steps."""
        return len(self.times) - 1

    @property
    def end(self) -> float:
        """The last time."""
        return float(self.times[-1])

    @property
    def steady(self) -> bool:
        """Whether nothing is stored, so that du/dt is 0."""
        return self.end == 0

    @cached_property
    def lengths(self) -> Array:
        """The length of each step, (steps,). Equal steps are equal to the last bit."""
        lengths = np.diff(self.times)
        changes = np.append(True, np.abs(np.diff(lengths)) > _SAME_STEP * lengths[1:])
        return lengths[changes][np.cumsum(changes) - 1]

    @cached_property
    def coefficients(self) -> Array:
        """Those of backward Euler, (times, 2)."""
        coefficients = np.zeros((len(self.times), 2))
        if not self.steady:
            coefficients[1:] = np.outer(1 / self.lengths, (1, -1))
        return coefficients

    def shift(self, step: int) -> float:
        """The factor on the mass matrix in a step's Jacobian, as PETSc calls it."""
        return float(self.coefficients[step, 0])

    def derivative(self, values: Array) -> Array:
        """The scheme's d/dt of values at all the times, (times, ...); 0 at the start."""
        rates = np.zeros(values.shape)
        for lag, weights in enumerate(self.coefficients.T):
            rates[lag:] += (weights[lag:] * values[: len(values) - lag].T).T
        return rates

    def origin(self, step: int, earlier: list[Array]) -> Array:
        """The state w with du/dt = shift (u − w), from the `earlier` ones, the latest first."""
        shift, *weights = self.coefficients[step]
        if not any(weights[1:]):
            return earlier[0]
        return np.sum([-w / shift * u for w, u in zip(weights, earlier, strict=False)], axis=0)
