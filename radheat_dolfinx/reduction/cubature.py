"""Hyper-reduce the nonlinear terms by energy-conserving sampling and weighting (ECSW).

For each term, a non-negative least-squares fit finds a few of its quadrature points, with new
weights, that give the training paths' force on every POD mode (Farhat, Chapman and Avery, 2015).
Positive weights keep a monotone term monotone, so the compressed model stays stable under any
noise. The same rule must integrate the term against the test fields of the heat flows.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.algebra.layout import Layout
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.physics.terms import Nonlinear
from radheat_dolfinx.reduction.nonnegative import nonnegative_fit
from radheat_dolfinx.reduction.paths import eventful, spaced
from radheat_dolfinx.reduction.pod import Pod, Snapshot
from radheat_dolfinx.spaces.fine_gather import FineGather
from radheat_dolfinx.stepping.linearisation import Circumstances, Linearisation
from radheat_dolfinx.stepping.points import Points, Rule, TermPoints, gather_matrix
from radheat_dolfinx.system.equations import System

_CANDIDATES = 4000  # The fit chooses among this many points: several times what it ever takes.
_EVEN_SNAPSHOTS = 48  # The fit uses at most this many evenly spaced steps,
_EVENT_SNAPSHOTS = 16  # this many steps at which something happens,
_EARLY_SNAPSHOTS = 4  # and the first steps, which are unlike the others.
_MOST_DEVIATIONS = 4  # More training paths than this are replaced by random combinations of them.
_MODES_AT_ONCE = 4  # So many modes are gathered at a time, to save memory.
# A heat flow's error is relative to the flow, but to at least this share of the integral of its
# magnitude.
_CANCELLED = 0.1
_INNER_FLOWS = 10  # For conduction and storage, it is relative to this many times that integral.
# Stored heat is fitted as a force: the heat gained since t = 0, divided by the time since the last
# jump of a load. That time counts as at least the end time divided by this.
_QUICKEST = 30


@dataclass
class _Survey:
    """What the training paths show of one term, on all of this rank's points.

    Attributes:
        integrals: For each snapshot, the forces against the modes and then against the tests.
        magnitudes: For each snapshot, the forces' magnitudes against the tests' magnitudes.
        strength: The sum over the snapshots of each force's square, (width, points).
    """

    integrals: list[Array]
    magnitudes: list[Array]
    strength: Array


def cubature(
    system: System, pod: Pod, shares: Array, tolerance: float, tick: Callable[[], None]
) -> list[Rule]:
    """A rule for each nonlinear term, which gives its force on each mode to `tolerance`.

    Args:
        system: The fine equations.
        pod: The modes, and the training paths in their coordinates.
        shares: Each boundary's or volume's share of the merged pointwise terms, (nodes, shares).
            The rules keep these parts apart, since each has its own heat flow.
        tolerance: The error that is allowed, relative to the solution.
        tick: Called often; it may raise.
    """
    if not system.nonlinear:
        return []
    layout, fine = system.nodes, FineGather(system)
    tests = np.hstack([system.tests, shares])
    fine_tests = fine.of_fields(tests)
    surveys = _survey(system, pod, fine, fine_tests, tick)
    reach = _reach(pod, fine)
    rules, targets, scales = [], [], []
    for term, own, survey in zip(system.nonlinear, fine.points.terms, surveys, strict=True):
        rules.append(_candidates(layout, term, own, survey.strength, reach, fine_tests))
        targets.append(layout.sum(np.hstack(survey.integrals)))
        magnitudes = layout.sum(np.hstack(survey.magnitudes))
        scales.append(_scales(term, targets[-1], magnitudes, system.tests.shape[1]))

    gather = gather_matrix(system, rules)
    points = Points.replicated(system, rules)
    modes = layout.sum(gather[:, system.free] @ pod.modes)
    fields = np.hstack([modes, layout.sum(gather @ tests)])
    forces = np.hstack(list(_forces(pod, points, modes.__matmul__)))
    on_one_rank = (lambda: None) if layout.distributed else tick
    allowed = tolerance / np.sqrt(len(rules))

    def fitted(term: TermPoints, target: Array, scale: Array) -> Rule:
        if len(term.rule.points) <= 2 * modes.shape[1]:
            return term.rule  # It holds all the term's points, and a fit would save nothing.
        # Values that only the law reads, such as a cell's temperature, carry no force.
        acting = term.of(forces).any(axis=(1, 2))
        if not acting.any():
            return Rule(term.rule.points[:0], term.rule.weights[:0])
        own_fields, own_forces = (
            np.vstack([*term.of(a)[acting]]) for a in (fields / scale, forces)
        )
        chosen, factors = nonnegative_fit(
            own_fields, own_forces, target / scale[:, None], allowed, on_one_rank, int(acting.sum())
        )
        order = np.argsort(chosen)
        return Rule(term.rule.points[chosen][order], (term.rule.weights[chosen] * factors)[order])

    return layout.first(lambda: list(map(fitted, points.terms, targets, scales)))


def _survey(
    system: System, pod: Pod, fine: FineGather, tests: Array, tick: Callable[[], None]
) -> list[_Survey]:
    """Integrate the training paths' forces exactly. The `tests` are gathered at all points."""
    terms = fine.points.terms
    surveys = [_Survey([], [], np.zeros((t.width, len(t.rule.points)))) for t in terms]
    # Gathering the modes once is quicker, but for terms on cells they would fill the memory.
    few_rows = system.nodes.sum(fine.points.count) <= system.unknowns.total
    modes = fine(pod.modes) if few_rows else None

    def gathered(state: Array) -> Array:
        return fine(pod.modes @ state) if modes is None else modes @ state

    def on_modes(term: TermPoints, forces: Array) -> Array:
        if modes is not None:
            return modes[term.rows].T @ forces[term.rows]
        alone = np.zeros(forces.shape)
        alone[term.rows] = forces[term.rows]
        return pod.modes.T @ fine.scatter(alone)

    for forces in _forces(pod, fine.points, gathered):
        tick()
        for term, survey in zip(terms, surveys, strict=True):
            own, own_tests = forces[term.rows], tests[term.rows]
            survey.integrals.append(np.vstack([on_modes(term, forces), own_tests.T @ own]))
            survey.magnitudes.append(np.abs(own_tests).T @ np.abs(own))
            survey.strength += np.einsum("pk,pk->p", own, own).reshape(survey.strength.shape)
    return surveys


