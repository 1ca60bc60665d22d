"""Advance a batch of samples in any space, by Newton's method or a predictor and a corrector."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.runtime.layout import Layout
from radheat_dolfinx.stepping.abstract_space import Space
from radheat_dolfinx.stepping.points import Linearisation
from radheat_dolfinx.stepping.stage import StageSolver

_ORDER = 5  # of the guess's extrapolation: more would only magnify what the solves leave


@dataclass(frozen=True)
class Step:
    """A batch at the end of a step.

    Attributes:
        number: The step, from 1.
        stages: The state after each stage: Picard's predictor and corrector, or Newton's limit.
        origin: The state from which the scheme took dv/dt.
        nonlinear: Each pointwise term as the last stage used it, (points, samples).
        noise: The noise's factors, (k, samples).
    """

    number: int
    stages: list[Array]
    origin: Array
    nonlinear: list[Array]
    noise: Array

    @property
    def state(self) -> Array:
        """The solution, (size, samples)."""
        return self.stages[-1]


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
        earlier = [np.zeros((space.size, count))]
        frozen = points.initial[:, None] if picard else None
        for states in done[-_ORDER - 1 :]:
            for (_, trend), state in zip(stages, states, strict=True):
                trend.record(state)
            earlier = [padded(states[-1], space.size), earlier[0]]
        if done and picard:
            frozen = Linearisation(points, len(done)).temperature(space.sample(earlier[0]))
        for number in range(len(done) + 1, space.scheme.steps + 1):
            self.tick()
            origin = space.scheme.origin(number, [padded(s, space.size) for s in earlier])
            given, states = _Given(space, number, origin, space.noise.factors(number, draws)), []
            for solver, trend in stages:
                terms = Linearisation(points, number, frozen)
                states.append(given.solved(solver, trend.guess((space.size, count)), terms))
                trend.record(states[-1])
                if picard:
                    frozen = terms.temperature(space.sample(states[-1]))
            earlier = [states[-1], earlier[0]]
            yield Step(number, states, given.origin, terms.parts, given.noise)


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
