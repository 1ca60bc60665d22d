"""Non-negative least squares by Lawson and Hanson's active-set method (1974), stopped early.

SciPy's `nnls` does not serve. It needs the matrix of all products of a field and a snapshot, and it
cannot stop at a tolerance.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from radheat_dolfinx.arrays import Array

_MOST_POINTS = 1000  # With more points, a compressed space gains little on the fine one.
# The most iterations. It is larger, since points may leave the set again.
_TRIES = 3 * _MOST_POINTS
# An eigenvalue of a Gram matrix below this share of the largest is rounding error.
_ROUNDING = 1e-15
_RIDGE = 1e-14  # This is added to the unit diagonal, so that Cholesky survives repeated points.
_SHORTLIST = 200  # The number of the best points that are searched between two full searches.
_PER_TURN = 30  # A shortlist serves one more iteration for each so many points in the set.
_DROPPED = 1e-2  # Combinations of snapshots below this share of the tolerance are not fitted.


def nonnegative_fit(
    fields: Array,
    values: Array,
    targets: Array,
    tolerance: float,
    tick: Callable[[], None],
    width: int = 1,
) -> tuple[Array, Array]:
    """Find a few points, and factors x > 0 on them, with fieldsᵀ diag(x) values ≈ targets.

    Args:
        fields: The test fields at the points, (width × points, k).
        values: The weighted forces at the points, (width × points, snapshots).
        targets: The exact integrals, (k, snapshots).
        tolerance: The Euclidean norm by which each column of the targets may be missed.
        tick: Called before each point is added.
        width: The number of rows of each point. The first row of every point comes first, then the
            second, and so on.

    Returns:
        The numbers of the chosen points, and their factors.
    """
    reach = np.linalg.norm(fields, axis=1)
    turn = _principal_mixes(values * reach[:, None], tolerance)
    shapes, goal = values @ turn, targets @ turn
    fields, shapes = (a.reshape(width, len(a) // width, a.shape[1]) for a in (fields, shapes))
    products = (np.einsum("apk,bpk->pab", a, a) for a in (fields, shapes))
    lengths = np.sqrt(np.abs(np.einsum("pab,pab->p", *products)))
    shapes /= np.where(lengths > 0, lengths, np.inf)[:, None]
    active, rest = _ActiveSet(fields, shapes, goal, barred=lengths == 0), goal
    for _ in range(_TRIES):
        tick()
        met = np.linalg.norm(rest @ turn.T, axis=0).max() <= tolerance
        if met or len(active.points) >= _MOST_POINTS or not active.take_best(rest):
            break
        rest = goal - active.fitted()
    return active.points, active.factors / lengths[active.points]


def _principal_mixes(weighted: Array, tolerance: float) -> Array:
    """The orthonormal combinations of the snapshots that matter, (snapshots, rank)."""
    squares, turn = np.linalg.eigh(weighted.T @ weighted)
    least = max(_ROUNDING * squares[-1], (_DROPPED * tolerance) ** 2 / len(weighted))
    return turn[:, squares > least]


def _products(fields: Array, shapes: Array, matrix: Array) -> Array:
    """The Frobenius product of each point's matrix with `matrix`, (points,)."""
    return np.einsum("aps,aps->p", fields @ matrix, shapes)


class _ActiveSet:
    """The points that have a positive factor.

    Point p adds its factor times the matrix Σ fields[:, p] ⊗ shapes[:, p], whose norm is 1. The sum
    over the points should match the `goal`. A `barred` point is never taken.
    """

    def __init__(self, fields: Array, shapes: Array, goal: Array, barred: Array) -> None:
        self._fields, self._shapes, self._barred = fields, shapes, barred
        self._gains = _products(fields, shapes, goal)
        self.points, self.factors, self._gram = np.zeros(0, int), np.zeros(0), np.zeros((0, 0))
        # The Cholesky factor of the Gram matrix without the newest point, if it is still valid.
        self._root: Array | None = None
        self._shortlist, self._turns = (np.zeros(0, int), fields, shapes), 0

    def fitted(self) -> Array:
        """The sum of the points' matrices times their factors."""
        weighted = self._fields[:, self.points] * self.factors[:, None]
        return np.tensordot(weighted, self._shapes[:, self.points], ((0, 1), (0, 1)))

    def take_best(self, rest: Array) -> bool:
        """Add the point that reduces the residual `rest` most, and tell if there was one."""
        if (best := self._best(rest)) is None:
            return False
        self.points, self.factors = np.append(self.points, best), np.append(self.factors, 0)
        products = (a[:, self.points] @ a[:, best].T for a in (self._fields, self._shapes))
        self._gram = np.pad(self._gram, (0, 1))
        self._gram[-1] = self._gram[:, -1] = np.einsum("apb,apb->p", *products)
        self._gram[-1, -1] += _RIDGE
        while (wanted := self._unconstrained()) is not None and wanted.min() <= 0:
            self._step_towards(wanted)
        if wanted is None:
            self._barred[self.points[-1]] = True
            self.points, wanted = self.points[:-1], self.factors[:-1]
            self._gram = self._gram[:-1, :-1]
        self.factors = wanted
        return True

    def _best(self, rest: Array) -> int | None:
        """The best point of a shortlist that is renewed every few turns (partial pricing)."""
        out = self._barred.copy()
        out[self.points] = True
        if self._turns > 0:
            self._turns -= 1
            listed, fields, shapes = self._shortlist
            scores = np.where(out[listed], 0, _products(fields, shapes, rest))
            if scores.max() > 0:
                return int(listed[scores.argmax()])
        scores = np.where(out, 0, _products(self._fields, self._shapes, rest))
        listed = np.argsort(-scores)[:_SHORTLIST]
        self._turns = len(self.points) // _PER_TURN
        self._shortlist = listed, self._fields[:, listed], self._shapes[:, listed]
        return int(listed[0]) if scores[listed[0]] > 0 else None

    def _unconstrained(self) -> Array | None:
        """The least-squares factors; None if the newest point is of no use."""
        lapack = scipy.linalg.lapack
        root, self._root = self._root, None
        if root is None:
            root, failed = lapack.dpotrf(self._gram)
        else:
            column = lapack.dtrtrs(root, self._gram[-1, :-1], trans=1)[0]
            failed = (pivot := self._gram[-1, -1] - column @ column) <= 0
            root = np.pad(root, (0, 1))
            root[:, -1] = np.append(column, np.sqrt(abs(pivot)))
        if failed:
            return None
        wanted = lapack.dpotrs(root, self._gains[self.points])[0]
        self._root = root if wanted.min() > 0 else None
        return None if self.factors[-1] == 0 and wanted[-1] <= 0 else wanted

    def _step_towards(self, wanted: Array) -> None:
        """Move the factors towards `wanted` until one of them is 0, and drop its point."""
        gaps = np.maximum(self.factors - wanted, np.finfo(float).tiny)
        shares = np.divide(self.factors, gaps, out=np.full(len(gaps), np.inf), where=wanted <= 0)
        moved = self.factors + shares.min() * (wanted - self.factors)
        self.points, self.factors = (np.delete(a, shares.argmin()) for a in (self.points, moved))
        self._gram = np.delete(np.delete(self._gram, shares.argmin(), 0), shares.argmin(), 1)
