"""Evaluate a case on its body: all of its equations but the matrices."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.errors import Remarks
from radheat_dolfinx.fem.forms import Data, Forms
from radheat_dolfinx.fem.history import History
from radheat_dolfinx.fem.junctions import junction_flows
from radheat_dolfinx.fem.level import typical_level
from radheat_dolfinx.fem.loads import Sampler
from radheat_dolfinx.fem.noise import Expansion
from radheat_dolfinx.fem.quadrature import Quadrature
from radheat_dolfinx.fem.terms import PHYSICS
from radheat_dolfinx.fem.terms.interface import Physics, Term
from radheat_dolfinx.fem.time_scheme import TimeScheme
from radheat_dolfinx.geometry.body import Body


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
        terms: The terms.
        initial: The temperature at t = 0.
        fixed: The fixed temperatures, and 0 at the other nodes.
        level: A typical temperature of each node's connected part.
        noise_shapes: The shapes of the noise's load, (nodes, k).
        noise: Their factors.
        boundaries: The names of all the boundaries.
        held: Those of fixed temperature.
        data: What the case's fields come to.
        lumped: Whether the steps are so short that some cells' mass is lumped.
    """

    scheme: TimeScheme
    terms: list[Term]
    initial: Array
    fixed: History
    level: Array
    noise_shapes: Array
    noise: Expansion
    boundaries: list[str]
    held: HeldFaces
    data: Data
    lumped: bool


def formulate(
    case: Case,
    body: Body,
    tick: Callable[[], None] = lambda: None,
    physics: Sequence[Physics] = PHYSICS,
    as_format_1: bool = False,
) -> Formulation:
    """Evaluate every field of the case. `tick` is called between the long parts.

    `as_format_1` gives the equations that such checkpoints were made with: consistent mass, and
    loads taken at the steps' ends and the quadrature points alone.
    """
    scheme = TimeScheme(case.times)
    forms = _forms(case, body, scheme, as_format_1)
    initial, fixed = forms.initial(), forms.fixed()
    terms: list[Term] = []
    for piece in physics:
        tick()
        terms += piece(forms)
    shapes, noise = forms.noise()
    level = typical_level(body, terms, None if scheme.steady else initial, fixed[1])
    names, held = list(case.boundary), _held_faces(case, body)
    return Formulation(
        scheme, terms, initial, fixed, level, shapes, noise, names, held, forms.data, forms.lumped
    )


def _forms(case: Case, body: Body, scheme: TimeScheme, as_format_1: bool) -> Forms:
    if as_format_1:
        times = np.linspace(0, scheme.end, len(scheme.times))
        return Forms(case, body, Sampler(times, Remarks(), resolving=False), None)
    return Forms(case, body, Sampler(scheme.times, body.remarks), scheme.lengths[0])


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
    gains = junction_flows(body.domain, body.properties.conductivity, faces, areas)
    areas[body.fixed] /= areas[body.fixed].sum(axis=1, keepdims=True)
    return HeldFaces(names, areas, gains)
