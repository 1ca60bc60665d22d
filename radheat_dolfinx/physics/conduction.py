"""Conduction, −∇·(κ∇u), with Rosseland's radiative conductivity."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.assembly.bilinear import Stiffness
from radheat_dolfinx.assembly.quadrature import Quadrature
from radheat_dolfinx.expressions.expression import Expression, total
from radheat_dolfinx.expressions.fields import padded
from radheat_dolfinx.geometry.materials import mean_conductivity, rosseland
from radheat_dolfinx.loads.subcell_sources import Cells
from radheat_dolfinx.physics.coefficients import Coefficient, cell_rows, constant_part, node_rows
from radheat_dolfinx.physics.forms import Forms
from radheat_dolfinx.physics.kirchhoff import averaged
from radheat_dolfinx.physics.terms import Diffusion, Sited, SiteLaw, Term


def conduction(forms: Forms) -> Iterator[Term]:
    """The stiffness matrix, and a term for each conductivity that varies."""
    domain, properties = forms.body.domain, forms.body.properties
    conductivity = properties.conductivity
    for index, name in enumerate(forms.case.materials):
        key, inside = f"materials.{name}.conductivity", properties.material == index
        for law, axis in _laws(forms, name) if inside.any() else ():
            centres = domain.centres[inside]
            constant = constant_part(forms, key, law, centres)
            given = dict(zip("xyz", padded(centres).T, strict=True)) | {"T": forms.temperatures[0]}
            surplus = np.zeros(len(inside))
            surplus[inside] = law(forms.case.scope.nominal | given) - constant
            along = np.eye(domain.dimension) * (
                1 if axis is None else np.arange(domain.dimension) == axis
            )
            conductivity = conductivity - (
                surplus if conductivity.ndim == 1 else surplus[:, None, None] * along
            )
            floor = float(np.min(mean_conductivity(conductivity[inside])))
            floor = floor if axis is None else constant
            cells = domain.cells[inside]
            rows = cell_rows(cells, _elements(forms, cells, along), len(domain.points))
            coefficient: SiteLaw = Coefficient(law, constant, forms.case.problem.zero)
            if abrupt := averaged(forms, key, law, constant):
                corners = node_rows(cells.T.ravel(), len(domain.points))
                coefficient, rows = abrupt, sp.vstack([rows, corners], format="csr")
            yield Sited(
                key, coefficient, rows, np.array(domain.turn(cells)), padded(centres), floor
            )
    yield Diffusion(Stiffness(conductivity))


def _laws(forms: Forms, name: str) -> Iterator[tuple[Expression, int | None]]:
    """The parts of a material's conductivity that vary, each with its axis if it has one."""
    law, radiative = forms.laws.get(f"materials.{name}.conductivity"), rosseland(forms.case, name)
    if isinstance(law, tuple):
        yield from ((own, axis) for axis, own in enumerate(law) if isinstance(own, Expression))
    if isinstance(
        extinction := forms.laws.get(key := f"materials.{name}.extinction"), float | Expression
    ):
        constant_part(forms, key, extinction, forms.body.domain.points)
    if isinstance(law, Expression) and radiative is not None:
        constant_part(forms, f"materials.{name}.conductivity", law, forms.body.domain.points)
    if parts := [part for part in (law, radiative) if isinstance(part, Expression)]:
        yield total(parts), None


def _elements(forms: Forms, cells: Array, tensor: Array) -> Array:
    """The stiffness matrix of each of some cells, or of the first on a grid."""
    domain = forms.body.domain
    rule = Quadrature(Cells(domain.points, cells[:1] if domain.grid else cells, domain.dimension))
    parts = (
        np.einsum("cq,cqdv,d,cqdw->cvw", w, g, tensor.diagonal(), g) for _, w, g in rule.gradients()
    )
    return np.concatenate(list(parts))
