"""Solve one stage of a time step for a batch of samples.

Each stage minimises a convex energy, so conjugate gradients solve it whether it is linear
(Picard) or not (Newton). All samples share one preconditioner, the inverse of their mean
Jacobian, and every product is a matrix-matrix product. For one sample and a fresh
preconditioner, an iteration is a Newton step. A conductivity that depends on the temperature has
no energy, but its unsymmetric part is small, and the same iteration converges.
"""

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import RunError
from radheat_dolfinx.runtime.layout import Layout
from radheat_dolfinx.stepping.abstract_space import Preconditioner, Space
from radheat_dolfinx.stepping.points import Linearisation

_ITERATIONS = 300  # Newton's method on u⁴ gains only a quarter each time from far above
_SHARED_ITERATIONS = 60  # then the samples differ too much to share a preconditioner
_POOR_GUESS = 5  # iterations in the step before, from which the mean is solved for first
_DRIFT = 4.0  # a slope that has fallen by this factor, or risen by its square, stalls the solve
_STEP_DRIFT = 4.0  # and so does a step that is this much longer or shorter
_ROUNDING = 1e-13  # of the solution: no tolerance goes below it
_LINE_SEARCH = 0.1  # of the energy's first slope along a direction: what may be left of it
_OVERHEAD = 2  # what an iteration costs beside its samples, in samples


def has_drifted(points: Layout, old: Array, new: Array, floor: Array) -> bool:
    """Whether a pointwise slope is far from the one that a preconditioner was made for."""
    old, new = old + floor, new + floor
    return points.any((old > _DRIFT * new) | (new > _DRIFT**2 * old))


class _Iterate:
    """The states of a batch on their way to the solution, and their residuals."""

    def __init__(self, space: Space, load: Array, state: Array, terms: Linearisation) -> None:
        self._space, self._terms, self._load, self.state = space, terms, load, state
        self._operator = space.operator(space.scheme.shift(terms.step))
        self._values = space.sample(state)
        # Updated, never recomputed: at high contrast its rounding error would stall the solve.
        self._linear = load - self._operator @ state
        self.residual = self._linear - space.spread(terms(self._values))

    def energy(self) -> Array:
        """The square of each state's norm in the operator."""
        return np.abs(self._space.layout.dots(self.state, self._load - self._linear))

    def descend(self, direction: Array, unsettled: Array) -> None:
        """Move to the least energy along each direction, by Newton's method."""
        space, terms, dots = self._space, self._terms, self._space.layout.dots
        sampled, image = space.sample(direction), self._operator @ direction
        stiffness = dots(direction, image)
        first = slope = dots(self.residual, direction)
        moved, short, far = np.zeros(len(first)), np.zeros(len(first)), np.full(len(first), np.inf)
        for attempt in range(_SHARED_ITERATIONS):
            length = _ratio(slope, stiffness + terms.curvature(sampled))
            if attempt and terms.points.sites:
                # Across a latent heat Newton's steps can cycle, so they keep within a bracket.
                past, at = slope * first < 0, np.abs(moved)
                short, far = np.where(past, short, at), np.where(past, at, far)
                aim = np.sign(first) * (moved + length)
                safe = ((short < aim) & (aim < far) & (attempt % 3 != 2)) | np.isinf(far)
                length = np.where(
                    safe, length, np.sign(first) * (short + np.minimum(far, 1e300)) / 2 - moved
                )
                length *= np.abs(slope) > _LINE_SEARCH * np.abs(first)
            moved += length
            self.state += length * direction
            self._values += length * sampled
            self._linear -= length * image
            self.residual = self._linear - space.spread(terms(self._values))
            slope = dots(self.residual, direction)
            steep = unsettled & (np.abs(slope) > _LINE_SEARCH * np.abs(first))
            if terms.frozen is not None or not steep.any():
                break


