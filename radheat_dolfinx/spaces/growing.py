"""A small global space that grows from the fine residual while its samples advance.

It follows the fine space to a stated tolerance with one back-solve for each of three residuals
a step, however many samples there are: their mean, and two random mixes of their deviations.
"""

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.fem.system import FAINTEST, UNIFORM, System
from radheat_dolfinx.runtime import limits
from radheat_dolfinx.runtime.linear import LinearSolver
from radheat_dolfinx.spaces.dense import DenseSpace
from radheat_dolfinx.spaces.fine import FineSpace
from radheat_dolfinx.spaces.span import Span
from radheat_dolfinx.stepping.abstract_space import Law
from radheat_dolfinx.stepping.stage import dots, has_drifted

_MOST_VECTORS = 300


class NoLowRank(Exception):
    """The solutions do not fit a small space."""


class GrowingSpace(DenseSpace):
    """The space.

    Args:
        system: The fine equations.
        tolerance: The error that a step's residual may stand for, relative to the mean and to
            the deviations.

    Attributes:
        unresolved: By step, the relative errors of mean and deviations that were let pass.
    """

    def __init__(self, system: System, tolerance: float) -> None:
        self._system, self._fine, self.tolerance = system, FineSpace(system), tolerance
        self._span = Span(system.inner)
        self._inverse = LinearSolver(system.inner, system.multigrid)
        self._slope: Array | None = None
        self._most = min(_MOST_VECTORS, limits.available_memory() // (48 * system.size))
        self._random = np.random.RandomState(0)
        self.points, self.noise = self._fine.points, system.noise
        self.lifted_energy = system.lifted_energy
        self.inertia = self.operator = self._conduction = np.zeros((0, 0))
        self.loads = system.loads.mapped(lambda shapes: shapes[:0])
        self.noise_shapes = system.noise_shapes[:0]
        self.renewal_cost, self.batch = 10, 16
        self.unresolved: dict[int, tuple[float, float]] = {}
        self._span.extend(np.ones((system.size, 1)), 0)
        self._absorb()

    @property
    def vectors(self) -> Array:
        """The orthonormal fields so far, (n, size)."""
        return self._span.vectors

    def sample(self, state: Array) -> Array:
        """The values at the radiating nodes."""
        return self._sampled @ state

    def spread(self, values: Array) -> Array:
        """The transpose of `sample`."""
        return self._sampled.T @ values

    def radiation_matrix(self, slope: Array) -> Array:
        """The matrix of spread slope sample."""
        weighted = self._sampled * np.sqrt(slope)[:, None]
        return weighted.T @ weighted

    def expand(self, state: Array) -> Array:
        """The values at the free nodes, also of a state from before the space grew."""
        return self.vectors[:, : len(state)] @ state

    def grow(self, step: int, noise: Array, previous: Array, state: Array, law: Law) -> bool:
        """Append the response to the fine residual, if that is above the tolerance."""
        system, count = self._system, state.shape[1]
        mixes = self._random.standard_normal((count, min(count - 1, 2)))
        mixes = np.linalg.qr(mixes - mixes.mean(axis=0))[0] / np.sqrt(count)
        mixes = np.column_stack([np.full(count, 1 / count), mixes])
        new, change = np.hsplit(
            self.expand(np.hstack([state @ mixes, (state - previous) @ mixes])), 2
        )
        residual = system.noise_shapes @ (noise @ mixes) - self._fine.spread(law.emitted @ mixes)
        residual -= system.inertia @ change + system.stiffness @ new
        residual[:, 0] += system.loads[step]

        slope = law.mean_slope()
        if self._slope is None or has_drifted(
            self._slope, slope, self.points.inertia / system.steps
        ):
            self._slope = slope
            self._inverse.shift(self._fine.spread(slope))
        sizes = self._magnitudes(state, step)[: mixes.shape[1]]
        known = bool(sizes.all())
        residual /= np.where(sizes > 0, sizes, 1)
        errors = self._inverse(residual, relative=0.03, absolute=0.3 * self.tolerance * known)
        lengths = np.sqrt(np.abs(dots(residual, errors)))
        if known and lengths.max() <= self.tolerance:
            added = 0
        else:
            unit = np.maximum(lengths, 1 if known else 1e-300)
            added = self._span.extend(errors / unit, self.tolerance / 2)
        if not added:
            left = system.energy(errors)
            self.unresolved[step] = float(left[0]), float(np.sqrt(np.sum(left[1:] ** 2) / 2))
            return False
        if self._span.rank > self._most:
            raise NoLowRank
        self._absorb()
        return True

    def _magnitudes(self, state: Array, step: int) -> Array:
        """`System.magnitude` of the mean, and twice that of a typical deviation."""
        mean = state.mean(axis=1, keepdims=True)
        parts = np.hstack([mean, state - mean])
        squares = np.abs(dots(parts, self._conduction @ parts))
        squares[0] += self.lifted_energy[step]
        squares = np.maximum(squares, UNIFORM**2 * dots(parts, parts))
        deviation = max(squares[1:].mean(), FAINTEST**2 * squares[0])
        return np.sqrt([max(squares[0], FAINTEST * deviation), deviation, deviation])

    def _absorb(self) -> None:
        """Extend the reduced equations to the fields that the span has gained."""
        system, vectors, old = self._system, self.vectors, self.size
        new = np.ascontiguousarray(vectors[:, old:])
        conducted = (system.conduction @ system.on_all_nodes(new))[system.free]
        borders = vectors.T @ np.hstack([system.inertia @ new, system.operator @ new, conducted])
        self.inertia, self.operator, self._conduction = (
            np.column_stack([np.vstack([core, border[:old].T]), border])
            for core, border in zip(
                (self.inertia, self.operator, self._conduction), np.hsplit(borders, 3), strict=True
            )
        )
        self.loads = self.loads.mapped(lambda old: np.vstack([old, new.T @ system.loads.shapes]))
        self.noise_shapes = np.vstack([self.noise_shapes, new.T @ system.noise_shapes])
        nodes = self.points.nodes
        self._sampled = vectors if len(nodes) == system.size else vectors[nodes]
