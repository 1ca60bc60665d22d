"""Find the best fit by SciPy's least squares, in the standard normal scores of the priors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.expressions.scope import IMPOSSIBLE

type Residuals = Callable[[Array], Array]
"""Gives the residuals of each row of scores."""

_STEP = 3e-3  # The step of the central differences, in scores.
_CANDIDATES = 64  # The starts of the searches are picked from so many draws from the priors.
_BEST, _VALLEYS = 3, 4  # They are the best few draws, and the best ones of a few valleys.
_NEIGHBOURS = 4  # A draw lies in a valley if it beats this many nearest draws for each parameter.
_MOST_STEPS = 80
_IDLE = 1e-3  # Parameters cannot move the residuals along a direction that is this much weaker.
_FINEST = 1e-3  # The priors count as much as they would if the residuals were at least this large.


@dataclass(frozen=True)
class Optimum:
    """A best fit: its `scores`, its `residuals`, and their `jacobian`, (residuals, scores)."""

    scores: Array
    residuals: Array
    jacobian: Array


def misfit(residuals: Array, jacobian: Array) -> float:
    """Estimate the standard deviation of a residual, as linear regression does.

    Only the part of the residuals that no change of the parameters would remove is counted. The
    other part shows only how hard the priors hold the fit back.
    """
    change, _, rank, _ = np.linalg.lstsq(jacobian, residuals, _IDLE)
    rest = residuals - jacobian @ change
    return float(np.sqrt(rest @ rest / max(len(rest) - int(rank), 1)))


def starts(residuals: Residuals, count: int, random: np.random.RandomState) -> Array:
    """The priors' medians, the best few of some draws from the priors, and those in other valleys.

    The best draws may all lie near one optimum. A draw that is better than its neighbours may lead
    to another optimum.
    """
    drawn = random.standard_normal((_CANDIDATES, count))
    drawn = drawn[np.argsort(np.sum(residuals(drawn) ** 2, axis=1))]
    distances = np.linalg.norm(drawn[:, None] - drawn, axis=2)
    nearest = np.argsort(distances, axis=1)[:, : 1 + _NEIGHBOURS * count]
    valleys = np.flatnonzero(nearest.min(axis=1) == np.arange(_CANDIDATES))[:_VALLEYS]
    return np.vstack([np.zeros(count), drawn[np.union1d(range(_BEST), valleys)]])


def optima(residuals: Residuals, starts: Array, are_scaled: bool) -> list[Optimum]:
    """The optimum from each start, with the best first.

    The priors settle what the readings leave open. They are weighed against readings whose errors
    are as large as the `misfit`, and at least 1 if the residuals `are_scaled` by stated errors.
    """
    count, least = starts.shape[1], 1.0 if are_scaled else _FINEST
    steps = _STEP * np.eye(count)

    def jacobian(scores: Array) -> Array:
        ahead, behind = np.split(residuals(scores + np.vstack([steps, -steps])), 2)
        return (ahead - behind).T / (2 * _STEP)

    def search(start: Array, size: float) -> Array:
        return least_squares(
            lambda scores: np.append(residuals(scores[None])[0] / size, scores),
            start,
            lambda scores: np.vstack([jacobian(scores) / size, np.eye(count)]),
            (-IMPOSSIBLE, IMPOSSIBLE),
            ftol=1e-6,
            xtol=1e-6,
            max_nfev=_MOST_STEPS,
        ).x

    ends = np.array([search(start, 1.0) for start in starts])
    found = residuals(ends)
    nearest = np.sum(found**2, axis=1).argmin()
    size = max(misfit(found[nearest], jacobian(ends[nearest])), least)
    ends = np.array([search(end, size) for end in ends]) if size != 1 else ends
    found = residuals(ends)
    order = np.argsort(np.sum(found**2, axis=1) / size**2 + np.sum(ends**2, axis=1))
    return [Optimum(ends[i], found[i], jacobian(ends[i])) for i in order]
