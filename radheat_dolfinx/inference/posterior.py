"""Sample a posterior with emcee. A parameter is given by its prior's standard normal score."""

from collections.abc import Callable
from dataclasses import dataclass

import emcee
import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.inference.coordinates import KNOTS, Coordinates

LENGTH = 40
"""The chains have converged once they are this many autocorrelation times long."""

_WALKERS = 32  # The fewest walkers. There are at least four for each parameter.
_BURN_IN, _BETWEEN_CHECKS, _MOST_STEPS = 40, 30, 3000
_MOST_ROWS = 4000  # The most draws that are kept.
# Most steps propose from Student's distribution about the posterior, which gives nearly independent
# draws. The others take differential evolution, which follows a posterior of any shape.
_INDEPENDENT, _FREEDOM, _WIDER = 0.7, 5, 1.1


@dataclass(frozen=True)
class Chain:
    """Draws from a posterior.

    Attributes:
        scores: The draws, shuffled, (draws, parameters).
        steps: The steps that each walker took after its burn-in.
        walkers: The number of walkers.
        autocorrelation: The longest integrated autocorrelation time of any parameter, in steps.
    """

    scores: Array
    steps: int
    walkers: int
    autocorrelation: float

    @property
    def converged(self) -> bool:
        """Whether the chains are long enough."""
        return self.steps >= LENGTH * self.autocorrelation


def sample_posterior(
    likelihood: Callable[[Array], Array],
    centre: Array,
    covariance: Array,
    values: Callable[[Array], Array],
    random: np.random.RandomState,
) -> Chain:
    """Run the walkers until they have converged, or for `_MOST_STEPS`.

    Args:
        likelihood: Gives the logarithm of the likelihood of each row of scores.
        centre: The best fit.
        covariance: The covariance of the linearised posterior.
        values: Gives the parameters' values for their scores, both as (parameters, samples).
        random: The source of random numbers.
    """
    count, walkers = len(centre), max(_WALKERS, 4 * len(centre))

    def in_scores(scores: Array) -> Array:
        return likelihood(scores) - np.sum(scores**2, axis=1) / 2

    offsets = random.standard_normal((walkers, count)) @ np.linalg.cholesky(covariance).T
    frame = _straightest(in_scores, centre, offsets, values(np.tile(KNOTS, (count, 1))))

    def density(points: Array) -> Array:
        found, possible = np.full(len(points), -np.inf), frame.hold(points)
        if possible.any():
            own = points[possible]
            found[possible] = in_scores(frame.scores(own)) + frame.log_jacobian(own)
        return found

    def sampler(middle: Array, spread: Array) -> emcee.EnsembleSampler:
        moves = [
            (_independent(middle, spread), _INDEPENDENT),
            (emcee.moves.DEMove(), 1 - _INDEPENDENT),
        ]
        made = emcee.EnsembleSampler(walkers, count, density, moves=moves, vectorize=True)
        made.random_state = np.random.RandomState(random.randint(2**31)).get_state()
        return made

    first = sampler(0 * centre, covariance)
    state = first.run_mcmc(frame.pulled_in(offsets), _BURN_IN, skip_initial_state_check=True)
    settled = first.get_chain(flat=True, discard=_BURN_IN // 2)
    second = sampler(settled.mean(axis=0), np.atleast_2d(np.cov(settled.T)) + 1e-3 * covariance)
    state = emcee.State(state.coords, state.log_prob)
    while True:
        state = second.run_mcmc(state, _BETWEEN_CHECKS, skip_initial_state_check=True)
        with np.errstate(invalid="ignore"):  # A walker that has never moved has no such time.
            times = second.get_autocorr_time(tol=0)
        longest = float(np.clip(np.nan_to_num(times, nan=np.inf).max(), 1, second.iteration))
        if second.iteration >= min(LENGTH * longest, _MOST_STEPS):
            draws = random.permutation(second.get_chain(flat=True))[:_MOST_ROWS]
            return Chain(frame.scores(draws), second.iteration, walkers, longest)


def _straightest(
    density: Callable[[Array], Array], centre: Array, offsets: Array, values: Array
) -> Coordinates:
    """The scores, or other coordinates if the linearised posterior fits far better in those.

    `offsets` are draws from that posterior, and `values` are the parameters' at the `KNOTS`.
    """
    top = density(centre[None])[0]

    def miss(frame: Coordinates) -> float:
        return float(np.quantile(top - density(frame.scores(frame.pulled_in(offsets))), 0.75))

    plain = Coordinates.about(centre, np.broadcast_to(KNOTS, values.shape))
    # Of a normal posterior's draws, three quarters miss the top by less than about this.
    if (first := miss(plain)) < len(centre) + 1:
        return plain
    with np.errstate(all="ignore"):
        inverted = (np.where(own[:, None], 1 / values, values) for own in np.eye(len(centre)))
        tables = np.log(values), values, 1 / values, *inverted
        others = [Coordinates.about(centre, own) for own in tables]
    return [plain, *others][np.argmin([first / 2, *map(miss, others)])]


def _independent(centre: Array, covariance: Array) -> emcee.moves.Move:
    """Metropolis and Hastings' step, with proposals that do not depend on the walker."""
    root = _WIDER * np.linalg.cholesky(covariance)

    def density(scores: Array) -> Array:
        squares = np.sum(np.linalg.solve(root, (scores - centre).T) ** 2, axis=0)
        return -(_FREEDOM + len(centre)) / 2 * np.log1p(squares / _FREEDOM)

    def propose(scores: Array, random: np.random.RandomState) -> tuple[Array, Array]:
        radii = np.sqrt(_FREEDOM / random.chisquare(_FREEDOM, (len(scores), 1)))
        new = centre + radii * random.standard_normal(scores.shape) @ root.T
        return new, density(scores) - density(new)

    return emcee.moves.MHMove(propose)
