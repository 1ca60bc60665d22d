"""Compress a space to the POD of pilot paths, and enrich that until it passes the trials."""

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.reduction.cubature import cubature
from radheat_dolfinx.reduction.estimator import Candidate, ErrorEstimator
from radheat_dolfinx.reduction.paths import Paths, snapshots
from radheat_dolfinx.reduction.pod import decompose
from radheat_dolfinx.reduction.references import fine_is_quicker, is_one_solve
from radheat_dolfinx.reduction.sample_choice import training_draws
from radheat_dolfinx.spaces.adaptive import NoLowRank
from radheat_dolfinx.spaces.cem import MultiscaleSpace
from radheat_dolfinx.spaces.dense import CompressedSpace

_BEARABLE = 0.8, 0.4  # of an allowance, for samples and for means, where a larger space is dear
_MOST_MODES = 200
_DEAR = 3  # where solves are dear, the first references leave this much more; that is counted


def compressed(
    estimator: ErrorEstimator,
    base: Candidate[MultiscaleSpace] | None,
    shares: Array,
) -> Candidate[CompressedSpace] | None:
    """The compressed multiscale space, or with no `base` the fine one; None if none passes.

    Its cubature also integrates the pointwise terms against the `tests`.
    """
    system, stepping, target = estimator.system, estimator.stepping, estimator.target
    accuracy, tolerance = target.reference_accuracy, target.tolerance
    estimator.sharpen(accuracy, _DEAR if system.multigrid and target.degrees is None else 1)
    in_fine_space = fine_is_quicker(system) or is_one_solve(system)
    if base is None and not (in_fine_space or estimator.start_small()):
        return None
    own: list[Paths] = []
    for attempt, (truncation, sets) in enumerate(target.attempts):
        if sets > 1:
            estimator.sharpen(accuracy)
        if base is not None and len(own) < sets:
            draws = training_draws(system.noise, len(own))
            own.append(snapshots(base.space, stepping, draws, estimator.control))
        try:
            pod = decompose(estimator, own or estimator.training_paths(sets), truncation)
        except NoLowRank:
            return None
        if pod.modes.shape[1] > _MOST_MODES:
            return None
        rules = cubature(system, pod, shares, truncation, stepping.tick)
        space = CompressedSpace(system, pod.modes, rules)
        found = estimator.follow(space)
        if (candidate := Candidate(space, estimator.estimate(found))).meets(tolerance):
            return candidate
        if target.degrees is not None and (attempt or system.general):
            # A larger space would cost more than the budget gains, and the budget states this one.
            errors = [max(candidate.estimate.degrees[name]) for name in ("samples", "series")]
            if np.all(np.array(errors) <= target.degrees * np.array(_BEARABLE)):
                return candidate
        if base is not None and not base.meets(tolerance):  # then it need only match its base
            added = estimator.estimate(found, estimator.follow(base.space))
            if Candidate(space, added).meets(tolerance / 2):
                return candidate
    return None
