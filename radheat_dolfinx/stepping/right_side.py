"""The right-hand side of a time step."""

from functools import cached_property

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.stepping.abstract_space import Space


def padded(state: Array, size: int) -> Array:
    """A state with zeros appended for the coordinates that its space has gained since."""
    return state if len(state) == size else np.pad(state, ((0, size - len(state)), (0, 0)))


class RightSide:
    """A step's load, in a space that may grow during it. Nothing is formed until it is asked for.

    Args:
        space: The space.
        number: The number of the step, from 1.
        earlier: The last two states, the latest first.
        noise: The noise's factors, (k, samples).
    """

    def __init__(self, space: Space, number: int, earlier: list[Array], noise: Array) -> None:
        self._space, self._number, self._earlier, self.noise = space, number, earlier, noise

    @cached_property
    def origin(self) -> Array:
        """The state w with dv/dt = shift × (v − w), (size, samples)."""
        space = self._space
        return space.scheme.origin(self._number, [padded(s, space.size) for s in self._earlier])

    @cached_property
    def load(self) -> Array:
        """The sum of shift × mass × origin, the noise and the loads, (size, samples)."""
        space = self._space
        load = space.mass @ self.origin
        load *= space.scheme.shift(self._number)
        load += np.dot(space.noise_shapes, self.noise)
        load += space.loads[self._number][:, None]
        return load

    def regrown(self) -> None:
        """Forget what was formed before the space grew."""
        del self.origin, self.load
