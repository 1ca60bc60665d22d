"""Integrate what a field does between the quadrature points, by splitting the cells adaptively.

A simplex is treated as a collapsed cube (Duffy, 1982), so every piece is a box in the unit cube.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.assembly.quadrature import Cells
from radheat_dolfinx.expressions.fields import Field

_SUSPECT = 0.25  # of the field's size: if no cell's values spread this far, all is resolved
_FLAT = 0.01  # cells whose values spread less are left to the quadrature points
_PIECE = 1e-3  # of the integral: the most that one piece's spread times its volume may be
_MOST_PIECES = 300_000
_SAMPLED_PIECES = 30_000  # that a Python function, which has no bounds, is first looked at in
_INSET = 1e-9  # so that a jump along a face does not count as one inside the cell


@dataclass(frozen=True)
class Projection:
    """A field's L2 projection on the shape functions of each cell in which it varies sharply.

    Attributes:
        cells: Those cells.
        values: The projection at their vertices, (cells, vertices).
        means: The field's mean in each.
        peak: The largest absolute value that was seen.
    """

    cells: Array
    values: Array
    means: Array
    peak: float


@dataclass(frozen=True)
class _Pieces:
    """Boxes in the unit cubes of some cells: each one's cell, lower corner and sides."""

    owner: Array
    corner: Array
    sides: Array

    def __getitem__(self, chosen: Array) -> "_Pieces":
        return _Pieces(self.owner[chosen], self.corner[chosen], self.sides[chosen])

    def halved(self, axes: Array) -> "_Pieces":
        shift = self.sides * (np.arange(self.sides.shape[1]) == axes[:, None]) / 2
        corners = np.vstack([self.corner, self.corner + shift])
        return _Pieces(np.tile(self.owner, 2), corners, np.tile(self.sides - shift, (2, 1)))


