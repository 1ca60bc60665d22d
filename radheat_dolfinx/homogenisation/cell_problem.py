"""The cell problem of homogenisation: the field of least energy with a unit mean gradient.

That field is x + w along an axis. The corrector w is periodic, or else is 0 on the two sides across
the axis. The effective conductivity is the field's energy per volume, so its error is of second
order in the error that the solver leaves.

The root finds which cells and nodes take part. Each rank then integrates over its own slab only.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.algebra.layout import Distributed, Picker
from radheat_dolfinx.algebra.multigrid import Multigrid
from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.assembly.bilinear import Stiffness
from radheat_dolfinx.assembly.quadrature import Quadrature
from radheat_dolfinx.assembly.rows import RowAssembler, as_stamp, distribute, numbered_slabs
from radheat_dolfinx.assembly.solvers import couplings, steady_solver, steady_tolerance
from radheat_dolfinx.assembly.stencils import stamped
from radheat_dolfinx.geometry.clusters import face_clusters, islands, node_clusters
from radheat_dolfinx.geometry.domain import Domain
from radheat_dolfinx.geometry.materials import mean_conductivity
from radheat_dolfinx.homogenisation.sides import opposite_sides, periodic_nodes, spanning, winding
from radheat_dolfinx.runtime.communicator import Communicator


@dataclass(frozen=True)
class CellProblem:
    """The problems along some axes that share a matrix.

    Attributes:
        axes: The axes that were asked for and along which heat has a path.
        periodic: Whether the corrector is periodic.
        conductivity: The conductivity of each cell, with 0 for the cells that lie on no path.
        merged: The number that each node shares with its periodic images, (nodes,).
        unknown: The unknown of each merged number, or −1 where the corrector is 0.
        islands: The island of good conductor that each merged number lies on, or −1, for multigrid.
            None if there are no islands.
    """

    axes: list[int]
    periodic: bool
    conductivity: Array
    merged: Array
    unknown: Array
    islands: Array | None


def cell_problem(
    domain: Domain, conductivity: Array, axes: list[int], periodic: bool
) -> CellProblem | None:
    """The problem along one axis, or if `periodic` along several. None if there is no path."""
    every = range(domain.dimension) if periodic else axes
    sides = [opposite_sides(domain, axis, periodic) for axis in every]
    clusters = face_clusters(domain, mean_conductivity(conductivity) > 0)
    paths = winding(clusters, sides) if periodic else spanning(clusters, sides[0])[:, None]
    axes = [axis for axis in axes if paths[:, axis if periodic else 0].any()]
    if not axes:
        return None
    on_a_path = paths.any(axis=1)[clusters]
    if not on_a_path.all():
        conductivity = (conductivity.T * on_a_path).T
        clusters = clusters * on_a_path
    merged = np.arange(domain.node_count, dtype=np.int32)
    if periodic:
        merged = periodic_nodes(len(merged), sides)
    count = int(merged.max()) + 1

    def corners() -> Iterator[Array]:
        return (merged[nodes] for nodes in domain.corners())

    whole = clusters.min() == clusters.max()
    parts = np.ones(count, np.int8) if whole else node_clusters(corners, clusters, count)
    free = parts > 0
    if periodic:  # The corrector is unique but for a constant in each part, so one node is fixed.
        free[np.unique(parts, return_index=True)[1]] = False
    else:
        free[np.append(*sides[0].nodes)] = False
    return CellProblem(
        axes,
        periodic,
        conductivity,
        merged,
        np.where(free, np.cumsum(free, dtype=np.int32) - 1, -1),
        islands(domain, mean_conductivity(conductivity), corners, count) if domain.grid else None,
    )


def _loads(domain: Domain, conductivity: Array, axes: list[int]) -> tuple[list[Array], Array]:
    """For the unit vector e of each axis: the load −∫ κe·∇v at all nodes, and ∫ κe·e."""
    rule, loads, energies = Quadrature.of_cells(domain), [], np.zeros(len(axes))
    for index, axis in enumerate(axes):
        unit, parts = np.eye(domain.dimension)[axis], []
        for chunk, weights, gradients in rule.gradients():
            kappa = conductivity[chunk]
            flux = kappa[:, None] * unit if kappa.ndim == 1 else kappa @ unit
            means = np.einsum("cq,cqdv->cdv", weights, gradients)
            parts.append((chunk, -flux @ means[0] if len(means) == 1 else -(flux[:, None] @ means)))
            energies[index] += np.sum(flux[:, axis] * weights.sum(axis=1))
        loads.append(rule.summed(iter(parts)))
    return loads, energies


def solved(comm: Communicator, domain: Domain, problem: CellProblem) -> tuple[Array, list[Array]]:
    """Solve the problem along each of its axes. Collective.

    Returns:
        The matrix of the energy products of the fields x + w, (axes, axes). On the root, the list
        then holds each axis's temperature at all nodes, which falls from 1 to 0; elsewhere nothing.
    """
    rows = unknowns(comm, domain, problem)
    correctors = np.zeros((len(rows.own), len(problem.axes)))
    if rows.total:
        loads, energies = own_loads(rows, domain, problem)
        solver = steady_solver(rows, *assembled(rows, domain, problem), domain.dimension)
        tolerance = steady_tolerance(mean_conductivity(problem.conductivity))
        for index, energy in enumerate(energies):
            comm.tick_together()
            correctors[:, index] = solver.minimise(loads[:, index], energy, tolerance)
        solver.close()
        comm.tick_together()  # PETSc frees the solver's parts here.
    return energies_and_fields(rows, domain, problem, correctors)


def energies_and_fields(
    rows: Distributed, domain: Domain, problem: CellProblem, correctors: Array
) -> tuple[Array, list[Array]]:
    """What `solved` gives, for this rank's rows of the correctors, (rows, axes). Collective."""
    comm = rows.comm
    products = np.zeros((len(problem.axes),) * 2)
    nodes = domain.nodes_of(comm.rank, comm.size)
    near = np.zeros((nodes.stop - nodes.start, len(problem.axes)))
    if rows.total:
        near = _to_own_slabs(rows, domain, problem)(correctors)
    for slab in domain.slabs(comm.rank, comm.size):
        own = near[slab.nodes.start - nodes.start : slab.nodes.stop - nodes.start]
        fields = slab.domain.points[:, problem.axes] - domain.origin[problem.axes] + own
        products += _energy_products(slab.domain, problem.conductivity[slab.cells], [*fields.T])
    products, whole = rows.sum(products), rows.on_first(correctors)
    pairs = zip(problem.axes, whole.T, strict=True) if comm.is_root else ()
    return products, [_temperature(domain, problem, axis, w) for axis, w in pairs]


