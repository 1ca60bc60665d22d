"""The heat that the body stores."""

from collections.abc import Iterator

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.assembly.bilinear import Mass, Stamp
from radheat_dolfinx.case.properties import Property, Quantity
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.expressions.expression import Expression
from radheat_dolfinx.expressions.fields import padded
from radheat_dolfinx.geometry.domain import node_rows
from radheat_dolfinx.physics.coefficients import Coefficient, cell_rows, constant_part
from radheat_dolfinx.physics.enthalpy import Enthalpy
from radheat_dolfinx.physics.forms import Forms
from radheat_dolfinx.physics.terms import Nonlinear, Storage, Term
from radheat_dolfinx.physics.uncertain_integral import Integral, is_separable


def heat_capacity(forms: Forms) -> Iterator[Term]:
    """The mass matrix, and a nonlinear term for each heat capacity that varies.

    The mass is partly lumped where the steps are too short for the cells. A capacity that depends
    on the temperature is stored as enthalpy, and wholly lumped.
    """
    if forms.case.time is None:
        return
    domain, properties = forms.body.domain, forms.body.properties
    nominal, lumps = properties.heat_capacity, forms.lumping()
    capacity, at_nodes = nominal.copy(), np.zeros(len(nominal))
    for index, name in enumerate(forms.case.materials):
        own = forms.case._property(name, Quantity.HEAT_CAPACITY)
        inside = properties.material == index
        if not (isinstance(law := own.formula, Expression) and inside.any()):
            continue
        if not is_separable(law):
            raise CaseError(own.key, "a function of T cannot take x too. Use several materials.")
        constant = constant_part(forms, own, law, domain.points)
        if "T" in law.variables:
            capacity[inside], at_nodes[inside] = 0, constant
            yield _enthalpy(forms, own, law, constant, inside)
        else:
            capacity[inside] = constant
            yield _scaled_mass(forms, own, law, constant, inside, lumps)
    yield Storage(Mass(capacity))
    if lumps is not None:
        yield Storage(Stamp(lumps.coefficients * (capacity / nominal)[:, None], lumps.elements))
    if at_nodes.any():
        vertices = domain.cells.shape[1]
        corners = np.eye(vertices)[None] / vertices
        yield Storage(Stamp((at_nodes * domain.volumes)[:, None], corners))


def _enthalpy(
    forms: Forms, own: Property, law: Expression, constant: float, inside: Array
) -> Nonlinear:
    """The remainder of a capacity that depends on T, at the nodes of the cells `inside`."""
    domain, typical = forms.body.domain, float(forms.temperatures[0])
    cells = domain.cells[inside]
    shares = np.repeat(domain.volumes[inside] * domain.turn(cells) / cells.shape[1], cells.shape[1])
    weights = np.bincount(cells.ravel(), shares)
    integral = Integral.of(own.key, law, forms.case.scope, typical)
    held = Enthalpy(integral, constant, forms.case.problem.zero, typical)
    nodes = np.flatnonzero(weights)
    rows = node_rows(nodes, len(domain.points))
    return Nonlinear(
        held, rows, weights[nodes], padded(domain.points[nodes]), constant, stored=True, origin=own
    )


def _scaled_mass(
    forms: Forms,
    own: Property,
    law: Expression,
    constant: float,
    inside: Array,
    lumps: Stamp | None,
) -> Nonlinear:
    """The remainder of a capacity that does not depend on T, which scales each cell's mass."""
    domain, shapes = forms.body.domain, forms.volume.shapes
    cells, volumes = domain.cells[inside], domain.volumes[inside]
    matrices = (shapes.T @ shapes / len(shapes))[None]
    if lumps is not None:
        sizes = volumes * forms.body.properties.heat_capacity[inside]
        matrices = matrices + np.tensordot(
            lumps.coefficients[inside] / sizes[:, None], lumps.elements, 1
        )
    rows, weights = cell_rows(cells, matrices, len(domain.points)), volumes * domain.turn(cells)
    scaled = Coefficient(law, constant, forms.case.problem.zero)
    return Nonlinear(
        scaled, rows, weights, padded(domain.centres[inside]), constant, stored=True, origin=own
    )
