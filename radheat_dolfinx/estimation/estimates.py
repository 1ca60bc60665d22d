"""Estimate the errors of a run's steps and of its mesh."""

from dataclasses import dataclass, field, replace

import numpy as np

from radheat_dolfinx import safety_factors
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.estimation import memory
from radheat_dolfinx.estimation.discretisation_error import Difference, Trace
from radheat_dolfinx.estimation.step_choice import Timing
from radheat_dolfinx.estimation.tracing import Tracer
from radheat_dolfinx.reduction.plan import Plan
from radheat_dolfinx.runtime.console import Console
from radheat_dolfinx.sampling.representatives import Representatives, beside_limits, representatives
from radheat_dolfinx.sampling.statistics import Statistics
from radheat_dolfinx.spaces.dense import CompressedSpace
from radheat_dolfinx.system.discretise import Discretisation
from radheat_dolfinx.system.equations import System
from radheat_dolfinx.timegrid.time_scheme import TimeScheme

# Work is nodes × steps, and in 3D a node counts several times. A million take about a second.
_IN_3D = 8
_ABRUPT = 10  # steps that one is worth, with a conductivity that jumps
_STEADY = 15  # steps that a steady state is worth
_CHEAP = 12_000_000
_STRIDE = 6  # steps that may be made one for the mesh's estimate, where that is dear
_FEWEST_STEPS = 60
_SUDDEN = 0.1  # of a load's size: a bend in one step that is an event
_FEW = 3  # samples, which are as cheap as the telling draws
_MOST_SAMPLES = 256  # that are solved again in a compressed space
_MOST_REPEATED = 64  # samples that are all solved again, where a few could represent them
_LEAST_CAP = 11  # parts of a step that are always affordable: a prime, which few cycles alias
_MOST_STEPS = 20_000  # that the estimate adds to the halved ones, for loads that those cannot see
_SOLVES = 0.03  # of the accuracy: what they may leave

_STALLED = 0.85  # of the first halving's change: if the second's is as large, nothing converges
_RATES = 0.25, 0.7  # by which the error is taken to fall with each further halving
_UNSETTLED = 1e-7  # of the temperature: a change this small may be what the solves leave
_SUSPECT = 0.02  # of the range of temperature: a change this large may be a singularity's


@dataclass(frozen=True)
class Estimates:
    """The errors that have been estimated.

    Attributes:
        time: Of the steps.
        mesh: Of the mesh.
        singular: The probes, by their places, that do not converge as the mesh is refined.
        unresolved: Whether the loads needed shorter steps for the estimate than it could afford.
        too_dear: Whether the mesh's was left out for its cost.
    """

    time: Difference | None = None
    mesh: Difference | None = None
    singular: list[int] = field(default_factory=list)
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
) -> Estimates:
    """Those that the case asks for. `span` is the range of temperature, if that is known."""
    case, system = tracer.case, equations.system
    asked = case.accuracy.estimate
    if asked == () or not (case.output.probes or case.accuracy.temperature):
        return Estimates()
    if span and case.accuracy.temperature:
        tolerance = min(tracer.tolerance, _SOLVES * case.accuracy.temperature / span)
        tracer = replace(tracer, tolerance=max(tolerance, 1e-10))
    dear = _work(tracer, system, 2) > max(_CHEAP, _paths(tracer, plan) * _work(tracer, system, 1))
    of_time, of_mesh = "time" in (asked or ["time"]), "mesh" in asked if asked else not dear
    small = plan.space if isinstance(plan.space, CompressedSpace) else None

    picked = tracer.comm.once(lambda: _picked(case, statistics)) if case.scope.uncertain else None

    def estimated(tracer: Tracer) -> Estimates:
        own, found = _Estimator(tracer, system, picked), Estimates(too_dear=asked is None and dear)
        if of_time:
            parts = _affordable(equations.parts, system.scheme, _work(tracer, system, 1))
            unresolved = bool((parts < equations.parts).any())
            found = replace(found, time=own.of_time(small, timing, parts), unresolved=unresolved)
        return replace(found, **own.of_mesh()) if of_mesh else found

    doing = " and ".join(["the steps"] * of_time + ["the mesh"] * of_mesh)
    with console.stage("estimates", f"estimating the error of {doing}"):
        return tracer.run(estimated)


