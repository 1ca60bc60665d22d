"""The fine finite-element space."""

from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.fem.system import System
from radheat_dolfinx.runtime.linear import LinearSolver
from radheat_dolfinx.stepping.abstract_space import Points, Preconditioner, Space


def radiating_nodes(system: System) -> Array:
    """The nodes that radiate; all nodes if most do, which saves picking them out."""
    nodes = np.flatnonzero(system.radiation)
    return np.arange(system.size) if 2 * len(nodes) > system.size else nodes


@dataclass(frozen=True)
class _Inverse:
    solver: LinearSolver

    def __call__(self, loads: Array) -> Array:
        return self.solver(loads, relative=1e-2)


class FineSpace(Space):
    """Every free node is a coordinate. PETSc inverts the mean Jacobian."""

    def __init__(self, system: System) -> None:
        self.inertia, self.operator = system.inertia, system.operator
        self.loads, self.noise_shapes, self.noise = system.loads, system.noise_shapes, system.noise
        self.points = Points.of(system, radiating_nodes(system))
        self.lifted_energy = system.lifted_energy
        self.renewal_cost = 8 if system.multigrid else 25
        self.batch = 1 if system.multigrid else int(np.clip(250_000 // system.size, 8, 256))
        self._multigrid = system.multigrid

    def sample(self, state: Array) -> Array:
        """The values at the radiating nodes."""
        return state.copy() if len(self.points.nodes) == self.size else state[self.points.nodes]

    def spread(self, values: Array) -> Array:
        """The values at the radiating nodes, and zeros between."""
        if len(values) == self.size:
            return values
        spread = np.zeros((self.size, *values.shape[1:]))
        spread[self.points.nodes] = values
        return spread

    def preconditioner(self, slope: Array, old: Preconditioner | None) -> _Inverse:
        """A factorisation, or a rough multigrid solve. The old one's analysis is kept."""
        if not isinstance(old, _Inverse):
            old = _Inverse(LinearSolver(self.operator, self._multigrid))
        old.solver.shift(self.spread(slope))
        return old

    def expand(self, state: Array) -> Array:
        """The state itself."""
        return state
