"""The pointwise terms, at the nodes where a space evaluates them."""

from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.fem.history import History, Transform
from radheat_dolfinx.fem.system import System
from radheat_dolfinx.fem.terms.interface import Pointwise
from radheat_dolfinx.runtime.layout import WHOLE, Layout


@dataclass(frozen=True)
class Points:
    """Some nodes, and the pointwise terms there.

    Attributes:
        layout: How they lie on the ranks.
        nodes: Their places among the unknowns, (points,).
        weights: Their weights in all the terms together.
        terms: The system's pointwise terms, on these nodes.
        rests: The value of each at the level, (points, 1); None if that is 0.
        mass: The nodes' share of the mass: a slope far below its rate does not matter.
        base: The temperature where v = 0.
        initial: The temperature at t = 0.
    """

    layout: Layout
    nodes: Array
    weights: Array
    terms: list[Pointwise]
    rests: list[Array | None]
    mass: Array
    base: History
    initial: Array

    @classmethod
    def of(cls, system: System, nodes: Array) -> "Points":
        """Some of this rank's unknowns, with their own weights."""
        return cls._picked(system, system.unknowns, nodes, lambda values: values[nodes], None)

    @classmethod
    def copied(cls, system: System, nodes: Array, weights: Array | None = None) -> "Points":
        """Some of all the unknowns, on every rank; with `weights`, those of a cubature."""
        return cls._picked(system, WHOLE, nodes, lambda v: system.unknowns.take(v, nodes), weights)

    @classmethod
    def _picked(
        cls, system: System, layout: Layout, nodes: Array, pick: Transform, weights: Array | None
    ) -> "Points":
        own, level = pick(system.weights), pick(system.level[system.free])
        factors = np.ones(len(nodes)) if weights is None else weights / own
        terms = [Pointwise(pick(term.weights) * factors, term.law) for term in system.pointwise]
        rests = [term.at(level)[0][:, None] for term in terms]
        lifting = system.lifting.mapped(lambda shapes: pick(shapes[system.free]))
        return cls(
            layout,
            nodes,
            own * factors,
            terms,
            [rest if rest.any() else None for rest in rests],
            pick(system.lumped_mass) * factors,
            History.sum([History.constant(level, system.steps + 1), lifting], layout.any),
            pick(system.initial[system.free]),
        )

    def at_unknowns(self, system: System, values: Array) -> Array:
        """Values at the points, (k, points), on this rank's unknowns with zeros between."""
        here, places = (WHOLE if self.layout.distributed else system.unknowns).find(self.nodes)
        spread = np.zeros((len(values), system.size))
        spread[:, places] = values[:, here]
        return spread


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
        self.base = points.base[step][:, None] if points.base.shapes.shape[1] else None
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
        return self.points.layout.sum(np.einsum("pk,pk,pk->k", self._slope, direction, direction))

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
