"""The cell problem of homogenisation: the field of least energy with a unit mean gradient.

That field is x + w along an axis, where the corrector w is 0 on the two sides across the axis, or
is periodic. The effective conductivity is its energy, so it errs by the square of what a solver
leaves.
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
        axes: Those of the axes asked for along which there is a path.
        periodic: Whether the corrector is.
        conductivity: Of each cell, with 0 for those on no path.
        merged: The number that each node shares with its periodic images.
        unknown: For each of those numbers, its unknown, or −1 where the corrector is 0.
        islands: Likewise its island, if there are any.
        loads: For each axis, (axes, unknowns).
        energies: Those of the fields with no corrector.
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
    if not (axes := [axis for axis in axes if paths[:, axis * periodic].any()]):
        return None
    if not (live := paths.any(axis=1)[clusters]).all():
        conductivity, clusters = (conductivity.T * live).T, clusters * live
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
    # A periodic corrector is fixed but for a constant in each part.
    free[np.unique(parts, return_index=True)[1] if periodic else np.append(*sides[0].nodes)] = False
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
    """For each axis, the vector of −∫ κe·∇v, and ∫ κe·e."""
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
    """For each of its axes, x + w at all nodes, on the root alone. Collective."""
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
    """∫ κ∇u·∇v for each pair, summed cell by cell so that high contrast cancels nothing."""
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
