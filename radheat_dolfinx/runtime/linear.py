"""Solve sparse symmetric systems with PETSc."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.errors import RunError
from radheat_dolfinx.runtime import limits
from radheat_dolfinx.runtime.stack import PETSc

MULTIGRID_FROM = 40_000
"""Unknowns from which a 3D system goes to multigrid: its factors would grow too fast."""

_PIVOTS = (
    PETSc.PC.FailedReason.FACTOR_STRUCT_ZEROPIVOT,
    PETSc.PC.FailedReason.FACTOR_NUMERIC_ZEROPIVOT,
)
_MULTIGRID = {
    # Aggregates must not straddle a jump in conductivity.
    "pc_gamg_threshold": "0.01",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "sor",
    "mg_levels_ksp_max_it": "1",
}


class Singular(RunError):
    """A factorisation met a zero pivot."""


@contextmanager
def petsc_errors() -> Iterator[None]:
    """Turn an error of PETSc or SLEPc into one message."""
    try:
        yield
    except (PETSc.Error, SystemError) as caught:
        error = (
            caught.__cause__ if isinstance(caught, SystemError) else caught
        )  # as slepc4py has it
        if not isinstance(error, PETSc.Error):
            raise
        lines = [line.partition("] ")[2].strip() for line in str(error).splitlines()]
        said = " ".join([line for line in lines if line and "() at " not in line][-2:])
        raise RunError(
            f"PETSc failed: {said.rstrip('.') or error}. Check PETSC_OPTIONS: this build may lack "
            "what they ask for."
        ) from None


def to_petsc(matrix: Sparse) -> Any:
    """A PETSc copy of a symmetric matrix."""
    limits.require_entries(matrix.nnz, "geometry")
    matrix.sort_indices()
    indices = (array.astype(PETSc.IntType, copy=False) for array in (matrix.indptr, matrix.indices))
    copy = PETSc.Mat().createAIJ(matrix.shape, csr=(*indices, matrix.data), comm=PETSc.COMM_SELF)
    copy.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    copy.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
    return copy


def use_cholesky(preconditioner: Any) -> None:
    """Make a PETSc preconditioner an LDLᵀ factorisation, by MUMPS if this PETSc has it."""
    preconditioner.setType("cholesky")
    if PETSc.Sys.hasExternalPackage("mumps"):
        preconditioner.setFactorSolverType("mumps")


class LinearSolver:
    """The inverse of a sparse matrix plus a diagonal that may change.

    Args:
        matrix: A symmetric matrix.
        multigrid: Whether to iterate with algebraic multigrid, rather than to factorise.
        prefix: The prefix of its options in ``PETSC_OPTIONS``.
        defaults: PETSc options that hold unless the user has set them.
    """

    def __init__(
        self,
        matrix: Sparse,
        multigrid: bool = False,
        prefix: str = "",
        defaults: dict[str, str] | None = None,
    ) -> None:
        self._matrix = to_petsc(matrix)
        self._diagonal = matrix.diagonal()
        self._ksp = ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        ksp.setOptionsPrefix(prefix or None)
        ksp.setOperators(self._matrix)
        options = PETSc.Options(prefix or None)
        if multigrid:
            ksp.getPC().setType("gamg")
        else:
            use_cholesky(ksp.getPC())
        with petsc_errors():
            ksp.getPC().setFromOptions()
        self.direct = ksp.getPC().getType() in ("cholesky", "lu")
        ksp.setType("preonly" if self.direct else "cg")
        if not self.direct and not options.hasName("ksp_type"):
            ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        wanted = (defaults or {}) | (_MULTIGRID if ksp.getPC().getType() == "gamg" else {})
        self._defaults = {key: value for key, value in wanted.items() if not options.hasName(key)}
        self._options = options
        self._own_tolerance = not options.hasName("ksp_rtol")
        self._ready = False

    def add_diagonal(self, diagonal: Array) -> None:
        """From now on, invert the matrix plus this diagonal."""
        vector = PETSc.Vec().createWithArray(self._diagonal + diagonal, comm=PETSc.COMM_SELF)
        self._matrix.setDiagonal(vector)

    def __call__(self, loads: Array, relative: float = 1e-10, absolute: float = 0.0) -> Array:
        """Solve for `loads`, (n, k). Iterations stop at either tolerance, in the energy norm."""
        solutions = np.zeros(loads.shape, order="F")
        if not loads.size:
            return solutions
        with petsc_errors():
            self._set_up()
            if self._own_tolerance and not self.direct:
                self._ksp.setTolerances(rtol=relative, atol=max(absolute, 1e-150))
            width = max(limits.INDICES // (2 * len(loads)), 1)
            for start in range(0, loads.shape[1], width):
                columns = slice(start, start + width)
                self._solve(np.asfortranarray(loads[:, columns]), solutions[:, columns])
        return np.ascontiguousarray(solutions)

    def _set_up(self) -> None:
        if self._ready:
            return
        # The options database is the whole process's, so ours leave it again.
        for key, value in self._defaults.items():
            self._options.setValue(key, value)
        try:
            self._ksp.setFromOptions()
            self._ksp.setUp()
        finally:
            for key in self._defaults:
                self._options.delValue(key)
        self._ready = True

    def _solve(self, loads: Array, solutions: Array) -> None:
        alone = PETSc.COMM_SELF
        if self.direct:
            dense = [
                PETSc.Mat().createDense(a.shape, array=a, comm=alone) for a in (loads, solutions)
            ]
            self._ksp.matSolve(*dense)
            self._require_convergence()
            return
        for pair in zip(loads.T, solutions.T, strict=True):
            if pair[0].any():
                self._ksp.solve(*(PETSc.Vec().createWithArray(a, comm=alone) for a in pair))
                self._require_convergence()

    def _require_convergence(self) -> None:
        if (reason := self._ksp.getConvergedReason()) < 0:
            names = {value: name for name, value in vars(PETSc.KSP.ConvergedReason).items()}
            pivot = self._ksp.getPC().getFailedReason() in _PIVOTS
            raise (Singular if pivot and self.direct else RunError)(
                f"a linear solve did not converge (PETSc: {names.get(reason, reason)}). Check "
                "PETSC_OPTIONS; with '-pc_type cholesky' it factorises."
            )
