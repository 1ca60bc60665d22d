"""Sizing against closed forms."""

import json

import numpy as np
import pytest
from command import RADHEAT, write_case
from helpers import run
from scipy import stats
from scipy.optimize import brentq

import radheat_dolfinx as rh

PIPE = rh.Case(
    geometry=rh.Layers(layers=[{"material": "wool", "thickness": "d"}], inner_radius=0.01),
    parameters={"d": 0.03, "hot": 400, "k": 0.05},
    materials={"wool": {"conductivity": "k"}},
    boundary={"xmin": {"temperature": "hot"}, "xmax": {"temperature": 300}},
    output={"probes": {"loss": {"flow": "xmin"}}, "limits": {"loss": 20}},
)


def size(case, *arguments, **options):
    return rh.size(case, *arguments, progress=False, **options)


def thickness(conductivity, difference=100):
    return 0.01 * np.expm1(2 * np.pi * conductivity * difference / 20)


def test_with_nothing_random_the_limit_is_just_met_within_the_mesh_error():
    found = size(PIPE, "D", (0.2, 0.005))
    assert found.low < thickness(0.05) < found.high < 1.06 * found.low
    assert found.summary["safe"] == "above" and not found.warnings


@pytest.mark.parametrize("chance", [0.7, 0.05, 1e-6])
def test_a_chance_is_met(chance, tmp_path):
    case = PIPE.replace(parameters={"k": stats.lognorm(0.1, scale=0.05)}, geometry={"cells": 64})
    found = size(case, "d", (0.005, 0.3), chance, tmp_path)
    assert (
        found.low
        < thickness(0.05 * np.exp(0.1 * stats.norm.isf(chance)))
        < found.high
        < 1.08 * found.low
    )
    assert json.loads((tmp_path / "size.json").read_text())["value"] == found.value
    assert "The chance against d" in (tmp_path / "report.html").read_text()
    for value, own in found.summary["curve"]:
        assert value == pytest.approx(thickness(0.05 * np.exp(0.1 * stats.norm.isf(own))), rel=0.15)


def test_the_likeliest_of_two_limits_rules():
    case = PIPE.replace(
        parameters={"gain": stats.norm(1, 0.1)},
        boundary={"xmin": {"temperature": "300 + gain * (hot - 300)"}},
        output={
            "probes": PIPE.output.probes | {"face": [0.01]},
            "limits": {"loss": 100, "face": 450},
        },
    )
    found = size(case, "hot", (310, 600), 1e-3)
    assert found.low < 300 + 150 / (1 + 0.1 * stats.norm.isf(1e-3)) < found.high < found.low + 1.5
    assert (found.summary["probe"], found.summary["safe"]) == ("face", "below")


def test_the_critical_radius_is_not_monotone():
    case = PIPE.replace(
        boundary={"xmax": rh.Boundary(convection=1, ambient=300)}, output={"limits": {"loss": 11}}
    )
    found = size(case, "d", (0.002, 1))
    radius = 0.01 + found.value
    assert 200 * np.pi / (np.log(radius / 0.01) / 0.05 + 1 / radius) == pytest.approx(11, rel=2e-3)
    (said,) = found.warnings
    assert "not monotone" in said and "also just met" in said


def test_a_peak_after_the_end_is_warned_of():
    case = rh.Case(
        geometry=rh.Layers(layers=[{"material": "m", "thickness": "d"}], cells=10),
        parameters={"d": 0.01},
        materials={"m": {"conductivity": 1, "heat_capacity": 1e6}},
        problem={"initial": 300},
        boundary={"xmin": {"flux": "1e5 * (t < 10)"}},
        time={"end": 100},
        output={"probes": {"back": {"mean": "xmax"}}, "limits": {"back": 310}},
    )
    assert any("still rising" in said for said in size(case, "d", (0.01, 0.05)).warnings)


@pytest.mark.parametrize(
    ("changes", "arguments", "said"),
    [
        ({}, ("d", (0.001, 0.002)), "no answer: a limit is passed"),
        ({}, ("d", (0.2, 0.3)), "no answer: all limits are met"),
        ({}, ("d", (0, 0.3)), "at d = 0"),
        ({}, ("dd", (0.1, 0.2)), "Did you mean 'd'"),
        ({}, ("d", (0.1, 0.1)), "between"),
        ({"parameters": {"k": stats.uniform(1, 1)}}, ("d", (0.1, 0.2)), "--chance"),
        ({"parameters": {"k": stats.uniform(1, 1)}}, ("d", (0.1, 0.2), 2), "chance"),
        ({"parameters": {"k": stats.uniform(1, 1)}}, ("k", (0.1, 0.2), 0.1), "not a plain number"),
        ({"output": rh.Output(probes={"x": [0.01]})}, ("d", (0.1, 0.2)), "output.limits"),
    ],
)
def test_a_question_with_no_answer_says_why(changes, arguments, said):
    with pytest.raises(rh.CaseError, match=said):
        size(PIPE.replace(**changes), *arguments)


