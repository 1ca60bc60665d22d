"""Warn of a result that is physically implausible."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.case.tables import ZERO_CELSIUS
from radheat_dolfinx.diagnostics.input_checks import KELVIN_FROM, is_si, radiates
from radheat_dolfinx.estimation.step_choice import TIME_SHARE
from radheat_dolfinx.remarks import Remark
from radheat_dolfinx.results.result import Result
from radheat_dolfinx.spaces.fine import FineSpace
from radheat_dolfinx.stepping.stepper import Stepping
from radheat_dolfinx.system.discretise import Discretisation

_OVERSHOOT = 1e-3  # A bound may be passed by this fraction of the range of temperature.
_SUDDEN = 0.25  # A load that changes by this fraction of its size in one step is a shock.
_AFTERMATH = 3  # The overshoot after a shock is largest within this many steps.
_SLACK = 5  # Noise may move a mean by this many standard deviations without being a finding.
_ENDED = 0.01  # A load has stopped once it is below this fraction of its largest value.
# A probe is still rising if, at its last rate, another run as long would add this fraction to its
# rise.
_RISING = 0.02
_IMBALANCE = 0.01  # The energy balance may leave over this fraction of the largest heat flow.
_LEAST_SPAN = 1e-6  # An imbalance is judged against a range of at least this of the temperature.
# Rounding or an imbalance may move a whole part of the body by this fraction of the change in
# temperature.
_DRIFT = 1e-3


def result_warnings(
    case: Case, equations: Discretisation, result: Result, tick: Callable[[], None]
) -> Iterator[Remark]:
    """The warnings of all result checks. Collective: the result holds this rank's nodes."""
    yield from _against_flows(case, result)
    temperatures = {name: own for name, own in result.probes.items() if not result._is_flow(name)}
    result = replace(result, mean=_in_matter(equations, result.mean), probes=temperatures)
    if case.is_random and case.samples == 1:
        text = "One sample has no standard deviation, so it is written as 0."
        yield Remark("single-sample", "sampling.samples", text)
    yield from _drifting(case, equations, result)
    yield from _unbalanced(case, equations, result)
    yield from _below_zero(case, equations, result)
    yield from _overshoot(case, equations, result, tick)
    yield from _still_rising(case, equations, result)


def _against_flows(case: Case, result: Result) -> Iterator[Remark]:
    """A warning for each upper limit above 0 on a flow that only ever leaves the body."""
    for name in filter(result._is_flow, case.output.limits):
        (limit, side), probe = case.output.limit(name), result.probes[name]
        if side > 0 and limit > 0 and probe.peak["max"] <= -1e-6 * probe.mean.min():
            text = (
                f"The heat flow {name!r} leaves the body, so it is negative and never passes "
                f"{limit:g}. To limit the loss, write {{ below = {-limit:g} }}."
            )
            yield Remark("limit-against-flow", f"output.limits.{name}", text)


def _in_matter(equations: Discretisation, fields: Array) -> Array:
    """The fields, (..., nodes), with their highest value wherever there is no matter.

    That is inside a vacuum, and at the unknowns of the radiation. So neither sets an extreme.
    """
    body, system = equations.body, equations.system
    if body.network is None:
        return fields
    empty = system.nodes.local(
        np.pad(body.void, (0, system.nodes.total - len(body.void)), constant_values=True)
    )
    real = np.where(empty, -np.inf, fields)
    return np.where(empty, system.nodes.extremes(real)[1], fields)


def _drifting(case: Case, equations: Discretisation, result: Result) -> Iterator[Remark]:
    """Warn if rounding in the stiffness matrix can move the temperature of a connected part.

    Each row of the conduction matrix sums to 0 only to within ε times its diagonal, which acts as a
    false source of heat. That source is compared with all that holds the part's mean temperature:
    the storage over the run, the losses, and the conduction to fixed nodes.
    """
    system, parts = equations.system, equations.body.parts
    nodes, free = system.nodes, system.free
    part = nodes.local(parts)[free]
    count = parts.max() + 1

    def by_part(values: Array) -> Array:
        return nodes.sum(np.bincount(part, values, count))

    # The trace is Hutchinson's estimate, since a distributed matrix offers only products.
    signs = nodes.local(np.random.default_rng(0).choice([-1.0, 1.0], len(parts)))[free]
    trace = by_part(signs * (system.stiffness @ signs))
    holding = _holding(case, equations, result)
    if (np.finfo(float).eps * trace > _DRIFT * np.abs(by_part(holding))).any():
        shorter = "" if case.time is None else " Or lower time.end."
        yield Remark(
            "rounding-drift",
            "materials",
            f"Rounding may move the temperature by over {_DRIFT:.1%} of its change, or far more, "
            "and the error bar leaves that out: the body conducts far better than it stores or "
            "loses heat. Lower the highest conductivity in [materials]; a part that is already "
            "uniform in temperature stays so." + shorter,
        )


