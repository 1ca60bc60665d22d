"""The oversampled patches, and their saddle systems, solved by PETSc.

On a patch with the stiffness A and the constraints C, the system [[A, Cᵀ], [C, 0]] (ψ, μ) = (0, e)
gives the function ψ of least energy whose components along the modes are the unit vector e. The
relaxed form has −I in place of 0. The blocks' interiors have already been eliminated, so the
unknowns are the values on the skeleton and the multipliers μ.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.algebra.linear import LinearSolver, Singular
from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.errors import CaseError, RunError
from radheat_dolfinx.multiscale.coarse import CoarseGrid
from radheat_dolfinx.multiscale.condense import Condensed

_OPTIONS = {
    "mat_mumps_icntl_14": "100",  # The extra workspace for delayed pivots, in per cent.
    "mat_mumps_icntl_7": "0",  # The ordering is AMD, which is the quickest to find.
    "mat_mumps_icntl_6": "0",  # MUMPS does not permute the columns,
    "mat_mumps_icntl_8": "0",  # does not scale the matrix, which is scaled already,
    "mat_mumps_icntl_12": "1",  # and orders the plain graph, not a compressed one.
}


@dataclass(frozen=True)
class Saddle:
    """The condensed system of the whole domain, whose submatrices are those of the patches.

    Attributes:
        matrix: The matrix on the skeleton and then the multipliers, with its rows and columns
            scaled so that the diagonal is of order 1.
        scale: The factor by which each row and column was scaled.
        unknowns: Each block's rows of the matrix.
        owner: The block of each multiplier.
    """

    matrix: Sparse
    scale: Array
    unknowns: list[Array]
    owner: Array


@dataclass(frozen=True)
class Job:
    """One factorisation, and the basis functions that it gives.

    Attributes:
        patches: Patches that have the same matrix, each as the numbers of its blocks.
        centres: The blocks whose basis functions are wanted, by their places in a patch.
    """

    patches: list[Array]
    centres: Array


def global_saddle(grid: CoarseGrid, stiffness: Sparse, blocks: list[Condensed]) -> Saddle:
    """Assemble the blocks' condensed matrices into the system of the whole domain."""
    first = len(grid.skeleton) + np.cumsum([0, *(block.modes for block in blocks)])
    unknowns = [
        np.append(np.searchsorted(grid.skeleton, piece.edge), np.arange(start, stop)).astype(
            np.int32
        )
        for piece, start, stop in zip(grid.pieces, first, first[1:], strict=False)
    ]
    edges = stiffness[grid.skeleton][:, grid.skeleton].tocoo()
    rows = np.concatenate([edges.row, *(np.repeat(own, len(own)) for own in unknowns)])
    columns = np.concatenate([edges.col, *(np.tile(own, len(own)) for own in unknowns)])
    values = np.concatenate([edges.data, *(block.saddle.ravel() for block in blocks)])
    matrix = sp.csr_array((values, (rows, columns)), (first[-1], first[-1]))
    # A block with no interior has zeros on its multipliers' diagonal. Those rows are not scaled.
    diagonal = np.abs(matrix.diagonal())
    diagonal[: len(grid.skeleton)] = edges.diagonal()
    scale = np.where(diagonal > 0, diagonal, 1) ** -0.5
    matrix.data *= scale[matrix.indices] * np.repeat(scale, np.diff(matrix.indptr))
    return Saddle(matrix, scale, unknowns, np.repeat(np.arange(len(blocks)), np.diff(first)))


def grow_patches(grid: CoarseGrid, layers: int | None) -> tuple[list[Array], int]:
    """The blocks of each block's patch, and the number of layers.

    With no `layers`, a patch grows until it holds every block that it can reach.
    """
    reach = sp.eye_array(len(grid.pieces), dtype=bool, format="csr")
    grown = 0
    while grown != layers and (wider := (reach @ grid.neighbours).astype(bool)).nnz > reach.nnz:
        reach, grown = wider, grown + 1
    reach.sort_indices()
    return np.split(reach.indices, reach.indptr[1:-1]), grown if layers is None else layers


def share_out(grid: CoarseGrid, patches: list[Array], ranks: int) -> list[list[Job]]:
    """Each rank's jobs. Equal patches are factorised once, and the loads are balanced."""
    centres = defaultdict(list)
    for block, patch in enumerate(patches):
        centres[patch.tobytes()].append(block)
    alike = defaultdict(list)
    for blocks in centres.values():
        patch = patches[blocks[0]]
        places = np.searchsorted(patch, blocks)
        # On a grid, a patch of the same blocks in the same layout has the same matrix.
        layout = patch - patch[0] * grid.regular
        alike[layout.tobytes(), grid.kinds[patch].tobytes(), places.tobytes()].append(
            (patch, places)
        )
    jobs = [
        Job([patch for patch, _ in group], places)
        for group in alike.values()
        for places in np.array_split(group[0][1], max(ranks // len(alike), 1))
        if len(places)
    ]
    shares: list[list[Job]] = [[] for _ in range(ranks)]
    loads = np.zeros(ranks)
    for job in sorted(jobs, key=_cost, reverse=True):
        shares[rank := int(loads.argmin())].append(job)
        loads[rank] += _cost(job)
    return shares


def _cost(job: Job) -> float:
    """A job's relative cost: a factorisation counts as the solves for ten centres."""
    return len(job.patches[0]) * (10 + len(job.centres))


def solve_patch(grid: CoarseGrid, saddle: Saddle, job: Job) -> list[tuple[Array, Array, Array]]:
    """Rows, columns and values of the basis' coefficients, for each of the job's patches."""
    edge_count = len(grid.skeleton)
    places = []
    for patch in job.patches:
        inside, centre = np.zeros((2, len(grid.pieces)), bool)
        inside[patch], centre[patch[job.centres]] = True, True
        rows = np.flatnonzero(np.append(grid.touches @ ~inside == 0, inside[saddle.owner]))
        places.append((rows, np.flatnonzero(centre[saddle.owner])))
    rows, columns = places[0]
    matrix, scale = saddle.matrix[rows][:, rows], saddle.scale[rows, None]
    targets = np.searchsorted(rows, edge_count + columns), np.arange(len(columns))
    loads = np.zeros((len(rows), len(columns)))
    loads[targets] = 1
    try:
        solver = LinearSolver(matrix, prefix="patch_", defaults=_OPTIONS)
        solution = solver(loads)
        solved = np.abs(matrix @ solution - loads).max(initial=0) < 1e-4
    except Singular:
        solved = False
    if not (solved or solver.direct):
        raise RunError("a patch's saddle system was not solved. Check patch_ in PETSC_OPTIONS.")
    if not solved:
        raise CaseError(
            "method.modes",
            "a patch has too few nodes to meet all its constraints. Use fewer modes or blocks, "
            "more layers, or relaxed = true.",
        )
    # Normalise each function. Its own multiplier is minus its energy, or in the relaxed form
    # minus its energy with the penalty.
    solution *= scale / np.sqrt(np.abs(solution[targets]))
    return [(rows, columns, solution) for rows, columns in places]
