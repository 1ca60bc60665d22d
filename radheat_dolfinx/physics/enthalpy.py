"""The integral of a heat capacity over the temperature, so that no step misses a latent heat."""

from dataclasses import dataclass

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.physics.coefficients import slope_of_rest
from radheat_dolfinx.physics.terms import Conditions, Law
from radheat_dolfinx.physics.uncertain_integral import Integral


@dataclass(frozen=True)
class Enthalpy(Law):
    """The heat per volume that a node holds, beyond what a constant heat capacity would hold.

    Attributes:
        integral: The integral of the whole heat capacity over the temperature.
        constant: The constant that has been split off the heat capacity.
        zero: The absolute temperature at which the case's scale reads 0.
        typical: The temperature, in the case's scale, from which the integrals are taken.
    """

    integral: Integral
    constant: float
    zero: float
    typical: float

    def __call__(self, values: Array, conditions: Conditions, forces: Array, slopes: Array) -> None:
        """Fill in the enthalpy as the force, and the heat capacity's remainder as its slope."""
        temperature = values[0] - self.zero
        heat, capacity = self.integral(temperature, conditions.variables(temperature))
        forces[0] = heat - self.constant * (temperature - self.typical)
        slopes[0] = slope_of_rest(capacity, self.constant)
