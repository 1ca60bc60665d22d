"""What the stepper asks of a space. A *state* holds coordinates, (size, samples)."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from radheat_dolfinx.algebra.layout import WHOLE, Layout
from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.loads.history import History
from radheat_dolfinx.stepping.points import Linearisation, Points
from radheat_dolfinx.stochastic.noise import Expansion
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
        dense_sampling: The matrix of `sample`, if it is small and never changes.
        grows: Whether `grow` ever does.
        spread_matters: Whether the solves must resolve the response to the noise, however faint.
    """

    layout: Layout = WHOLE
    scheme: TimeScheme
    mass: Array
    stiffness: Array
    loads: History
    noise_shapes: Array
    noise: Expansion
    points: Points
    lifted_energy: Array
    renewal_cost: float
    batch: int
    mean_first_from: float = np.inf
    dense_sampling: Array | None = None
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
    def sample(self, state: Array) -> Array:
        """A new array with the values at the points, (points, samples)."""

    @abstractmethod
    def spread(self, values: Array) -> Array:
        """The transpose of `sample`."""

    def sample_change(self, change: Array) -> Array:
        """`sample` for a small change of state, which single precision serves."""
        return self.sample(change)

    def spread_change(self, change: Array) -> Array:
        """The transpose of `sample_change`."""
        return self.spread(change)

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

    def grow(self, noise: Array, origin: Array, state: Array, terms: Linearisation) -> bool:
        """Append coordinates if `state` solves the fine equations too poorly; tell if so."""
        return False
