"""Advance a batch of samples in any space, by Newton's method or a predictor and a corrector."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.stepping.abstract_space import Space
from radheat_dolfinx.stepping.compiled import compiled_batch, compiled_solver
from radheat_dolfinx.stepping.extrapolation import POINTS
from radheat_dolfinx.stepping.linearisation import Circumstances, Linearisation
from radheat_dolfinx.stepping.right_side import RightSide, padded
from radheat_dolfinx.stepping.stage import StageSolver
from radheat_dolfinx.stochastic.noise import Realisation


@dataclass(frozen=True)
class Step:
    """A batch at the end of a step.

    Attributes:
        number: The step, from 1.
        stages: The state after each stage: Picard's predictor and corrector, or Newton's limit.
        given: The step's right-hand side.
        terms: The nonlinear terms. In the last step they hold the values that its last stage used.
        reached: The least and the greatest temperature of each nonlinear term that is not
            pointwise, (terms, 2).
    """

    number: int
    stages: list[Array]
    given: RightSide
    terms: Linearisation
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
    """The settings of the time stepper. Calling it advances a batch of samples."""

    scheme: str
    tolerance: float
    tick: Callable[[], None] = lambda: None

    def __call__(
        self, space: Space, draws: Array, done: Sequence[list[Array]] = ()
    ) -> Iterator[Step]:
        """Solve the samples with these draws, and yield each step.

        Args:
            space: The space to solve in.
            draws: The samples' random numbers, (spatial modes, terms, samples).
            done: The stages of the steps that an earlier run has solved. They are not yielded.
        """
        count = draws.shape[2]
        picard = self.scheme == "picard"
        stages = 2 if picard else 1
        compiled = None if picard or done else compiled_solver(space, self.tolerance, count)
        solvers = [compiled or StageSolver(space, self.tolerance) for _ in range(stages)]
        drawn = space.noise.realised(draws)
        past = _Past(space, drawn, solvers[-1])
        past.add(0, np.zeros((space.size, count)))
        for number, states in list(enumerate(done, 1))[-POINTS:]:
            for solver, state in zip(solvers, states, strict=True):
                solver.trend.record(number, state)
            past.add(number, state)
        frozen = past.temperature() if picard else None
        for number in range(len(done) + 1, space.scheme.steps + 1):
            self.tick()
            given, circumstances = past.before(number)
            states = []
            for solver in solvers:
                terms = Linearisation(space.points, number, circumstances, frozen)
                states.append(solver.advance(given, terms))
                if picard:
                    frozen = solver.temperature(terms)
            past.add(number, states[-1])
            yield Step(number, states, given, terms, past.reached)

    def batch(self, space: Space) -> int:
        """The number of samples that are best advanced together."""
        if self.scheme == "picard":
            return space.batch
        return compiled_batch(space) or space.batch


class _Past:
    """The last two states, and the heat that their stored terms held."""

    def __init__(self, space: Space, drawn: Realisation, solver: StageSolver) -> None:
        self._space, self._drawn, self._solver, self._number = space, drawn, solver, 0
        self._states: list[Array] = []
        self._heats: list[list[Array]] = []
        self.reached = np.zeros((0, 2))

    def add(self, number: int, state: Array) -> None:
        self._number, self._states = number, [state, *self._states[:1]]
        if self._space.points.general:
            heats, self.reached = self._solver.held(self._latest(), self._terms())
            self._heats = [heats, *self._heats[:1]]

    def temperature(self) -> Array:
        return self._terms().temperature(self._space.gather(self._latest()))

    def before(self, number: int) -> tuple[RightSide, Circumstances]:
        """The right-hand side of step `number`, and what else its nonlinear terms depend on."""
        scheme, drawn = self._space.scheme, self._drawn
        held = [scheme.origin(number, list(heats)) for heats in zip(*self._heats, strict=True)]
        given = RightSide(self._space, number, self._states, drawn.factors(number))
        return given, Circumstances(drawn.parameters, drawn.known[number], held)

    def _latest(self) -> Array:
        return padded(self._states[0], self._space.size)

    def _terms(self) -> Linearisation:
        given = Circumstances(self._drawn.parameters, self._drawn.known[self._number])
        return Linearisation(self._space.points, self._number, given)
