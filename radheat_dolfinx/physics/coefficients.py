"""Properties that depend on the temperature, the time or uncertain parameters.

Each property is split into a constant that it seldom falls below, and a remainder. The constant
goes into the usual term for a constant property. The remainder becomes a nonlinear term whose parts
are seldom negative, as the cubature needs.
"""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.assembly.bilinear import Explicit
from radheat_dolfinx.case.properties import Property, Quantity
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.expressions.curves import PythonCall
from radheat_dolfinx.expressions.expression import Expression
from radheat_dolfinx.expressions.fields import padded
from radheat_dolfinx.expressions.scope import IMPOSSIBLE, as_expression
from radheat_dolfinx.geometry.domain import node_rows
from radheat_dolfinx.loads.pulses import StepRule
from radheat_dolfinx.physics.forms import Forms
from radheat_dolfinx.physics.terms import Conditions, Diffusion, Law, Linear, Nonlinear, Term

SELDOM = 3.5  # The constant is a property's least value within this many standard deviations.
_LEAST = 0.1  # A constant that must be positive is at least this fraction of the property's median.
# In the Jacobian, a coefficient of exchange is at least this fraction of its constant.
_FAINT = 1e-6
# A flux may heat the body by so many degrees above the temperatures that the case states.
_HOTTER = 10, 100, 300, 1000
_SOME = 20  # A property is sampled at about this many points, and this many times.
# Below this fraction of the largest, an element matrix's eigenvalue counts as 0. So does a property
# below this fraction of its constant.
_RANK = 1e-12


