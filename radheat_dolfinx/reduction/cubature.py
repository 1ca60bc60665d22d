"""Find a few points and positive weights that integrate the pilots' pointwise terms.

Positive weights keep the terms monotone, so the compressed model stays stable under any noise.
"""

from collections.abc import Callable, Iterator

import numpy as np

from radheat_dolfinx.algebra.layout import Layout
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.reduction.nonnegative import nonnegative_fit
from radheat_dolfinx.reduction.paths import eventful, spaced
from radheat_dolfinx.reduction.pod import Pod, Snapshot
from radheat_dolfinx.stepping.points import Circumstances, Linearisation, Points
from radheat_dolfinx.system.equations import System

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
    rows, rank = system.unknowns, pod.modes.shape[1]
    nodes = np.flatnonzero(system.weights)
    fields, own = np.hstack([pod.modes[nodes], tests[nodes]]), system.weights[nodes]
    if rows.sum(len(nodes)) <= 2 * rank:
        chosen = _least(rows, nodes, np.zeros(len(nodes)))
        return chosen, rows.take(system.weights, chosen)
    exact, strength, gross = [], np.zeros(len(nodes)), []
    for force in _forces(Points.of(system, nodes), pod, fields[:, :rank]):
        tick()
        exact.append(fields.T @ force)
        gross.append(np.abs(fields[:, rank:]).T @ np.abs(force))
        strength += np.einsum("pk,pk->p", force, force)
    targets, magnitudes = rows.sum(np.hstack(exact)), rows.sum(np.hstack(gross))
    largest = np.maximum(np.abs(targets[rank:]), _CANCELLED * magnitudes).max(axis=1)
    scales = np.append(np.ones(rank), np.where(largest > 0, largest, np.inf))

    chosen = _least(rows, nodes, _keys(rows, nodes, np.sqrt(strength), own, fields, rank))
    fields = np.hstack([rows.take(pod.modes, chosen), rows.take(tests, chosen)])
    candidates = Points.copied(system, chosen)
    values = np.hstack(list(_forces(candidates, pod, fields[:, :rank])))
    alone = (lambda: None) if rows.distributed else tick
    points, factors = rows.first(
        lambda: nonnegative_fit(
            fields / scales, values, targets / scales[:, None], tolerance, alone
        )
    )
    order = np.argsort(points)
    return chosen[points][order], (candidates.weights[points] * factors)[order]


def _forces(points: Points, pod: Pod, modes: Array) -> Iterator[Array]:
    """The pilots' weighted pointwise terms at the points, a step and a stage at a time."""
    shots = pod.snapshots
    for index in telling_snapshots(pod):
        shot, frozen = shots[index], None
        if len(shot.stages) > 1:
            before = (
                modes @ shots[index - 1].stages[-1]
                if shot.step > 1
                else 0 * (modes @ shot.stages[0])
            )
            earlier = shots[index - 1].step if shot.step > 1 else 0
            frozen = at_step(points, shot, earlier).temperature(before)
        for state in shot.stages:
            terms, values = at_step(points, shot, shot.step, frozen), modes @ state
            terms(values)
            yield np.hstack([part @ shot.weights for part in terms.parts])
            frozen = terms.temperature(values)


def telling_snapshots(pod: Pod) -> list[int]:
    """The places of the snapshots that a cubature is fitted on."""
    shots = pod.snapshots
    early = [index for index, shot in enumerate(shots) if shot.step <= _EARLY]
    regular = np.union1d(spaced(np.arange(len(shots)), _MOST_SNAPSHOTS), early)
    return [
        index for index, _ in eventful(enumerate(s.stages for s in shots), regular, _MOST_EVENTS)
    ]


def at_step(
    points: Points, shot: Snapshot, step: int, frozen: Array | None = None
) -> Linearisation:
    """The terms of a snapshot's pilots at some step."""
    given = Circumstances(shot.drawn.parameters, shot.drawn.known[step])
    return Linearisation(points, step, given, frozen)


def _keys(
    rows: Layout, nodes: Array, strength: Array, weights: Array, fields: Array, rank: int
) -> Array:
    """Random keys, small for the nodes that matter to any of the integrals, on any ranks alike."""
    reach = np.linalg.norm(fields[:, :rank], axis=1)
    claims = [reach * strength, reach * strength, reach * weights, np.ones(len(weights))]
    claims += [np.abs(test) * strength for test in fields[:, rank:].T]
    totals = rows.sum([claim.sum() for claim in claims])
    chance = sum(claim / total for claim, total in zip(claims, totals, strict=True) if total)
    return rows.local(np.random.RandomState(0).exponential(size=rows.total))[nodes] / chance


def _least(rows: Layout, nodes: Array, keys: Array) -> Array:
    """The candidates: among all unknowns, those with the least keys, rising."""
    best = np.argsort(keys, kind="stable")[:_CANDIDATES]
    numbers, keys = rows.joined(rows.own[nodes[best]]), rows.joined(keys[best])
    return np.sort(numbers[np.argsort(keys, kind="stable")[:_CANDIDATES]])
