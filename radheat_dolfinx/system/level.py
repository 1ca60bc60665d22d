"""Choose the *level*: the typical temperature from which the unknowns are measured."""

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.assembly.bilinear import Mass
from radheat_dolfinx.assembly.quadrature import Quadrature
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.geometry.body import Body
from radheat_dolfinx.physics.terms import Load, Nonlinear, Term, evaluate_at_nodes, exchange_terms


def typical_level(
    body: Body, terms: list[Term], nonlinear: list[Nonlinear], initial: Array | None, held_at: Array
) -> Array:
    """A typical temperature of each connected part, at all nodes.

    Args:
        body: The body.
        terms: The terms of its equation.
        nonlinear: The nonlinear terms, as the solvers take them.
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
            if body.vacuum.any():
                where = "a solid that floats in the vacuum, with all that it sees,"
            transfer = _transfer(body, terms) @ inside
            levels[part] = _settled(terms, nonlinear, transfer, 1.0 * inside, where)
    return levels[body.parts]


def _transfer(body: Body, terms: list[Term]) -> Array:
    """The heat that the linear exchange terms take from each node of a uniform body, in W/K."""
    total = np.zeros(len(body.parts))
    for form in (term.form for term in exchange_terms(terms)):
        if isinstance(form, Mass) and form.facets is not None:
            total += Quadrature.of_facets(body.domain, form.facets).lumped(form.coefficient)
        elif isinstance(form, Mass):
            total += Quadrature.of_cells(body.domain).lumped(form.coefficient)
    return total


def _settled(
    terms: list[Term], nonlinear: list[Nonlinear], transfer: float, inside: Array, where: str
) -> float:
    """About the steady temperature of a part that is uniform and has no fixed temperature.

    Each loss alone would balance the part's gain at some temperature. The result is the lowest of
    these temperatures, and the part would settle a little below it.

    Args:
        terms: The terms of the equation.
        nonlinear: The nonlinear terms, as the solvers take them.
        transfer: The part's linear loss, in W/K.
        inside: 1 at the part's nodes and 0 elsewhere.
        where: The part's name in an error message.
    """
    gained = float(sum(inside @ term.history[1] for term in terms if isinstance(term, Load)))
    weights = ((term, inside @ term.nodal_weights) for term in nonlinear if term.is_pointwise)
    lumped = [(term, weight) for term, weight in weights if weight > 0]
    alone = [abs(gained) / transfer] if transfer > 0 else []
    alone += [_balancing(term, weight, abs(gained)) for term, weight in lumped]
    if transfer > 0 or (lumped and gained > 0):
        return float(np.sign(gained) * min(alone))
    cause = "radiates, but gains no heat" if lumped else "cannot exchange heat"
    raise CaseError(
        "boundary",
        f"there is no steady state: {where} {cause}. Give a face a temperature, or "
        "convection or emissivity with an ambient above 0; or add [time].",
    )


def _balancing(term: Nonlinear, weight: Array, heat: float) -> float:
    """The temperature at which a pointwise term of this total weight takes `heat` watts."""
    from scipy.optimize import brentq

    def excess(temperature: float) -> float:
        return evaluate_at_nodes(term, weight, np.array([temperature]))[0][0] - heat

    if excess(0.0) >= 0:
        return 0.0
    high = next((2.0**power for power in range(-60, 200, 4) if excess(2.0**power) >= 0), None)
    return np.inf if high is None else brentq(excess, 0.0, high, xtol=1e-300, maxiter=500)
