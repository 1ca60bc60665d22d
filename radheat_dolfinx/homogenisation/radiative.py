"""The cell problem with radiation across the pores, linearised about one temperature T.

A ray of the exchange area a adds 4σT³ a (d + J₂ − J₁)² to the energy, where d is its displacement
along the mean gradient. The corrector J of a facet's radiosity is that of its mean temperature plus
a slip s, which adds 4σT³ A ε / (1 − ε) s². The energy is minimised by conjugate gradients. They are
preconditioned by multigrid for conduction alone, and by the diagonal for the slips.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.algebra.layout import Distributed
from radheat_dolfinx.algebra.linear import LinearSolver
from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.assembly.solvers import steady_solver
from radheat_dolfinx.errors import RunError
from radheat_dolfinx.geometry.domain import Domain
from radheat_dolfinx.geometry.materials import mean_conductivity, plus_isotropic
from radheat_dolfinx.geometry.network import EMISSIVITIES
from radheat_dolfinx.homogenisation import cell_problem as cells
from radheat_dolfinx.homogenisation.cell_problem import CellProblem
from radheat_dolfinx.homogenisation.pore_rays import PoreRays
from radheat_dolfinx.radiation.walls import Walls
from radheat_dolfinx.runtime.communicator import Communicator

_TOLERANCE = 5e-4  # The energy's error is about the square of this.
_ITERATIONS = 2000
# In the preconditioner, a pore conducts at least this share of what its radiation would carry.
_STAND_IN = 0.02


@dataclass(frozen=True)
class Radiation:
    """The radiation in a body's pores at one temperature.

    Attributes:
        walls: The pores' walls.
        rays: This rank's rays.
        emissivities: The emissivity of each facet.
        slope: 4σT³, in W/(m² K).
    """

    walls: Walls
    rays: PoreRays
    emissivities: Array
    slope: float


def with_stand_in(conductivity: Array, clear: Array, radiative: float) -> Array:
    """The conductivity for the preconditioner, where radiation alone would give `radiative`."""
    more = np.maximum(_STAND_IN * radiative - mean_conductivity(conductivity), 0) * clear
    return plus_isotropic(conductivity, more) if more.any() else conductivity


def solved(
    comm: Communicator, domain: Domain, rough: CellProblem, true: Array | None, radiation: Radiation
) -> tuple[Array, Array, list[Array]]:
    """Solve along each axis of a problem. Collective.

    Args:
        comm: The ranks.
        domain: The mesh.
        rough: The cell problem for the conductivity `with_stand_in`.
        true: The true conductivity, or None if it is that of the problem.
        radiation: The radiation.

    Returns:
        The energy products, (axes, axes); the standard errors that the rays leave on their
            diagonal; and on the root, each axis's temperature at all nodes.
    """
    problem = rough if true is None else replace(rough, conductivity=true)
    rows = cells.unknowns(comm, domain, rough)
    facets = _Facets(rows, rough, radiation)
    loads, energies = cells.own_loads(rows, domain, problem)
    matrix, multigrid = cells.assembled(rows, domain, rough)
    solver = steady_solver(rows, matrix, multigrid, domain.dimension)
    if true is not None:
        matrix = cells.assembled(rows, domain, problem)[0]
    correctors, slips, rises = np.zeros(loads.shape), [], []
    for index, axis in enumerate(problem.axes):
        links = _Links(radiation, facets.used, axis)
        given = loads[:, index], energies[index]
        correctors[:, index], slip = _minimised(rows, matrix, solver, facets, links, *given)
        slips.append(slip * np.sqrt(facets.conductances))
        rises.append(links.rises(facets.means(correctors[:, index]) + slip))
    solver.close()
    comm.tick_together()
    products, temperatures = cells.energies_and_fields(rows, domain, problem, correctors)
    products += np.inner(slips, slips) + rows.sum(np.inner(rises, rises))
    return products, np.sqrt(rows.sum(np.sum(np.power(rises, 4), axis=1))), temperatures


class _Facets:
    """The map from the unknowns to the facets' mean temperatures, and the facets' conductances."""

    def __init__(self, rows: Distributed, problem: CellProblem, radiation: Radiation) -> None:
        self._rows, walls = rows, radiation.walls
        self.used = mean_conductivity(problem.conductivity[walls.found.cells]) > 0
        count, vertices = walls.found.facets.shape
        nodes = walls.after(problem.joined.contacts.cut).nodes if problem.joined else walls.nodes
        here, places = rows.find(problem.unknown[problem.merged[nodes.ravel()]])
        entries = np.full(len(places), 1 / vertices), (np.flatnonzero(here) // vertices, places)
        self.matrix = sp.csr_array(entries, (count, len(rows.own)))
        emissivities = np.clip(radiation.emissivities, *EMISSIVITIES)
        self.black = radiation.slope * walls.areas
        self.conductances = self.black * walls.factors * emissivities / (1 - emissivities)

    def means(self, corrector: Array) -> Array:
        """The corrector's mean on each facet, on all ranks."""
        return self._rows.sum(self.matrix @ corrector)


