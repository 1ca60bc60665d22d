"""Radiation from the volume and from the faces, σ (u⁴ − ambient⁴), by the vertex rule."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.values import Function
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.fem.forms import Forms
from radheat_dolfinx.fem.history import History
from radheat_dolfinx.fem.terms.interface import Load, Nonlinearity, Pointwise, Term

STEFAN_BOLTZMANN = 5.670374419e-8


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
    radiation, ambient = forms.body.properties.radiation, forms.case.problem.ambient
    forms.field("problem.ambient", ambient)
    if radiation.any():
        weights, cells = forms.volume.lumped(radiation), forms.body.domain.cells[radiation > 0]
        yield Pointwise(weights, FourthPower(), name="radiated")
        yield Load(_irradiation(forms, "problem.ambient", ambient, weights, cells), name="radiated")


def surface_radiation(forms: Forms) -> Iterator[Term]:
    """What each boundary emits, and what it takes in."""
    for name, boundary, surface in forms.surfaces("emissivity"):
        weights = surface.lumped(boundary.emissivity * STEFAN_BOLTZMANN)
        key, facets = f"boundary.{name}.ambient", forms.body.faces[name]
        yield Pointwise(weights, FourthPower(), boundary=name)
        yield Load(_irradiation(forms, key, boundary.ambient, weights, facets), boundary=name)


def _irradiation(
    forms: Forms, key: str, ambient: Function, weights: Array, cells: Array
) -> History:
    def fourth_power(values: Array) -> Array:
        absolute = values + forms.case.problem.zero
        with np.errstate(over="ignore"):
            powers = np.abs(absolute) ** 3 * absolute
        if not np.isfinite(powers).all():
            raise CaseError(key, "its fourth power is not finite. Check the units.")
        return powers

    nodes = np.flatnonzero(weights)
    forms.temperature(key, ambient, nodes, quietly=True)
    fourth = forms.nodal(key, ambient, nodes, cells, fourth_power)
    return fourth.mapped(lambda shapes: weights[:, None] * shapes)
