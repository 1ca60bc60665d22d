"""Find a few points and positive weights that integrate the pilots' pointwise terms.

Positive weights keep the terms monotone, so the compressed model stays stable under any noise.
"""

from collections.abc import Callable, Iterator

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.fem.system import System
from radheat_dolfinx.reduction.nonnegative import nonnegative_fit
from radheat_dolfinx.reduction.paths import eventful, spaced
from radheat_dolfinx.reduction.pod import Pod
from radheat_dolfinx.stepping.points import Linearisation, Points

_CANDIDATES = 5000  # nodes that the fit chooses among: several times what it ever takes
_MOST_SNAPSHOTS = 48  # evenly spaced steps that it is fitted on
_MOST_EVENTS = 16  # and steps at which something happens
_CANCELLED = 0.1  # of the integral of its magnitude: the least that an integral is measured by
_EARLY = 4  # and the first steps, which are unlike the others


def cubature(
    system: System, pod: Pod, tests: Array, tolerance: float, tick: Callable[[], None]
) -> tuple[Array, Array]:
    """Nodes and weights that give the terms' force on each mode to `tolerance`.

    They also give their integral against the `tests`, (n, k), to that relative accuracy.
    """
    nodes = np.flatnonzero(system.weights)
    own = system.weights[nodes]
    if len(nodes) <= 2 * pod.modes.shape[1]:
        return nodes, own
    fields = np.hstack([pod.modes[nodes], tests[nodes]])
    rank = pod.modes.shape[1]
    exact, strength, gross = [], np.zeros(len(nodes)), np.zeros(tests.shape[1])
    for force in _forces(system, pod, nodes):
        tick()
        exact.append(fields.T @ force)
        gross = np.maximum(gross, (np.abs(fields[:, rank:]).T @ np.abs(force)).max(axis=1))
        strength += np.einsum("pk,pk->p", force, force)
    targets = np.hstack(exact)
    largest = np.maximum(np.abs(targets[rank:]).max(axis=1), _CANCELLED * gross)[:, None]
    for scaled in (fields[:, rank:].T, targets[rank:]):
        scaled /= np.where(largest > 0, largest, np.inf)

    chosen = _candidates(np.sqrt(strength), own, fields, rank)
    values = np.hstack(list(_forces(system, pod, nodes[chosen])))
    points, factors = nonnegative_fit(fields[chosen], values, targets, tolerance, tick)
    order = np.argsort(chosen[points])
    return nodes[chosen[points]][order], (own[chosen[points]] * factors)[order]


def _forces(system: System, pod: Pod, nodes: Array) -> Iterator[Array]:
    """The pilots' weighted pointwise terms at the nodes, a step and a stage at a time."""
    points, modes, shots = Points.of(system, nodes), pod.modes[nodes], pod.snapshots
    early = [index for index, shot in enumerate(shots) if shot.step <= _EARLY]
    regular = np.union1d(spaced(np.arange(len(shots)), _MOST_SNAPSHOTS), early)
    for index, _ in eventful(enumerate(shot.stages for shot in shots), regular, _MOST_EVENTS):
        shot, frozen = shots[index], None
        if len(shot.stages) > 1 and shot.step == 1:
            frozen = points.initial[:, None]
        elif len(shot.stages) > 1:
            before = shots[index - 1]
            frozen = Linearisation(points, before.step).temperature(modes @ before.stages[-1])
        for state in shot.stages:
            terms, values = Linearisation(points, shot.step, frozen), modes @ state
            terms(values)
            yield np.hstack([part @ shot.weights for part in terms.parts])
            frozen = terms.temperature(values)


def _candidates(strength: Array, weights: Array, fields: Array, rank: int) -> Array:
    """A random choice of nodes that favours those that matter to any of the integrals."""
    if len(weights) <= _CANDIDATES:
        return np.arange(len(weights))
    reach = np.linalg.norm(fields[:, :rank], axis=1)
    claims = [reach * strength, reach * strength, reach * weights, np.ones(len(weights))]
    claims += [np.abs(test) * strength for test in fields[:, rank:].T]
    chance = sum(claim / claim.sum() for claim in claims if claim.any())
    keys = np.random.RandomState(0).exponential(size=len(weights)) / chance
    return np.argpartition(keys, _CANDIDATES)[:_CANDIDATES]
