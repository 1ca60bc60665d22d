"""Find a few cells or nodes, with positive weights, that integrate each property that varies."""

from collections.abc import Callable, Iterator

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.reduction.cubature import at_step, telling_snapshots
from radheat_dolfinx.reduction.nonnegative import nonnegative_fit
from radheat_dolfinx.reduction.pod import Pod
from radheat_dolfinx.spaces.fine import FineSpace
from radheat_dolfinx.stepping.points import Points, Rule, site_rows
from radheat_dolfinx.system.equations import System

_CANDIDATES = 3000  # sites of a term that its fit chooses among
_COLUMNS = 4  # mixes of each snapshot's pilots: their mean, and random ones of their deviations
_QUICKEST = 30  # a held heat counts as a force over its age, but no less than the run over this
_FLOWS = 0.1  # how much a heat flow's relative error counts beside that of the solution


def site_rules(system: System, pod: Pod, tolerance: float, tick: Callable[[], None]) -> list[Rule]:
    """For each sited term, sites and weights that give its force on each mode to `tolerance`."""
    if not system.sited:
        return []
    targets, scales, candidates = _survey(system, pod, tick)
    rules = [(own, term.weights[own]) for term, own in zip(system.sited, candidates, strict=True)]
    points = Points.copied(system, np.zeros(0, int), rules=rules)
    rows = system.own_columns(site_rows(system, rules))[:, system.free]
    modes = system.nodes.sum(rows @ pod.modes)
    values = np.hstack(list(_forces(system, pod, points, modes.__matmul__)))
    alone = (lambda: None) if system.nodes.distributed else tick
    share = tolerance / np.sqrt(len(rules))

    def fitted() -> list[Rule]:
        found = []
        for sites, target, scale in zip(points.sites, targets, scales, strict=True):
            own, fields = sites.rows, np.hstack([modes[sites.rows], sites.tests]) / scale
            # The first row of a cell is its temperature, and carries no force.
            skipped = len(sites.numbers) * (sites.width > 1)
            parts = fields[skipped:], values[own][skipped:], target / scale[:, None]
            chosen, factors = nonnegative_fit(*parts, share, alone, max(sites.width - 1, 1))
            order = np.argsort(chosen)
            found.append(
                (sites.numbers[chosen][order], (sites.term.weights[chosen] * factors)[order])
            )
        return found

    return system.nodes.first(fitted)


def _survey(
    system: System, pod: Pod, tick: Callable[[], None]
) -> tuple[list[Array], list[Array], list[Array]]:
    """For each term: its exact forces on the modes and tests, their scales, and its candidates."""
    fine, layout = FineSpace(system), system.nodes
    every = fine.points.sites
    exact: list[list[Array]] = [[] for _ in every]
    gross, strength = (
        [np.zeros(system.tests.shape[1]) for _ in every],
        np.zeros(len(fine.points.varying)),
    )
    for forces in _forces(system, pod, fine.points, lambda s: fine.sample(pod.modes @ s)):
        tick()
        strength += np.einsum("pk,pk->p", forces, forces)
        for sites, found, largest in zip(every, exact, gross, strict=True):
            own = np.zeros(forces.shape)
            own[sites.rows] = forces[sites.rows]
            found.append(
                np.vstack([pod.modes.T @ fine.spread(own), sites.tests.T @ own[sites.rows]])
            )
            np.maximum(
                largest, (np.abs(sites.tests).T @ np.abs(own[sites.rows])).max(axis=1), out=largest
            )
    reach = np.zeros(len(strength))
    for first in range(0, pod.modes.shape[1], _COLUMNS):
        reach += (fine.sample(pod.modes[:, first : first + _COLUMNS]) ** 2).sum(axis=1)
    scales, candidates = [], []
    for term, sites, largest in zip(system.sited, every, gross, strict=True):
        largest = layout.sum(largest) / _FLOWS
        largest[0] *= bool(term.name or term.boundary or term.stored)  # conduction adds no heat
        scales.append(
            np.append(np.ones(pod.modes.shape[1]), np.where(largest > 0, largest, np.inf))
        )
        own, far = (
            sites.of(a[:, None])[sites.width > 1 :, :, 0].sum(axis=0) for a in (strength, reach)
        )
        claims = np.sqrt(own * far), far * sites.term.weights, np.ones(len(own))
        totals = layout.sum([claim.sum() for claim in claims])
        chance = sum(claim / size for claim, size in zip(claims, totals, strict=True) if size)
        keys = np.random.RandomState(0).exponential(size=len(term.weights))[sites.numbers] / chance
        best = np.argsort(keys)[:_CANDIDATES]
        numbers, keys = layout.joined(sites.numbers[best]), layout.joined(keys[best])
        candidates.append(np.sort(numbers[np.argsort(keys)[:_CANDIDATES]]))
    return [layout.sum(np.hstack(found)) for found in exact], scales, candidates


def _forces(
    system: System, pod: Pod, points: Points, sample: Callable[[Array], Array]
) -> Iterator[Array]:
    """Mixes of the pilots' weighted forces at the points, a snapshot at a time."""
    scheme, random = system.scheme, np.random.RandomState(0)
    for shot in (pod.snapshots[index] for index in telling_snapshots(pod)):
        terms, state = at_step(points, shot, shot.step), shot.stages[-1]
        forces = terms(sample(state))
        if stored := [sites for sites in points.sites if sites.term.stored]:
            at_first = at_step(points, shot, 0)(0 * forces)
            age = max(scheme.ages[shot.step], scheme.end / _QUICKEST)
            for sites in stored:
                forces[sites.rows] = (forces[sites.rows] - at_first[sites.rows]) / age
        count = state.shape[1]
        mixes = random.standard_normal((count, min(_COLUMNS - 1, count - 1))) / np.sqrt(count)
        yield forces @ np.hstack([shot.weights[:, :1], shot.weights[:, 1:] @ mixes])
