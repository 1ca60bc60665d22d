"""Convection from the faces, h (u − ambient)."""

from collections.abc import Iterator

import numpy as np

from radheat_dolfinx.fem.bilinear import Mass
from radheat_dolfinx.fem.forms import Forms
from radheat_dolfinx.fem.history import History
from radheat_dolfinx.fem.terms.interface import Linear, Load, Term


def convection(forms: Forms) -> Iterator[Term]:
    """For each boundary a matrix, and the ambient's load."""
    for name, boundary, surface in forms.surfaces("convection"):
        key, ambient = f"boundary.{name}.ambient", boundary.ambient
        forms.temperature(key, ambient, np.unique(forms.body.faces[name]), quietly=True)
        load = forms.load(key, ambient, surface)
        zero = surface.lumped(boundary.convection * forms.case.problem.zero)
        yield Linear(Mass(boundary.convection, forms.body.faces[name]), boundary=name)
        yield Load(History(boundary.convection * load.shapes, load.factors), boundary=name)
        yield Load(History.constant(zero, len(forms.times)), boundary=name)