def test_a_chance_that_a_few_rows_decide_is_warned_of(tmp_path):
    np.savetxt(file := tmp_path / "a.csv", np.linspace(0.04, 0.06, 200), header="k", comments="")
    case = PIPE.replace(sampling={"draws": file}, geometry={"cells": 16})
    assert not size(case, "d", (0.01, 0.1), 0.2).warnings
    assert "only a few of the 200 rows" in size(case, "d", (0.01, 0.1), 1e-4).warnings[0]


WIRE = rh.Case(
    geometry=rh.Layers(layers=[{"material": "m", "thickness": 1}]),
    parameters={"delta": 0.1},
    materials={"m": {"conductivity": 1, "source": "delta * exp(T)"}},
    boundary={"xmax": {"temperature": 0}},
    output={"probes": {"middle": [0]}, "limits": {"middle": 0.9}},
)


@pytest.mark.slow
def test_the_answer_is_found_just_short_of_a_runaway_on_two_ranks(tmp_path):
    flags = "--vary", "delta", "--between", 0.05, 20, "-o", tmp_path, "--no-plots"
    run([*RADHEAT, "size", write_case(WIRE, tmp_path / "a.toml"), *flags], ranks=2)
    found = json.loads((tmp_path / "size.json").read_text())
    assert found["low"] < 2 * np.exp(-0.9) * np.arccosh(np.exp(0.45)) ** 2 < found["high"] < 0.86
    with pytest.raises(rh.RunError, match="no answer was found short of a runaway"):
        size(WIRE.replace(output={"limits": {"middle": 5}}), "delta", (0.05, 20))


def test_a_rare_runaway_counts_as_past_the_limit():
    """The limit is reached at a delta of 0.854, and the source runs away from 0.878."""
    parameters = {"level": 0.1, "scatter": stats.lognorm(0.03), "delta": "level * scatter"}
    case = WIRE.replace(parameters=parameters, geometry={"cells": 32})
    at_limit = 2 * np.exp(-0.9) * np.arccosh(np.exp(0.45)) ** 2
    found = size(case, "level", (0.3, 0.8), 1e-3)
    assert (
        found.low < at_limit / np.exp(0.03 * stats.norm.isf(1e-3)) < found.high < found.low + 0.01
    )


CRITICAL = PIPE.replace(
    boundary={"xmax": rh.Boundary(convection=1, ambient=300)}, geometry={"cells": 200}
)


def loss(thickness):
    return 200 * np.pi / (np.log(1 + thickness / 0.01) / 0.05 + 1 / (0.01 + thickness))


@pytest.mark.parametrize("limit", [11, 12.02], ids=["wide", "between the first values"])
def test_both_answers_beside_the_critical_radius_are_found(limit):
    found = size(CRITICAL.replace(output={"limits": {"loss": limit}}), "d", (0.001, 0.6))
    exact = [brentq(lambda d: loss(d) - limit, *ends) for ends in ((0.001, 0.04), (0.04, 0.6))]
    assert [found.value, *found.summary["other_answers"]] == pytest.approx(exact, rel=0.02)


def test_the_curve_of_a_monotone_chance_is_monotone():
    parameters = {"nominal": 0.03, "scatter": stats.norm(1, 0.03), "d": "nominal * scatter"}
    case = PIPE.replace(parameters=parameters, geometry={"cells": 32})
    chances = np.array(size(case, "nominal", (0.005, 0.3), 1e-6).summary["curve"])[:, 1]
    assert len(chances) > 8 and (np.diff(chances) < 0).all()


CHILLED = rh.Case(
    geometry=rh.Layers(layers=[{"material": "m", "thickness": 0.002}], cells=1),
    parameters={"q": 0},
    materials={"m": {"conductivity": 2e5, "heat_capacity": 2e6}},
    problem={"initial": 300},
    boundary={"xmin": {"flux": "q - 100"}},
    time={"end": 400, "step": 100},
    output={"probes": {"m": {"mean": "m"}}},
)


@pytest.mark.parametrize("fall", [0.15, 0.5, 3])
@pytest.mark.parametrize("high", [700, 1000])
def test_a_margin_that_the_initial_temperature_levels_off_has_its_answer(fall, high):
    found = size(
        CHILLED.replace(output={"limits": {"m": {"below": 300 - fall}}}), "q", (-1000, high)
    )
    assert found.low <= 100 - 10 * fall <= found.high < found.low + 2


@pytest.mark.parametrize("high", [200, 1000])
def test_a_probe_that_starts_at_its_limit_is_refused(high):
    with pytest.raises(rh.CaseError, match="starts at its limit"):
        size(CHILLED.replace(output={"limits": {"m": {"below": 300}}}), "q", (-1000, high))


@pytest.mark.parametrize("fall", [10 - 3e-7, 10 + 3e-7])
def test_an_answer_next_to_a_scanned_value_is_not_taken_for_a_level_margin(fall):
    case = CHILLED.replace(output={"limits": {"m": {"below": 300 - fall}}})
    found = size(case, "q", (-80, 80))
    assert [found.low, found.value, found.high] == pytest.approx([0, 0, 0], abs=1e-3)
