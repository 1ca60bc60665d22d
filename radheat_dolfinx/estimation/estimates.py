"""Estimate the errors of a run's steps and of its mesh, at a cost that the run can bear.

Cost is counted as work: the nodes times the steps of one path. A million take about a second.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from radheat_dolfinx import safety_factors
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.estimation import memory
from radheat_dolfinx.estimation.agenda import Agenda, Promise
from radheat_dolfinx.estimation.discretisation_error import Difference, Trace
from radheat_dolfinx.estimation.step_choice import Timing
from radheat_dolfinx.estimation.tracing import Tracer
from radheat_dolfinx.geometry.generated.regions import curved_regions
from radheat_dolfinx.geometry.halving import is_redrawn
from radheat_dolfinx.reduction.plan import Plan
from radheat_dolfinx.runtime.console import Console
from radheat_dolfinx.sampling.representatives import Representatives, beside_limits, representatives
from radheat_dolfinx.sampling.statistics import Statistics
from radheat_dolfinx.spaces.dense import CompressedSpace
from radheat_dolfinx.stepping.abstract_space import Space
from radheat_dolfinx.system.discretise import Discretisation
from radheat_dolfinx.system.equations import System
from radheat_dolfinx.timegrid.time_scheme import TimeScheme

_IN_3D = 8  # A node in 3D is this many times the work of a node in 2D.
_ABRUPT = 10  # A conductivity that jumps with T makes a step this many times the work.
_STEADY = 15  # A steady state is the work of this many steps, and no path counts as fewer.
_CHEAP = 12_000_000  # This much work is always affordable, however little the run itself costs.
_STRIDE = 6  # A costly estimate of the mesh's error merges up to this many steps into one.
_FEWEST_STEPS = 60  # Only more steps than this are merged, and to no fewer than half of this.
_SUDDEN = 0.1  # Steps are not merged where a load's second difference exceeds this of its size.
_FEW = 3  # This many samples are always solved again, since the `telling_draws` cost as much.
_MOST_SAMPLES = 256  # The most samples that are solved again in a compressed space.
_MICROSTRUCTURES = 6, 12  # The fewest and the most random microstructures that are solved again.
_MOST_REPEATED = 64  # With more samples than this, representatives are solved in place of all.
# A step may always be cut into this many parts. The number is prime, so that few periodic loads
# alias with the parts.
_LEAST_CAP = 11
_MOST_STEPS = 20_000  # The most steps added to the halved ones, for loads that those cannot follow.
_SOLVES = 0.03  # The iterative solves may leave an error of this fraction of the accuracy.

# These share the paths out among the ranks.
_TOGETHER = 4  # So many paths cost little more than one, in the kernel's lanes.
_APART = 8_000, 150_000  # On a finer mesh with so many nodes, each `_TOGETHER` paths are one job.
_COMPRESSED = 0.02  # A compressed path costs about this share of a fine one.
_SUPERLINEAR = 1.3  # The cost of a path grows as this power of the nodes.

# The rate of convergence is the change from the second halving of the cells over that from the
# first.
_STALLED = 0.85  # From this rate on, a probe is taken not to converge.
_RATES = 0.25, 0.7  # The rate is clipped to this range for extrapolation; 0.25 is second order.
_UNSETTLED = 1e-7  # A change below this fraction of the temperature may come from the solves.
_SUSPECT = 0.02  # A change above this fraction of the range of temperature hints at a singularity.


@dataclass(frozen=True)
class Estimates:
    """The errors that have been estimated.

    Attributes:
        time: The error of the steps, if estimated.
        mesh: The error of the mesh, if estimated.
        radiation: The error of the rays, the patches and the ordinates, if estimated.
        space: The error of a reduced space, if a probe is a heat flow. Its validation does not
            look at those.
        singular: The indices of the probes that do not converge as the mesh is refined.
        redrawn: Whether the mesh's error includes that of staircases.
        unresolved: Whether the loads needed shorter steps for the estimate than it could afford.
        too_dear: Whether the mesh's error was left out for its cost.
    """

    time: Difference | None = None
    mesh: Difference | None = None
    radiation: Difference | None = None
    space: Difference | None = None
    singular: list[int] = field(default_factory=list)
    redrawn: bool = False
    unresolved: bool = False
    too_dear: bool = False


def estimate_errors(
    console: Console,
    tracer: Tracer,
    equations: Discretisation,
    plan: Plan,
    timing: Timing | None,
    span: float | None,
    statistics: Statistics | None,
    of_chosen_mesh: Difference | None = None,
) -> Estimates:
    """Make the estimates that the case asks for, or by default the affordable ones. Collective.

    `span` is the range of temperature in degrees, if that is known. `of_chosen_mesh` is the mesh's
    error, if the choice of the mesh has found it at some cost.
    """
    case, system = tracer.case, equations.system
    asked = case.accuracy.estimate
    if asked == () or not (case.output.probes or case.accuracy.temperature):
        return Estimates()
    if span and case.accuracy.temperature:
        tolerance = min(tracer.tolerance, _SOLVES * case.accuracy.temperature / span)
        tracer = replace(tracer, tolerance=max(tolerance, 1e-10))
    work_of_run = _paths(tracer, plan) * _work(tracer, system, 1)
    dear = _work(tracer, system, 2) > max(_CHEAP, work_of_run) and not case.geometry.chooses_mesh
    of_time = "time" in asked if asked else True
    of_mesh = "mesh" in asked if asked else not dear
    compressed = plan.space if isinstance(plan.space, CompressedSpace) else None

    picked = None
    if case.scope.uncertain and not case.geometry.is_random:
        picked = tracer.comm.once(lambda: _picked(case, statistics))

    doing = " and ".join(
        what for what, due in (("the steps", of_time), ("the mesh", of_mesh)) if due
    )
    with console.stage("estimates", f"estimating the error of {doing}"):
        estimator, found = _Estimator(tracer, system, picked), Estimates()
        parts = _affordable(equations.parts, system.scheme, _work(tracer, system, 1))
        # The estimates name their paths before any is read, so that all run side by side.
        time = estimator.of_time(compressed, timing, parts) if of_time else None
        redrawn = of_mesh and tracer.comm.once(lambda: is_redrawn(case, tracer.body))
        # The paths of that choice would miss a switch in the parameters.
        if (
            of_chosen_mesh
            and of_mesh
            and not (system.noise.inputs.functions or case.geometry.is_random)
        ):
            found, of_mesh = replace(found, mesh=of_chosen_mesh, redrawn=redrawn), False
        mesh = estimator.of_mesh(redrawn) if of_mesh else None
        if system.homes is not None:
            found = replace(found, radiation=estimator.of_radiation()())
        if system.flows is not None and plan.space is not None:
            found = replace(found, space=estimator.of_space(plan.space)())
        if time is not None:
            found = replace(found, time=time(), unresolved=bool((parts < equations.parts).any()))
        if mesh is not None:
            error, singular = mesh()
            found = replace(found, mesh=error, singular=singular, redrawn=redrawn)
    return replace(found, too_dear=asked is None and dear)


def _picked(case: Case, statistics: Statistics | None) -> Representatives | None:
    """The samples to solve again; None if the outcomes by which to choose them are unknown."""
    outcomes = None if statistics is None else statistics.all_outcomes
    if outcomes is None or not outcomes.size:
        return None
    assert statistics is not None
    names, limits = list(case.output.probes), {}
    for name in case.output.limits:
        (limit, side), index = case.output.limit(name), names.index(name)
        limits[index + (side < 0) * len(names)] = side * (limit + case._zeros[index])
    extremes, troughs = outcomes[1], statistics.all_troughs[0]
    if troughs.shape == extremes.shape:
        extremes = np.vstack([extremes, -troughs])
    witnesses = beside_limits(extremes, {i: x for i, x in limits.items() if i < len(extremes)})
    return representatives(outcomes, len(witnesses)).with_unweighted(witnesses)


def _work(tracer: Tracer, system: System, parts: int, scheme: TimeScheme | None = None) -> float:
    """The work of one path, if each cell is split into `parts` along each axis.

    The path takes the system's steps, or those of the `scheme`.
    """
    dimension, scheme = tracer.body.domain.dimension, scheme or system.scheme
    steps = _STEADY if scheme.steady else max(scheme.steps, _STEADY)
    steps *= _ABRUPT if any(term.law.abrupt for term in system.general) else 1
    return system.nodes.total * parts**dimension * steps * (_IN_3D if dimension == 3 else 1)


def _affordable(parts: Array, scheme: TimeScheme, work: float) -> Array:
    """The number of parts to cut each step into, (steps,): the wanted `parts`, within a cap.

    `work` is the work of one path on the uncut steps.
    """
    parts = parts.copy()
    if scheme.order == 2:  # BDF2 is stable only while its steps grow slowly.
        for step in range(1, len(parts)):
            parts[step] = max(parts[step], parts[step - 1] // 2)
    room = min(max(_LEAST_CAP, _CHEAP / work) * len(parts), _MOST_STEPS + 2 * len(parts))
    cap = parts.max()
    while np.minimum(parts, cap).sum() > room and cap > _LEAST_CAP:
        cap = max(cap // 2 | 1, _LEAST_CAP)
    return np.minimum(parts, cap)


def _paths(tracer: Tracer, plan: Plan) -> float:
    """Roughly what the run itself costs, as a number of single paths in the fine space."""
    together = 1 if tracer.case.geometry.is_random else 8
    return tracer.case.samples / together if plan.space is None else 1


class _Estimator:
    """Solves paths on cut steps and on split cells, and shares the unrefined paths between both."""

    def __init__(self, tracer: Tracer, system: System, picked: Representatives | None) -> None:
        self._given, self._system, self._picked = tracer, system, picked
        self._agenda = Agenda(tracer)
        self._traces: dict[int, Promise[Trace]] = {}
        self._for_mesh = self._within(_work(tracer, system, 2))

    def _within(self, work: float) -> Tracer:
        """The tracer of the best paths that are affordable, if each is this much work.

        The best are all the run's samples, then their representatives, then the `telling_draws`.
        """
        samples = self._given.case.samples
        if self._given.given is not None:
            return self._given
        if self._given.case.geometry.is_random:
            count = int(np.clip(_CHEAP / (_TOGETHER * work), *_MICROSTRUCTURES))
            return replace(self._given, samples=min(samples, count))
        most = _MOST_REPEATED if self._picked else np.inf
        if samples <= _FEW or samples <= min(_CHEAP / work, most):
            return replace(self._given, samples=samples)
        # The `telling_draws` vary the parameters along one line only, and would miss a switch.
        if (picked := self._picked) is not None and (
            self._system.noise.inputs.functions or work * len(picked.numbers) <= _CHEAP
        ):
            return replace(self._given, samples=len(picked.numbers), picked=picked)
        return replace(self._given, centre=samples)

    def _coarse(self, tracer: Tracer) -> Promise[Trace]:
        """The tracer's paths on the run's own steps and mesh, which are solved only once."""
        if tracer.samples not in self._traces:
            self._traces[tracer.samples] = self._job(tracer, 1, lambda own: own(self._system))
        return self._traces[tracer.samples]

    def _job(self, tracer: Tracer, cost: float, solve: Callable[[Tracer], Trace]) -> Promise[Trace]:
        """Put off a solve of the tracer's paths, each of which costs so many of the run's."""
        paths = len(range(tracer.paths)[tracer.some])
        return self._agenda.add(tracer, cost * max(paths, _TOGETHER), solve)

    def of_time(
        self, compressed: CompressedSpace | None, timing: Timing | None, parts: Array
    ) -> Promise[Difference]:
        """The error of the steps, from cutting each into its number of `parts`.

        In a `compressed` space paths are cheap, so many samples are solved again there.
        """
        system, scheme, case = self._system, self._system.scheme, self._given.case
        tracer, cost = self._within(_work(self._given, system, 1) * parts.mean() / 2), 1.0
        if case.geometry.is_random:  # The steps err alike in all microstructures.
            tracer = replace(tracer, samples=min(tracer.samples, self._for_mesh.samples))
        if parts.max() > 2:  # A compressed space was not trained on loads that its steps miss.
            compressed = None
        if compressed is not None:
            count = min(case.samples, _MOST_SAMPLES)
            first = Representatives(np.arange(count), np.full(count, 1 / count))
            picked = self._picked and first.with_unweighted(self._picked.numbers)
            tracer, cost = replace(tracer, samples=count, picked=picked), _COMPRESSED
        if timing and (known := timing.error) and (not case.is_random or not tracer.samples):
            return lambda: known
        if compressed is None:
            base = self._coarse(tracer)
        else:
            base = self._job(tracer, cost, lambda own: own(system, compressed))
        if scheme.steady:
            return lambda: Difference.between(base(), base(), tracer.sampled)
        cut = self._job(
            tracer,
            cost * parts.mean(),
            lambda own: own(own.system(scheme.split(parts)), compressed),
        )
        lagged = None
        if case.scheme == "picard":
            lagged = self._job(tracer, 2 * cost, lambda own: own(system, compressed, "picard"))

        def result() -> Difference:
            error = Difference.of_steps(base(), cut(), tracer.sampled, int(parts.min()))
            if lagged is not None:
                error = Difference.between(lagged(), base(), tracer.sampled).plus(error)
            return _weighted(error, tracer)

        return result

    def of_mesh(self, redrawn: bool) -> Promise[tuple[Difference, list[int]]]:
        """The error of the mesh, and the indices of the probes that do not converge.

        The cells are halved. They are also quartered if that is very cheap, or if it is affordable
        and the first change is suspiciously large. Staircases that are `redrawn` change much and
        erratically, which is no sign of a singularity.
        """
        tracer, system = self._for_mesh, self._system
        if (scheme := steps_for_mesh(tracer, system)[0]) is not system.scheme:
            base = self._job(tracer, scheme.steps / system.steps, lambda own: own.on(scheme))
        else:
            base = self._coarse(tracer)
        halved = self._split(scheme, 2)

        def result() -> tuple[Difference, list[int]]:
            first = Difference.between(base(), halved(), tracer.sampled)
            suspect = first.worst.max() > _SUSPECT * base().span and not redrawn
            batches = 1 if tracer.picked else max(tracer.samples / _FEW, 1)
            if _work(tracer, system, 4, scheme) * batches > _CHEAP * (1 if suspect else 0.1):
                return _weighted(first.scaled(halving_factor(tracer.case)), tracer), []
            both = Difference.between(base(), self._split(scheme, 4)(), tracer.sampled)
            error, singular = _extrapolated(base(), first, both)
            return _weighted(error, tracer), [] if redrawn else singular

        return result

    def of_radiation(self) -> Promise[Difference]:
        """The error of the radiation's network, from a sharper one."""
        tracer, scheme = self._for_mesh, self._system.scheme
        base = self._coarse(tracer)
        sharper = self._job(tracer, 2, lambda own: own.sharpened().on(scheme))

        def result() -> Difference:
            error = Difference.between(base(), sharper(), tracer.sampled)
            return _weighted(error.scaled(safety_factors.SHARPER_NETWORK), tracer)

        return result

    def of_space(self, space: Space) -> Promise[Difference]:
        """The error of a reduced space. Every path is given the largest error of any."""
        tracer = self._for_mesh
        fine, reduced = (
            self._coarse(tracer),
            self._job(tracer, 1, lambda own: own(self._system, space)),
        )

        def result() -> Difference:
            error = Difference.between(reduced(), fine(), tracer.sampled)
            series, peaks = (
                np.abs(own).max(axis=-1, keepdims=True) + 0 * own
                for own in (error.series, error.peaks)
            )
            return replace(error, series=series, peaks=peaks).scaled(safety_factors.VALIDATION)

        return result

    def _split(self, scheme: TimeScheme, parts: int) -> Promise[Trace]:
        """The paths on cells split into `parts` along each axis, with fields at the old nodes.

        On a mesh of middling size the paths go in several jobs. Their number does not depend on
        the ranks, so neither does the result.
        """
        tracer, system = self._for_mesh, self._system
        growth = parts**tracer.body.domain.dimension
        apart = _APART[0] < growth * system.nodes.total < _APART[1] and not tracer.shared
        size = _TOGETHER if apart else tracer.paths
        starts = range(0, tracer.paths, size)
        built: list[tuple[Tracer, System, Array]] = []  # A rank assembles once for all its jobs.

        def solve(own: Tracer) -> Trace:
            if not built:
                finer, nodes = _refined(own, parts)
                built.append((finer, finer.system(scheme), nodes))
            finer, equations, nodes = built[0]
            found = replace(finer, comm=own.comm, some=own.some)(equations)
            if own.some.start == starts[-1]:
                built.clear()
            return replace(found, fields=found.fields[:, nodes]) if found.fields.size else found

        cost = growth**_SUPERLINEAR * scheme.steps / system.steps
        jobs = [self._job(replace(tracer, some=slice(i, i + size)), cost, solve) for i in starts]
        return lambda: Trace.joined([job() for job in jobs])


