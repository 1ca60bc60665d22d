"""What the stepper asks of a space. A *state* holds coordinates, (size, samples)."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.fem.history import History
from radheat_dolfinx.fem.noise import Expansion
from radheat_dolfinx.fem.system import System

type Preconditioner = Callable[[Array], Array]


@dataclass(frozen=True)
class Points:
    """The nodes at which a space evaluates the radiation.

    Attributes:
        nodes: Their places among the unknowns, (points,).
        weights: Their weights in the radiation term.
        inertia: Their share of mass over Δt: a radiation slope far below it does not matter.
        rest: The weight times the level's fourth power.
        base: The temperature where v = 0.
        initial: The temperature at t = 0.
    """

    nodes: Array
    weights: Array
    inertia: Array
    rest: Array
    base: History
    initial: Array

    @classmethod
    def of(cls, system: System, nodes: Array, weights: Array | None = None) -> "Points":
        """Some nodes of a system, with their own weights or with those of a cubature."""
        inertia = (system.inertia @ np.ones(system.size))[nodes]
        if weights is None:
            weights = system.radiation[nodes]
        else:
            inertia *= weights / system.radiation[nodes]
        among_all = system.free[nodes]
        level = system.level[among_all]
        lifting = system.lifting.mapped(lambda shapes: shapes[among_all])
        base = History.sum([History.constant(level, system.steps + 1), lifting])
        rest = weights * np.abs(level) ** 3 * level
        return cls(nodes, weights, inertia, rest, base, system.initial[among_all])


class Space(ABC):
    """The equations of a System in some coordinates.

    Attributes:
        inertia: Mass over Δt, a matrix.
        operator: Inertia plus stiffness.
        loads: The certain loads.
        noise_shapes: The shapes of the noise's load, (size, k).
        noise: Their factors.
        points: Where radiation is evaluated.
        lifted_energy: The square of the lifting's energy norm at each time.
        renewal_cost: What a preconditioner costs, in iterations of one sample.
        batch: The number of samples that are best advanced together.
        led_batch: The number from which it pays to solve for their mean first.
    """

    inertia: Array
    operator: Array
    loads: History
    noise_shapes: Array
    noise: Expansion
    points: Points
    lifted_energy: Array
    renewal_cost: float
    batch: int
    led_batch: float = np.inf

    @property
    def size(self) -> int:
        """The number of coordinates."""
        return self.operator.shape[0]

    @abstractmethod
    def sample(self, state: Array) -> Array:
        """A new array with the values at the points, (points, samples)."""

    @abstractmethod
    def spread(self, values: Array) -> Array:
        """The transpose of `sample`."""

    @abstractmethod
    def preconditioner(self, slope: Array, old: Preconditioner | None) -> Preconditioner:
        """The inverse of operator + spread slope sample. It may recycle `old`."""

    @abstractmethod
    def expand(self, state: Array) -> Array:
        """The values at the free nodes, (n, samples)."""

    def observer(self, rows: Sparse) -> Array:
        """The matrix that takes a state to `rows` times its values at the free nodes."""
        return rows @ self.expand(np.eye(self.size))

    def grow(self, step: int, noise: Array, previous: Array, state: Array, law: "Law") -> bool:
        """Append coordinates if `state` solves the fine equations too poorly; tell if so."""
        return False


class Law:
    """The radiation term at the points, as a function of v there.

    Args:
        points: The points.
        step: The step that is being solved.
        frozen: For Picard's σ|z|³u, the temperatures z, (points, samples). Without them it is
            the true σ|u|³u.

    Attributes:
        emitted: The term at the values last given, (points, samples).
    """

    def __init__(self, points: Points, step: int, frozen: Array | None = None) -> None:
        self.points, self.step, self.frozen = points, step, frozen
        self.base = points.base[step][:, None] if points.base.shapes.size else None
        self._rest = points.rest[:, None] if points.rest.any() else None
        self._power = 4.0 if frozen is None else 1.0
        self._conductance = np.zeros((0, 0)) if frozen is None else self._cube(frozen)
        self._mean_slope: Array | None = None
        self.emitted = np.zeros((0, 0))

    def _cube(self, temperature: Array) -> Array:
        cube = np.abs(temperature)
        cube *= temperature
        cube *= temperature
        cube *= self.points.weights[:, None]
        return cube

    def temperature(self, values: Array) -> Array:
        """u, where v has these values."""
        return values if self.base is None else values + self.base

    def __call__(self, values: Array) -> Array:
        """Evaluate the term, and linearise it there."""
        temperature = self.temperature(values)
        if self.frozen is None:
            self._conductance, self._mean_slope = self._cube(temperature), None
        self.emitted = self._conductance * temperature
        if self._rest is not None:
            self.emitted -= self._rest
        return self.emitted

    def curvature(self, direction: Array) -> Array:
        """The slope's quadratic form in each sample's direction, (samples,)."""
        return self._power * np.einsum("pk,pk,pk->k", self._conductance, direction, direction)

    def mean_slope(self) -> Array:
        """The derivative by v, averaged over the samples, (points,)."""
        if self._mean_slope is None:
            count = self._conductance.shape[1]
            self._mean_slope = self._conductance @ np.full(count, self._power / count)
        return self._mean_slope

    def of_sample(self, column: int) -> "Law":
        """The law of one sample."""
        frozen = self.frozen
        if frozen is not None and frozen.shape[1] > 1:
            frozen = frozen[:, [column]]
        return Law(self.points, self.step, frozen)