def sampled(
    forms: Forms, law: Expression, points: Array, temperatures: Array, reach: float
) -> Array:
    """A property at some points and times, with parameters out to `reach` standard deviations."""
    some = padded(points[:: len(points) // _SOME + 1])
    times = np.linspace(0, forms.times[-1], _SOME)[1:] if "t" in law.variables else [0.0]
    at = {name: x[:, None, None] for name, x in zip("xyz", some.T, strict=True)}
    given = forms.case.scope.spread(reach) | at | {"T": temperatures[:, None]}
    return np.concatenate([law(given | {"t": time}).ravel() for time in times])


def falls_far_below(forms: Forms, own: Property, constant: float, points: Array) -> bool:
    """Whether a property may be below half of its constant, in a sample or as the body heats."""
    if not isinstance(law := own.formula, Expression):
        return False
    stated = forms.temperatures
    # A user's function may refuse temperatures that the run never reaches.
    temperatures = (
        stated if law.calls_python else np.append(stated, stated.max() + np.array(_HOTTER))
    )
    return bool((sampled(forms, law, points, temperatures, SELDOM) < constant / 2).any())


def constant_part(forms: Forms, own: Property, law: Expression | float, points: Array) -> float:
    """The constant to split off a property. Refuses a property that may take impossible values."""
    scope, kind = forms.case.scope, own.quantity
    law = law if isinstance(law, Expression) else Expression(law)
    temperatures = forms.temperatures
    if kind is Quantity.CONVECTION and forms.case.time is None:
        # Natural convection is 0 at the ambient temperature, but a steady state needs a constant.
        temperatures = np.append(temperatures, temperatures.max() + np.array([1, 10, 100]))
    values = functools.partial(sampled, forms, law, points, temperatures)
    for reach in (0.0, IMPOSSIBLE):
        if fault := own.fault(values(reach)):
            raise CaseError(
                own.key,
                f"there is more than a 1e-9 chance that it {fault}. {scope.against_tails(law)}"
                if reach
                else f"it {fault} at the temperatures that the case states. Check its units.",
            )
    likely = values(SELDOM)
    needed = kind in (Quantity.CONDUCTIVITY, Quantity.HEAT_CAPACITY) or forms.case.time is None
    least = _LEAST * np.median(likely[likely > 0]) if needed and likely.any() else 0
    return float(max(likely.min(), least))


def cell_rows(cells: Array, matrices: Array, count: int) -> Sparse:
    """The gather matrix of a term with one quadrature point in each of some cells.

    A cell's first row gives its mean temperature. Its other rows form a matrix B for which BᵀB is
    the cell's element matrix.

    Args:
        cells: The nodes of each cell, (cells, vertices).
        matrices: The positive semidefinite element matrices, (cells or 1, vertices, vertices).
        count: The number of nodes in the body.
    """
    squares, vectors = np.linalg.eigh(matrices)
    used = (squares > _RANK * squares[:, -1:]).any(axis=0)
    roots = (vectors * np.sqrt(np.maximum(squares, 0))[:, None])[:, :, used].transpose(2, 0, 1)
    values = np.concatenate([np.full((1, *roots.shape[1:]), 1 / cells.shape[1]), roots])
    values = np.broadcast_to(values, (len(values), *cells.shape))
    starts = np.arange(0, values.size + 1, cells.shape[1], dtype=np.int32)
    columns = np.broadcast_to(cells, values.shape).flatten()  # A copy, since sorting changes it.
    rows = sp.csr_array((values.flatten(), columns, starts), (len(starts) - 1, count))
    rows.sort_indices()
    return rows


@dataclass(frozen=True)
class Coefficient(Law):
    """A cell's element matrix, times a property's remainder at the cell's mean temperature.

    The values are those that `cell_rows` gathers.

    Attributes:
        law: The property.
        constant: The constant that has been split off the property.
        zero: The absolute temperature at which the case's scale reads 0.
    """

    law: Expression
    constant: float
    zero: float

    def __call__(self, values: Array, conditions: Conditions, forces: Array, slopes: Array) -> None:
        """Fill in the forces. The slopes omit the property's derivative, to stay symmetric."""
        # On the way to a solution the temperature may stray to where the property is undefined.
        own = self.law(conditions.variables(values[0] - self.zero))
        forces[0] = slopes[0] = 0
        np.multiply(values[1:], np.fmax(own, _RANK * self.constant) - self.constant, out=forces[1:])
        slopes[1:] = slope_of_rest(own, self.constant)


def with_linear_part(remainder: Nonlinear) -> Iterator[Term]:
    """A remainder, and the linear term of the constant that was split off it."""
    rows: Sparse = remainder.gather[len(remainder.weights) :]
    weights = np.tile(remainder.floor * remainder.weights, remainder.width - 1)
    form = Explicit(sp.csr_array(rows.T @ sp.diags_array(weights) @ rows))
    counted: dict[str, Any] = {
        name: getattr(remainder, name) for name in ("boundary", "crossing", "carrying")
    }
    yield (Linear if remainder.crossing else Diffusion)(form, **counted)
    yield remainder


def slope_of_rest(value: Array, constant: float) -> Array:
    """A property less its constant. Half the constant stands in for an impossible value."""
    return np.where(value > _RANK * constant, value - constant, -constant / 2)


@dataclass(frozen=True)
class Exchange(Law):
    """The law (coefficient − constant) × (u^power − ambient^power), at nodes.

    Attributes:
        law: The coefficient of convection or radiation.
        constant: The constant that has been split off the coefficient.
        zero: The absolute temperature at which the case's scale reads 0.
        ambient: The ambient temperature, in the case's scale.
        power: 1 for convection, and 4 for radiation.
    """

    law: Expression
    constant: float
    zero: float
    ambient: Expression
    power: int

    def __call__(self, values: Array, conditions: Conditions, forces: Array, slopes: Array) -> None:
        """Fill in the forces. The coefficient's derivative by T is a difference quotient."""
        u, given = values[0], conditions.variables(values[0] - self.zero)
        ambient, own = self.ambient(given) + self.zero, np.fmax(self.law(given), 0)
        cube = 1.0 if self.power == 1 else np.abs(u) * u * u
        excess = cube * u - np.abs(ambient) ** (self.power - 1) * ambient
        forces[0] = (own - self.constant) * excess
        slope = (np.maximum(own, _FAINT * self.constant) - self.constant) * self.power * cube
        if "T" in self.law.variables:
            change = 1e-6 * np.abs(u) + 1e-9
            beside = np.fmax(self.law(given | {"T": given["T"] + change}), 0)
            # A coefficient that falls with T must not make the Jacobian indefinite.
            slope = np.maximum(slope + (beside - own) / change * excess, np.minimum(slope, 0))
        slopes[0] = slope


@dataclass(frozen=True, eq=False, kw_only=True)
class _MeanAmbient(Expression):
    """An ambient temperature whose power is averaged over each step by the loads' own rule.

    The remainder's term then sees the same heat of a pulse as the load of the constant does.
    """

    rule: StepRule
    times: Array
    zero: float
    power: int

    @property
    def calls_python(self) -> bool:
        """True: like a user's function, it takes one time in each call."""
        return True

    def __call__(self, values: Mapping[str, Any]) -> Array:
        step, mean = max(int(np.searchsorted(self.times, values["t"])) - 1, 0), np.zeros(())
        for time, weight in self.rule.of_step(step):
            absolute = self.parts[0]({**values, "t": time}) + self.zero
            mean = mean + weight * np.abs(absolute) ** (self.power - 1) * absolute
        return np.sign(mean) * np.abs(mean) ** (1 / self.power) - self.zero


def exchange(
    forms: Forms, own: Property, weights: Array, ambient: Any, power: int, **counted: Any
) -> tuple[float, list[Nonlinear]]:
    """Split a coefficient of convection or radiation.

    Args:
        forms: The case on its body.
        own: The coefficient.
        weights: The weight of each node in the vertex rule, (nodes,).
        ambient: The ambient temperature, as the case gives it.
        power: 1 for convection, and 4 for radiation.
        counted: The term's `name` or `boundary`, for the energy balance.

    Returns:
        The constant, and a list with the term for the remainder if the coefficient varies.
    """
    key, law = own.key, own.value
    if callable(law) and not isinstance(law, Expression):
        raise CaseError(key, "a function for it must require T or t. Or give a number.")
    if own.formula is None:
        return law, []
    points, zero = forms.body.domain.points, forms.case.problem.zero
    nodes = np.flatnonzero(weights)
    constant = constant_part(forms, own, law, points[nodes])
    if not isinstance(law, Expression):
        return law, []
    forms.trace(key, law, nodes)
    remainder = Exchange(law, constant, zero, _ambient(forms, own, ambient, nodes, power), power)
    gather, places = node_rows(nodes, len(points)), padded(points[nodes])
    floor = power * abs(forms.temperatures.max() + zero) ** (power - 1) * constant
    term = Nonlinear(remainder, gather, weights[nodes], places, floor, origin=own, **counted)
    return constant, [term]


def _ambient(forms: Forms, own: Property, given: Any, nodes: Array, power: int) -> Expression:
    """The ambient temperature that goes with a coefficient, as each step takes it."""
    key = f"boundary.{own.owner}.ambient" if own.quantity.of_boundary else "problem.ambient"
    field = forms.field(key, given)
    arguments = ("x", "t") if field.varies_in_time else ("x",)
    expression = field.expression or as_expression(PythonCall(field.value, arguments))  # type: ignore[arg-type]
    if rule := forms.ambient_rule(field, nodes):
        zero = forms.case.problem.zero
        return _MeanAmbient(
            "+", (expression,), rule=rule, times=forms.times, zero=zero, power=power
        )
    return expression
