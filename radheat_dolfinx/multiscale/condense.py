"""Find each block's modes, and eliminate its interior once for all patches."""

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

_DENSE_UP_TO = 400


@dataclass(frozen=True)
class Condensed:
    """A block's part of the saddle system, on its edge values and multipliers.

    Attributes:
        saddle: What the block adds to the stiffness between skeleton nodes.
        modes: The number of modes.
        left_out: The first eigenvalue left out.
        cuts_cluster: Whether that is as good as equal to the last one kept.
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
    """The modes of each block, and its constraints (s(φ, ·) as columns), on its free nodes."""
    if not pieces:
        return []
    # One mesh in which the blocks lie apart: rows of the global matrix are wrong on their edges.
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
    """The block's part of the saddle system, and the extension from its unknowns."""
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
    saddle[len(edge) :, len(edge) :] -= relaxed * np.eye(count)
    saddle = np.tril(saddle) + np.tril(saddle, -1).T
    return Condensed(saddle, count, modes.left_out, modes.cuts_cluster), extension