class _Links:
    """This rank's rays for a gradient along one axis, each scaled by the root of its conductance.

    The corrector is odd about a side of fixed temperature, so it changes sign in that mirror.
    """

    def __init__(self, radiation: Radiation, used: Array, axis: int) -> None:
        rays = radiation.rays
        roots = np.sqrt(radiation.slope * rays.areas) * used[rays.ends[0]]
        values = np.column_stack([-roots, roots * rays.signs[:, axis]]).ravel()
        entries = values, rays.ends.T.ravel(), np.arange(0, len(values) + 1, 2)
        self.matrix = sp.csr_array(entries, (len(roots), len(used)))
        self.offsets = roots * rays.displacements[:, axis]

    def rises(self, radiosities: Array) -> Array:
        """The scaled rise of x + J along each ray."""
        return self.offsets + self.matrix @ radiosities


def _minimised(
    rows: Distributed,
    matrix: Sparse,
    solver: LinearSolver,
    facets: _Facets,
    links: _Links,
    load: Array,
    energy: float,
) -> tuple[Array, Array]:
    """The corrector and the slips of least energy. `energy` is that of x alone in conduction."""
    count = len(load)

    def dot(first: Array, second: Array) -> float:
        return float(rows.sum(first[:count] @ second[:count]) + first[count:] @ second[count:])

    def spread(on_rays: Array) -> Array:
        on_facets = rows.sum(links.matrix.T @ on_rays)
        return np.append(facets.matrix.T @ on_facets, on_facets)

    def image(vector: Array) -> Array:
        corrector, slips = vector[:count], vector[count:]
        local = np.append(matrix @ corrector, facets.conductances * slips)
        return local + spread(links.matrix @ (facets.means(corrector) + slips))

    residual = np.pad(load, (0, len(facets.used))) - spread(links.offsets)
    energy += rows.sum(links.offsets @ links.offsets)
    solution, direction, former, floor = 0 * residual, 0 * residual, np.inf, 1e-14 * energy
    for iteration in range(_ITERATIONS):
        rows.comm.tick_together()
        slips = residual[count:] / (facets.conductances + facets.black)
        correction = np.append(solver.roughly(residual[:count]), slips)
        if (fit := dot(residual, correction)) <= _TOLERANCE**2 * max(energy, floor):
            return solution[:count], solution[count:]
        direction, former = correction + fit / former * direction, fit
        change = image(direction)
        length = fit / dot(direction, change)
        solution += length * direction
        residual -= length * change
        energy -= length * fit
        rows.comm.report(f"iteration {iteration + 1} of the solve with radiation")
    raise RunError("the solve with radiation did not converge. Check the units of the body's size.")
