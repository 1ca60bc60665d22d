"""Advance a batch of samples in any space, by Newton's method or a predictor and a corrector."""

import functools
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.stepping.abstract_space import Space
from radheat_dolfinx.stepping.extrapolation import POINTS
from radheat_dolfinx.stepping.kernel.selection import compiled_batch, compiled_batch_size
from radheat_dolfinx.stepping.linearisation import Circumstances, Linearisation
from radheat_dolfinx.stepping.right_side import RightSide, padded
from radheat_dolfinx.stepping.stage import StageSolver, failure
from radheat_dolfinx.stochastic.noise import Realisation


@dataclass(frozen=True)
class Ending:
    """What the energy balance needs of a batch's last step.

    Attributes:
        origin: The state w with dv/dt = shift × (v − w), (size, samples).
        noise: The factors of the noise's shapes, (shapes, samples).
        forces: The nonlinear terms' forces that the last stage used, (rows, samples).
    """

    origin: Array
    noise: Array
    forces: Array


@dataclass(frozen=True)
class Steps:
    """A batch at the ends of some consecutive steps.

    Attributes:
        first: The number of the first of these steps, from 1.
        stages: The states after each stage, each (steps, size, samples). The stages are Picard's
            predictor and corrector, or Newton's limit alone.
        known: The deviations of the known temperatures' uncertain factors, (steps, k, samples).
        reached: The least and the greatest temperature of each nonlinear term that is not
            pointwise, (terms, 2).
        ending: If the run's last step is among these, a function that gives its `Ending`.
    """

    first: int
    stages: list[Array]
    known: Array
    reached: Array
    ending: Callable[[], Ending] | None = None

    @property
    def states(self) -> Array:
        """The solutions, (steps, size, samples)."""
        return self.stages[-1]

    @property
    def numbers(self) -> slice:
        """The numbers of the steps."""
        return slice(self.first, self.first + len(self.states))

    def among(self, numbers: Array) -> Array:
        """The places among these steps of those that have some of these rising numbers."""
        start, stop = np.searchsorted(numbers, [self.numbers.start, self.numbers.stop])
        return numbers[start:stop] - self.first


type Stages = tuple[int, list[Array]]
"""A step's number, and the state after each of its stages."""