def _holding(case: Case, equations: Discretisation, result: Result) -> Array:
    """The heat flow at each unknown that it takes to raise the whole body by one degree."""
    system = equations.system
    holding = system.stiffness @ np.ones(system.size)
    if not system.scheme.steady:
        holding = holding + system.lumped_mass / system.scheme.end
    hottest = np.full(len(system.level), system.nodes.extremes(result.mean)[1] + case.problem.zero)
    return holding + system.pointwise_slopes(hottest)


def _unbalanced(case: Case, equations: Discretisation, result: Result) -> Iterator[Remark]:
    """Warn if the energy balance leaves enough heat over to move the temperature noticeably."""
    terms, nodes = dict(result.summary["energy_balance"]), equations.system.nodes
    imbalance = abs(terms.pop("imbalance"))
    passing = max(map(abs, [*terms.values(), *result.heat_flow.values()]))
    holding = abs(nodes.sum(_holding(case, equations, result).sum())) / equations.balance.across
    low, high = nodes.extremes(result.mean)
    span = max(high - low, _LEAST_SPAN * abs(high + case.problem.zero))
    if imbalance > _IMBALANCE * passing and imbalance > _DRIFT * span * holding:
        yield Remark(
            "energy-imbalance",
            "method.tolerance",
            f"The energy balance does not close: {imbalance:.3g} is left over, of flows up to "
            f"{passing:.3g}. The temperatures may be further off than the error bar says. Lower "
            'method.tolerance, or use method.space = "fine".',
        )


def _below_zero(case: Case, equations: Discretisation, result: Result) -> Iterator[Remark]:
    """Warn if a case in SI units falls below absolute zero, in its mean or in its cold samples."""
    if not is_si(case, equations.body, equations.data):
        return
    given = [values.min() for values in equations.data.temperatures.values()]
    absolute = case.problem.temperature_scale or radiates(case, equations.body)
    if case.scope.uncertain:  # Their tails need not be normal, so mean − 2 std says nothing.
        result = replace(result, std=0 * result.std)
    known_scale = absolute or min(given, default=0) >= KELVIN_FROM
    zero = -case.problem.zero if known_scale else -ZERO_CELSIUS
    extremes = equations.system.nodes.extremes
    lows = [extremes(result.mean - 2 * result.std)[0]]
    lows += [probe.quantiles[5].min() for probe in result.probes.values()]
    highest = extremes(result.mean)[1]
    if (absolute or any(given)) and min(lows) < zero - _OVERSHOOT * (highest - zero):
        yield Remark(
            "below-absolute-zero",
            "",
            f"The temperature falls to {min(lows):.4g}, a negative absolute temperature. Check the "
            "signs and sizes of problem.source, each flux and noise.amplitude.",
        )


