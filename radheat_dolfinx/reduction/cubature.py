"""Find a few points and positive weights that integrate the radiation of the pilots.

Positive weights keep the term monotone, so the compressed model stays stable under any noise.
"""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.linalg

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.fem.system import System
from radheat_dolfinx.reduction.paths import eventful, spaced
from radheat_dolfinx.reduction.pod import Pod
from radheat_dolfinx.stepping.abstract_space import Law, Points

_CANDIDATES = 5000
_MOST_POINTS = 800
_MOST_SNAPSHOTS = 48
_MOST_EVENTS = 16


def cubature(
    system: System, pod: Pod, tests: Array, tolerance: float, tick: Callable[[], None]
) -> tuple[Array, Array]:
    """Nodes and weights that give the radiation's force on each mode to `tolerance`.

    They also give its integral against the `tests`, (n, k), to that relative accuracy.
    """
    nodes = np.flatnonzero(system.radiation)
    own = system.radiation[nodes]
    if len(nodes) <= 2 * pod.modes.shape[1]:
        return nodes, own
    fields = np.hstack([pod.modes[nodes], tests[nodes]])
    rank = pod.modes.shape[1]
    exact, strength = [], np.zeros(len(nodes))
    for emitted in _emissions(system, pod, nodes):
        tick()
        exact.append(fields.T @ emitted)
        strength += np.einsum("pk,pk->p", emitted, emitted)
    targets = np.hstack(exact)
    largest = np.abs(targets[rank:]).max(axis=1, keepdims=True)
    for scaled in (fields[:, rank:].T, targets[rank:]):
        scaled /= np.where(largest > 0, largest, np.inf)

    chosen = _candidates(np.sqrt(strength), own, fields, rank)
    values = np.hstack(list(_emissions(system, pod, nodes[chosen])))
    points, factors = _greedy(fields[chosen], values, targets, tolerance, tick)
    order = np.argsort(chosen[points])
    return nodes[chosen[points]][order], (own[chosen[points]] * factors)[order]


def _emissions(system: System, pod: Pod, nodes: Array) -> Iterator[Array]:
    """The pilots' weighted radiation terms at the nodes, a step and a stage at a time."""
    points, modes, shots = Points.of(system, nodes), pod.modes[nodes], pod.snapshots
    early = [index for index, shot in enumerate(shots) if shot.step <= 4]
    regular = np.union1d(spaced(np.arange(len(shots)), _MOST_SNAPSHOTS), early)
    for index, _ in eventful(enumerate(shot.stages for shot in shots), regular, _MOST_EVENTS):
        shot, frozen = shots[index], None
        if len(shot.stages) > 1 and shot.step == 1:
            frozen = points.initial[:, None]
        elif len(shot.stages) > 1:
            before = shots[index - 1]
            frozen = Law(points, before.step).temperature(modes @ before.stages[-1])
        for state in shot.stages:
            law, values = Law(points, shot.step, frozen), modes @ state
            yield law(values) @ shot.weights
            frozen = law.temperature(values)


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


def _greedy(
    fields: Array, values: Array, targets: Array, tolerance: float, tick: Callable[[], None]
) -> tuple[Array, Array]:
    """Lawson and Hanson's method for fieldsᵀ diag(x) values = targets, x ≥ 0, stopped early.

    SciPy's needs the matrix of all products of a field and a snapshot, and runs to the end.
    """
    reach = np.linalg.norm(fields, axis=1)
    weighted = values * reach[:, None]
    squares, turn = np.linalg.eigh(weighted.T @ weighted)
    turn = turn[:, squares > max(1e-15 * squares[-1], 1e-4 * tolerance**2 / len(values))]
    shapes, goal = values @ turn, targets @ turn
    lengths = reach * np.linalg.norm(shapes, axis=1)
    shapes /= np.where(lengths > 0, lengths, np.inf)[:, None]
    gains = np.einsum("ps,ps->p", fields @ goal, shapes)
    points, factors, rest = np.zeros(0, int), np.zeros(0), goal
    barred = lengths == 0
    for _ in range(3 * _MOST_POINTS):
        tick()
        if np.linalg.norm(rest @ turn.T, axis=0).max() <= tolerance or len(points) >= _MOST_POINTS:
            break
        scores = np.where(barred, 0, np.einsum("ps,ps->p", fields @ rest, shapes))
        scores[points] = 0
        if scores[best := scores.argmax()] <= 0:
            break
        points, factors = np.append(points, best), np.append(factors, 0)
        while True:
            gram = (fields[points] @ fields[points].T) * (shapes[points] @ shapes[points].T)
            gram[np.diag_indices_from(gram)] += 1e-14
            _, wanted, failed = scipy.linalg.lapack.dposv(gram, gains[points])
            if failed or (factors[-1] == 0 and wanted[-1] <= 0):
                barred[points[-1]] = True
                points, factors = points[:-1], factors[:-1]
                break
            if wanted.min() > 0:
                factors = wanted
                break
            shares = np.where(wanted <= 0, factors / np.maximum(factors - wanted, 1e-300), np.inf)
            factors = factors + shares.min() * (wanted - factors)
            points, factors = (
                np.delete(points, shares.argmin()),
                np.delete(factors, shares.argmin()),
            )
        rest = goal - (fields[points].T * factors) @ shapes[points]
    return points, factors / lengths[points]
