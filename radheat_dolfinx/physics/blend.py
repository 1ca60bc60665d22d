"""Conduction and storage on one grid for many samples, each with its own materials in the cells.

Each property is the sum of the materials' laws, each times that material's share of a cell or a
node in the sample. So the samples share one sparsity pattern, and the kernel solves several at
once. The equations are those that each sample has alone.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.assembly.bilinear import Stamp, Stiffness
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.case.properties import Quantity
from radheat_dolfinx.expressions.expression import Expression, product, total
from radheat_dolfinx.geometry.body import Body
from radheat_dolfinx.geometry.domain import incidence, node_rows
from radheat_dolfinx.geometry.materials import has_regions, rosseland
from radheat_dolfinx.physics.coefficients import Coefficient, cell_rows, constant_part
from radheat_dolfinx.physics.conduction import element_stiffness
from radheat_dolfinx.physics.enthalpy import Enthalpy
from radheat_dolfinx.physics.forms import Forms
from radheat_dolfinx.physics.terms import Diffusion, Nonlinear, Storage, Term
from radheat_dolfinx.physics.uncertain_integral import Integral
from radheat_dolfinx.stochastic.noise import SAMPLE

type Materials = Callable[[int], Array]
"""Gives the material of each cell in the sample with some number."""


def can_blend(case: Case, body: Body) -> bool:
    """Whether the samples differ only in the cells' scalar conductivities and heat capacities."""
    laws = [own.value for own in case._properties(Quantity.CONDUCTIVITY, Quantity.HEAT_CAPACITY)]
    laws += [own.value or 0.0 for own in case._properties(Quantity.EXTINCTION)]
    others = case._properties(Quantity.RADIATION, Quantity.SOURCE)
    regions = [
        name
        for own in case.output.probes.values()
        if isinstance(own, dict)
        for name in own.values()
    ]
    return (
        body.whole.grid is not None
        and not (case.contact or case.radiation_travels or case.scheme == "picard")
        and not (has_regions(case) and case.geometry.refine > 1)
        and len(np.unique(body.properties.material)) == len(case.materials)
        and all(isinstance(law, float) or _is_plain(law) for law in laws)
        and all(own.value is None or case._is_zero(own.owner, own.quantity) for own in others)
        and {name.lower() for name in case.materials}.isdisjoint(map(str.lower, regions))
    )


def _is_plain(law: object) -> bool:
    return isinstance(law, Expression) and "x" not in law.variables


@dataclass(frozen=True, eq=False)
class _Share:
    """One material's share of each quadrature point in each sample, as a function in a law.

    Attributes:
        materials: The materials of a sample's cells.
        index: The material.
        means: The matrix that takes values in the cells to the points; None if they are the cells.
    """

    materials: Materials
    index: int
    means: Sparse | None

    def __call__(self, points: Array, samples: Array) -> Array:
        """The shares, (points, samples), for the points' numbers, (points, 1), and the samples'."""
        inside = np.column_stack([self.materials(int(own)) == self.index for own in samples])
        return (inside if self.means is None else self.means @ inside)[points[:, 0].astype(int)]


def blend(materials: Materials, forms: Forms) -> Iterator[Term]:
    """The terms that stand for `conduction` and `heat_capacity`, in a case that `can_blend`.

    The terms' first coordinate is the number of each point, which the shares are looked up by.
    """
    case, domain, zero = forms.case, forms.body.domain, forms.case.problem.zero
    cells, count, turns = domain.cells, domain.node_count, np.array(domain.turn(domain.cells))

    def blended(
        quantity: Quantity, means: Sparse | None
    ) -> tuple[list[tuple[Expression, Expression]], float]:
        parts, least = [], np.inf
        for index, own in enumerate(case._properties(quantity)):
            laws = [own.value if isinstance(own.value, Expression) else Expression(own.value)]
            if quantity is Quantity.CONDUCTIVITY:
                laws += filter(None, [rosseland(case, own.owner)])
            least = min(least, constant_part(forms, own, total(laws), domain.points))
            head: Any = _Share(materials, index, means)
            share = Expression(head, (Expression("x"), Expression(SAMPLE)))
            parts.append((share, total(laws)))
        return parts, least

    def numbered(points: int) -> Array:
        return np.outer(np.arange(points), [1, 0, 0])

    parts, constant = blended(Quantity.CONDUCTIVITY, None)
    law = Coefficient(total([product(own) for own in parts]), constant, zero)
    gather = cell_rows(cells, element_stiffness(forms, cells, np.eye(domain.dimension)), count)
    yield Diffusion(Stiffness(np.full(len(cells), constant)))
    yield Nonlinear(law, gather, turns, numbered(len(cells)), constant)
    if case.time is None:
        return
    shares = incidence(cells, count).T.astype(float) * (domain.volumes * turns / domain.vertices)
    volumes, typical = shares.sum(axis=1), float(forms.temperatures[0])
    parts, constant = blended(Quantity.HEAT_CAPACITY, (shares / volumes[:, None]).tocsr())
    integrals = [
        replace(part, factor=product([share, part.factor]))
        for (share, own), key in zip(parts, case._properties(Quantity.HEAT_CAPACITY), strict=True)
        for part in Integral.of(key.key, own, case.scope, typical).parts
    ]
    held = Enthalpy(Integral(integrals), constant, zero, typical)
    corners = np.eye(domain.vertices)[None] / domain.vertices
    yield Storage(Stamp(constant * domain.volumes[:, None], corners))
    yield Nonlinear(
        held, node_rows(np.arange(count), count), volumes, numbered(count), constant, stored=True
    )
