"""Compress a space to the POD of training paths, and enrich it until it passes validation."""

from dataclasses import dataclass, field
from functools import cached_property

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
# With a target in degrees, the last attempts have reference paths this many times as accurate.
_CLOSER = 4


@dataclass(frozen=True)
class Compression:
    """Makes ever larger compressed spaces, and checks them.

    Attributes:
        estimator: Gives the training paths, and measures each space's error.
        base: The multiscale space to compress. With None, the fine space is compressed.
        shares: Each pointwise term's share of the merged terms, (nodes, terms). See `cubature`.
    """

    estimator: ErrorEstimator
    base: Candidate[MultiscaleSpace] | None
    shares: Array
    _base_paths: list[Paths] = field(default_factory=list, init=False)

    @cached_property
    def first(self) -> CompressedSpace | None:
        """The first space to try, or None if there is none. It needs no validation paths."""
        estimator = self.estimator
        system, target = estimator.system, estimator.target
        slack = _MULTIGRID_SLACK if system.multigrid and target.degrees is None else 1
        estimator.sharpen(target.reference_accuracy, slack)
        in_fine_space = fine_is_quicker(system) or is_one_solve(system)
        if self.base is None and not (in_fine_space or estimator.start_adaptive()):
            return None
        return self._trained(*target.attempts[0])

    def passing(self) -> Candidate[CompressedSpace] | None:
        """The first space that passes validation; None if none does."""
        estimator, base = self.estimator, self.base
        target, tolerance = estimator.target, estimator.target.tolerance
        for attempt, settings in enumerate(target.attempts):
            if (space := self._trained(*settings) if attempt else self.first) is None:
                return None
            try:
                found = estimator.follow(space)
            except SolveFailed:
                continue  # Too few points of a law that jumps may leave a step with no solution.
            if (candidate := Candidate(space, estimator.estimate(found))).meets(tolerance):
                return candidate
            larger_is_costly = attempt > 0 or bool(estimator.system.general)
            if larger_is_costly and _is_bearable(candidate.estimate, target):
                return candidate
            # If the base itself misses the tolerance, the compressed space need only match it.
            if base is not None and not base.meets(tolerance):
                added = estimator.estimate(found, estimator.follow(base.space))
                if Candidate(space, added).meets(tolerance / 2):
                    return candidate
        return None

    def _trained(self, truncation: float, sets: int) -> CompressedSpace | None:
        """The space from so many sets of training paths; None if they have no low rank."""
        estimator, paths = self.estimator, self._base_paths
        system, stepping = estimator.system, estimator.stepping
        if sets > 1:  # The reference paths' own error may be what failed the earlier spaces.
            closer = 1 if estimator.target.degrees is None else _CLOSER
            estimator.sharpen(estimator.target.reference_accuracy / closer)
        if self.base is not None and len(paths) < sets:
            draws = training_draws(system.noise, len(paths))
            paths.append(snapshots(self.base.space, stepping, draws, estimator.control))
        try:
            pod = decompose(estimator, paths or estimator.training_paths(sets), truncation)
        except NoLowRank:
            return None
        if pod.modes.shape[1] > _MOST_MODES:
            return None
        rules = cubature(system, pod, self.shares, truncation, stepping.tick)
        return CompressedSpace(system, pod.modes, rules)


def _is_bearable(estimate: Estimate, target: Target) -> bool:
    """Whether the errors in degrees pass a looser test. The error bar states them in any case."""
    if target.degrees is None:
        return False
    return (
        max(estimate.degrees["samples"]) <= target.degrees * _BEARABLE_IN_SAMPLES
        and max(estimate.degrees["series"]) <= target.degrees * _BEARABLE_IN_MEANS
    )