@dataclass(frozen=True)
class _Integrand:
    field: Field
    time: float
    cells: Cells

    def at(self, pieces: _Pieces, local: Array) -> tuple[Array, Array, Array]:
        """Coordinates, shape functions and density at the same local points of every piece."""
        shapes, density = self.cells.shapes(pieces.corner[:, None] + pieces.sides[:, None] * local)
        return shapes @ self.cells.points[self.cells.nodes[pieces.owner]], shapes, density

    def values(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            found = self.field.unchecked(points.reshape(-1, points.shape[-1]), self.time)
        return np.where(np.isfinite(found), found, 0).reshape(points.shape[:-1])

    def spread(self, pieces: _Pieces, flat: int | None = None) -> Array:
        """How far the field may vary in each piece, or in its middle section across an axis."""
        local = _lattice([_INSET, 1 - _INSET], self.cells.order)
        if self.field.expression is None:
            local = _lattice([_INSET, 0.5, 1 - _INSET], self.cells.order)
        if flat is not None:
            local[:, flat] = 0.5
        points = self.at(pieces, local)[0]
        if self.field.expression is None:
            return np.ptp(self.values(points), axis=1)
        return self.bounded(points.min(axis=1), points.max(axis=1))

    def bounded(self, low: Array, high: Array) -> Array:
        bounds = self.field.bounds(low, high, self.time, self.time)
        with np.errstate(all="ignore"):
            return np.fmin(bounds.high - bounds.low, 1e150)

    def moments(self, pieces: _Pieces) -> tuple[Array, Array, float]:
        """Each piece's integral against the shape functions, and of |f|; and the largest |f|."""
        nodes, weights = np.polynomial.legendre.leggauss(3)
        points, shapes, density = self.at(pieces, _lattice((nodes + 1) / 2, self.cells.order))
        values = self.values(points)
        weights = density * _lattice(weights / 2, self.cells.order).prod(axis=1)
        weighted = values * weights * pieces.sides.prod(axis=1, keepdims=True)
        moments = np.einsum("pq,pqv->pv", weighted, shapes)
        return moments, np.abs(weighted).sum(axis=1), float(np.abs(values).max(initial=0))


def _lattice(values: Array | list[float], order: int) -> Array:
    return np.array(list(itertools.product(values, repeat=order)))


def sharp_part(field: Field, time: float, cells: Cells, size: float) -> Projection | None:
    """The field where it varies sharply beside the `size` that it is seen to have, if anywhere."""
    if field.expression is not None and field.expression.variables <= {"t"}:
        return None
    integrand = _Integrand(field, time, cells)
    pieces, spread = _first_pieces(integrand)
    if spread.max(initial=0) <= _SUSPECT * size:
        return None
    sharp = np.unique(pieces.owner[spread > _FLAT * size])
    if len(sharp) > _MOST_PIECES // 4:
        return None  # rough everywhere, so the misses of the cells cancel
    pieces = pieces[np.isin(pieces.owner, sharp)]
    sizes, share = cells.sizes(), min(_PIECE, 0.1 / len(sharp))
    total = np.zeros((len(sharp), cells.nodes.shape[1]))
    settled, peak, room = 0.0, 0.0, _MOST_PIECES
    while len(pieces.owner):
        moments, content, highest = integrand.moments(pieces)
        content *= sizes[pieces.owner]
        doubt = integrand.spread(pieces) * pieces.sides.prod(axis=1) * sizes[pieces.owner]
        split = (doubt > share * (settled + content.sum())) & (pieces.sides.min(axis=1) > _INSET)
        room -= 2 * split.sum()
        split &= room > 0
        np.add.at(total, np.searchsorted(sharp, pieces.owner[~split]), moments[~split])
        settled, peak = settled + content[~split].sum(), max(peak, highest)
        pieces = pieces[split]
        pieces = pieces.halved(_best_axes(integrand, pieces))
    vertices = cells.nodes.shape[1]
    nodes, weights = np.polynomial.legendre.leggauss(3)
    shapes, density = cells.shapes(_lattice((nodes + 1) / 2, cells.order))
    mass = (shapes.T * density * _lattice(weights / 2, cells.order).prod(axis=1)) @ shapes
    values = np.linalg.solve(mass, total.T).T.reshape(-1, vertices)
    return Projection(sharp, values, total.sum(axis=1), peak)


def _first_pieces(integrand: _Integrand) -> tuple[_Pieces, Array]:
    """The cells, or for a Python function equal parts of them, and the field's spread in each."""
    cells, python = integrand.cells, integrand.field.expression is None
    count, order = len(cells.nodes), cells.order
    parts = max(int((_SAMPLED_PIECES / count) ** (1 / order)), 1) if python else 1
    corners = np.tile(_lattice(np.arange(parts) / parts, order), (count, 1))
    owners = np.repeat(np.arange(count), parts**order)
    pieces = _Pieces(owners, corners, np.full(corners.shape, 1 / parts))
    chunks = np.array_split(np.arange(len(owners)), len(owners) // _SAMPLED_PIECES + 1)
    if python:
        return pieces, np.concatenate([integrand.spread(pieces[chunk]) for chunk in chunks])
    spreads = []
    for chunk in chunks:
        vertices = cells.points[cells.nodes[chunk].T]
        low, high = vertices.min(axis=0), vertices.max(axis=0)
        spreads.append(integrand.bounded(low + _INSET * (high - low), high - _INSET * (high - low)))
    return pieces, np.concatenate(spreads)


def _best_axes(integrand: _Integrand, pieces: _Pieces) -> Array:
    """The longest side of each piece among those along which the field varies at all."""
    if not len(pieces.owner):
        return pieces.owner
    whole = integrand.spread(pieces)
    flat = [integrand.spread(pieces, axis) for axis in range(pieces.sides.shape[1])]
    matters = 1e-6 * whole[:, None] < np.abs(np.array(flat) - whole).T
    matters |= ~matters.any(axis=1, keepdims=True)
    return (pieces.sides * matters).argmax(axis=1)
