"""The cell problem of homogenisation: the field of least energy with a unit mean gradient.

That field is x + w along an axis. The corrector w is periodic, or else is 0 on the two sides across
the axis. The effective conductivity is the field's energy per volume, so its error is of second
order in the error that the solver leaves.

The root finds which cells and nodes take part. Each rank then integrates over its own slab only.

Contacts double some nodes. The few cells that use the copies are left out of the slabs, and are
assembled apart. So a grid keeps its stencils and its geometric multigrid.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.algebra.layout import Distributed, Picker
from radheat_dolfinx.algebra.multigrid import Multigrid
from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.assembly.bilinear import MeshForm, Stiffness
from radheat_dolfinx.assembly.quadrature import Quadrature
from radheat_dolfinx.assembly.rows import RowAssembler, as_stamp, distribute, numbered_slabs, slabs
from radheat_dolfinx.assembly.solvers import couplings, steady_solver, steady_tolerance
from radheat_dolfinx.assembly.stencils import stamped
from radheat_dolfinx.geometry.clusters import face_clusters, islands, linked, node_clusters
from radheat_dolfinx.geometry.contacts.cut import Cut
from radheat_dolfinx.geometry.domain import Domain
from radheat_dolfinx.geometry.materials import mean_conductivity
from radheat_dolfinx.homogenisation.joined import Joined
from radheat_dolfinx.homogenisation.sides import opposite_sides, periodic_nodes, spanning, winding
from radheat_dolfinx.runtime.communicator import Communicator

# A contact that resists as this many cells of the poorest conductor do takes algebraic multigrid.
_POOR_CONTACT = 30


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
        joined: The contacts, if there are any. `merged` then has the nodes' copies too.
        moved: The cells that are assembled apart.
    """

    axes: list[int]
    periodic: bool
    conductivity: Array
    merged: Array
    unknown: Array
    islands: Array | None
    joined: Joined | None
    moved: Array

    @property
    def in_slabs(self) -> Array:
        """The conductivity with 0 in the cells that are assembled apart."""
        if not len(self.moved):
            return self.conductivity
        conductivity = self.conductivity.copy()
        conductivity[self.moved] = 0
        return conductivity

    def apart(self) -> tuple[Domain, Array]:
        """The cells that are assembled apart, as a mesh on all nodes, and their conductivity."""
        assert self.joined is not None
        cut = self.joined.contacts.cut
        return cut.part(cut.nodes_in(self.moved)), self.conductivity[self.moved]


