"""Turn a case and its body into the fine equations."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.errors import CaseError, Remarks
from radheat_dolfinx.fem.assembler import Assembler
from radheat_dolfinx.fem.energy_balance import Ledger, Reaction, fourth_power
from radheat_dolfinx.fem.forms import Data, Exchange, Terms
from radheat_dolfinx.fem.history import History, Transform
from radheat_dolfinx.fem.junctions import junction_flows
from radheat_dolfinx.fem.loads import Sampler
from radheat_dolfinx.fem.lumping import lumping
from radheat_dolfinx.fem.system import System, inner_product
from radheat_dolfinx.geometry.body import Body
from radheat_dolfinx.runtime.linear import MULTIGRID_FROM, LinearSolver


@dataclass(frozen=True)
class Discretisation:
    """The fine equations of a case.

    Attributes:
        system: The equations.
        ledger: Their terms by name, for the heat flows.
        data: What the case's fields come to.
        lumped: Whether the steps are so short that some cells' mass is lumped.
    """

    system: System
    ledger: Ledger
    data: Data
    lumped: bool


def discretise(
    case: Case, body: Body, tick: Callable[[], None], as_format_1: bool = False
) -> Discretisation:
    """Assemble every form of the case. `tick` is called between the long parts.

    `as_format_1` gives the equations that such checkpoints were made with: consistent mass, and
    loads taken at the steps' ends and the quadrature points alone.
    """
    assembler, times = Assembler.of_cells(body.domain), len(case.times)
    sampler = Sampler(case.times, body.remarks)
    if as_format_1:
        sampler = Sampler(np.linspace(0, case.times[-1], times), Remarks(), resolving=False)
    terms, lumps = Terms(case, body, assembler, sampler), None
    initial, fixed = terms.initial(), terms.fixed()
    tick()
    volume, surfaces = terms.volume(), {name: terms.surface(name) for name in case.boundary}
    noise_shapes, noise = terms.noise()
    exchanges = [volume, *surfaces.values()]
    level = _level(case, body, initial, fixed, exchanges)
    tick()
    conduction = assembler.stiffness(body.properties.conductivity)
    inertia = sp.csr_array(conduction.shape)
    if case.time is not None:
        inertia = assembler.mass(body.properties.heat_capacity / case.times[1])
        lumps = None if as_format_1 else lumping(body.domain, body.properties, case.times[1])
        inertia = inertia if lumps is None else inertia + lumps / case.times[1]
    data = terms.data
    del assembler, terms
    tick()

    free = np.flatnonzero(~body.fixed)
    convection = sum((term.convection for term in exchanges[1:]), volume.convection)
    stiffness = conduction + convection if convection.nnz else conduction
    radiation = np.sum([term.radiation for term in exchanges], axis=0)
    multigrid = body.domain.dimension == 3 and len(free) >= MULTIGRID_FROM
    extend = _extension(
        lambda: inner_product(stiffness, inertia, times - 1, radiation, level), free, multigrid
    )
    lifting = History.sum([fixed, History.constant(-level * body.fixed, times)]).mapped(extend)
    later = lifting.factors * (np.arange(times) > 0)[:, None]
    loads = History.sum(
        [
            *(term.supply for term in exchanges),
            *(term.irradiation for term in exchanges),
            History.constant(-convection @ level - radiation * fourth_power(level), times),
            History(-stiffness @ lifting.shapes, lifting.factors),
            History(-inertia @ lifting.shapes, np.diff(later, axis=0, prepend=0)),
            History((inertia @ (initial - level))[:, None], np.eye(times, 1, -1)),
        ]
    )
    system = System(
        free=free,
        inertia=_restricted(inertia, free),
        stiffness=_restricted(stiffness, free),
        radiation=radiation[free],
        loads=loads.mapped(lambda shapes: shapes[free]),
        noise_shapes=noise_shapes[free],
        noise=noise,
        level=level,
        lifting=lifting,
        initial=initial,
        conduction=conduction,
        multigrid=multigrid,
    )
    ledger = Ledger(inertia, volume, surfaces, _reactions(case, body, extend), noise_shapes)
    return Discretisation(system, ledger, data, lumps is not None)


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


def _level(
    case: Case, body: Body, initial: Array, fixed: History, exchanges: list[Exchange]
) -> Array:
    """A typical temperature of each connected part. Refuses a steady state that does not exist."""
    ones, held_at = np.ones(len(body.parts)), fixed[1]
    transfer, radiation, gained = (
        np.bincount(body.parts, np.sum(vectors, axis=0))
        for vectors in (
            [term.convection @ ones for term in exchanges],
            [term.radiation for term in exchanges],
            [term.supply[1] + term.irradiation[1] for term in exchanges],
        )
    )
    levels = np.zeros(len(gained))
    for part in range(len(levels)):
        inside = body.parts == part
        if (held := held_at[inside & body.fixed]).size:
            levels[part] = np.median(held)
        elif case.time is not None:
            levels[part] = np.median(initial[inside])
        elif transfer[part] > 0 or (radiation[part] > 0 and gained[part] > 0):
            # A uniform body would settle a little below the lesser of these.
            with np.errstate(all="ignore"):
                heat = abs(gained[part])
                alone = heat / transfer[part], (heat / radiation[part]) ** 0.25
            levels[part] = np.sign(gained[part]) * np.nanmin(alone)
        else:
            where = "the body" if len(levels) == 1 else "a separate part of the body"
            cause = "radiates, but gains no heat" if radiation[part] else "cannot exchange heat"
            raise CaseError(
                "boundary",
                f"there is no steady state: {where} {cause}. Give a face a temperature, or "
                "convection or emissivity with an ambient above 0; or add [time].",
            )
    return levels[body.parts]
