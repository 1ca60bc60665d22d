"""Newton's method with the whole Jacobian, for a stage whose unsymmetric part is not small.

The Jacobian is applied by difference quotients (Knoll and Keyes, 2004), and inverted by generalised
conjugate residuals. Residuals are measured in the norm of the stage's own preconditioner.
"""

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.stepping.abstract_space import Preconditioner, Space
from radheat_dolfinx.stepping.linearisation import Linearisation

_DIRECTIONS = 30  # of a linear solve
_FORCING = 1e-2  # of its residual: what a linear solve may leave
_QUOTIENT = 1e-8  # of the largest value: the change in a difference quotient
_HALVINGS = 10  # of a Newton step; the last is taken even if it gains nothing, to pass a corner
_GAIN = 1e-3  # Armijo's share of what the step promises


class NewtonKrylov:
    """The states of a batch on their way to the solution.

    Attributes:
        state: (size, samples).
        residual: Theirs. The `terms` are left evaluated there.
    """

    def __init__(self, space: Space, load: Array, state: Array, terms: Linearisation) -> None:
        self._space, self._terms, self._dots = space, terms, space.layout.dots
        self._operator = space.operator(space.scheme.shift(terms.step))
        self.state, self._values = state, space.gather(state)
        self._linear = load - self._operator @ state
        self.residual = self._linear - space.scatter(terms(self._values))

    def step(self, inverse: Preconditioner, unsettled: Array) -> None:
        """Take a Newton step for these samples, halved until it lowers the residual."""
        space, correction = self._space, inverse(self.residual)
        before = self._dots(self.residual, correction)
        direction = self._solved(inverse, correction, before * unsettled)
        sampled, image, length = (
            space.gather(direction),
            self._operator @ direction,
            1.0 * unsettled,
        )
        for halving in range(_HALVINGS + 1):
            values, linear = self._values + length * sampled, self._linear - length * image
            self.residual = linear - space.scatter(self._terms(values))
            after = self._dots(self.residual, inverse(self.residual))
            worse = unsettled & ~(after <= (1 - _GAIN * length) * before)
            if not worse.any() or halving == _HALVINGS:
                break
            length[worse] /= 2
        self.state, self._values, self._linear = self.state + length * direction, values, linear

    def _solved(self, inverse: Preconditioner, correction: Array, fit: Array) -> Array:
        """The Jacobian's inverse on the residual, whose square is `fit`."""
        forces, left = self._terms.forces, fit.copy()
        solution, earlier = np.zeros(correction.shape), list[tuple[Array, Array, Array]]()
        while len(earlier) < _DIRECTIONS and (left > _FORCING**2 * fit).any():
            image = self._jacobian(correction, forces)
            direction, response = correction, inverse(image)
            for old in earlier:
                share = self._dots(image, old[2])
                direction, image, response = (
                    new - share * part
                    for new, part in zip((direction, image, response), old, strict=True)
                )
            square = self._dots(image, response)
            scale = np.divide(1, np.sqrt(np.abs(square)), out=0 * square, where=square > 0)
            earlier.append((scale * direction, scale * image, scale * response))
            length = self._dots(earlier[-1][1], correction)
            solution += length * earlier[-1][0]
            correction, left = correction - length * earlier[-1][2], left - length**2
        return solution

    def _jacobian(self, direction: Array, forces: Array) -> Array:
        space, terms = self._space, self._terms
        sampled, layout = space.gather(direction), terms.points.layout
        size, reach = (
            layout.max(np.abs(values).max(axis=0, initial=0))
            for values in (terms.temperature(self._values), sampled)
        )
        small = _QUOTIENT * np.where(size > 0, size, 1) / np.where(reach > 0, reach, 1)
        change = (terms(self._values + small * sampled) - forces) / small
        return self._operator @ direction + space.scatter(change)
