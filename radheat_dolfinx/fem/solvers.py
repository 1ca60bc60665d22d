"""Choose how a body's linear systems are solved."""

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.geometry.clusters import islands
from radheat_dolfinx.geometry.domain import Domain
from radheat_dolfinx.geometry.materials import mean_conductivity
from radheat_dolfinx.runtime.multigrid import Multigrid

MULTIGRID_FROM = 40_000
"""Unknowns from which a 3D system goes to multigrid: its factors would grow too fast."""


def needs_multigrid(domain: Domain, unknowns: int) -> bool:
    """Whether a run's systems are too large to factorise."""
    return domain.dimension == 3 and unknowns >= MULTIGRID_FROM


def couplings(grid: Domain, conductivity: Array) -> tuple[float, ...]:
    """About κ / h² along each axis of a grid."""
    sides = np.ptp(grid.points[grid.cells[0]], axis=0)
    along = 1.0 if conductivity.ndim == 1 else conductivity.diagonal(0, 1, 2).mean(axis=0)
    return tuple(along / sides**2)


def multigrid_for(domain: Domain, conductivity: Array, nodes: Array) -> Multigrid:
    """Geometric multigrid on a grid, whose unknowns on this rank are these nodes; or algebraic."""
    if domain.grid is None:
        return Multigrid()
    found = islands(domain, mean_conductivity(conductivity), domain.cells, len(domain.points))
    counts = tuple(n + 1 for n in domain.grid)
    own = None if found is None else found[nodes]
    return Multigrid(counts, couplings(domain, conductivity), nodes, False, own)
