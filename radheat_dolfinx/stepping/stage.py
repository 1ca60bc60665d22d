"""Solve one stage of a time step for a batch of samples, by nonlinear conjugate gradients.

A *stage* is one solve: Newton's scheme has one in each step, and Picard's has two. Each stage
minimises a convex energy, so conjugate gradients solve it whether it is linear (Picard) or not
(Newton). All samples share one preconditioner, the inverse of their mean Jacobian, so every product
is a matrix-matrix product. For one sample and a fresh preconditioner, an iteration is a Newton
step.

A conductivity that depends on the temperature has no energy. But the unsymmetric part of its
Jacobian is mostly small, and the same iteration converges. Where it does not, a Newton–Krylov
method takes over.

The *correction* is the preconditioned residual, and the *fit* is its product with the residual. The
fit is about the square of a sample's error, but only if the sample's own Jacobian is not far below
the preconditioner's matrix. So each sample's tolerance is multiplied by its *trust*, which is a
lower bound on the ratio of the two.
"""

from typing import Any

import numpy as np

from radheat_dolfinx.algebra.layout import Layout
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import Runaway, SolveFailed
from radheat_dolfinx.stepping.abstract_space import Preconditioner, Space
from radheat_dolfinx.stepping.extrapolation import Trend
from radheat_dolfinx.stepping.linearisation import Linearisation
from radheat_dolfinx.stepping.newton_krylov import NewtonKrylov
from radheat_dolfinx.stepping.right_side import RightSide, padded

ROUNDING = 1e-13
"""The relative rounding error of a solution. No solve is asked for a smaller error."""

# The most iterations for one sample. From far above the solution, a Newton step on u⁴ lowers u by
# only a quarter.
_ITERATIONS = 300
# The most iterations for a batch. Samples that need more differ too much to share a preconditioner,
# and are finished one by one.
_SHARED_ITERATIONS = 60
_ABRUPT_ITERATIONS = 8  # With an abrupt law, Newton–Krylov takes over after this many.
_POOR_GUESS = 5  # After a step that took this many iterations, the batch's mean is solved first.
# The preconditioner is renewed once a slope has fallen by this factor or risen by its square, since
# the solve would then stall.
_DRIFT = 4.0
_STEP_DRIFT = 4.0  # It is also renewed once the time step has changed by this factor.
_LINE_SEARCH = 0.1  # A line search ends when the energy's slope is this share of its first value.
# After this many moves of a line search that fall short of the minimum, each move at least doubles
# the distance.
_CREEPING = 3
# A measured rate of contraction is multiplied by this, since the next error has another shape.
_DISTRUST = 2
_LEAST_RATE = 1e-4  # No rate of contraction is taken to be smaller than this.
_AGEING = 0.95  # A rate of contraction is raised to this power in each step, so it tends to 1.
_SINGLE_FROM = 1e-6  # The least tolerance that Picard's corrections in single precision can meet.
_OVERHEAD = 2  # An iteration's fixed cost is as large as the cost of this many samples.


class Band:
    """The range of slopes, at each quadrature point, for which a preconditioner is still good.

    Args:
        points: How the quadrature points lie on the ranks.
        slope: The slopes for which the preconditioner was made, (rows,).
        floor: The slopes of the linear terms at the same rows. See `Points.floor`.
    """

    def __init__(self, points: Layout, slope: Array, floor: Array) -> None:
        self._points = points
        totals = slope + floor
        self._scale = np.divide(_DRIFT, totals, out=np.zeros(len(totals)), where=totals > 0)
        self._low = totals * (1 / _DRIFT) - floor
        self._high = totals * _DRIFT**2 - floor

    def has_lost(self, slope: Array) -> bool:
        """Whether any of these slopes lies outside the band. Collective."""
        return self._points.any((slope < self._low).any() or (slope > self._high).any())

    def trust(self, floor: Array) -> tuple[Array, Array]:
        """The scale and the offset, each (rows,), that turn a sample's slopes into its trust.

        The trust is the least value of scale × slope + offset, but at most 1. The sample's Jacobian
        is at least the preconditioner's matrix times the trust, apart from the drift that every
        solve allows. So the sample's error is at most its correction divided by the trust. `floor`
        holds the slopes of the linear terms in the current step.
        """
        return self._scale, np.where(self._scale > 0, self._scale * floor, 1)


