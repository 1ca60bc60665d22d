"""Lower limits, the time to a limit and heat flows as probes, against exact solutions."""

import numpy as np
import pytest
from helpers import solve
from scipy import stats

import radheat_dolfinx as rh


def cooling(limit, **changes):
    """A lump that cools from 10 °C to an ambient of −10 ± 3 °C, with a time constant of 100 s."""
    return rh.Case(
        geometry=rh.Layers(layers=[{"material": "m", "thickness": 0.001}], cells=1),
        parameters={"air": {"distribution": "normal", "mean": -10, "std": 3}},
        materials={"m": {"conductivity": 1e3, "heat_capacity": 2e6}},
        problem={"temperature_scale": "celsius", "initial": 10},
        boundary={"xmin": {"convection": 20, "ambient": "air"}},
        time={"end": 200},
        sampling={"samples": 1024},
        accuracy={"estimate": ["time"]},
        output={"probes": {"cold": {"min": "body"}, "loss": {"flow": "xmin"}}, "limits": limit},
    ).replace(**changes)


def test_a_lower_limit_is_set_against_the_trough():
    result, left = solve(cooling({"cold": {"below": -9}})), np.exp(-2)
    assert result.probes["cold"].peak["mean"] == pytest.approx(10)
    miss = abs(result.probes["cold"].trough["mean"] - (20 * left - 10))
    assert miss < result.errors["cold"]["trough"]["total"] < 0.1
    chance, found = stats.norm(-10, 3).cdf((-9 - 10 * left) / (1 - left)), result.exceedance["cold"]
    assert found["low"] < chance < found["high"] < found["low"] + 0.1
    assert found["time"]["q05"] < 200 and found["time"]["q50"] is None


def test_the_quantiles_of_the_time_to_a_limit_lie_within_their_errors():
    time = solve(cooling({"cold": {"below": 0}})).exceedance["cold"]["time"]
    for level in (5, 50, 95):
        exact = 100 * np.log(1 - 10 / stats.norm(-10, 3).ppf(level / 100))
        assert abs(time[f"q{level:02}"] - exact) < time[f"q{level:02}_error"] <= time["error"] < 10


@pytest.mark.parametrize("method", [{"space": "fine"}, {"compress": True}], ids=str)
def test_a_flow_has_its_history_and_its_limit(method):
    result = solve(cooling({"loss": {"below": -450}}, method=method))
    probe = result.probes["loss"]
    left = np.exp(-probe.times.clip(probe.times[1]) / 100)  # The start has the first step's flow.
    np.testing.assert_allclose(probe.mean, -400 * left, atol=1)
    np.testing.assert_allclose(probe.std, 60 * left, atol=0.5)
    assert probe.mean[-1] == pytest.approx(result.heat_flow["xmin"], rel=1e-3)
    found = result.exceedance["loss"]
    assert found["low"] < stats.norm(-400, 60).cdf(-450) < found["high"] < 0.3


def test_the_flow_through_a_held_face_follows_the_half_space():
    case = cooling(
        {},
        parameters={"air": None},
        sampling=rh.Sampling(),
        geometry={"layers": [{"material": "m", "thickness": 0.1}], "cells": None},
        materials={"m": {"conductivity": 1}},
        boundary={"xmin": rh.Boundary(temperature="10 + t / 10")},
        accuracy=rh.Accuracy(temperature=0.01),
        output={"probes": {"cold": [0.005], "loss": {"flow": "xmin"}}},
    )
    result = solve(case)
    probe = result.probes["loss"]
    exact = 0.2 * np.sqrt(2e6 * probe.times / np.pi)
    assert (
        abs(probe.mean[-1] - exact[-1]) < result.errors["loss"]["end"]["total"] < 0.01 * exact[-1]
    )
    np.testing.assert_allclose(probe.mean[1:], exact[1:], atol=0.01 * exact[-1])


def test_weibull_has_its_quantiles():
    law = {"distribution": "weibull", "shape": 1.7, "scale": 5}
    case = cooling({}, parameters={"air": law}, time=None)
    quantiles = solve(case).probes["cold"].quantiles
    exact = stats.weibull_min(1.7, scale=5).ppf([0.05, 0.5, 0.95])
    np.testing.assert_allclose([quantiles[n][-1] for n in (5, 50, 95)], exact, rtol=0.02)


def test_a_long_step_before_a_pulse_does_not_widen_the_time_to_a_limit():
    case = cooling({"cold": 15}, parameters={"air": 10}, sampling=rh.Sampling())
    pulse = rh.Boundary(flux="4e4 * (t > 100 and t < 100.5)")
    time = solve(case.replace(boundary={"xmin": pulse})).exceedance["cold"]["time"]
    assert abs(time["q50"] - 100.25) < 0.001 and time["error"] < 0.1


def test_an_upper_limit_on_a_loss_is_warned_of():
    codes = solve(cooling({"loss": 450})).summary["warning_codes"]
    assert {"code": "limit-against-flow", "key": "output.limits.loss"} in codes


def test_one_huge_sample_does_not_hide_those_just_past_the_limit():
    case = cooling({"cold": 0}, time=None, sampling={"samples": 64}).replace(
        parameters={"u": stats.uniform()},
        boundary={"xmin": {"ambient": "u - 0.5 + 1e13 * (u > 0.9)"}},
        accuracy={"estimate": []},
    )
    assert solve(case).exceedance["cold"]["probability"] == pytest.approx(0.5, abs=0.02)
