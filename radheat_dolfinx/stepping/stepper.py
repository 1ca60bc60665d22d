"""Advance a batch of samples in any space, by Newton's method or a predictor and a corrector."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.fem.noise import Realisation
from radheat_dolfinx.runtime.layout import Layout
from radheat_dolfinx.stepping.abstract_space import Space
from radheat_dolfinx.stepping.points import Circumstances, Linearisation
from radheat_dolfinx.stepping.stage import StageSolver

_ORDER = 5  # of the guess's extrapolation: more would only magnify what the solves leave


@dataclass(frozen=True)
class Step:
    """A batch at the end of a step.

    Attributes:
        number: The step, from 1.
        stages: The state after each stage: Picard's predictor and corrector, or Newton's limit.
        origin: The state from which the scheme took dv/dt.
        terms: The nonlinear terms, as the last stage used them.
        noise: The noise's factors, (k, samples).
        reached: The least and the greatest temperature of each sited term, (terms, 2).
    """

    number: int
    stages: list[Array]
    origin: Array
    terms: Linearisation
    noise: Array
    reached: Array

    @property
    def state(self) -> Array:
        """The solution, (size, samples)."""
        return self.stages[-1]

    @property
    def known(self) -> Array:
        """The deviations of the known temperatures' uncertain factors, (k, samples)."""
        return self.terms.given.known


@dataclass(frozen=True)
class Stepping:
    """A time stepping.

    Attributes:
        scheme: ``"picard"`` solves twice with the pointwise terms lagged, at the old state
            and then at the first solution. ``"newton"`` iterates until the step has converged.
        tolerance: The relative error that the solves of all steps may leave.
        tick: Called before each step; it may raise.
    """

    scheme: str
    tolerance: float
    tick: Callable[[], None] = lambda: None

    def __call__(
        self, space: Space, draws: Array, done: Sequence[list[Array]] = ()
    ) -> Iterator[Step]:
        """Yield the steps of the samples with these draws, after those whose stages are `done`."""
        count, points, picard = draws.shape[2], space.points, self.scheme == "picard"
        stages = [
            (StageSolver(space, self.tolerance), _Trend(space.layout)) for _ in range(1 + picard)
        ]
        drawn = space.noise.realised(draws)
        past = _Past(space, drawn)
        past.add(0, np.zeros((space.size, count)))
        for number, states in list(enumerate(done, 1))[-_ORDER - 1 :]:
            for (_, trend), state in zip(stages, states, strict=True):
                trend.record(state)
            past.add(number, state)
        frozen = past.temperature() if picard else None
        for number in range(len(done) + 1, space.scheme.steps + 1):
            self.tick()
            origin, circumstances = past.before(number)
            given, states = _Given(space, number, origin, drawn.factors(number)), []
            for solver, trend in stages:
                terms = Linearisation(points, number, circumstances, frozen)
                states.append(given.solved(solver, trend.guess((space.size, count)), terms))
                trend.record(states[-1])
                if picard:
                    frozen = terms.temperature(space.sample(states[-1]))
            past.add(number, states[-1])
            yield Step(number, states, given.origin, terms, given.noise, past.reached)


class _Past:
    """The last two states, and the heat that their stored terms held."""

    def __init__(self, space: Space, drawn: Realisation) -> None:
        self._space, self._drawn, self._number = space, drawn, 0
        self._states: list[Array] = []
        self._heats: list[list[Array]] = []
        self.reached = np.zeros((0, 2))

    def add(self, number: int, state: Array) -> None:
        self._number, self._states = number, [state, *self._states[:1]]
        if self._space.points.sites:
            heats, self.reached = self._terms().held(self._sampled())
            self._heats = [heats, *self._heats[:1]]

    def temperature(self) -> Array:
        return self._terms().temperature(self._sampled())

    def before(self, number: int) -> tuple[Array, Circumstances]:
        """The state from which a step takes dv/dt, and what else it depends on."""
        scheme, drawn = self._space.scheme, self._drawn
        held = [scheme.origin(number, list(heats)) for heats in zip(*self._heats, strict=True)]
        origin = scheme.origin(number, [padded(state, self._space.size) for state in self._states])
        return origin, Circumstances(drawn.parameters, drawn.known[number], held)

    def _sampled(self) -> Array:
        return self._space.sample(padded(self._states[0], self._space.size))

    def _terms(self) -> Linearisation:
        given = Circumstances(self._drawn.parameters, self._drawn.known[self._number])
        return Linearisation(self._space.points, self._number, given)


class _Given:
    """What a step starts from, in a space that may grow during it."""

    def __init__(self, space: Space, number: int, origin: Array, noise: Array) -> None:
        self._space, self._number, self.origin, self.noise = space, number, origin, noise
        self._load = self._right_side()

    def solved(self, solver: StageSolver, state: Array, terms: Linearisation) -> Array:
        """A stage's solution, from a guess, once the space no longer grows."""
        while True:
            with np.errstate(over="ignore", invalid="ignore"):
                state = solver.solve(self._load, padded(state, self._space.size), terms)
            if not self._space.grow(self.noise, self.origin, state, terms):
                return state
            self.origin = padded(self.origin, self._space.size)
            self._load = self._right_side()

    def _right_side(self) -> Array:
        space = self._space
        load = space.mass @ self.origin
        load *= space.scheme.shift(self._number)
        load += space.noise_shapes @ self.noise
        load += space.loads[self._number][:, None]
        return load


def padded(state: Array, size: int) -> Array:
    """A state in a space that may have grown since."""
    return state if len(state) == size else np.pad(state, ((0, size - len(state)), (0, 0)))


class _Trend:
    """Extrapolates a stage's states, to the order at which their differences still shrink."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._differences: list[Array] = []

    def record(self, state: Array) -> None:
        differences = [state]
        for older in self._differences[:_ORDER]:
            differences.append(differences[-1] - padded(older, len(state)))
        self._differences = differences

    def guess(self, shape: tuple[int, int]) -> Array:
        if not self._differences:
            return np.zeros(shape)
        sizes = self._layout.sum([np.vdot(d, d) for d in self._differences])
        # The last difference is the error that the order below it has just made.
        best = int(np.argmin(sizes[1:])) + 1 if len(sizes) > 1 else 1
        order = best + (best == len(sizes) - 1 and best > 1)
        guess = self._differences[0].copy()
        for difference in self._differences[1:order]:
            guess += difference
        return padded(guess, shape[0])
