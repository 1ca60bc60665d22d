"""Add global functions to the multiscale basis until it meets the tolerance."""

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.fem.system import System
from radheat_dolfinx.reduction.estimator import ACCURACY, Bench, Candidate
from radheat_dolfinx.reduction.pod import decompose
from radheat_dolfinx.runtime.linear import LinearSolver
from radheat_dolfinx.spaces.cem import Galerkin, MultiscaleSpace
from radheat_dolfinx.spaces.growing import NoLowRank
from radheat_dolfinx.spaces.span import Span

_ATTEMPTS = ((0.2, 1), (0.05, 2))  # the POD's share of the tolerance, and the sets of pilots


def uncorrected(bench: Bench, galerkin: Galerkin, tolerance: float) -> Candidate[MultiscaleSpace]:
    """The space as published. Its errors are large, so rough references usually measure them."""
    vectors = _level(bench.system, galerkin).vectors.copy()
    space = MultiscaleSpace(bench.system, galerkin, vectors, _cutoff(bench, tolerance))
    estimate = bench.estimate(bench.follow(space))
    if (least := min(estimate.mean, estimate.std or np.inf)) < 0.025:
        bench.sharpen(max(least / 20, ACCURACY * tolerance))
        estimate = bench.estimate(bench.follow(space))
    return Candidate(space, estimate)


def corrected(bench: Bench, galerkin: Galerkin, tolerance: float) -> Candidate[MultiscaleSpace]:
    """The space with the response to each load, and then to what the pilots show it to miss."""
    system, span = bench.system, _level(bench.system, galerkin)
    bench.sharpen(ACCURACY * tolerance / 2)

    def checked(accuracy: float) -> Candidate[MultiscaleSpace]:
        space = MultiscaleSpace(system, galerkin, span.vectors.copy(), _cutoff(bench, accuracy))
        return Candidate(space, bench.estimate(bench.follow(space)))

    span.extend(_responses(system, tolerance), 1e-2 * tolerance)
    best = checked(tolerance)
    for share, sets in _ATTEMPTS:
        if best.meets(tolerance):
            break
        try:
            pod = decompose(bench, bench.pilots(sets), share * tolerance, galerkin.basis)
        except NoLowRank:
            break
        span.extend(pod.modes, 1e-3)
        before, best = best, checked(share * tolerance / 2)
        if best.estimate.worst > before.estimate.worst / 1.5 and not bench.low_rank:
            break
    return best


def _level(system: System, galerkin: Galerkin) -> Span:
    """A body that no temperature holds can warm evenly, which a local basis cannot follow."""
    span = Span(system.inner, galerkin.basis)
    if system.size == len(system.level):
        even = np.ones((system.size, 1))
        span.extend(even / np.sqrt(np.abs(even.T @ (system.inner @ even))), 1e-6)
    return span


def _cutoff(bench: Bench, tolerance: float) -> float:
    """A shape's ∫ σφ² times 4u³ is the share that its radiation adds to its stiffness."""
    return tolerance / max(4 * max(map(abs, bench.extremes)) ** 3, 1e-300)


def _responses(system: System, tolerance: float) -> Array:
    """The quasi-static response to each shape of load and noise, by its weight in the run."""
    inverse = LinearSolver(system.inner, system.multigrid)
    groups = [np.zeros((system.size, 0))]
    for shapes, factors in (
        (system.loads.shapes, np.abs(system.loads.factors[1:]).max(axis=0)),
        (system.noise_shapes, system.noise.typical()),
    ):
        fields = inverse(shapes, relative=1e-3 * tolerance)
        lengths = np.sqrt(np.abs(np.einsum("ik,ik->k", fields, shapes)))
        if (used := lengths * factors > 0).any():
            weights = (lengths * factors)[used]
            # The load of the first step can dwarf the others, which still matter later.
            weights = np.minimum(weights / np.sort(weights)[-3:][0], 1)
            groups.append(fields[:, used] * (weights / lengths[used]))
    return np.hstack(groups)
