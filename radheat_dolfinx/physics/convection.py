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
    """For each boundary a matrix, and the ambient's load."""
    for name, boundary, surface in forms.surfaces("convection"):
        key, ambient = f"boundary.{name}.ambient", boundary.ambient
        forms.temperature(key, ambient, np.unique(forms.body.faces[name]), quietly=True)
        areas, own = surface.lumped(1.0), forms.case._property(name, Quantity.CONVECTION)
        transfer, rest = exchange(forms, own, areas, ambient, 1, boundary=name)
        facets, zero = forms.body.faces[name], transfer * forms.case.problem.zero * areas
        nodes = np.unique(facets)
        # The rest is taken at the nodes. Where it cancels most of the constant, the constant must
        # be lumped too: the difference of the two rules would act as a negative conduction.
        lumped = falls_far_below(forms, own, transfer, forms.body.domain.points[nodes])
        if lumped:
            load = forms.nodal(key, ambient, nodes, facets, Expression("T"))
            load = load.mapped(partial(np.multiply, areas[:, None]))
        else:
            load = forms.load(key, ambient, surface)
        yield Linear(Mass(transfer, facets, lumped), boundary=name)
        yield Load(load.mapped(partial(np.multiply, transfer)), boundary=name)
        yield Load(SeparatedField.constant(zero, len(forms.times)), boundary=name)
        yield from rest
