"""The fine finite-element space."""

import ctypes
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.algebra.linear import LinearSolver
from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.runtime.petsc_options import sets_fine_solver
from radheat_dolfinx.spaces.fine_gather import FineGather
from radheat_dolfinx.stepping.abstract_space import Preconditioner, Space
from radheat_dolfinx.stepping.kernel.equations import CompiledSpace, compiled_sparse
from radheat_dolfinx.system.equations import System

_ROUGH_SOLVE = 1e-2  # Multigrid's relative tolerance. The outer iteration removes the rest.
_FACTOR_COST = 25  # The cost of a factorisation, in solves.
_MULTIGRID_COST = 8  # The cost of setting up multigrid, in solves.
_BATCH_NUMBERS = 250_000  # The entries in a batch's array. A back-solve gains nothing from more.
_GENERAL_ENTRIES = 4  # The entries that an unknown counts for if some terms are not pointwise.
_NARROW = 4  # A solver is narrow if it has at most this many right-hand sides,
_MANY_STEPS = 20  # at least this many steps,
_FLAT = 10  # and fewer than this many entries in a row, as a 2D mesh has.
_BATCH = 8, 256  # The fewest and the most samples in a batch.


def is_narrow(system: System, columns: float) -> bool:
    """Whether a 2D system on one rank will be solved at many steps, for only a few columns."""
    flat = not system.nodes.distributed and system.stiffness.nnz < _FLAT * system.size
    return flat and columns <= _NARROW and system.steps >= _MANY_STEPS


def _batch_size(system: System) -> int:
    """The number of samples that are best advanced together."""
    if system.multigrid:
        return 1
    entries = system.unknowns.total * (_GENERAL_ENTRIES if system.general else 1)
    return int(np.clip(_BATCH_NUMBERS // entries, *_BATCH))


@dataclass(frozen=True)
class _Inverse:
    solver: LinearSolver
    shift: float

    def __call__(self, loads: Array) -> Array:
        return self.solver(loads, relative=_ROUGH_SOLVE)


class FineSpace(Space):
    """Every free node is a coordinate. Without the kernel, PETSc inverts the mean Jacobian.

    Args:
        system: The fine equations.
        samples: The number of samples that will be solved, if that is known.
    """

    def __init__(self, system: System, samples: float = np.inf) -> None:
        self._narrow = is_narrow(system, samples)
        self.layout = system.unknowns
        self.spread_matters = samples > 1
        self.scheme, self.mass, self.stiffness = system.scheme, system.mass, system.stiffness
        self.loads, self.noise_shapes, self.noise = system.loads, system.noise_shapes, system.noise
        self.gather_map = FineGather(system)
        self.points = self.gather_map.points
        self.lifted_energy = system.lifted_energy
        self.renewal_cost = _MULTIGRID_COST if system.multigrid else _FACTOR_COST
        self.batch = _batch_size(system)
        self._system, self._multigrid = system, system.multigrid
        # A user's options for PETSc's solver would have no effect on the kernel.
        by_petsc = system.nodes.distributed or system.multigrid or sets_fine_solver()
        self.compiles = not by_petsc

    @property
    def identity(self) -> System:
        """The system, since all its fine spaces have the same equations."""
        return self._system

    def gather(self, state: Array) -> Array:
        """The values at the quadrature points, (rows, samples)."""
        return self.gather_map(state)

    def scatter(self, values: Array) -> Array:
        """The transpose of `gather`."""
        return self.gather_map.scatter(values)

    def at_points(self, system: System, fields: Array) -> Array:
        """Fields on all of this rank's nodes, gathered at its points, (rows, fields)."""
        return self.gather_map.of_fields(fields)

    def nodal_forces(self, system: System, forces: Array) -> Array:
        """Forces at the points, (rows,), scattered to this rank's nodes, (terms, nodes)."""
        apart = np.zeros((len(forces), len(self.points.terms)))
        for column, term in enumerate(self.points.terms):
            apart[term.rows, column] = forces[term.rows]
        return self.gather_map.scatter_to_nodes(apart).T

    def preconditioner(self, shift: float, slope: Array, old: Preconditioner | None) -> _Inverse:
        """A factorisation, or a rough multigrid solve. The symbolic analysis of `old` is kept."""
        diagonal, coupled = self.gather_map.jacobian(slope)
        matrix = self.operator(shift) if coupled is None else self.operator(shift) + coupled
        if not isinstance(old, _Inverse):
            old = _Inverse(LinearSolver(matrix, self._multigrid, narrow=self._narrow), shift)
        elif old.shift != shift or coupled is not None:
            old.solver.update(matrix)
        old.solver.add_diagonal(diagonal)
        return _Inverse(old.solver, shift)

    def compile(self, kernel: ctypes.CDLL) -> CompiledSpace:
        """The equations for the compiled kernel."""
        return compiled_sparse(kernel, self._system, self.points)

    def observer(self, rows: Sparse) -> Sparse:
        """The rows unchanged, since the coordinates are the free nodes."""
        return rows

    def expand(self, state: Array) -> Array:
        """The state unchanged, since the coordinates are the free nodes."""
        return state
