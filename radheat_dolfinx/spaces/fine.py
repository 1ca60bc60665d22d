"""The fine finite-element space."""

from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.algebra.linear import LinearSolver
from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.spaces.fine_gather import FineGather
from radheat_dolfinx.stepping.abstract_space import Preconditioner, Space
from radheat_dolfinx.system.equations import System

_ROUGH_SOLVE = 1e-2  # what multigrid leaves as a preconditioner; the outer iteration does the rest
_FACTOR_COST, _MULTIGRID_COST = 25, 8  # of setting them up, in solves
_BATCH_NUMBERS = 250_000  # in a batch's array: past that, a back-solve gains nothing
_NARROW, _MANY_STEPS, _FLAT = 4, 20, 10  # columns, steps, and entries in a row
_BATCH = 8, 256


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
        self.gather_map = FineGather(system)
        self.points = self.gather_map.points
        self.lifted_energy = system.lifted_energy
        self.renewal_cost = _MULTIGRID_COST if system.multigrid else _FACTOR_COST
        self.batch = (
            1
            if system.multigrid
            else int(
                np.clip(
                    _BATCH_NUMBERS // (self.layout.total * (1 + 3 * bool(system.general))), *_BATCH
                )
            )
        )
        self._multigrid = system.multigrid

    def gather(self, state: Array) -> Array:
        """The values at the points."""
        return self.gather_map(state)

    def scatter(self, values: Array) -> Array:
        """The transpose of `gather`."""
        return self.gather_map.scatter(values)

    def nodal_forces(self, system: System, forces: Array) -> Array:
        """Forces at the points, (rows,), scattered to this rank's nodes, (terms, nodes)."""
        apart = np.zeros((len(forces), len(self.points.terms)))
        for column, term in enumerate(self.points.terms):
            apart[term.rows, column] = forces[term.rows]
        return self.gather_map.scatter_to_nodes(apart).T

    def preconditioner(self, shift: float, slope: Array, old: Preconditioner | None) -> _Inverse:
        """A factorisation, or a rough multigrid solve. The old one's analysis is kept."""
        diagonal, coupled = self.gather_map.jacobian(slope)
        matrix = self.operator(shift) if coupled is None else self.operator(shift) + coupled
        if not isinstance(old, _Inverse):
            old = _Inverse(LinearSolver(matrix, self._multigrid, narrow=self._narrow), shift)
        elif old.shift != shift or coupled is not None:
            old.solver.update(matrix)
        old.solver.add_diagonal(diagonal)
        return _Inverse(old.solver, shift)

    def observer(self, rows: Sparse) -> Sparse:
        """The rows themselves."""
        return rows

    def expand(self, state: Array) -> Array:
        """The state itself."""
        return state
