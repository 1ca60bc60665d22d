"""Group the nodes of the walls into *patches*, each of which has one radiosity.

The irradiation varies over about the distance that a wall sees. So a patch may be a fixed share of
that distance wide, however fine the mesh is, and the number of links stays bounded.
"""

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.geometry.clusters import linked
from radheat_dolfinx.radiation.walls import Role, Walls

# By dimension: a patch is at most the mean length of its rays over this wide,
_FINENESS = {2: 10.0, 3: 3.0}
_MOST_NODES = 48  # and it has at most this many nodes, all of which its Jacobian couples.


def patches(walls: Walls, sights: Array, effort: float) -> Array:
    """The patch of each facet's share at each of its vertices, (facets, vertices); −1 off walls.

    Args:
        walls: The walls.
        sights: The mean length of the rays from each facet.
        effort: The number of links may grow by this factor on the default.
    """
    own = np.flatnonzero(walls.roles == Role.WALL)
    facets, corners = walls.found.facets[own], walls.found.corners[own]
    count, vertices, dimension = corners.shape
    axes = np.abs(walls.normals[own]).argmax(axis=1)
    facing = 2 * axes + (walls.normals[own, axes] > 0)
    surfaces = np.repeat(6 * walls.owners[own].astype(np.int64) + facing, vertices)
    # A site is a node of one surface. At a true edge, each side has a site of its own.
    keys = surfaces * (facets.max() + np.int64(1)) + facets.ravel()
    _, first, sites = np.unique(keys, return_index=True, return_inverse=True)
    areas = np.repeat(walls.areas[own], vertices)
    weights = np.bincount(sites, areas)
    seen = np.bincount(sites, areas * np.repeat(sights[own], vertices)) / weights
    # A site also covers its share of the facets around it.
    reach = np.zeros(len(first))
    np.maximum.at(reach, sites, np.repeat(np.ptp(corners, axis=1).max(axis=1), vertices))
    fineness = _FINENESS[dimension] * effort ** (1 / (2 * dimension - 2))
    places = corners.reshape(-1, dimension)[first]
    groups = _bisected(surfaces[first], places, weights, seen / fineness - reach)

    # A thin partition may stand between sites that lie close, so each patch must be connected.
    sites = sites.reshape(count, vertices)
    here, there = (sites[:, ends].ravel() for ends in np.triu_indices(vertices, 1))
    same = groups[here] == groups[there]
    found = np.full(walls.found.facets.shape, -1, np.int32)
    found[own] = linked(len(first), here[same], there[same])[sites]
    return found


def _bisected(groups: Array, places: Array, weights: Array, widths: Array) -> Array:
    """Halve each group of sites until it is no wider than the mean of its sites' `widths`."""
    while True:
        _, groups, counts = np.unique(groups, return_inverse=True, return_counts=True)
        ordered, starts = places[np.argsort(groups, kind="stable")], np.cumsum(counts) - counts
        low, high = (pick.reduceat(ordered, starts) for pick in (np.minimum, np.maximum))
        allowed = np.bincount(groups, weights * widths) / np.bincount(groups, weights)
        sizes, axes = (high - low).max(axis=1), (high - low).argmax(axis=1)[groups]
        wide = ((sizes > allowed) | (counts > _MOST_NODES)) & (sizes > 0)
        beyond = places[np.arange(len(places)), axes] > ((low + high) / 2)[groups, axes]
        if not (moved := wide[groups] & beyond).any():
            return groups
        groups = 2 * groups + moved
