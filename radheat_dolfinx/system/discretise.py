"""Assemble a formulation's matrices, and take the fixed temperatures out of its unknowns."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.algebra.layout import Layout
from radheat_dolfinx.algebra.linear import LinearSolver
from radheat_dolfinx.algebra.multigrid import Multigrid
from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.assembly.rows import RowAssembler
from radheat_dolfinx.assembly.solvers import multigrid_for, needs_multigrid
from radheat_dolfinx.geometry.body import Body
from radheat_dolfinx.loads.history import History
from radheat_dolfinx.physics.terms import (
    Diffusion,
    Linear,
    Load,
    Pointwise,
    Sited,
    Storage,
    Term,
    merged_pointwise,
)
from radheat_dolfinx.system.energy_balance import EnergyBalance, Reaction
from radheat_dolfinx.system.equations import System, inner_product, restricted
from radheat_dolfinx.system.formulation import Formulation, HeldFaces


def discretise(
    given: Formulation,
    body: Body,
    nodes: Layout | None = None,
    tick: Callable[[], None] = lambda: None,
) -> tuple[System, EnergyBalance]:
    """The fine equations on this rank's `nodes`, and their terms by name for the heat flows."""
    nodes, scheme = nodes or Layout(len(body.fixed)), given.scheme
    mass, conduction, exchanges = _matrices(given.terms, body, nodes, tick)
    stiffness = sum((matrix for _, matrix in exchanges), conduction)
    terms = [_local(term, nodes) for term in given.terms if isinstance(term, Load | Pointwise)]
    pointwise, free = merged_pointwise(terms), np.flatnonzero(~nodes.local(body.fixed))
    level, initial = nodes.local(given.level), nodes.local(given.initial[0])
    unknowns, multigrid = nodes.subset(np.flatnonzero(~body.fixed)), None
    if needs_multigrid(body.domain, unknowns.total):
        multigrid = multigrid_for(body.domain, body.properties.conductivity, nodes.own[free])

    extend = _Extension(
        lambda: inner_product(nodes, scheme, mass, stiffness, pointwise, level), free, multigrid
    )
    rises = History.sum(
        [given.fixed, History.constant(-given.level * body.fixed, scheme.steps + 1)]
    )
    lifting = rises.mapped(nodes.local).mapped(extend)
    first = sp.diags_array(np.eye(scheme.steps + 1, 1)[:, 0])
    start = History.sum([given.initial, History.constant(-given.level, scheme.steps + 1)])
    later = lifting.in_time(sp.eye_array(scheme.steps + 1) - first)
    known = History.sum([start.mapped(nodes.local).in_time(first), later], nodes.any)
    at_rest = [matrix @ level for _, matrix in exchanges] + [t.at(level)[0] for t in pointwise]
    loads = [
        *(term.history for term in terms if isinstance(term, Load)),
        *(History.constant(-lost, scheme.steps + 1) for lost in at_rest),
        lifting.mapped(lambda shapes: -(stiffness @ shapes)),
        known.mapped(lambda shapes: -(mass @ shapes)).in_time(scheme.derivative),
    ]
    load = History.sum(loads, nodes.any).mapped(lambda shapes: shapes[free])
    inputs = replace(given.noise.inputs, loads=_bare(load), known=_bare(known))
    reactions = _reactions(given.held, nodes, extend)
    noise_shapes = nodes.local(given.noise_shapes)
    free_conduction = restricted(conduction, free)
    system = System(
        nodes=nodes,
        unknowns=unknowns,
        free=free,
        scheme=scheme,
        mass=restricted(mass, free),
        stiffness=restricted(stiffness, free) if exchanges else free_conduction,
        pointwise=[replace(term, weights=term.weights[free]) for term in pointwise],
        loads=History(load.shapes, load.factors),
        noise_shapes=np.hstack([noise_shapes[free], load.varying.shapes]),
        noise=replace(given.noise, inputs=inputs),
        level=level,
        lifting=lifting,
        initial=initial,
        known=known,
        sited=[term for term in given.terms if isinstance(term, Sited)],
        tests=np.column_stack([np.ones(len(level)), *(r.test for r in reactions.values())]),
        conduction=conduction,
        free_conduction=free_conduction,
        multigrid=multigrid,
    )
    noise = given.noise_term, noise_shapes
    return system, EnergyBalance(terms, exchanges, mass, given.boundaries, reactions, noise)


def _bare(history: History) -> History:
    """Its uncertain factors alone."""
    return history.varying.mapped(lambda shapes: shapes[:0])


def _matrices(
    terms: list[Term], body: Body, nodes: Layout, tick: Callable[[], None]
) -> tuple[Sparse, Sparse, list[tuple[Term, Sparse]]]:
    """The matrices of storage and of diffusion, and each other linear term with its own."""
    rows = RowAssembler(body.domain, nodes.own)

    def matrix(chosen: list[Linear]) -> Sparse:
        assembled = rows(*(term.form for term in chosen))
        tick()
        return nodes.matrix(assembled)

    return (
        matrix([term for term in terms if isinstance(term, Storage)]),
        matrix([term for term in terms if isinstance(term, Diffusion)]),
        [(term, matrix([term])) for term in terms if type(term) is Linear],
    )


def _local(term: Term, nodes: Layout) -> Term:
    if isinstance(term, Load):
        return replace(term, history=term.history.mapped(nodes.local))
    assert isinstance(term, Pointwise)
    return replace(term, weights=nodes.local(term.weights))


class _Extension:
    """The map from values at the fixed nodes to the smoothest fields that take them."""

    def __init__(
        self, inner: Callable[[], Sparse], free: Array, multigrid: Multigrid | None
    ) -> None:
        self._inner, self._free, self._multigrid = inner, free, multigrid
        self._made: tuple[Sparse, LinearSolver] | None = None

    def __call__(self, values: Array) -> Array:
        if not values.shape[1]:
            return values
        if self._made is None:
            matrix = self._inner()
            self._made = matrix, LinearSolver(restricted(matrix, self._free), self._multigrid)
        matrix, inverse = self._made
        fields = values.copy()
        fields[self._free] = inverse(-(matrix @ values)[self._free])
        return fields


def _reactions(held: HeldFaces, nodes: Layout, extend: _Extension) -> dict[str, Reaction]:
    if held.shares is None or held.junctions is None:
        return {name: Reaction(np.ones(len(nodes.own)), 0.0 * nodes.own) for name in held.names}
    fields = extend(nodes.local(held.shares))
    tests = fields.T + (1 - fields.sum(axis=1)) / len(held.names)
    return dict(zip(held.names, map(Reaction, tests, nodes.local(held.junctions).T), strict=True))
