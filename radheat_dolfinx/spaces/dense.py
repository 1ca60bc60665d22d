"""Spaces whose Galerkin matrices are dense."""

import ctypes
from collections.abc import Callable, Sequence

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from radheat_dolfinx.algebra.layout import Layout
from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.errors import SolveFailed
from radheat_dolfinx.spaces.span import combined, gram
from radheat_dolfinx.stepping.abstract_space import Preconditioner, Space
from radheat_dolfinx.stepping.kernel.equations import CompiledSpace, compiled_dense
from radheat_dolfinx.stepping.points import Points, Rule, gather_matrix
from radheat_dolfinx.system.equations import System

_CACHED = 40_000  # The entries in a batch's array: few enough to stay in the processor's cache.
# The fewest and the most samples in a batch. Fewer do not repay Python's overhead, and more gain
# nothing.
_BATCH = 64, 1024
_CALL_COST = 100  # Python's overhead in a factorisation, in iterations of one sample.


class DenseSpace(Space):
    """The base of all reduced spaces, which have projected loads and a dense preconditioner."""

    def _project_loads(self, system: System, restrict: Callable[[Array], Array]) -> None:
        self.loads = system.loads.mapped(restrict)
        self.noise_shapes, self.noise = restrict(system.noise_shapes), system.noise
        self.scheme, self.lifted_energy = system.scheme, system.lifted_energy

    def nonlinear_matrix(self, slope: Array) -> Array:
        """The nonlinear terms' Jacobian, Gᵀ diag(slope) G, (size, size)."""
        gathered = self.gather(np.eye(self.size))
        return gathered.T @ (slope[:, None] * gathered)

    def preconditioner(
        self, shift: float, slope: Array, old: Preconditioner | None
    ) -> Preconditioner:
        """The Jacobian's explicit inverse, as one product is quicker than two triangular solves."""
        # A cubature may overweight a negative slope, and make the matrix indefinite. The second
        # try leaves the negative slopes out.
        for used in (slope, np.maximum(slope, 0)):
            matrix = self.operator(shift)
            matrix = matrix.toarray() if isinstance(matrix, sp.csr_array) else matrix
            if self.points.layout.any(used):
                matrix = matrix + self.nonlinear_matrix(used)
            factor, failed = scipy.linalg.lapack.dpotrf(matrix, lower=True)
            if not failed:
                break
        else:
            raise SolveFailed('the reduced matrix is singular to rounding. Use space = "fine".')
        inverse = scipy.linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
        return (inverse + np.tril(inverse, -1).T).__matmul__


class GlobalSpace(DenseSpace):
    """The span of a few fields that reach over the whole body.

    Attributes:
        vectors: This rank's rows of the fields, (n, size).
        rows: How the fields' rows lie on the ranks.
    """

    vectors: Array
    rows: Layout

    def expand(self, state: Array) -> Array:
        """The values at the free nodes, (n, samples). The space may have grown since `state`."""
        return combined(self.vectors[:, : len(state)], state)

    def observer(self, rows: Sparse) -> Array:
        """Weighted sums over the free nodes, (sums, n), as sums over the coordinates."""
        used = np.unique(rows.indices)
        return self.rows.sum(rows[:, used] @ self.vectors[used])


class CompressedSpace(GlobalSpace):
    """The span of a few global fields, with the nonlinear terms evaluated at a few points.

    Args:
        system: The fine equations.
        vectors: Fields that span the space, (n, size). Its own `vectors` are combinations of them.
        rules: The cubature rule of each nonlinear term.
    """

    compiles = True

    def __init__(self, system: System, vectors: Array, rules: Sequence[Rule]) -> None:
        self.rows, scheme = system.unknowns, system.scheme
        mass, stiffness = (gram(self.rows, own, vectors) for own in (system.mass, system.stiffness))
        turn = self.rows.first(
            lambda: None if scheme.steady else _decoupling(mass, stiffness, scheme.end)
        )
        if turn is not None:  # A step then needs no product with either matrix.
            vectors = combined(vectors, turn)
            mass, stiffness = (
                np.diag((turn.T @ own @ turn).diagonal()) for own in (mass, stiffness)
            )
        self.vectors, self.mass, self.stiffness = vectors, mass, stiffness
        self._project_loads(system, lambda loads: self.rows.sum(vectors.T @ loads))
        self.points = Points.replicated(system, rules)
        gathered = self.observer(gather_matrix(system, rules)[:, system.free])
        self._gathered = gathered
        self.batch = int(np.clip(_CACHED // (len(gathered) + self.size), *_BATCH))
        self.renewal_cost = _CALL_COST + self.size

    def gather(self, state: Array) -> Array:
        """The values at the cubature's points."""
        return self._gathered @ state

    def scatter(self, values: Array) -> Array:
        """The transpose of `gather`."""
        return self._gathered.T @ values

    def compile(self, kernel: ctypes.CDLL) -> CompiledSpace:
        """The equations for the compiled kernel."""
        return compiled_dense(self.mass, self.stiffness, self._gathered, self.points)


def _decoupling(mass: Array, stiffness: Array, end: float) -> Array | None:
    """The change of basis that makes both matrices diagonal; None if rounding forbids that."""
    try:
        return scipy.linalg.eigh(mass, stiffness + mass / end)[1]
    except np.linalg.LinAlgError:
        return None
