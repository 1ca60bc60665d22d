"""Radiation from the volume and from the faces, σ (u⁴ − ambient⁴), by the vertex rule."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.assembly.quadrature import Quadrature
from radheat_dolfinx.case.properties import Quantity
from radheat_dolfinx.expressions.expression import Expression, product, total
from radheat_dolfinx.expressions.fields import Function
from radheat_dolfinx.geometry.materials import STEFAN_BOLTZMANN
from radheat_dolfinx.loads.history import SeparatedField
from radheat_dolfinx.physics.coefficients import exchange
from radheat_dolfinx.physics.forms import Forms
from radheat_dolfinx.physics.terms import Conditions, Load, Nonlinear, ScalarLaw, Term


@dataclass(frozen=True)
class FourthPower(ScalarLaw):
    """The law |u|³u, which is u⁴ but keeps rising where noise takes u below 0."""

    def value_and_slope(self, u: Array) -> tuple[Array, Array]:
        """The value |u|³u and its derivative."""
        _, cube = self.lagged(u)
        return cube * u, 4 * cube

    def __call__(self, values: Array, conditions: Conditions, forces: Array, slopes: Array) -> None:
        """Fill in both without temporary arrays, since most runs spend their time here."""
        np.abs(values, out=slopes)
        slopes *= values
        slopes *= values
        np.multiply(slopes, values, out=forces)
        slopes *= 4

    def lagged(self, z: Array) -> tuple[None, Array]:
        """The line |z|³u, as in the semi-implicit scheme of Zhang, Wang and Guan (2024)."""
        cube = np.abs(z)
        cube *= z
        cube *= z
        return None, cube


def volume_radiation(forms: Forms) -> Iterator[Term]:
    """The terms for the heat that the volume emits, and that it absorbs from the ambient."""
    properties, ambient = forms.body.properties, forms.case.problem.ambient
    forms.field("problem.ambient", ambient)
    radiation = properties.radiation.copy()
    for index, name in enumerate(forms.case.materials):
        own, inside = forms.case._property(name, Quantity.RADIATION), properties.material == index
        if own.formula is not None and inside.any():
            volumes = forms.volume.lumped(1.0 * inside)
            radiation[inside], rest = exchange(forms, own, volumes, ambient, 4, name="radiated")
            yield from rest
    if radiation.any():
        weights, cells = forms.volume.lumped(radiation), forms.body.domain.cells[radiation > 0]
        yield Nonlinear.at_nodes(FourthPower(), weights, name="radiated")
        absorbed = irradiation(forms, "problem.ambient", ambient, sp.diags_array(weights), cells)
        yield Load(absorbed, name="radiated")


def surface_radiation(forms: Forms) -> Iterator[Term]:
    """The terms for the heat that each boundary emits, and that it absorbs from its ambient."""
    shut = forms.body.network.shut if forms.body.network else {}
    for name, boundary in forms.case.boundary.items():
        facets, key = shut.get(name, forms.body.faces[name]), f"boundary.{name}.ambient"
        if not (boundary.radiates_to_ambient and len(facets)):
            continue
        assert boundary.ambient is not None
        black = Quadrature.of_facets(forms.body.domain, facets).lumped(STEFAN_BOLTZMANN)
        emissivity = forms.case._property(name, Quantity.EMISSIVITY)
        share, rest = exchange(forms, emissivity, black, boundary.ambient, 4, boundary=name)
        absorbed = irradiation(forms, key, boundary.ambient, sp.diags_array(share * black), facets)
        yield Nonlinear.at_nodes(FourthPower(), share * black, boundary=name)
        yield Load(absorbed, boundary=name)
        yield from rest


def irradiation(
    forms: Forms, key: str, ambient: Function, weights: Sparse, cells: Array
) -> SeparatedField:
    """The load `weights` · (absolute ambient)⁴, for the ambient on some cells or facets."""
    nodes = np.unique(cells)
    absolute = total([Expression("T"), Expression(forms.case.problem.zero)])
    cube = Expression("pow", (Expression("abs", (absolute,)), Expression(3.0)))
    forms.temperature(key, ambient, nodes, quietly=True)
    fourth = forms.nodal(key, ambient, nodes, cells, product([cube, absolute]))
    return fourth.mapped(lambda shapes: weights @ shapes)
