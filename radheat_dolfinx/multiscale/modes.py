"""The local eigenproblem of a block, by SLEPc, and how many of its modes to take."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.algebra.linear import petsc_errors, to_petsc
from radheat_dolfinx.algebra.multigrid import use_cholesky
from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.errors import RunError
from radheat_dolfinx.runtime.petsc_options import PREFIX
from radheat_dolfinx.runtime.stack import PETSc, SLEPc

_DENSE_UP_TO = 200  # An eigenproblem of up to this size is solved by LAPACK.
_SPARE = 4  # So many eigenpairs past the last one wanted are found, to see where its cluster ends.
_CLUSTER = 1.05  # Eigenvalues that differ by less than this factor belong to one cluster.
_EQUAL = 1e-6  # Eigenvalues that differ by less than this share count as one repeated eigenvalue.


@dataclass(frozen=True)
class Modes:
    """The modes that a block keeps.

    Attributes:
        vectors: The eigenvectors, orthonormal in the weight matrix, (nodes, modes).
        left_out: The next eigenvalue; infinity if there is none.
        cuts_cluster: Whether `left_out` is nearly equal to the last eigenvalue that is kept.
    """

    vectors: Array
    left_out: float
    cuts_cluster: bool


def local_modes(stiffness: Sparse, weight: Sparse, count: int | None, threshold: float) -> Modes:
    """The lowest `count` modes of stiffness φ = λ weight φ.

    With no `count`, it takes the modes below `threshold` and the rest of their cluster. Each
    separate conductor in a block has an eigenvalue near 0, and none of those may be left out.
    """
    size = stiffness.shape[0]
    # With a unit diagonal in the weight, the contrast does not enter the rounding errors.
    scale = sp.diags_array(weight.diagonal() ** -0.5)
    pencil = [sp.csr_array(scale @ matrix @ scale) for matrix in (stiffness, weight)]
    wanted = (count or 8) + _SPARE
    while True:
        values, vectors = _lowest(pencil[0], pencil[1], min(wanted, size))
        kept = count or _by_spectrum(values, threshold)
        last = values[min(kept, len(values)) - 1]
        equal = np.abs(values - last) <= _EQUAL * abs(last) + 1e-12
        if len(values) == size or (kept < len(values) and not equal[-1]):
            break
        wanted *= 2
    if kept == size:
        return Modes(scale @ vectors, np.inf, False)
    if equal[kept]:
        # The cut falls inside a repeated eigenvalue, where any rotation of the modes would serve.
        # This rotation is the same on every machine.
        probes = np.random.RandomState(0).standard_normal((size, equal.sum()))
        vectors[:, equal] = vectors[:, equal] @ np.linalg.qr(vectors[:, equal].T @ probes)[0]
    cut = values[kept] <= _CLUSTER * values[kept - 1] + 1e-12
    return Modes(scale @ vectors[:, :kept], max(float(values[kept]), 0.0), bool(cut))


def _by_spectrum(values: Array, threshold: float) -> int:
    """The number of eigenvalues below the threshold or in a cluster with one; at least 1."""
    kept = max(int(np.searchsorted(values, threshold)), 1)
    while kept < len(values) and values[kept] <= _CLUSTER * values[kept - 1]:
        kept += 1
    return kept


@petsc_errors()
def _lowest(stiffness: Sparse, weight: Sparse, count: int) -> tuple[Array, Array]:
    """The lowest eigenvalues, with none missed, and their vectors."""
    size = stiffness.shape[0]
    if size > max(_DENSE_UP_TO, 4 * count):
        values, vectors = _solve(stiffness, weight, count, dense=False)
        # Krylov methods can miss a copy of a repeated eigenvalue. So the eigenvalues below the
        # last gap are counted, by Sylvester's law of inertia.
        if len(gaps := np.flatnonzero(np.diff(values) > 1e-3 * (1 + values[1:]))):
            gap = gaps[-1]
            if _count_below(stiffness - values[gap : gap + 2].mean() * weight) == gap + 1:
                return values[: gap + 1], vectors[:, : gap + 1]
    values, vectors = _solve(stiffness, weight, count, dense=True)
    if len(values) < count:
        raise RunError("a local eigenproblem did not converge. Check PETSC_OPTIONS.")
    return values, vectors


def _solve(stiffness: Sparse, weight: Sparse, count: int, dense: bool) -> tuple[Array, Array]:
    """The lowest eigenpairs, by LAPACK if `dense`, or else by shift-and-invert Krylov–Schur."""
    eps: Any = SLEPc.EPS().create(PETSc.COMM_SELF)
    eps.setOptionsPrefix(f"{PREFIX}modes_")
    matrix = to_petsc(stiffness)
    eps.setOperators(matrix, to_petsc(weight))
    eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    eps.setDimensions(count)
    if dense:
        eps.setType(SLEPc.EPS.Type.LAPACK)
        eps.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
        eps.getST().setTransform(False)
    else:
        eps.setTarget(-1.0)  # The stiffness may be singular, so the shift lies below 0.
        eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
        eps.setTolerances(1e-11)
        eps.getST().setType(SLEPc.ST.Type.SINVERT)
        eps.getST().getKSP().setType("preonly")
        eps.getST().getKSP().getPC().setType("cholesky")
        eps.getST().getKSP().getPC().setFactorOrdering("nd")
    eps.setFromOptions()
    eps.solve()
    vector = matrix.createVecRight()
    found = min(eps.getConverged(), count)
    values, vectors = np.empty(found), np.empty((stiffness.shape[0], found))
    for index in range(found):
        values[index] = eps.getEigenpair(index, vector).real
        vectors[:, index] = vector.array_r
    eps.destroy()
    order = np.argsort(values)
    return values[order], vectors[:, order]


def _count_below(shifted: Sparse) -> int:
    """The number of negative eigenvalues."""
    factor = PETSc.PC().create(PETSc.COMM_SELF)
    factor.setOptionsPrefix(f"{PREFIX}modes_")
    factor.setOperators(to_petsc(sp.csr_array(shifted)))
    use_cholesky(factor)
    if factor.getFactorSolverType() == "mumps":
        factor.setFactorSetUpSolverType()
        factor.getFactorMatrix().setMumpsIcntl(24, 1)  # Without this, PETSc gives no inertia.
    factor.setUp()
    return factor.getFactorMatrix().getInertia()[0]
