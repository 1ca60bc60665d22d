"""The source in the body, and the fluxes on its faces."""

from collections.abc import Iterator

from radheat_dolfinx.physics.forms import Forms
from radheat_dolfinx.physics.terms import Load, Term


def heating(forms: Forms) -> Iterator[Term]:
    """A load for the source, and one for the flux on each boundary."""
    source = forms.stretched("problem.source", forms.case.problem.source)
    yield Load(forms.heating("problem.source", source, forms.volume), name="source")
    for name, boundary, surface in forms.surfaces("flux"):
        flux = forms.stretched(key := f"boundary.{name}.flux", boundary.flux, name)
        yield Load(forms.heating(key, flux, surface), boundary=name)
