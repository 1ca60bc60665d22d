"""Heat that is made in one material, and that may depend on the temperature."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.assembly.quadrature import Quadrature
from radheat_dolfinx.case.properties import Property, Quantity
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.expressions.expression import Expression
from radheat_dolfinx.expressions.fields import padded
from radheat_dolfinx.geometry.domain import node_rows
from radheat_dolfinx.geometry.materials import mean_conductivity
from radheat_dolfinx.loads.history import SeparatedField
from radheat_dolfinx.physics.coefficients import constant_part
from radheat_dolfinx.physics.forms import Forms
from radheat_dolfinx.physics.terms import Conditions, Law, Load, Nonlinear, Term


@dataclass(frozen=True)
class Source(Law):
    """The law constant − source, at nodes.

    Where the source rises with the temperature, the slope is taken as 0. The solvers then only
    ever lower the energy, so they find a stable state or none.

    Attributes:
        law: The source.
        constant: The part of the source that a load holds.
        zero: The absolute temperature at which the case's scale reads 0.
    """

    law: Expression
    constant: float
    zero: float
    feeds_back = True

    def __call__(self, values: Array, conditions: Conditions, forces: Array, slopes: Array) -> None:
        """Fill in the forces. The source's derivative by T is a difference quotient."""
        given = conditions.variables(values[0] - self.zero)
        own, change = self.law(given), 1e-6 * np.abs(values[0]) + 1e-9
        forces[0] = self.constant - own
        slopes[0] = np.fmax((own - self.law(given | {"T": given["T"] + change})) / change, 0)


def material_sources(forms: Forms) -> Iterator[Term]:
    """A load for each material's source, and a nonlinear term for one that depends on T."""
    body = forms.body
    for index, own in enumerate(forms.case._properties(Quantity.SOURCE)):
        inside = body.properties.material == index
        if not (own.value and inside.any()):
            continue
        if body.vacuum[inside].any():
            raise CaseError(own.key, "a vacuum takes no heat. Remove it.")
        rule = Quadrature.of_cells(body.domain, among=inside)
        if any("T" in law.variables for law in own.expressions):
            yield from _of_temperature(forms, own, rule.lumped(1.0), inside)
        else:
            value = own.given if callable(own.given) else own.value
            yield Load(forms.heating(own.key, value, rule), name="source")


def _of_temperature(forms: Forms, own: Property, volumes: Array, inside: Array) -> Iterator[Term]:
    """The terms of a source that depends on T, by the vertex rule with these nodal `volumes`."""
    case, domain, law = forms.case, forms.body.domain, own.value
    nodes = np.flatnonzero(volumes)
    if "z" in law.variables and domain.dimension == 2 and not law.calls_python:
        raise CaseError(own.key, "it uses z, but the body is 2D. Use x and y.")
    places = padded(domain.points[nodes])
    constant_part(forms, own, law, domain.points[nodes])  # It refuses a source that is not finite.
    forms.trace(own.key, law, nodes)
    constant = 0.0
    if case.time is None:  # The typical temperature of a steady state is found from the loads.
        given = case.scope.nominal | dict(zip("xyz", places.T, strict=True))
        constant = float(np.mean(law(given | {"T": forms.temperatures[0]})))
        yield Load(SeparatedField.constant(constant * volumes, len(forms.times)), name="source")
    conductivity = mean_conductivity(forms.body.properties.conductivity[inside]).min()
    yield Nonlinear(
        Source(law, constant, case.problem.zero),
        node_rows(nodes, len(volumes)),
        volumes[nodes],
        places,
        floor=conductivity / domain.extent.max() ** 2,
        origin=own,
        name="source",
    )
