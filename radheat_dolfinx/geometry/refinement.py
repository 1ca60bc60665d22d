"""Split every cell into equal parts along each axis."""

import itertools
from dataclasses import replace

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.geometry.domain import Domain, grid_domain, shape_values
from radheat_dolfinx.geometry.materials import Properties
from radheat_dolfinx.runtime import limits


def refined(domain: Domain, properties: Properties, parts: int) -> tuple[Domain, Properties, Array]:
    """Split each cell into so many `parts` along each axis.

    Returns:
        The finer mesh, the properties that its cells inherit, and the new number of each old node.
    """
    limits.require_cells(len(domain.cells) * parts**domain.dimension, "geometry.refine")
    finer, parents, nodes = (_grid if domain.grid else _mesh)(domain, parts)
    kept = {name: getattr(domain, name) for name in ("axisymmetric", "across", "ties")}
    return replace(finer, split=domain.split * parts, **kept), properties.of_cells(parents), nodes


def halved_lines(domain: Domain, halved: Domain) -> Array:
    """Each cell's edges and diagonals, as three nodes of the halved mesh, (cells, lines, 3)."""
    dimension, vertices = domain.dimension, domain.cells.shape[1]
    children = halved.cells
    if domain.grid is not None:  # Bring the children of each cell together.
        children = children.reshape(*(k for n in domain.grid[::-1] for k in (n, 2)), vertices)
        children = children.transpose(*range(0, 2 * dimension, 2), *range(1, 2 * dimension, 2), -1)
    shapes, pattern = _pattern(vertices, dimension, 2)
    nodes = np.empty((len(domain.cells), len(shapes)), halved.cells.dtype)
    nodes[:, pattern.ravel()] = children.reshape(len(nodes), -1)
    corners, lines = shapes.argmax(axis=0), []
    for a, b in itertools.combinations(range(vertices), 2):
        # The middle is the node that these two corners share most evenly.
        lines.append([corners[a], (shapes[:, a] * shapes[:, b]).argmax(), corners[b]])
    return nodes[:, np.array(lines)]


def grid_parents(grid: Domain, parts: int) -> Array:
    """The cell that each cell of a split grid comes from, as [y, x] or [z, y, x]."""
    assert grid.grid is not None
    parents = np.arange(grid.cell_count, dtype=np.int32).reshape(grid.grid[::-1])
    for axis in range(grid.dimension):
        parents = parents.repeat(parts, axis)
    return parents


def _grid(domain: Domain, parts: int) -> tuple[Domain, Array, Array]:
    """The finer grid, the parent of each of its cells, and the new number of each old node."""
    parents = grid_parents(domain, parts)
    finer = grid_domain(domain.extent.tolist(), domain.labels[parents])
    nodes = np.arange(len(finer.points)).reshape(np.add(parents.shape, 1))
    return finer, parents.ravel(), nodes[(slice(None, None, parts),) * domain.dimension].ravel()


def _mesh(domain: Domain, parts: int) -> tuple[Domain, Array, Array]:
    """The finer mesh, the parent of each of its cells, and the new number of each old node.

    Neighbouring cells must agree on the nodes that they share. So each new node is identified by a
    hash: its integer weights on the old nodes, times a random key for each old node, summed.
    """
    keys = np.random.PCG64(0).random_raw(len(domain.points)) | np.uint64(1)
    whole = parts**domain.dimension

    def split(cells: Array, dimension: int) -> tuple[Array, Array, Array]:
        shapes, children = _pattern(cells.shape[1], dimension, parts)
        return keys[cells] @ np.rint(whole * shapes.T).astype(np.uint64), shapes, children

    marks, shapes, children = split(domain.cells, domain.dimension)
    known, first, numbers = np.unique(marks, return_index=True, return_inverse=True)
    # Numbered as they first appear, so that neighbours stay near each other.
    rank, first = np.argsort(np.argsort(first)).astype(np.int32), np.sort(first)
    cell, place = np.divmod(first, len(shapes))
    points = np.einsum("nv,nvd->nd", shapes[place], domain.points[domain.cells[cell]])
    cells = rank[numbers].reshape(marks.shape)[:, children].reshape(-1, domain.cells.shape[1])
    faces = {}
    for name, facets in domain.faces.items():
        marks, _, pieces = split(facets, domain.dimension - 1)
        found = rank[np.searchsorted(known, marks)]
        faces[name] = found[:, pieces].reshape(-1, facets.shape[1])
    groups = {
        name: (whole * members[:, None] + np.arange(whole)).ravel()
        for name, members in domain.groups.items()
    }
    parents = np.repeat(np.arange(len(domain.cells)), whole)
    finer = Domain(points, cells, domain.labels[parents], groups, faces)
    return finer, parents, rank[np.searchsorted(known, keys * np.uint64(whole))]


def _pattern(vertices: int, dimension: int, parts: int) -> tuple[Array, Array]:
    """How the reference cell is split.

    Returns:
        The shape functions at the new nodes, (new nodes, vertices), and the new nodes of each
            child, (children, vertices).
    """
    corners = np.array(list(itertools.product(range(parts), repeat=dimension)))[:, ::-1]
    if vertices == 2**dimension:
        offsets = np.arange(vertices)[:, None] >> np.arange(dimension) & 1
        children = corners[:, None] + offsets
    else:
        # Freudenthal's subdivision: the cubes' simplices in x ≥ y ≥ z, mapped onto the cell.
        steps = np.eye(dimension, dtype=int)
        paths = [
            np.cumsum([0 * steps[0], *order], axis=0) for order in itertools.permutations(steps)
        ]
        children = (corners[:, None, None] + np.array(paths)).reshape(-1, vertices, dimension)
        children = -np.diff(children, append=0)
        children = children[(children >= 0).all(axis=(1, 2))]
    lattice, places = np.unique(children.reshape(-1, dimension), axis=0, return_inverse=True)
    return shape_values(vertices, lattice.T / parts), places.reshape(-1, vertices)