class _Bracket:
    """The distances between which each sample's minimum lies, in a line search.

    Across a latent heat Newton's moves can cycle, so bisection safeguards them.

    Args:
        first: The residual times the direction at the start of the search, (samples,).
    """

    def __init__(self, first: Array) -> None:
        self._first = first
        self._short = np.zeros(len(first))
        self._far = np.full(len(first), np.inf)

    def safeguarded(self, length: Array, moved: Array, slope: Array, attempt: int) -> Array:
        """Narrow the bracket by the `slope` at `moved`, and keep Newton's next move inside it."""
        first, distance = self._first, np.abs(moved)
        overshot = slope * first < 0
        self._short = short = np.where(overshot, self._short, distance)
        self._far = far = np.where(overshot, distance, self._far)
        if attempt >= _CREEPING:
            length = np.where(np.isinf(far) & (np.abs(length) < distance), moved, length)
        aim = np.sign(first) * (moved + length)
        # Every third move bisects, so that a closed bracket is sure to shrink.
        safe = ((short < aim) & (aim < far) & (attempt % 3 != 2)) | np.isinf(far)
        middle = np.sign(first) * (short + np.minimum(far, 1e300)) / 2
        length = np.where(safe, length, middle - moved)
        unfinished = np.abs(slope) > _LINE_SEARCH * np.abs(first)
        return length * unfinished


class _Iterate:
    """The current states of a batch, (size, samples), and their residuals."""

    def __init__(self, space: Space, load: Array, state: Array, terms: Linearisation) -> None:
        self._space, self._terms, self._load, self.state = space, terms, load, state
        self._operator = space.operator(space.scheme.shift(terms.step))
        self._values = space.gather(state)
        # The linear part of the residual is updated and never recomputed. At high contrast, the
        # rounding error of a fresh product would stall the solve.
        self._linear = load - self._operator @ state
        self.residual = self._linear - space.scatter(terms(self._values))

    def energy(self) -> Array:
        """The square of each state's norm in the operator."""
        return np.abs(self._space.layout.dots(self.state, self._load - self._linear))

    def descend(self, direction: Array, unsettled: Array) -> Array:
        """Move to the least energy along each sample's direction, by a Newton line search.

        Returns:
            The multiple of its direction by which each sample has moved, (samples,).
        """
        space, terms, dots = self._space, self._terms, self._space.layout.dots
        gathered = space.gather(direction)
        image = self._operator @ direction
        stiffness = dots(direction, image)
        first = slope = dots(self.residual, direction)
        moved = np.zeros(len(first))
        bracket = _Bracket(first) if terms.points.general else None
        for attempt in range(_SHARED_ITERATIONS):
            length = _ratio(slope, stiffness + terms.curvature(gathered))
            if attempt and bracket is not None:
                length = bracket.safeguarded(length, moved, slope, attempt)
            moved += length
            self.state += length * direction
            self._values += length * gathered
            self._linear -= length * image
            self.residual = self._linear - space.scatter(terms(self._values))
            slope = dots(self.residual, direction)
            steep = unsettled & (np.abs(slope) > _LINE_SEARCH * np.abs(first))
            if not steep.any():
                break
        return moved

    def descend_a_line(self, direction: Array, single: bool) -> Array:
        """Do what `descend` does for Picard's linearised terms, for which one move is exact.

        Only the change of the forces is needed, so it may be evaluated in `single` precision.
        """
        space, dots, image = self._space, self._space.layout.dots, self._operator @ direction
        change = self._terms.change((space.gather_change if single else space.gather)(direction))
        whole = image + (space.scatter_change if single else space.scatter)(change)
        length = _ratio(dots(self.residual, direction), dots(direction, whole))
        self.state += length * direction
        self._linear -= length * image
        self.residual = self.residual - length * whole
        return length


class _Directions:
    """Polak–Ribière search directions, which tolerate nonlinearity and inexact preconditioning."""

    def __init__(self, layout: Layout) -> None:
        self._dots = layout.dots
        self._last: tuple[Array, Array, Array] | None = None

    def next(self, residual: Array, correction: Array, fit: Array) -> Array:
        """The next search direction, (size, samples), conjugate to the one before."""
        direction = correction
        if self._last is not None:
            before, old_residual, old_fit = self._last
            gain = np.maximum(fit - self._dots(old_residual, correction), 0)
            direction = correction + _ratio(gain, old_fit) * before
        self._last = direction, residual, fit
        return direction


