"""The multiscale space: the CEM basis and its correctors."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.fem.system import System
from radheat_dolfinx.multiscale.basis import Basis
from radheat_dolfinx.spaces.dense import DenseSpace
from radheat_dolfinx.stepping.abstract_space import Points


@dataclass(frozen=True)
class Galerkin:
    """A basis that is orthonormal in the system's inner product, and its matrices."""

    basis: Basis
    inertia: Array
    stiffness: Array

    @classmethod
    def of(cls, system: System, basis: Basis) -> "Galerkin":
        """Orthonormalise the basis, dropping functions that repeat others."""
        while True:
            inertia, inner = basis.project(system.inertia, system.inner)
            scale = inner.diagonal() ** -0.5
            factor, order, rank, _ = scipy.linalg.lapack.dpstrf(
                inner * scale * scale[:, None], lower=True, tol=1e-14
            )
            inverse = scipy.linalg.lapack.dtrtri(np.tril(factor[:rank, :rank]), lower=True)[0]
            change = np.zeros((basis.size, rank))
            change[order[:rank] - 1] = scale[order[:rank] - 1, None] * inverse.T
            basis = replace(basis, coefficients=basis.coefficients @ change)
            # At high contrast the smooth fields are differences of large ones, so once more.
            if factor[rank - 1, rank - 1] > 1e-3:
                break
        inertia = change.T @ inertia @ change
        if system.inertia.nnz:
            return cls(basis, inertia, np.eye(rank) - inertia / system.steps)
        return cls(basis, inertia, *basis.project(system.stiffness))


class MultiscaleSpace(DenseSpace):
    """Radiation is evaluated block by block, in the few shapes that the space has there.

    Args:
        system: The fine equations.
        galerkin: The basis.
        vectors: The correctors, (n, k): orthonormal, and orthogonal to the basis.
        cutoff: A block's shapes do not radiate if their ∫ σφ², at unit energy, is below this.
    """

    def __init__(self, system: System, galerkin: Galerkin, vectors: Array, cutoff: float) -> None:
        self.basis, self.vectors, self.cutoff = galerkin.basis, vectors, cutoff

        def bordered(core: Array, images: Array) -> Array:
            border = self.restrict(images)
            return np.column_stack([np.vstack([core, border[: len(core)].T]), border])

        self.inertia = bordered(galerkin.inertia, system.inertia @ vectors)
        self.operator = self.inertia + bordered(galerkin.stiffness, system.stiffness @ vectors)
        self._project_loads(system, self.restrict)

        groups = self._local_shapes(system.radiation)
        nodes = np.concatenate([np.zeros(0, int), *(group[0] for group in groups)])
        self.points = Points.of(system, nodes)
        self._amounts = np.vstack([np.zeros((0, self.size)), *(group[2] for group in groups)])
        ends = np.cumsum([(0, 0), *(shapes.shape for _, shapes, _ in groups)], axis=0)
        self._shapes = [
            (slice(start[0], stop[0]), slice(start[1], stop[1]), shapes)
            for (_, shapes, _), start, stop in zip(groups, ends, ends[1:], strict=False)
        ]
        self.batch = int(np.clip(2_000_000 // max(len(nodes), self.size), 32, 256))
        self.renewal_cost, self.led_batch = self.size / 2, 24

    def _local_shapes(self, weights: Array) -> list[tuple[Array, Array, Array]]:
        """Each block's radiating nodes, shapes on them, and each function's amount of those."""
        basis, radiates, groups = self.basis, weights > 0, []
        unclaimed = radiates[basis.skeleton]
        for block in basis.blocks:
            edge = block.unknowns[block.unknowns < len(basis.skeleton)]
            inside, claimed = radiates[block.interior], np.flatnonzero(unclaimed[edge])
            unclaimed[edge] = False
            nodes = np.append(block.interior[inside], basis.skeleton[edge[claimed]])
            if not len(nodes):
                continue
            rows = np.vstack([block.extension[inside], np.eye(len(block.unknowns))[claimed]])
            roots = np.sqrt(weights[nodes])[:, None]
            frame, parts = np.linalg.qr(roots * np.hstack([rows, self.vectors[nodes]]))
            local = len(block.unknowns)
            amounts = np.hstack(
                [parts[:, :local] @ basis.coefficients[block.unknowns], parts[:, local:]]
            )
            squares, shapes = np.linalg.eigh(amounts @ amounts.T)
            # The leading shapes stay however faint they are, for the sake of the heat flows.
            if (least := min(self.cutoff, 0.01 * squares[-1])) > 1e-14 * squares[-1]:
                shapes = shapes[:, squares >= least]
            groups.append((nodes, frame @ shapes / roots, shapes.T @ amounts))
        return groups

    def sample(self, state: Array) -> Array:
        """The values at the radiating nodes."""
        amounts = self._amounts @ state
        values = np.empty((len(self.points.nodes), state.shape[1]))
        for points, rows, shapes in self._shapes:
            np.dot(shapes, amounts[rows], out=values[points])
        return values

    def spread(self, values: Array) -> Array:
        """The transpose of `sample`."""
        amounts = np.empty((len(self._amounts), values.shape[1]))
        for points, rows, shapes in self._shapes:
            np.dot(shapes.T, values[points], out=amounts[rows])
        return self._amounts.T @ amounts

    def radiation_matrix(self, slope: Array) -> Array:
        """The matrix of spread slope sample, block by block."""
        weighted = np.empty_like(self._amounts)
        for points, rows, shapes in self._shapes:
            weighted[rows] = (shapes.T * slope[points]) @ shapes @ self._amounts[rows]
        return self._amounts.T @ weighted

    def expand(self, state: Array) -> Array:
        """The values at the free nodes."""
        fields = self.basis.expand(state[: self.basis.size])
        if self.vectors.size:
            fields += self.vectors @ state[self.basis.size :]
        return fields

    def observer(self, rows: Sparse) -> Array:
        """The rows in this space's coordinates."""
        return self.restrict(rows.T.toarray()).T

    def restrict(self, loads: Array) -> Array:
        """The transpose of `expand`."""
        return np.vstack([self.basis.restrict(loads), self.vectors.T @ loads])
