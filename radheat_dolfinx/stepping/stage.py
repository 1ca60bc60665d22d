"""Solve one stage of a time step for a batch of samples.

Each stage minimises a convex energy, so conjugate gradients solve it whether it is linear
(Picard) or not (Newton). All samples share one preconditioner, the inverse of their mean
Jacobian, and every product is a matrix-matrix product. For one sample and a fresh
preconditioner, an iteration is a Newton step. A conductivity that depends on the temperature has
no energy, but its unsymmetric part is mostly small, and the same iteration converges. Where it does
not, Newton's method with the whole Jacobian takes over.

The preconditioned residual measures a sample's error only if its own Jacobian is not far below the
preconditioner's matrix. So each sample's tolerance is cut by a lower bound on that ratio.
"""

from typing import Any

import numpy as np

from radheat_dolfinx.algebra.layout import Layout
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import RunError
from radheat_dolfinx.stepping.abstract_space import Preconditioner, Space
from radheat_dolfinx.stepping.extrapolation import Trend
from radheat_dolfinx.stepping.linearisation import Linearisation
from radheat_dolfinx.stepping.newton_krylov import NewtonKrylov
from radheat_dolfinx.stepping.right_side import RightSide, padded

ROUNDING = 1e-13
"""Of the solution: no tolerance goes below it."""

_ITERATIONS = 300  # Newton's method on u⁴ gains only a quarter each time from far above
_SHARED_ITERATIONS = 60  # then the samples differ too much to share a preconditioner
_ABRUPT_ITERATIONS = 8  # with a conductivity that jumps: then Newton's method takes over
_POOR_GUESS = 5  # iterations in the step before, from which the mean is solved for first
_DRIFT = 4.0  # a slope that has fallen by this factor, or risen by its square, stalls the solve
_STEP_DRIFT = 4.0  # and so does a step that is this much longer or shorter
_LINE_SEARCH = 0.1  # of the energy's first slope along a direction: what may be left of it
_CREEPING = 3  # of its steps that fall short, after which each at least doubles the way gone
_DISTRUST = 2  # times a measured rate of contraction, since the next error has another shape
_LEAST_RATE = 1e-4
_AGEING = 0.95  # the power that it is raised to in each step
_SINGLE_FROM = 1e-6  # the least tolerance that changes in single precision can meet
_OVERHEAD = 2  # what an iteration costs beside its samples, in samples


class Band:
    """The pointwise slopes that a preconditioner serves, about those that it was made for."""

    def __init__(self, points: Layout, slope: Array, floor: Array) -> None:
        self._points, totals = points, slope + floor
        self._scale = np.divide(_DRIFT, totals, out=np.zeros(len(totals)), where=totals > 0)
        self._low, self._high = ((slope + floor) * f - floor for f in (1 / _DRIFT, _DRIFT**2))

    def has_lost(self, slope: Array) -> bool:
        """Whether any of these lies outside it."""
        return self._points.any((slope < self._low).any() or (slope > self._high).any())

    def trust(self, floor: Array) -> tuple[Array, Array]:
        """The scale and the offset that turn a sample's slopes into its trust, at each point.

        The trust is the least of those values and 1. The sample's Jacobian is at least the
        preconditioner's matrix times the trust, but for the drift that every solve allows. So its
        error is at most its correction over the trust. `floor` is that of the current step.
        """
        return self._scale, np.where(self._scale > 0, self._scale * floor, 1)


