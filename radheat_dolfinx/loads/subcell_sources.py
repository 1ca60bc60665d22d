"""Integrate sources that are smaller than the cells, by adaptive bisection of those cells.

A simplex is treated as a collapsed cube (Duffy, 1982), so every piece is a box in the unit cube.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.assembly.quadrature import Cells
from radheat_dolfinx.expressions.bisection import bisect
from radheat_dolfinx.expressions.fields import Field
from radheat_dolfinx.geometry.domain import shape_values
from radheat_dolfinx.loads.pulses import GAUSS

# A field is resolved if it varies by less than this fraction of its magnitude in every cell.
_SUSPECT = 0.25
# Otherwise, only the cells in which it varies by less than this fraction are left alone.
_FLAT = 0.01
# A box is halved if its spread times its volume exceeds this fraction of the whole integral.
_PIECE = 1e-3
_MOST_PIECES = 300_000  # Bisection stops at this many boxes, to bound the time and the memory.
_SAMPLED_PIECES = 30_000  # A Python function has no bounds, so it is sampled in this many boxes.
_INSET = 1e-9  # Boxes shrink by this fraction, so that a jump along a face is not seen inside.


@dataclass(frozen=True)
class Projection:
    """A field's L2 projection on the shape functions of each cell in which it varies sharply.

    Attributes:
        cells: The numbers of those cells.
        values: The projection at their vertices, (cells, vertices).
        means: The field's mean in each of those cells.
        peak: The largest absolute value of the field that was seen.
    """

    cells: Array
    values: Array
    means: Array
    peak: float


@dataclass(frozen=True)
class _Integrand:
    """A field at one time, on some cells."""

    field: Field
    time: float
    cells: Cells

    def values(self, points: Array) -> Array:
        """The field at points, (..., dimension), with 0 where it is not finite."""
        with np.errstate(all="ignore"):
            found = self.field.unchecked(points.reshape(-1, points.shape[-1]), self.time)
        return np.where(np.isfinite(found), found, 0).reshape(points.shape[:-1])

    def spread_between(self, low: Array, high: Array) -> Array:
        """The width of the field's interval bounds in the boxes with these corners."""
        bounds = self.field.bounds(low, high, self.time, self.time)
        with np.errstate(all="ignore"):
            return np.fmin(bounds.high - bounds.low, 1e150)


@dataclass(frozen=True)
class _Boxes:
    """Pieces of some cells, as boxes in the cells' unit cubes.

    Attributes:
        integrand: The field and the cells.
        owner: The cell of each box, (boxes,).
        corner: The lower corner of each box, (boxes, order).
        sides: The lengths of each box's sides, (boxes, order).
    """

    integrand: _Integrand
    owner: Array
    corner: Array
    sides: Array

    def __len__(self) -> int:
        return len(self.owner)

    def __getitem__(self, chosen: Array) -> "_Boxes":
        return _Boxes(self.integrand, self.owner[chosen], self.corner[chosen], self.sides[chosen])

    def halved(self) -> "_Boxes":
        """Each box cut across the longest of the sides along which the field varies."""
        if not len(self):
            return self
        axes, whole = np.arange(self.sides.shape[1]), self.spread()
        sections = np.array([self.spread(axis) for axis in range(len(axes))])
        varies = 1e-6 * whole[:, None] < np.abs(sections - whole).T
        varies |= ~varies.any(axis=1, keepdims=True)
        shift = self.sides * (axes == (self.sides * varies).argmax(axis=1)[:, None]) / 2
        corners = np.vstack([self.corner, self.corner + shift])
        sides = np.tile(self.sides - shift, (2, 1))
        return _Boxes(self.integrand, np.tile(self.owner, 2), corners, sides)

    def at(self, local: Array) -> tuple[Array, Array, Array]:
        """The coordinates, shape functions and density at the same local points of every box."""
        cells = self.integrand.cells
        shapes, density = _on_unit_cube(cells, self.corner[:, None] + self.sides[:, None] * local)
        return shapes @ cells.points[cells.nodes[self.owner]], shapes, density

    def spread(self, flat: int | None = None) -> Array:
        """How far the field may vary in each box, or in its middle section across axis `flat`."""
        python = self.integrand.field.expression is None
        places = [_INSET, 0.5, 1 - _INSET] if python else [_INSET, 1 - _INSET]
        local = _lattice(places, self.sides.shape[1])
        if flat is not None:
            local[:, flat] = 0.5
        points = self.at(local)[0]
        if python:
            return np.ptp(self.integrand.values(points), axis=1)
        return self.integrand.spread_between(points.min(axis=1), points.max(axis=1))

    def moments(self) -> tuple[Array, Array, float]:
        """Each box's ∫ f v for every shape function v, its ∫ |f|, and the largest |f| of all."""
        local, weights = _gauss_rule(self.sides.shape[1])
        points, shapes, density = self.at(local)
        values = self.integrand.values(points)
        weighted = values * (density * weights) * self.sides.prod(axis=1, keepdims=True)
        moments = np.einsum("pq,pqv->pv", weighted, shapes)
        return moments, np.abs(weighted).sum(axis=1), float(np.abs(values).max(initial=0))


