"""Geometric multigrid for grids of any size: multilinear interpolation, and Galerkin levels."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.algebra.layout import slab
from radheat_dolfinx.algebra.row_matrix import petsc_rows
from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.runtime.petsc_options import PREFIX
from radheat_dolfinx.runtime.stack import PETSc

_NODES = 2**17  # So many rows of an interpolation are formed at a time, to save memory.
_COARSEST = 3  # An axis with no more nodes than this is not coarsened further.
# An axis whose coupling is this many times weaker than the strongest is not yet coarsened.
_WEAK = 4.0
# The Gauss–Seidel sweeps on the coarsest level. They suffice for so few nodes, and unlike a
# factorisation they work even if the coarse functions are linearly dependent.
_COARSEST_SWEEPS = 20
# Only this many of the finest levels use a W-cycle. On coarser ones its messages would cost more
# than it gains.
_W_CYCLE_LEVELS = 4
# A level is visited twice only if it is this many times smaller than the finer one.
_W_CYCLE_RATIO = 3


@dataclass(frozen=True)
class Multigrid:
    """What multigrid needs to know beside the matrix. With no `counts` it is algebraic (GAMG).

    Attributes:
        counts: The number of the grid's nodes along each axis. In their numbering, x changes
            fastest.
        couplings: The strength of the coupling along each axis, about κ / h².
        nodes: The grid's node of each of this rank's unknowns, in rising order.
        periodic: Whether the last node of each axis neighbours the first.
        islands: For each of this rank's unknowns, the highly conducting island that holds it, or
            −1.
    """

    counts: tuple[int, ...] = ()
    couplings: tuple[float, ...] = ()
    nodes: Array | None = None
    periodic: bool = False
    islands: Array | None = None


def use_geometric(preconditioner: Any, grid: Multigrid, mpi: Any) -> dict[str, str]:
    """Make a PETSc preconditioner one multigrid cycle. Return the options that it needs."""
    interpolations = list(_interpolations(grid, mpi))[::-1]
    preconditioner.setType("python")
    cycle = _Cycle(interpolations, mpi)
    preconditioner.setPythonContext(
        cycle if grid.islands is None else _WithIslands(cycle, grid.islands, mpi)
    )
    finest = f"mg_levels_{len(interpolations)}"
    smoother = {"ksp_type": "richardson", "ksp_norm_type": "none", "pc_type": "sor"}
    return {
        **{
            f"mg_{on}_{k}": v
            for on in ("levels", "levels_up", "coarse")
            for k, v in smoother.items()
        },
        "mg_levels_ksp_max_it": "1",
        "mg_levels_up_ksp_max_it": "1",
        "mg_coarse_ksp_max_it": str(_COARSEST_SWEEPS),
        # On the finest level, Gauss–Seidel goes only forward first, and only backward after.
        "pc_mg_distinct_smoothup": "true",
        f"{finest}_pc_sor_local_forward": "true",
        f"{finest}_up_pc_sor_local_backward": "true",
        # With distinct smoothers, PETSc would forget the first half of a W-cycle.
        "mg_levels_ksp_initial_guess_nonzero": "true",
        f"{finest}_ksp_initial_guess_nonzero": "false",
    }


def _set_levels(preconditioner: Any, interpolations: list[Any]) -> None:
    """Give a PETSc preconditioner its levels, from interpolations that start at the coarsest.

    At high contrast the error lies on the coarse levels, so the first few are visited twice.
    """
    preconditioner.setType("mg")
    preconditioner.setMGLevels(len(interpolations) + 1)
    for level, matrix in enumerate(interpolations, 1):
        preconditioner.setMGInterpolation(level, matrix)
        fine, coarse = matrix.getSize()
        if level > len(interpolations) - _W_CYCLE_LEVELS and fine > _W_CYCLE_RATIO * coarse:
            preconditioner.setMGCycleTypeOnLevel(level, PETSc.PC.MGCycleType.W)


def _interpolations(grid: Multigrid, mpi: Any) -> Iterator[Any]:
    """The PETSc matrices that interpolate to each level from the next coarser one, finest first.

    A coarse function that is 0 on all unknowns is dropped.
    """
    assert grid.nodes is not None
    axes, nodes = [np.arange(count, dtype=float) for count in grid.counts], grid.nodes
    couplings = np.array(grid.couplings)
    while (large := np.array([len(x) > _COARSEST for x in axes])).any():
        halved = large & (_WEAK * couplings > couplings[large].max())
        lines = [
            _line(x, count * grid.periodic) if halve else (x, sp.eye_array(len(x), format="csr"))
            for x, count, halve in zip(axes, grid.counts, halved, strict=True)
        ]
        axes, couplings = [x for x, _ in lines], couplings / np.where(halved, 4, 1)
        plane = math.prod(len(x) for x in axes[:-1])
        start, stop = (plane * end for end in slab(len(axes[-1]), mpi.size, mpi.rank))
        matrix = petsc_rows(mpi, _rows([line for _, line in lines], nodes), stop - start)
        matrix, nodes = _used_columns(matrix, mpi)
        yield matrix


def _line(x: Array, period: int) -> tuple[Array, Sparse]:
    """Coarsen one axis: every other node of `x`, and the linear interpolation from those nodes.

    `period` is the length of a periodic axis, and 0 for any other.
    """
    coarse = x[::2] if period or len(x) % 2 else np.append(x[::2], x[-1])
    ends = np.append(coarse, period) if period else coarse
    left = np.minimum(np.searchsorted(ends, x, "right") - 1, len(ends) - 2)
    share = (x - ends[left]) / np.diff(ends)[left]
    places = np.tile(np.arange(len(x), dtype=np.int32), 2), np.append(left, left + 1) % len(coarse)
    line = sp.csr_array((np.append(1 - share, share), places), (len(x), len(coarse)))
    line.eliminate_zeros()
    return coarse, line


def _rows(lines: list[Sparse], nodes: Array) -> Sparse:
    """The rows for these nodes of the Kronecker product of the axes' interpolations."""
    plane = functools.reduce(lambda low, high: sp.kron(high, low, "csr"), lines[:-1])
    size = plane.shape[0]
    first, last = (nodes[0] // size, nodes[-1] // size) if len(nodes) else (0, 0)
    step = max(_NODES // size, 1)
    parts = []
    for start in range(first, last + 1, step):
        low, high = np.searchsorted(nodes, (start * size, (start + step) * size))
        planes = sp.csr_array(sp.kron(lines[-1][start : start + step], plane, "csr"))
        parts.append(planes[nodes[low:high] - start * size])
    return sp.vstack(parts, "csr")


def _used_columns(matrix: Any, mpi: Any) -> tuple[Any, Array]:
    """The matrix without its empty columns, and the numbers of the columns this rank keeps."""
    sums, ones = matrix.createVecs()
    ones.set(1.0)
    matrix.multTranspose(ones, sums)
    used = (np.flatnonzero(sums.array_r) + sums.getOwnershipRange()[0]).astype(PETSc.IntType)
    if sums.min()[1] > 0:
        return matrix, used
    start, stop = matrix.getOwnershipRange()
    rows = PETSc.IS().createStride(stop - start, start, 1, comm=mpi)
    return matrix.createSubMatrix(rows, PETSc.IS().createGeneral(used, comm=mpi)), used


class _Cycle:
    """One cycle of PETSc's multigrid, on Galerkin's coarse matrices Pᵀ A P.

    They are formed here, since PETSc would keep the products' large work arrays.
    """

    def __init__(self, interpolations: list[Any], mpi: Any) -> None:
        self._interpolations, self._coarse = interpolations, list[Any]()
        self._levels = PETSc.PC().create(mpi)
        self._levels.setOptionsPrefix(PREFIX)

    def setUp(self, preconditioner: Any) -> None:
        """Form the coarse matrices. PETSc calls this whenever the matrix has changed."""
        matrices = [preconditioner.getOperators()[0]]
        for interpolation in self._interpolations[::-1]:
            matrices.insert(0, _coarsened(matrices[0], interpolation))
        self._levels.setOperators(matrices.pop())
        if self._levels.getType() is None:
            _set_levels(self._levels, self._interpolations)
            self._coarse = matrices
            for level, matrix in enumerate(matrices):
                self._levels.getMGSmoother(level).setOperators(matrix)
            self._levels.setFromOptions()
        else:
            for old, new in zip(self._coarse, matrices, strict=True):
                new.copy(old, PETSc.Mat.Structure.UNKNOWN_NONZERO_PATTERN)
                new.destroy()
        self._levels.setUp()

    def apply(self, _: Any, residual: Any, correction: Any) -> None:
        """Write the preconditioned `residual` to `correction`. PETSc calls this."""
        self._levels.apply(residual, correction)


def _coarsened(matrix: Any, interpolation: Any) -> Any:
    """The matrix Pᵀ A P, which keeps none of the work arrays of its products."""
    product = matrix.ptap(interpolation)
    coarse = product.copy()
    product.destroy()
    return coarse


class _WithIslands:
    """A multigrid cycle plus an exact solve for each island's mean temperature (Nicolaides, 1987).

    At high contrast an island can warm evenly at almost no cost in energy. No coarse grid can
    represent that, and conjugate gradients would stop with this error unseen.
    """

    def __init__(self, cycle: _Cycle, islands: Array, mpi: Any) -> None:
        count = max(mpi.allgather(int(islands.max(initial=0)))) + 1
        inside = np.flatnonzero(islands >= 0)
        entries = np.ones(len(inside)), (inside, islands[inside])
        start, stop = slab(count, mpi.size, mpi.rank)
        rows = sp.csr_array(entries, (len(islands), count))
        self._indicators = _used_columns(petsc_rows(mpi, rows, stop - start), mpi)[0]
        self._cycle, self._islands = cycle, PETSc.PC().create(mpi)
        self._islands.setOptionsPrefix(PREFIX)
        self._load, self._rise = (self._indicators.createVecRight() for _ in range(2))

    def setUp(self, preconditioner: Any) -> None:
        """Set up both parts. PETSc calls this whenever the matrix has changed."""
        matrix = preconditioner.getOperators()[0]
        self._cycle.setUp(preconditioner)
        self._islands.reset()
        self._islands.setOperators(matrix.ptap(self._indicators))
        use_cholesky(self._islands)
        self._islands.setUp()

    def apply(self, _: Any, residual: Any, correction: Any) -> None:
        """Write the preconditioned `residual` to `correction`. PETSc calls this."""
        self._cycle.apply(_, residual, correction)
        self._indicators.multTranspose(residual, self._load)
        self._islands.apply(self._load, self._rise)
        self._indicators.multAdd(self._rise, correction, correction)


def use_cholesky(preconditioner: Any) -> None:
    """Make a PETSc preconditioner an LDLᵀ factorisation, by MUMPS if this PETSc has it."""
    mumps = PETSc.Sys.hasExternalPackage("mumps")
    preconditioner.setType("cholesky" if mumps or preconditioner.comm.size == 1 else "redundant")
    if mumps:
        preconditioner.setFactorSolverType("mumps")
