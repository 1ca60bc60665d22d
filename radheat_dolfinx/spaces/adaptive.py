"""A small global space that grows from the fine residual while its samples advance.

It follows the fine space to a stated tolerance with one back-solve for each of three residuals
a step, however many samples there are: their mean, and two random mixes of their deviations.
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

_MOST_VECTORS = 300  # past this, dense products cost more than the fine space's solves
_BYTES_PER_ENTRY = 48  # of a vector: the span's spare room, and the copies that POD makes
_MIXES = 2  # of the deviations; one alone is too often near zero by chance
_ROUGH_SOLVE = 0.1  # an error's size and shape are needed only roughly
_NEGLIGIBLE = 0.3  # of the tolerance: a solve may stop there, since so small an error passes
_LOOKS_SMALL = 0.5  # of the tolerance, in Jacobi's norm, which sees about half of a rough error
_OF_DEVIATIONS = 4, 2  # times what the mean may miss by in degrees: without sited terms, and with
_HORIZON_DRIFT = 4  # the factor by which the time since a jump changes between factorisations
_RENEWAL_COST = 10
_BATCH = 16


class NoLowRank(Exception):
    """The solutions do not fit a small space."""


def room(rows: Layout) -> float:
    """The bytes that are free on the node with the fewest, the same on every rank."""
    return -rows.max(-float(limits.available_memory()))


class AdaptiveSpace(GlobalSpace):
    """The space.

    Args:
        system: The fine equations.
        tolerance: The error that a step's residual may stand for, relative to the mean and to
            the deviations.
        vectors: Those that such a space had reached before.

    Attributes:
        degrees: If set, the error that a residual may stand for at any node, in place of that.
        conduction: The matrix of the energy norm.
        unresolved: The relative errors of mean and deviations that the last stage let pass.
    """

    grows = True

    def __init__(self, system: System, tolerance: float, vectors: Array | None = None) -> None:
        self._system, self._fine, self.tolerance = system, FineGather(system), tolerance
        self._span, self.rows = Span(system), system.unknowns
        self._inverse = LinearSolver(
            system.inner, system.multigrid, narrow=is_narrow(system, 1 + _MIXES)
        )
        self._slope: Array | None = None
        self.degrees: float | None = None
        self._horizon = system.scheme.end
        self._most = min(_MOST_VECTORS, room(self.rows) // (_BYTES_PER_ENTRY * self.rows.total))
        self._random = np.random.RandomState(0)
        self.points, self.noise = self._fine.points, system.noise
        self.scheme, self.lifted_energy = system.scheme, system.lifted_energy
        self.mass = self.stiffness = self.conduction = np.zeros((0, 0))
        self.loads = system.loads.mapped(lambda shapes: shapes[:0])
        self.noise_shapes = system.noise_shapes[:0]
        self.renewal_cost, self.batch = _RENEWAL_COST * (1 + 20 * bool(system.general)), _BATCH
        self.unresolved, self._sampled = (0.0, 0.0), np.zeros((self.points.count, 0))
        if vectors is None:
            self._span.extend(np.ones((system.size, 1)), 0)
        else:
            self._span.append(vectors)
        self._absorb()

    def gather(self, state: Array) -> Array:
        """The values at the points."""
        return self._fine(self.expand(state)) if self.points.general else self._sampled @ state

    def scatter(self, values: Array) -> Array:
        """The transpose of `gather`."""
        if self.points.general:
            return self.rows.sum(self.vectors.T @ self._fine.scatter(values))
        return self.rows.sum(self._sampled.T @ values)

    def nonlinear_matrix(self, slope: Array) -> Array:
        """The matrix of spread slope sample."""
        if not self.points.general:
            weighted = self._sampled * np.sqrt(slope)[:, None]
            return self.rows.sum(weighted.T @ weighted)
        diagonal, coupled = self._fine.jacobian(slope)
        matrix = gram(self.rows, coupled, self.vectors)
        if self._system.pointwise:
            matrix += self.rows.sum((self.vectors.T * diagonal) @ self.vectors)
        return matrix

    def grow(self, noise: Array, origin: Array, state: Array, terms: Linearisation) -> bool:
        """Append the response to the fine residual, if that is above the tolerance."""
        mixes = self._mixes(state.shape[1])
        residual = self._residual(noise, origin, state, terms, mixes)
        self._follow(terms)
        if self.degrees is not None:
            return self._grown_in_degrees(residual, self.degrees)
        sizes = self._magnitudes(state, terms.step)[: mixes.shape[1]]
        scaled = bool(sizes.all())  # at first there is no solution to measure errors by
        residual /= np.where(sizes > 0, sizes, 1)
        if scaled and self._passes_together(residual):
            return False
        errors = self._inverse(residual, _ROUGH_SOLVE, _NEGLIGIBLE * self.tolerance * scaled)
        lengths = np.sqrt(np.abs(self.rows.dots(residual, errors)))
        if self._taken_in(errors, lengths, scaled):
            return True
        # The lengths bound the energies, and spare a product.
        self._let_pass(self._system.energy(errors) if self._inverse.direct else lengths)
        return False

    def _grown_in_degrees(self, residual: Array, allowed: float) -> bool:
        """The same, where an error counts by its largest value."""
        errors = self._inverse(residual, _ROUGH_SOLVE)
        shares = self.rows.max(np.abs(errors).max(axis=0, initial=0)) / allowed
        shares[1:] /= _OF_DEVIATIONS[bool(self.points.general)]
        if shares.max() > 1:
            lengths = np.sqrt(np.abs(self.rows.dots(residual, errors)))
            weights = shares * self.tolerance / np.where(lengths > 0, lengths, np.inf)
            if self._taken_in(errors * weights, shares * self.tolerance, True):
                return True
        self._let_pass(shares * self.tolerance)
        return False

    def _passes_together(self, residual: Array) -> bool:
        """Where solves are dear and the residuals look small, try one solve for their sum."""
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
        self.unresolved = float(left[0]), float(np.sqrt(left[1:] @ left[1:] / _MIXES))

    def _mixes(self, count: int) -> Array:
        """The weights of the samples in their mean and in random mixes of their deviations."""
        mixes = self._random.standard_normal((count, min(count - 1, _MIXES)))
        mixes = np.linalg.qr(mixes - mixes.mean(axis=0))[0] / np.sqrt(count)
        return np.column_stack([np.full(count, 1 / count), mixes])

    def _residual(
        self, noise: Array, origin: Array, state: Array, terms: Linearisation, mixes: Array
    ) -> Array:
        """The residual of the fine equations, for each mix."""
        system, rate = self._system, self.scheme.shift(terms.step) * (state - origin)
        new, rate = np.hsplit(self.expand(np.hstack([state @ mixes, rate @ mixes])), 2)
        residual = system.mass @ rate
        residual += system.stiffness @ new
        residual += self._fine.scatter(terms.forces @ mixes)
        residual = np.subtract(combined(system.noise_shapes, noise @ mixes), residual, out=residual)
        residual[:, 0] += system.loads[terms.step]
        return residual

    def _follow(self, terms: Linearisation) -> None:
        """Keep the inverse near the response to a residual that has lasted since the last jump.

        On equal steps of backward Euler it is taken to have lasted the whole run.
        """
        system, slope, step = self._system, terms.mean_slope(), terms.step
        horizon = self.scheme.end if self.scheme.plain else _HORIZON_DRIFT * self.scheme.ages[step]
        moved = max(horizon, self._horizon) > _HORIZON_DRIFT * min(horizon, self._horizon)
        self._horizon = horizon if moved else self._horizon
        rate, slope = 1 / self._horizon if horizon else 0.0, slope.copy()
        for term in (own for own in self.points.terms if own.stored):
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
        """Extend the space by the errors that matter; tell if there were any."""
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
        """What errors are relative to: for the mean, and for each mix of the deviations."""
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
            self._sampled = vectors
        elif not self.points.general:  # Terms on cells have too many rows to keep them gathered.
            self._sampled = np.vstack([self._sampled.T, self._fine(new).T]).T
