"""Spaces whose Galerkin matrices are dense."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import RunError
from radheat_dolfinx.fem.system import System
from radheat_dolfinx.stepping.abstract_space import Preconditioner, Space
from radheat_dolfinx.stepping.points import Points

_CACHED = 40_000  # numbers in a batch's array, so that it stays in the second-level cache
_BATCH = 64, 1024  # fewer samples do not repay Python's overhead, and more gain nothing
_CALL_COST = 100  # that overhead in a factorisation, in iterations of one sample


class DenseSpace(Space):
    """What all reduced spaces share: projected loads, and a dense preconditioner."""

    def _project_loads(self, system: System, restrict: Callable[[Array], Array]) -> None:
        self.loads = system.loads.mapped(restrict)
        self.noise_shapes, self.noise = restrict(system.noise_shapes), system.noise
        self.scheme, self.lifted_energy = system.scheme, system.lifted_energy

    def pointwise_matrix(self, slope: Array) -> Array:
        """The matrix of spread slope sample."""
        sampled = self.sample(np.eye(self.size))
        return sampled.T @ (slope[:, None] * sampled)

    def preconditioner(
        self, shift: float, slope: Array, old: Preconditioner | None
    ) -> Preconditioner:
        """The inverse itself: one product is quicker than two triangular solves."""
        matrix = self.operator(shift)
        if slope.any():
            matrix = matrix + self.pointwise_matrix(slope)
        factor, failed = scipy.linalg.lapack.dpotrf(matrix, lower=True)
        if failed:
            raise RunError('the reduced matrix is singular to rounding. Use space = "fine".')
        inverse = scipy.linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
        return (inverse + np.tril(inverse, -1).T).__matmul__


class CompressedSpace(DenseSpace):
    """The span of a few global fields, with the pointwise terms evaluated at a few points.

    Args:
        system: The fine equations.
        vectors: The fields, (n, size).
        nodes: The points of the cubature.
        weights: Its weights, all positive.
    """

    def __init__(self, system: System, vectors: Array, nodes: Array, weights: Array) -> None:
        self.vectors = vectors
        self.mass = vectors.T @ (system.mass @ vectors)
        self.stiffness = vectors.T @ (system.stiffness @ vectors)
        self._project_loads(system, vectors.T.__matmul__)
        self.points = Points.of(system, nodes, weights)
        self._sampled = np.ascontiguousarray(vectors[nodes])
        self.batch = int(np.clip(_CACHED // (len(nodes) + self.size), *_BATCH))
        self.renewal_cost = _CALL_COST + self.size

    def sample(self, state: Array) -> Array:
        """The values at the cubature's points."""
        return self._sampled @ state

    def spread(self, values: Array) -> Array:
        """The transpose of `sample`."""
        return self._sampled.T @ values

    def expand(self, state: Array) -> Array:
        """The values at the free nodes."""
        return self.vectors @ state
