"""The multiscale space: the CEM-GMsFEM basis and its global correctors."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.multiscale.basis import Basis
from radheat_dolfinx.spaces.dense import DenseSpace
from radheat_dolfinx.spaces.fine import FineSpace
from radheat_dolfinx.stepping.points import Points, Rule
from radheat_dolfinx.system.equations import System

_DEPENDENT = 1e-14  # A relative pivot or eigenvalue of a Gram matrix below this is rounding error.
_WELL_CONDITIONED = 1e-3  # With a smaller last pivot, one pass leaves a basis not orthonormal.
# A block's shapes above this share of its strongest are kept even if they are below the cutoff,
# since the heat flows need them.
_LEADING = 0.01
_SPARSE = 0.03  # Products with a matrix that has a smaller share of entries are quicker if sparse.
_BATCH_NUMBERS = 2_000_000  # The entries in a batch's array: enough for products at full speed.
_BATCH = 32, 256  # The fewest and the most samples in a batch.
_MEAN_FIRST_FROM = 24  # From this many samples, one more column for their mean costs little.


@dataclass(frozen=True)
class Galerkin:
    """A basis that is orthonormal in the system's inner product, and its projected matrices."""

    basis: Basis
    mass: Array
    stiffness: Array

    @classmethod
    def of(cls, system: System, basis: Basis) -> "Galerkin":
        """Orthonormalise a basis by pivoted Cholesky, and drop the functions that are dependent."""
        if system.homes is not None:  # Each function is in equilibrium with its own radiation.
            basis = replace(basis, tail=system.homes[:, system.free[: basis.nodes]])
        while True:
            mass, inner = basis.project(system.mass, system.inner)
            scale = inner.diagonal() ** -0.5
            factor, order, rank, _ = scipy.linalg.lapack.dpstrf(
                inner * scale * scale[:, None], lower=True, tol=_DEPENDENT
            )
            inverse = scipy.linalg.lapack.dtrtri(np.tril(factor[:rank, :rank]), lower=True)[0]
            change = np.zeros((basis.size, rank))
            change[order[:rank] - 1] = scale[order[:rank] - 1, None] * inverse.T
            basis = replace(basis, coefficients=basis.coefficients @ change)
            # At high contrast, smooth fields are differences of large ones and need another pass.
            if factor[rank - 1, rank - 1] > _WELL_CONDITIONED:
                break
        mass = change.T @ mass @ change
        if not system.scheme.steady:
            # In the mass matrix's eigenvectors, both matrices are diagonal.
            masses, turn = np.linalg.eigh(mass)
            basis = replace(basis, coefficients=basis.coefficients @ turn)
            return cls(basis, np.diag(masses), np.diag(1 - masses / system.scheme.end))
        return cls(basis, mass, *basis.project(system.stiffness))


class _Blocks:
    """The gather matrix G of pointwise terms, as a product of two small factors.

    `weighted` gives Gᵀ diag(slope) G.

    Args:
        amounts: Takes a state to the amplitudes of all blocks' local shapes, (shapes, size).
        shapes: For each block, its shapes' values at its quadrature points, (points, shapes).
        precision: The floating-point type in which to work.
    """

    def __init__(self, amounts: Array, shapes: list[Array], precision: type) -> None:
        ends = np.cumsum([(0, 0), *(own.shape for own in shapes)], axis=0)
        self._amounts: Array = amounts.astype(precision, copy=False)
        self._points = ends[-1, 0]
        self._shapes: list[tuple[slice, slice, Array]] = [
            (slice(start[0], stop[0]), slice(start[1], stop[1]), own.astype(precision, copy=False))
            for own, start, stop in zip(shapes, ends, ends[1:], strict=False)
        ]

    def gather(self, state: Array) -> Array:
        amounts = self._amounts @ state
        values = np.empty((self._points, state.shape[1]), amounts.dtype)
        for points, rows, shapes in self._shapes:
            np.dot(shapes, amounts[rows], out=values[points])
        return values

    def scatter(self, values: Array) -> Array:
        amounts = np.empty((len(self._amounts), values.shape[1]), values.dtype)
        for points, rows, shapes in self._shapes:
            np.dot(shapes.T, values[points], out=amounts[rows])
        return self._amounts.T @ amounts

    def weighted(self, slope: Array) -> Array:
        weighted = np.empty_like(self._amounts)
        for points, rows, shapes in self._shapes:
            weighted[rows] = (shapes.T * slope[points]) @ shapes @ self._amounts[rows]
        return self._amounts.T @ weighted


class _ThroughNodes:
    """The gather matrix of any nonlinear terms, applied by forming the fine field first."""

    def __init__(self, space: "MultiscaleSpace", fine: FineSpace) -> None:
        self._space, self._fine = space, fine.gather_map

    def gather(self, state: Array) -> Array:
        return self._fine(self._space.expand(state))

    def scatter(self, values: Array) -> Array:
        return self._space.restrict(self._fine.scatter(values))

    def weighted(self, slope: Array) -> Array:
        diagonal, coupled = self._fine.jacobian(slope)
        fields = self._space.expand(np.eye(self._space.size))
        return self._space.restrict(coupled @ fields + diagonal[:, None] * fields)


