"""Non-negative least squares by Lawson and Hanson's method (1974), stopped early.

SciPy's needs the matrix of all products of a field and a snapshot, and runs to the end.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from radheat_dolfinx.arrays import Array

_MOST_POINTS = 1000  # past this, a compressed space gains little on the fine one
_TRIES = 3 * _MOST_POINTS  # points may leave again
_ROUNDING = 1e-15  # of the largest eigenvalue of a Gram matrix
_RIDGE = 1e-14  # on a unit diagonal, so that Cholesky's method bears repeated points
_SHORTLIST = 200
_PER_TURN = 30  # points that are taken, for each turn that a shortlist serves
_DROPPED = 1e-2  # of the tolerance: snapshots' combinations this faint are not fitted


def nonnegative_fit(
    fields: Array,
    values: Array,
    targets: Array,
    tolerance: float,
    tick: Callable[[], None],
    width: int = 1,
) -> tuple[Array, Array]:
    """A few points, and factors x > 0 on them, with fieldsᵀ diag(x) values = targets.

    Args:
        fields: (points, k).
        values: (points, snapshots).
        targets: (k, snapshots).
        tolerance: What each column of the targets may be missed by.
        tick: Called before each point is added.
        width: The rows of each point: its first among all the first, then its second, and so on.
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
    """The inner product of each point's matrix with this one."""
    return np.einsum("aps,aps->p", fields @ matrix, shapes)


class _ActiveSet:
    """The points with a positive factor. Point p adds Σ fields[:, p] ⊗ shapes[:, p], of norm 1."""

    def __init__(self, fields: Array, shapes: Array, goal: Array, barred: Array) -> None:
        self._fields, self._shapes, self._barred = fields, shapes, barred
        self._gains = _products(fields, shapes, goal)
        self.points, self.factors, self._gram = np.zeros(0, int), np.zeros(0), np.zeros((0, 0))
        self._root: Array | None = None  # Cholesky's factor of the Gram matrix, but for a new point
        self._shortlist, self._turns = (np.zeros(0, int), fields, shapes), 0

    def fitted(self) -> Array:
        """What the points give."""
        weighted = self._fields[:, self.points] * self.factors[:, None]
        return np.tensordot(weighted, self._shapes[:, self.points], ((0, 1), (0, 1)))

    def take_best(self, rest: Array) -> bool:
        """Add the point that reduces the `rest` most, if any does."""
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
        """The best of a shortlist, which is drawn up again after a few turns (partial pricing)."""
        out = self._barred.copy()
        out[self.points] = True
        if self._turns > 0:
            self._turns, (listed, fields, shapes) = self._turns - 1, self._shortlist
            scores = np.where(out[listed], 0, _products(fields, shapes, rest))
            if scores.max() > 0:
                return int(listed[scores.argmax()])
        scores = np.where(out, 0, _products(self._fields, self._shapes, rest))
        listed, self._turns = np.argsort(-scores)[:_SHORTLIST], len(self.points) // _PER_TURN
        self._shortlist = listed, self._fields[:, listed], self._shapes[:, listed]
        return int(listed[0]) if scores[listed[0]] > 0 else None

    def _unconstrained(self) -> Array | None:
        """The least-squares factors; None if the newest point is of no use."""
        root, self._root, lapack = self._root, None, scipy.linalg.lapack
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
        """Move until a factor is 0, and drop its point."""
        gaps = np.maximum(self.factors - wanted, np.finfo(float).tiny)
        shares = np.divide(self.factors, gaps, out=np.full(len(gaps), np.inf), where=wanted <= 0)
        moved = self.factors + shares.min() * (wanted - self.factors)
        self.points, self.factors = (np.delete(a, shares.argmin()) for a in (self.points, moved))
        self._gram = np.delete(np.delete(self._gram, shares.argmin(), 0), shares.argmin(), 1)
