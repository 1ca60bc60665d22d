"""Conduction, −∇·(κ∇u)."""

from collections.abc import Iterator

from radheat_dolfinx.fem.bilinear import Stiffness
from radheat_dolfinx.fem.forms import Forms
from radheat_dolfinx.fem.terms.interface import Diffusion, Term


def conduction(forms: Forms) -> Iterator[Term]:
    """The stiffness matrix."""
    yield Diffusion(Stiffness(forms.body.properties.conductivity))
