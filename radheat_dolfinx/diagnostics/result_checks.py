"""Find what is implausible in a result."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.case.tables import ZERO_CELSIUS
from radheat_dolfinx.diagnostics.input_checks import KELVIN_FROM, is_si, radiates
from radheat_dolfinx.estimation.step_choice import TIME_SHARE
from radheat_dolfinx.results.result import Result
from radheat_dolfinx.spaces.fine import FineSpace
from radheat_dolfinx.stepping.stepper import Stepping
from radheat_dolfinx.system.discretise import Discretisation

_OVERSHOOT = 1e-3  # of the range of temperature
_SUDDEN = 0.25  # of a load's size, within one step
_AFTERMATH = 3  # steps after a shock in which its overshoot is largest
_SLACK = 5  # standard deviations by which noise may move a mean past the bounds
_ENDED = 0.01  # of a load's size
_RISING = 0.02  # of a probe's rise: what it would gain in another run as long, at its last rate
_IMBALANCE = 0.01  # of the largest heat flow: what the energy balance may leave over
_LEAST_SPAN = 1e-6  # of the temperature: the least range that an imbalance is set against
_DRIFT = 1e-3  # of the change in temperature: what rounding may add to a whole part of the body


def result_warnings(
    case: Case, equations: Discretisation, result: Result, tick: Callable[[], None]
) -> Iterator[str]:
    """A warning for each thing that is implausible. The fields are those on this rank's nodes."""
    if case.is_random and case.samples == 1:
        yield "One sample has no standard deviation, so it is written as 0."
    yield from _drifting(case, equations, result)
    yield from _unbalanced(case, equations, result)
    yield from _below_zero(case, equations, result)
    yield from _overshoot(case, equations, result, tick)
    yield from _still_rising(case, equations, result)


def _drifting(case: Case, equations: Discretisation, result: Result) -> Iterator[str]:
    """The rows of conduction sum to 0 only to ε times their diagonal, which is a false source.

    It moves a part's mean temperature, against all that holds it: the storage over the run, the
    losses, and the conduction to fixed nodes.
    """
    system, parts = equations.system, equations.body.parts
    nodes, free = system.nodes, system.free
    part, count = nodes.local(parts)[free], parts.max() + 1

    def by_part(values: Array) -> Array:
        return nodes.sum(np.bincount(part, values, count))

    # Hutchinson's estimate, as a shared matrix offers only products.
    signs = nodes.local(np.random.default_rng(0).choice([-1.0, 1.0], len(parts)))[free]
    trace = by_part(signs * (system.stiffness @ signs))
    holding = _holding(case, equations, result)
    if (np.finfo(float).eps * trace > _DRIFT * np.abs(by_part(holding))).any():
        yield (
            f"Rounding may move the temperature by over {_DRIFT:.1%} of its change, or far more, "
            "and the error bar leaves that out: the body conducts far better than it stores or "
            "loses heat. Lower the highest conductivity in [materials]; a part that is already "
            "uniform in temperature stays so." + " Or lower time.end." * (case.time is not None)
        )


def _holding(case: Case, equations: Discretisation, result: Result) -> Array:
    """The heat flow at each unknown that it takes to raise the whole body by one degree."""
    system = equations.system
    holding = system.stiffness @ np.ones(system.size)
    if not system.scheme.steady:
        holding = holding + system.lumped_mass / system.scheme.end
    hottest = np.full(len(system.level), system.nodes.extremes(result.mean)[1] + case.problem.zero)
    return holding + system.pointwise_slopes(hottest)


def _unbalanced(case: Case, equations: Discretisation, result: Result) -> Iterator[str]:
    """Solves that stop too early leave heat over. It matters if it could move the temperature."""
    terms, nodes = dict(result.summary["energy_balance"]), equations.system.nodes
    imbalance = abs(terms.pop("imbalance"))
    passing = max(map(abs, [*terms.values(), *result.heat_flow.values()]))
    holding = abs(nodes.sum(_holding(case, equations, result).sum()))
    low, high = nodes.extremes(result.mean)
    span = max(high - low, _LEAST_SPAN * abs(high + case.problem.zero))
    if imbalance > _IMBALANCE * passing and imbalance > _DRIFT * span * holding:
        yield (
            f"The energy balance does not close: {imbalance:.3g} is left over, of flows up to "
            f"{passing:.3g}. The temperatures may be further off than the error bar says. Lower "
            'method.tolerance, or use method.space = "fine".'
        )


