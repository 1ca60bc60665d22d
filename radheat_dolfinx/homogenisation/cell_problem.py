"""The cell problem of homogenisation: the field of least energy with a unit mean gradient.

That field is x + w along an axis. The corrector w is periodic, or else is 0 on the two sides across
the axis. The effective conductivity is the field's energy per volume, so its error is of second
order in the error that the solver leaves.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.algebra.layout import Distributed
from radheat_dolfinx.algebra.multigrid import Multigrid
from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.assembly.bilinear import Stiffness
from radheat_dolfinx.assembly.quadrature import Quadrature
from radheat_dolfinx.assembly.rows import RowAssembler, as_stamp, distribute, slabs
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
        loads: The right-hand side for each axis, (axes, unknowns).
        energies: The energy of the field x alone, for each axis.
    """

    axes: list[int]
    periodic: bool
    conductivity: Array
    merged: Array
    unknown: Array
    islands: Array | None
    loads: Array
    energies: Array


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
    merged, cells = np.arange(len(domain.points), dtype=np.int32), domain.cells
    if periodic:
        merged = periodic_nodes(len(merged), sides)
        cells = merged[cells]
    count = int(merged.max()) + 1
    parts = (
        np.ones(count, int)
        if clusters.min() == clusters.max()
        else node_clusters(cells, clusters, count)
    )
    free = parts > 0
    if periodic:  # The corrector is unique but for a constant in each part, so one node is fixed.
        free[np.unique(parts, return_index=True)[1]] = False
    else:
        free[np.append(*sides[0].nodes)] = False
    loads, energies = _loads(domain, conductivity, axes)
    return CellProblem(
        axes,
        periodic,
        conductivity,
        merged,
        np.where(free, np.cumsum(free, dtype=np.int32) - 1, -1),
        islands(domain, mean_conductivity(conductivity), cells, count) if domain.grid else None,
        np.array([np.bincount(merged, load)[free] for load in loads]),
        energies,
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


def solved(comm: Communicator, domain: Domain, problem: CellProblem) -> list[Array]:
    """The field x + w at all nodes for each axis, on the root; elsewhere empty. Collective."""
    kept = np.flatnonzero(problem.unknown >= 0)
    correctors = np.zeros((len(problem.axes), len(kept)))
    if len(kept):
        rows, matrix, multigrid = _assembled(comm, domain, problem, kept)
        solver = steady_solver(rows, matrix, multigrid, domain.dimension)
        tolerance = steady_tolerance(mean_conductivity(problem.conductivity))
        for index, (load, energy) in enumerate(zip(problem.loads, problem.energies, strict=True)):
            comm.tick_together()
            found = rows.on_first(solver.minimise(rows.local(load), energy, tolerance))
            correctors[index, : len(found)] = found
    if not comm.is_root:
        return []
    x, places = domain.points - domain.origin, problem.unknown[problem.merged]
    return [
        x[:, a] + np.append(w, 0)[places] for a, w in zip(problem.axes, correctors, strict=True)
    ]


def _assembled(
    comm: Communicator, domain: Domain, problem: CellProblem, kept: Array
) -> tuple[Distributed, Sparse, Multigrid]:
    """The layout of the unknowns, the matrix, and its multigrid."""
    form = Stiffness(problem.conductivity)
    if domain.grid is not None:
        counts = tuple(n + (not problem.periodic) for n in domain.grid)
        rows = slabs(comm, counts).subset(kept)
        own = kept[rows.own]
        matrix = stamped(
            domain.grid, as_stamp(domain, form), own, problem.unknown, problem.periodic
        )
        found = None if problem.islands is None else problem.islands[own]
        strengths = couplings(domain, problem.conductivity)
        return rows, rows.matrix(matrix), Multigrid(counts, strengths, own, problem.periodic, found)
    # An unknown belongs to the rank of the first of its nodes.
    first = np.unique(problem.merged, return_index=True)[1][kept]
    rows = Distributed(comm, np.flatnonzero(distribute(comm, domain).find(first)[0]), len(kept))
    places = problem.unknown[problem.merged]
    used = np.flatnonzero(places >= 0)
    gather = sp.csr_array((np.ones(len(used)), (used, places[used])), (len(places), len(kept)))
    nodes = np.flatnonzero(np.isin(places, rows.own))
    matrix = gather[nodes][:, rows.own].T @ RowAssembler(domain, nodes)(form) @ gather
    return rows, rows.matrix(sp.csr_array(matrix)), Multigrid()


def energy_products(domain: Domain, conductivity: Array, fields: list[Array]) -> Array:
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
