"""The heat that the body stores, c u."""

from collections.abc import Iterator

from radheat_dolfinx.fem.bilinear import Mass
from radheat_dolfinx.fem.forms import Forms
from radheat_dolfinx.fem.terms.interface import Storage, Term


def heat_capacity(forms: Forms) -> Iterator[Term]:
    """The mass matrix, lumped where the steps are too short for the cells."""
    if forms.case.time is not None:
        yield Storage(Mass(forms.body.properties.heat_capacity))
        if (lumps := forms.lumping()) is not None:
            yield Storage(lumps)