def _picked(case: Case, statistics: Statistics | None) -> Representatives | None:
    """The samples to solve again, unless the outcomes by which to choose are unknown."""
    outcomes = None if statistics is None else statistics.all_outcomes
    if outcomes is None or not outcomes.size:
        return None
    names, zero = list(case.output.probes), case.problem.zero
    limits = {names.index(name): limit + zero for name, limit in case.output.limits.items()}
    return representatives(outcomes).with_witnesses(beside_limits(outcomes[1], limits))


def _work(tracer: Tracer, system: System, parts: int) -> float:
    """That of a path on the mesh with its cells split."""
    dimension = tracer.body.domain.dimension
    steps = _STEADY if system.scheme.steady else max(system.steps, _STEADY)
    steps *= _ABRUPT if any(term.law.abrupt for term in system.general) else 1
    return system.nodes.total * parts**dimension * steps * (_IN_3D if dimension == 3 else 1)


def _affordable(parts: Array, scheme: TimeScheme, work: float) -> Array:
    """The parts of each step that the estimate can afford, if one path is this much work."""
    parts = parts.copy()
    if scheme.order == 2:  # BDF2 is stable only while its steps grow slowly
        for step in range(1, len(parts)):
            parts[step] = max(parts[step], parts[step - 1] // 2)
    room = min(max(_LEAST_CAP, _CHEAP / work) * len(parts), _MOST_STEPS + 2 * len(parts))
    cap = parts.max()
    while np.minimum(parts, cap).sum() > room and cap > _LEAST_CAP:
        cap = max(cap // 2 | 1, _LEAST_CAP)
    return np.minimum(parts, cap)


def _paths(tracer: Tracer, plan: Plan) -> float:
    """About what the run itself costs, in such paths."""
    return tracer.case.samples / 8 if plan.space is None else 1


class _Estimator:
    def __init__(self, tracer: Tracer, system: System, picked: Representatives | None) -> None:
        self._any, self._system, self._traces = tracer, system, dict[int, Trace]()
        self._picked = picked
        self._tracer = self._within(_work(tracer, system, 2))

    def _within(self, work: float) -> Tracer:
        """The tracer that follows the run's own samples, if their work in the fine space allows."""
        samples = self._any.case.samples
        most = _MOST_REPEATED if self._picked else np.inf
        if samples <= _FEW or samples <= min(_CHEAP / work, most):
            return replace(self._any, samples=samples)
        # Three telling draws vary the parameters along one line, and would miss a switch.
        if (picked := self._picked) is not None and (
            self._system.noise.inputs.functions or work * len(picked.numbers) <= _CHEAP
        ):
            return replace(self._any, samples=len(picked.numbers), picked=picked)
        return replace(self._any, centre=samples)

    def _coarse(self, tracer: Tracer) -> Trace:
        if tracer.samples not in self._traces:
            self._traces[tracer.samples] = tracer(self._system)
        return self._traces[tracer.samples]

    def of_time(
        self, small: CompressedSpace | None, timing: Timing | None, parts: Array
    ) -> Difference:
        """From steps cut into `parts`. In a compressed space, those of many samples are cheap."""
        system, scheme, case = self._system, self._system.scheme, self._any.case
        tracer = self._within(_work(self._any, system, 1) * parts.mean() / 2)
        if parts.max() > 2:  # the compressed space has not learnt what its steps do not see
            small = None
        if small is not None:
            count = min(case.samples, _MOST_SAMPLES)
            first = Representatives(np.arange(count), np.full(count, 1 / count))
            picked = self._picked and first.with_witnesses(self._picked.numbers)
            tracer = replace(tracer, samples=count, picked=picked)
        if timing is not None and (not case.is_random or not tracer.samples):
            return timing.error
        base = self._coarse(tracer) if small is None else tracer(system, small)
        if scheme.steady:
            return Difference.between(base, base, tracer.sampled)
        cut = tracer(tracer.system(scheme.split(parts)), small)
        error = Difference.of_steps(base, cut, tracer.sampled, int(parts.min()))
        if case.scheme == "picard":
            lagged = tracer(system, small, "picard")
            error = Difference.between(lagged, base, tracer.sampled).plus(error)
        return _weighted(error, tracer)

    def of_mesh(self) -> dict:
        """From halved cells; and if that is cheap, or looks suspect, from quartered ones too."""
        tracer, system = self._tracer, self._system
        if _work(tracer, system, 2) > _CHEAP / _STRIDE and system.steps > _FEWEST_STEPS:
            system = tracer.system(_thinned(system))
        base = self._coarse(tracer) if system is self._system else tracer(system)
        halved, nodes = self._split(system, 2)
        first = Difference.between(base, halved, tracer.sampled, nodes)
        suspect = first.worst.max() > _SUSPECT * base.span
        if _work(tracer, system, 4) * (
            1 if tracer.picked else max(tracer.samples / _FEW, 1)
        ) > _CHEAP * (1 if suspect else 0.1):
            return {"mesh": _weighted(first.scaled(safety_factors.ONE_HALVING), tracer)}
        quartered, nodes = self._split(system, 4)
        both = Difference.between(base, quartered, tracer.sampled, nodes)
        second = both.plus(first.scaled(-1))
        rates = _late(second) / np.maximum(_late(first), np.finfo(float).tiny)
        rest = np.clip(rates, *_RATES)
        large = _late(second) > max(
            _SUSPECT * base.span / 10, _UNSETTLED * np.abs(base.peaks).max(initial=0)
        )
        singular = np.flatnonzero((rates >= _STALLED) & large).tolist()
        error = both.plus(second.scaled(rest / (1 - rest))).scaled(safety_factors.TWO_HALVINGS)
        return {"mesh": _weighted(error, tracer), "singular": singular}

    def _split(self, system: System, parts: int) -> tuple[Trace, Array]:
        try:
            finer, nodes = self._tracer.refined(parts)
            finer.comm.once(
                lambda: memory.require_room_for_path(
                    finer.case, finer.body, finer.comm.size, finer.comm.on_node
                )
            )
        except CaseError as error:
            raise CaseError("accuracy.estimate", f"for the mesh's error, {error.reason}") from None
        return finer(finer.system(system.scheme)), nodes


def _weighted(error: Difference, tracer: Tracer) -> Difference:
    return error if tracer.picked is None else replace(error, shares=tracer.picked.shares)


def _thinned(system: System) -> TimeScheme:
    """Fewer steps, on which the mesh errs much as on all. Sudden changes keep theirs."""
    factors = system.loads.factors
    bends = np.abs(np.diff(factors, 2, axis=0)) > _SUDDEN * np.abs(factors).max(axis=0)
    sudden = np.pad(bends.any(axis=1), 1, constant_values=(True, False))
    kept = np.convolve(sudden, np.ones(_STRIDE))[: len(sudden)] > 0
    return system.scheme.thinned(min(system.steps // (_FEWEST_STEPS // 2), _STRIDE), kept)


def _late(error: Difference) -> Array:
    """The typical size of each probe's error at its peak and at the end, or of the fields'.

    It is the median over the paths: where a pulse ends between two steps, the peak of that one
    path may change erratically with the mesh.
    """
    if error.fields.size:
        return np.abs(error.fields)
    return np.median(np.abs([error.peaks, error.series[-1]]), axis=2).max(axis=0)
