"""Trace rays across the pores of a body, through mirrored or periodic copies of it."""

from dataclasses import dataclass, replace

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.geometry.domain import Domain
from radheat_dolfinx.geometry.interfaces import Interfaces, interfaces
from radheat_dolfinx.homogenisation.sides import opposite_sides
from radheat_dolfinx.radiation.scene import Scene, jobs
from radheat_dolfinx.radiation.walls import Role, Walls, cells_of, inner_walls
from radheat_dolfinx.runtime import limits
from radheat_dolfinx.runtime.communicator import Communicator

_RAYS = 16, 250_000  # By default there are at least so many rays from each facet, and in all.
_BYTES_PER_RAY = 110
_FLAT = 1e-6  # A facet lies on a side of the bounding box to within this share of the box.


@dataclass(frozen=True)
class Pores:
    """The walls of a body's transparent phase.

    Attributes:
        walls: The walls, with the sides of the bounding box.
        mean_chord: The mean length of a chord by Cauchy's formula, with the staircase smoothed.
    """

    walls: Walls
    mean_chord: float


@dataclass(frozen=True)
class PoreRays:
    """This rank's rays that have joined two facets.

    Attributes:
        ends: The facet at which each ray starts, and that at which it ends, (2, rays).
        areas: The exchange area of each ray.
        displacements: From each ray's start to its end, (rays, 3).
        signs: −1 along each axis in which a ray ends in a mirrored copy, (rays, 3).
        launched: The number of rays that all ranks have launched.
        lost: The number of those that met no wall.
    """

    ends: Array
    areas: Array
    displacements: Array
    signs: Array
    launched: int
    lost: int


def pores(case: Case, domain: Domain, material: Array, periodic: bool) -> Pores | None:
    """The pores of a body; None if it has no transparent cell."""
    if not (inside := cells_of(case, material, "transparent")).any():
        return None
    found = interfaces(domain, inside)
    axes, high = _sides(domain, found)
    if periodic:  # A pore that meets a solid of the next copy has a wall there.
        others = found.others.copy()
        for axis, end in np.ndindex(domain.dimension, 2):
            cells, own = opposite_sides(domain, axis, True).cells, (axes == axis) & (high == end)
            order = np.argsort(cells[end])
            beyond = cells[1 - end][
                order[np.searchsorted(cells[end], found.cells[own], sorter=order)]
            ]
            others[own] = np.where(inside[beyond], -1, beyond)
        found = replace(found, others=others)
    walls = inner_walls(case, domain, material, inside, {}, found)
    walls.roles[(axes >= 0) & (walls.roles == Role.MIRROR)] = Role.SIDE
    area = (walls.areas * walls.factors) @ (walls.roles == Role.WALL)
    cauchy = 4 if domain.dimension == 3 else np.pi
    return Pores(walls, cauchy * float(domain.volumes @ inside) / area if area else np.inf)


def _sides(domain: Domain, found: Interfaces) -> tuple[Array, Array]:
    """The axis across which each facet lies on the bounding box, or −1; and if on its high side."""
    places = (found.corners - domain.origin) / domain.extent
    low, high = ((np.abs(places - end) < _FLAT).all(axis=1) for end in (0, 1))
    return np.where((low | high).any(axis=1), (low | high).argmax(axis=1), -1), high.any(axis=1)


def pore_rays(comm: Communicator, walls: Walls, rays: int | None, period: Array | None) -> PoreRays:
    """Trace this rank's share of the rays, of which each facet launches so many. Collective."""
    emitting, scene = walls.roles == Role.WALL, Scene(walls, period)
    counts = (rays or max(_RAYS[0], -(-_RAYS[1] // emitting.sum()))) * emitting
    needed = _BYTES_PER_RAY * counts.sum() * comm.on_node / comm.size
    limits.require_memory(needed, "method.rays", "Use fewer rays.")
    densities, lost = counts / walls.areas, 0
    parts = [
        (np.zeros((0, 2), np.int32), np.zeros(0), np.zeros((0, 3), "f4"), np.zeros((0, 3), "i1"))
    ]
    for some in list(jobs(counts))[comm.rank :: comm.size]:
        comm.tick()
        found = scene.trace(counts, some, 0)
        kept = found.ends[0] >= 0
        ends = np.column_stack([found.starts[0], found.ends[0]])[kept].astype(np.int32)
        areas = 1 / densities[ends].sum(axis=1)
        parts.append((ends, areas, found.displacements[kept].astype("f4"), found.signs[kept]))
        lost += int(np.sum(~kept))
    ends, areas, displacements, signs = map(np.concatenate, zip(*parts, strict=True))
    lost = comm.broadcast(sum(comm.gather(lost)))
    return PoreRays(ends.T, areas, displacements, signs, int(counts.sum()), lost)
