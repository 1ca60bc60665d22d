"""Compress a space to the POD of pilot paths, and enrich that until it passes the trials."""

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.reduction.cubature import cubature
from radheat_dolfinx.reduction.estimator import ACCURACY, Candidate, ErrorEstimator
from radheat_dolfinx.reduction.paths import Paths, snapshots
from radheat_dolfinx.reduction.pod import decompose
from radheat_dolfinx.reduction.references import fine_is_quicker, is_one_solve
from radheat_dolfinx.reduction.sample_choice import pilot_draws
from radheat_dolfinx.reduction.site_cubature import site_rules
from radheat_dolfinx.spaces.adaptive import NoLowRank
from radheat_dolfinx.spaces.cem import MultiscaleSpace
from radheat_dolfinx.spaces.dense import CompressedSpace

# The share of the tolerance for POD and cubature, and the sets of pilots.
_ATTEMPTS = ((0.2, 1), (0.05, 1), (0.05, 2), (0.01, 3))
# In degrees, which ask less than the energy norm does.
_ATTEMPTS_IN_DEGREES = ((1.5, 1), (0.7, 1), (0.2, 1), (0.05, 2))
_IN_DEGREES = 0.1  # of an allowance: what the worst node of the references' mean may miss by
_BEARABLE = 0.8, 0.4  # of an allowance, for samples and for means, where a larger space is dear
_MOST_MODES = 200
_DEAR = 3  # where solves are dear, the first references leave this much more; that is counted


def compressed(
    estimator: ErrorEstimator,
    base: Candidate[MultiscaleSpace] | None,
    tests: Array,
    tolerance: float,
) -> Candidate[CompressedSpace] | None:
    """The compressed multiscale space, or with no `base` the fine one; None if none passes.

    Its cubature also integrates the pointwise terms against the `tests`.
    """
    system, stepping = estimator.system, estimator.stepping
    accuracy, slack = ACCURACY * tolerance, _DEAR if system.multigrid else 1
    if estimator.allowance is not None:
        accuracy, slack = _IN_DEGREES * tolerance, 1
    estimator.sharpen(accuracy, slack)
    in_fine_space = fine_is_quicker(system) or is_one_solve(system)
    if base is None and not (in_fine_space or estimator.start_small()):
        return None
    own: list[Paths] = []
    allowance = estimator.allowance
    for attempt, (share, sets) in enumerate(_ATTEMPTS_IN_DEGREES if allowance else _ATTEMPTS):
        if sets > 1:
            estimator.sharpen(accuracy)
        if base is not None and len(own) < sets:
            draws = pilot_draws(system.noise, len(own))
            own.append(snapshots(base.space, stepping, draws, estimator.control))
        try:
            pod = decompose(estimator, own or estimator.pilots(sets), share * tolerance)
        except NoLowRank:
            return None
        if pod.modes.shape[1] > _MOST_MODES:
            return None
        rule = cubature(system, pod, tests, share * tolerance, stepping.tick)
        rules = site_rules(system, pod, share * tolerance, stepping.tick)
        space = CompressedSpace(system, pod.modes, *rule, rules)
        found = estimator.follow(space)
        if (candidate := Candidate(space, estimator.estimate(found))).meets(tolerance):
            return candidate
        if allowance is not None and (attempt or system.sited):
            # A larger space would cost more than the budget gains, and the budget states this one.
            errors = [max(candidate.estimate.degrees[name]) for name in ("samples", "series")]
            if np.all(np.array(errors) <= allowance.degrees * np.array(_BEARABLE)):
                return candidate
        if base is not None and not base.meets(tolerance):  # then it need only match its base
            added = estimator.estimate(found, estimator.follow(base.space))
            if Candidate(space, added).meets(tolerance / 2):
                return candidate
    return None