class _Iterate:
    """The states of a batch on their way to the solution, and their residuals."""

    def __init__(self, space: Space, load: Array, state: Array, terms: Linearisation) -> None:
        self._space, self._terms, self._load, self.state = space, terms, load, state
        self._operator = space.operator(space.scheme.shift(terms.step))
        self._values = space.gather(state)
        # Updated, never recomputed: at high contrast its rounding error would stall the solve.
        self._linear = load - self._operator @ state
        self.residual = self._linear - space.scatter(terms(self._values))

    def energy(self) -> Array:
        """The square of each state's norm in the operator."""
        return np.abs(self._space.layout.dots(self.state, self._load - self._linear))

    def descend(self, direction: Array, unsettled: Array) -> Array:
        """Move to the least energy along each direction, by Newton's method. Tells how far."""
        space, terms, dots = self._space, self._terms, self._space.layout.dots
        sampled, image = space.gather(direction), self._operator @ direction
        stiffness = dots(direction, image)
        first = slope = dots(self.residual, direction)
        moved, short, far = np.zeros(len(first)), np.zeros(len(first)), np.full(len(first), np.inf)
        for attempt in range(_SHARED_ITERATIONS):
            length = _ratio(slope, stiffness + terms.curvature(sampled))
            if attempt and terms.points.general:
                # Across a latent heat Newton's steps can cycle, so they keep within a bracket.
                past, at = slope * first < 0, np.abs(moved)
                short, far = np.where(past, short, at), np.where(past, at, far)
                if attempt >= _CREEPING:
                    length = np.where(np.isinf(far) & (np.abs(length) < at), moved, length)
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
            self.residual = self._linear - space.scatter(terms(self._values))
            slope = dots(self.residual, direction)
            steep = unsettled & (np.abs(slope) > _LINE_SEARCH * np.abs(first))
            if not steep.any():
                break
        return moved

    def descend_a_line(self, direction: Array, single: bool) -> Array:
        """The same for linear terms. Only their change is needed, in `single` precision or not."""
        space, dots, image = self._space, self._space.layout.dots, self._operator @ direction
        change = self._terms.change((space.gather_change if single else space.gather)(direction))
        whole = image + (space.scatter_change if single else space.scatter)(change)
        length = _ratio(dots(self.residual, direction), dots(direction, whole))
        self.state += length * direction
        self._linear -= length * image
        self.residual = self.residual - length * whole
        return length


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


def aged(rate: Any, age: int) -> Any:
    """A rate of contraction one step later, when the preconditioner is `age` steps old.

    It grows as the Jacobian moves away, so that of a fresh preconditioner foretells nothing.
    """
    return np.minimum(rate**_AGEING * (age / (age - 1) if age > 1 else np.inf), 1)


class _Contraction:
    """The share of its error that a plain correction leaves, as Hairer and Wanner estimate it.

    It lets a step end on a correction that is above the tolerance, if what it leaves is not.
    """

    def __init__(self) -> None:
        self._rate, self._shift = 1.0, 0.0
        self._watched: tuple[Array, Array, Array] | None = None

    def forget(self) -> None:
        self._rate, self._watched = 1.0, None

    def age(self, shift: float, age: int) -> None:
        """A step begins. The rate is trusted less and less, until it is measured again."""
        self._rate = aged(self._rate, age) if shift == self._shift else 1.0
        self._shift, self._watched = shift, None

    def watch(self, fit: Array, lengths: Array, unsettled: Array) -> None:
        """The samples have moved by these multiples of a plain correction."""
        self._watched = fit[unsettled], lengths[unsettled], unsettled

    def left(self, fit: Array) -> Array:
        """The square of the error after corrections whose squares are these."""
        if self._watched is not None:
            (before, lengths, own), self._watched = self._watched, None
            rates = np.sqrt(fit[own] / before) + np.abs(lengths - 1)
            self._rate = float(np.clip(_DISTRUST * rates.max(), _LEAST_RATE, 1))
        return self._rate**2 * fit