def _reach(pod: Pod, fine: FineGather) -> Array:
    """The sum over the modes of each gathered value's square, (rows, 1)."""
    reach = np.zeros((fine.points.count, 1))
    for first in range(0, pod.modes.shape[1], _MODES_AT_ONCE):
        reach[:, 0] += (fine(pod.modes[:, first : first + _MODES_AT_ONCE]) ** 2).sum(axis=1)
    return reach


def _scales(term: Nonlinear, integrals: Array, magnitudes: Array, common: int) -> Array:
    """What the error of each integral is measured against; infinity if it does not matter.

    The modes come first, then the system's `common` tests, and then the pointwise terms' shares.
    """
    rank = len(integrals) - len(magnitudes)
    if term.is_pointwise or term.name or term.boundary:
        sizes = np.maximum(np.abs(integrals[rank:]), _CANCELLED * magnitudes).max(axis=1)
    else:
        sizes = _INNER_FLOWS * magnitudes.max(axis=1)
        sizes[0] *= term.stored  # The first test is 1 everywhere, and conduction adds no heat.
    sizes[common:] *= term.is_pointwise
    return np.append(np.ones(rank), np.where(sizes > 0, sizes, np.inf))


def _candidates(
    layout: Layout, term: Nonlinear, own: TermPoints, strength: Array, reach: Array, tests: Array
) -> Rule:
    """A random choice of the term's points that favours those which matter to any integral.

    It is a weighted sample without replacement, by exponential keys, and is the same on any number
    of ranks.
    """
    acting = layout.max(1.0 * strength.any(axis=1)) > 0
    force = np.sqrt(strength.sum(axis=0))
    extent = np.sqrt(own.of(reach)[acting, :, 0].sum(axis=0))
    claims = [force * extent, force * extent, extent * own.rule.weights, np.ones(len(force))]
    if term.is_pointwise:
        claims += [force * np.abs(test) for test in tests[own.rows].T]
    totals = layout.sum([claim.sum() for claim in claims])
    chance = sum(claim / total for claim, total in zip(claims, totals, strict=True) if total)
    keys = np.random.RandomState(0).exponential(size=len(term.weights))[own.rule.points] / chance
    best = np.argsort(keys, kind="stable")[:_CANDIDATES]
    numbers, keys = layout.joined(own.rule.points[best]), layout.joined(keys[best])
    return Rule.of(term, np.sort(numbers[np.argsort(keys, kind="stable")[:_CANDIDATES]]))


