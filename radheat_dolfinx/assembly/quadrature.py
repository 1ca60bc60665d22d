"""Integrate against the shape functions by Basix's quadrature rules, without a DOLFINx mesh."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.geometry.domain import CELL_TYPES, Domain, chunks, shape_functions
from radheat_dolfinx.runtime.stack import basix

DEGREE = 2
"""The degree of every quadrature rule. It is exact for mass and stiffness on affine cells."""


@dataclass(frozen=True)
class Cells:
    """Cells or facets of one kind.

    Attributes:
        points: The coordinates of all nodes, (nodes, dimension).
        nodes: The nodes of each cell or facet, (cells, vertices).
        order: The topological dimension, which for facets is one less than the body's.
    """

    points: Array
    nodes: Array
    order: int

    def sizes(self) -> Array:
        """The approximate length, area or volume of each cell, up to a common factor."""
        cube = self.nodes.shape[1] == 2**self.order
        tips = [2**axis if cube else axis + 1 for axis in range(self.order)]
        edges = self.points[self.nodes[:, tips]] - self.points[self.nodes[:, :1]]
        return np.sqrt(np.abs(np.linalg.det(edges @ edges.swapaxes(1, 2))))


class Quadrature:
    """A quadrature rule on each of some cells or facets.

    Args:
        cells: The cells or facets to integrate over.
        uniform: Whether all of them have the shape and size of the first, as on a grid.
        turns: A factor on the weights of each of them, such as 2πr in an axisymmetric body.

    Attributes:
        shapes: The shape functions at the quadrature points of a cell, (points, vertices).
    """

    def __init__(self, cells: Cells, uniform: bool = False, turns: Array | None = None) -> None:
        self.cells, self._uniform, self._turns = cells, uniform, turns
        vertices = cells.nodes.shape[1]
        kind = basix.CellType[CELL_TYPES[cells.order, vertices]]
        reference, self._weights = basix.make_quadrature(kind, DEGREE)
        tabulated = [shape_functions(vertices, point) for point in reference]
        self.shapes, self._slopes = (np.array(part) for part in zip(*tabulated, strict=True))

    @classmethod
    def of_cells(
        cls, domain: Domain, empty: Array | None = None, among: Array | slice = slice(None)
    ) -> "Quadrature":
        """The rule over the cells `among` a body's, with no weight in those that are `empty`."""
        nodes = domain.cells[among]
        turns = domain.turn(nodes) if domain.axisymmetric else None
        if empty is not None and empty.any():
            turns = domain.turn(nodes) * ~empty[among]
        return cls(Cells(domain.points, nodes, domain.dimension), domain.is_uniform, turns)

    @classmethod
    def of_facets(cls, domain: Domain, facets: Array) -> "Quadrature":
        """The rule over some facets."""
        return cls(Cells(domain.points, facets, domain.dimension - 1), turns=domain.turn(facets))

    @cached_property
    def points(self) -> Array:
        """The coordinates of the quadrature points, cell after cell, (points, dimension)."""
        nodes, axes = self.cells.nodes, self.cells.points.T
        points = np.empty((len(axes), len(nodes), len(self.shapes)))
        for x, along in zip(axes, points, strict=True):
            for chunk in chunks(len(nodes)):
                along[chunk] = x[nodes[chunk]] @ self.shapes.T
        return points.reshape(len(axes), -1).T

    def load(self, values: Array) -> Array:
        """The vector of ∫ f v, for f given at the `points`."""
        values = values.reshape(len(self.cells.nodes), -1)
        return self.summed((c, (values[c] * w) @ self.shapes) for c, w in self._measures)

    def lumped(self, coefficient: Array | float) -> Array:
        """The nodal weights of the vertex rule for ∫ c f, (nodes,), for c given on each cell."""
        values = np.broadcast_to(coefficient, len(self.cells.nodes))[:, None]
        return self.summed((c, values[c] * (w @ self.shapes)) for c, w in self._measures)

    def gradients(self) -> Iterator[tuple[slice, Array, Array]]:
        """The quadrature weights and the gradients of the shape functions, a chunk at a time.

        Yields:
            The slice of the cells; the weights, (cells or 1, points); and the gradients, (cells or
                1, points, dimension, vertices).
        """
        for chunk, jacobians in self._jacobians():
            weights = self._weights * np.abs(np.linalg.det(jacobians))
            yield chunk, weights, np.linalg.inv(jacobians) @ self._slopes

    def summed(self, parts: Iterator[tuple[slice, Array]]) -> Array:
        """Scatter values at the vertices of chunks of cells, (cells, vertices), onto the nodes."""
        total = np.zeros(len(self.cells.points))
        for chunk, values in parts:
            nodes = self.cells.nodes[chunk].ravel()
            sums = np.bincount(nodes - (first := nodes.min()), values.ravel())
            total[first : first + len(sums)] += sums
        return total

    def _jacobians(self) -> Iterator[tuple[slice, Array]]:
        for chunk in chunks(len(self.cells.nodes)):
            nodes = self.cells.nodes[:1] if self._uniform else self.cells.nodes[chunk]
            corners = self.cells.points[nodes]
            yield chunk, self._slopes @ (corners - corners[:, :1])[:, None]

    @cached_property
    def _measures(self) -> list[tuple[slice, Array]]:
        """Each chunk of cells, with its quadrature weights in space, (cells or 1, points)."""
        measures = []
        for chunk, jacobians in self._jacobians():
            sizes = np.sqrt(np.abs(np.linalg.det(jacobians @ jacobians.swapaxes(2, 3))))
            turns = 1.0 if self._turns is None else self._turns[chunk, None]
            measures.append((chunk, self._weights * sizes * turns))
        return measures
