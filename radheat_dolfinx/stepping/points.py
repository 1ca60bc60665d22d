"""The pointwise terms, at the nodes where a space evaluates them."""

from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.fem.history import History
from radheat_dolfinx.fem.system import System
from radheat_dolfinx.fem.terms.interface import Pointwise


@dataclass(frozen=True)
class Points:
    """Some nodes, and the pointwise terms there.

    Attributes:
        nodes: Their places among the unknowns, (points,).
        weights: Their weights in all the terms together.
        terms: The system's pointwise terms, on these nodes.
        rests: The value of each at the level, (points, 1); None if that is 0.
        mass: The nodes' share of the mass: a slope far below its rate does not matter.
        base: The temperature where v = 0.
        initial: The temperature at t = 0.
    """

    nodes: Array
    weights: Array
    terms: list[Pointwise]
    rests: list[Array | None]
    mass: Array
    base: History
    initial: Array

    @classmethod
    def of(cls, system: System, nodes: Array, weights: Array | None = None) -> "Points":
        """Some nodes of a system, with their own weights or with those of a cubature."""
        own = system.weights[nodes]
        factors = np.ones(len(nodes)) if weights is None else weights / own
        among_all = system.free[nodes]
        level = system.level[among_all]
        terms = [Pointwise(term.weights[nodes] * factors, term.law) for term in system.pointwise]
        rests = [term.at(level)[0][:, None] for term in terms]
        lifting = system.lifting.mapped(lambda shapes: shapes[among_all])
        return cls(
            nodes,
            own * factors,
            terms,
            [rest if rest.any() else None for rest in rests],
            (system.mass @ np.ones(system.size))[nodes] * factors,
            History.sum([History.constant(level, system.steps + 1), lifting]),
            system.initial[among_all],
        )


class Linearisation:
    """The sum of the pointwise terms in one step, as a function of v at the points.

    Args:
        points: The points.
        step: The step that is being solved.
        frozen: For Picard's scheme, the temperatures, (points, samples), about which the terms
            are replaced by lines. Without them the terms are the true ones.

    Attributes:
        parts: Each term at the values last given, (points, samples).
        total: Their sum.
    """

    def __init__(self, points: Points, step: int, frozen: Array | None = None) -> None:
        self.points, self.step, self.frozen = points, step, frozen
        self.base = points.base[step][:, None] if points.base.shapes.size else None
        self._lines = None
        if frozen is not None:
            self._lines = [term.law.lagged(frozen, term.weights[:, None]) for term in points.terms]
        self._mean_slope: Array | None = None
        self.parts: list[Array] = []
        self.total = self._slope = np.zeros((0, 1))

    def temperature(self, values: Array) -> Array:
        """u, where v has these values."""
        return values if self.base is None else values + self.base

    def __call__(self, values: Array) -> Array:
        """Evaluate the terms, and linearise them there."""
        u = self.temperature(values)
        if self._lines is None:
            found = [term.law(u, term.weights[:, None]) for term in self.points.terms]
            self._mean_slope = None
        else:
            found = [(b * u if a is None else a + b * u, b) for a, b in self._lines]
        self.parts = [part for part, _ in found]
        for part, rest in zip(self.parts, self.points.rests, strict=True):
            if rest is not None:
                part -= rest
        self.total = _summed(self.parts, values)
        self._slope = _summed([slope for _, slope in found], values)
        return self.total

    def curvature(self, direction: Array) -> Array:
        """The slope's quadratic form in each sample's direction, (samples,)."""
        return np.einsum("pk,pk,pk->k", self._slope, direction, direction)

    def mean_slope(self) -> Array:
        """The derivative by v, averaged over the samples, (points,)."""
        if self._mean_slope is None:
            count = self._slope.shape[1]
            self._mean_slope = self._slope @ np.full(count, 1 / count)
        return self._mean_slope

    def of_sample(self, column: int) -> "Linearisation":
        """The same for one sample."""
        frozen = self.frozen
        if frozen is not None and frozen.shape[1] > 1:
            frozen = frozen[:, [column]]
        return Linearisation(self.points, self.step, frozen)


def _summed(arrays: list[Array], like: Array) -> Array:
    return sum(arrays[1:], arrays[0]) if arrays else np.zeros(like.shape)
