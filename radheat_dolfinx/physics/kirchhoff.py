"""A conductivity that jumps, or nearly so, averaged over each cell's range of temperature.

Taken at the cell's mean temperature, such a conductivity would make the flux jump too, and the
equations might have no solution. Its average is a difference quotient of Kirchhoff's transform, ∫ κ
dT, so the flux through a layer of cells is exact.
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
from radheat_dolfinx.physics.uncertain_integral import Integral, is_separable

# A conductivity is abrupt if it is steeper than this power of the absolute temperature.
_STEEP = 20
_IN_REACH = 100  # Steepness is ignored where the conductivity is this many times its typical value,
_HOT = 4000  # and beyond this many degrees, or twice the stated temperatures if that is more,
_COLD = 0.1  # and below this fraction of the coldest absolute temperature that the case states.
# A cell's range is at least this fraction of its temperature, or the quotient would lose its
# digits.
_NARROWEST = 1e-7
# The conductivity is at least this fraction of its constant, even if an iterate strays.
_LEAST = 1e-6


@dataclass(frozen=True)
class Kirchhoff(Law):
    """A cell's element matrix, times its averaged conductivity less the constant.

    The values are those that `cell_rows` gathers, followed by the temperatures of the cell's
    vertices.

    Attributes:
        integral: Kirchhoff's transform.
        constant: The constant that has been split off the conductivity.
        zero: The absolute temperature at which the case's scale reads 0.
        vertices: The number of vertices of a cell.
    """

    integral: Integral
    constant: float
    zero: float
    vertices: int
    abrupt = True

    def __call__(self, values: Array, conditions: Conditions, forces: Array, slopes: Array) -> None:
        """Fill in the forces. The slopes omit the average's derivative, to stay symmetric."""
        own = slice(1, -self.vertices)
        ends = _range(values[0], values[-self.vertices :]) - self.zero
        low, high = self.integral(ends, conditions.variables(ends))[0]
        mean = (high - low) / (ends[1] - ends[0])
        rest = np.fmax(mean, _LEAST * self.constant) - self.constant
        forces[:] = slopes[:] = 0
        forces[own], slopes[own] = values[own] * rest, slope_of_rest(mean, self.constant)


def _range(mean: Array, vertices: Array) -> Array:
    """The ends of each cell's range of temperature, (2, cells, samples).

    They are the two Gauss points of the distribution of the vertices' temperatures. If the vertices
    take only two values, the ends are those values. The minimum and the maximum would be too, but
    they have no derivative just there, which stalls Newton's method.
    """
    deviations = vertices - mean
    variance = np.mean(deviations**2, axis=0) + (_NARROWEST * (np.abs(mean) + 1e-3)) ** 2
    skew = np.mean(deviations**2 * deviations, axis=0) / (2 * variance)
    half = np.sqrt(variance + skew**2)
    return mean + skew + np.array([-half, half])


def averaged(forms: Forms, key: str, law: Expression, constant: float) -> Kirchhoff | None:
    """The averaged law of a conductivity; None unless it is abrupt and can be integrated."""
    if "T" not in law.variables or not is_separable(law):
        return None
    if not _is_abrupt(
        forms, law.given(dict(zip("xyz", forms.body.domain.points[-1], strict=False)))
    ):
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
            return False  # A user's function may refuse temperatures that the run never reaches.
        raise
    absolute = polygon.knots + forms.case.problem.zero
    _, values, slopes = polygon.table
    typical, least = nominal({"T": stated}).max(), np.minimum(values, np.roll(values, -1))
    seen = (least > 0) & (least < _IN_REACH * typical)
    seen &= np.abs(polygon.knots) < max(_HOT, 2 * np.abs(stated).max())
    coldest = stated.min() + forms.case.problem.zero
    seen &= (absolute > _COLD * coldest) | (coldest <= 0)
    scale = np.maximum(np.abs(absolute), np.ptp(stated))
    return bool((np.abs(slopes) * scale > _STEEP * np.maximum(least, typical))[seen].any())
