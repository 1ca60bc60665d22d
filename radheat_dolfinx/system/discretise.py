"""Assemble a formulation's matrices, and eliminate the fixed temperatures from its unknowns."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.algebra.layout import Layout
from radheat_dolfinx.algebra.linear import LinearSolver
from radheat_dolfinx.algebra.multigrid import Multigrid
from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.assembly.rows import RowAssembler
from radheat_dolfinx.assembly.solvers import multigrid_for, needs_multigrid
from radheat_dolfinx.geometry.body import Body
from radheat_dolfinx.loads.history import SeparatedField
from radheat_dolfinx.physics.forms import Data
from radheat_dolfinx.physics.terms import Diffusion, Linear, Load, Storage, Term, exchange_terms
from radheat_dolfinx.system.energy_balance import EnergyBalance, Reaction
from radheat_dolfinx.system.equations import System, inner_product, pointwise_sum, restricted
from radheat_dolfinx.system.formulation import Formulation, HeldFaces


@dataclass(frozen=True)
class Discretisation:
    """A case on its body and its time steps.

    Attributes:
        body: The mesh, materials, faces and probes.
        system: The equations in the fine space.
        balance: The same equations term by term, for the heat flows.
        data: The extremes of the case's temperatures and loads.
        lumped: Whether the mass of some cells is lumped.
        parts: The number of parts into which each step must be cut to see the loads, (steps,).
    """

    body: Body
    system: System
    balance: EnergyBalance
    data: Data
    lumped: bool
    parts: Array


@dataclass(frozen=True)
class _Matrices:
    """The linear terms on this rank's nodes.

    Attributes:
        mass: The storage terms.
        conduction: The diffusion terms.
        exchanges: Each other linear term, such as convection, with its own matrix.
        stiffness: The sum of the conduction and the exchanges.
    """

    mass: Sparse
    conduction: Sparse
    exchanges: list[tuple[Term, Sparse]]
    stiffness: Sparse


def discretise(
    given: Formulation,
    body: Body,
    nodes: Layout | None = None,
    tick: Callable[[], None] = lambda: None,
) -> Discretisation:
    """Assemble the equations on this rank's `nodes`, or on all nodes. Collective over `nodes`."""
    nodes = nodes or Layout(len(body.fixed))
    scheme = given.scheme
    matrices = _assemble(given.terms, body, nodes, tick)
    free = np.flatnonzero(~nodes.local(body.fixed))
    level = nodes.local(given.level)
    unknowns = nodes.subset(np.flatnonzero(~body.fixed))
    multigrid = None
    if needs_multigrid(body.domain, unknowns.total):
        multigrid = Multigrid()  # The unknowns of the radiation lie on no grid.
        if body.homes is None:
            multigrid = multigrid_for(body.domain, body.properties.conductivity, nodes.own[free])

    lost_at_level, slopes = pointwise_sum(given.nonlinear, nodes, level)
    extend = _Extension(
        lambda: inner_product(nodes, scheme, matrices.mass, matrices.stiffness, slopes),
        free,
        multigrid,
    )
    lifting, known = _known_part(given, body, nodes, extend)
    terms = [_on_own_nodes(term, nodes) for term in given.terms]
    at_level = [matrix @ level for _, matrix in matrices.exchanges] + [lost_at_level]
    loads = [
        *(term.history for term in terms if isinstance(term, Load)),
        *(SeparatedField.constant(-lost, scheme.steps + 1) for lost in at_level),
        lifting.mapped(lambda shapes: -(matrices.stiffness @ shapes)),
        known.mapped(lambda shapes: -(matrices.mass @ shapes)).in_time(scheme.derivative),
    ]
    load = SeparatedField.sum(loads, nodes.any).mapped(lambda shapes: shapes[free])

    reactions = _reactions(given.held, nodes, extend)
    noise_shapes = nodes.local(given.noise_shapes)
    inputs = replace(given.noise.inputs, loads=_factors_only(load), known=_factors_only(known))
    tests = [np.ones(len(level)), *(own.test for own in reactions.values())]
    if any(term.crossing for term in terms):
        tests.append(nodes.own < body.domain.node_count)
    free_conduction = restricted(matrices.conduction, free)
    system = System(
        nodes=nodes,
        unknowns=unknowns,
        free=free,
        scheme=scheme,
        mass=restricted(matrices.mass, free),
        stiffness=restricted(matrices.stiffness, free) if matrices.exchanges else free_conduction,
        nonlinear=given.nonlinear,
        loads=SeparatedField(load.shapes, load.factors),
        noise_shapes=np.hstack([noise_shapes[free], load.varying.shapes]),
        noise=replace(given.noise, inputs=inputs),
        level=level,
        lifting=lifting,
        initial=nodes.local(given.initial[0]),
        known=known,
        tests=np.column_stack(tests),
        conduction=matrices.conduction,
        free_conduction=free_conduction,
        multigrid=multigrid,
        homes=body.homes,
    )
    noise = given.noise_term, noise_shapes
    balance = EnergyBalance(
        terms,
        matrices.exchanges,
        matrices.mass,
        given.boundaries,
        reactions,
        noise,
        body.domain.across or 1.0,
    )
    if given.flows:
        system = replace(system, flows=balance.weights(system, given.flows, body.fixed))
    return Discretisation(body, system, balance, given.data, given.lumped, given.parts)


