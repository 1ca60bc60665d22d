"""Cut a domain into connected coarse blocks."""

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.geometry.body import components
from radheat_dolfinx.geometry.domain import Domain, for_each_axis, incidence, row_ids

_SLIVER = 0.3  # A piece with less than this share of a typical box's cells joins a neighbour.


def blocks_per_axis(domain: Domain, blocks: int | tuple[int, ...] | None) -> tuple[int, ...]:
    """The number of coarse blocks along each axis: as given, or so that the blocks are near cubes.

    `blocks` is the number along each axis, or the total, or None. With None, a block has about 10²
    or 6³ cells until there are about 150 blocks. From there the blocks grow, because the reduced
    matrices are dense.
    """
    if isinstance(blocks, tuple):
        for_each_axis(blocks, domain.dimension, "method.blocks")
        if domain.grid is not None and np.any(np.array(blocks) > domain.grid):
            raise CaseError(
                "method.blocks", f"there are only {list(domain.grid)} cells. Use fewer."
            )
        return blocks
    if blocks is None:
        blocks = int(np.clip(len(domain.cells) // (100 if domain.dimension == 2 else 216), 4, 150))
    elif blocks > len(domain.cells):
        raise CaseError("method.blocks", f"there are only {len(domain.cells)} cells. Use fewer.")
    extent = np.array(domain.grid) if domain.grid else domain.extent
    volume = extent.prod() if domain.grid else domain.volumes.sum()
    counts = np.ones(domain.dimension)
    # An axis thinner than a block gets one, and the others share the number.
    for done, axis in enumerate(np.argsort(extent)):
        side = (volume / blocks) ** (1 / (domain.dimension - done))
        counts[axis] = max(1, round(extent[axis] / side))
        volume /= extent[axis] / counts[axis]
    if domain.grid is not None:
        counts = np.minimum(counts, np.maximum(extent // 2, 1))
    return tuple(int(count) for count in counts)


def partition(domain: Domain, counts: tuple[int, ...]) -> Array:
    """The block of each cell, (cells,), from a coarse grid laid over the domain."""
    low, extent = domain.origin, domain.extent
    boxes = np.floor((domain.centres - low) / extent * counts + 1e-9).astype(np.int64)
    box = np.ravel_multi_index(tuple(boxes.T[::-1]), counts[::-1], mode="clip")
    if domain.grid is not None:
        return box
    block = _connected_pieces(domain, box)
    # Number the blocks along the grid, so that a block's neighbours have numbers near its own.
    _, first_cell, block = np.unique(block, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(box[first_cell], kind="stable"))[block]


def _connected_pieces(domain: Domain, box: Array) -> Array:
    """Split the coarse grid's boxes into connected pieces, and join each sliver to a neighbour.

    `box` and the result both give a number to each cell, (cells,).
    """
    facets = row_ids(domain.facets()).reshape(len(box), -1)
    cells = incidence(facets, facets.max() + 1)
    neighbours = (cells @ cells.T).tocoo()
    first, second = neighbours.coords
    same = box[first] == box[second]
    block = components(sp.csr_array((np.ones(same.sum()), (first[same], second[same]))))
    sizes = np.bincount(block)
    least = _SLIVER * np.median(np.bincount(box)[np.unique(box)])
    for piece in np.argsort(sizes, kind="stable"):
        if sizes[piece] >= least:
            continue
        touched = block[second[block[first] == piece]]
        if len(touched := touched[touched != piece]):
            host = np.bincount(touched).argmax()
            block[block == piece] = host
            sizes[host] += sizes[piece]
    return block