def _overshoot(
    case: Case, equations: Discretisation, result: Result, tick: Callable[[], None]
) -> Iterator[Remark]:
    """Check the maximum principle.

    If no heat is put in, nothing gets hotter than the initial, fixed and ambient temperatures. If
    no heat is taken out, nothing gets colder.
    """
    data, zero = equations.data, case.problem.zero
    inputs = equations.system.noise.inputs
    if any(term.law.makes_heat for term in equations.system.general):
        return
    if not data.temperatures or inputs.loads.uncertain or inputs.known.uncertain:
        return
    stated = [*data.temperatures.values(), *data.ambients.values()]
    given = np.concatenate([values.ravel() for values in stated]) - zero
    heat = np.hstack([np.zeros((2, 1)), *data.heating.values()])
    heated, cooled = (h > 1e-9 * np.abs(heat).max() for h in (heat.max(), -heat.min()))
    if heated and cooled:
        return
    lowest, highest = _reached(case, equations, result, tick)
    span = np.ptp([given.min(), given.max(), *equations.system.nodes.extremes(result.mean)])
    allowed = max(_OVERSHOOT, 2 * (result.summary["error_estimate_worst"] or 0)) * span
    if case.chooses_steps:
        allowed = max(allowed, TIME_SHARE * (case.accuracy.temperature or 0))
    shorter = " Or take a shorter time.step." if case.order == 2 and not case.chooses_steps else ""
    for excess, found, bound, driven in (
        (given.min() - lowest, lowest, given.min(), cooled),
        (highest - given.max(), highest, given.max(), heated),
    ):
        if not driven and excess > max(allowed, 1e-9 * abs(bound + zero)):
            yield Remark(
                "overshoot",
                "geometry",
                f"The temperature overshoots to {found:.6g}, past the {bound:.6g} that its data "
                f"allow, by {excess / span:.1%} of its range. Use smaller and less stretched "
                "cells where it changes sharply." + shorter,
            )


def _reached(
    case: Case, equations: Discretisation, result: Result, tick: Callable[[], None]
) -> tuple[float, float]:
    """The lowest and the highest temperature that noise cannot explain, in the case's scale."""
    slack: Array | float = 0
    if case.samples > 10:
        slack = _SLACK * result.std
    elif case.noise:  # So few samples do not give the spread, so their mean may be anywhere.
        slack = np.inf
    extremes = equations.system.nodes.extremes
    lowest = extremes(result.mean + slack)[0]
    highest = extremes(result.mean - slack)[1]
    if equations.lumped or case.order == 2:
        for field in _after_shocks(case, equations, tick):
            low, high = extremes(_in_matter(equations, field) - case.problem.zero)
            lowest, highest = min(lowest, low), max(highest, high)
    return lowest, highest


def _after_shocks(
    case: Case, equations: Discretisation, tick: Callable[[], None]
) -> Iterator[Array]:
    """The absolute temperature with no noise at every step, until the last shock has settled."""
    system = equations.system
    factors = system.loads.factors
    sudden = np.abs(np.diff(factors, axis=0)) > _SUDDEN * np.abs(factors).max(axis=0)
    last = np.flatnonzero(sudden.any(axis=1)).max(initial=0) + 1 + _AFTERMATH
    if system.scheme.order == 2:  # BDF2 rings for longer, from the end of its last restart.
        last = np.flatnonzero(system.scheme.orders == 1).max() + 3 * _AFTERMATH
    stepping = Stepping(case.scheme, _OVERSHOOT / 100, tick)
    for step, stages in islice(stepping.each(FineSpace(system), system.noise.silent()), int(last)):
        yield system.on_all_nodes(stages[-1][:, 0], step) + system.level


def _still_rising(case: Case, equations: Discretisation, result: Result) -> Iterator[Remark]:
    """Warn of a probe that still rises at the end, although a pulse of heating is over."""
    heat = [values[1] for values in equations.data.heating.values() if values[1].max() > 0]
    around = [
        t[1] - case.problem.zero
        for key, t in equations.data.temperatures.items()
        if key != "problem.initial"
    ]
    if case.time is None or any(load[-1] > _ENDED * load.max() for load in heat):
        return
    span = np.ptp(equations.system.nodes.extremes(result.mean))
    for name, probe in result.probes.items():
        last = probe.mean[-1]
        rise = last - probe.mean[0]
        was_heated = heat or any(t.max() > last for t in around)
        gain = (last - probe.mean[-2]) * probe.times[-1] / (probe.times[-1] - probe.times[-2])
        if (
            was_heated
            and all(t[-1] < last - 1e-9 * span for t in around)
            and last == probe.mean.max()
            and rise > max(_SLACK * probe.standard_error[-1], 1e-6 * span)
            and gain > _RISING * rise
        ):
            yield Remark(
                "peak-after-end",
                f"output.probes.{name}",
                f"The probe {name!r} is still rising at the end, after the heating has stopped, "
                "so its peak is yet to come. Raise time.end.",
            )
