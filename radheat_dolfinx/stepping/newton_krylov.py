"""A Jacobian-free Newton–Krylov method, for a stage whose Jacobian is far from symmetric.

The Jacobian is applied by difference quotients (Knoll and Keyes, 2004), and inverted by the
generalised conjugate residual method (GCR). Residuals are measured in the norm of the stage's own
preconditioner.
"""

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.stepping.abstract_space import Preconditioner, Space
from radheat_dolfinx.stepping.linearisation import Linearisation

_DIRECTIONS = 30  # The most search directions in one linear solve.
_FORCING = 1e-2  # A linear solve may leave this share of its residual.
_QUOTIENT = 1e-8  # A difference quotient changes the values by this share of the largest value.
# A Newton step is halved at most this often. The last half is taken even if it gains nothing, so
# that the iteration can pass a corner of a law.
_HALVINGS = 10
_GAIN = 1e-3  # Armijo's condition: a full step must lower the squared residual by this share.


class NewtonKrylov:
    """The current iterate of a batch of samples.

    Attributes:
        state: The coordinates, (size, samples).
        residual: The residual at `state`, (size, samples). The nonlinear terms are left evaluated
            at `state`.
    """

    def __init__(self, space: Space, load: Array, state: Array, terms: Linearisation) -> None:
        self._space, self._terms, self._dots = space, terms, space.layout.dots
        self._operator = space.operator(space.scheme.shift(terms.step))
        self.state, self._values = state, space.gather(state)
        self._linear = load - self._operator @ state
        self.residual = self._linear - space.scatter(terms(self._values))

    def step(self, inverse: Preconditioner, unsettled: Array) -> None:
        """Take a Newton step for the `unsettled` samples, halved until it lowers the residual."""
        space = self._space
        correction = inverse(self.residual)
        before = self._dots(self.residual, correction)
        direction = self._solved(inverse, correction, before * unsettled)
        if any(term.law.feeds_back for term in self._terms.points.terms):
            # A step against the residual would lead to an unstable state.
            direction = np.where(self._dots(self.residual, direction) < 0, correction, direction)
        gathered = space.gather(direction)
        image = self._operator @ direction
        length = np.where(unsettled, 1.0, 0.0)
        for halving in range(_HALVINGS + 1):
            values, linear = self._values + length * gathered, self._linear - length * image
            self.residual = linear - space.scatter(self._terms(values))
            after = self._dots(self.residual, inverse(self.residual))
            worse = unsettled & ~(after <= (1 - _GAIN * length) * before)
            if not worse.any() or halving == _HALVINGS:
                break
            length[worse] /= 2
        self.state, self._values, self._linear = self.state + length * direction, values, linear

    def _solved(self, inverse: Preconditioner, correction: Array, fit: Array) -> Array:
        """The Newton direction, by GCR.

        `correction` is the preconditioned residual, and `fit` is its product with the residual.
        """
        forces = self._terms.forces
        left = fit.copy()
        solution = np.zeros(correction.shape)
        # Each entry is a direction, the Jacobian times it, and the preconditioner times that.
        earlier: list[tuple[Array, Array, Array]] = []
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
        """The Jacobian times a direction, by a forward difference from the current `forces`."""
        space, terms = self._space, self._terms
        gathered, layout = space.gather(direction), terms.points.layout
        size, reach = (
            layout.max(np.abs(values).max(axis=0, initial=0))
            for values in (terms.temperature(self._values), gathered)
        )
        small = _QUOTIENT * np.where(size > 0, size, 1) / np.where(reach > 0, reach, 1)
        change = (terms(self._values + small * gathered) - forces) / small
        return self._operator @ direction + space.scatter(change)
