"""The proper orthogonal decomposition (POD) of training paths."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.multiscale.basis import Basis
from radheat_dolfinx.reduction.estimator import ErrorEstimator
from radheat_dolfinx.reduction.norms import beside_control, embedded
from radheat_dolfinx.reduction.paths import Paths
from radheat_dolfinx.spaces.adaptive import AdaptiveSpace, NoLowRank
from radheat_dolfinx.spaces.span import Span, combined
from radheat_dolfinx.stepping.right_side import padded
from radheat_dolfinx.stochastic.noise import Realisation
from radheat_dolfinx.system.equations import FAINTEST

_MOST_STEPS = 8  # The snapshots of at most so many steps are orthogonalised together.
_MOST_VECTORS = 600  # Training paths that span more vectors than this have no low rank.
_DEVIATION_SLACK = 2  # In degrees, a deviation may err by this many times the mean's allowance.
# The unit vectors of an adaptive reduced basis are truncated at this fraction of the POD tolerance.
_TRUNCATION = 1e-3


@dataclass(frozen=True)
class Snapshot:
    """A set of training paths at one step.

    Attributes:
        step: The number of the step.
        stages: The state after each stage, (coordinates, paths).
        weights: The combinations of the paths that give their mean and each deviation from it,
            (paths, 1 + paths). Each is divided by the size that its error is relative to.
        drawn: The paths' parameters and random factors.
    """

    step: int
    stages: list[Array]
    weights: Array
    drawn: Realisation


@dataclass(frozen=True)
class Pod:
    """Orthonormal modes, (n, rank), and the training paths in the modes' coordinates."""

    modes: Array
    snapshots: list[Snapshot]


def decompose(
    estimator: ErrorEstimator, training: list[Paths], tolerance: float, beside: Basis | None = None
) -> Pod:
    """The POD of some training paths, by a singular value decomposition of their snapshots.

    The mean and the deviations each count by their own size, so faint noise is resolved too.

    Args:
        estimator: Gives the inner product, and the sizes that errors are relative to.
        training: The sets of training paths.
        tolerance: The fewest modes are kept that give every snapshot to this relative error.
        beside: An orthonormal basis. If it is given, the modes hold only what it misses.

    Raises:
        NoLowRank: The paths span too many vectors.
    """
    vectors, snapshots = _in_coordinates(estimator, training, tolerance, beside)
    columns = np.hstack(
        [padded(s, vectors.shape[1]) @ shot.weights for shot in snapshots for s in shot.stages]
    )
    turn = np.linalg.svd(columns, full_matrices=False)[0]
    # Entry i is the largest error of any column if only the first i modes are kept.
    tails = np.sqrt(np.cumsum((turn.T @ columns)[::-1] ** 2, axis=0)[::-1].max(axis=1, initial=0))
    fewest = 1 if beside is None else 0
    turn = turn[:, : max(int(np.sum(tails > tolerance)), fewest)]
    projected = [
        replace(shot, stages=[turn[: len(state)].T @ state for state in shot.stages])
        for shot in snapshots
    ]
    return Pod(combined(vectors, turn), projected)


def _in_coordinates(
    estimator: ErrorEstimator, training: list[Paths], tolerance: float, beside: Basis | None
) -> tuple[Array, list[Snapshot]]:
    """Orthonormal fields, (n, k), that span the paths, and the snapshots in their coordinates."""
    span = Span(estimator.system, beside)
    snapshots = []
    first = training[0].space
    if (
        beside is None
        and isinstance(first, AdaptiveSpace)
        and all(p.space is first for p in training)
    ):
        for paths in training:
            weights, drawn = _weights(estimator, paths), paths.space.noise.realised(paths.draws)
            snapshots += [
                Snapshot(step, stages, weights[step], drawn) for step, stages in paths.steps()
            ]
        return first.vectors, snapshots
    for paths in training:
        weights, drawn = _weights(estimator, paths), paths.space.noise.realised(paths.draws)
        if isinstance(paths.space, AdaptiveSpace):
            span.extend(paths.space.vectors, _TRUNCATION * tolerance)
            change = span.coordinates(paths.space.vectors)
        for some in itertools.batched(paths.steps(), _steps_at_once(estimator, paths)):
            estimator.stepping.tick()
            states = [state for _, stages in some for state in stages]
            if isinstance(paths.space, AdaptiveSpace):
                states = [change[:, : len(state)] @ state for state in states]
            else:
                mixes = block_diag(*(weights[step] for step, stages in some for _ in stages))
                fields = paths.space.expand(np.hstack(states))
                span.extend(fields @ mixes, tolerance / 2)
                states = np.hsplit(span.coordinates(fields), len(states))
            if span.rank > _MOST_VECTORS:
                raise NoLowRank
            by_step = itertools.batched(states, len(some[0][1]))
            for (step, _), stages in zip(some, by_step, strict=True):
                snapshots.append(Snapshot(step, list(stages), weights[step], drawn))
    if beside is None and not span.rank:  # The known part is the whole solution.
        span.extend(np.ones((estimator.system.size, 1)), 0)
    return span.vectors, snapshots


def _steps_at_once(estimator: ErrorEstimator, paths: Paths) -> int:
    """The number of steps whose snapshots are added to the span together."""
    return max(min(estimator.norms.steps_at_once(paths.draws.shape[2]), _MOST_STEPS), 1)


def _weights(estimator: ErrorEstimator, paths: Paths) -> dict[int, Array]:
    """The `Snapshot.weights` of each step, by its number, with the sizes that validation uses."""
    norms, embed, _ = estimator.norms.shared_by(paths.space, paths.space)
    count = paths.draws.shape[2]
    mixes = np.column_stack([np.full(count, 1 / count), np.eye(count) - 1 / count])
    steps, found = list[int](), []
    for some in itertools.batched(paths.steps(), norms.steps_at_once(count)):
        steps += (numbers := [step for step, _ in some])
        parts = embedded([stages[-1] @ mixes for _, stages in some], embed)
        found.append(norms.magnitudes(parts, np.array(numbers)))
    sizes = np.vstack(found)
    deviation = np.maximum(np.median(sizes[:, 1:], axis=1), FAINTEST * sizes[:, 0])
    sizes[:, 0] = np.maximum(sizes[:, 0], FAINTEST**0.5 * deviation)
    sizes[:, 1:] = deviation[:, None]
    scales = beside_control(sizes, np.array(steps), estimator.control)
    if estimator.target.degrees is not None:  # An error in degrees counts the same at every step.
        scales[:] = scales.max()
        scales[:, 1:] *= _DEVIATION_SLACK
    return dict(zip(steps, mixes / np.where(scales > 0, scales, np.inf)[:, None], strict=True))
