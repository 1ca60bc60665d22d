"""The proper orthogonal decomposition of pilot paths."""

import statistics
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.multiscale.basis import Basis
from radheat_dolfinx.reduction.estimator import ErrorEstimator
from radheat_dolfinx.reduction.norms import beside_control
from radheat_dolfinx.reduction.paths import Paths
from radheat_dolfinx.spaces.adaptive import AdaptiveSpace, NoLowRank
from radheat_dolfinx.spaces.span import Span, combined
from radheat_dolfinx.stepping.right_side import padded
from radheat_dolfinx.stochastic.noise import Realisation
from radheat_dolfinx.system.equations import FAINTEST

_MOST_VECTORS = 600  # past this, the pilots have no low rank
_OF_DEVIATIONS = 2  # times what the mean may miss by, where errors count in degrees
_KEPT = 1e-3  # of the tolerance: what may be lost of a unit field of the growing space


@dataclass(frozen=True)
class Snapshot:
    """The pilots at one step.

    Attributes:
        step: Its number.
        stages: The state after each stage, (coordinates, pilots).
        weights: The mixes of the pilots that give their mean and deviations, each over the size
            that its error is relative to, (pilots, 1 + pilots).
        drawn: What their draws come to.
    """

    step: int
    stages: list[Array]
    weights: Array
    drawn: Realisation


@dataclass(frozen=True)
class Pod:
    """Orthonormal modes, (n, rank), and the pilots in their coordinates."""

    modes: Array
    snapshots: list[Snapshot]


def decompose(
    estimator: ErrorEstimator, pilots: list[Paths], tolerance: float, beside: Basis | None = None
) -> Pod:
    """The fewest modes that, with `beside`, hold every pilot's mean and deviation to `tolerance`.

    The mean and the deviations each count by their own size, so faint noise is resolved too.
    """
    vectors, snapshots = _in_coordinates(estimator, pilots, tolerance, beside)
    columns = np.hstack(
        [padded(s, vectors.shape[1]) @ shot.weights for shot in snapshots for s in shot.stages]
    )
    turn = np.linalg.svd(columns, full_matrices=False)[0]
    tails = np.sqrt(np.cumsum((turn.T @ columns)[::-1] ** 2, axis=0)[::-1].max(axis=1, initial=0))
    turn = turn[:, : max(int(np.sum(tails > tolerance)), beside is None)]
    return Pod(
        combined(vectors, turn),
        [
            Snapshot(
                shot.step, [turn[: len(s)].T @ s for s in shot.stages], shot.weights, shot.drawn
            )
            for shot in snapshots
        ],
    )


def _in_coordinates(
    estimator: ErrorEstimator, pilots: list[Paths], tolerance: float, beside: Basis | None
) -> tuple[Array, list[Snapshot]]:
    """Orthonormal fields that hold the pilots, and the pilots in their coordinates."""
    span, snapshots, first = Span(estimator.system, beside), [], pilots[0].space
    if (
        beside is None
        and isinstance(first, AdaptiveSpace)
        and all(p.space is first for p in pilots)
    ):
        for paths in pilots:
            weights, drawn = _weights(estimator, paths), paths.space.noise.realised(paths.draws)
            snapshots += [
                Snapshot(step, stages, weights[step], drawn) for step, stages in paths.steps()
            ]
        return first.vectors, snapshots
    for paths in pilots:
        weights, drawn = _weights(estimator, paths), paths.space.noise.realised(paths.draws)
        if isinstance(paths.space, AdaptiveSpace):
            span.extend(paths.space.vectors, _KEPT * tolerance)
            change = span.coordinates(paths.space.vectors)
        for step, stages in paths.steps():
            estimator.stepping.tick()
            if isinstance(paths.space, AdaptiveSpace):
                stages = [change[:, : len(state)] @ state for state in stages]
            else:
                fields = [paths.space.expand(state) for state in stages]
                span.extend(np.hstack([f @ weights[step] for f in fields]), tolerance / 2)
                stages = [span.coordinates(f) for f in fields]
            if span.rank > _MOST_VECTORS:
                raise NoLowRank
            snapshots.append(Snapshot(step, stages, weights[step], drawn))
    if beside is None and not span.rank:  # The known part is the whole solution.
        span.extend(np.ones((estimator.system.size, 1)), 0)
    return span.vectors, snapshots


def _weights(estimator: ErrorEstimator, paths: Paths) -> dict[int, Array]:
    """By step: the mixes for the mean and the deviations, over the sizes that the check uses."""
    norms, embed, _ = estimator.norms.shared_by(paths.space, paths.space)
    steps, sizes = [], []
    for step, stages in paths.steps():
        count = stages[-1].shape[1]
        mixes = np.column_stack([np.full(count, 1 / count), np.eye(count) - 1 / count])
        mean, *deviations = norms.magnitudes(embed(stages[-1] @ mixes), step)
        deviation = max(statistics.median(deviations), FAINTEST * mean)
        sizes.append([max(mean, FAINTEST**0.5 * deviation), *[deviation] * count])
        steps.append(step)
    scales = beside_control(np.array(sizes), np.array(steps), estimator.control)
    if estimator.target.degrees is not None:  # an error in degrees counts the same at any size
        scales[:] = scales.max()
        scales[:, 1:] *= _OF_DEVIATIONS
    return dict(zip(steps, mixes / np.where(scales > 0, scales, np.inf)[:, None], strict=True))
