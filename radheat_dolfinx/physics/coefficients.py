"""Properties that depend on the temperature, the time or uncertain parameters.

Each is split into a constant that it seldom falls below, which an ordinary term takes, and the
rest. That is then a sum of positive parts, as a cubature needs.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.case.properties import Property, Quantity
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.expressions.curves import PythonCall
from radheat_dolfinx.expressions.expression import Expression
from radheat_dolfinx.expressions.fields import padded
from radheat_dolfinx.expressions.scope import as_expression
from radheat_dolfinx.loads.pulses import StepRule
from radheat_dolfinx.physics.forms import Forms
from radheat_dolfinx.physics.terms import Conditions, Law, Nonlinear, node_rows

IMPOSSIBLE = 6.0  # standard deviations, beyond which lies a chance of 1e-9
SELDOM = 3.5  # standard deviations
_LEAST = 0.1  # of its median: the least constant that is split off a property that must have one
_FAINT = 1e-6  # of the constant: the least coefficient of exchange that a Jacobian takes
_HOTTER = 10, 100, 300, 1000  # degrees above the stated temperatures, which a flux may bring
_SOME = 20  # points and times at which it is looked at
_RANK = 1e-12  # of an element matrix's largest eigenvalue


def _looked_at(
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
    temperatures = np.append(stated, stated.max() + np.array(_HOTTER) * (not law.calls_python))
    return bool((_looked_at(forms, law, points, temperatures, SELDOM) < constant / 2).any())


def constant_part(forms: Forms, own: Property, law: Expression | float, points: Array) -> float:
    """The constant to split off a property. Refuses one that is likely enough to be impossible."""
    scope, kind = forms.case.scope, own.quantity
    law = law if isinstance(law, Expression) else Expression(law)
    temperatures = forms.temperatures
    if kind is Quantity.CONVECTION and forms.case.time is None:  # it may be 0 at the ambient's
        temperatures = np.append(temperatures, temperatures.max() + np.array([1, 10, 100]))
    values = functools.partial(_looked_at, forms, law, points, temperatures)
    for reach in (0.0, IMPOSSIBLE):
        if fault := kind.fault(values(reach)):
            names = ", ".join(sorted(law.variables & scope.uncertain.keys()))
            raise CaseError(
                own.key,
                f"there is more than a 1e-9 chance that it {fault}. Cut the distribution of "
                f"{names} with low or high, or take one that has bounds."
                if reach
                else f"it {fault} at the temperatures that the case states. Check its units.",
            )
    likely = values(SELDOM)
    needed = kind in (Quantity.CONDUCTIVITY, Quantity.HEAT_CAPACITY) or forms.case.time is None
    return float(
        max(likely.min(), _LEAST * np.median(likely[likely > 0]) if needed and likely.any() else 0)
    )


def cell_rows(cells: Array, matrices: Array, count: int) -> Sparse:
    """For each cell its mean, and then rows B with BᵀB its matrix, (cells or 1, v, v)."""
    squares, vectors = np.linalg.eigh(matrices)
    used = (squares > _RANK * squares[:, -1:]).any(axis=0)
    roots = (vectors * np.sqrt(np.maximum(squares, 0))[:, None])[:, :, used].transpose(2, 0, 1)
    values = np.concatenate([np.full((1, *roots.shape[1:]), 1 / cells.shape[1]), roots])
    values = np.broadcast_to(values, (len(values), *cells.shape))
    starts = np.arange(0, values.size + 1, cells.shape[1], dtype=np.int32)
    columns = np.broadcast_to(cells, values.shape).flatten()  # copies, which sorting may change
    rows = sp.csr_array((values.flatten(), columns, starts), (len(starts) - 1, count))
    rows.sort_indices()
    return rows


@dataclass(frozen=True)
class Coefficient(Law):
    """A cell's matrix times a property at its mean temperature, less the constant.

    Attributes:
        law: The property.
        constant: What has been split off.
        zero: The absolute temperature at which the case's scale reads 0.
    """

    law: Expression
    constant: float
    zero: float

    def __call__(self, values: Array, conditions: Conditions, forces: Array, slopes: Array) -> None:
        """The slope leaves out that of the property, and so stays symmetric."""
        # On the way to a solution the temperature may stray to where the property is undefined.
        own = self.law(conditions.variables(values[0] - self.zero))
        forces[0] = slopes[0] = 0
        np.multiply(values[1:], np.fmax(own, _RANK * self.constant) - self.constant, out=forces[1:])
        slopes[1:] = slope_of_rest(own, self.constant)


def slope_of_rest(value: Array, constant: float) -> Array:
    """A property less its constant. Half the constant stands in for an impossible value."""
    return np.where(value > _RANK * constant, value - constant, -constant / 2)


@dataclass(frozen=True)
class Exchange(Law):
    """(A coefficient less its constant) × (u^power − ambient^power), at nodes.

    Attributes:
        law: The coefficient.
        constant: What has been split off.
        zero: The absolute temperature at which the case's scale reads 0.
        ambient: In that scale.
        power: 1 for convection, and 4 for radiation.
    """

    law: Expression
    constant: float
    zero: float
    ambient: Expression
    power: int

    def __call__(self, values: Array, conditions: Conditions, forces: Array, slopes: Array) -> None:
        """Where the coefficient depends on the temperature, its slope is a difference quotient."""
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
    """The temperature that gives a step the heat of an ambient's pulse, as the loads take it."""

    rule: StepRule
    times: Array
    zero: float
    power: int

    def __call__(self, values: Mapping[str, Any]) -> Array:
        step, mean = max(int(np.searchsorted(self.times, values["t"])) - 1, 0), np.zeros(())
        for time, weight in self.rule.of_step(step):
            absolute = self.parts[0]({**values, "t": time}) + self.zero
            mean = mean + weight * np.abs(absolute) ** (self.power - 1) * absolute
        return np.sign(mean) * np.abs(mean) ** (1 / self.power) - self.zero


def exchange(
    forms: Forms, own: Property, weights: Array, ambient: Any, power: int, **counted: Any
) -> tuple[float, list[Nonlinear]]:
    """A coefficient's constant, and the term for its rest with these weights, if it varies."""
    key, law = own.key, own.value
    if callable(law) and not isinstance(law, Expression):
        raise CaseError(key, "a function for it must require T or t. Or give a number.")
    if own.formula is None:
        return law, []
    nodes, points, zero = np.flatnonzero(weights), forms.body.domain.points, forms.case.problem.zero
    constant = constant_part(forms, own, law, points[nodes])
    if not isinstance(law, Expression):
        return law, []
    forms.trace(key, law, nodes)
    around = forms.field(
        f"boundary.{own.owner}.ambient" if own.quantity.of_boundary else "problem.ambient", ambient
    )
    arguments = ("x", "t")[: 1 + around.varies_in_time]
    expression = around.expression or as_expression(PythonCall(around.value, arguments))  # type: ignore[arg-type]
    if rule := forms.ambient_rule(around, nodes):
        expression = _MeanAmbient(
            "+", (expression,), rule=rule, times=forms.times, zero=zero, power=power
        )
    typical = power * abs(forms.temperatures.max() + zero) ** (power - 1)
    rest, rows = Exchange(law, constant, zero, expression, power), node_rows(nodes, len(points))
    return constant, [
        Nonlinear(
            rest,
            rows,
            weights[nodes],
            padded(points[nodes]),
            typical * constant,
            origin=own,
            **counted,
        )
    ]
