"""Compress a space to the POD of training paths, and enrich it until it passes validation."""

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import SolveFailed
from radheat_dolfinx.reduction.cubature import cubature
from radheat_dolfinx.reduction.estimator import Candidate, ErrorEstimator, Estimate
from radheat_dolfinx.reduction.paths import Paths, snapshots
from radheat_dolfinx.reduction.pod import decompose
from radheat_dolfinx.reduction.references import fine_is_quicker, is_one_solve
from radheat_dolfinx.reduction.sample_choice import training_draws
from radheat_dolfinx.reduction.target import Target
from radheat_dolfinx.spaces.adaptive import NoLowRank
from radheat_dolfinx.spaces.cem import MultiscaleSpace
from radheat_dolfinx.spaces.dense import CompressedSpace

# Where a larger space is costly, a space passes if its `samples` error is within this share of the
# allowance in degrees,
_BEARABLE_IN_SAMPLES = 0.8
_BEARABLE_IN_MEANS = 0.4  # and its `series` error is within this share.
_MOST_MODES = 200  # If more POD modes than this are needed, the run goes on uncompressed.
# Where multigrid makes solves costly, the first reference paths may leave this many times the usual
# residual. The estimate counts what they leave.
_MULTIGRID_SLACK = 3


def compressed(
    estimator: ErrorEstimator,
    base: Candidate[MultiscaleSpace] | None,
    shares: Array,
) -> Candidate[CompressedSpace] | None:
    """Try ever larger compressed spaces, and give the first that passes; None if none does.

    Args:
        estimator: Gives the training paths, and measures each space's error.
        base: The multiscale space to compress. With None, the fine space is compressed.
        shares: Each pointwise term's share of the merged terms, (nodes, terms). See `cubature`.
    """
    system, stepping, target = estimator.system, estimator.stepping, estimator.target
    accuracy, tolerance = target.reference_accuracy, target.tolerance
    estimator.sharpen(
        accuracy, _MULTIGRID_SLACK if system.multigrid and target.degrees is None else 1
    )
    in_fine_space = fine_is_quicker(system) or is_one_solve(system)
    if base is None and not (in_fine_space or estimator.start_adaptive()):
        return None
    base_paths: list[Paths] = []
    for attempt, (truncation, sets) in enumerate(target.attempts):
        if sets > 1:
            estimator.sharpen(accuracy)
        if base is not None and len(base_paths) < sets:
            draws = training_draws(system.noise, len(base_paths))
            base_paths.append(snapshots(base.space, stepping, draws, estimator.control))
        try:
            pod = decompose(estimator, base_paths or estimator.training_paths(sets), truncation)
        except NoLowRank:
            return None
        if pod.modes.shape[1] > _MOST_MODES:
            return None
        rules = cubature(system, pod, shares, truncation, stepping.tick)
        space = CompressedSpace(system, pod.modes, rules)
        try:
            found = estimator.follow(space)
        except SolveFailed:
            continue  # Too few points of a law that jumps may leave a step with no solution.
        if (candidate := Candidate(space, estimator.estimate(found))).meets(tolerance):
            return candidate
        larger_is_costly = attempt > 0 or bool(system.general)
        if larger_is_costly and _is_bearable(candidate.estimate, target):
            return candidate
        # If the base itself misses the tolerance, the compressed space need only match the base.
        if base is not None and not base.meets(tolerance):
            added = estimator.estimate(found, estimator.follow(base.space))
            if Candidate(space, added).meets(tolerance / 2):
                return candidate
    return None


def _is_bearable(estimate: Estimate, target: Target) -> bool:
    """Whether the errors in degrees pass a looser test. The error bar states them in any case."""
    if target.degrees is None:
        return False
    return (
        max(estimate.degrees["samples"]) <= target.degrees * _BEARABLE_IN_SAMPLES
        and max(estimate.degrees["series"]) <= target.degrees * _BEARABLE_IN_MEANS
    )