def _assemble(terms: list[Term], body: Body, nodes: Layout, tick: Callable[[], None]) -> _Matrices:
    rows = RowAssembler(body.domain, nodes.own, nodes.total)

    def matrix(chosen: list[Linear]) -> Sparse:
        assembled = rows(*(term.form for term in chosen))
        tick()
        return nodes.matrix(assembled)

    mass = matrix([term for term in terms if isinstance(term, Storage)])
    conduction = matrix([term for term in terms if isinstance(term, Diffusion)])
    exchanges = [(term, matrix([term])) for term in exchange_terms(terms)]
    stiffness = sum((own for _, own in exchanges), conduction)
    return _Matrices(mass, conduction, [*exchanges], stiffness)


class _Extension:
    """The discrete harmonic extension: the smoothest fields with given values at the fixed nodes.

    The solver is made on first use, since many cases have nothing to extend.
    """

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


def _known_part(
    given: Formulation, body: Body, nodes: Layout, extend: _Extension
) -> tuple[SeparatedField, SeparatedField]:
    """The lifting of the fixed temperatures, and the whole known part of u − level.

    The known part is the initial state at t = 0, and the lifting at all later times.
    """
    times = given.scheme.steps + 1
    fixed_rise = SeparatedField.sum(
        [given.fixed, SeparatedField.constant(-given.level * body.fixed, times)]
    )
    lifting = fixed_rise.mapped(nodes.local).mapped(extend)
    initial_rise = SeparatedField.sum([given.initial, SeparatedField.constant(-given.level, times)])
    only_at_start = sp.diags_array(np.eye(times, 1)[:, 0])
    parts = [
        initial_rise.mapped(nodes.local).in_time(only_at_start),
        lifting.in_time(sp.eye_array(times) - only_at_start),
    ]
    return lifting, SeparatedField.sum(parts, nodes.any)


def _factors_only(history: SeparatedField) -> SeparatedField:
    """The uncertain factors of a history, without its shapes."""
    return history.varying.mapped(lambda shapes: shapes[:0])


def _on_own_nodes(term: Term, nodes: Layout) -> Term:
    if isinstance(term, Load):
        return replace(term, history=term.history.mapped(nodes.local))
    return term


def _reactions(held: HeldFaces, nodes: Layout, extend: _Extension) -> dict[str, Reaction]:
    """The `Reaction` of each boundary of fixed temperature, by the boundary's name."""
    if held.shares is None or held.junctions is None:
        return {name: Reaction(np.ones(len(nodes.own)), 0.0 * nodes.own) for name in held.names}
    fields = extend(nodes.local(held.shares))
    tests = fields.T + (1 - fields.sum(axis=1)) / len(held.names)
    return dict(zip(held.names, map(Reaction, tests, nodes.local(held.junctions).T), strict=True))
