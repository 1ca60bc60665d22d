"""The multiscale basis, held block by block.

Inside a block, a basis function is fixed by its *unknowns*: its values on the block's edge and
the multipliers of the block's modes. The *skeleton* is the edges of all blocks.
"""

from dataclasses import dataclass, replace

import numpy as np

from radheat_dolfinx.arrays import Array, Sparse

_CHUNK = 2**21  # So many entries of fine fields are formed at a time, to save memory.


@dataclass(frozen=True)
class Block:
    """One coarse block.

    Attributes:
        interior: The free nodes that no other block touches.
        unknowns: The block's rows of `Basis.coefficients`: its edge values, then its multipliers.
        extension: The matrix that takes the block's unknowns to its interior values, (interior,
            unknowns). Identical blocks share one array.
    """

    interior: Array
    unknowns: Array
    extension: Array


@dataclass(frozen=True)
class Design:
    """What a basis was built with.

    Attributes:
        blocks: The number of coarse blocks along each axis.
        modes: The number of modes in each block.
        layers: The number of layers of blocks around the centre of a patch (the oversampling).
        relaxed: Whether the constraints are imposed by a penalty, and not exactly.
        left_out: Λ, the smallest eigenvalue left out; None if every mode was taken.
        cut_clusters: The number of blocks whose modes end inside a cluster of eigenvalues.
        refinement: How often the automatic number of modes has been raised.
    """

    blocks: tuple[int, ...]
    modes: tuple[int, ...]
    layers: int
    relaxed: bool
    left_out: float | None
    cut_clusters: int
    refinement: int


@dataclass(frozen=True)
class Basis:
    """The multiscale basis functions, on the free nodes.

    Attributes:
        skeleton: The free nodes on the blocks' edges.
        blocks: The coarse blocks.
        coefficients: Each function's skeleton values and then its multipliers, (unknowns,
            functions).
        design: The settings that the basis was built with.
        tail: Takes the values at the mesh's free nodes to those of the radiation's unknowns, which
            follow them; None if there are none. It is not a part of a stored basis.
    """

    skeleton: Array
    blocks: list[Block]
    coefficients: Array
    design: Design
    tail: Sparse | None = None

    @property
    def size(self) -> int:
        """The number of functions."""
        return self.coefficients.shape[1]

    @property
    def nodes(self) -> int:
        """The number of the mesh's free nodes."""
        return len(self.skeleton) + sum(len(block.interior) for block in self.blocks)

    def expand(self, coordinates: Array) -> Array:
        """The fields, (nodes, k), with these coordinates, (functions, k)."""
        return self._extended(self.coefficients @ coordinates)

    def restrict(self, loads: Array) -> Array:
        """The transpose of `expand`."""
        if self.tail is not None:
            loads = loads[: self.nodes] + self.tail.T @ loads[self.nodes :]
        condensed = np.zeros((len(self.coefficients), loads.shape[1]))
        condensed[: len(self.skeleton)] = loads[self.skeleton]
        for block in self.blocks:
            condensed[block.unknowns] += block.extension.T @ loads[block.interior]
        return self.coefficients.T @ condensed

    def project(self, *matrices: Sparse) -> list[Array]:
        """The Galerkin matrix of each symmetric matrix."""
        projected = [np.zeros((self.size, self.size)) for _ in matrices]
        width = max(_CHUNK // self.nodes, 64)
        for start in range(0, self.size, width):
            columns = slice(start, start + width)
            fields = self._extended(self.coefficients[:, columns])
            later = replace(self, coefficients=self.coefficients[:, start:])
            for matrix, result in zip(matrices, projected, strict=True):
                result[start:, columns] = later.restrict(matrix @ fields)
        return [np.tril(result) + np.tril(result, -1).T for result in projected]

    def _extended(self, unknowns: Array) -> Array:
        fields = np.empty((self.nodes, unknowns.shape[1]))
        fields[self.skeleton] = unknowns[: len(self.skeleton)]
        for block in self.blocks:
            fields[block.interior] = block.extension @ unknowns[block.unknowns]
        return fields if self.tail is None else np.vstack([fields, self.tail @ fields])
