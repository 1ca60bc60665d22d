"""Cut a mesh along some inner facets, so that each side has nodes of its own."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.geometry.clusters import linked
from radheat_dolfinx.geometry.domain import Domain, row_ids
from radheat_dolfinx.geometry.interfaces import Interfaces

# Where a cut ends at a third material, the node that all three share would bridge the contact. A
# cell that conducts less than this share of the contact's poorer side so joins only one side.
_POOR = 0.1


@dataclass(frozen=True)
class Cut:
    """A mesh, some of whose nodes have been doubled. The copies follow the mesh's own nodes.

    Attributes:
        whole: The mesh without the cut.
        originals: The node that each copy stands at, (copies,).
        cells: The cells that touch the cut, in rising order.
        nodes: The nodes that those cells have after the cut, (cells, vertices).
    """

    whole: Domain
    originals: Array
    cells: Array
    nodes: Array

    @classmethod
    def none(cls, domain: Domain) -> "Cut":
        """The cut that changes nothing."""
        empty = np.zeros(0, np.int32)
        return cls(domain, empty, empty, empty.reshape(0, domain.vertices))

    @classmethod
    def along(cls, domain: Domain, found: Interfaces, conductivity: Array) -> "Cut":
        """The cut along some inner facets. `conductivity` has one number for each cell.

        Around each node, the cells that still share facets keep one copy. The best conductor keeps
        the node itself.
        """
        if not len(found):
            return cls.none(domain)
        poorer = np.full(domain.node_count, np.inf)
        sides = np.minimum(conductivity[found.cells], conductivity[found.others])
        np.minimum.at(poorer, found.facets, sides[:, None])
        is_cut = np.isfinite(poorer)
        cells = np.flatnonzero(np.any([is_cut[nodes] for nodes in domain.corners()], axis=0))
        nodes, own = domain.nodes_in(cells), conductivity[cells]
        counts = (own[:, None] >= _POOR * poorer[nodes]).ravel()
        first, second = _touching_corners(domain, cells, nodes, found)
        joined = counts[first] & counts[second]
        corners = np.flatnonzero(counts)
        groups = linked(nodes.size, first[joined], second[joined])[corners]
        # In this order each node's groups lie together, with its best conductor first.
        order = np.lexsort((-own[corners // domain.vertices], nodes.ravel()[corners]))
        _, leaders, groups = np.unique(groups[order], return_index=True, return_inverse=True)
        places = nodes.ravel()[corners[order]]
        is_copy = np.append(False, np.diff(places) == 0)[leaders]
        numbers = np.where(is_copy, domain.node_count + np.cumsum(is_copy) - 1, places[leaders])
        nodes.ravel()[corners[order]] = numbers[groups]
        return cls(domain, places[leaders][is_copy], cells, nodes)

    @property
    def node_count(self) -> int:
        """The number of the nodes and their copies."""
        return self.whole.node_count + len(self.originals)

    @property
    def homes(self) -> Array:
        """The node of the whole mesh that each node or copy stands at."""
        return np.append(np.arange(self.whole.node_count, dtype=np.int32), self.originals)

    @cached_property
    def domain(self) -> Domain:
        """The mesh after the cut. It is no grid, and has no named faces."""
        if not len(self.originals):
            return self.whole
        cells = self.whole.cells.copy()
        cells[self.cells] = self.nodes
        return replace(self.part(cells), labels=self.whole.labels, groups=self.whole.groups)

    def part(self, cells: Array) -> Domain:
        """An unlabelled mesh on all nodes and copies, with only these cells, (cells, vertices)."""
        whole = self.whole
        voxel = whole.cell_sides if whole.is_uniform else None
        kept = {name: getattr(whole, name) for name in ("axisymmetric", "split", "across")}
        return Domain(whole.points[self.homes], cells, np.zeros(0, int), voxel=voxel, **kept)

    def corners(self) -> Iterator[Array]:
        """For each vertex in turn, that node of every cell after the cut, (cells,)."""
        for nodes, own in zip(self.whole.corners(), self.nodes.T, strict=True):
            if len(own):
                nodes = nodes.copy()
                nodes[self.cells] = own
            yield nodes

    def nodes_in(self, cells: Array) -> Array:
        """The nodes that some cells have after the cut, (cells, vertices)."""
        nodes = self.whole.nodes_in(cells)
        near = np.isin(cells, self.cells)
        nodes[near] = self.nodes[np.searchsorted(self.cells, cells[near])]
        return nodes

    def seen_from(self, cells: Array, facets: Array) -> Array:
        """Facets of the whole mesh, with the nodes that a cell on each has after the cut."""
        if not len(self.originals):
            return facets
        corners = (facets[:, :, None] == self.whole.nodes_in(cells)[:, None]).argmax(axis=2)
        return np.take_along_axis(self.nodes_in(cells), corners, axis=1)

    def renumbered(self, facets: Array, both_sides: bool = False) -> Array:
        """Facets of the whole mesh with their nodes after the cut, from one or from both sides."""
        touched = np.isin(facets, self.originals).any(axis=1)
        if not touched.any():
            return facets
        near = self.nodes[np.isin(self.homes[self.nodes], facets[touched]).any(axis=1)]
        after = near[:, self.whole.facet_corners].reshape(-1, facets.shape[1])
        ids = row_ids(np.vstack([self.homes[after], facets[touched]]))
        wanted = np.isin(ids[: len(after)], ids[len(after) :])
        after, ids = after[wanted], ids[: len(after)][wanted]
        kept = np.unique(row_ids(after) if both_sides else ids, return_index=True)[1]
        return np.vstack([facets[~touched], after[kept]])


def _touching_corners(
    domain: Domain, cells: Array, nodes: Array, cut: Interfaces
) -> tuple[Array, Array]:
    """The pairs of corners of some cells that meet across a facet which is not cut.

    A corner is an index into the flattened `nodes` of the `cells`.
    """
    local = domain.facet_corners
    first, second = _shared_facets(domain, cells, nodes)
    pairs = cells[first // len(local)], cells[second // len(local)]

    def keys(a: Array, b: Array) -> Array:
        return np.minimum(a, b).astype(np.int64) * domain.cell_count + np.maximum(a, b)

    whole = ~np.isin(keys(*pairs), keys(cut.cells, cut.others))
    found = []
    for facets in first[whole], second[whole]:
        corners = (facets // len(local) * domain.vertices)[:, None] + local[facets % len(local)]
        if domain.grid is None:
            corners = np.take_along_axis(corners, nodes.ravel()[corners].argsort(axis=1), axis=1)
        found.append(corners.ravel())
    return found[0], found[1]


def _shared_facets(domain: Domain, cells: Array, nodes: Array) -> tuple[Array, Array]:
    """The pairs of equal facets of some cells, as indices into the list of all their facets."""
    local = domain.facet_corners
    if domain.grid is None:
        ids = row_ids(nodes[:, local].reshape(-1, local.shape[1]))
        order = np.argsort(ids, kind="stable")
        same = np.flatnonzero(np.diff(ids[order]) == 0)
        return order[same], order[same + 1]
    place = np.full(domain.cell_count, -1, np.int32)
    place[cells] = np.arange(len(cells))
    first, second, stride = [], [], 1
    for axis, count in enumerate(domain.grid):
        own = np.flatnonzero(cells // stride % count < count - 1)
        beyond = place[cells[own] + stride]
        first.append(own[beyond >= 0] * len(local) + 2 * axis + 1)
        second.append(beyond[beyond >= 0] * len(local) + 2 * axis)
        stride *= count
    return np.concatenate(first), np.concatenate(second)
