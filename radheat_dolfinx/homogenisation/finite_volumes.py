"""The effective conductivity of a grid, by cell-centred finite volumes with harmonic means.

The finite volumes' fluxes conserve heat in every cell. By Thomson's principle they therefore bound
the conductivity from below, as finite elements bound it from above.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.algebra.multigrid import Multigrid
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.assembly.rows import numbered_slabs, slabs
from radheat_dolfinx.assembly.solvers import couplings, steady_solver, steady_tolerance
from radheat_dolfinx.geometry.clusters import face_clusters, islands, linked
from radheat_dolfinx.geometry.domain import Domain
from radheat_dolfinx.geometry.materials import mean_conductivity
from radheat_dolfinx.homogenisation.cell_problem import CellProblem
from radheat_dolfinx.homogenisation.sides import opposite_sides
from radheat_dolfinx.runtime.communicator import Communicator

_WALL = -1  # This stands for the neighbour of a cell at a side of the body.


def has_bound(domain: Domain, conductivity: Array) -> bool:
    """Whether the lower bound applies: on a grid whose conductivity tensors are diagonal."""
    across = conductivity.ndim == 3 and conductivity[:, ~np.eye(domain.dimension, dtype=bool)].any()
    return domain.grid is not None and not across


def lower_energies(comm: Communicator, domain: Domain, problem: CellProblem) -> list[float]:
    """The least energy with a unit mean gradient along each of the problem's axes. Collective."""
    assert domain.grid is not None
    unknown, found = comm.once(lambda: _unknowns(domain, problem))
    own, rows = numbered_slabs(comm, domain.grid, unknown)
    cells, solver = slabs(comm, domain.grid), None
    if rows.total:
        strengths = couplings(domain, problem.conductivity)
        grid = Multigrid(
            domain.grid, strengths, own, problem.periodic, None if found is None else found[own]
        )
        matrix = rows.matrix(_matrix(domain, problem, own, unknown), owning=True)
        solver = steady_solver(rows, matrix, grid, domain.dimension)
    energies = []
    for axis in problem.axes:
        comm.tick_together()
        corrector = np.zeros(len(unknown) + 1)  # The last entry is read for `_WALL`, and stays 0.
        if solver is not None:
            links = _links(domain, problem, own)
            load = np.sum([g * offset for _, g, offset, along in links if along == axis], axis=0)
            start = cells.sum(_energy(domain, problem, cells.own, axis, corrector))
            tolerance = steady_tolerance(mean_conductivity(problem.conductivity))
            whole = rows.on_first(solver.minimise(load, start, tolerance))
            if comm.is_root:
                corrector[:-1][unknown >= 0] = whole
            corrector = comm.share(corrector if comm.is_root else None)
        energies.append(float(cells.sum(_energy(domain, problem, cells.own, axis, corrector))))
    if solver is not None:
        solver.close()
    return energies


def _unknowns(domain: Domain, problem: CellProblem) -> tuple[Array, Array | None]:
    """Each cell's unknown, or −1 where the corrector is 0; and each cell's island, if any."""
    kappa, count = mean_conductivity(problem.conductivity), domain.cell_count
    free = kappa > 0
    if problem.periodic:  # The corrector is unique but for a constant in each part.
        clusters = face_clusters(domain, free)
        ends = [opposite_sides(domain, axis, True).cells for axis in range(domain.dimension)]
        pairs = clusters[np.hstack(ends)]
        parts = linked(clusters.max() + 1, *pairs[:, pairs.all(axis=0)])[clusters]
        free[np.unique(parts, return_index=True)[1]] = False
    unknown = np.where(free, np.cumsum(free, dtype=np.int32) - 1, -1)
    return unknown, islands(domain, kappa, lambda: [np.arange(count, dtype=np.int32)], count)


def _links(
    domain: Domain, problem: CellProblem, cells: Array
) -> Iterator[tuple[Array, Array, Array, int]]:
    """Yield the links of these cells across each of their 2 × dimension faces.

    Each item holds the neighbours, the conductances in W/K, and the signed distances to the
    neighbours, all (cells,), and then the axis.
    """
    assert domain.grid is not None
    sides, stride = domain.cell_sides, 1
    for axis, (count, side) in enumerate(zip(domain.grid, sides, strict=True)):
        kappa = problem.conductivity
        if kappa.ndim > 1:
            kappa = kappa[:, axis, axis]
        place = cells // stride % count
        resistances = _resistances(domain, problem, axis)
        for step in (-1, 1):
            other = cells + ((place + step) % count - place) * stride
            near, far = kappa[cells], kappa[other]
            mean = 2 * near * far / np.maximum(near + far, 1e-300)
            if problem.joined:
                mean /= 1 + mean * resistances[cells if step > 0 else other] / side
            distance = np.full(len(cells), side)
            if not problem.periodic:
                outer = (place + step) % count != place + step
                # The sides across the problem's axis are half a cell away. The rest are insulated.
                mean[outer] = 2 * near[outer] if axis in problem.axes else 0
                other[outer], distance[outer] = _WALL, side / 2
            yield other, mean * (sides.prod() / side**2), step * distance, axis
        stride *= count


def _resistances(domain: Domain, problem: CellProblem, axis: int) -> Array:
    """The resistance of the contact between each cell and the next one along an axis, in m² K/W."""
    found = np.zeros(domain.cell_count if problem.joined else 0)
    for facets, values in problem.joined.resistances() if problem.joined else ():
        low, high = np.sort([facets.cells, facets.others], axis=0)
        # A facet on a periodic side has its nodes on the low side, and follows the higher cell.
        before = np.where(facets.corners[:, 0, axis] == 0, high, low)
        own = facets.vectors[:, axis] != 0
        found[before[own]] = values[own]
    return found


def _matrix(domain: Domain, problem: CellProblem, cells: Array, unknown: Array) -> sp.csr_array:
    """These cells' rows of the finite-volume matrix, (cells, unknowns)."""
    links = list(_links(domain, problem, cells))
    neighbours = (np.where(other == _WALL, -1, unknown[other]) for other, *_ in links)
    columns = np.column_stack([unknown[cells], *neighbours]).astype(np.int32)
    values = np.column_stack([sum(link[1] for link in links), *(-link[1] for link in links)])
    starts = np.append(0, np.cumsum((kept := columns >= 0).sum(axis=1))).astype(np.int32)
    matrix = sp.csr_array((values[kept], columns[kept], starts), (len(cells), unknown.max() + 1))
    matrix.sum_duplicates()
    return matrix


def _energy(domain: Domain, problem: CellProblem, cells: Array, axis: int, w: Array) -> float:
    """These cells' share of the energy of x + w."""
    total = 0.0
    for other, conductance, distance, along in _links(domain, problem, cells):
        rise = w[other] - w[cells] + distance * (along == axis)
        total += (conductance * np.where(other == _WALL, 1, 0.5)) @ rise**2
    return total
