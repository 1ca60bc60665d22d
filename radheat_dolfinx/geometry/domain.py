"""A mesh with labelled cells and named faces, as plain arrays."""

import copy
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.runtime import limits

CELL_TYPES = {
    (1, 2): "interval",
    (2, 3): "triangle",
    (2, 4): "quadrilateral",
    (3, 4): "tetrahedron",
    (3, 8): "hexahedron",
}
"""The cell type of each (dimension, number of vertices)."""

VTK_TYPES = {"triangle": 5, "quadrilateral": 9, "tetrahedron": 10, "hexahedron": 12}

ROUNDING = 2e-6
"""How far a file's coordinates may be off, relative to the largest: single precision, as text."""

_CHUNK = 2**14  # The arrays of this many cells fit in the processor's cache.
_SLAB = 2**17  # A slab has about this many cells, but at least one layer.
# The permutation between DOLFINx's order of vertices and the order around each face.
_AROUND = {"quadrilateral": [0, 1, 3, 2], "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6]}


@dataclass(frozen=True)
class Domain:
    """A mesh whose cells are all of one type.

    A grid lists its `points` and its `cells` only when they are first asked for. A large scan is
    worked on without them, in `slabs`.

    Attributes:
        points: The coordinates, (nodes, dimension).
        cells: The nodes of each cell, (cells, vertices), in DOLFINx's order: x changes fastest.
        labels: The phase of each cell, (cells,).
        groups: The cells of each group of a mesh file, by the group's name and by its number.
        faces: The facets, (facets, vertices), of each group of faces, by name and by number.
        grid: The number of cells along each axis, if this is a regular grid. x runs fastest.
        axisymmetric: Whether the mesh is the section of a body of revolution about x = 0.
        split: The number of parts into which each of a grid's voxels was cut along each axis.
        across: For the strip that stands for layers, its height along y; otherwise None. Heat
            flows are divided by it.
        ties: The pairs of groups of faces that a mesh file ties together.
        voxel: The sides of every cell, if the mesh is no grid but has been cut from one.
    """

    points: Array
    cells: Array
    labels: Array
    groups: dict[str, Array] = field(default_factory=dict)
    faces: dict[str, Array] = field(default_factory=dict)
    grid: tuple[int, ...] | None = None
    axisymmetric: bool = False
    split: int = 1
    across: float | None = None
    ties: tuple[tuple[str, str], ...] = ()
    voxel: Array | None = None

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Array:
            if name not in ("points", "cells") or "grid" not in vars(self):
                raise AttributeError(name)
            return vars(self.listed())[name]

    def listed(self) -> "Domain":
        """The domain itself, after it has made its `points` and its `cells`."""
        if "cells" not in vars(self):
            assert self.grid is not None
            limits.require_cells(self.node_count, "")
            whole = self._slab(0, self.grid[-1]).domain
            vars(self).update(points=whole.points, cells=whole.cells)
        return self

    def unlabelled(self) -> "Domain":
        """A copy without the labels and the groups of cells, which is small if it is a grid."""
        bare = copy.copy(self)
        vars(bare).update(labels=np.zeros(0, int), groups={})
        return bare

    def slabs(self, rank: int = 0, ranks: int = 1) -> Iterator["Slab"]:
        """One rank's share of a grid, a few layers at a time. A mesh is one slab, on rank 0."""
        if self.grid is None:
            if not rank:
                yield Slab(self, slice(0, self.cell_count), slice(0, self.node_count))
            return
        start, stop = _layers(self.grid, rank, ranks)
        layers = max(_SLAB // math.prod(self.grid[:-1]), 1)
        for first in range(start, stop, layers):
            yield self._slab(first, min(first + layers, stop))

    def nodes_of(self, rank: int, ranks: int) -> slice:
        """The nodes of all of one rank's `slabs`."""
        if self.grid is None:
            return slice(0, 0 if rank else self.node_count)
        start, stop = _layers(self.grid, rank, ranks)
        plane = self.node_count // (self.grid[-1] + 1)
        return slice(start * plane, (stop + 1) * plane)

    def _slab(self, first: int, stop: int) -> "Slab":
        assert self.grid is not None
        counts = (*self.grid[:-1], stop - first)
        axes = [np.linspace(0, size, n + 1) for size, n in zip(self.extent, self.grid, strict=True)]
        axes[-1] = axes[-1][first : stop + 1]
        points = np.empty((*(len(x) for x in axes[::-1]), len(axes)))
        for axis, x in enumerate(axes):
            points[..., axis] = x.reshape(-1, *(1,) * axis)
        layer, plane = math.prod(counts[:-1]), math.prod(n + 1 for n in counts[:-1])
        cells = slice(first * layer, stop * layer)
        listed = points.reshape(-1, len(axes)), _grid_cells(counts)
        own = Domain(*listed, self.labels[cells], grid=counts, axisymmetric=self.axisymmetric)
        return Slab(own, cells, slice(first * plane, (stop + 1) * plane))

    def corners(self) -> Iterator[Array]:
        """For each vertex in turn, that node of every cell, (cells,)."""
        return iter(self.cells.T) if self.grid is None else _corners_of(_node_grid(self.grid))

    @property
    def dimension(self) -> int:
        """The number of coordinates, 2 or 3."""
        return len(self.grid) if self.grid else self.points.shape[1]

    @property
    def node_count(self) -> int:
        """The number of nodes."""
        return math.prod(n + 1 for n in self.grid) if self.grid else len(self.points)

    @property
    def cell_count(self) -> int:
        """The number of cells."""
        return math.prod(self.grid) if self.grid else len(self.cells)

    @property
    def vertices(self) -> int:
        """The number of nodes of each cell."""
        return 2**self.dimension if self.grid else self.cells.shape[1]

    @property
    def cell_type(self) -> str:
        """DOLFINx's name for the cells."""
        return CELL_TYPES[self.dimension, self.vertices]

    @property
    def cell_sides(self) -> Array:
        """The sides of each cell of a mesh that `is_uniform`."""
        return self.extent / self.grid if self.voxel is None else self.voxel

    @property
    def is_uniform(self) -> bool:
        """Whether all cells are equal boxes."""
        return self.grid is not None or self.voxel is not None

    @cached_property
    def origin(self) -> Array:
        """The lowest corner of the bounding box."""
        # NumPy reduces one column at a time ten times as quickly as all of them together.
        return np.array([x.min() for x in self.points.T])

    @cached_property
    def extent(self) -> Array:
        """The sides of the bounding box."""
        return np.array([x.max() for x in self.points.T]) - self.origin

    @cached_property
    def centres(self) -> Array:
        """The middle of each cell, (cells, dimension)."""
        return np.sum([self.points[v] for v in self.cells.T], axis=0) / self.cells.shape[1]

    @cached_property
    def volumes(self) -> Array:
        """The size of each cell by the midpoint rule, which is exact but for warped hexahedra."""
        if self.is_uniform:
            return np.full(self.cell_count, self.cell_sides.prod())
        _, slopes = shape_functions(self.cells.shape[1], np.full(self.dimension, 0.5))
        sizes = np.abs(np.linalg.det(slopes @ self.points[self.cells]))
        return sizes if self.cell_type in _AROUND else sizes / math.factorial(self.dimension)

    @cached_property
    def exterior(self) -> Array:
        """The facets that belong to one cell only, (facets, vertices)."""
        if self.grid is not None:
            nodes = _node_grid(self.grid)
            sides = (nodes.take(end, axis) for axis in range(self.dimension) for end in (0, -1))
            return np.concatenate([_cells_of(side) for side in sides])
        facets = self.facets()
        ids = row_ids(facets)
        return facets[np.bincount(ids)[ids] == 1]

    def turn(self, cells: Array) -> Array:
        """The weight of some cells or facets in integrals: 2πr if axisymmetric, or else 1."""
        if not self.axisymmetric:
            return np.broadcast_to(1.0, len(cells))
        return 2 * np.pi * np.abs(self.points[cells, 0].mean(axis=1))

    def areas(self, facets: Array) -> Array:
        """The size of each of some facets, by the midpoint rule."""
        order = self.dimension - 1
        edges = shape_functions(facets.shape[1], np.full(order, 0.5))[1] @ self.points[facets]
        sizes = np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2)))
        return sizes / 2 if facets.shape[1] == 3 else sizes

    @property
    def facet_corners(self) -> Array:
        """Which of a cell's vertices each of its facets has, (facets of a cell, vertices)."""
        vertices = range(self.vertices)
        if self.cell_type not in _AROUND:
            return np.array(list(itertools.combinations(vertices, self.dimension)))
        sides = itertools.product(range(self.dimension), (0, 1))
        return np.array([[v for v in vertices if (v >> axis) & 1 == end] for axis, end in sides])

    def facets(self) -> Array:
        """Every cell's facets, cell after cell, (cells × facets of a cell, vertices)."""
        corners = self.facet_corners
        return self.cells[:, corners].reshape(-1, corners.shape[1])

    def nodes_in(self, cells: Array) -> Array:
        """The nodes of some cells, (cells, vertices). A grid need not list all its cells for it."""
        if self.grid is None:
            return self.cells[cells]
        strides = np.cumprod([1, *(n + 1 for n in self.grid[:-1])])
        first = strides @ np.unravel_index(cells, self.grid, order="F")
        offsets = np.arange(self.vertices)[:, None] >> np.arange(self.dimension) & 1
        return (first[:, None] + offsets @ strides).astype(np.int32)

    def named_faces(self) -> dict[str, Array]:
        """The facets of every name that a case may use: the `sides`, the groups, and ``all``."""
        if self.across is None:
            return {**self.sides(), **self.faces, "all": self.exterior}
        ends = {name: facets for name, facets in self.sides().items() if name.startswith("x")}
        return ends | {"all": np.vstack([*ends.values()])}

    def sides(self) -> dict[str, Array]:
        """The exterior facets on each side of the bounding box, ``xmin`` to ``zmax``."""
        sides, corners = {}, self.points[self.exterior]
        pairs = itertools.combinations(corners.swapaxes(0, 1), 2)
        shortest = np.min([np.linalg.norm(a - b, axis=1) for a, b in pairs], axis=0)
        # Rounding must not pass for the width of a thin cell, or of a thin body.
        slack = np.minimum(ROUNDING * np.abs(self.points).max(), 0.05 * shortest)
        for name, x in zip("xyz", np.moveaxis(corners, 2, 0), strict=False):
            for suffix, end in (("min", x.min()), ("max", x.max())):
                on_side = np.abs(x - end).max(axis=1) <= np.minimum(slack, 0.05 * np.ptp(x))
                sides[name + suffix] = self.exterior[on_side]
        return sides


