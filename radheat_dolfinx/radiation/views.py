"""Find the exchange areas between the patches of some walls, by tracing rays."""

import functools
import hashlib
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.radiation.patches import patches
from radheat_dolfinx.radiation.scene import LOST, MISSED, Scene, jobs
from radheat_dolfinx.radiation.walls import Role, Walls
from radheat_dolfinx.runtime import limits
from radheat_dolfinx.runtime.communicator import Communicator

_PILOTS = 4, 4_096  # The least rays that measure how far the walls see: on each facet, and in all.
_RAYS_OF_A_PATCH = {2: 1_024, 3: 2_048}  # By dimension, the default rays from each patch,
_TYPICAL_PATCHES = {2: 100, 3: 300}  # and about the patches that a plain cavity then has.
_MOST_RAYS = 2_000_000  # By default, many patches share this many rays,
_FEWEST_RAYS = 8  # but each facet has at least this many.
_MOST_EFFORT = 16  # More rays make the patches finer, for up to this many times the links.
_BYTES_PER_RAY = 20


@dataclass(frozen=True)
class Views:
    """Who sees whom. The exchange area of two patches is one's area times its view factor.

    Attributes:
        patches: The patch at each vertex of each facet, or −1, (facets, vertices).
        pairs: The pairs of patches that see each other, with the lower first, (2, pairs).
        shared: The exchange area of each pair. For a patch and itself it is half of that.
        escapes: The pairs of a patch and a facet by whose boundary rays escape, (2, escapes).
        escaped: The exchange area of each of those.
        counts: The number of rays, and of those that were lost, (2,).
    """

    patches: Array
    pairs: Array
    shared: Array
    escapes: Array
    escaped: Array
    counts: Array


def digest_of(walls: Walls, rays: int | None) -> str:
    """A hash of all that the views of some walls depend on."""
    hashed = hashlib.sha256(f"{rays} {walls.axisymmetric}".encode())
    for array in walls.found.corners, walls.found.facets, walls.normals, walls.roles, walls.owners:
        hashed.update(np.ascontiguousarray(array, float).data)
    return hashed.hexdigest()[:32]


def traced_views(comm: Communicator, walls: Walls, rays: int | None, effort: int = 1) -> Views:
    """Trace the rays, which the ranks share. Collective.

    Args:
        comm: The ranks. The result does not depend on their number.
        walls: The walls.
        rays: The rays from each facet; None to choose them.
        effort: A factor on the number of rays, and on that of links. It is the rays' seed too.
    """
    scene, emitting = Scene(walls), walls.roles == Role.WALL
    dimension = walls.found.corners.shape[2]
    usual = _RAYS_OF_A_PATCH[dimension] * _TYPICAL_PATCHES[dimension]
    finer = np.clip((rays or 0) * emitting.sum() / usual, 1, _MOST_EFFORT) * effort
    sights = _sights(comm, scene, walls)
    groups = comm.once(lambda: patches(walls, sights, finer))
    counts = effort * (_default_counts(walls, groups) if rays is None else rays * emitting)
    limits.require_memory(_BYTES_PER_RAY * counts.sum(), "method.rays", "Use fewer rays.")
    densities, size = counts / walls.areas, int(groups.max()) + 1

    def job(some: slice) -> tuple[sp.coo_array, sp.coo_array, int]:
        comm.tick()
        found = scene.trace(counts, some, 2 * effort)
        starts, ends, own = found.starts[0], found.ends[0], groups[tuple(found.starts)]
        roles = np.where(ends < 0, -1, walls.roles[ends])
        hit, other = roles == Role.WALL, groups[tuple(np.maximum(found.ends, 0))]
        # A ray could have been launched from either end (Veach and Guibas's balance heuristic).
        weights = 1 / (densities[starts] + densities[ends])[hit]
        pairs = np.minimum(own, other)[hit], np.maximum(own, other)[hit]
        gone = ~hit & (ends != LOST) & ((ends != MISSED) | (walls.found.cells[starts] < 0))
        exits = own[gone], np.where(roles == Role.OPEN, ends, starts)[gone]
        shared = sp.csr_array((weights, pairs), (size, size))
        escaped = sp.csr_array((1 / densities[starts[gone]], exits), (size, len(counts)))
        return shared.tocoo(), escaped.tocoo(), int(np.sum(~hit & ~gone))

    works = [functools.partial(job, some) for some in jobs(counts)]
    shared, escaped, lost = zip(
        *comm.side_by_side(works, np.ones(len(works)).tolist()), strict=True
    )
    return Views(groups, *_summed(shared), *_summed(escaped), np.array([counts.sum(), sum(lost)]))


def _summed(parts: tuple[sp.coo_array, ...]) -> tuple[Array, Array]:
    """The places, (2, entries), and the values of the sum of some sparse matrices."""
    places = tuple(np.hstack([part.coords for part in parts]))
    total = sp.csr_array((np.hstack([part.data for part in parts]), places), parts[0].shape).tocoo()
    return np.array(total.coords), total.data


def _sights(comm: Communicator, scene: Scene, walls: Walls) -> Array:
    """The mean length of a few rays from each facet. One that escapes counts as the body's size."""
    emitting, corners = walls.roles == Role.WALL, walls.found.corners
    counts = max(_PILOTS[0], _PILOTS[1] // emitting.sum()) * emitting
    size = np.ptp(corners, axis=(0, 1)).max()

    def job(some: slice) -> Array:
        found = scene.trace(counts, some, 0)
        lengths = np.where(found.ends[0] < 0, size, np.minimum(found.lengths, size))
        return np.bincount(found.starts[0] - some.start, lengths, some.stop - some.start)

    works = [functools.partial(job, some) for some in jobs(counts)]
    return np.hstack(comm.side_by_side(works, np.ones(len(works)).tolist())) / np.maximum(counts, 1)


def _default_counts(walls: Walls, groups: Array) -> Array:
    """The rays of each facet, so that all patches launch about as many."""
    own = walls.roles == Role.WALL
    areas = np.broadcast_to(walls.areas[own, None], groups[own].shape)
    sizes = np.bincount(groups[own].ravel(), areas.ravel())
    each = min(_RAYS_OF_A_PATCH[walls.found.corners.shape[2]], _MOST_RAYS / len(sizes))
    counts = np.zeros(len(own), int)
    counts[own] = np.maximum(np.ceil(each * (areas / sizes[groups[own]]).sum(axis=1)), _FEWEST_RAYS)
    return counts
