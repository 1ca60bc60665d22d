"""Sources that depend on the temperature: Joule heating, and Frank-Kamenetskii's slab."""

import numpy as np
import pytest
from helpers import solve
from scipy.optimize import brentq

import radheat_dolfinx as rh

CRITICAL = 0.87846  # Frank-Kamenetskii's parameter for a slab of half-width 1.


def slab(source, **tables):
    return rh.Case(
        geometry=rh.Layers(layers=[{"material": "m", "thickness": 1}], cells=100),
        materials={"m": {"conductivity": 1, "source": source}},
        boundary={"xmax": {"temperature": 0}},
        output={"probes": {"middle": [0]}},
        **tables,
    )


def lower_branch(delta):
    return brentq(lambda u: np.arccosh(np.exp(u / 2)) - np.sqrt(delta / 2 * np.exp(u)), 0, 1.18)


@pytest.mark.parametrize("time", [None, {"end": 100}], ids=["steady", "transient"])
@pytest.mark.parametrize("share", [0.3, 0.99])
def test_a_slab_below_the_critical_size_settles(share, time):
    result = solve(slab(f"{share * CRITICAL} * exp(T)", time=time))
    assert result.probes["middle"].mean[-1] == pytest.approx(lower_branch(share * CRITICAL), 2e-3)


@pytest.mark.parametrize("time", [None, {"end": 100}, {"end": 100, "step": 1}], ids=str)
@pytest.mark.parametrize("kernel", "01")
def test_a_slab_above_the_critical_size_runs_away(time, kernel, monkeypatch):
    monkeypatch.setenv("RADHEAT_KERNEL", kernel)
    with pytest.raises(
        rh.RunError, match=r"(?s)runaway.*materials\.m\.source|materials\.m\.source.*runaway"
    ):
        solve(slab(f"{1.01 * CRITICAL} * exp(T)", time=time))


def test_joule_heating_in_celsius_matches_its_series():
    case = slab(
        "2e6 * (1 + 0.004 * (T - 20))",
        problem={"temperature_scale": "celsius", "initial": 20},
        time={"end": 300},
        accuracy={"temperature": 0.05},
    ).replace(
        geometry={"layers": [{"material": "m", "thickness": 0.01}], "cells": None},
        materials={"m": {"heat_capacity": 2e6}},
        boundary={"xmax": {"temperature": 20}},
    )
    odd = 2 * np.arange(2000) + 1
    rates = (odd * np.pi / 0.02) ** 2 / 2e6 - 0.004
    exact = 20 + np.sum(4 / np.pi * (-1.0) ** (odd // 2) / odd * -np.expm1(-300 * rates) / rates)
    result = solve(case)
    assert not result.warnings
    assert (
        abs(result.probes["middle"].mean[-1] - exact)
        < result.errors["middle"]["end"]["total"]
        < 0.05
    )


def test_the_warning_about_t_in_the_problem_names_the_material():
    case = slab(0, problem={"source": "1 + T"}, time={"end": 1, "step": 0.5})
    assert any("materials." in said and ".source" in said for said in solve(case).warnings)


def test_a_coarse_first_mesh_gives_no_false_runaway():
    delta = 1.98  # A cylinder is critical at 2.
    case = slab(f"{delta} * exp(T)").replace(geometry={"cells": None, "inner_radius": 0})
    root = (4 - delta - np.sqrt(16 - 8 * delta)) / delta
    assert solve(case).probes["middle"].mean[-1] == pytest.approx(2 * np.log(1 + root), abs=0.005)


@pytest.mark.parametrize("time", [None, {"end": 100, "step": 0.5}], ids=["steady", "transient"])
@pytest.mark.parametrize("kernel", "01")
def test_the_hot_branch_of_arrhenius_law_is_a_runaway(time, kernel, monkeypatch):
    """The law levels off at e^30 times its first value, so the equations do have a solution."""
    monkeypatch.setenv("RADHEAT_KERNEL", kernel)
    case = slab("1.2 * exp(T / (1 + T / 30))", time=time).replace(geometry={"cells": 10})
    with pytest.raises(rh.RunError, match=r"thermal runaway(: there is no| near t = [1-4]\b)"):
        solve(case)
    assert solve(case.replace(materials={"m": {"conductivity": 2}})).mean.max() < 1


def test_a_thermostat_that_jumps_is_not_called_a_runaway():
    case = slab("10 * (T < 1)").replace(geometry={"cells": 4})
    with pytest.raises(rh.RunError, match=r"materials\.m\.source jumps with T, smooth it"):
        solve(case)


def test_perfusion_alone_gives_a_steady_state():
    case = slab("2e4 * (37 - T)", problem={"temperature_scale": "celsius"}).replace(
        geometry={"layers": [{"material": "m", "thickness": 0.1}], "cells": 400},
        boundary={"xmax": None, "xmin": {"flux": 500}},
    )
    result = solve(case)
    assert result.probes["middle"].mean[-1] == pytest.approx(37 + 500 / 2e4**0.5, abs=1e-3)
    assert result.summary["energy_balance"]["source"] == pytest.approx(-500)
