"""Turn a case and its body into the fine equations."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.errors import Remarks
from radheat_dolfinx.fem.assembler import Assembler
from radheat_dolfinx.fem.energy_balance import EnergyBalance, Reaction
from radheat_dolfinx.fem.forms import Data, Forms
from radheat_dolfinx.fem.history import History, Transform
from radheat_dolfinx.fem.junctions import junction_flows
from radheat_dolfinx.fem.level import typical_level
from radheat_dolfinx.fem.loads import Sampler
from radheat_dolfinx.fem.system import System, inner_product, known_part
from radheat_dolfinx.fem.terms import PHYSICS
from radheat_dolfinx.fem.terms.interface import (
    Diffusion,
    Linear,
    Load,
    Nonlinearity,
    Physics,
    Pointwise,
    Storage,
    Term,
)
from radheat_dolfinx.fem.time_scheme import TimeScheme
from radheat_dolfinx.geometry.body import Body
from radheat_dolfinx.runtime.linear import MULTIGRID_FROM, LinearSolver


@dataclass(frozen=True)
class Discretisation:
    """The fine equations of a case.

    Attributes:
        system: The equations.
        balance: Their terms by name, for the heat flows.
        data: What the case's fields come to.
        lumped: Whether the steps are so short that some cells' mass is lumped.
    """

    system: System
    balance: EnergyBalance
    data: Data
    lumped: bool


@dataclass(frozen=True)
class _Sums:
    """The terms of each kind, added up, on all nodes."""

    mass: Sparse
    conduction: Sparse
    exchange: Sparse
    pointwise: list[Pointwise]
    loads: list[Load]

    @classmethod
    def of(cls, terms: list[Term], size: int) -> "_Sums":
        def total(chosen: Iterable[Sparse]) -> Sparse:
            matrices = list(chosen) or [sp.csr_array((size, size))]
            return sum(matrices[1:], matrices[0])

        linear = [term for term in terms if isinstance(term, Linear)]
        weights: dict[Nonlinearity, Array] = {}
        for term in terms:
            if isinstance(term, Pointwise):
                weights[term.law] = weights.get(term.law, 0.0) + term.weights
        return cls(
            total(term.matrix for term in terms if isinstance(term, Storage)),
            total(term.matrix for term in linear if isinstance(term, Diffusion)),
            total(term.matrix for term in linear if not isinstance(term, Diffusion)),
            [Pointwise(summed, law) for law, summed in weights.items()],
            [term for term in terms if isinstance(term, Load)],
        )

    def at_rest(self, level: Array) -> Array:
        """The heat that leaves each node where u is the level."""
        return sum((term.at(level)[0] for term in self.pointwise), self.exchange @ level)


def discretise(
    case: Case,
    body: Body,
    tick: Callable[[], None],
    physics: Sequence[Physics] = PHYSICS,
    as_format_1: bool = False,
) -> Discretisation:
    """Assemble every form of the case. `tick` is called between the long parts.

    `as_format_1` gives the equations that such checkpoints were made with: consistent mass, and
    loads taken at the steps' ends and the quadrature points alone.
    """
    scheme = TimeScheme(case.times)
    forms = _forms(case, body, scheme, as_format_1)
    initial, fixed = forms.initial(), forms.fixed()
    noise_shapes, noise = forms.noise()
    terms: list[Term] = []
    for piece in physics:
        tick()
        terms += piece(forms)
    data, lumped = forms.data, forms.lumped
    del forms  # its meshes are as large as the matrices

    sums, free = _Sums.of(terms, len(initial)), np.flatnonzero(~body.fixed)
    exchanges = [*sums.loads, Linear(sums.exchange), *sums.pointwise]
    level = typical_level(body, exchanges, None if scheme.steady else initial, fixed[1])
    stiffness = sums.conduction + sums.exchange if sums.exchange.nnz else sums.conduction
    multigrid = body.domain.dimension == 3 and len(free) >= MULTIGRID_FROM
    extend = _extension(
        lambda: inner_product(scheme, sums.mass, stiffness, sums.pointwise, level), free, multigrid
    )
    rises = History.sum([fixed, History.constant(-level * body.fixed, len(scheme.times))])
    lifting = rises.mapped(extend)
    loads = _loads(scheme, sums, stiffness, level, lifting, initial)
    system = System(
        free=free,
        scheme=scheme,
        mass=_restricted(sums.mass, free),
        stiffness=_restricted(stiffness, free),
        pointwise=[replace(term, weights=term.weights[free]) for term in sums.pointwise],
        loads=loads.mapped(lambda shapes: shapes[free]),
        noise_shapes=noise_shapes[free],
        noise=noise,
        level=level,
        lifting=lifting,
        initial=initial,
        conduction=sums.conduction,
        multigrid=multigrid,
    )
    balance = EnergyBalance(
        [term for term in terms if not isinstance(term, Storage)],
        sums.mass,
        list(case.boundary),
        _reactions(case, body, extend),
        Load(History(noise_shapes, noise.envelopes), name="source"),
    )
    return Discretisation(system, balance, data, lumped)


def _forms(case: Case, body: Body, scheme: TimeScheme, as_format_1: bool) -> Forms:
    if as_format_1:
        times = np.linspace(0, scheme.end, len(scheme.times))
        return Forms(case, body, Sampler(times, Remarks(), resolving=False), None)
    return Forms(case, body, Sampler(scheme.times, body.remarks), scheme.lengths[0])


def _loads(
    scheme: TimeScheme,
    sums: _Sums,
    stiffness: Sparse,
    level: Array,
    lifting: History,
    initial: Array,
) -> History:
    """The loads, less what the terms make of the known part of the temperature."""
    known = known_part(initial - level, lifting)
    return History.sum(
        [
            *(load.history for load in sums.loads),
            History.constant(-sums.at_rest(level), len(scheme.times)),
            History(-(stiffness @ lifting.shapes), lifting.factors),
            History(-(sums.mass @ known.shapes), scheme.derivative(known.factors)),
        ]
    )


def _restricted(matrix: Sparse, free: Array) -> Sparse:
    return matrix if len(free) == matrix.shape[0] else matrix[free][:, free]


def _extension(inner: Callable[[], Sparse], free: Array, multigrid: bool) -> Transform:
    """The map from values at the fixed nodes to the smoothest fields that take them."""
    made: list[tuple[Sparse, LinearSolver]] = []

    def extend(values: Array) -> Array:
        if not values.size:
            return values
        if not made:
            rows = inner()[free]
            made.append((rows, LinearSolver(rows[:, free], multigrid)))
        rows, inverse = made[0]
        fields = values.copy()
        fields[free] = inverse(-(rows @ values))
        return fields

    return extend


def _reactions(case: Case, body: Body, extend: Transform) -> dict[str, Reaction]:
    names = [
        name
        for name, boundary in case.boundary.items()
        if boundary.temperature is not None and len(body.faces[name])
    ]
    if len(names) < 2:
        return {
            name: Reaction(np.ones(len(body.fixed)), np.zeros(len(body.fixed))) for name in names
        }
    areas = np.column_stack(
        [Assembler.of_facets(body.domain, body.faces[n]).lumped(1) for n in names]
    )
    faces = [body.faces[name] for name in names]
    gains = junction_flows(body.domain, body.properties.conductivity, faces, areas)
    areas[body.fixed] /= areas[body.fixed].sum(axis=1, keepdims=True)
    fields = extend(areas)
    tests = fields.T + (1 - fields.sum(axis=1)) / len(names)
    return dict(zip(names, map(Reaction, tests, gains.T), strict=True))