def aged(rate: Any, age: int) -> Any:
    """Update a rate of contraction for one more step, with a preconditioner `age` steps old.

    The rate grows as the Jacobian moves away from the preconditioner's matrix. A rate that was
    measured with a fresh preconditioner therefore predicts nothing, and becomes 1.
    """
    return np.minimum(rate**_AGEING * (age / (age - 1) if age > 1 else np.inf), 1)


class _Contraction:
    """The rate of contraction: the share of the error that is left after adding a correction.

    With this rate, a step may end on a correction that is above the tolerance, if the error that
    remains is below it (Hairer and Wanner, Solving Ordinary Differential Equations II, IV.8).
    """

    def __init__(self) -> None:
        self._rate, self._shift = 1.0, 0.0
        self._watched: tuple[Array, Array, Array] | None = None

    def forget(self) -> None:
        self._rate, self._watched = 1.0, None

    def age(self, shift: float, age: int) -> None:
        """Begin a step. The rate is trusted less in each step, until it is measured again."""
        self._rate = aged(self._rate, age) if shift == self._shift else 1.0
        self._shift, self._watched = shift, None

    def watch(self, fit: Array, lengths: Array, unsettled: Array) -> None:
        """Record a move by `lengths` times the correction, so that `left` can measure the rate."""
        self._watched = fit[unsettled], lengths[unsettled], unsettled

    def left(self, fit: Array) -> Array:
        """Each sample's squared error after its correction is added, from that correction's fit."""
        if self._watched is not None:
            before, lengths, own = self._watched
            self._watched = None
            rates = np.sqrt(fit[own] / before) + np.abs(lengths - 1)
            self._rate = float(np.clip(_DISTRUST * rates.max(), _LEAST_RATE, 1))
        return self._rate**2 * fit


