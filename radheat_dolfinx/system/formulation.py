"""Evaluate a case on its body, which gives everything in its equations but the matrices."""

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
        names: The boundaries' names.
        shares: Each boundary's share of each fixed node's area, (nodes, names); None if there are
            fewer than two boundaries.
        junctions: The heat flow that each boundary gains beyond that share, per degree at each
            node, (nodes, names); None if there are fewer than two boundaries.
    """

    names: list[str]
    shares: Array | None = None
    junctions: Array | None = None


@dataclass(frozen=True)
class Formulation:
    """The equations of a case, on all nodes.

    Attributes:
        scheme: The time steps.
        terms: The terms, as the physics functions gave them.
        nonlinear: The nonlinear terms, as the solvers take them.
        initial: The temperature at t = 0, as a field that is constant in time.
        fixed: The fixed temperatures, and 0 at the other nodes.
        level: A typical temperature of each node's connected part.
        noise_shapes: The shapes of the noise's load, (nodes, k).
        noise: How a sample's draws give the factors of the `noise_shapes`.
        noise_term: The term under which the energy balance counts the noise's heat.
        boundaries: The names of all the boundaries.
        flows: The boundary of each probe that is a heat flow, by the probe's index.
        held: The boundaries of fixed temperature.
        data: The extremes of the case's temperatures and loads.
        lumped: Whether the steps are so short that some cells' mass is lumped.
        events: The jumps and corners of the loads, if this is a survey for choosing steps.
        parts: For given steps, the number of parts into which each must be cut to see the loads,
            (steps,).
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
    flows: dict[int, str]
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
    """Evaluate every field of the case.

    Args:
        case: The case.
        body: The mesh, materials, faces and probes.
        tick: Called between the long parts; it may raise.
        physics: The functions that give the terms.
        scheme: The time steps; by default, backward Euler on the case's own `times`. If the case
            wants other steps, that default makes this a *survey*, which finds the loads' events and
            does not warn of what those times miss.
        sampler: Evaluates the loads on the steps. With a sampler that does not look between the
            steps, the mass is never lumped.
    """
    survey = scheme is None and (case.chooses_steps or case.order == 2)
    scheme = scheme or TimeScheme.euler(case.times, case.saved_steps)
    sampler = sampler or Sampler(scheme, Remarks() if survey else body.remarks)
    body = body.with_all_nodes()
    # Samples with their own microstructures lump all mass, so that they can share their equations.
    lumped_for = 0.0 if case.geometry.is_random else scheme.lumped_for
    forms = Forms(case, body, sampler, lumped_for if sampler.resolving else None)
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
    return Formulation(
        scheme=scheme,
        terms=terms,
        nonlinear=nonlinear,
        initial=initial,
        fixed=fixed,
        level=level,
        noise_shapes=shapes,
        noise=noise,
        noise_term=Term(name="source", boundary=_noise_boundary(case)),
        boundaries=list(case.boundary),
        flows={index: case._flow_boundary(name) for index, name in case.output.flows.items()},
        held=_held_faces(case, body),
        data=forms.data,
        lumped=forms.lumped,
        events=find_events(sampler.traced, scheme.times) if survey else None,
        parts=parts,
    )


def _noise_boundary(case: Case) -> str | None:
    """The boundary on which the noise acts, spelt as the case's boundaries spell it, if any."""
    given = case.noise.boundary if case.noise else None
    if not given:
        return given
    return next((name for name in case.boundary if name.lower() == given.strip().lower()), given)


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
