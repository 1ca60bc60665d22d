"""An adaptive reduced basis, which grows from the fine residual while its samples advance.

After each stage, the residual of the fine equations is solved for an estimate of the error. If the
error is above the tolerance, it joins the basis and the stage is solved again. This takes three
back-solves however many samples there are: one for the samples' mean, and one for each of two
*mixes*, which are random combinations of the deviations from the mean.
"""

import numpy as np

from radheat_dolfinx.algebra.layout import WHOLE, Layout
from radheat_dolfinx.algebra.linear import LinearSolver
from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.runtime import limits
from radheat_dolfinx.spaces.dense import GlobalSpace
from radheat_dolfinx.spaces.fine import is_narrow
from radheat_dolfinx.spaces.fine_gather import FineGather
from radheat_dolfinx.spaces.span import Span, combined, gram
from radheat_dolfinx.stepping.linearisation import Linearisation
from radheat_dolfinx.stepping.stage import Band
from radheat_dolfinx.system.equations import FAINTEST, UNIFORM, System

_MOST_VECTORS = 300  # With more vectors, dense products cost more than the fine space's solves.
_BYTES_PER_ENTRY = 48  # The memory for each entry of a vector, with spare room and POD's copies.
_MIXES = 2  # The number of mixes. One alone is too often near zero by chance.
_ROUGH_SOLVE = 0.1  # The relative tolerance of a solve for an error, which is needed only roughly.
# That solve may also stop at this share of the tolerance, since so small an error passes.
_NEGLIGIBLE = 0.3
# Residuals are tested together if their Jacobi norm is below this share of the tolerance. That norm
# sees about half of a rough error.
_LOOKS_SMALL = 0.5
_DEVIATION_SLACK = 4  # In degrees, a deviation may err by this many times the mean's allowance,
_DEVIATION_SLACK_GENERAL = 2  # or by this many if some nonlinear terms are not pointwise.
_HORIZON_DRIFT = 4  # The errors' solver is renewed when the horizon has changed by this factor.
_RENEWAL_COST = 10  # The cost of a preconditioner, in iterations of one sample,
_RENEWAL_COST_GENERAL = 210  # and its cost if the fine Jacobian must be assembled and projected.
_BATCH = 16  # The number of samples that are advanced together.


class NoLowRank(Exception):
    """The solutions do not fit a small space."""


def room(rows: Layout) -> float:
    """The free bytes on the machine that has the fewest. Collective."""
    return -rows.max(-float(limits.available_memory()))