class StageSolver:
    """Solves a stage at step after step, and keeps its preconditioner while that pays.

    Args:
        space: The space.
        tolerance: The error that all steps together may leave, relative to the solution and to
            its response to the noise.
    """

    def __init__(self, space: Space, tolerance: float) -> None:
        self._space, self._tolerance = space, tolerance
        self.trend, self._state = Trend(space.layout, space.scheme), np.zeros(0)
        self._preconditioner: Preconditioner | None = None
        self._size, self._shift, self._renewed = -1, 0.0, 0
        self._slope = np.zeros(0)
        self._band: Band | None = None
        self._response, self._contraction = np.inf, _Contraction()
        self._fewest = 0.0  # iterations that a solve has needed with this preconditioner
        self._wasted = 0.0  # the cost of iterations beyond that, in those of one sample
        self._spent = 0  # iterations in the latest step

    def advance(self, given: RightSide, terms: Linearisation) -> Array:
        """This stage's state in the next step, once the space no longer grows."""
        space, state = self._space, self.trend.guess(given.noise.shape[1])
        while True:
            with np.errstate(over="ignore", invalid="ignore"):
                state = self.solve(given.load, padded(state, space.size), terms)
            if terms.frozen is not None and (space.grows or terms.step == space.scheme.steps):
                terms(space.gather(state))
            if not space.grow(given.noise, given.origin, state, terms):
                self.trend.record(terms.step, state)
                self._state = state
                return state
            given.regrown()

    def temperature(self, terms: Linearisation) -> Array:
        """That of the latest state, at the points."""
        return terms.temperature(self._space.gather(self._state))

    def solve(self, load: Array, guess: Array, terms: Linearisation) -> Array:
        """The state with operator v + spread(terms(sample v)) = load. Overwrites `guess`."""
        poorly_guessed, self._spent = self._spent >= _POOR_GUESS, 0
        many = guess.shape[1] >= self._space.mean_first_from
        if poorly_guessed and many and terms.frozen is None and not terms.given.parameters:
            # Most of the guess's error is common to all samples, so one column can remove it.
            mean_load, mean = (array.mean(axis=1, keepdims=True) for array in (load, guess))
            guess += self._minimise(mean_load, mean.copy(), terms.of_sample(0)) - mean
        return self._minimise(load, guess, terms)

    def held(self, state: Array, terms: Linearisation) -> tuple[list[Array], Array]:
        """The heat of each stored term, and each term's least and greatest temperature."""
        return terms.held(self._space.gather(state))

    def _minimise(self, load: Array, guess: Array, terms: Linearisation) -> Array:
        count = guess.shape[1]
        iterate, directions = (
            _Iterate(self._space, load, guess, terms),
            _Directions(self._space.layout),
        )
        self._contraction.age(self._space.scheme.shift(terms.step), terms.step - self._renewed)
        rounding = None
        most = _ITERATIONS if count == 1 else _SHARED_ITERATIONS
        abrupt = any(term.law.abrupt for term in terms.points.terms)
        for iteration in range(_ABRUPT_ITERATIONS if abrupt else most):
            if self._is_stale(terms, terms.mean_slope()):
                self._renew(terms, terms.mean_slope())
                directions, rounding = _Directions(self._space.layout), None
            rounding = self._pointwise_energy(terms) if rounding is None else rounding
            correction, fit = self._corrected(iterate.residual, terms)
            left = self._contraction.left(np.abs(fit))
            energy = iterate.energy()
            unsettled = left > self._allowed(energy, rounding, terms.step)
            if not unsettled.any():
                unsettled = left > self._allowed(energy, rounding, terms.step, self._trust(terms))
            if not unsettled.any():
                self._fewest = min(self._fewest, iteration)
                return iterate.state + correction
            self._count(iteration, count)
            direction = directions.next(iterate.residual, correction, fit)
            if terms.frozen is None:
                lengths = iterate.descend(direction, unsettled)
            else:
                lengths = iterate.descend_a_line(direction, self._tolerance >= _SINGLE_FROM)
            if direction is correction and not terms.points.general:
                self._contraction.watch(np.abs(fit), lengths, unsettled)
        state = iterate.state
        if abrupt or (terms.points.general and count == 1):
            allowed = self._allowed(
                iterate.energy(), rounding or 0.0, terms.step, self._trust(terms)
            )
            state, unsettled = self._by_newton(
                NewtonKrylov(self._space, load, state, terms), terms, allowed, most
            )
            if not unsettled.any():
                return state
        if count == 1:
            raise _failure(terms, "the solve did not converge")
        return self._one_by_one(load, state, terms, unsettled)

    def _by_newton(
        self, iterate: NewtonKrylov, terms: Linearisation, allowed: Array, most: int
    ) -> tuple[Array, Array]:
        """The states after at most so many steps, and which of them are still unsettled."""
        for _ in range(most):
            if self._has_drifted(terms.mean_slope()):
                self._renew(terms, terms.mean_slope())
            if not (unsettled := self._corrected(iterate.residual, terms)[1] > allowed).any():
                break
            assert self._preconditioner is not None
            iterate.step(self._preconditioner, unsettled)
        return iterate.state, unsettled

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
        terms(self._space.gather(state))
        return state

    def _trust(self, terms: Linearisation) -> Array | float:
        """Each sample's trust in the preconditioner, from 0 to 1. See `Band.trust`."""
        if terms.forces.shape[1] == 1 or not terms.points.terms:
            return 1.0  # the band itself holds the slopes of a single sample
        assert self._band is not None
        floor = terms.points.floor(self._space.scheme.shift(terms.step))
        return np.maximum(terms.least(*self._band.trust(floor)), 0)

    def _allowed(
        self, energy: Array, pointwise: float, step: int, trust: Array | float = 1.0
    ) -> Array:
        """The square of the correction that this step may leave in each sample."""
        energy = energy + self._space.lifted_energy[step]
        shared = energy / self._space.scheme.steps**2
        allowed = (trust * self._tolerance) ** 2 * np.minimum(shared, self._response)
        return np.maximum(allowed, ROUNDING**2 * (energy + pointwise))

    def _pointwise_energy(self, terms: Linearisation) -> float:
        """That of the known temperatures, whose rounding errors the terms carry."""
        if terms.base is None:
            return 0.0
        return terms.points.layout.sum(np.abs(self._slope) @ terms.base[:, 0] ** 2)

    def _is_stale(self, terms: Linearisation, slope: Array) -> bool:
        """Whether the iterations lost to the preconditioner's age would have paid for another."""
        space = self._space
        if self._size != space.size:
            return True
        shift = space.scheme.shift(terms.step)
        changed = bool(space.points.terms) or shift != self._shift
        if changed and self._wasted > space.renewal_cost:
            return True
        if max(shift, self._shift) > _STEP_DRIFT * min(shift, self._shift):
            return True
        return self._has_drifted(slope)

    def _has_drifted(self, slope: Array) -> bool:
        return self._band is None or self._band.has_lost(slope)

    def _renew(self, terms: Linearisation, slope: Array) -> None:
        space = self._space
        if space.points.layout.any(~np.isfinite(slope)):
            raise _failure(terms, "the temperature is no longer finite")
        self._shift = shift = space.scheme.shift(terms.step)
        self._preconditioner = space.preconditioner(shift, slope, self._preconditioner)
        self._size, self._slope, self._fewest, self._wasted = space.size, slope, _ITERATIONS, 0
        self._band = Band(space.points.layout, slope, space.points.floor(shift))
        self._contraction.forget()
        self._renewed = terms.step
        noise = space.noise_shapes @ space.noise.typical[:, None]
        if space.spread_matters and space.layout.any(noise):
            self._response = space.layout.dots(noise, self._preconditioner(noise))[0]


def _ratio(top: Array, bottom: Array) -> Array:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


def _failure(terms: Linearisation, what: str) -> RunError:
    steady, keys = terms.points.scheme.steady, [term.key for term in terms.points.terms if term.key]
    where, shorter = (
        ("", "") if steady else (f" in step {terms.step}", ", or take a shorter time step")
    )
    smoother = f" If {' or '.join(dict.fromkeys(keys))} jumps with T, smooth it." if keys else ""
    return RunError(
        f"{what}{where}. Check the units of the loads and materials{shorter}.{smoother}"
    )