class _Directions:
    """Polak and Ribière's directions, which bear a nonlinear term and inexact preconditioning."""

    def __init__(self, layout: Layout) -> None:
        self._dots = layout.dots
        self._last: tuple[Array, Array, Array] | None = None

    def next(self, residual: Array, correction: Array, fit: Array) -> Array:
        """The direction for a preconditioned residual; `fit` is its product with the residual."""
        direction = correction
        if self._last is not None:
            before, old_residual, old_fit = self._last
            gain = np.maximum(fit - self._dots(old_residual, correction), 0)
            direction = correction + _ratio(gain, old_fit) * before
        self._last = direction, residual, fit
        return direction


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
        self._size, self._shift = -1, 0.0
        self._slope = self._floor = np.zeros(0)
        self._response = np.inf
        self._fewest = 0  # iterations that a solve has needed with this preconditioner
        self._wasted = 0.0  # the cost of iterations beyond that, in those of one sample
        self._spent = 0  # iterations in the latest step

    def solve(self, load: Array, guess: Array, terms: Linearisation) -> Array:
        """The state with operator v + spread(terms(sample v)) = load. Overwrites `guess`."""
        poorly_guessed, self._spent = self._spent >= _POOR_GUESS, 0
        many = guess.shape[1] >= self._space.mean_first_from
        if poorly_guessed and many and terms.frozen is None and not terms.given.parameters:
            # Most of the guess's error is common to all samples, so one column can remove it.
            mean_load, mean = (array.mean(axis=1, keepdims=True) for array in (load, guess))
            guess += self._minimise(mean_load, mean.copy(), terms.of_sample(0)) - mean
        return self._minimise(load, guess, terms)

    def _minimise(self, load: Array, guess: Array, terms: Linearisation) -> Array:
        count = guess.shape[1]
        iterate, directions = (
            _Iterate(self._space, load, guess, terms),
            _Directions(self._space.layout),
        )
        for iteration in range(_ITERATIONS if count == 1 else _SHARED_ITERATIONS):
            if self._is_stale(terms):
                self._renew(terms)
                directions = _Directions(self._space.layout)
            correction, fit = self._corrected(iterate.residual, terms)
            unsettled = np.abs(fit) > self._allowed(iterate.energy(), terms)
            if not unsettled.any():
                self._fewest = min(self._fewest, iteration)
                return iterate.state + correction
            self._count(iteration, count)
            iterate.descend(directions.next(iterate.residual, correction, fit), unsettled)
        if count == 1:
            raise _failure(terms, "the solve did not converge")
        return self._one_by_one(load, iterate.state, terms, unsettled)

    def _corrected(self, residual: Array, terms: Linearisation) -> tuple[Array, Array]:
        """The preconditioned residual, and about the square of each sample's error."""
        assert self._preconditioner is not None
        correction = self._preconditioner(residual)
        if not np.isfinite(fit := self._space.layout.dots(residual, correction)).all():
            raise _failure(terms, "the temperature is no longer finite")
        return correction, fit

    def _count(self, iteration: int, samples: int) -> None:
        """Note an iteration. A fresh preconditioner would have needed two at most."""
        self._wasted += (samples + _OVERHEAD) * (iteration >= min(self._fewest, 2))
        self._spent += 1

    def _one_by_one(self, load: Array, state: Array, terms: Linearisation, chosen: Array) -> Array:
        """Finish some samples, each with a preconditioner of its own."""
        for column in np.flatnonzero(chosen).tolist():
            alone, own = StageSolver(self._space, self._tolerance), [column]
            state[:, own] = alone.solve(load[:, own], state[:, own], terms.of_sample(column))
        terms(self._space.sample(state))
        return state

    def _allowed(self, energy: Array, terms: Linearisation) -> Array:
        """The square of the error that this step may leave in each sample."""
        energy = energy + self._space.lifted_energy[terms.step]
        shared = energy / self._space.scheme.steps**2
        allowed = self._tolerance**2 * np.minimum(shared, self._response)
        pointwise = 0.0
        if terms.base is not None:
            pointwise = terms.points.layout.sum(np.abs(self._slope) @ terms.base[:, 0] ** 2)
        return np.maximum(allowed, _ROUNDING**2 * (energy + pointwise))

    def _is_stale(self, terms: Linearisation) -> bool:
        """Whether the iterations lost to the preconditioner's age would have paid for another."""
        space, slope = self._space, terms.mean_slope()
        if self._size != space.size:
            return True
        shift = space.scheme.shift(terms.step)
        changed = space.points.nonlinear or shift != self._shift
        if changed and self._wasted > space.renewal_cost:
            return True
        if max(shift, self._shift) > _STEP_DRIFT * min(shift, self._shift):
            return True
        return has_drifted(space.points.layout, self._slope, slope, self._floor)

    def _renew(self, terms: Linearisation) -> None:
        space, slope = self._space, terms.mean_slope()
        if space.points.layout.any(~np.isfinite(slope)):
            raise _failure(terms, "the temperature is no longer finite")
        self._shift = shift = space.scheme.shift(terms.step)
        self._preconditioner = space.preconditioner(shift, slope, self._preconditioner)
        self._size, self._slope, self._fewest, self._wasted = space.size, slope, _ITERATIONS, 0
        self._floor = space.points.floor(shift)
        noise = space.noise_shapes @ space.noise.typical[:, None]
        if space.layout.any(noise):
            self._response = space.layout.dots(noise, self._preconditioner(noise))[0]


def _ratio(top: Array, bottom: Array) -> Array:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


def _failure(terms: Linearisation, what: str) -> RunError:
    return RunError(
        f"{what} in step {terms.step}. Check the units of the loads and materials, or take a "
        "shorter time step."
    )
