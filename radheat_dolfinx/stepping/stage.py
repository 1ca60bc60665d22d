"""Solve one stage of a time step for a batch of samples.

Each stage minimises a convex energy, so conjugate gradients solve it whether it is linear
(Picard) or not (Newton). All samples share one preconditioner, the inverse of their mean
Jacobian, and every product is a matrix-matrix product. For one sample and a fresh
preconditioner, an iteration is a Newton step.
"""

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import RunError
from radheat_dolfinx.stepping.abstract_space import Law, Preconditioner, Space

_ITERATIONS = 300
_SHARED_ITERATIONS = 60  # then the samples differ too much to share a preconditioner
_LEAD_FROM = 5  # iterations of the step before
_DRIFT = 4.0
_ROUNDING = 1e-13


def dots(first: Array, second: Array) -> Array:
    """The inner product of each pair of columns."""
    return np.einsum("ik,ik->k", first, second)


def has_drifted(old: Array, new: Array, floor: Array) -> bool:
    """Whether a radiation slope is far from the one that a preconditioner was made for."""
    old, new = old + floor, new + floor
    return bool(np.any((old > _DRIFT * new) | (new > _DRIFT**2 * old)))


class StageSolver:
    """Solves a stage at step after step, and keeps its preconditioner while that pays.

    Args:
        space: The space.
        tolerance: The error that all steps together may leave, relative to the solution and to
            its response to the noise.
    """

    def __init__(self, space: Space, tolerance: float) -> None:
        self._space, self._tolerance = space, tolerance
        self._preconditioner: Preconditioner | None = None
        self._size = -1
        self._slope = np.zeros(0)
        self._response = np.inf
        self._fewest = 0  # iterations that a solve has needed with this preconditioner
        self._wasted = 0.0  # the cost of iterations beyond that, in those of one sample
        self._spent = 0  # iterations in the latest step

    def solve(self, load: Array, guess: Array, law: Law) -> Array:
        """The state with operator v + spread(law(sample v)) = load. Overwrites `guess`."""
        poorly_guessed, self._spent = self._spent >= _LEAD_FROM, 0
        if poorly_guessed and law.frozen is None and guess.shape[1] >= self._space.led_batch:
            # Most of the guess's error is common to all samples, so one column can remove it.
            mean_load, mean = (array.mean(axis=1, keepdims=True) for array in (load, guess))
            guess += self._iterate(mean_load, mean.copy(), law.of_sample(0)) - mean
        return self._iterate(load, guess, law)

    def _iterate(self, load: Array, guess: Array, law: Law) -> Array:
        space, state, count = self._space, guess, guess.shape[1]
        values = space.sample(state)
        # Updated, never recomputed: at high contrast its rounding error would stall the solve.
        linear = load - space.operator @ state
        residual = linear - space.spread(law(values))
        direction: Array | None = None
        previous = fit = np.zeros(0)
        for iteration in range(_ITERATIONS if count == 1 else _SHARED_ITERATIONS):
            if self._renewed(law):
                direction = None
            assert self._preconditioner is not None
            correction = self._preconditioner(residual)
            earlier, fit = fit, dots(residual, correction)
            if not np.isfinite(fit).all():
                raise _failure(law, "the temperature is no longer finite")
            open_ = np.abs(fit) > self._allowed(dots(state, load - linear), law)
            if not open_.any():
                self._fewest = min(self._fewest, iteration)
                return state + correction
            self._wasted += (count + 2) * (iteration >= self._fewest or iteration >= 2)
            self._spent += 1
            if direction is None:
                direction = correction
            else:  # Polak and Ribière's choice bears a nonlinear term and inexact preconditioning
                gain = np.maximum(fit - dots(previous, correction), 0)
                direction = correction + _ratio(gain, earlier) * direction
            previous = residual
            residual = self._descend(direction, state, values, linear, residual, law, open_)
        if count == 1:
            raise _failure(law, "the solve did not converge")
        for column in np.flatnonzero(open_).tolist():
            alone = StageSolver(space, self._tolerance)
            own = [column]
            state[:, own] = alone.solve(load[:, own], state[:, own], law.of_sample(column))
        law(space.sample(state))
        return state

    def _descend(
        self,
        direction: Array,
        state: Array,
        values: Array,
        linear: Array,
        residual: Array,
        law: Law,
        open_: Array,
    ) -> Array:
        """Move to the least energy along each direction, in place, and give the new residual."""
        space = self._space
        sampled, image = space.sample(direction), space.operator @ direction
        stiffness = dots(direction, image)
        first = slope = dots(residual, direction)
        for _ in range(_SHARED_ITERATIONS):
            length = _ratio(slope, stiffness + law.curvature(sampled))
            state += length * direction
            values += length * sampled
            linear -= length * image
            residual = linear - space.spread(law(values))
            slope = dots(residual, direction)
            if law.frozen is not None or not np.any(open_ & (np.abs(slope) > 0.1 * np.abs(first))):
                break
        return residual

    def _allowed(self, energy: Array, law: Law) -> Array:
        """The square of the error that this step may leave in each sample."""
        steps = len(self._space.lifted_energy) - 1
        energy = np.abs(energy) + self._space.lifted_energy[law.step]
        allowed = self._tolerance**2 * np.minimum(energy / steps**2, self._response)
        radiating = 0.0 if law.base is None else self._slope @ law.base[:, 0] ** 2
        return np.maximum(allowed, _ROUNDING**2 * (energy + radiating))

    def _renewed(self, law: Law) -> bool:
        """Renew the preconditioner once the iterations lost to its age would have paid for it."""
        space, slope = self._space, law.mean_slope()
        if self._size == space.size:
            overdue = self._wasted > space.renewal_cost and slope.any()
            if not (overdue or has_drifted(self._slope, slope, space.points.inertia)):
                return False
        if not np.isfinite(slope).all():
            raise _failure(law, "the temperature is no longer finite")
        self._preconditioner = space.preconditioner(slope, self._preconditioner)
        self._size, self._slope, self._fewest, self._wasted = space.size, slope, _ITERATIONS, 0
        noise = space.noise_shapes @ space.noise.typical()[:, None]
        self._response = dots(noise, self._preconditioner(noise))[0] if noise.any() else np.inf
        return True


def _ratio(top: Array, bottom: Array) -> Array:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


def _failure(law: Law, what: str) -> RunError:
    return RunError(
        f"{what} in step {law.step}. Check the units of the loads and materials, or take a "
        "shorter time step."
    )
