"""Choose the temperature that the unknowns are measured from."""

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.assembly.bilinear import Mass
from radheat_dolfinx.assembly.quadrature import Quadrature
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.geometry.body import Body
from radheat_dolfinx.physics.terms import Linear, Load, Pointwise, Term, merged_pointwise

_HOTTEST = 2.0**200  # the search for a balance goes this far: its fourth power is still finite
_BISECTIONS = 300  # from there, enough for every digit of any likely temperature


def typical_level(body: Body, terms: list[Term], initial: Array | None, held_at: Array) -> Array:
    """A typical temperature of each connected part, at all nodes.

    Args:
        body: The body.
        terms: Its equation.
        initial: The temperature at t = 0; None for a steady state.
        held_at: The fixed temperatures after the first step.

    Raises:
        CaseError: There is no steady state.
    """
    levels = np.zeros(body.parts.max() + 1)
    for part in range(len(levels)):
        inside = body.parts == part
        if (held := held_at[inside & body.fixed]).size:
            levels[part] = np.median(held)
        elif initial is not None:
            levels[part] = np.median(initial[inside])
        else:
            where = "the body" if len(levels) == 1 else "a separate part of the body"
            levels[part] = _settled(terms, _transfer(body, terms) @ inside, 1.0 * inside, where)
    return levels[body.parts]


def _transfer(body: Body, terms: list[Term]) -> Array:
    """The heat that the linear terms take from each node of a body at one degree."""
    total = np.zeros(len(body.parts))
    for form in (term.form for term in terms if type(term) is Linear):
        if isinstance(form, Mass) and form.facets is not None:
            total += Quadrature.of_facets(body.domain, form.facets).lumped(form.coefficient)
        elif isinstance(form, Mass):
            total += Quadrature.of_cells(body.domain).lumped(form.coefficient)
    return total


def _settled(terms: list[Term], transfer: float, inside: Array, where: str) -> float:
    """A uniform body would settle a little below where any one loss alone balances its gain."""
    gained = float(sum(inside @ term.history[1] for term in terms if isinstance(term, Load)))
    lumped = [
        Pointwise(np.array([inside @ term.weights]), term.law)
        for term in merged_pointwise(terms)
        if inside @ term.weights > 0
    ]
    alone = [abs(gained) / transfer] if transfer > 0 else []
    alone += [_balancing(term, abs(gained)) for term in lumped]
    if transfer > 0 or (lumped and gained > 0):
        return float(np.sign(gained) * min(alone))
    cause = "radiates, but gains no heat" if lumped else "cannot exchange heat"
    raise CaseError(
        "boundary",
        f"there is no steady state: {where} {cause}. Give a face a temperature, or "
        "convection or emissivity with an ambient above 0; or add [time].",
    )


def _balancing(term: Pointwise, heat: float) -> float:
    """The temperature at which a term of one node takes this heat."""
    low, high = 0.0, _HOTTEST
    with np.errstate(all="ignore"):
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if term.at(np.array([middle]))[0] < heat else (low, middle)
    return low