class StageSolver:
    """Solves one stage in step after step, and keeps its preconditioner while that pays."""

    def __init__(self, space: Space, tolerance: float) -> None:
        self._space, self._tolerance = space, tolerance
        self.trend = Trend(space.layout, space.scheme)
        self._state = np.zeros(0)
        self._contraction = _Contraction()
        self._spent = 0  # The iterations of the latest solve.

        self._preconditioner: Preconditioner | None = None
        self._size = -1  # The size of the space for which the preconditioner was made,
        self._shift = 0.0  # the time scheme's shift,
        self._slope = np.zeros(0)  # the mean slopes,
        self._renewed = 0  # and the step.
        self._band: Band | None = None
        self._response = np.inf  # The squared norm of a step's response to typical noise.
        self._fewest = 0.0  # The fewest iterations that a solve has needed with the preconditioner.
        self._wasted = 0.0  # The cost of the iterations beyond those, in iterations of one sample.

    def advance(self, given: RightSide, terms: Linearisation) -> Array:
        """Solve this stage in the next step, and again whenever the space grows."""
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
        """The gathered temperatures of the latest state, (rows, samples)."""
        return terms.temperature(self._space.gather(self._state))

    def solve(self, load: Array, guess: Array, terms: Linearisation) -> Array:
        """The state v with operator v + scatter(terms(gather v)) = load. Overwrites `guess`."""
        poorly_guessed = self._spent >= _POOR_GUESS
        self._spent = 0
        many = guess.shape[1] >= self._space.mean_first_from
        if poorly_guessed and many and terms.frozen is None and not terms.given.parameters:
            # Most of the guess's error is common to all samples, so one column can remove it.
            mean_load, mean = (array.mean(axis=1, keepdims=True) for array in (load, guess))
            guess += self._minimise(mean_load, mean.copy(), terms.of_sample(0)) - mean
        return self._minimise(load, guess, terms)

    def _minimise(self, load: Array, guess: Array, terms: Linearisation) -> Array:
        """Iterate by conjugate gradients, and then by slower methods if any sample is left."""
        count = guess.shape[1]
        iterate = _Iterate(self._space, load, guess, terms)
        directions = _Directions(self._space.layout)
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
            if not unsettled.any():  # The trust is costly, so it is found only when it can matter.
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
            trust = self._trust(terms)
            allowed = self._allowed(iterate.energy(), rounding or 0.0, terms.step, trust)
            newton = NewtonKrylov(self._space, load, state, terms)
            state, unsettled = self._by_newton(newton, terms, allowed, most)
            if not unsettled.any():
                return state
        if count == 1:
            raise failure(terms, "the solve did not converge")
        return self._one_by_one(load, state, terms, unsettled)

    def _by_newton(
        self, iterate: NewtonKrylov, terms: Linearisation, allowed: Array, most: int
    ) -> tuple[Array, Array]:
        """The states after at `most` so many Newton steps, and which samples are unsettled."""
        for _ in range(most):
            if self._has_drifted(terms.mean_slope()):
                self._renew(terms, terms.mean_slope())
            if not (unsettled := self._corrected(iterate.residual, terms)[1] > allowed).any():
                break
            assert self._preconditioner is not None
            iterate.step(self._preconditioner, unsettled)
        return iterate.state, unsettled

    def _corrected(self, residual: Array, terms: Linearisation) -> tuple[Array, Array]:
        """The correction, and the fit, which is about the square of each sample's error."""
        assert self._preconditioner is not None
        correction = self._preconditioner(residual)
        if not np.isfinite(fit := self._space.layout.dots(residual, correction)).all():
            raise failure(terms, "the temperature is no longer finite")
        return correction, fit

    def _count(self, iteration: int, samples: int) -> None:
        """Count an iteration, and its cost if a fresh preconditioner would have spared it."""
        if iteration >= min(self._fewest, 2):  # A fresh preconditioner needs two at most.
            self._wasted += samples + _OVERHEAD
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
            return 1.0  # A single sample's slopes are the mean slopes, which lie inside the band.
        assert self._band is not None
        floor = terms.points.floor(self._space.scheme.shift(terms.step))
        return np.maximum(terms.least(*self._band.trust(floor)), 0)

    def _allowed(
        self, energy: Array, pointwise: float, step: int, trust: Array | float = 1.0
    ) -> Array:
        """The squared error that this step may leave in each sample, (samples,).

        The steps share the tolerance equally, relative to the solution's squared norm `energy`. The
        error must also be small beside the response to the noise. It need never be below the
        rounding errors, of which `pointwise` gives the nonlinear terms' part.
        """
        energy = energy + self._space.lifted_energy[step]
        shared = energy / self._space.scheme.steps**2
        allowed = (trust * self._tolerance) ** 2 * np.minimum(shared, self._response)
        return np.maximum(allowed, ROUNDING**2 * (energy + pointwise))

    def _pointwise_energy(self, terms: Linearisation) -> float:
        """The sum of |slope| × (known temperature)², which scales the terms' rounding errors."""
        if terms.base is None:
            return 0.0
        return terms.points.layout.sum(np.abs(self._slope) @ terms.base[:, 0] ** 2)

    def _is_stale(self, terms: Linearisation, slope: Array) -> bool:
        """Whether the preconditioner no longer fits, or has wasted as much as a new one costs."""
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
        """Make the preconditioner for these mean slopes, (rows,)."""
        space = self._space
        if space.points.layout.any(~np.isfinite(slope)):
            raise failure(terms, "the temperature is no longer finite")
        self._shift = shift = space.scheme.shift(terms.step)
        self._preconditioner = space.preconditioner(shift, slope, self._preconditioner)
        self._size, self._slope = space.size, slope
        self._fewest, self._wasted = _ITERATIONS, 0
        self._band = Band(space.points.layout, slope, space.points.floor(shift))
        self._contraction.forget()
        self._renewed = terms.step
        noise = space.noise_shapes @ space.noise.typical[:, None]
        if space.spread_matters and space.layout.any(noise):
            self._response = space.layout.dots(noise, self._preconditioner(noise))[0]


def _ratio(top: Array, bottom: Array) -> Array:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


def failure(terms: Linearisation, what: str) -> SolveFailed:
    """The error for a solve that has failed, with the likely remedies."""
    scheme, where, shorter = terms.points.scheme, "", ""
    if sources := " or ".join(term.key for term in terms.points.terms if term.law.feeds_back):
        grows = f"{sources} grows with the temperature faster than the heat can leave"
        if scheme.steady:
            return Runaway(
                f"thermal runaway: there is no stable steady state, since {grows}. Lower the "
                "source or cool the body more. To see how soon it runs away, add [time]."
            )
        return Runaway(
            f"thermal runaway near t = {scheme.times[terms.step]:.4g}: {grows}. Lower the source, "
            "or end the run sooner. Long steps fail too early, so also try a shorter time.step."
        )
    if not scheme.steady:
        where = f" in step {terms.step}"
        shorter = ", or take a shorter time step"
    keys = [term.key for term in terms.points.terms if term.key]
    smoother = f" If {' or '.join(dict.fromkeys(keys))} jumps with T, smooth it." if keys else ""
    return SolveFailed(
        f"{what}{where}. Check the units of the loads and materials{shorter}.{smoother}"
    )
