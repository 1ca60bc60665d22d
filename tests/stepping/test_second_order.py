"""BDF2 has order 2 in every space and on any steps, and chosen steps find what happens."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import block, slope, small, solve
from scipy.integrate import solve_ivp

import radheat_dolfinx as rh
from radheat_dolfinx.estimation.tracing import Tracer
from radheat_dolfinx.geometry.body import build_body
from radheat_dolfinx.physics import PHYSICS
from radheat_dolfinx.pipeline import timing
from radheat_dolfinx.pipeline.job import job
from radheat_dolfinx.system.formulation import formulate
from radheat_dolfinx.timegrid.schedule import chosen

METHODS = {
    "fine": {"space": "fine"},
    "multiscale": {"space": "cem", "blocks": (2, 2), "tolerance": 1e-6},
    "compressed": {"compress": True, "tolerance": 1e-5},
}
SMOOTH = block(
    (6, 6),
    material={"conductivity": 0.1, "radiation": 1},
    problem={"source": "9 * sin(5*t) * (1 + x)", "initial": 1},
    boundary={"xmin": {"temperature": "1 + sin(3*t)^2"}, "ymax": {"convection": 1, "ambient": 1}},
    time={"end": 1, "step": 0.1, "order": 2},
)


def lump(source, **time):
    """A uniform insulated body: its temperature is the integral of the source."""
    return block((2, 2), problem={"source": source}, time=time)


@pytest.mark.slow
@pytest.mark.parametrize("unequal", [False, True])
@pytest.mark.parametrize("space", METHODS)
def test_order_two(space, unequal, monkeypatch):
    even = timing.restarted

    def warped(case, events):
        scheme = even(case, events)
        wobble = 0.2 * np.append(0, scheme.lengths) * (-1.0) ** np.arange(scheme.steps + 1)
        times = scheme.times + wobble * (scheme.times < 1) * (scheme.orders == 2)
        return replace(scheme, times=times + 0.1 * np.sin(2 * np.pi * times) * (times < 1))

    if unequal:
        monkeypatch.setattr(timing, "restarted", warped)
    steps = 1 / np.array([60, 120, 240])
    results = [solve(SMOOTH.replace(time={"step": step}, method=METHODS[space])) for step in steps]
    assert all(result.summary["compress"] == (space == "compressed") for result in results)
    changes = np.abs(np.diff([result.mean[-1] for result in results], axis=0)).max(axis=1)
    assert slope(steps[1:], changes) == pytest.approx(2, abs=0.2)
    balance = results[0].summary["energy_balance"]
    assert abs(balance["imbalance"]) < 1e-6 * abs(balance["source"])


def test_probes_are_reported_at_the_given_steps():
    result = solve(lump("t > 0.33", end=1, step=0.1, order=2))
    np.testing.assert_allclose(result.probes["middle"].times, np.arange(11) / 10)
    np.testing.assert_allclose(
        result.probes["middle"].mean, np.maximum(result.times - 0.33, 0), atol=1e-9
    )
    assert result.summary["steps"] > 10


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "heat"),
    [
        ("100 * (1234.5 < t < 1235.5)", 100),
        ("100 * exp(-((t - 2000.3) / 0.3)^2)", 30 * np.sqrt(np.pi)),
        ("100 * max(0, 1 - 2*abs(t - 777))", 50),
        (lambda x, t: 100.0 * (3001.1 < t < 3002.1) + 0 * x[0], 100),
    ],
)
def test_a_second_in_an_hour_is_found(source, heat):
    result = solve(lump(source, end=3600))
    assert result.probes["middle"].mean[-1] == pytest.approx(heat, rel=1e-3)
    assert result.summary["steps"] < 300 and not result.warnings


def test_steps_land_on_jumps_corners_and_saved_times():
    case = lump("(t > 0.3) + min(t, 0.7001)", end=2).replace(output={"times": [1 / 3, 1.5]})
    result = solve(case)
    assert {0.3, 0.7001, 1 / 3, 1.5} < set(result.probes["middle"].times)
    assert result.times.tolist() == [0, 1 / 3, 1.5, 2]


def test_a_peak_between_steps():
    probe = solve(lump("cos(t)", end=3, step=0.2, order=2)).probes["middle"]
    fine = np.polyval(
        np.polyfit(probe.times[7:10], probe.mean[7:10], 2), np.linspace(1.4, 1.8, 999)
    )
    assert probe.mean.max() < probe.peak["mean"] == pytest.approx(fine.max())
    assert probe.peak["time"] == pytest.approx(np.pi / 2, abs=0.02)


def test_no_peak_is_made_up_at_a_corner():
    held = {"xmin": {"temperature": "min(10*t, 3 - 5*(t - 0.3))"}}
    case = block(boundary=held, time={"end": 0.8}, output={"probes": {"wall": (0, 0.5)}})
    assert solve(case).probes["wall"].peak["mean"] == pytest.approx(3, abs=1e-9)


@pytest.mark.parametrize("time", [{}, {"step": 50, "order": 2}])
def test_a_shock_stays_in_bounds_or_is_warned_of(time):
    case = block(
        (20, 20),
        (0.02, 0.02),
        {"conductivity": 1.2, "heat_capacity": 1.8e6},
        problem={"initial": 300},
        boundary={"all": {"temperature": "300 + 1500 * (t > 100)"}},
        time={"end": 600, **time},
        accuracy={"estimate": ["time"]},
        output={"every": 1, "probes": {"middle": (0.01, 0.01)}},
    )
    result = solve(case)
    excess = max(result.mean.max() - 1800, 300 - result.mean.min())
    warned = any("overshoots" in warning for warning in result.warnings)
    assert warned == (excess > 1.5) == bool(time)


def test_chosen_steps_follow_a_stiff_equation():
    case = lump("500 * (t < 1)", end=3).replace(materials={"m": {"radiation": 3}})
    probe = solve(case.replace(accuracy={"temperature": 0.003})).probes["middle"]
    options = {"method": "Radau", "t_eval": probe.times, "rtol": 1e-10, "atol": 1e-10}
    exact = solve_ivp(lambda t, u: 500 * (t < 1) - 3 * u**4, (0, 3), [0], max_step=0.01, **options)
    assert 1e-4 < np.abs(probe.mean - exact.y[0]).max() < 0.003


def test_unequal_steps_share_factorisations(monkeypatch):
    from radheat_dolfinx.spaces.fine import FineSpace

    case, made, make = small(noise=None, time={"step": None}), [], FineSpace.preconditioner
    scheme = solve(case).probes["centre"].times
    monkeypatch.setattr(FineSpace, "preconditioner", lambda *a: made.append(0) or make(*a))
    with job() as (comm, _):
        tracer = Tracer(comm, case, build_body(case), PHYSICS, False)
        given = formulate(case, tracer.body)
        bounds = np.column_stack([scheme[:-1], scheme[1:], np.diff(scheme)])
        tracer(system := tracer.system(chosen(case, given.events, bounds)))
    assert len(set(system.scheme.lengths)) > 0.7 * system.steps > 2 * len(made)


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"time": {"scheme": "picard", "order": 2}}, "time.scheme"),
        ({"time": {"scheme": "picard", "step": None}}, "time.scheme"),
        ({"output": {"every": None, "times": [0.015]}}, "output.times"),
        ({"output": {"every": None, "times": [0.2]}}, "output.times"),
        ({"output": {"times": [0.05]}}, "output.times"),
        ({"noise": {"correlation_time": 1}}, "noise.span"),
    ],
)
def test_what_is_refused(changes, key):
    with pytest.raises(rh.CaseError) as caught:
        small(**changes)
    assert caught.value.key == key
