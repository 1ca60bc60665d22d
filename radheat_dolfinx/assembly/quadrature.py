"""Integrals against the shape functions, by Basix's rules, with no mesh built and no matrix."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.geometry.domain import CELL_TYPES, Domain, chunks, shape_functions
from radheat_dolfinx.runtime.stack import basix

DEGREE = 2
"""Of every quadrature: exact for mass and stiffness on affine cells."""


@dataclass(frozen=True)
class Cells:
    """Cells or facets of one kind.

    Attributes:
        points: Coordinates, (nodes, dimension).
        nodes: The nodes of each, (cells, vertices).
        order: Their own dimension.
    """

    points: Array
    nodes: Array
    order: int

    def sizes(self) -> Array:
        """About the measure of each, up to a common factor."""
        cube = self.nodes.shape[1] == 2**self.order
        tips = [2**axis if cube else axis + 1 for axis in range(self.order)]
        edges = self.points[self.nodes[:, tips]] - self.points[self.nodes[:, :1]]
        return np.sqrt(np.abs(np.linalg.det(edges @ edges.swapaxes(1, 2))))


class Quadrature:
    """A rule on each of some cells or facets.

    Args:
        cells: They.
        uniform: Whether all have the shape of the first.
        turns: A factor on each, for a body that turns about an axis.

    Attributes:
        shapes: The shape functions at a cell's points, (points, vertices).
    """

    def __init__(self, cells: Cells, uniform: bool = False, turns: Array | None = None) -> None:
        self._turns = turns
        self.cells, self._uniform, vertices = cells, uniform, cells.nodes.shape[1]
        kind = basix.CellType[CELL_TYPES[cells.order, vertices]]
        reference, self._weights = basix.make_quadrature(kind, DEGREE)
        tabulated = [shape_functions(vertices, point) for point in reference]
        self.shapes, self._slopes = (np.array(part) for part in zip(*tabulated, strict=True))

    @classmethod
    def of_cells(cls, domain: Domain) -> "Quadrature":
        """The rule over the body."""
        turns = domain.turn(domain.cells) if domain.axisymmetric else None
        cells = Cells(domain.points, domain.cells, domain.dimension)
        return cls(cells, domain.grid is not None, turns)

    @classmethod
    def of_facets(cls, domain: Domain, facets: Array) -> "Quadrature":
        """The rule over some facets."""
        return cls(Cells(domain.points, facets, domain.dimension - 1), turns=domain.turn(facets))

    @cached_property
    def points(self) -> Array:
        """Where `load` takes its values, cell after cell, (points, dimension)."""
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
        """The weights of the vertex rule for ∫ c f, for c given on each cell."""
        values = np.broadcast_to(coefficient, len(self.cells.nodes))[:, None]
        return self.summed((c, values[c] * (w @ self.shapes)) for c, w in self._measures)

    def gradients(self) -> Iterator[tuple[slice, Array, Array]]:
        """Chunks of the cells, with the weights and the gradients of the shape functions.

        These are (cells or 1, points) and (cells or 1, points, dimension, vertices).
        """
        for chunk, jacobians in self._jacobians():
            weights = self._weights * np.abs(np.linalg.det(jacobians))
            yield chunk, weights, np.linalg.inv(jacobians) @ self._slopes

    def summed(self, parts: Iterator[tuple[slice, Array]]) -> Array:
        """The vector that adds up values at the vertices of chunks of the cells."""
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
        measures = []
        for chunk, jacobians in self._jacobians():
            sizes = np.sqrt(np.abs(np.linalg.det(jacobians @ jacobians.swapaxes(2, 3))))
            turns = 1.0 if self._turns is None else self._turns[chunk, None]
            measures.append((chunk, self._weights * sizes * turns))
        return measures