def halving_factor(case: Case) -> float:
    """The safety factor on the change from halving the case's cells once."""
    follows_shapes = case.geometry.chooses_mesh and not curved_regions(case)
    return safety_factors.CHOSEN_MESH if follows_shapes else safety_factors.ONE_HALVING


def _refined(tracer: Tracer, parts: int) -> tuple[Tracer, Array]:
    """What `Tracer.refined` gives, or a refusal that names the estimate."""
    try:
        finer, nodes = tracer.refined(parts)
        comm = finer.comm
        comm.once(
            lambda: memory.require_room_for_path(finer.case, finer.body, comm.size, comm.on_node)
        )
    except CaseError as error:
        raise CaseError("accuracy.estimate", f"for the mesh's error, {error.reason}") from None
    return finer, nodes


def _extrapolated(base: Trace, first: Difference, both: Difference) -> tuple[Difference, list[int]]:
    """The mesh's error by Aitken extrapolation, and the probes that do not converge.

    `first` and `both` are the changes of the `base` paths after one and two halvings of the cells.
    """
    second = both.plus(first.scaled(-1))
    rates = _typical(second) / np.maximum(
        _typical(first), 1e-3 * _typical(second) + np.finfo(float).tiny
    )
    highest = np.abs(base.peaks[base.judged]).max(initial=0)
    negligible = max(_SUSPECT * base.span / 10, _UNSETTLED * highest)
    stalled = (rates >= _STALLED) & (_typical(second) > negligible)
    singular = np.flatnonzero(stalled if base.fields.size else stalled & base.judged).tolist()
    clipped = np.clip(rates, *_RATES)
    remaining = second.scaled(clipped / (1 - clipped))
    error = both.plus(remaining).scaled(safety_factors.TWO_HALVINGS)
    # Two changes of opposite signs cancel, although the mesh is then far from its limit.
    least = safety_factors.ONE_HALVING * second.peaks * (first.peaks * second.peaks < 0)
    peaks = np.where(np.abs(least) > np.abs(error.peaks), least, error.peaks)
    return replace(error, peaks=peaks), singular