class AdaptiveSpace(GlobalSpace):
    """The adaptive reduced basis. Its vectors are orthonormal in the system's inner product.

    Args:
        system: The fine equations.
        tolerance: The error that a stage may leave, relative to the size of the mean and to the
            size of the deviations.
        vectors: The basis that an earlier run had reached, (n, size), if it is to be resumed.

    Attributes:
        degrees: If set, the error in degrees that a stage may leave at any node. It replaces the
            relative test.
        conduction: The matrix of the energy norm, (size, size).
        unresolved: The relative errors of the mean and of the deviations that the last stage left.
    """

    grows = True

    def __init__(self, system: System, tolerance: float, vectors: Array | None = None) -> None:
        self._system, self.tolerance = system, tolerance
        self.degrees: float | None = None
        self.unresolved = (0.0, 0.0)
        self.rows = system.unknowns
        self._fine = FineGather(system)
        self._span = Span(system)

        narrow = is_narrow(system, 1 + _MIXES)
        self._inverse = LinearSolver(system.inner, system.multigrid, narrow=narrow)
        self._slope: Array | None = None
        self._horizon = system.scheme.end
        self._most = min(_MOST_VECTORS, room(self.rows) // (_BYTES_PER_ENTRY * self.rows.total))
        self._random = np.random.RandomState(0)

        self.points, self.noise = self._fine.points, system.noise
        self.scheme, self.lifted_energy = system.scheme, system.lifted_energy
        self.renewal_cost = _RENEWAL_COST_GENERAL if system.general else _RENEWAL_COST
        self.batch = _BATCH

        # The reduced equations start empty, and `_absorb` extends them.
        self.mass = self.stiffness = self.conduction = np.zeros((0, 0))
        self.loads = system.loads.mapped(lambda shapes: shapes[:0])
        self.noise_shapes = system.noise_shapes[:0]
        self._gathered = np.zeros((self.points.count, 0))
        if vectors is None:
            self._span.extend(np.ones((system.size, 1)), 0)
        else:
            self._span.append(vectors)
        self._absorb()

    def gather(self, state: Array) -> Array:
        """The values at the quadrature points, (rows, samples)."""
        return self._fine(self.expand(state)) if self.points.general else self._gathered @ state

    def scatter(self, values: Array) -> Array:
        """The transpose of `gather`."""
        if self.points.general:
            return self.rows.sum(self.vectors.T @ self._fine.scatter(values))
        return self.rows.sum(self._gathered.T @ values)

    def nonlinear_matrix(self, slope: Array) -> Array:
        """The nonlinear terms' Jacobian, Gᵀ diag(slope) G, (size, size)."""
        if not self.points.general:
            weighted = self._gathered * np.sqrt(slope)[:, None]
            return self.rows.sum(weighted.T @ weighted)
        diagonal, coupled = self._fine.jacobian(slope)
        matrix = gram(self.rows, coupled, self.vectors)
        if self._system.pointwise:
            matrix += self.rows.sum((self.vectors.T * diagonal) @ self.vectors)
        return matrix

    def grow(self, noise: Array, origin: Array, state: Array, terms: Linearisation) -> bool:
        """Append the errors that the fine residual shows, if too large, and tell if so."""
        mixes = self._mixes(state.shape[1])
        residual = self._residual(noise, origin, state, terms, mixes)
        self._update_inverse(terms)
        if self.degrees is not None:
            return self._grown_in_degrees(residual, self.degrees)
        sizes = self._magnitudes(state, terms.step)[: mixes.shape[1]]
        scaled = bool(sizes.all())  # At first there is no solution to measure the errors against.
        residual /= np.where(sizes > 0, sizes, 1)
        if scaled and self._passes_together(residual):
            return False
        errors = self._inverse(residual, _ROUGH_SOLVE, _NEGLIGIBLE * self.tolerance * scaled)
        lengths = np.sqrt(np.abs(self.rows.dots(residual, errors)))
        if self._taken_in(errors, lengths, scaled):
            return True
        # The lengths are upper bounds on the energy norms. On a large mesh they spare a product.
        self._let_pass(self._system.energy(errors) if self._inverse.direct else lengths)
        return False

    def _grown_in_degrees(self, residual: Array, allowed: float) -> bool:
        """Do what `grow` does, but judge each error by its largest value at any node."""
        errors = self._inverse(residual, _ROUGH_SOLVE)
        shares = self.rows.max(np.abs(errors).max(axis=0, initial=0)) / allowed
        shares[1:] /= _DEVIATION_SLACK_GENERAL if self.points.general else _DEVIATION_SLACK
        if shares.max() > 1:
            lengths = np.sqrt(np.abs(self.rows.dots(residual, errors)))
            weights = shares * self.tolerance / np.where(lengths > 0, lengths, np.inf)
            if self._taken_in(errors * weights, shares * self.tolerance, True):
                return True
        self._let_pass(shares * self.tolerance)
        return False

    def _passes_together(self, residual: Array) -> bool:
        """Whether one solve, for a sum of the residuals with random signs, shows that all pass.

        This is tried only where solves are iterative, and so costly, and the residuals look small.
        """
        if self._inverse.direct:
            return False
        rough = np.sqrt(self.rows.dots(residual, residual / self._inverse.diagonal[:, None]))
        if np.linalg.norm(rough) > _LOOKS_SMALL * self.tolerance:
            return False
        summed = residual @ self._random.choice((-1.0, 1.0), (len(rough), 1))
        error = self._inverse(summed, _ROUGH_SOLVE, _LOOKS_SMALL * self.tolerance)
        if (length := np.sqrt(abs(self.rows.dots(summed, error)[0]))) > self.tolerance:
            return False
        self._let_pass(rough * max(length / (np.linalg.norm(rough) or 1), 1))
        return True

    def _let_pass(self, left: Array) -> None:
        """Record the relative errors that are left: the mean's first, and then each mix's."""
        self.unresolved = float(left[0]), float(np.sqrt(left[1:] @ left[1:] / _MIXES))

    def _mixes(self, count: int) -> Array:
        """The weights of `count` samples in their mean and in each mix, (count, 1 + mixes)."""
        mixes = self._random.standard_normal((count, min(count - 1, _MIXES)))
        mixes = np.linalg.qr(mixes - mixes.mean(axis=0))[0] / np.sqrt(count)
        return np.column_stack([np.full(count, 1 / count), mixes])

    def _residual(
        self, noise: Array, origin: Array, state: Array, terms: Linearisation, mixes: Array
    ) -> Array:
        """The residual of the fine equations for the mean and each mix, (n, 1 + mixes)."""
        system = self._system
        rate = self.scheme.shift(terms.step) * (state - origin)
        new, rate = np.hsplit(self.expand(np.hstack([state @ mixes, rate @ mixes])), 2)
        residual = system.mass @ rate
        residual += system.stiffness @ new
        residual += self._fine.scatter(terms.forces @ mixes)
        residual = np.subtract(combined(system.noise_shapes, noise @ mixes), residual, out=residual)
        residual[:, 0] += system.loads[terms.step]
        return residual

    def _update_inverse(self, terms: Linearisation) -> None:
        """Keep the solver that turns residuals into errors up to date.

        Its matrix is about stiffness + mass / horizon + the nonlinear terms' Jacobian, which gives
        the response to a residual that has lasted for the *horizon*. The horizon follows the time
        since the last jump of a load. On equal steps of backward Euler it is the whole run.
        """
        system, step = self._system, terms.step
        horizon = self.scheme.end if self.scheme.plain else _HORIZON_DRIFT * self.scheme.ages[step]
        moved = max(horizon, self._horizon) > _HORIZON_DRIFT * min(horizon, self._horizon)
        if moved:
            self._horizon = horizon
        rate = 1 / self._horizon if horizon else 0.0
        slope = terms.mean_slope().copy()
        for term in self.points.terms:
            if term.stored:
                slope[term.rows] *= rate / self.scheme.shift(step)
        if (
            moved
            or self._slope is None
            or Band(self.rows, self._slope, self.points.floor(rate)).has_lost(slope)
        ):
            diagonal, coupled = self._fine.jacobian(slope)
            if moved or coupled is not None:
                matrix = system.stiffness + rate * system.mass
                self._inverse.update(matrix if coupled is None else matrix + coupled)
            self._slope = slope
            self._inverse.add_diagonal(diagonal)

    def _taken_in(self, errors: Array, lengths: Array, scaled: bool) -> bool:
        """Extend the space by the errors that matter, and tell if there were any.

        `errors` is (n, k), with the norms `lengths`. They are relative errors only if `scaled`.
        """
        if scaled and lengths.max() <= self.tolerance:
            return False
        unit = np.maximum(lengths, 1 if scaled else np.finfo(float).tiny)
        if not self._span.extend(errors / unit, self.tolerance / 2):
            return False
        if self._span.rank > self._most:
            raise NoLowRank
        self._absorb()
        return True

    def _magnitudes(self, state: Array, step: int) -> Array:
        """The norms that errors are relative to: for the mean, and then for each mix."""
        mean = state.mean(axis=1, keepdims=True)
        parts = np.hstack([mean, state - mean])
        squares = np.abs(WHOLE.dots(parts, self.conduction @ parts))
        squares[0] += self.lifted_energy[step]
        squares = np.maximum(squares, UNIFORM**2 * WHOLE.dots(parts, parts))
        deviation = max(squares[1:].mean(), FAINTEST**2 * squares[0])
        return np.sqrt([max(squares[0], FAINTEST * deviation), *[deviation] * _MIXES])

    def _absorb(self) -> None:
        """Extend the reduced equations to the fields that the span has gained."""
        self.vectors = vectors = self._span.vectors
        system, old = self._system, self.size
        new = vectors[:, old:]

        def bordered(core: Array, matrix: Sparse) -> Array:
            border = gram(self.rows, matrix, vectors, new)
            return np.column_stack([np.vstack([core, border[:old].T]), border])

        self.mass = bordered(self.mass, system.mass)
        self.stiffness = bordered(self.stiffness, system.stiffness)
        alike = system.stiffness is system.free_conduction
        self.conduction = (
            self.stiffness if alike else bordered(self.conduction, system.free_conduction)
        )
        loads, noise = (
            self.rows.sum(new.T @ s) for s in (system.loads.shapes, system.noise_shapes)
        )
        self.loads = self.loads.mapped(lambda shapes: np.vstack([shapes, loads]))
        self.noise_shapes = np.vstack([self.noise_shapes, noise])
        if self._fine.is_identity:
            self._gathered = vectors
        elif not self.points.general:  # Terms on cells have too many rows to keep them gathered.
            self._gathered = np.vstack([self._gathered.T, self._fine(new).T]).T
