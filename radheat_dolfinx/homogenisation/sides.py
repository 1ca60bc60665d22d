"""The opposite sides of a body's bounding box, and the cells that make a path between them."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.geometry.clusters import linked
from radheat_dolfinx.geometry.domain import ROUNDING, Domain, row_ids


@dataclass(frozen=True)
class Sides:
    """The low and the high side along one axis. If periodic, their entries face each other.

    Attributes:
        nodes: The nodes on the low side, and the nodes on the high side.
        cells: The cell behind each facet of the low side, and likewise of the high side.
        facets: The nodes of those facets, in the same way.
    """

    nodes: tuple[Array, Array]
    cells: tuple[Array, Array]
    facets: tuple[Array, Array]


def opposite_sides(domain: Domain, axis: int, periodic: bool) -> Sides:
    """The two sides across an axis. They must be flat, and if `periodic` be meshed alike."""
    if domain.grid is not None:
        shape, along = np.array(domain.grid[::-1]), domain.dimension - 1 - axis
        cells, corners = _ends(shape, along), domain.facet_corners[2 * axis :]
        low, high = (domain.nodes_in(own)[:, corners[end]] for end, own in enumerate(cells))
        return Sides(_ends(shape + 1, along), cells, (low, high))
    name = "xyz"[axis]
    low, high = (domain.sides()[name + end] for end in ("min", "max"))
    if not (len(low) and len(high)):
        raise CaseError(
            "geometry",
            f"the mesh has no flat faces at both ends of {name}. Cut it to a box, or leave that "
            "axis out.",
        )
    low_nodes, high_nodes = np.unique(low), np.unique(high)
    if periodic:
        high_nodes, high = _facing(domain, axis, low, high)
    facets = domain.facets()
    ids = row_ids(np.vstack([facets, low, high]))
    owner = np.empty(ids.max() + 1, int)
    owner[ids[: len(facets)]] = np.arange(len(facets)) // (len(facets) // len(domain.cells))
    low_cells, high_cells = np.split(owner[ids[len(facets) :]], [len(low)])
    return Sides((low_nodes, high_nodes), (low_cells, high_cells), (low, high))


def _ends(shape: Array, axis: int) -> tuple[Array, Array]:
    """The flat indices of the first and of the last plane across an axis of an array."""
    plane = np.indices([*shape[:axis], 1, *shape[axis + 1 :]]).reshape(len(shape), -1)
    first = np.asarray(np.ravel_multi_index(tuple(plane), shape))
    return first, first + (shape[axis] - 1) * shape[axis + 1 :].prod()


def _facing(domain: Domain, axis: int, low: Array, high: Array) -> tuple[Array, Array]:
    """The high side's nodes and facets, in the order of the low side's."""
    from scipy.spatial import KDTree

    across = np.delete(domain.points, axis, axis=1)
    low_nodes, high_nodes = np.unique(low), np.unique(high)
    distances, nearest = KDTree(across[high_nodes]).query(across[low_nodes])
    images = high_nodes[nearest][np.searchsorted(low_nodes, low)]
    ids = np.split(row_ids(np.vstack([images, high])), [len(images)])
    if distances.max() > ROUNDING * np.abs(domain.points).max() or set(ids[0]) != set(ids[1]):
        raise CaseError(
            "sides",
            f"they cannot be periodic: the mesh's faces at {'xyz'[axis]}min and {'xyz'[axis]}max "
            "do not match. Mesh them alike (in Gmsh, with Periodic), give geometry.cells for a "
            "generated body, or use insulated sides.",
        )
    return high_nodes[nearest], images


def spanning(clusters: Array, sides: Sides) -> Array:
    """Whether each cluster of cells touches both sides, (clusters,). Cluster 0 stands for none."""
    touching = np.intersect1d(clusters[sides.cells[0]], clusters[sides.cells[1]])
    return np.isin(np.arange(clusters.max() + 1), touching[touching > 0])


def winding(clusters: Array, all_sides: list[Sides]) -> Array:
    """Whether each cluster percolates along each axis of a periodic body, (clusters, axes).

    A cluster does so if a path through it and its periodic images returns to the same cluster in
    another period. A breadth-first search gives each cluster a period, and looks for such a path.
    """
    links, steps = defaultdict(list), np.eye(len(all_sides), dtype=int)
    for sides, step in zip(all_sides, steps, strict=True):
        pairs = np.column_stack([clusters[cells] for cells in sides.cells])
        for low, high in np.unique(pairs[pairs.all(axis=1)], axis=0).tolist():
            links[high].append((low, step))
            links[low].append((high, -step))
    winds, period = np.zeros((clusters.max() + 1, len(steps)), bool), {}
    for start in links:
        if start in period:
            continue
        period[start] = np.zeros_like(steps[0])
        found = [start]
        loops = np.zeros(len(steps), bool)
        for cluster in found:
            for other, step in links[cluster]:
                if other not in period:
                    period[other] = period[cluster] + step
                    found.append(other)
                loops |= period[other] != period[cluster] + step
        winds[found] = loops
    return winds


def periodic_nodes(count: int, all_sides: list[Sides]) -> Array:
    """The number that each node shares with its periodic images. On a grid, x runs fastest."""
    low, high = (np.concatenate([sides.nodes[end] for sides in all_sides]) for end in (0, 1))
    return linked(count, low, high)
