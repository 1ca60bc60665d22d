"""Assemble a form on a regular grid from its stencil, straight into compressed sparse rows."""

import itertools
import math

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.assembly.bilinear import Stamp
from radheat_dolfinx.runtime import limits

_NODES = 2**14  # This many rows are formed at a time, so that they stay in the processor's cache.
# Entries below this fraction of the largest are dropped. On cubes, the stiffness between neighbours
# along an axis is 0 but for rounding.
_ZERO = 1e-13


def stamped(
    grid: tuple[int, ...], stamp: Stamp, nodes: Array, columns: Array | None, periodic: bool = False
) -> Sparse:
    """Assemble some rows of a form's matrix on a grid.

    Args:
        grid: The number of cells along each axis.
        stamp: The form.
        nodes: The nodes whose rows are wanted, rising.
        columns: Each node's column, or −1 to leave the node out; None to use the nodes' numbers.
        periodic: Whether each axis closes on itself, and so has as many nodes as cells.
    """
    counts = tuple(n + (not periodic) for n in grid[::-1])
    plane, total = math.prod(counts[1:]), math.prod(counts)
    offsets, stencil = _stencil(stamp.elements, len(grid))
    room = len(nodes) * len(offsets)
    limits.require_entries(room, "geometry")
    data, indices = np.empty(room), np.empty(room, np.int32)
    starts = np.zeros(len(nodes) + 1, np.int32)
    planes = max(_NODES // plane, 1)
    for first in range(0, counts[0], planes):
        last = min(first + planes, counts[0])
        low, high = np.searchsorted(nodes, (first * plane, last * plane))
        if low == high:
            continue
        own = nodes[low:high] - first * plane
        values = _around(stamp.coefficients, grid[::-1], first, last, periodic)[own] @ stencil
        places = _neighbours(columns, counts, offsets, first, last, periodic)[own]
        kept = places >= 0
        starts[low + 1 : high + 1] = starts[low] + np.cumsum(kept.sum(axis=1))
        span = slice(starts[low], starts[high])
        data[span], indices[span] = values[kept], places[kept]
    width = total if columns is None else int(columns.max()) + 1
    matrix = sp.csr_array((data[: starts[-1]], indices[: starts[-1]], starts), (len(nodes), width))
    if periodic:
        matrix.sum_duplicates()
    return matrix


def _stencil(elements: Array, dimension: int) -> tuple[Array, Array]:
    """The offsets of a node's neighbours, (offsets, dimension), and the stencil.

    The stencil, (corners × k, offsets), turns the coefficients of the cells around a node into the
    entries of the node's row.
    """
    corners = np.array(list(itertools.product((0, 1), repeat=dimension)))
    offsets = np.array(list(itertools.product((-1, 0, 1), repeat=dimension)))
    stencil = np.zeros((len(corners), len(elements), len(offsets)))
    for vertex, other in itertools.product(range(len(corners)), repeat=2):
        offset = np.ravel_multi_index(corners[other] - corners[vertex] + 1, (3,) * dimension)
        stencil[-1 - vertex, :, offset] = elements[:, vertex, other]
    sizes = np.abs(elements).max(axis=(1, 2))[:, None]
    used = (np.abs(stencil) > _ZERO * sizes).any(axis=(0, 1))
    return offsets[used], stencil.reshape(-1, len(offsets))[:, used]


def _padded(planes: Array, inside: Array, periodic: bool, outside: int, axes: int) -> Array:
    """Add a rim to some planes of a grid, which wraps round if the grid is periodic.

    Otherwise the rim, and the planes that are not `inside`, take the `outside` value.
    """
    rim = [(0, 0), *[(1, 1)] * (axes - 1), *[(0, 0)] * (planes.ndim - axes)]
    if periodic:
        return np.pad(planes, rim, "wrap")
    planes[~inside] = outside
    return np.pad(planes, rim, constant_values=outside)


def _around(
    coefficients: Array, cells: tuple[int, ...], first: int, last: int, periodic: bool
) -> Array:
    """The coefficients of the cells around each node of some planes, (nodes, corners × k)."""
    layers = np.arange(first - 1, last)
    taken = coefficients.reshape(*cells, -1)[layers % cells[0]]
    padded = _padded(taken, (layers >= 0) & (layers < cells[0]), periodic, 0, len(cells))
    sizes = [last - first, *(n + (not periodic) for n in cells[1:])]
    corners = itertools.product((0, 1), repeat=len(cells))
    views = [padded[_window(corner, sizes)] for corner in corners]
    return np.concatenate(views, axis=-1).reshape(math.prod(sizes), -1)


def _neighbours(
    columns: Array | None,
    counts: tuple[int, ...],
    offsets: Array,
    first: int,
    last: int,
    periodic: bool,
) -> Array:
    """The columns of the neighbours of each node of some planes, (nodes, offsets)."""
    layers, plane = np.arange(first - 1, last + 1), math.prod(counts[1:])
    numbers = ((layers % counts[0])[:, None] * plane + np.arange(plane)).astype(np.int32)
    taken = (numbers if columns is None else columns[numbers]).reshape(-1, *counts[1:])
    padded = _padded(taken, (layers >= 0) & (layers < counts[0]), periodic, -1, len(counts))
    sizes = [last - first, *counts[1:]]
    views = [padded[_window(tuple(offset + 1), sizes)] for offset in offsets]
    return np.stack(views, axis=-1).reshape(-1, len(offsets))


def _window(start: tuple[int, ...], sizes: list[int]) -> tuple[slice, ...]:
    return tuple(slice(low, low + size) for low, size in zip(start, sizes, strict=True))
