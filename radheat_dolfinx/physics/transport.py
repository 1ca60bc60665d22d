"""Radiation that travels: the links and the fields of the body's network, as terms.

As for a conductivity that varies, each term is split into a linear part with the conductance of a
cold body, and a nonlinear remainder.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.properties import Property, Quantity
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.expressions.expression import Expression, product, total
from radheat_dolfinx.expressions.fields import padded
from radheat_dolfinx.geometry.domain import node_rows
from radheat_dolfinx.geometry.materials import STEFAN_BOLTZMANN
from radheat_dolfinx.geometry.network import EMISSIVITIES, Escapes, Intensities, Kind, Links
from radheat_dolfinx.physics.coefficients import (
    Coefficient,
    cell_rows,
    constant_part,
    with_linear_part,
)
from radheat_dolfinx.physics.conduction import element_stiffness
from radheat_dolfinx.physics.forms import Forms
from radheat_dolfinx.physics.radiation import FourthPower, irradiation
from radheat_dolfinx.physics.terms import Conditions, Law, Load, Nonlinear, Term

_FAINT = 1e-6  # In the Jacobian, a link's conductance is at least this share of its constant.
_COLDEST = 0.1  # A body counts as cold at its lowest stated temperature, or this of its highest.


@dataclass(frozen=True)
class Link(Law):
    """The law factor × (a⁴ − b⁴) − constant × (a − b), for the temperatures a and b of two ends.

    The values are (a + b) / 2 and a − b.

    Attributes:
        law: The factor, which may depend on the temperature a.
        constant: The conductance that has been split off.
        zero: The absolute temperature at which the case's scale reads 0.
    """

    law: Expression
    constant: float
    zero: float

    def __call__(self, values: Array, conditions: Conditions, forces: Array, slopes: Array) -> None:
        """Fill in the forces. The slope is the mean of the two ends', to stay symmetric."""
        mean, difference = values
        factor = np.fmax(self.law(conditions.variables(mean + difference / 2 - self.zero)), 0)
        size, inner, outer = factor * np.abs(mean), 4 * mean * mean, difference * difference
        forces[0] = slopes[0] = 0
        forces[1] = (size * (inner + outer) - self.constant) * difference
        slopes[1] = np.maximum(size * (inner + 3 * outer), _FAINT * self.constant)
        slopes[1] -= self.constant


def transport(forms: Forms) -> Iterator[Term]:
    """The terms of the network, if the case has radiation that travels."""
    if not forms.case.radiation_travels:
        return
    network = forms.body.network
    assert network is not None, "the body has not been irradiated"
    for links in network.links:
        yield from _links(forms, links)
    for fields in network.intensities:
        yield from _diffusion(forms, fields)
    for escapes in network.escapes:
        yield from _escapes(forms, escapes)


def _cold_slope(forms: Forms) -> float:
    """The slope 4T³ of a cold body. With no temperature above 0 stated, it is that at 1 K."""
    stated = forms.temperatures + forms.case.problem.zero
    return 4 * max(stated.min(), _COLDEST * stated.max(), 1.0 * (stated.max() <= 0)) ** 3


def _value(forms: Forms, own: Property, nodes: Array) -> tuple[Expression, float]:
    """A property as an expression, and a value that it seldom falls below."""
    law = own.value or 0.0
    if callable(law) and not isinstance(law, Expression):
        raise CaseError(own.key, "a function for it must require T. Or give a number.")
    least = constant_part(forms, own, law, forms.body.domain.points[nodes])
    if not isinstance(law, Expression):
        return Expression(float(law)), float(law)
    forms.trace(own.key, law, nodes)
    return law, least


def _links(forms: Forms, links: Links) -> Iterator[Term]:
    points, own = forms.body.domain.points, links.owner and forms.case._property(*links.owner)
    law, least = _value(forms, own, links.second) if own else (Expression(1.0), 1.0)
    if (own and own.quantity.is_emissivity) or links.kind is Kind.SURFACE:
        low, high = map(Expression, EMISSIVITIES)
        law = Expression("min", (Expression("max", (law, low)), high))
        least = float(np.clip(least, *EMISSIVITIES))
    if links.kind is Kind.SURFACE:
        reflected = total([Expression(1.0), product([Expression(-1.0), law])])
        law, least = Expression("/", (law, reflected)), least / (1 - least)
    if not law.variables:
        law = Expression(float(law({})))
    if law.head == 0 or not len(links.areas):
        return
    first = links.first
    first = sp.csr_array((first.data, first.indices, first.indptr), (first.shape[0], len(points)))
    second = node_rows(links.second, len(points))
    gather = sp.vstack([(first + second) / 2, first - second], format="csr")
    gather.sort_indices()
    constant = least * _cold_slope(forms)
    remainder = Link(law, constant, forms.case.problem.zero)
    counted: dict[str, Any] = {"boundary": links.crossing, "crossing": links.crossing is not None}
    counted |= {"carrying": links.kind is Kind.BLACK}
    weights, places = STEFAN_BOLTZMANN * links.areas, padded(points[links.second])
    origin = own if own and own.expressions else None
    yield from with_linear_part(
        Nonlinear(remainder, gather, weights, places, constant, origin=origin, **counted)
    )


def _diffusion(forms: Forms, fields: Intensities) -> Iterator[Term]:
    """The fields diffuse σθ⁴, which is conduction with a conductivity that goes as θ³."""
    domain, case = forms.body.domain, forms.case
    cells, zero = domain.cells[fields.cells], case.problem.zero
    owns = (case._property(fields.material, q) for q in (Quantity.ABSORPTION, Quantity.SCATTERING))
    extinction = total([_value(forms, own, cells[:, 0])[0] for own in owns])
    values = extinction(case.scope.spread(3.0))
    if values.min() <= 0:
        raise CaseError(
            f"materials.{fields.material}.absorption",
            "it and the scattering cannot both be 0. For no extinction, set transparent = true.",
        )
    absolute = Expression("abs", (total([Expression("T"), Expression(zero)]),))
    cube = Expression("pow", (absolute, Expression(3.0)))
    law = product([cube, Expression("/", (Expression(4.0), extinction))])
    constant = _cold_slope(forms) / float(values.max())
    elements = element_stiffness(forms, cells, np.eye(domain.dimension))
    if len(elements) > 1:
        elements = np.tile(elements, (len(fields.factors), 1, 1))
    gather = cell_rows(np.vstack(list(fields.nodes)), elements, len(domain.points))
    weights = STEFAN_BOLTZMANN * np.outer(fields.factors, domain.turn(cells)).ravel()
    remainder = Coefficient(law, constant, zero)
    yield from with_linear_part(
        Nonlinear(remainder, gather, weights, None, constant, carrying=True)
    )


def _escapes(forms: Forms, escapes: Escapes) -> Iterator[Term]:
    """What leaves for black surroundings, and what comes back from them."""
    count, (links, vertices) = len(forms.body.domain.points), escapes.facets.shape
    shares = np.repeat(STEFAN_BOLTZMANN * escapes.areas / vertices, vertices)
    places = np.repeat(escapes.nodes, vertices), escapes.facets.reshape(links * vertices)
    weights, name = sp.csr_array((shares, places), (count, count)), escapes.boundary
    counted: dict[str, Any] = {"boundary": name if escapes.inside else None, "carrying": True}
    ambient, facets = forms.case.boundary[name].ambient, np.unique(escapes.facets, axis=0)
    assert ambient is not None
    yield Nonlinear.at_nodes(FourthPower(), weights.sum(axis=1), **counted)
    yield Load(irradiation(forms, f"boundary.{name}.ambient", ambient, weights, facets), **counted)
