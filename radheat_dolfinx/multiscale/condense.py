"""Find each block's modes, and eliminate its interior by static condensation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.algebra.linear import LinearSolver
from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.assembly.assembler import Assembler
from radheat_dolfinx.geometry.domain import Domain
from radheat_dolfinx.geometry.materials import mean_conductivity
from radheat_dolfinx.multiscale.coarse import Piece
from radheat_dolfinx.multiscale.modes import Modes, local_modes

_DENSE_UP_TO = 400  # An interior of up to this many nodes is eliminated by a dense solve.


@dataclass(frozen=True)
class Condensed:
    """A block's part of the saddle system, on its edge values and multipliers.

    Attributes:
        saddle: The block's Schur complement, without the stiffness between its edge nodes.
        modes: The number of modes.
        left_out: The first eigenvalue left out.
        cuts_cluster: Whether `left_out` is nearly equal to the last eigenvalue that is kept.
    """

    saddle: Array
    modes: int
    left_out: float
    cuts_cluster: bool


def block_modes(
    domain: Domain,
    conductivity: Array,
    pieces: list[Piece],
    count: int | None,
    threshold: float,
    tick: Callable[[], None],
) -> list[tuple[Modes, Array]]:
    """Solve a(φ, v) = λ s(φ, v) on each block, where s is the mass weighted by κ Σ|∇χ|².

    The χ are the coarse hat functions. `count` and `threshold` choose the modes, as in
    `local_modes`.

    Returns:
        For each block, its modes φ and its constraints s(φ, ·), (free nodes, modes).
    """
    if not pieces:
        return []
    # On a block's edge, the global matrix also holds the neighbours' cells. So the blocks are
    # assembled anew, as one mesh in which they share no nodes.
    starts = np.cumsum([0, *(len(piece.nodes) for piece in pieces)])
    corners = [
        start + np.searchsorted(piece.nodes, domain.cells[piece.cells])
        for piece, start in zip(pieces, starts, strict=False)
    ]
    points = domain.points[np.concatenate([piece.nodes for piece in pieces])]
    apart = Assembler(
        points, np.concatenate(corners), domain.cell_type, np.arange(len(points)), len(points)
    )
    own = conductivity[np.concatenate([piece.cells for piece in pieces])]
    hats = np.concatenate([_hat_gradients(points[cells]) for cells in corners])
    stiffness, weight = apart.stiffness(own), apart.mass(mean_conductivity(own) * hats)
    found = []
    for piece, start in zip(pieces, starts, strict=False):
        tick()
        rows = start + np.flatnonzero(piece.free >= 0)
        local = [matrix[rows][:, rows] for matrix in (stiffness, weight)]
        modes = Modes(np.zeros((0, 0)), np.inf, False)
        if len(rows):
            modes = local_modes(local[0], local[1], count, threshold)
        found.append((modes, local[1] @ modes.vectors))
    return found


def _hat_gradients(corners: Array) -> Array:
    """Σ|∇χ|² at each cell's centre, over the hat functions of the block's bounding box."""
    low, sides = corners.min(axis=(0, 1)), np.ptp(corners, axis=(0, 1))
    local = (corners.mean(axis=1) - low) / sides
    squares = local**2 + (1 - local) ** 2
    return squares.prod(axis=1) * (2 / (sides**2 * squares)).sum(axis=1)


def condense(
    stiffness: Sparse, piece: Piece, modes: Modes, constraints: Array, relaxed: bool
) -> tuple[Condensed, Array]:
    """Eliminate a block's interior. Gives its part of the saddle system, and `Block.extension`."""
    interior, edge, count = piece.interior, piece.edge, constraints.shape[1]
    on_edge = piece.on_edge[piece.free >= 0]
    rows = stiffness[interior]
    coupling = np.hstack([rows[:, edge].toarray(), constraints[~on_edge]])
    if len(interior) <= _DENSE_UP_TO:
        extension = -np.linalg.solve(rows[:, interior].toarray(), coupling)
    else:
        extension = -LinearSolver(rows[:, interior], prefix="patch_")(coupling)
    saddle = coupling.T @ extension
    saddle[len(edge) :, : len(edge)] += constraints[on_edge].T
    if relaxed:
        saddle[len(edge) :, len(edge) :] -= np.eye(count)
    saddle = np.tril(saddle) + np.tril(saddle, -1).T
    return Condensed(saddle, count, modes.left_out, modes.cuts_cluster), extension