@dataclass(frozen=True)
class Slab:
    """Some consecutive layers of a grid, or a whole mesh.

    Attributes:
        domain: The layers as a mesh of their own.
        cells: The numbers that the whole grid has for their cells.
        nodes: The same for their nodes. The last plane of nodes is the next slab's first.
    """

    domain: Domain
    cells: slice
    nodes: slice


def grid_domain(size: Sequence[float], labels: Array) -> Domain:
    """The regular grid with one cell for each entry of `labels`, [y, x] or [z, y, x]."""
    grid, counts = object.__new__(Domain), labels.shape[::-1]
    limits.require_cells(math.prod(n + 1 for n in counts), "", limits.BYTES_PER_LABEL)
    vars(grid).update(labels=labels.ravel(), groups={}, faces={}, grid=counts, axisymmetric=False)
    vars(grid).update(origin=np.zeros(len(counts)), extent=np.array(size, float))
    return grid


def for_each_axis(value: Any, dimension: int, key: str) -> Array:
    """One number for each axis, from a single number or from a list of the right length."""
    if np.ndim(value) and len(value) != dimension:
        raise CaseError(key, f"it has {len(value)} entries, but the body has {dimension} axes.")
    return np.broadcast_to(value, dimension)


def product_domain(lines: Sequence[Array]) -> Domain:
    """The mesh of boxes between these coordinates along each axis. All its labels are 0."""
    points = np.stack(np.meshgrid(*lines[::-1], indexing="ij")[::-1], axis=-1)
    cells = _grid_cells([len(x) - 1 for x in lines])
    return Domain(points.reshape(-1, len(lines)), cells, np.zeros(len(cells), np.int32))


