"""Find the connected clusters of some cells."""

from collections.abc import Callable, Iterable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.geometry.domain import Domain, row_ids

# Past this contrast, no coarse grid of multigrid can represent a conductor's mean temperature.
_ISLAND_CONTRAST = 1e3


type Corners = Callable[[], Iterable[Array]]
"""A function like `Domain.corners`."""


def linked(count: int, first: Array, second: Array) -> Array:
    """The connected component of each of `count` vertices, where first[i] joins second[i]."""
    links = sp.coo_array((np.ones(len(first), bool), (first, second)), (count, count))
    return connected_components(links, directed=False)[1]


def face_clusters(domain: Domain, chosen: Array) -> Array:
    """Number the clusters of chosen cells that share faces, from 1. Other cells get 0, (cells,)."""
    if domain.grid is not None:
        if chosen.all():
            return np.ones(len(chosen), np.int32)
        from scipy.ndimage import label

        return label(chosen.reshape(domain.grid[::-1]))[0].ravel()
    ids = row_ids(domain.facets()).reshape(len(chosen), -1)[chosen]
    cells = np.repeat(np.flatnonzero(chosen), ids.shape[1])
    groups = linked(len(chosen) + ids.max(initial=0) + 1, cells, len(chosen) + ids.ravel())
    clusters = np.zeros(len(chosen), np.int32)
    clusters[chosen] = np.unique(groups[: len(chosen)][chosen], return_inverse=True)[1] + 1
    return clusters


def node_clusters(corners: Corners, clusters: Array, count: int) -> Array:
    """The cluster of each of `count` nodes, or 0. Clusters of cells that share a node merge."""
    own, of_node = clusters[chosen := clusters > 0], np.zeros(count, np.int32)
    for nodes in corners():
        of_node[nodes[chosen]] = own
    others = []
    for nodes in corners():
        found = of_node[nodes[chosen]]
        others.append((own[differ := found != own], found[differ]))
    first, second = (np.concatenate(side) for side in zip(*others, strict=True))
    return linked(clusters.max() + 1, first, second)[of_node]


def islands(domain: Domain, conductivity: Array, corners: Corners, count: int) -> Array | None:
    """The island of each node, or −1; None where the contrast is too low to have any.

    An island is a cluster of cells that conduct far better than those around it. The
    `corners` of the cells lie among `count` nodes.
    """
    least, most = conductivity.min(where=conductivity > 0, initial=np.inf), conductivity.max()
    if most <= _ISLAND_CONTRAST * least:
        return None
    found, ratio = np.full(count, -1, np.int32), np.log(most / least)
    # Each level cuts its islands out of those of the level below.
    levels = int(2 * ratio / np.log(_ISLAND_CONTRAST))
    bounds = np.geomspace(least, most, levels + 2)[1:-1]
    for _, bound in {np.sum(conductivity > bound): bound for bound in bounds}.items():
        own = node_clusters(corners, face_clusters(domain, conductivity > bound), count)
        found = np.where(own > 0, found.max() + own, found)
    return found