def cell_problem(
    domain: Domain,
    conductivity: Array,
    axes: list[int],
    periodic: bool,
    joined: Joined | None = None,
) -> CellProblem | None:
    """The problem along one axis, or if `periodic` along several. None if there is no path."""
    every = range(domain.dimension) if periodic else axes
    sides = [opposite_sides(domain, axis, periodic) for axis in every]
    clusters = face_clusters(domain, mean_conductivity(conductivity) > 0)
    cut = joined.contacts.cut if joined else Cut.none(domain)
    links = np.array(joined.contacts.links.nonzero()) if joined else np.zeros((2, 0), int)
    if joined and len(joined.contacts.covered):  # Parts that were meshed apart are one cluster.
        ends = node_clusters(cut.corners, clusters, cut.node_count)[links]
        near = (
            np.linalg.norm(np.subtract(*cut.domain.points[links]), axis=1) < domain.extent.min() / 2
        )
        clusters = linked(clusters.max() + 1, *ends[:, near | (not periodic)])[clusters]
    paths = winding(clusters, sides) if periodic else spanning(clusters, sides[0])[:, None]
    axes = [axis for axis in axes if paths[:, axis if periodic else 0].any()]
    if not axes:
        return None
    on_a_path = paths.any(axis=1)[clusters]
    if not on_a_path.all():
        conductivity = (conductivity.T * on_a_path).T
        clusters = clusters * on_a_path
    merged = np.arange(domain.node_count, dtype=np.int32)
    if joined:
        merged = joined.merged
    elif periodic:
        merged = periodic_nodes(len(merged), sides)
    count = int(merged.max()) + 1

    def corners() -> Iterator[Array]:
        return (merged[nodes] for nodes in cut.corners())

    whole = clusters.min() == clusters.max()
    parts = np.ones(count, np.int8) if whole else node_clusters(corners, clusters, count)
    free = parts > 0
    if periodic:  # The corrector is unique but for a constant in each part, so one node is fixed.
        parts = linked(int(parts.max()) + 1, *parts[merged[links]])[parts] if joined else parts
        free[np.unique(parts, return_index=True)[1]] = False
    else:
        free[merged[np.isin(cut.homes, np.append(*sides[0].nodes))]] = False
    return CellProblem(
        axes,
        periodic,
        conductivity,
        merged,
        np.where(free, np.cumsum(free, dtype=np.int32) - 1, -1),
        islands(domain, mean_conductivity(conductivity), corners, count) if domain.grid else None,
        joined,
        joined.moved_cells() if joined else np.zeros(0, int),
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
    conductivity = problem.in_slabs
    for slab in domain.slabs(comm.rank, comm.size):
        own = near[slab.nodes.start - nodes.start : slab.nodes.stop - nodes.start]
        fields = slab.domain.points[:, problem.axes] - domain.origin[problem.axes] + own
        products += _energy_products(slab.domain, conductivity[slab.cells], [*fields.T])
    whole = rows.on_first(correctors)
    if problem.joined and comm.is_root:
        at_nodes = np.pad(whole, ((0, 1), (0, 0)))[problem.unknown[problem.merged]]
        part, conductivity = problem.apart()
        jumps, fields = problem.joined.jumps @ at_nodes, part.points[:, problem.axes] + at_nodes
        products += _energy_products(part, conductivity, [*fields.T]) + jumps.T @ jumps
    products = rows.sum(products)
    pairs = zip(problem.axes, whole.T, strict=True) if comm.is_root else ()
    return products, [_temperature(domain, problem, axis, w) for axis, w in pairs]


def _temperature(domain: Domain, problem: CellProblem, axis: int, corrector: Array) -> Array:
    """The field 1 − (x + w) / length at all nodes, and at their copies."""
    rise = np.empty(len(problem.merged))
    for slab in domain.slabs():
        rise[slab.nodes] = slab.domain.points[:, axis] - domain.origin[axis]
    if problem.joined:
        rise[domain.node_count :] = rise[problem.joined.contacts.cut.originals]
    rise += np.append(corrector, 0)[problem.unknown][problem.merged]
    rise /= -domain.extent[axis]
    return np.add(rise, 1, out=rise)


def unknowns(comm: Communicator, domain: Domain, problem: CellProblem) -> Distributed:
    """How the unknowns lie on the ranks."""
    if domain.grid is not None:
        own = _own_numbers(comm, domain, problem)[0]
        return Distributed(comm, problem.unknown[own], int(problem.unknown.max()) + 1)
    # An unknown belongs to the rank of the first of its nodes.
    first = np.unique(problem.merged, return_index=True)[1][problem.unknown >= 0]
    first = problem.joined.contacts.cut.homes[first] if problem.joined else first
    return Distributed(comm, np.flatnonzero(distribute(comm, domain).find(first)[0]), len(first))


def _own_numbers(comm: Communicator, grid: Domain, problem: CellProblem) -> tuple[Array, Array]:
    """The merged numbers in this rank's slab that have an unknown, and their places in the grid."""
    if problem.joined is None:
        own = numbered_slabs(comm, _counts(grid, problem), problem.unknown)[0]
        return own, own
    homes = problem.joined.homes
    own = np.flatnonzero(
        slabs(comm, _counts(grid, problem)).find(homes)[0] & (problem.unknown >= 0)
    )
    return own, homes[own]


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
    conductivity = problem.in_slabs
    for slab in domain.slabs(comm.rank, comm.size):
        own, energy = _loads(slab.domain, conductivity[slab.cells], axes)
        loads[slab.nodes.start - nodes.start : slab.nodes.stop - nodes.start] += np.transpose(own)
        energies += energy
    loads, energies = _to_own_slabs(rows, domain, problem).transposed(loads), rows.sum(energies)
    if len(problem.moved):
        own, energy = _loads(*problem.apart(), axes)
        return loads + _spreading(rows, problem)[:, rows.own].T @ np.transpose(
            own
        ), energies + energy
    return loads, energies


def _spreading(rows: Distributed, problem: CellProblem) -> Sparse:
    """The matrix that takes the unknowns of all ranks to all nodes."""
    places = problem.unknown[problem.merged]
    used = np.flatnonzero(places >= 0)
    return sp.csr_array((np.ones(len(used)), (used, places[used])), (len(places), rows.total))


def assembled(rows: Distributed, domain: Domain, problem: CellProblem) -> tuple[Sparse, Multigrid]:
    """The matrix, and its multigrid."""
    form = Stiffness(problem.in_slabs)
    if domain.grid is not None:
        matrix, multigrid = _on_grid(rows, domain, problem, form)
    else:
        matrix, multigrid = _own_rows(rows, domain, problem, form), Multigrid()
    if problem.joined:
        jumps = problem.joined.jumps @ _spreading(rows, problem)
        further = jumps[:, rows.own].T @ jumps
        if len(problem.moved):
            part, conductivity = problem.apart()
            form_apart = (
                as_stamp(part, Stiffness(conductivity))
                if part.is_uniform
                else Stiffness(conductivity)
            )
            further = further + _own_rows(rows, part, problem, form_apart)
        matrix = matrix + further
    return rows.matrix(sp.csr_array(matrix), owning=domain.grid is not None), multigrid


def _own_rows(rows: Distributed, domain: Domain, problem: CellProblem, form: MeshForm) -> Sparse:
    """This rank's rows of a form's matrix, for a mesh on the first so many nodes."""
    spreading = _spreading(rows, problem)[: len(domain.points)]
    nodes = np.flatnonzero(np.diff((own := spreading[:, rows.own]).indptr))
    return sp.csr_array(own[nodes].T) @ RowAssembler(domain, nodes)(form) @ spreading


def _on_grid(
    rows: Distributed, grid: Domain, problem: CellProblem, form: Stiffness
) -> tuple[Sparse, Multigrid]:
    """This rank's rows of a form's matrix on a grid, and the multigrid for the whole problem."""
    assert grid.grid is not None
    own, places = _own_numbers(rows.comm, grid, problem)
    found = None if problem.islands is None else problem.islands[own]
    strengths = couplings(grid, problem.conductivity)
    multigrid = Multigrid(_counts(grid, problem), strengths, places, problem.periodic, found)
    stamp = as_stamp(grid, form)
    if (joined := problem.joined) is None:
        return stamped(grid.grid, stamp, own, problem.unknown, problem.periodic), multigrid
    is_first = np.append(True, np.diff(joined.homes) > 0)
    matrix = stamped(
        grid.grid, stamp, places[is_first[own]], problem.unknown[is_first], problem.periodic
    )
    starts = matrix.indptr[np.append(0, np.cumsum(is_first[own]))]  # A copy's row is empty.
    matrix = sp.csr_array((matrix.data, matrix.indices, starts), (len(own), rows.total))
    # A coarse grid has no jumps, so it cannot follow what a poor contact lets the sides do apart.
    conductivity = mean_conductivity(problem.conductivity)
    poorest = conductivity.min(where=conductivity > 0, initial=np.inf)
    is_poor = poorest > _POOR_CONTACT * min(joined.conductances) * grid.cell_sides.min()
    return matrix, Multigrid() if is_poor else multigrid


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