def chunks(count: int) -> list[slice]:
    """Slices of so few cells that the arrays of each stay in the processor's cache."""
    return [slice(start, start + _CHUNK) for start in range(0, count, _CHUNK)]


def _layers(grid: Sequence[int], rank: int, ranks: int) -> tuple[int, int]:
    return grid[-1] * rank // ranks, grid[-1] * (rank + 1) // ranks


def _node_grid(counts: Sequence[int]) -> Array:
    shape = [n + 1 for n in counts[::-1]]
    return np.arange(math.prod(shape), dtype=np.int32).reshape(shape)


def _corners_of(nodes: Array) -> Iterator[Array]:
    corners = itertools.product((slice(None, -1), slice(1, None)), repeat=nodes.ndim)
    return (nodes[corner].ravel() for corner in corners)


def _cells_of(nodes: Array) -> Array:
    return np.column_stack(list(_corners_of(nodes)))


def _grid_cells(counts: Sequence[int]) -> Array:
    """The cells of a whole grid. Their corners differ by fixed offsets, which is quicker."""
    nodes = _node_grid(counts)
    offsets = nodes[(slice(2),) * len(counts)].ravel()
    return next(_corners_of(nodes))[:, None] + offsets


def swap_vertex_order(cells: Array, cell_type: str) -> Array:
    """Turn DOLFINx's order of vertices into that of VTK and Gmsh, or back."""
    return cells[:, _AROUND[cell_type]] if cell_type in _AROUND else cells


