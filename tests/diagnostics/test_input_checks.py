"""Likely slips get one warning with their key, and sound cases none."""

import numpy as np
import pytest
from helpers import block, solve

import radheat_dolfinx as rh

FELT = {"conductivity": 0.1, "heat_capacity": 2e5}
GLOW = {"emissivity": 0.9, "ambient": 300}


def sound(material=FELT, **changes):
    tables = {"problem": {"initial": 300}, "time": {"end": 3600, "step": 60}}
    return block((8, 2), (0.02, 0.005), material, **tables | changes)


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (sound(boundary={"xmin": {"flux": "0.01 * (4000 - T)"}}), "boundary.xmin.flux uses T"),
        (sound(boundary={"xmin": GLOW | {"ambient": 20}}), "temperature_scale"),
        (sound(boundary={"xmin": GLOW}, problem={"initial": 25}), "problem.initial is 25"),
        (sound(boundary={"xmin": {"flux": -1e3}}), "negative absolute"),
        (sound(FELT | {"radiation": 1e-6}), "problem.ambient is left out"),
        (sound(boundary={"xmin": GLOW}, problem={}), "problem.initial is left out"),
        (sound({"conductivity": 0.1}), "materials.m.heat_capacity is left out"),
        (sound(sampling={"samples": 50}), "sampling.samples"),
        (
            sound(boundary={"xmin": {"flux": "1e3 * (t < 9)"}}, time={"end": 20, "step": 1}),
            "'middle' is still rising",
        ),
    ],
)
def test_a_slip_is_named(case, words):
    (warning,) = solve(case).warnings
    assert words in warning


@pytest.mark.parametrize(
    "case",
    [
        sound(boundary={"xmin": GLOW | {"ambient": 3}}),
        sound(
            boundary={"xmin": GLOW | {"ambient": 20}},
            problem={"initial": 30, "temperature_scale": "kelvin"},
        ),
        sound(boundary={"xmin": {"convection": 5, "ambient": -20}}, problem={"initial": 20}),
        sound(FELT | {"radiation": 1e-6}, problem={"initial": 300, "ambient": 0}),
        sound({"conductivity": 1}, boundary={"xmin": GLOW}, time=None, problem={}),
        sound(boundary={"xmin": {"flux": "1e3 * (t < 60)"}}),
        sound(boundary={"xmin": {"flux": 10}}),
        sound(boundary={"xmin": {"temperature": 0}, "xmax": {"temperature": 50}}, problem={}),
        block(
            material={"conductivity": 1, "radiation": 1},
            problem={"source": -1},
            time={"end": 1, "step": 0.1},
        ),
    ],
)
def test_a_sound_case_is_left_alone(case):
    assert solve(case).warnings == []


@pytest.mark.parametrize("name", ["discs", "periodic", "plate"])
@pytest.mark.slow
def test_the_examples_are_sound(name):
    """The demos' tests say so of the others."""
    assert solve(rh.example(name)).warnings == []


def test_celsius_is_kelvin_shifted():
    def case(zero, scale):
        return sound(
            FELT | {"radiation": 1e-6},
            problem={"initial": 300 - zero, "ambient": 350 - zero, "temperature_scale": scale},
            boundary={
                "xmin": {"temperature": f"{400 - zero} + t/60"},
                "xmax": {"emissivity": 0.9, "convection": 5, "ambient": 260 - zero},
            },
            noise={"amplitude": 1e5},
        )

    kelvin, celsius = solve(case(0, "kelvin")), solve(case(273.15, "celsius"))
    np.testing.assert_allclose(celsius.mean + 273.15, kelvin.mean)
    for key in ("mean", "q95", "max"):
        peaks = (result.probes["middle"].peak[key] for result in (celsius, kelvin))
        assert np.subtract(*peaks) == pytest.approx(-273.15)
    assert celsius.heat_flow == pytest.approx(kelvin.heat_flow) and not celsius.warnings