def _weighted(error: Difference, tracer: Tracer) -> Difference:
    """The error, with what the tracer's paths stand for."""
    error = replace(error, scattered=tracer.case.geometry.is_random)
    return error if tracer.picked is None else replace(error, shares=tracer.picked.shares)


def steps_for_mesh(tracer: Tracer, system: System) -> tuple[TimeScheme, bool]:
    """The steps on which to estimate the mesh's error, and whether that estimate is costly.

    If it is, the steps are fewer and longer, and the mesh errs about as much on
    them. Sudden loads keep their steps.
    """
    is_costly = _work(tracer, system, 2) > _CHEAP / _STRIDE
    if not is_costly or system.steps <= _FEWEST_STEPS:
        return system.scheme, is_costly
    factors = system.loads.factors
    bends = np.abs(np.diff(factors, 2, axis=0)) > _SUDDEN * np.abs(factors).max(axis=0)
    sudden = np.pad(bends.any(axis=1), 1, constant_values=(True, False))
    kept = np.convolve(sudden, np.ones(_STRIDE))[: len(sudden)] > 0
    return system.scheme.thinned(min(system.steps // (_FEWEST_STEPS // 2), _STRIDE), kept), True


def _typical(error: Difference) -> Array:
    """The typical size of each probe's error at its peak and at the end, or of the fields'.

    It is the median over the paths: where a pulse ends between two steps, the peak of that one
    path may change erratically with the mesh.
    """
    if error.fields.size:
        return np.abs(error.fields)
    return np.median(np.abs([error.peaks, error.series[-1]]), axis=2).max(axis=0)
