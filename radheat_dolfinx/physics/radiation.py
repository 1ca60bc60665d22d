"""Radiation from the volume and from the faces, σ (u⁴ − ambient⁴), by the vertex rule."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.values import Function
from radheat_dolfinx.expressions.expression import Expression, product, total
from radheat_dolfinx.geometry.materials import STEFAN_BOLTZMANN
from radheat_dolfinx.loads.history import History
from radheat_dolfinx.physics.coefficients import exchange
from radheat_dolfinx.physics.forms import Forms
from radheat_dolfinx.physics.terms import Load, Nonlinearity, Pointwise, Term


@dataclass(frozen=True)
class FourthPower(Nonlinearity):
    """|u|³u, which is u⁴ but keeps rising where noise takes u below 0."""

    def __call__(self, u: Array, weights: Array) -> tuple[Array, Array]:
        """The weighted power, and its slope."""
        _, slope = self.lagged(u, weights)
        value = slope * u
        slope *= 4
        return value, slope

    def lagged(self, z: Array, weights: Array) -> tuple[None, Array]:
        """The paper's |z|³u."""
        cube = np.abs(z)
        cube *= z
        cube *= z
        cube *= weights
        return None, cube


def volume_radiation(forms: Forms) -> Iterator[Term]:
    """What the volume emits, and what it takes in."""
    properties, ambient = forms.body.properties, forms.case.problem.ambient
    forms.field("problem.ambient", ambient)
    radiation = properties.radiation.copy()
    for index, name in enumerate(forms.case.materials):
        key, inside = f"materials.{name}.radiation", properties.material == index
        if key in forms.laws and inside.any():
            volumes = forms.volume.lumped(1.0 * inside)
            radiation[inside], rest = exchange(forms, key, volumes, ambient, 4, name="radiated")
            yield from rest
    if radiation.any():
        weights, cells = forms.volume.lumped(radiation), forms.body.domain.cells[radiation > 0]
        yield Pointwise(weights, FourthPower(), name="radiated")
        yield Load(_irradiation(forms, "problem.ambient", ambient, weights, cells), name="radiated")


def surface_radiation(forms: Forms) -> Iterator[Term]:
    """What each boundary emits, and what it takes in."""
    for name, boundary, surface in forms.surfaces("emissivity"):
        black, key = surface.lumped(STEFAN_BOLTZMANN), f"boundary.{name}"
        share, rest = exchange(
            forms, f"{key}.emissivity", black, boundary.ambient, 4, boundary=name
        )
        absorbed = _irradiation(
            forms, f"{key}.ambient", boundary.ambient, share * black, forms.body.faces[name]
        )
        yield Pointwise(share * black, FourthPower(), boundary=name)
        yield Load(absorbed, boundary=name)
        yield from rest


def _irradiation(
    forms: Forms, key: str, ambient: Function, weights: Array, cells: Array
) -> History:
    absolute, nodes = (
        total([Expression("T"), Expression(forms.case.problem.zero)]),
        np.unique(cells),
    )
    cube = Expression("pow", (Expression("abs", (absolute,)), Expression(3.0)))
    forms.temperature(key, ambient, nodes, quietly=True)
    fourth = forms.nodal(key, ambient, nodes, cells, product([cube, absolute]))
    return fourth.mapped(lambda shapes: weights[:, None] * shapes)
