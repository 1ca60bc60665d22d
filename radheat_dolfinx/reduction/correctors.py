"""Add global functions to the multiscale basis until it meets the tolerance."""

import numpy as np

from radheat_dolfinx.algebra.linear import LinearSolver
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.reduction.estimator import ACCURACY, Candidate, ErrorEstimator
from radheat_dolfinx.reduction.pod import decompose
from radheat_dolfinx.spaces.adaptive import NoLowRank
from radheat_dolfinx.spaces.cem import Galerkin, MultiscaleSpace, multiscale_space
from radheat_dolfinx.spaces.span import Span
from radheat_dolfinx.system.equations import System

_ATTEMPTS = ((0.2, 1), (0.05, 2))  # the POD's share of the tolerance, and the sets of pilots
_WELL_MEASURED = 0.025  # an error above this is large beside what rough references miss by
_SHARPER = 20  # references are this much closer than a smaller error that they measure
_WORTHWHILE = 1.5  # the gain of an attempt, below which another on the fine space is not made
_RESPONSE_FLOOR = 1e-2  # of the tolerance: what is left out of the responses to the loads
_NEW = 1e-3  # of a unit mode: what must lie outside the space for it to be added


def uncorrected(
    estimator: ErrorEstimator, galerkin: Galerkin, tolerance: float
) -> Candidate[MultiscaleSpace]:
    """The space as published. Its errors are large, so rough references usually measure them."""
    vectors = _level(estimator.system, galerkin).vectors.copy()
    space = multiscale_space(estimator.system, galerkin, vectors, _cutoff(estimator, tolerance))
    estimate = estimator.estimate(estimator.follow(space))
    if (least := min(estimate.mean, estimate.std or np.inf)) < _WELL_MEASURED:
        estimator.sharpen(max(least / _SHARPER, ACCURACY * tolerance))
        estimate = estimator.estimate(estimator.follow(space))
    return Candidate(space, estimate)


def corrected(
    estimator: ErrorEstimator, galerkin: Galerkin, tolerance: float
) -> Candidate[MultiscaleSpace]:
    """The space with the response to each load, and then to what the pilots show it to miss."""
    system, span = estimator.system, _level(estimator.system, galerkin)
    estimator.sharpen(ACCURACY * tolerance / 2)

    def checked(accuracy: float) -> Candidate[MultiscaleSpace]:
        space = multiscale_space(
            system, galerkin, span.vectors.copy(), _cutoff(estimator, accuracy)
        )
        return Candidate(space, estimator.estimate(estimator.follow(space)))

    span.extend(_responses(system, tolerance), _RESPONSE_FLOOR * tolerance)
    best = checked(tolerance)
    for share, sets in _ATTEMPTS:
        if best.meets(tolerance):
            break
        try:
            pod = decompose(estimator, estimator.pilots(sets), share * tolerance, galerkin.basis)
        except NoLowRank:
            break
        span.extend(pod.modes, _NEW)
        before, best = best, checked(share * tolerance / 2)
        if best.estimate.worst > before.estimate.worst / _WORTHWHILE and not estimator.low_rank:
            break
    return best


def _level(system: System, galerkin: Galerkin) -> Span:
    """A body that no temperature holds can warm evenly, which a local basis cannot follow."""
    span = Span(system, galerkin.basis)
    if system.size == len(system.level):
        even = np.ones((system.size, 1))
        span.extend(even / np.sqrt(np.abs(even.T @ (system.inner @ even))), 1e-6)
    return span


def _cutoff(estimator: ErrorEstimator, tolerance: float) -> float:
    """A shape's Σ w φ² times the law's slope is the share that it adds to its stiffness."""
    u = np.linspace(*estimator.extremes)[:, None]
    slopes = [term.law(u, np.ones(u.shape))[1].max() for term in estimator.system.pointwise]
    return tolerance / max([*slopes, 1e-300])


def _responses(system: System, tolerance: float) -> Array:
    """The quasi-static response to each shape of load and noise, by its weight in the run."""
    inverse = LinearSolver(system.inner, system.multigrid)
    groups = [np.zeros((system.size, 0))]
    for shapes, factors in (
        (system.loads.shapes, np.abs(system.loads.factors[1:]).max(axis=0)),
        (system.noise_shapes, system.noise.typical),
    ):
        fields = inverse(shapes, relative=_RESPONSE_FLOOR * tolerance / 10)
        lengths = np.sqrt(np.abs(np.einsum("ik,ik->k", fields, shapes)))
        if (used := lengths * factors > 0).any():
            weights = (lengths * factors)[used]
            # The load of the first step can dwarf the others, which still matter later.
            weights = np.minimum(weights / np.sort(weights)[-3:][0], 1)
            groups.append(fields[:, used] * (weights / lengths[used]))
    return np.hstack(groups)