def row_ids(rows: Array) -> Array:
    """Number the rows so that those with the same set of entries share a number."""
    ordered = np.sort(rows, axis=1)
    order = np.lexsort(ordered.T)
    ids = np.zeros(len(rows), np.int64)
    ids[order[1:]] = np.cumsum(np.diff(ordered[order], axis=0).any(axis=1))
    return ids


def rows_among(rows: Array, others: Array) -> Array:
    """Whether each row of node numbers is one of the `others`, whatever the order within a row."""
    ids = row_ids(np.vstack([rows, others]))
    return np.isin(ids[: len(rows)], ids[len(rows) :])


def node_rows(nodes: Array, count: int) -> Sparse:
    """The gather matrix that picks these nodes out of `count`."""
    starts = np.arange(len(nodes) + 1, dtype=np.int32)
    return sp.csr_array((np.ones(len(nodes)), nodes.astype(np.int32), starts), (len(nodes), count))


def incidence(members: Array, count: int) -> Sparse:
    """The (rows, count) matrix with a one for each entry in each row of `members`."""
    starts = np.arange(0, members.size + 1, members.shape[1])
    return sp.csr_array(
        (np.ones(members.size, np.float32), members.ravel(), starts), (len(members), count)
    )


def shape_values(vertices: int, coordinates: Array | Sequence[Array]) -> Array:
    """The degree-1 Lagrange shape functions at points of the reference cell, (..., vertices).

    They equal Basix's, which are not used because reading a case or a result must not need the
    solver's libraries. The `coordinates` are (dimension, ...).
    """
    if vertices == len(coordinates) + 1:
        return np.stack([1 - sum(coordinates), *coordinates], axis=-1)
    values = [1 - coordinates[0], coordinates[0]]
    for x in coordinates[1:]:
        values = [value * factor for factor in (1 - x, x) for value in values]
    return np.stack(values, axis=-1)


def shape_functions(vertices: int, point: Array) -> tuple[Array, Array]:
    """The `shape_values` at one point, (vertices,), and their gradients, (dimension, vertices)."""
    # Each function is linear along each axis, so its slope is its rise from 0 to 1. A simplex has
    # the same slopes everywhere, and at the origin they are free of rounding.
    base = np.zeros_like(point) if vertices == len(point) + 1 else point
    along = np.eye(len(point), dtype=bool)
    lower, upper = (shape_values(vertices, np.where(along, end, base[:, None])) for end in (0, 1.0))
    return shape_values(vertices, point), upper - lower
