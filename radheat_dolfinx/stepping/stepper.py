"""Backward Euler with a predictor and a corrector, for a batch of samples in any space."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.stepping.abstract_space import Law, Space
from radheat_dolfinx.stepping.stage import StageSolver

_ORDER = 5


@dataclass(frozen=True)
class Step:
    """A batch at the end of a step.

    Attributes:
        number: The step, from 1.
        stages: The state after each stage: Picard's predictor and corrector, or Newton's limit.
        emitted: The radiation term that the last stage used, (points, samples).
        noise: The noise's factors, (k, samples).
    """

    number: int
    stages: list[Array]
    emitted: Array
    noise: Array

    @property
    def state(self) -> Array:
        """The solution, (size, samples)."""
        return self.stages[-1]


@dataclass(frozen=True)
class Stepping:
    """A time stepping.

    Attributes:
        scheme: ``"picard"`` solves twice with σ|z|³u, where z is the old state and then the
            first solution. ``"newton"`` iterates on σ|u|³u until the step has converged.
        tolerance: The relative error that the solves of all steps may leave.
        tick: Called before each step; it may raise.
    """

    scheme: str
    tolerance: float
    tick: Callable[[], None] = lambda: None

    def __call__(self, space: Space, draws: Array) -> Iterator[Step]:
        """Yield every step of the samples with these draws."""
        count, points, picard = draws.shape[2], space.points, self.scheme == "picard"
        stages = [(StageSolver(space, self.tolerance), _Trend()) for _ in range(1 + picard)]
        previous = np.zeros((space.size, count))
        frozen = points.initial[:, None] if picard else None
        for number in range(1, len(space.loads.factors)):
            self.tick()
            noise = space.noise.factors(number, draws)
            load, states = np.zeros(0), []
            for solver, trend in stages:
                law = Law(points, number, frozen)
                state = trend.guess((space.size, count))
                while True:
                    if len(load) < space.size:
                        previous = padded(previous, space.size)
                        load = space.inertia @ previous + space.noise_shapes @ noise
                        load += space.loads[number][:, None]
                    with np.errstate(over="ignore", invalid="ignore"):
                        state = solver.solve(load, padded(state, space.size), law)
                    if not space.grow(number, noise, previous, state, law):
                        break
                trend.record(state)
                states.append(state)
                if picard:
                    frozen = law.temperature(space.sample(state))
            previous = states[-1]
            yield Step(number, states, law.emitted, noise)


def padded(state: Array, size: int) -> Array:
    """A state in a space that may have grown since."""
    return state if len(state) == size else np.pad(state, ((0, size - len(state)), (0, 0)))


class _Trend:
    """Extrapolates a stage's states, to the order at which their differences still shrink."""

    def __init__(self) -> None:
        self._differences: list[Array] = []

    def record(self, state: Array) -> None:
        differences = [state]
        for older in self._differences[:_ORDER]:
            differences.append(differences[-1] - padded(older, len(state)))
        self._differences = differences

    def guess(self, shape: tuple[int, int]) -> Array:
        if not self._differences:
            return np.zeros(shape)
        sizes = [np.vdot(difference, difference) for difference in self._differences]
        # The last difference is the error that the order below it has just made.
        best = int(np.argmin(sizes[1:])) + 1 if len(sizes) > 1 else 1
        order = best + (best == len(sizes) - 1 and best > 1)
        guess = self._differences[0].copy()
        for difference in self._differences[1:order]:
            guess += difference
        return padded(guess, shape[0])