def _temperature(domain: Domain, problem: CellProblem, axis: int, corrector: Array) -> Array:
    """The field 1 − (x + w) / length at all nodes."""
    temperature, corrector = np.empty(domain.node_count), np.append(corrector, 0)
    for slab in domain.slabs():
        x = slab.domain.points[:, axis] - domain.origin[axis]
        rise = x + corrector[problem.unknown[problem.merged[slab.nodes]]]
        temperature[slab.nodes] = 1 - rise / domain.extent[axis]
    return temperature


def unknowns(comm: Communicator, domain: Domain, problem: CellProblem) -> Distributed:
    """How the unknowns lie on the ranks."""
    if domain.grid is not None:
        return numbered_slabs(comm, _counts(domain, problem), problem.unknown)[1]
    # An unknown belongs to the rank of the first of its nodes.
    first = np.unique(problem.merged, return_index=True)[1][problem.unknown >= 0]
    return Distributed(comm, np.flatnonzero(distribute(comm, domain).find(first)[0]), len(first))


def _counts(grid: Domain, problem: CellProblem) -> tuple[int, ...]:
    """The number of distinct nodes along each axis of a grid."""
    return tuple(n + (not problem.periodic) for n in grid.grid or ())


def _to_own_slabs(rows: Distributed, domain: Domain, problem: CellProblem) -> Picker:
    """The map from the unknowns to the nodes of this rank's slabs."""
    nodes = domain.nodes_of(rows.comm.rank, rows.comm.size)
    return Picker(rows, problem.unknown[problem.merged[nodes]])


def own_loads(rows: Distributed, domain: Domain, problem: CellProblem) -> tuple[Array, Array]:
    """This rank's rows of the loads, (rows, axes), and the energy of x alone for each axis."""
    comm, axes = rows.comm, problem.axes
    nodes = domain.nodes_of(comm.rank, comm.size)
    loads, energies = np.zeros((nodes.stop - nodes.start, len(axes))), np.zeros(len(axes))
    for slab in domain.slabs(comm.rank, comm.size):
        own, energy = _loads(slab.domain, problem.conductivity[slab.cells], axes)
        loads[slab.nodes.start - nodes.start : slab.nodes.stop - nodes.start] += np.transpose(own)
        energies += energy
    return _to_own_slabs(rows, domain, problem).transposed(loads), rows.sum(energies)


def assembled(rows: Distributed, domain: Domain, problem: CellProblem) -> tuple[Sparse, Multigrid]:
    """The matrix, and its multigrid."""
    form = Stiffness(problem.conductivity)
    if domain.grid is not None:
        counts = _counts(domain, problem)
        own = numbered_slabs(rows.comm, counts, problem.unknown)[0]
        matrix = stamped(
            domain.grid, as_stamp(domain, form), own, problem.unknown, problem.periodic
        )
        found = None if problem.islands is None else problem.islands[own]
        strengths = couplings(domain, problem.conductivity)
        multigrid = Multigrid(counts, strengths, own, problem.periodic, found)
        return rows.matrix(matrix, owning=True), multigrid
    places = problem.unknown[problem.merged]
    used = np.flatnonzero(places >= 0)
    gather = sp.csr_array((np.ones(len(used)), (used, places[used])), (len(places), rows.total))
    nodes = np.flatnonzero(np.isin(places, rows.own))
    matrix = gather[nodes][:, rows.own].T @ RowAssembler(domain, nodes)(form) @ gather
    return rows.matrix(sp.csr_array(matrix)), Multigrid()


def _energy_products(domain: Domain, conductivity: Array, fields: list[Array]) -> Array:
    """The matrix of ∫ κ∇u·∇v over the fields, summed by cell to avoid cancellation."""
    products = np.zeros((len(fields),) * 2)
    for chunk, weights, gradients in Quadrature.of_cells(domain).gradients():
        values = np.array([field[domain.cells[chunk]] for field in fields])
        values -= values[..., :1].copy()
        rooted = gradients * np.sqrt(weights)[..., None, None]
        if len(rooted) == 1:
            slopes = np.tensordot(values, rooted[0], (2, 2))
        else:
            slopes = np.einsum("fcv,cqdv->fcqd", values, rooted)
        kappa = conductivity[chunk]
        fluxes = slopes * kappa[:, None, None] if kappa.ndim == 1 else slopes @ kappa
        products += slopes.reshape(len(fields), -1) @ fluxes.reshape(len(fields), -1).T
    return products
