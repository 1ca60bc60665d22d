"""Evaluate the nonlinear terms of one time step for a batch of samples, with their slopes."""

from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.expressions.scope import Values
from radheat_dolfinx.loads.pulses import INSTANT
from radheat_dolfinx.physics.terms import Conditions, ScalarLaw
from radheat_dolfinx.stepping.points import Points, TermPoints
from radheat_dolfinx.timegrid.time_scheme import TimeScheme

_CACHED = 12_000  # A law gets about this many values at a time, which fit the processor's cache.


@dataclass(frozen=True)
class Circumstances:
    """What the terms of some samples depend on in one step, beside the unknown v.

    Attributes:
        parameters: The uncertain parameters.
        known: The deviations of the uncertain initial and fixed temperatures, (factors, samples).
        held: For each stored term, the heat H₀ with dH/dt = shift × (H − H₀). With None, a stored
            term gives the heat H itself and not its rate.
    """

    parameters: Values
    known: Array
    held: list[Array] | None = None

    def of_sample(self, column: int) -> "Circumstances":
        """The circumstances of one sample."""
        parameters = {name: values[[column]] for name, values in self.parameters.items()}
        known = self.known[:, [column]] if len(self.known) else self.known
        held = self.held and [heat[..., [column]] for heat in self.held]
        return Circumstances(parameters, known, held)


def law_times(scheme: TimeScheme, steps: int | slice = slice(None)) -> Array:
    """The times at which the laws are taken: just before each step's end, and so before a jump."""
    return scheme.times[steps] - 4 * INSTANT * scheme.end


class Linearisation:
    """The nonlinear terms of one step, as a function of the gathered values of v.

    Args:
        points: The quadrature points.
        step: The number of the step that is being solved.
        given: What else the terms depend on.
        frozen: For Picard's scheme, the temperatures about which each law is replaced by a line,
            (rows, samples). With None, the laws are the true ones.

    Attributes:
        base: The gathered temperatures where v = 0, (rows, samples or 1); None if they are 0.
        forces: The weighted forces at the values that were last given, (rows, samples).
    """

    def __init__(
        self, points: Points, step: int, given: Circumstances, frozen: Array | None = None
    ) -> None:
        self.points, self.step, self.given, self.frozen = points, step, given, frozen
        self._time = float(law_times(points.scheme, step))
        self.base = points.base[step][:, None] if points.base.factors[step].any() else None
        if len(given.known):
            self.base = points.known @ given.known + (0.0 if self.base is None else self.base)
        self.forces = self._slopes = np.zeros((0, 1))
        self._mean_slope: Array | None = None
        if frozen is not None:
            self._offsets, self._slopes = _picard_lines(points, frozen)

    def temperature(self, values: Array) -> Array:
        """The gathered values of the temperature u, from the gathered `values` of v."""
        return values if self.base is None else values + self.base

    def __call__(self, values: Array) -> Array:
        """Evaluate the forces at the gathered values of v, and linearise the terms there."""
        u = self.temperature(values)
        if self.frozen is not None:
            self.forces = self._slopes * u
            if self._offsets is not None:
                self.forces += self._offsets
            return self.forces
        self.forces, self._slopes, self._mean_slope = np.empty(u.shape), np.empty(u.shape), None
        held = iter(self.given.held or ())
        for term in self.points.terms:
            self._evaluate(term, u, next(held, None) if term.stored else None)
        return self.forces

    def _evaluate(self, term: TermPoints, u: Array, held: Array | None) -> None:
        weights = term.rule.weights[:, None]
        if held is not None:
            weights = weights * self.points.scheme.shift(self.step)
        views = term.of(u), term.of(self.forces), term.of(self._slopes)
        size = max(_CACHED // u.shape[1], 1)
        for first in range(0, len(weights), size):
            some = slice(first, first + size)
            values, forces, slopes = (view[:, some] for view in views)
            term.law(values, self._conditions(term, some), forces, slopes)
            if held is not None:
                forces -= held[:, some]
            forces *= weights[some]
            slopes *= weights[some]
            if term.at_level is not None:
                forces -= term.at_level[some]

    def _conditions(self, term: TermPoints, some: slice = slice(None)) -> Conditions:
        coordinates = None if term.coordinates is None else term.coordinates[some]
        return Conditions(self._time, self.given.parameters, coordinates)

    def held(self, values: Array) -> tuple[list[Array], Array]:
        """The heat of each stored term, and the range of temperature of each general term.

        The heats are (width, points, samples) and unweighted. The ranges are (terms, 2).
        """
        u, heats, reached = self.temperature(values), [], []
        for term in self.points.general:
            own = term.of(u)
            reached.append([own[0].min(initial=np.inf), own[0].max(initial=-np.inf)])
            if term.stored:
                heats.append(np.empty(own.shape))
                term.law(own, self._conditions(term), heats[-1], np.empty(own.shape))
        return heats, np.reshape(reached, (-1, 2))

    def change(self, gathered: Array) -> Array:
        """Multiply a change of the gathered values by the slopes, in place."""
        return np.multiply(gathered, self._slopes, out=gathered, casting="same_kind")

    def curvature(self, direction: Array) -> Array:
        """The quadratic form of the slopes in each sample's gathered direction, (samples,)."""
        return self.points.layout.sum(np.einsum("pk,pk,pk->k", self._slopes, direction, direction))

    def least(self, scale: Array, offset: Array) -> Array:
        """The least value of scale × slope + offset in any row, but at most 1, (samples,)."""
        if not self.points.layout.any(self._slopes.min(axis=1) * scale + offset < 1):
            return np.ones(self._slopes.shape[1])  # The usual outcome, found in a single pass.
        lines = self._slopes * scale[:, None]
        lines += offset[:, None]
        return -self.points.layout.max(-lines.min(axis=0, initial=1))

    def mean_slope(self) -> Array:
        """The slopes averaged over the samples, (rows,)."""
        if self._mean_slope is None:
            count = self._slopes.shape[1]
            mean = self._slopes[:, 0] if count == 1 else self._slopes @ np.full(count, 1 / count)
            self._mean_slope = mean
        return self._mean_slope

    def of_sample(self, column: int) -> "Linearisation":
        """The terms of one sample."""
        frozen = self.frozen
        if frozen is not None and frozen.shape[1] > 1:
            frozen = frozen[:, [column]]
        return Linearisation(self.points, self.step, self.given.of_sample(column), frozen)


def _picard_lines(points: Points, frozen: Array) -> tuple[Array | None, Array]:
    """The offsets (None for 0) and the slopes of the weighted lines that stand in for the laws."""
    offsets, slopes = None, [np.zeros((0, frozen.shape[1]))]
    for term in points.terms:
        assert isinstance(term.law, ScalarLaw)
        weights = term.rule.weights[:, None]
        offset, slope = term.law.lagged(frozen[term.rows])
        slope *= weights
        slopes.append(slope)
        if offset is not None or term.at_level is not None:
            offsets = np.zeros(frozen.shape) if offsets is None else offsets
            offsets[term.rows] = 0 if offset is None else weights * offset
            offsets[term.rows] -= 0 if term.at_level is None else term.at_level
    return offsets, slopes[1] if len(slopes) == 2 else np.vstack(slopes)
