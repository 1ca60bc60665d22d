"""The integral of a heat capacity over the temperature, so that no step misses a latent heat."""

from dataclasses import dataclass

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.physics.coefficients import slope_of_rest
from radheat_dolfinx.physics.terms import Conditions, Law
from radheat_dolfinx.physics.uncertain_integral import Integral


@dataclass(frozen=True)
class Enthalpy(Law):
    """The heat that a node holds above a constant capacity's.

    Attributes:
        integral: That of the whole capacity.
        constant: What has been split off.
        zero: The absolute temperature at which the case's scale reads 0.
        typical: The temperature, in that scale, from which the integrals are taken.
    """

    integral: Integral
    constant: float
    zero: float
    typical: float

    def __call__(self, values: Array, conditions: Conditions, forces: Array, slopes: Array) -> None:
        """The enthalpy, and the capacity."""
        temperature = values[0] - self.zero
        heat, capacity = self.integral(temperature, conditions.parameters)
        forces[0] = heat - self.constant * (temperature - self.typical)
        slopes[0] = slope_of_rest(capacity, self.constant)
