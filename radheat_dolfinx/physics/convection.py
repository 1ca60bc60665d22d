"""Convection from the faces, h (u − ambient)."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from radheat_dolfinx.assembly.bilinear import Mass
from radheat_dolfinx.case.properties import Quantity
from radheat_dolfinx.expressions.expression import Expression
from radheat_dolfinx.loads.history import SeparatedField
from radheat_dolfinx.physics.coefficients import exchange, falls_far_below
from radheat_dolfinx.physics.forms import Forms
from radheat_dolfinx.physics.terms import Linear, Load, Term


def convection(forms: Forms) -> Iterator[Term]:
    """For each boundary: the matrix, the ambient's load, and a remainder if h varies."""
    for name, boundary, surface in forms.surfaces("convection"):
        key, ambient = f"boundary.{name}.ambient", boundary.ambient
        forms.temperature(key, ambient, np.unique(forms.body.faces[name]), quietly=True)
        own = forms.case._property(name, Quantity.CONVECTION)
        areas = surface.lumped(1.0)
        transfer, remainder = exchange(forms, own, areas, ambient, 1, boundary=name)
        facets = forms.body.faces[name]
        nodes = np.unique(facets)
        # The remainder is taken at the nodes. Where it cancels most of the constant, the constant
        # must be lumped too: the difference of the two rules would act as a negative conduction.
        lumped = falls_far_below(forms, own, transfer, forms.body.domain.points[nodes])
        if lumped:
            load = forms.nodal(key, ambient, nodes, facets, Expression("T"))
            load = load.mapped(partial(np.multiply, areas[:, None]))
        else:
            load = forms.load(key, ambient, surface)
        yield Linear(Mass(transfer, facets, lumped), boundary=name)
        yield Load(load.mapped(partial(np.multiply, transfer)), boundary=name)
        # That load has the ambient in the case's scale, while u is absolute.
        offset = transfer * forms.case.problem.zero * areas
        yield Load(SeparatedField.constant(offset, len(forms.times)), boundary=name)
        yield from remainder
