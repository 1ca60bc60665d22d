"""The fine finite-element space."""

from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.algebra.linear import LinearSolver
from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.stepping.abstract_space import Preconditioner, Space
from radheat_dolfinx.stepping.points import Points
from radheat_dolfinx.system.equations import System, restricted

_ROUGH_SOLVE = 1e-2  # what multigrid leaves as a preconditioner; the outer iteration does the rest
_FACTOR_COST, _MULTIGRID_COST = 25, 8  # of setting them up, in solves
_BATCH_NUMBERS = 250_000  # in a batch's array: past that, a back-solve gains nothing
_NARROW, _MANY_STEPS, _FLAT = 4, 20, 10  # columns, steps, and entries in a row
_BATCH = 8, 256


def weighted_nodes(system: System) -> Array:
    """The nodes with a pointwise term; all if most have, which saves picking them out."""
    nodes = np.flatnonzero(system.weights)
    return np.arange(system.size) if 2 * len(nodes) > system.size else nodes


def is_narrow(system: System, columns: float) -> bool:
    """Whether a flat system will be solved at many steps, for only a few columns."""
    flat = not system.nodes.distributed and system.stiffness.nnz < _FLAT * system.size
    return flat and columns <= _NARROW and system.steps >= _MANY_STEPS


@dataclass(frozen=True)
class _Inverse:
    solver: LinearSolver
    shift: float

    def __call__(self, loads: Array) -> Array:
        return self.solver(loads, relative=_ROUGH_SOLVE)


class FineSpace(Space):
    """Every free node is a coordinate. PETSc inverts the mean Jacobian.

    Args:
        system: The fine equations.
        samples: How many will be solved, if that is known.
    """

    def __init__(self, system: System, samples: float = np.inf) -> None:
        self._narrow = is_narrow(system, samples)
        self.layout, self.spread_matters = system.unknowns, samples > 1
        self.scheme, self.mass, self.stiffness = system.scheme, system.mass, system.stiffness
        self.loads, self.noise_shapes, self.noise = system.loads, system.noise_shapes, system.noise
        self.points, self._sampling = Points.whole(system, weighted_nodes(system))
        self._system = system
        self.lifted_energy = system.lifted_energy
        self.renewal_cost = _MULTIGRID_COST if system.multigrid else _FACTOR_COST
        self.batch = (
            1
            if system.multigrid
            else int(
                np.clip(
                    _BATCH_NUMBERS // (self.layout.total * (1 + 3 * bool(system.sited))), *_BATCH
                )
            )
        )
        self._multigrid = system.multigrid

    def sample(self, state: Array) -> Array:
        """The values at the points."""
        nodes = self.points.nodes
        values = state.copy() if len(nodes) == self.size else state[nodes]
        if self._sampling is None:
            return values
        return np.vstack([values, self._sampling(self._system.on_all_nodes(state))])

    def spread(self, values: Array) -> Array:
        """The transpose of `sample`."""
        count = len(self.points.nodes)
        if self._sampling is None:
            return self._at_unknowns(values)
        spread = self._sampling.transposed(values[count:])[self._system.free]
        spread[self.points.nodes] += values[:count]
        return spread

    def _at_unknowns(self, values: Array) -> Array:
        if len(values) == self.size:
            return values
        spread = np.zeros((self.size, *values.shape[1:]))
        spread[self.points.nodes] = values
        return spread

    def slopes(self, slope: Array) -> tuple[Array, Sparse | None]:
        """The matrix of spread slope sample, as the nodes' diagonal and the sites' matrix."""
        count = len(self.points.nodes)
        sites = self._sampling and restricted(
            self._sampling.weighted(slope[count:]), self._system.free
        )
        return self._at_unknowns(slope[:count]), sites

    def preconditioner(self, shift: float, slope: Array, old: Preconditioner | None) -> _Inverse:
        """A factorisation, or a rough multigrid solve. The old one's analysis is kept."""
        diagonal, sites = self.slopes(slope)
        matrix = self.operator(shift) if sites is None else self.operator(shift) + sites
        if not isinstance(old, _Inverse):
            old = _Inverse(LinearSolver(matrix, self._multigrid, narrow=self._narrow), shift)
        elif old.shift != shift or sites is not None:
            old.solver.update(matrix)
        old.solver.add_diagonal(diagonal)
        return _Inverse(old.solver, shift)

    def observer(self, rows: Sparse) -> Sparse:
        """The rows themselves."""
        return rows

    def expand(self, state: Array) -> Array:
        """The state itself."""
        return state