def _forces(pod: Pod, points: Points, gather: Callable[[Array], Array]) -> Iterator[Array]:
    """The weighted forces of the training paths' mean and deviations, for each stage of some steps.

    `gather` takes the modes' coordinates to the values at the points.
    """
    random, scheme = np.random.RandomState(0), points.scheme
    starts: dict[int, Array] = {}  # The forces at t = 0 of each set of paths.
    for index in _telling_snapshots(pod):
        shot = pod.snapshots[index]
        frozen = None
        if len(shot.stages) > 1:
            # Picard's predictor lags the laws at the state of the step before.
            before = pod.snapshots[index - 1] if shot.step > 1 else None
            values = gather(before.stages[-1] if before else 0 * shot.stages[0])
            frozen = _terms(points, shot, before.step if before else 0).temperature(values)
        for state in shot.stages:
            terms, values = _terms(points, shot, shot.step, frozen), gather(state)
            forces = terms(values)
            if stored := [term.rows for term in points.terms if term.stored]:
                if (paths := id(shot.drawn)) not in starts:
                    starts = {paths: _terms(points, shot, 0)(0 * values)}
                at_start = starts[paths]
                age = max(scheme.ages[shot.step], scheme.end / _QUICKEST)
                for rows in stored:
                    forces[rows] = (forces[rows] - at_start[rows]) / age
            yield forces @ _combinations(shot, random)
            frozen = terms.temperature(values)


def _combinations(shot: Snapshot, random: np.random.RandomState) -> Array:
    """The weights of the paths in their mean and in a few deviations, (paths, combinations)."""
    count = len(shot.weights)
    if count <= _MOST_DEVIATIONS:
        return shot.weights
    mixes = random.standard_normal((count, _MOST_DEVIATIONS - 1)) / np.sqrt(count)
    return np.hstack([shot.weights[:, :1], shot.weights[:, 1:] @ mixes])


def _telling_snapshots(pod: Pod) -> list[int]:
    """The indices of the snapshots on which the rules are fitted."""
    shots = pod.snapshots
    early = [index for index, shot in enumerate(shots) if shot.step <= _EARLY_SNAPSHOTS]
    regular = np.union1d(spaced(np.arange(len(shots)), _EVEN_SNAPSHOTS), early)
    chosen = eventful(enumerate(shot.stages for shot in shots), regular, _EVENT_SNAPSHOTS)
    return [index for index, _ in chosen]


def _terms(points: Points, shot: Snapshot, step: int, frozen: Array | None = None) -> Linearisation:
    """The nonlinear terms of a snapshot's paths at some step."""
    given = Circumstances(shot.drawn.parameters, shot.drawn.known[step])
    return Linearisation(points, step, given, frozen)