def _on_unit_cube(cells: Cells, unit: Array) -> tuple[Array, Array]:
    """The shape functions, (..., vertices), at points of the unit cube, (..., order).

    The second array, (...), is the density of the map onto the cell, whose integral is 1.
    """
    vertices, axes = cells.nodes.shape[1], np.moveaxis(unit, -1, 0)
    rest = density = np.ones(unit.shape[:-1])
    if vertices == 2**cells.order:
        return shape_values(vertices, axes), density
    collapsed = []
    for count, x in enumerate(axes, 1):
        collapsed.append(rest * x)
        density = density * rest * count
        rest = rest * (1 - x)
    return shape_values(vertices, collapsed), density


def _gauss_rule(order: int) -> tuple[Array, Array]:
    """The points, (points, order), and the weights of Gauss's product rule on the unit cube."""
    return _lattice((GAUSS[0] + 1) / 2, order), _lattice(GAUSS[1] / 2, order).prod(axis=1)


def _lattice(values: Array | list[float], order: int) -> Array:
    return np.array(list(itertools.product(values, repeat=order)))


def sharp_part(field: Field, time: float, cells: Cells, size: float) -> Projection | None:
    """Project a field in the cells where it varies sharply; None if there are no such cells.

    Sharpness is relative to `size`, the magnitude that the quadrature points or nodes have seen.
    """
    if field.expression is not None and field.expression.variables <= {"t"}:
        return None
    boxes, spread = _first_boxes(_Integrand(field, time, cells))
    if spread.max(initial=0) <= _SUSPECT * size:
        return None
    sharp = np.unique(boxes.owner[spread > _FLAT * size])
    if len(sharp) > _MOST_PIECES // 4:
        return None  # The field is rough everywhere, so the errors of the cells cancel.
    moments, peak = _adaptive_moments(boxes[np.isin(boxes.owner, sharp)], sharp)
    local, weights = _gauss_rule(cells.order)
    shapes, density = _on_unit_cube(cells, local)
    mass = (shapes.T * density * weights) @ shapes
    return Projection(sharp, np.linalg.solve(mass, moments.T).T, moments.sum(axis=1), peak)


def _adaptive_moments(first: _Boxes, sharp: Array) -> tuple[Array, float]:
    """The mean of f v in the `sharp` cells, (cells, vertices), and the largest |f| seen."""
    cells = first.integrand.cells
    sizes, share = cells.sizes(), min(_PIECE, 0.1 / len(sharp))
    total = np.zeros((len(sharp), cells.nodes.shape[1]))
    settled, peak, room = 0.0, 0.0, _MOST_PIECES

    def leaves_heat_open(boxes: _Boxes) -> Array:
        """Mark the boxes to halve, and add the others to the total."""
        nonlocal settled, peak, room
        moments, content, highest = boxes.moments()
        content *= sizes[boxes.owner]
        error = boxes.spread() * boxes.sides.prod(axis=1) * sizes[boxes.owner]
        split = (error > share * (settled + content.sum())) & (boxes.sides.min(axis=1) > _INSET)
        room -= 2 * split.sum()
        split &= room > 0
        np.add.at(total, np.searchsorted(sharp, boxes.owner[~split]), moments[~split])
        settled += content[~split].sum()
        peak = max(peak, highest)
        return split

    bisect(first, leaves_heat_open)
    return total, peak


def _first_boxes(integrand: _Integrand) -> tuple[_Boxes, Array]:
    """The cells, or equal parts of them for a Python function, and the field's spread in each."""
    cells, python = integrand.cells, integrand.field.expression is None
    count, order = len(cells.nodes), cells.order
    parts = max(int((_SAMPLED_PIECES / count) ** (1 / order)), 1) if python else 1
    corners = np.tile(_lattice(np.arange(parts) / parts, order), (count, 1))
    owners = np.repeat(np.arange(count), parts**order)
    boxes = _Boxes(integrand, owners, corners, np.full(corners.shape, 1 / parts))
    chunks = np.array_split(np.arange(len(owners)), len(owners) // _SAMPLED_PIECES + 1)
    if python:
        return boxes, np.concatenate([boxes[chunk].spread() for chunk in chunks])
    spreads = []
    for chunk in chunks:
        vertices = cells.points[cells.nodes[chunk].T]
        low, high = vertices.min(axis=0), vertices.max(axis=0)
        inset = _INSET * (high - low)
        spreads.append(integrand.spread_between(low + inset, high - inset))
    return boxes, np.concatenate(spreads)
