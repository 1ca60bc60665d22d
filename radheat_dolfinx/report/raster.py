"""Sample the fields of a mesh on pixels: the whole of a flat body, or cuts through a solid one."""

from dataclasses import dataclass

import numpy as np
import pyvista

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.expressions.fields import padded
from radheat_dolfinx.geometry.domain import VTK_TYPES, Domain, swap_vertex_order

# A cut lies at this fraction of the body, so that it misses a grid's faces.
_OFF_CENTRE = 0.5 + 1e-5
_SIDES = 8, 480  # The fewest and the most pixels along a side of a picture.
_SHARPER = 2  # Outlines are found on this many times as many pixels along each side as the fields.
_MOST_SEGMENTS = 12_000  # With more segments the outlines would hide the field, so none is drawn.


@dataclass(frozen=True)
class Raster:
    """The pixels of one plane, and how to interpolate a field to them.

    Attributes:
        axes: The two axes that the plane spans.
        level: The plane's coordinate along the third axis; None for a 2D body.
        centres: The coordinates of the pixels' centres along each of the two axes.
        cells: The cell at each pixel, or −1 outside the body, (rows, columns).
        nodes: The nodes of that cell, (rows, columns, vertices).
        weights: The values of those nodes' shape functions at the pixel, in the same shape.
        outlines: The ends of the segments between materials, (segments, 2, 2).
    """

    axes: tuple[int, int]
    level: float | None
    centres: list[Array]
    cells: Array
    nodes: Array
    weights: Array
    outlines: Array

    def __call__(self, values: Array, on_cells: bool) -> Array:
        """A field's picture, with NaN outside the body."""
        found = values[self.cells] if on_cells else (values[self.nodes] * self.weights).sum(axis=2)
        return np.where(self.cells >= 0, found, np.nan)


def rasters(domain: Domain, material: Array, pixels: int) -> list[Raster]:
    """The planes that show a body, one in 2D and three in 3D, with about `pixels` in all."""
    if domain.dimension == 2:
        return [_raster(domain, material, (0, 1), pixels)]
    return [_raster(domain, material, axes, pixels // 3) for axes in ((0, 1), (0, 2), (1, 2))]


def _raster(domain: Domain, material: Array, axes: tuple[int, int], pixels: int) -> Raster:
    low, size = domain.origin, domain.extent
    near, level, span = np.arange(len(domain.cells)), None, size[list(axes)]
    if domain.dimension == 3:
        normal = 3 - sum(axes)
        level = float(low[normal] + _OFF_CENTRE * size[normal])
        above = (domain.points[:, normal] > level)[domain.cells]
        near = np.flatnonzero(above.any(axis=1) & ~above.all(axis=1))
    counts = np.clip(span * np.sqrt(pixels / span.prod()), *_SIDES).astype(int)

    def located(counts: Array) -> tuple[list[Array], Array, Array]:
        centres = [
            low[a] + size[a] * (np.arange(n) + 0.5) / n for a, n in zip(axes, counts, strict=True)
        ]
        points = np.full((counts[1], counts[0], domain.dimension), level or 0.0)
        points[..., axes[0]], points[..., axes[1]] = np.meshgrid(*centres)
        cells, weights = _locate(domain, near, points.reshape(-1, domain.dimension))
        return centres, cells.reshape(points.shape[:2]), weights.reshape(*points.shape[:2], -1)

    centres, cells, weights = located(counts)
    sharp = located(_SHARPER * counts)[1]
    segments = _outlines(np.where(sharp >= 0, material[sharp], -1)) / (_SHARPER * counts)
    outlines = low[list(axes)] + span * segments
    return Raster(axes, level, centres, cells, domain.cells[cells], weights, outlines)


def _locate(domain: Domain, among: Array, points: Array) -> tuple[Array, Array]:
    """Find each point's cell `among` some cells, or −1, and the interpolation weights of its nodes.

    VTK does the search, and needs no OpenGL for it.
    """
    vertices = domain.cells.shape[1]
    low, size = domain.origin, domain.extent
    if not len(among):
        return np.full(len(points), -1), np.zeros((len(points), vertices))
    # Each cell has its own corners, so that a field can be 1 at one of them and 0 at the others.
    corners = padded((domain.points[domain.cells[among].ravel()] - low) / size)
    cells = swap_vertex_order(np.arange(len(corners)).reshape(-1, vertices), domain.cell_type)
    grid = pyvista.UnstructuredGrid({VTK_TYPES[domain.cell_type]: cells}, corners)
    grid.cell_data["cell"] = among + 1
    grid.point_data["weights"] = np.tile(np.eye(vertices, dtype=np.float32), (len(among), 1))
    found = pyvista.PolyData(padded((points - low) / size)).sample(
        grid, tolerance=1e-9, locator="static_cell"
    )
    weights = np.array(found["weights"], float)
    return np.array(found["cell"]) - 1, weights / np.maximum(
        weights.sum(axis=1, keepdims=True), 0.5
    )


def _outlines(labels: Array) -> Array:
    """The straight segments between pixels of different labels, as (column, row) of both ends."""
    parts = []
    for turned, picture in enumerate((labels, labels.T)):
        changes = np.diff(np.pad(picture[1:] != picture[:-1], ((0, 0), (1, 1))).astype(int))
        (rows, starts), (_, stops) = np.nonzero(changes > 0), np.nonzero(changes < 0)
        ends = np.array([[starts, rows + 1], [stops, rows + 1]]).transpose(2, 0, 1)
        parts.append(ends[..., ::-1] if turned else ends)
    segments = np.concatenate(parts)
    return segments if len(segments) <= _MOST_SEGMENTS else segments[:0]
