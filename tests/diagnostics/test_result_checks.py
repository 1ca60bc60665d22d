"""Rounding moves the temperature of a body that little holds, and the run then says so."""

import numpy as np
import pytest
from helpers import block, solve

import radheat_dolfinx as rh

SETTLED = 300 + 1000 / 3  # the mean of the initial temperature


def insulated(conductivity, end, **changes):
    return rh.Case(
        geometry=rh.Inclusions(size=(1, 1), cells=(40, 40), count=8, radius=(0.06, 0.12), seed=1),
        materials={
            "a": {"phase": 0, "conductivity": 1},
            "b": {"phase": 1, "conductivity": conductivity},
        },
        problem={"initial": "300 + 1000 * x^2"},
        time={"end": end, "step": end / 10},
        output={"probes": {"middle": (0.5, 0.5)}},
    ).replace(**changes)


def of_rounding(result):
    return any("Rounding may move" in warning for warning in result.warnings)


@pytest.mark.parametrize("law", ["{}", "{} * (1 + T/1000)"])
@pytest.mark.parametrize("conductivity", [1e3, 1e5, 1e9])
def test_an_insulated_body_keeps_its_heat_or_the_run_warns(conductivity, law):
    heat = solve(insulated(1, 100)).probes["middle"].mean[-1]
    assert heat == pytest.approx(SETTLED, abs=0.2)  # the nodes' share of a parabola
    for end in 1e2, 1e3:
        result = solve(insulated(law.format(conductivity), end))
        kept = abs(result.probes["middle"].mean[-1] - heat) < 1e-3 * (heat - 550)
        assert kept or of_rounding(result)
        assert of_rounding(result) == (conductivity == 1e9)


def test_a_shared_mesh_warns_too():
    assert of_rounding(solve(insulated(1e9, 100, method={"distribute": True})))


@pytest.mark.parametrize(
    "face",
    [{"temperature": 400}, {"convection": 10, "ambient": 400}, {"emissivity": 1, "ambient": 400}],
)
def test_a_face_that_holds_the_temperature_spares_the_warning(face):
    result = solve(insulated(1e9, 1e4, boundary={"xmin": face}))
    assert not of_rounding(result)
    assert np.abs(result.mean[-1] - 400).max() < 0.15


def test_a_steady_state_that_little_holds_warns():
    faces = {"xmin": {"convection": 1e-3, "ambient": 300}, "xmax": {"flux": 0.1}}
    for conductivity in 1e3, 1e9:
        result = solve(block((20, 20), material={"conductivity": conductivity}, boundary=faces))
        assert of_rounding(result) == (conductivity > 1e3)
