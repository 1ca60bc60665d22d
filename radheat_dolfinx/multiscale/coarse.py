"""The coarse blocks of a system: their nodes, their neighbours, and which are identical."""

import hashlib
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.geometry.contacts.joints import Contacts
from radheat_dolfinx.geometry.domain import Domain
from radheat_dolfinx.multiscale.blocks import partition


@dataclass(frozen=True)
class Piece:
    """The cells and nodes of one block.

    Attributes:
        cells: The block's cells.
        nodes: The block's nodes, the fixed ones included.
        free: Each node's number among the unknowns, or −1 if it is fixed.
        on_edge: Whether each node is free and touched by another block too.
    """

    cells: Array
    nodes: Array
    free: Array
    on_edge: Array

    @property
    def interior(self) -> Array:
        """The unknowns that no other block touches."""
        return self.free[(self.free >= 0) & ~self.on_edge]

    @property
    def edge(self) -> Array:
        """The unknowns that other blocks touch too."""
        return self.free[self.on_edge]


@dataclass(frozen=True)
class CoarseGrid:
    """A domain cut into blocks.

    Attributes:
        counts: The number of boxes along each axis of the grid that was laid over the domain.
        pieces: The blocks.
        kinds: For each block, the number of the first block that is identical to it.
        skeleton: The unknowns on the blocks' edges.
        touches: Which blocks each node of the skeleton lies on, (skeleton, blocks).
        neighbours: Which blocks share a node, (blocks, blocks).
        regular: Whether the domain is a grid.
    """

    counts: tuple[int, ...]
    pieces: list[Piece]
    kinds: Array
    skeleton: Array
    touches: Sparse
    neighbours: Sparse
    regular: bool


def coarse_grid(
    domain: Domain,
    conductivity: Array,
    free: Array,
    diagonal: Array,
    counts: tuple[int, ...],
    contacts: Contacts | None = None,
) -> CoarseGrid:
    """Cut the domain into blocks. `diagonal` is the stiffness matrix's, on the `free` nodes."""
    block = partition(contacts.cut.whole if contacts else domain, counts)
    total = int(block.max()) + 1
    rows = np.repeat(block, domain.cells.shape[1])
    members = sp.csr_array(
        (np.ones(len(rows), bool), (rows, domain.cells.ravel())), (total, len(domain.points))
    ).astype(np.int32)
    place = np.full(len(domain.points), -1)
    place[free] = np.arange(len(free))
    # A block also reaches the nodes that its contacts link it to.
    reach = members
    if contacts and contacts.joints:
        reach = (members + members @ contacts.links).astype(bool).astype(np.int32)
    on_edge = (reach.sum(axis=0) > 1) & (place >= 0)
    cells = np.split(np.argsort(block, kind="stable"), np.cumsum(np.bincount(block))[:-1])
    pieces = []
    kinds: list[int] = []
    first: dict[bytes, int] = {}
    for own, nodes in zip(cells, np.split(members.indices, members.indptr[1:-1]), strict=True):
        # A block with no edge gets one edge node, since its interior matrix could be singular.
        if not on_edge[nodes].any():
            on_edge[nodes[place[nodes] >= 0][:1]] = True
        pieces.append(piece := Piece(own, nodes, place[nodes], on_edge[nodes]))
        digest = _digest(domain, piece, conductivity, diagonal)
        kinds.append(first.setdefault(digest, len(kinds)))
    return CoarseGrid(
        counts,
        pieces,
        np.array(kinds),
        place[on_edge],
        sp.csr_array(reach[:, on_edge].T),
        reach @ reach.T,
        domain.grid is not None,
    )


def _digest(domain: Domain, piece: Piece, conductivity: Array, diagonal: Array) -> bytes:
    """A hash that is equal for blocks with the same cells, materials and boundary conditions."""
    points = domain.points[piece.nodes]
    offsets = points - points[0]
    traits = (
        np.searchsorted(piece.nodes, domain.cells[piece.cells]),
        [] if domain.grid else np.rint(offsets * (1e11 / np.ptp(points).max())),
        conductivity[piece.cells],
        np.where(piece.free < 0, 0, diagonal[piece.free]).astype(np.float32),
        piece.on_edge,
        offsets.max(axis=0).astype(np.float32),
    )
    return hashlib.sha1(b"".join(np.asarray(trait).tobytes() for trait in traits)).digest()
