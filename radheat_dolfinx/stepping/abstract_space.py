"""What the stepper asks of a space. A *state* holds coordinates, (size, samples)."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from radheat_dolfinx.algebra.layout import WHOLE, Layout
from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.loads.history import SeparatedField
from radheat_dolfinx.stepping.linearisation import Linearisation
from radheat_dolfinx.stepping.points import Points
from radheat_dolfinx.stochastic.noise import Expansion
from radheat_dolfinx.system.equations import System
from radheat_dolfinx.timegrid.time_scheme import TimeScheme

type Preconditioner = Callable[[Array], Array]


class Space(ABC):
    """The equations of a System in some coordinates.

    Attributes:
        layout: How the coordinates lie on the ranks.
        scheme: The steps.
        mass: The matrix of the storage terms.
        stiffness: That of the linear terms.
        loads: The certain loads.
        noise_shapes: The shapes of the noise's load, (size, k).
        noise: Their factors.
        points: Where the pointwise terms are evaluated.
        lifted_energy: The square of the lifting's energy norm at each time.
        renewal_cost: What a preconditioner costs, in iterations of one sample.
        batch: The number of samples that are best advanced together.
        mean_first_from: The number from which it pays to solve for their mean first.
        dense_gather: The matrix of `gather`, if it is small and never changes.
        grows: Whether `grow` ever does.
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
    dense_gather: Array | None = None
    grows = False
    spread_matters = True
    _operator: tuple[tuple[float, int], Array] | None = None

    @property
    def size(self) -> int:
        """The number of coordinates on this rank."""
        return self.stiffness.shape[0]

    def operator(self, shift: float) -> Array:
        """The linear part of a step's Jacobian, shift × mass + stiffness."""
        if self._operator is None or self._operator[0] != (shift, self.size):
            matrix = shift * self.mass + self.stiffness if shift else self.stiffness
            self._operator = (shift, self.size), matrix
        return self._operator[1]

    @abstractmethod
    def gather(self, state: Array) -> Array:
        """A new array with the values at the points, (points, samples)."""

    @abstractmethod
    def scatter(self, values: Array) -> Array:
        """The transpose of `gather`."""

    def gather_change(self, change: Array) -> Array:
        """`gather` for a small change of state, which single precision serves."""
        return self.gather(change)

    def scatter_change(self, change: Array) -> Array:
        """The transpose of `gather_change`."""
        return self.scatter(change)

    @abstractmethod
    def preconditioner(
        self, shift: float, slope: Array, old: Preconditioner | None
    ) -> Preconditioner:
        """The inverse of operator + spread slope sample. It may recycle `old`."""

    @abstractmethod
    def expand(self, state: Array) -> Array:
        """The values at the free nodes, (n, samples)."""

    @abstractmethod
    def observer(self, rows: Sparse) -> Array:
        """The matrix that takes a state to `rows` times its values at the free nodes."""

    def nodal_forces(self, system: System, forces: Array) -> Array:
        """Forces at the points, (rows,), scattered to this rank's nodes, (terms, nodes)."""
        scattered = [
            system.own_columns(term.gather_at(own.rule.points)).T @ forces[own.rows]
            for term, own in zip(system.nonlinear, self.points.terms, strict=True)
        ]
        return np.reshape(scattered, (len(scattered), len(system.level)))

    def grow(self, noise: Array, origin: Array, state: Array, terms: Linearisation) -> bool:
        """Append coordinates if `state` solves the fine equations too poorly; tell if so."""
        return False
