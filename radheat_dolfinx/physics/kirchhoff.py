"""A conductivity that jumps, or nearly so, averaged over each cell's range of temperature.

Taken at the cell's mean temperature, it would make the flux jump too, and the equations might have
no solution. Its mean is a difference quotient of Kirchhoff's transform, ∫ κ dT, so the flux through
a layer of cells is exact.
"""

from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.expressions.expression import Expression
from radheat_dolfinx.physics.antiderivative import Antiderivative
from radheat_dolfinx.physics.coefficients import slope_of_rest
from radheat_dolfinx.physics.forms import Forms
from radheat_dolfinx.physics.terms import Conditions, Law
from radheat_dolfinx.physics.uncertain_integral import Integral

_STEEP = 20  # the power of the absolute temperature from which a conductivity nearly jumps
_IN_REACH = 100  # times its typical value: where it has grown past this, it is not looked at
_HOT = 4000  # degrees: nor is it past this, unless the case states half as much
_COLD = 0.1  # of the coldest absolute temperature that the case states: nor below this
_NARROWEST = 1e-7  # of the temperature: over a smaller range, the quotient would lose its digits
_LEAST = 1e-6  # of the constant, where the temperature has strayed to an impossible value


@dataclass(frozen=True)
class Kirchhoff(Law):
    """A cell's matrix times that mean, less the constant. Its last rows are its vertices.

    Attributes:
        integral: Kirchhoff's transform.
        constant: What has been split off.
        zero: The absolute temperature at which the case's scale reads 0.
        vertices: The number of a cell's.
    """

    integral: Integral
    constant: float
    zero: float
    vertices: int
    abrupt = True

    def __call__(self, values: Array, conditions: Conditions, forces: Array, slopes: Array) -> None:
        """The slope leaves out that of the mean, and so stays symmetric."""
        own, ends = (
            slice(1, -self.vertices),
            _range(values[0], values[-self.vertices :]) - self.zero,
        )
        low, high = self.integral(ends, conditions.parameters)[0]
        mean = (high - low) / (ends[1] - ends[0])
        rest = np.fmax(mean, _LEAST * self.constant) - self.constant
        forces[:] = slopes[:] = 0
        forces[own], slopes[own] = values[own] * rest, slope_of_rest(mean, self.constant)


def _range(mean: Array, vertices: Array) -> Array:
    """The two points of Gauss's rule for the vertices' temperatures.

    Where those take two values, these are they. The least and the greatest would be too, but have
    no derivative just there, which stalls Newton's method.
    """
    deviations = vertices - mean
    variance = np.mean(deviations**2, axis=0) + (_NARROWEST * (np.abs(mean) + 1e-3)) ** 2
    skew = np.mean(deviations**2 * deviations, axis=0) / (2 * variance)
    half = np.sqrt(variance + skew**2)
    return mean + skew + np.array([-half, half])


def averaged(forms: Forms, key: str, law: Expression, constant: float) -> Kirchhoff | None:
    """The law of a conductivity, if it changes abruptly and its integral can be had."""
    if "T" not in law.variables or "x" in law.variables or not _is_abrupt(forms, law):
        return None
    try:
        integral = Integral.of(key, law, forms.case.scope, float(forms.temperatures[0]))
    except CaseError:
        return None
    return Kirchhoff(integral, constant, forms.case.problem.zero, forms.body.domain.cells.shape[1])


def _is_abrupt(forms: Forms, law: Expression) -> bool:
    nominal, stated = forms.case.scope.at_nominal(law), forms.temperatures
    try:
        polygon = Antiderivative.of(nominal, float(stated[0]))
    except Exception:
        if law.calls_python:
            return False  # a user's function may refuse temperatures that the run never reaches
        raise
    absolute, (_, values, slopes) = polygon.knots + forms.case.problem.zero, polygon.table
    typical, least = nominal({"T": stated}).max(), np.minimum(values, np.roll(values, -1))
    seen = (least > 0) & (least < _IN_REACH * typical)
    seen &= np.abs(polygon.knots) < max(_HOT, 2 * np.abs(stated).max())
    coldest = stated.min() + forms.case.problem.zero
    seen &= (absolute > _COLD * coldest) | (coldest <= 0)
    scale = np.maximum(np.abs(absolute), np.ptp(stated))
    return bool((np.abs(slopes) * scale > _STEEP * np.maximum(least, typical))[seen].any())
