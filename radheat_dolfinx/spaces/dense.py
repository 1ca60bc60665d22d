"""Spaces whose Galerkin matrices are dense."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import RunError
from radheat_dolfinx.fem.system import System
from radheat_dolfinx.stepping.abstract_space import Points, Preconditioner, Space


class DenseSpace(Space):
    """What all reduced spaces share: projected loads, and a dense preconditioner."""

    def _project_loads(self, system: System, restrict: Callable[[Array], Array]) -> None:
        self.loads = system.loads.mapped(restrict)
        self.noise_shapes, self.noise = restrict(system.noise_shapes), system.noise
        self.lifted_energy = system.lifted_energy

    def radiation_matrix(self, slope: Array) -> Array:
        """The matrix of spread slope sample."""
        sampled = self.sample(np.eye(self.size))
        return sampled.T @ (slope[:, None] * sampled)

    def preconditioner(self, slope: Array, old: Preconditioner | None) -> Preconditioner:
        """The inverse itself: one product is quicker than two triangular solves."""
        matrix = self.operator + self.radiation_matrix(slope) if slope.any() else self.operator
        factor, failed = scipy.linalg.lapack.dpotrf(matrix, lower=True)
        if failed:
            raise RunError('the reduced matrix is singular to rounding. Use space = "fine".')
        inverse = scipy.linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
        return (inverse + np.tril(inverse, -1).T).__matmul__


class CompressedSpace(DenseSpace):
    """The span of a few global fields, with radiation evaluated at a few points.

    Args:
        system: The fine equations.
        vectors: The fields, (n, size).
        nodes: The points of the cubature.
        weights: Its weights, all positive.
    """

    def __init__(self, system: System, vectors: Array, nodes: Array, weights: Array) -> None:
        self.vectors = vectors
        self.inertia = vectors.T @ (system.inertia @ vectors)
        self.operator = self.inertia + vectors.T @ (system.stiffness @ vectors)
        self._project_loads(system, vectors.T.__matmul__)
        self.points = Points.of(system, nodes, weights)
        self._sampled = np.ascontiguousarray(vectors[nodes])
        # A batch's arrays stay in the processor's second-level cache.
        self.batch = int(np.clip(40_000 // (len(nodes) + self.size), 64, 1024))
        self.renewal_cost = 100 + self.size

    def sample(self, state: Array) -> Array:
        """The values at the cubature's points."""
        return self._sampled @ state

    def spread(self, values: Array) -> Array:
        """The transpose of `sample`."""
        return self._sampled.T @ values

    def expand(self, state: Array) -> Array:
        """The values at the free nodes."""
        return self.vectors @ state
