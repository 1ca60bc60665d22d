"""Conduction, −∇·(κ∇u), with Rosseland's radiative conductivity."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.assembly.bilinear import Stiffness
from radheat_dolfinx.assembly.quadrature import Cells, Quadrature
from radheat_dolfinx.case.properties import Quantity
from radheat_dolfinx.expressions.expression import Expression, total
from radheat_dolfinx.expressions.fields import padded
from radheat_dolfinx.geometry.domain import node_rows
from radheat_dolfinx.geometry.materials import mean_conductivity, rosseland
from radheat_dolfinx.physics.coefficients import Coefficient, cell_rows, constant_part
from radheat_dolfinx.physics.forms import Forms
from radheat_dolfinx.physics.kirchhoff import averaged
from radheat_dolfinx.physics.terms import Diffusion, Law, Nonlinear, Term


def conduction(forms: Forms) -> Iterator[Term]:
    """The stiffness matrix, and a nonlinear term for each conductivity that varies."""
    domain, properties = forms.body.domain, forms.body.properties
    conductivity = properties.conductivity
    for index, name in enumerate(forms.case.materials):
        inside = properties.material == index
        if not inside.any():
            continue
        own = forms.case._property(name, Quantity.CONDUCTIVITY)
        for law, axis in _laws(forms, name):
            centres = domain.centres[inside]
            constant = constant_part(forms, own, law, centres)
            tensor = np.eye(domain.dimension)
            if axis is not None:
                tensor = np.diag(tensor[axis])
            # The cells hold the law's nominal value, of which the matrix keeps only the constant.
            given = dict(zip("xyz", padded(centres).T, strict=True)) | {"T": properties.temperature}
            surplus = np.zeros(len(inside))
            surplus[inside] = law(forms.case.scope.nominal | given) - constant
            if axis is None and isinstance(own.formula, Expression):
                # Split cells hold the value at their parent's centre, and not at their own.
                surplus[inside] = mean_conductivity(conductivity[inside]) - constant
            if conductivity.ndim > 1:
                surplus = surplus[:, None, None] * tensor
            conductivity = conductivity - surplus
            floor = constant
            if axis is None:
                floor = float(np.min(mean_conductivity(conductivity[inside])))
            cells = domain.cells[inside]
            remainder, gather = _remainder(forms, own.key, law, constant, cells, tensor)
            weights = np.array(domain.turn(cells))
            yield Nonlinear(remainder, gather, weights, padded(centres), floor, origin=own)
    yield Diffusion(Stiffness(conductivity))


def _remainder(
    forms: Forms, key: str, law: Expression, constant: float, cells: Array, tensor: Array
) -> tuple[Law, Sparse]:
    """The law and the gather matrix for the conductivity (law − constant) × tensor."""
    count = len(forms.body.domain.points)
    gather = cell_rows(cells, element_stiffness(forms, cells, tensor), count)
    if kirchhoff := averaged(forms, key, law, constant):
        return kirchhoff, sp.vstack([gather, node_rows(cells.T.ravel(), count)], format="csr")
    return Coefficient(law, constant, forms.case.problem.zero), gather


def _laws(forms: Forms, name: str) -> Iterator[tuple[Expression, int | None]]:
    """The parts of a material's conductivity that vary, each with its axis if it has one."""
    conductivity = forms.case._property(name, Quantity.CONDUCTIVITY)
    extinction = forms.case._property(name, Quantity.EXTINCTION)
    law, radiative = conductivity.formula, rosseland(forms.case, name)
    if isinstance(law, tuple):
        yield from ((own, axis) for axis, own in enumerate(law) if isinstance(own, Expression))
    # The sum of the two parts may be positive where one of them is not, so each is checked alone.
    if isinstance(extinction.formula, float | Expression):
        constant_part(forms, extinction, extinction.formula, forms.body.domain.points)
    if isinstance(law, Expression) and radiative is not None:
        constant_part(forms, conductivity, law, forms.body.domain.points)
    if parts := [part for part in (law, radiative) if isinstance(part, Expression)]:
        yield total(parts), None


def element_stiffness(forms: Forms, cells: Array, tensor: Array) -> Array:
    """The element stiffness matrices for a diagonal tensor. A grid needs only the first cell's."""
    domain = forms.body.domain
    rule = Quadrature(
        Cells(domain.points, cells[:1] if domain.is_uniform else cells, domain.dimension)
    )
    parts = (
        np.einsum("cq,cqdv,d,cqdw->cvw", w, g, tensor.diagonal(), g) for _, w, g in rule.gradients()
    )
    return np.concatenate(list(parts))
