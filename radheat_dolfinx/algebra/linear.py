"""Solve sparse symmetric systems with PETSc."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from radheat_dolfinx.algebra.multigrid import (
    Multigrid,
    use_cholesky,
    use_geometric,
)
from radheat_dolfinx.algebra.row_matrix import RowMatrix, petsc_columns
from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.errors import RunError
from radheat_dolfinx.runtime import limits
from radheat_dolfinx.runtime.petsc_options import PREFIX
from radheat_dolfinx.runtime.stack import MPI, PETSc

LONG_SOLVE = 3.0
"""A solve that has taken this many seconds starts to report its iterations."""

_PIVOTS = (
    PETSc.PC.FailedReason.FACTOR_STRUCT_ZEROPIVOT,
    PETSc.PC.FailedReason.FACTOR_NUMERIC_ZEROPIVOT,
)
_ROUNDING = 1e-14  # An energy below this fraction of the starting energy is lost in rounding.
# After this many iterations geometric multigrid gives way to GAMG, which by then would have repaid
# its set-up.
_GEOMETRIC_ITERATIONS = 200
# For a column of a small 2D system, PETSc's own back-solve takes a third of the time of MUMPS's.
_NATIVE_UP_TO = 600_000  # It is used for matrices with fewer entries than this.
_NATIVE_OPTIONS = {"pc_factor_mat_solver_type": "petsc", "pc_factor_mat_ordering_type": "nd"}
_ALGEBRAIC_OPTIONS = {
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
        # slepc4py wraps PETSc's error in a SystemError.
        error = caught.__cause__ if isinstance(caught, SystemError) else caught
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
    return _symmetric(copy)


def _symmetric(matrix: Any) -> Any:
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
    return matrix


class LinearSolver:
    """Solves systems with a sparse symmetric matrix plus a diagonal that may change. Collective.

    It uses a Cholesky factorisation, or conjugate gradients preconditioned by multigrid.

    Args:
        matrix: The matrix, as SciPy's or as a RowMatrix.
        multigrid: The preconditioner, or None to factorise. Geometric multigrid gives way to
            algebraic multigrid if it converges too slowly.
        prefix: The text after ``radheat_`` in the prefix of this solver's PETSc options.
        defaults: PETSc options that hold unless the user has set them.
        owning: Whether the solver may change a RowMatrix of one part in place, and not copy it.
        narrow: Whether there will be very many solves, each for a few columns.

    Attributes:
        diagonal: This rank's part of the matrix's own diagonal, without what `add_diagonal` adds.
        direct: Whether the solver factorises.
    """

    def __init__(
        self,
        matrix: Sparse,
        multigrid: Multigrid | None = None,
        prefix: str = "",
        defaults: dict[str, str] | None = None,
        owning: bool = False,
        narrow: bool = False,
    ) -> None:
        self._mpi = MPI.COMM_SELF
        self._report = None
        self._in_step: Callable[..., None] = lambda *_: None
        self._native = narrow and not isinstance(matrix, RowMatrix) and matrix.nnz < _NATIVE_UP_TO
        if isinstance(matrix, RowMatrix):
            self._mpi, self._report = matrix.comm.algebra, matrix.comm.report
            self._in_step = matrix.comm.in_step
            self._matrix = _symmetric(matrix.parts[0][1] if owning else matrix.assembled())
        else:
            self._matrix = self._copied(matrix)
        self.diagonal = self._matrix.getDiagonal().array.copy()
        self._prefix, self._defaults = PREFIX + prefix, defaults or {}
        if self._native:
            self._defaults = _NATIVE_OPTIONS | self._defaults
        self._options = PETSc.Options(self._prefix)
        self._own_tolerance = not self._options.hasName("ksp_rtol")
        with petsc_errors():
            self._choose(multigrid)

    def _copied(self, matrix: Sparse) -> Any:
        # A sum may cancel on one side of the diagonal only, and PETSc's ordering then never ends.
        return to_petsc((matrix + matrix.T) / 2 if self._native else matrix)

    def _choose(self, multigrid: Multigrid | None) -> None:
        """Create PETSc's solver: a factorisation, or CG with geometric or algebraic multigrid."""
        self._multigrid = multigrid
        self._ksp = ksp = PETSc.KSP().create(self._mpi)
        ksp.setOptionsPrefix(self._prefix)
        ksp.setOperators(self._matrix)
        given = self._options.hasName("pc_type")
        self._geometric = multigrid is not None and bool(multigrid.counts) and not given
        if multigrid is None:
            use_cholesky(ksp.getPC())
        elif self._geometric:
            self._cycle = use_geometric(ksp.getPC(), multigrid, self._mpi)
            ksp.setTolerances(max_it=_GEOMETRIC_ITERATIONS)
        else:
            ksp.getPC().setType("gamg")
        if given:
            ksp.getPC().setFromOptions()
        self.direct = ksp.getPC().getType() in ("cholesky", "lu", "redundant")
        ksp.setType("preonly" if self.direct else "cg")
        if not self.direct and not self._options.hasName("ksp_type"):
            ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        if (report := self._report) is not None and not self.direct:
            ksp.setMonitor(_while_long(report))
        self._ready = False

    def update(self, matrix: Sparse) -> None:
        """Replace the matrix. If the pattern is the same, the symbolic analysis is kept."""
        new = matrix.assembled() if isinstance(matrix, RowMatrix) else self._copied(matrix)
        entries = self._matrix.getInfo()["nz_used"]
        if new.getInfo()["nz_used"] == entries:
            self._matrix.zeroEntries()
            self._matrix.axpy(1.0, new, PETSc.Mat.Structure.UNKNOWN_NONZERO_PATTERN)
            new.destroy()
        else:
            self._matrix = new
        # The same number of entries in other places widens the pattern too. Without a new
        # analysis, MUMPS would then write past its arrays.
        if self._matrix.getInfo()["nz_used"] != entries:
            _symmetric(self._matrix)
            self._choose(self._multigrid)
        self.diagonal = self._matrix.getDiagonal().array.copy()

    def add_diagonal(self, diagonal: Array) -> None:
        """Solve with the matrix plus this diagonal, in place of any that was added before."""
        self._in_step()
        vector = PETSc.Vec().createWithArray(self.diagonal + diagonal, comm=self._mpi)
        self._matrix.setDiagonal(vector)
        vector.destroy()

    def __call__(self, loads: Array, relative: float = 1e-10, absolute: float = 0.0) -> Array:
        """Solve for the right-hand sides `loads`, (rows, k).

        Iterations stop at the `relative` or the `absolute` tolerance, both in the energy norm.
        """
        self._in_step(loads.shape[1:])
        solutions = np.zeros(loads.shape, order="F")
        if not (loads.shape[1] and (rows := self._matrix.getSize()[0])):
            return solutions
        with petsc_errors():
            width = max(limits.INDICES // (2 * rows), 1) if self.direct else 1
            for start in range(0, loads.shape[1], width):
                columns = slice(start, start + width)
                own = np.require(loads[:, columns], float, ["F", "W"])
                if self.direct:
                    self._back_solve(own, solutions[:, columns])
                else:
                    self._iterate(own[:, 0], solutions[:, start], relative, absolute)
        return solutions if self._report else np.ascontiguousarray(solutions)

    def minimise(self, load: Array, energy: float, relative: float) -> Array:
        """The x that minimises E(x) = `energy` − 2 load·x + x·Ax, which solves Ax = load.

        Iterations stop once the error in the energy norm is below `relative` times √E(x).
        """
        if self.direct:
            return self(load[:, None])[:, 0]
        solution = np.zeros(len(load))
        with petsc_errors():
            self._iterate(np.array(load), solution, relative, 0.0, energy)
        return solution

    def roughly(self, load: Array) -> Array:
        """The preconditioner times one load: a cycle of multigrid, or the factors' exact solve."""
        self._in_step()
        solution = np.zeros(len(load))
        if self._matrix.getSize()[0]:
            vectors = [
                PETSc.Vec().createWithArray(a, comm=self._mpi) for a in (load.copy(), solution)
            ]
            with petsc_errors():
                self._set_up()
                self._ksp.getPC().apply(*vectors)
            for vector in vectors:
                vector.destroy()
        return solution

    def close(self) -> None:
        """Give up PETSc's objects now, and not when Python happens to collect the solver."""
        self._in_step()
        self._ksp.destroy()
        self._matrix.destroy()

    def _set_up(self) -> None:
        """Apply the options, and factorise or build the preconditioner, on first use."""
        if self._ready:
            return
        algebraic = _ALGEBRAIC_OPTIONS if self._ksp.getPC().getType() == "gamg" else {}
        wanted = self._defaults | (self._cycle if self._geometric else algebraic)
        ours = {key: value for key, value in wanted.items() if not self._options.hasName(key)}
        # The options database is the whole process's, so ours leave it again.
        for key, value in ours.items():
            self._options.setValue(key, value)
        try:
            self._ksp.setFromOptions()
            self._ksp.setUp()
        finally:
            for key in ours:
                self._options.delValue(key)
        self._ready = True

    def _back_solve(self, loads: Array, solutions: Array) -> None:
        self._set_up()
        if loads.shape[1] == 1:
            vectors = [
                PETSc.Vec().createWithArray(a[:, 0], comm=self._mpi) for a in (loads, solutions)
            ]
            self._ksp.solve(*vectors)
            for vector in vectors:
                vector.destroy()
            return self._require_convergence()
        dense = [petsc_columns(self._mpi, array) for array in (loads, solutions)]
        self._ksp.matSolve(*dense)
        for matrix in dense:
            matrix.destroy()
        self._require_convergence()

    def _iterate(
        self, load: Array, solution: Array, relative: float, absolute: float, energy: float = 0.0
    ) -> None:
        """Solve for one load by CG. If geometric multigrid fails, start again with GAMG."""
        vectors = [PETSc.Vec().createWithArray(a, comm=self._mpi) for a in (load, solution)]
        while vectors[0].norm():
            self._set_up()
            if self._own_tolerance:
                self._ksp.setTolerances(rtol=relative, atol=max(absolute, 1e-150))
                self._ksp.setConvergenceTest(_least_energy(energy, relative) if energy else None)
            self._ksp.solve(*vectors)
            if not self._geometric or self._ksp.getConvergedReason() > 0:
                self._require_convergence()
                break
            self._choose(Multigrid())
        for vector in vectors:
            vector.destroy()

    def _require_convergence(self) -> None:
        if (reason := self._ksp.getConvergedReason()) < 0:
            names = {value: name for name, value in vars(PETSc.KSP.ConvergedReason).items()}
            pivot = self._ksp.getPC().getFailedReason() in _PIVOTS
            raise (Singular if pivot and self.direct else RunError)(
                f"a linear solve did not converge (PETSc: {names.get(reason, reason)}). Check "
                "PETSC_OPTIONS; with '-pc_type cholesky' it factorises."
            )


def _while_long(report: Callable[[str], None]) -> Callable[[Any, int, float], None]:
    """A KSP monitor that reports only in long solves, so as not to hide the caller's progress."""
    start = 0.0

    def monitor(_: Any, count: int, __: float) -> None:
        nonlocal start
        start = start if count else time.monotonic()
        if time.monotonic() - start > LONG_SOLVE:
            report(f"iteration {count} of a linear solve")

    return monitor


def _least_energy(start: float, relative: float) -> Callable[[Any, int, float], int]:
    """A convergence test relative to the remaining energy, which may be far below `start`."""
    reasons = PETSc.KSP.ConvergedReason

    def test(ksp: Any, count: int, error: float) -> int:
        left = max(start - ksp.getSolution().dot(ksp.getRhs()), _ROUNDING * start)
        if error <= relative * np.sqrt(left):
            return reasons.CONVERGED_RTOL
        return reasons.DIVERGED_MAX_IT if count >= ksp.getTolerances()[3] else reasons.ITERATING

    return test