@dataclass(frozen=True)
class Stepping:
    """The settings of the time stepper. Calling it advances a batch of samples.

    Attributes:
        scheme: ``"picard"`` solves twice with the pointwise terms lagged, at the old state and
            then at the first solution. ``"newton"`` iterates until the step has converged.
        tolerance: The relative error that the solves of all steps may leave.
        tick: Called often; it may raise.
    """

    scheme: str
    tolerance: float
    tick: Callable[[], None] = lambda: None

    def __call__(
        self, space: Space, draws: Array, done: Sequence[list[Array]] = ()
    ) -> Iterator[Steps]:
        """Solve the samples with these draws, and yield the steps, a few at a time.

        Args:
            space: The space to solve in.
            draws: The samples' random numbers, (spatial modes, terms, samples).
            done: The stages of the steps that an earlier run has solved. They are not yielded.
        """
        drawn, latest = space.noise.realised(draws), list(enumerate(done, 1))[-POINTS:]
        if not done:
            latest = yield from self._by_kernel(space, draws, drawn)
        if not latest or latest[-1][0] < space.scheme.steps:
            yield from self._by_numpy(space, draws.shape[2], drawn, latest)

    def each(
        self, space: Space, draws: Array, done: Sequence[list[Array]] = ()
    ) -> Iterator[Stages]:
        """The same, one step at a time."""
        for steps in self(space, draws, done):
            for index in range(len(steps.states)):
                yield steps.first + index, [np.ascontiguousarray(s[index]) for s in steps.stages]

    def batch(self, space: Space, samples: int) -> int:
        """The number of samples that are best advanced together, out of so many."""
        return compiled_batch_size(space, samples) or space.batch

    @property
    def _stages(self) -> int:
        return 2 if self.scheme == "picard" else 1

    def _by_kernel(
        self, space: Space, draws: Array, drawn: Realisation
    ) -> Generator[Steps, None, list[Stages]]:
        """Yield the steps until the kernel has finished or failed, and return the latest ones."""
        batch, latest = compiled_batch(space, draws, self.tolerance, self._stages), list[Stages]()
        general = [not term.pointwise for term in space.points.terms]
        converged = batch is not None
        while batch is not None and converged and batch.done < space.scheme.steps:
            self.tick()
            first = batch.done + 1
            states, converged = batch.advance()
            if _has_run_away(space, batch.reached[general]):
                break  # NumPy takes these steps again one by one, and names the step.
            numbers = range(first, batch.done + 1)
            recent = [(number, [*states[:, number - first]]) for number in numbers[-POINTS:]]
            latest = [*latest, *recent][-POINTS:]
            ending = None
            if batch.done == space.scheme.steps:
                ending = functools.partial(_ending, space, drawn, latest)
            if numbers:
                known = drawn.known[first : batch.done + 1]
                yield Steps(first, [*states], known, batch.reached[general], ending)
        return latest

    def _by_numpy(
        self, space: Space, count: int, drawn: Realisation, latest: list[Stages]
    ) -> Iterator[Steps]:
        """Yield the steps after the `latest` ones, one by one."""
        picard = self.scheme == "picard"
        solvers = [StageSolver(space, self.tolerance) for _ in range(self._stages)]
        past = _Past(space, drawn, count, latest)
        for number, states in latest:
            for solver, state in zip(solvers, states, strict=True):
                solver.trend.record(number, state)
        frozen = past.temperature() if picard else None
        for number in range(past.number + 1, space.scheme.steps + 1):
            self.tick()
            given, circumstances = past.before(number)
            states = []
            for solver in solvers:
                terms = Linearisation(space.points, number, circumstances, frozen)
                states.append(solver.advance(given, terms))
                if picard:
                    frozen = solver.temperature(terms)
            past.add(number, states[-1])
            if _has_run_away(space, past.reached):
                raise failure(terms, "the source has run away")
            ending = None
            if number == space.scheme.steps:
                ending = functools.partial(Ending, given.origin, given.noise, terms.forces)
            stages = [state[None] for state in states]
            yield Steps(number, stages, drawn.known[number][None], past.reached, ending)


def _has_run_away(space: Space, reached: Array) -> bool:
    """Whether a term has passed its law's ceiling. See `Steps.reached`. Collective."""
    ceilings = np.array([term.law.ceiling for term in space.points.general])
    if np.isinf(ceilings).all():
        return False
    return space.points.layout.any(reached[:, 1] > ceilings)


def _ending(space: Space, drawn: Realisation, latest: list[Stages]) -> Ending:
    """Evaluate the last of the `latest` steps again, in NumPy."""
    number, (*predicted, state) = latest[-1]
    given, circumstances = _Past(space, drawn, state.shape[1], latest[:-1]).before(number)
    terms = Linearisation(space.points, number, circumstances)
    if predicted:
        frozen = terms.temperature(space.gather(predicted[0]))
        terms = Linearisation(space.points, number, circumstances, frozen)
    forces = terms(space.gather(state))
    return Ending(given.origin, given.noise, forces)


class _Past:
    """The last two states, and the heat that their stored terms held."""

    def __init__(self, space: Space, drawn: Realisation, count: int, latest: list[Stages]) -> None:
        self._space, self._drawn, self.number = space, drawn, 0
        self._states: list[Array] = []
        self._heats: list[list[Array]] = []
        self.reached = np.zeros((0, 2))
        for number, stages in [(0, [np.zeros((space.size, count))]), *latest][-2:]:
            self.add(number, stages[-1])

    def add(self, number: int, state: Array) -> None:
        self.number, self._states = number, [state, *self._states[:1]]
        if self._space.points.general:
            heats, self.reached = self._terms().held(self._space.gather(self._latest()))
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
        given = Circumstances(self._drawn.parameters, self._drawn.known[self.number])
        return Linearisation(self._space.points, self.number, given)
