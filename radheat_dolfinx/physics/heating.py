"""The source in the body, and the fluxes on its faces."""

from collections.abc import Iterator

from radheat_dolfinx.physics.forms import Forms
from radheat_dolfinx.physics.terms import Load, Term


def heating(forms: Forms) -> Iterator[Term]:
    """A load for the source, and one for the flux on each boundary."""
    source = forms.heating("problem.source", forms.case.problem.source, forms.volume)
    yield Load(source, name="source")
    for name, boundary, surface in forms.surfaces("flux"):
        yield Load(forms.heating(f"boundary.{name}.flux", boundary.flux, surface), boundary=name)
