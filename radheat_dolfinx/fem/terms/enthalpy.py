"""The integral of a heat capacity over the temperature, so that no step misses a latent heat."""

from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.expression import Expression
from radheat_dolfinx.fem.terms.antiderivative import Antiderivative
from radheat_dolfinx.fem.terms.interface import Conditions, SiteLaw


@dataclass(frozen=True)
class Enthalpy(SiteLaw):
    """The heat that a node holds above a constant capacity's.

    Attributes:
        shapes: The capacity is a sum of these functions of T,
        factors: each times one of these functions of the parameters.
        constant: What has been split off.
        zero: The absolute temperature at which the case's scale reads 0.
        typical: The temperature, in that scale, from which the integrals are taken.
    """

    shapes: list[Antiderivative]
    factors: list[Expression]
    constant: float
    zero: float
    typical: float

    def __call__(self, values: Array, conditions: Conditions, forces: Array, slopes: Array) -> None:
        """The enthalpy, and the capacity."""
        temperature = values[0] - self.zero
        forces[0], slopes[0] = self.constant * (self.typical - temperature), -self.constant
        for shape, factor in zip(self.shapes, self.factors, strict=True):
            weight, (integral, value) = factor(conditions.parameters), shape(temperature)
            forces[0] += weight * integral
            slopes[0] += weight * value
        np.maximum(slopes, -self.constant / 2, out=slopes)
