"""Choose how a body's linear systems are solved."""

from radheat_dolfinx.algebra.layout import Layout
from radheat_dolfinx.algebra.linear import LinearSolver
from radheat_dolfinx.algebra.multigrid import Multigrid
from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.geometry.clusters import islands
from radheat_dolfinx.geometry.domain import Domain
from radheat_dolfinx.geometry.materials import mean_conductivity

MULTIGRID_FROM = 40_000
"""From this many unknowns a 3D system uses multigrid, since its factors would be too large."""

# A factorisation pays less if it serves only a few loads. Multigrid then takes over from these
# numbers of unknowns, by whether it is geometric and by the dimension.
_ONE_SOLVE_FROM = {(True, 2): 100_000, (True, 3): 5_000, (False, 2): 500_000, (False, 3): 20_000}
# An energy's error is the square of the solve's, so this gives about five digits, even though the
# preconditioner hides some of the error.
_ENERGY_TOLERANCE = 2e-4
_MILD = 1e3  # Above this contrast of conductivity, that tolerance is tightened.


def needs_multigrid(domain: Domain, unknowns: int) -> bool:
    """Whether a run's systems are too large to factorise."""
    return domain.dimension == 3 and unknowns >= MULTIGRID_FROM


def couplings(grid: Domain, conductivity: Array) -> tuple[float, ...]:
    """How strongly a grid's nodes are coupled along each axis: about κ / h², up to a factor."""
    along = 1.0 if conductivity.ndim == 1 else conductivity.diagonal(0, 1, 2).mean(axis=0)
    return tuple(along / grid.cell_sides**2)


def multigrid_for(domain: Domain, conductivity: Array, nodes: Array) -> Multigrid:
    """Geometric multigrid for a grid, or else algebraic. `nodes` are this rank's unknowns."""
    if domain.grid is None:
        return Multigrid()
    found = islands(domain, mean_conductivity(conductivity), domain.corners, domain.node_count)
    counts = tuple(n + 1 for n in domain.grid)
    own = None if found is None else found[nodes]
    return Multigrid(counts, couplings(domain, conductivity), nodes, False, own)


def steady_solver(
    rows: Layout, matrix: Sparse, multigrid: Multigrid, dimension: int
) -> LinearSolver:
    """A solver for a matrix that serves only a few loads. The solver takes over the matrix."""
    large = rows.total >= _ONE_SOLVE_FROM[bool(multigrid.counts), dimension]
    return LinearSolver(matrix, multigrid if large else None, owning=True)


def steady_tolerance(conductivity: Array) -> float:
    """The tolerance of a solve for an energy. At high contrast multigrid sees less of the error."""
    contrast = conductivity.max() / max(conductivity.min(), 1e-300 * conductivity.max())
    return _ENERGY_TOLERANCE * min(max(_MILD / contrast, 1e-4), 1) ** 0.5
