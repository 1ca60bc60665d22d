"""Evaluate a case on its body: all of its equations but the matrices."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.assembly.quadrature import Quadrature
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.geometry.body import Body
from radheat_dolfinx.loads.aliasing import resolving_parts
from radheat_dolfinx.loads.events import find_events
from radheat_dolfinx.loads.history import SeparatedField
from radheat_dolfinx.loads.sampler import Sampler
from radheat_dolfinx.physics import PHYSICS
from radheat_dolfinx.physics.forms import Data, Forms
from radheat_dolfinx.physics.terms import Linear, Load, Nonlinear, Physics, Term, solved_terms
from radheat_dolfinx.remarks import Remarks
from radheat_dolfinx.stochastic.noise import Expansion
from radheat_dolfinx.system.junctions import junction_flows
from radheat_dolfinx.system.level import typical_level
from radheat_dolfinx.timegrid.schedule import Events
from radheat_dolfinx.timegrid.time_scheme import TimeScheme


@dataclass(frozen=True)
class HeldFaces:
    """The boundaries of fixed temperature.

    Attributes:
        names: Theirs.
        shares: Each one's share of the area of each node, (nodes, names); None if there is one.
        junctions: What each gains over that share, per degree at each node; likewise.
    """

    names: list[str]
    shares: Array | None = None
    junctions: Array | None = None


@dataclass(frozen=True)
class Formulation:
    """The equations of a case, on all nodes.

    Attributes:
        scheme: The steps.
        terms: The terms, as the physics functions gave them.
        nonlinear: The nonlinear terms, as the solvers take them.
        initial: The temperature at t = 0, at every time.
        fixed: The fixed temperatures, and 0 at the other nodes.
        level: A typical temperature of each node's connected part.
        noise_shapes: The shapes of the noise's load, (nodes, k).
        noise: Their factors.
        noise_term: Where the noise's heat is counted.
        boundaries: The names of all the boundaries.
        held: Those of fixed temperature.
        data: What the case's fields come to.
        lumped: Whether the steps are so short that some cells' mass is lumped.
        events: Those of the loads, if this is only a survey.
        parts: For given steps, the parts into which each must be cut to see the loads, (steps,).
    """

    scheme: TimeScheme
    terms: list[Term]
    nonlinear: list[Nonlinear]
    initial: SeparatedField
    fixed: SeparatedField
    level: Array
    noise_shapes: Array
    noise: Expansion
    noise_term: Term
    boundaries: list[str]
    held: HeldFaces
    data: Data
    lumped: bool
    events: Events | None
    parts: Array


def formulate(
    case: Case,
    body: Body,
    tick: Callable[[], None] = lambda: None,
    physics: Sequence[Physics] = PHYSICS,
    scheme: TimeScheme | None = None,
    sampler: Sampler | None = None,
) -> Formulation:
    """Evaluate every field of the case. `tick` is called between the long parts.

    With no `scheme` it takes backward Euler on the case's own `times`. If the case wants other
    steps, that is a survey: it finds the events, and does not warn of what those times miss.

    A `sampler` that does not look between the steps also leaves the mass consistent.
    """
    survey = scheme is None and (case.chooses_steps or case.order == 2)
    scheme = scheme or TimeScheme.euler(case.times, case.saved_steps)
    sampler = sampler or Sampler(scheme, Remarks() if survey else body.remarks)
    forms = Forms(case, body, sampler, scheme.lumped_for if sampler.resolving else None)
    initial, fixed = forms.initial(), forms.fixed()
    terms: list[Term] = []
    for piece in physics:
        tick()
        terms += piece(forms)
    nonlinear = solved_terms(terms, ~body.fixed)
    _require_solvable(terms, nonlinear, case.scheme)
    shapes, noise = forms.noise()
    level = typical_level(body, terms, nonlinear, None if scheme.steady else initial[0], fixed[1])
    given_steps = not (survey or case.chooses_steps or scheme.steady)
    parts = resolving_parts(sampler.traced if given_steps else [], scheme.times, body.remarks)
    on = case.noise.boundary if case.noise else None
    on = on and next((name for name in case.boundary if name.lower() == on.strip().lower()), on)
    return Formulation(
        scheme=scheme,
        terms=terms,
        nonlinear=nonlinear,
        initial=initial,
        fixed=fixed,
        level=level,
        noise_shapes=shapes,
        noise=noise,
        noise_term=Term(name="source", boundary=on),
        boundaries=list(case.boundary),
        held=_held_faces(case, body),
        data=forms.data,
        lumped=forms.lumped,
        events=find_events(sampler.traced, scheme.times) if survey else None,
        parts=parts,
    )


def _require_solvable(terms: list[Term], nonlinear: list[Nonlinear], scheme: str) -> None:
    """Refuse a term that the solvers would ignore."""
    for term in terms:
        if not isinstance(term, Load | Linear | Nonlinear):
            raise TypeError(f"{type(term).__name__} is no Load, Linear or Nonlinear term")
    if scheme == "picard" and not all(term.is_pointwise for term in nonlinear):
        raise CaseError("time.scheme", 'picard can lag only pointwise terms. Use "newton".')


def _held_faces(case: Case, body: Body) -> HeldFaces:
    names = [
        name
        for name, boundary in case.boundary.items()
        if boundary.temperature is not None and len(body.faces[name])
    ]
    if len(names) < 2:
        return HeldFaces(names)
    faces = [body.faces[name] for name in names]
    areas = np.column_stack([Quadrature.of_facets(body.domain, own).lumped(1.0) for own in faces])
    conductivity = (body.properties.conductivity.T * body.domain.turn(body.domain.cells)).T
    gains = junction_flows(body.domain, conductivity, faces, areas)
    areas[body.fixed] /= areas[body.fixed].sum(axis=1, keepdims=True)
    return HeldFaces(names, areas, gains)