class MultiscaleSpace(DenseSpace):
    """The span of the CEM-GMsFEM basis and of some global correctors.

    If all nonlinear terms are pointwise, they are evaluated block by block, through the few shapes
    that the basis has on each block.

    Args:
        system: The fine equations.
        galerkin: The basis.
        vectors: The correctors, (n, k): orthonormal, and orthogonal to the basis.
        cutoff: A block's shape φ is left out of the pointwise terms if Σ w φ² is below this value.
            The w are the quadrature weights, and φ is scaled to unit energy.
    """

    def __init__(self, system: System, galerkin: Galerkin, vectors: Array, cutoff: float) -> None:
        self.basis, self.vectors, self.cutoff = galerkin.basis, vectors, cutoff

        def bordered(core: Array, images: Array) -> Array:
            border = self.restrict(images)
            whole = np.column_stack([np.vstack([core, border[: len(core)].T]), border])
            return sp.csr_array(whole) if np.count_nonzero(whole) < _SPARSE * whole.size else whole

        self.mass = bordered(galerkin.mass, system.mass @ vectors)
        self.stiffness = bordered(galerkin.stiffness, system.stiffness @ vectors)
        self._project_loads(system, self.restrict)

        self._map: _Blocks | _ThroughNodes
        self._single: _Blocks | _ThroughNodes
        if system.general:
            fine = FineSpace(system)
            self.points, self.batch = fine.points, fine.batch
            self._map = self._single = _ThroughNodes(self, fine)
        else:
            self._by_blocks(system)
        self.renewal_cost, self.mean_first_from = self.size / 2, _MEAN_FIRST_FROM

    def _by_blocks(self, system: System) -> None:
        """Order the quadrature points block by block, and factor their gather matrix."""
        rules, groups = [], []
        for term in system.nonlinear:
            own = self._local_shapes(term.nodal_weights[system.free])
            unknowns = np.concatenate([nodes for nodes, _, _ in own])
            rules.append(Rule.of(term, np.searchsorted(term.first_nodes, system.free[unknowns])))
            groups += own
        self.points = Points.replicated(system, rules)
        shapes = [own for _, own, _ in groups]
        amounts = np.vstack([np.zeros((0, self.size)), *(own for _, _, own in groups)])
        self._map = _Blocks(amounts, shapes, np.float64)
        self._single = _Blocks(amounts, shapes, np.float32)
        self.batch = int(np.clip(_BATCH_NUMBERS // max(self.points.count, self.size), *_BATCH))

    def _local_shapes(self, weights: Array) -> list[tuple[Array, Array, Array]]:
        """The few shapes that the space has on each block, for a weight at each free node.

        Returns:
            For each block with weighted nodes: those nodes, the shapes on them, (nodes, shapes),
            and the amplitude of each shape per coordinate, (shapes, size). A node on an edge
            belongs to the first block that touches it.
        """
        basis = self.basis
        weighted = weights > 0
        groups = []
        unclaimed = weighted[basis.skeleton]
        for block in basis.blocks:
            edge = block.unknowns[block.unknowns < len(basis.skeleton)]
            inside = weighted[block.interior]
            claimed = np.flatnonzero(unclaimed[edge])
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
            if (least := min(self.cutoff, _LEADING * squares[-1])) > _DEPENDENT * squares[-1]:
                shapes = shapes[:, squares >= least]
            groups.append((nodes, frame @ shapes / roots, shapes.T @ amounts))
        return groups

    def gather(self, state: Array) -> Array:
        """The values at the quadrature points, (rows, samples)."""
        return self._map.gather(state)

    def scatter(self, values: Array) -> Array:
        """The transpose of `gather`."""
        return self._map.scatter(values)

    def gather_change(self, change: Array) -> Array:
        """Gather a small change of state in single precision."""
        return self._single.gather(change.astype(np.float32))

    def scatter_change(self, change: Array) -> Array:
        """Scatter a small change of the forces in single precision."""
        return self._single.scatter(change.astype(np.float32, copy=False))

    def nonlinear_matrix(self, slope: Array) -> Array:
        """The nonlinear terms' Jacobian, Gᵀ diag(slope) G, (size, size)."""
        return self._map.weighted(slope)

    def expand(self, state: Array) -> Array:
        """The values at the free nodes."""
        fields = self.basis.expand(state[: self.basis.size])
        if self.vectors.size:
            fields += self.vectors @ state[self.basis.size :]
        return fields

    def observer(self, rows: Sparse) -> Array:
        """Weighted sums over the free nodes, (sums, n), as sums over the coordinates."""
        return self.restrict(rows.T.toarray()).T

    def restrict(self, loads: Array) -> Array:
        """The transpose of `expand`."""
        return np.vstack([self.basis.restrict(loads), self.vectors.T @ loads])
