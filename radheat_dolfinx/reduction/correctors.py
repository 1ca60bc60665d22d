"""Add global functions, the *correctors*, to the multiscale basis until it meets the tolerance."""

import numpy as np

from radheat_dolfinx.algebra.linear import LinearSolver
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.physics.terms import evaluate_at_nodes
from radheat_dolfinx.reduction.estimator import Candidate, ErrorEstimator
from radheat_dolfinx.reduction.pod import decompose
from radheat_dolfinx.reduction.target import Target
from radheat_dolfinx.spaces.adaptive import NoLowRank
from radheat_dolfinx.spaces.cem import Galerkin, MultiscaleSpace
from radheat_dolfinx.spaces.span import Span
from radheat_dolfinx.system.equations import System

_WELL_MEASURED = 0.025  # A relative error above this is large beside the error of rough references.
_SHARPER = 20  # To measure a smaller error, the references are made this many times more accurate.
# With training paths in the fine space, another attempt is made only if the last one lowered the
# error by this factor.
_WORTHWHILE = 1.5
_RESPONSE_FLOOR = 1e-2  # The responses to the loads are truncated at this share of the tolerance.
_NEW = 1e-3  # A unit POD mode is added only if more than this much of it lies outside the space.


def uncorrected(
    estimator: ErrorEstimator, galerkin: Galerkin, tolerance: float
) -> Candidate[MultiscaleSpace]:
    """The multiscale space of the published method, with no correctors but a uniform field.

    Its errors are large, so rough reference paths are usually enough to measure them.
    """
    vectors = _uniform_corrector(estimator.system, galerkin).vectors.copy()
    space = MultiscaleSpace(estimator.system, galerkin, vectors, _cutoff(estimator, tolerance))
    estimate = estimator.estimate(estimator.follow(space))
    if (least := min(estimate.mean, estimate.std or np.inf)) < _WELL_MEASURED:
        estimator.sharpen(max(least / _SHARPER, Target(tolerance).reference_accuracy))
        estimate = estimator.estimate(estimator.follow(space))
    return Candidate(space, estimate)


def corrected(
    estimator: ErrorEstimator, galerkin: Galerkin, tolerance: float
) -> Candidate[MultiscaleSpace]:
    """The multiscale space with correctors.

    The first correctors are the responses to the loads. If the space still misses the tolerance, it
    gains the POD of what it misses of the training paths.
    """
    system = estimator.system
    span = _uniform_corrector(system, galerkin)
    # Correctors cost little, so they are always cut as for the energy norm.
    target = Target(tolerance)
    estimator.sharpen(target.reference_accuracy / 2)

    def checked(accuracy: float) -> Candidate[MultiscaleSpace]:
        space = MultiscaleSpace(system, galerkin, span.vectors.copy(), _cutoff(estimator, accuracy))
        return Candidate(space, estimator.estimate(estimator.follow(space)))

    span.extend(_responses(system, tolerance), _RESPONSE_FLOOR * tolerance)
    best = checked(tolerance)
    for truncation, sets in target.attempts[::2]:
        if best.meets(tolerance):
            break
        try:
            pod = decompose(estimator, estimator.training_paths(sets), truncation, galerkin.basis)
        except NoLowRank:
            break
        span.extend(pod.modes, _NEW)
        before, best = best, checked(truncation / 2)
        if best.estimate.worst > before.estimate.worst / _WORTHWHILE and not estimator.low_rank:
            break
    return best


def _uniform_corrector(system: System, galerkin: Galerkin) -> Span:
    """The correctors to start from: the uniform field if no temperature is fixed, or else none.

    A body with no fixed temperature can warm evenly, which a local basis cannot follow.
    """
    span = Span(system, galerkin.basis)
    if system.size == len(system.level):
        even = np.ones((system.size, 1))
        span.extend(even / np.sqrt(np.abs(even.T @ (system.inner @ even))), 1e-6)
    return span


def _cutoff(estimator: ErrorEstimator, tolerance: float) -> float:
    """The `cutoff` of a `MultiscaleSpace` that keeps the pointwise terms to this tolerance.

    A shape's Σ w φ² times the law's slope is the share that the term adds to the shape's stiffness.
    So the cutoff is the tolerance divided by the steepest slope.
    """
    temperatures = np.linspace(*estimator.extremes)
    terms = estimator.system.pointwise
    slopes = [evaluate_at_nodes(term, np.ones(1), temperatures)[1].max() for term in terms]
    return tolerance / max([*slopes, 1e-300])


def _responses(system: System, tolerance: float) -> Array:
    """The quasi-static response to each shape of load and noise, scaled by its weight, (n, k)."""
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
            # The first step's load can dwarf the others, which still matter later. So the three
            # largest weights all count as 1.
            weights = np.minimum(weights / np.sort(weights)[-3:][0], 1)
            groups.append(fields[:, used] * (weights / lengths[used]))
    return np.hstack(groups)
