"""Find the facets that bound a set of cells, with their normals and the cells on both sides."""

from dataclasses import dataclass, replace

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.geometry.domain import Domain, row_ids, rows_among


@dataclass(frozen=True)
class Interfaces:
    """The facets around some cells.

    Attributes:
        facets: The nodes of each facet, (facets, vertices).
        corners: Their coordinates, (facets, vertices, dimension).
        vectors: Each facet's area times its unit normal, which points into the cells.
        cells: The cell of the set that each facet belongs to.
        others: The cell on its other side, or −1 on the outside of the body.
    """

    facets: Array
    corners: Array
    vectors: Array
    cells: Array
    others: Array

    def __getitem__(self, chosen: Array) -> "Interfaces":
        return replace(self, **{name: values[chosen] for name, values in vars(self).items()})

    def __len__(self) -> int:
        return len(self.facets)

    @classmethod
    def joined(cls, parts: list["Interfaces"]) -> "Interfaces":
        """The facets of several sets, one after the other."""
        return cls(*map(np.concatenate, zip(*(vars(own).values() for own in parts), strict=True)))

    @property
    def normals(self) -> Array:
        """Each facet's unit normal, which points into the cells, (facets, dimension)."""
        return self.vectors / np.linalg.norm(self.vectors, axis=1, keepdims=True)

    def among(self, facets: Array) -> Array:
        """Whether each facet is one of these, whatever the order of its nodes."""
        return rows_among(self.facets, facets)


def interfaces(domain: Domain, inside: Array) -> Interfaces:
    """The facets between the cells that the mask `inside` marks and everything else."""
    return _of_mesh(domain, inside) if domain.grid is None else _of_grid(domain, inside)


def inner_interfaces(domain: Domain, facets: Array) -> Interfaces:
    """Those of some facets of a mesh that have a cell on both sides, each once."""
    found = _of_mesh(domain, np.isin(domain.cells, facets).any(axis=1), between_them=True)
    return found[found.among(facets) & (found.others > found.cells)]


def area_vectors(corners: Array) -> Array:
    """Each facet's area times one of its two unit normals, from its corners' coordinates."""
    if corners.shape[2] == 2:
        return (corners[:, 1] - corners[:, 0]) @ np.array([[0, 1], [-1, 0]])
    return np.cross(corners[:, -1] - corners[:, 0], corners[:, 2] - corners[:, 1]) / 2


def _of_mesh(domain: Domain, inside: Array, between_them: bool = False) -> Interfaces:
    facets = domain.facets()
    ids, cells = row_ids(facets), np.arange(len(facets)) // (len(facets) // domain.cell_count)
    others = np.bincount(ids, cells + 1.0).astype(int)[ids] - cells - 2  # −1 if a facet comes once.
    kept = inside[cells] & (between_them | ~np.append(inside, False)[others])
    facets, cells, others = facets[kept], cells[kept], others[kept]
    corners = domain.points[facets]
    vectors = area_vectors(corners)
    inward = domain.points[domain.cells[cells]].mean(axis=1) - corners.mean(axis=1)
    vectors *= np.sign(np.einsum("fd,fd->f", vectors, inward))[:, None]
    return Interfaces(facets, corners, vectors, cells, others)


def _of_grid(domain: Domain, inside: Array) -> Interfaces:
    assert domain.grid is not None
    counts, sides = np.array(domain.grid), domain.cell_sides
    vertices = np.arange(domain.vertices)[:, None] >> np.arange(len(counts)) & 1
    strides, node_strides = (np.cumprod([1, *own[:-1]]) for own in (counts, counts + 1))
    block, parts = inside.reshape(counts[::-1]), []
    for axis, end in np.ndindex(len(counts), 2):
        along, step = len(counts) - 1 - axis, 2 * end - 1
        beside = np.roll(block, -step, along)
        beside[(slice(None),) * along + (-end,)] = False
        cells = np.flatnonzero(block & ~beside)
        places = cells[:, None] // strides % counts
        lattice = places[:, None] + vertices[vertices[:, axis] == end]
        others = np.where(
            places[:, axis] == end * (counts[axis] - 1), -1, cells + step * strides[axis]
        )
        vector = -step * sides.prod() / sides[axis] * np.eye(len(counts))[axis]
        vectors = np.tile(vector, (len(cells), 1))
        parts.append((lattice @ node_strides, lattice * sides, vectors, cells, others))
    return Interfaces(*map(np.concatenate, zip(*parts, strict=True)))