def _below_zero(case: Case, equations: Discretisation, result: Result) -> Iterator[str]:
    if not is_si(case, equations.body, equations.data):
        return
    given = [values.min() for values in equations.data.temperatures.values()]
    kelvin = case.problem.temperature_scale or radiates(case, equations.body)
    if case.scope.uncertain:  # their tails are not those of a normal distribution
        result = replace(result, std=0 * result.std)
    zero = -case.problem.zero if kelvin or min(given, default=0) >= KELVIN_FROM else -ZERO_CELSIUS
    extremes = equations.system.nodes.extremes
    lows, highest = [extremes(result.mean - 2 * result.std)[0]], extremes(result.mean)[1]
    lows += [probe.quantiles[5].min() for probe in result.probes.values()]
    if (kelvin or any(given)) and min(lows) < zero - _OVERSHOOT * (highest - zero):
        yield (
            f"The temperature falls to {min(lows):.4g}, a negative absolute temperature. Check the "
            "signs and sizes of problem.source, each flux and noise.amplitude."
        )


def _overshoot(
    case: Case, equations: Discretisation, result: Result, tick: Callable[[], None]
) -> Iterator[str]:
    """With no heat put in, nothing gets hotter than the data; and likewise for colder."""
    data, zero = equations.data, case.problem.zero
    inputs = equations.system.noise.inputs
    if not data.temperatures or inputs.loads.uncertain or inputs.known.uncertain:
        return
    given = (
        np.concatenate([t.ravel() for t in (*data.temperatures.values(), *data.ambients.values())])
        - zero
    )
    heat = np.hstack([np.zeros((2, 1)), *data.heating.values()])
    gains, loses = (h > 1e-9 * np.abs(heat).max() for h in (heat.max(), -heat.min()))
    if gains and loses:
        return
    slack = _SLACK * result.std if case.samples > 10 else np.inf if case.noise else 0
    extremes = equations.system.nodes.extremes
    lows, highs = [extremes(result.mean + slack)[0]], [extremes(result.mean - slack)[1]]
    for field in (
        _after_shocks(case, equations, tick) if equations.lumped or case.order == 2 else ()
    ):
        low, high = extremes(field - zero)
        lows, highs = [*lows, low], [*highs, high]
    span = np.ptp([given.min(), given.max(), *extremes(result.mean)])
    allowed = max(_OVERSHOOT, 2 * (result.summary["error_estimate_worst"] or 0)) * span
    if case.chooses_steps:
        allowed = max(allowed, TIME_SHARE * (case.accuracy.temperature or 0))
    shorter = " Or take a shorter time.step." * (case.order == 2 and not case.chooses_steps)
    for excess, found, bound, free in (
        (given.min() - min(lows), min(lows), given.min(), loses),
        (max(highs) - given.max(), max(highs), given.max(), gains),
    ):
        if not free and excess > max(allowed, 1e-9 * abs(bound + zero)):
            yield (
                f"The temperature overshoots to {found:.6g}, past the {bound:.6g} that its data "
                f"allow, by {excess / span:.1%} of its range. Use smaller and less stretched "
                "cells where it changes sharply." + shorter
            )


def _after_shocks(
    case: Case, equations: Discretisation, tick: Callable[[], None]
) -> Iterator[Array]:
    """The temperature with no noise at every step, until the last sudden change has settled."""
    system = equations.system
    factors = system.loads.factors
    sudden = np.abs(np.diff(factors, axis=0)) > _SUDDEN * np.abs(factors).max(axis=0)
    last = np.flatnonzero(sudden.any(axis=1)).max(initial=0) + 1 + _AFTERMATH
    if system.scheme.order == 2:  # it rings for longer, and after its substeps
        last = np.flatnonzero(system.scheme.orders == 1).max() + 3 * _AFTERMATH
    steps = Stepping(case.scheme, _OVERSHOOT / 100, tick)(FineSpace(system), system.noise.silent())
    for step in islice(steps, int(last)):
        yield system.on_all_nodes(step.state[:, 0], step.number) + system.level


def _still_rising(case: Case, equations: Discretisation, result: Result) -> Iterator[str]:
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
        rise, last = probe.mean[-1] - probe.mean[0], probe.mean[-1]
        pulsed = heat or any(t.max() > last for t in around)
        gain = (last - probe.mean[-2]) * probe.times[-1] / (probe.times[-1] - probe.times[-2])
        if (
            pulsed
            and all(t[-1] < last for t in around)
            and last == probe.mean.max()
            and rise > max(_SLACK * probe.standard_error[-1], 1e-6 * span)
            and gain > _RISING * rise
        ):
            yield (
                f"The probe {name!r} is still rising at the end, after the heating has stopped, "
                "so its peak is yet to come. Raise time.end."
            )
