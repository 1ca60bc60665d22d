"""Build the multiscale basis, with the ranks sharing out blocks and patches."""

import math
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.case.tables import Method
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.geometry.contacts.joints import Contacts
from radheat_dolfinx.geometry.domain import Domain
from radheat_dolfinx.multiscale.basis import Basis, Block, Design
from radheat_dolfinx.multiscale.blocks import blocks_per_axis
from radheat_dolfinx.multiscale.coarse import CoarseGrid, coarse_grid
from radheat_dolfinx.multiscale.condense import Condensed, block_modes, condense
from radheat_dolfinx.multiscale.patches import global_saddle, grow_patches, share_out, solve_patch
from radheat_dolfinx.runtime import limits
from radheat_dolfinx.runtime.communicator import Communicator

# By default a block keeps the modes with eigenvalues below this, by dimension. The value lies in a
# gap of a uniform block's spectrum, above its fourth mode.
_THRESHOLD = {2: 10.0, 3: 6.0}
_REFINEMENT = 2.5  # Each refinement raises that threshold by this factor.
_TYPICAL_MODES = 6  # The number of modes in a block that the estimate of memory assumes.


@dataclass(frozen=True)
class Medium:
    """All that a basis depends on.

    Attributes:
        domain: The mesh.
        conductivity: The conductivity of each cell, (cells,) or (cells, dimension, dimension).
        free: The nodes whose temperature is unknown.
        stiffness: The matrix of conduction and convection on the free nodes.
        contacts: The joints in that matrix, and the mesh before they were cut.
    """

    domain: Domain
    conductivity: Array
    free: Array
    stiffness: Sparse
    contacts: Contacts | None = None


class TooLarge(CaseError):
    """The basis does not fit in memory."""


def checked_grid(medium: Medium, method: Method, refinement: int = 0) -> tuple[CoarseGrid, float]:
    """The coarse grid, and the bytes that its basis needs. Refuses a basis that cannot be built."""
    whole = medium.contacts.cut.whole if medium.contacts else medium.domain
    counts = blocks_per_axis(whole, method.blocks)
    blocks = min(math.prod(counts), len(medium.domain.cells))
    _require_memory(64.0 * blocks**2)
    diagonal = medium.stiffness.diagonal()
    grid = coarse_grid(
        medium.domain, medium.conductivity, medium.free, diagonal, counts, medium.contacts
    )
    fewest = min(int((piece.free >= 0).sum()) for piece in grid.pieces)
    if (method.modes or 0) > fewest:
        raise CaseError(
            "method.modes", f"a block has only {fewest} free nodes. Use fewer modes or blocks."
        )
    modes = method.modes or _TYPICAL_MODES * _REFINEMENT**refinement
    functions = min(modes * len(grid.pieces), 4 * len(medium.free))
    local = [len(piece.edge) + modes for piece in grid.pieces]
    extensions = sum(len(grid.pieces[kind].interior) * local[kind] for kind in set(grid.kinds))
    dense = 8 * functions * (4 * (len(grid.skeleton) + functions) + 8 * functions)
    _require_memory(needed := dense + 16 * extensions + 80 * sum(size**2 for size in local))
    return grid, needed


def _require_memory(needed: float) -> None:
    try:
        limits.require_memory(
            needed, "method.blocks", 'Use fewer blocks or modes, or space = "auto".'
        )
    except CaseError as error:
        raise TooLarge(error.key, error.reason) from None


def build_basis(
    comm: Communicator, medium: Medium, grid: CoarseGrid, refinement: int, method: Method
) -> Basis:
    """Build the basis: condense each kind of block, and then solve each patch. Collective."""
    by_kind = _condensed_kinds(comm, medium, grid, refinement, method)
    saddle = comm.once(
        lambda: global_saddle(grid, medium.stiffness, [by_kind[kind][0] for kind in grid.kinds])
    )

    patches, layers = grow_patches(grid, method.layers)
    solved = []
    for job in share_out(grid, patches, comm.size)[comm.rank]:
        comm.tick()
        solved += solve_patch(grid, saddle, job)
    shares = comm.gather(solved)

    def joined() -> Basis:
        coefficients = np.zeros((len(saddle.scale), len(saddle.owner)))
        for rows, columns, values in (part for share in shares for part in share):
            coefficients[np.ix_(rows, columns)] = values
        parts = [
            Block(piece.interior, np.array(unknowns), by_kind[kind][1])
            for piece, unknowns, kind in zip(grid.pieces, saddle.unknowns, grid.kinds, strict=True)
        ]
        blocks = [by_kind[kind][0] for kind in grid.kinds]
        design = _design(grid, blocks, layers, method, refinement)
        return Basis(grid.skeleton, parts, coefficients, design)

    return comm.once(joined)


def _condensed_kinds(
    comm: Communicator, medium: Medium, grid: CoarseGrid, refinement: int, method: Method
) -> dict[int, tuple[Condensed, Array]]:
    """The result of `condense` for each kind of block, gathered on the root. Collective."""
    threshold = _THRESHOLD[medium.domain.dimension] * _REFINEMENT**refinement
    kinds = np.unique(grid.kinds)[comm.rank :: comm.size]
    pieces = [grid.pieces[kind] for kind in kinds]
    found = block_modes(
        medium.domain, medium.conductivity, pieces, method.modes, threshold, comm.tick
    )
    own = {
        kind: condense(medium.stiffness, piece, modes, constraints, method.relaxed)
        for kind, piece, (modes, constraints) in zip(kinds, pieces, found, strict=True)
    }
    return {kind: part for share in comm.gather(own) for kind, part in share.items()}


def _design(
    grid: CoarseGrid, blocks: list[Condensed], layers: int, method: Method, refinement: int
) -> Design:
    left_out = min(block.left_out for block in blocks)
    return Design(
        blocks=grid.counts,
        modes=tuple(block.modes for block in blocks),
        layers=layers,
        relaxed=method.relaxed,
        left_out=left_out if np.isfinite(left_out) else None,
        cut_clusters=sum(block.cuts_cluster for block in blocks),
        refinement=refinement,
    )
