"""The interface through which the stepper uses a space.

A *state* holds the coordinates of a batch of samples, (size, samples). G is the matrix that gathers
a state's values at the quadrature points, and Gᵀ scatters forces back.
"""

import ctypes
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from radheat_dolfinx.algebra.layout import WHOLE, Layout
from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.loads.history import SeparatedField
from radheat_dolfinx.stepping.kernel.equations import CompiledSpace
from radheat_dolfinx.stepping.kernel.structures import Unsupported
from radheat_dolfinx.stepping.linearisation import Linearisation
from radheat_dolfinx.stepping.points import Points, gather_matrix
from radheat_dolfinx.stochastic.noise import Expansion
from radheat_dolfinx.system.equations import System
from radheat_dolfinx.timegrid.time_scheme import TimeScheme

type Preconditioner = Callable[[Array], Array]


class Space(ABC):
    """The equations of a System in some coordinates.

    Attributes:
        layout: How the coordinates lie on the ranks.
        scheme: The time steps.
        mass: The matrix of the storage terms.
        stiffness: The matrix of the other linear terms.
        loads: The loads that are the same in every sample.
        noise_shapes: The shapes of the noise's load and of the uncertain loads, (size, k).
        noise: How a sample's draws give the factors of the `noise_shapes`.
        points: The quadrature points at which the nonlinear terms are evaluated.
        lifted_energy: The square of the lifting's energy norm at each time.
        renewal_cost: The cost of a new preconditioner, in iterations of one sample.
        batch: The number of samples that are best advanced together.
        mean_first_from: The batch size from which it pays to solve for the batch's mean first.
        compiles: Whether `compile` may succeed.
        grows: Whether `grow` may add coordinates.
        spread_matters: Whether the solves must resolve the response to the noise, however faint.
    """

    layout: Layout = WHOLE
    scheme: TimeScheme
    mass: Array
    stiffness: Array
    loads: SeparatedField
    noise_shapes: Array
    noise: Expansion
    points: Points
    lifted_energy: Array
    renewal_cost: float
    batch: int
    mean_first_from: float = np.inf
    compiles = False
    grows = False
    spread_matters = True
    _operator: tuple[tuple[float, int], Array] | None = None

    @property
    def size(self) -> int:
        """The number of coordinates on this rank."""
        return self.stiffness.shape[0]

    @property
    def identity(self) -> object:
        """An object that all spaces with the same coordinates and equations share."""
        return self

    def operator(self, shift: float) -> Array:
        """The linear part of a step's Jacobian, shift × mass + stiffness."""
        if self._operator is None or self._operator[0] != (shift, self.size):
            matrix = shift * self.mass + self.stiffness if shift else self.stiffness
            self._operator = (shift, self.size), matrix
        return self._operator[1]

    @abstractmethod
    def gather(self, state: Array) -> Array:
        """G times a state, as a new array, (rows, samples)."""

    @abstractmethod
    def scatter(self, values: Array) -> Array:
        """Gᵀ times forces at the quadrature points, (size, samples)."""

    def gather_change(self, change: Array) -> Array:
        """G times a small change of state, for which single precision is enough."""
        return self.gather(change)

    def scatter_change(self, change: Array) -> Array:
        """Gᵀ times a small change of the forces, for which single precision is enough."""
        return self.scatter(change)

    @abstractmethod
    def preconditioner(
        self, shift: float, slope: Array, old: Preconditioner | None
    ) -> Preconditioner:
        """About the inverse of operator(shift) + Gᵀ diag(slope) G. Parts of `old` may be reused."""

    @abstractmethod
    def expand(self, state: Array) -> Array:
        """The values at the free nodes, (n, samples)."""

    @abstractmethod
    def observer(self, rows: Sparse) -> Array:
        """The matrix that takes a state to `rows` times its values at the free nodes."""

    def compile(self, kernel: ctypes.CDLL) -> CompiledSpace:
        """The equations for the compiled kernel. Raises Unsupported if that cannot solve them."""
        raise Unsupported

    def at_points(self, system: System, fields: Array) -> Array:
        """Fields on all of this rank's nodes, gathered at the points, (rows, fields)."""
        return system.nodes.sum(gather_matrix(system, self.points.rules) @ fields)

    def nodal_forces(self, system: System, forces: Array) -> Array:
        """Forces at the points, (rows,), scattered to this rank's nodes, (terms, nodes)."""
        scattered = [
            system.own_columns(term.gather_at(own.rule.points)).T @ forces[own.rows]
            for term, own in zip(system.nonlinear, self.points.terms, strict=True)
        ]
        return np.reshape(scattered, (len(scattered), len(system.level)))

    def grow(self, noise: Array, origin: Array, state: Array, terms: Linearisation) -> bool:
        """Append coordinates if `state` solves the fine equations too poorly, and tell if so.

        Args:
            noise: The factors of the noise's shapes in this step, (k, samples).
            origin: The state w with dv/dt = shift × (v − w).
            state: The step's solution in the space as it is.
            terms: The nonlinear terms, evaluated at `state`.
        """
        return False
