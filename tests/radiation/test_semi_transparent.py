"""Radiation through semi-transparent materials, against exact and published values."""

import numpy as np
import pytest
import radiating_cases as known
from helpers import solve
from radiating_cases import SIGMA
from scipy.special import expn

BLACK = SIGMA * 1e12
OPEN = {"temperature": None, "open": True, "ambient": 300}


def flux(case):
    return solve(case).heat_flow["xmin"]


@pytest.mark.parametrize(("thickness", "share"), known.EQUILIBRIUM.items())
def test_a_slab_in_radiative_equilibrium(thickness, share):
    assert flux(known.slab(thickness, 0, 500)) == pytest.approx(share * BLACK * 15 / 16, rel=0.01)


@pytest.mark.parametrize("ratio", known.CONDUCTING)
def test_a_slab_that_conducts_too(ratio):
    result, (flow, middle) = solve(known.slab(1, ratio, 500)), known.CONDUCTING[ratio]
    assert result.heat_flow["xmin"] == pytest.approx(flow * BLACK, rel=0.01)
    assert result.probes["0.5"].mean[0] == pytest.approx(1000 * middle, rel=2e-3)


@pytest.mark.slow
def test_a_scattering_slab_that_heats_up():
    case = known.slab(1, 0.1, 0, albedo=0.5)
    end = 0.05 * 1e3 / case.materials["medium"].conductivity
    case = case.replace(time={"end": end}, problem={"initial": 0, "temperature_scale": "kelvin"})
    found = [probe.mean[-1] for probe in solve(case).probes.values()]
    assert found == pytest.approx([489.4, 177.3, 58.7], abs=1.5)


@pytest.mark.slow
def test_a_square_in_radiative_equilibrium():
    found = [probe.mean[0] / 1000 for probe in solve(known.square()).probes.values()]
    assert found == pytest.approx(np.array([0.3919, 0.25, 0.1584]) ** 0.25, rel=0.01)


def test_one_field_is_the_p1_model_between_grey_walls():
    case = known.slab(2, 0, 500, albedo=0.6, cells=20).replace(
        method={"ordinates": 1}, boundary={"xmin": {"emissivity": 0.3}, "xmax": {"emissivity": 0.7}}
    )
    assert flux(case) == pytest.approx(BLACK * 15 / 16 / (1 / 0.3 + 1 / 0.7 - 1 + 1.5), rel=1e-5)


def test_more_fields_converge_in_a_slab():
    case = known.slab(1, 0, 500, cells=50)
    found = [flux(case.replace(method={"ordinates": n})) / (BLACK * 15 / 16) for n in (1, 2, 4)]
    errors = np.abs(np.array(found) - known.EQUILIBRIUM[1])
    assert errors[0] > 3 * errors[1] and errors[2] < 2e-4 < errors[1]


def test_a_thick_slab_has_rosselands_conductivity_with_the_refractive_index():
    case = known.slab(2000, 0, 500).replace(materials={"medium": {"refractive_index": 1.5}})
    thick = {"absorption": None, "scattering": None, "extinction": 2000, "conductivity": 1e-9}
    exact = 4 * 1.5**2 * BLACK * 15 / 16 / (3 * 2000)
    assert flux(case) == pytest.approx(exact, rel=2e-3)
    assert flux(case.replace(materials={"medium": thick})) == pytest.approx(exact, rel=2e-3)


def test_an_isothermal_layer_emits_through_an_open_face():
    case = known.slab(0.5, 1e6, 0, cells=20).replace(
        boundary={
            "xmin": {"emissivity": 0},
            "xmax": OPEN,
        },
        method={"ordinates": 4},
    )
    # The other wall reflects diffusely, and the layer transmits 2E₃(τ) of diffuse radiation.
    emissivity = 1 - (2 * expn(3, 0.5)) ** 2
    assert flux(case) == pytest.approx(emissivity * SIGMA * (1000**4 - 300**4), rel=3e-3)


def test_the_error_bar_covers_the_number_of_fields():
    result = solve(known.slab(1, 0.1, 500).replace(method={"ordinates": 1}, accuracy={}))
    error = abs(result.probes["0.5"].mean[0] - 803.2)
    assert error < result.errors["0.5"]["end"]["radiation"] < 6 * error
    assert result.summary["largest_error"]["0.5"]["key"] == "method.ordinates"


def test_an_open_face_reflects_totally_beyond_the_critical_angle():
    """An isothermal layer on a perfect diffuse reflector, by integration over the directions."""
    critical, cosines = np.sqrt(1 - 1 / 1.5**2), (np.arange(100_000) + 0.5) / 100_000
    passed, leaves = np.exp(-0.3 / cosines), cosines > critical
    # The shortfall from black radiation is 1 outside, and `wall` where it leaves the reflector.
    wall = np.mean(2 * cosines * passed * leaves) / (1 - np.mean(2 * cosines * passed**2 * ~leaves))
    emissivity = 1.5**2 * np.mean(2 * cosines * (1 - wall * passed) * leaves)
    case = known.slab(0.3, 1e6, 0, cells=20).replace(
        materials={"medium": {"refractive_index": 1.5}},
        boundary={"xmin": {"emissivity": 0}, "xmax": OPEN},
    )
    assert flux(case) == pytest.approx(emissivity * SIGMA * (1000**4 - 300**4), rel=0.01)


@pytest.mark.parametrize(
    ("thickness", "axisymmetric", "warned"),
    [(0.1, False, False), (0.1, True, True), (9, True, False)],
)
def test_a_thin_body_that_is_no_slab_is_warned_of(thickness, axisymmetric, warned):
    case = known.slab(thickness, 1, 500, cells=10).replace(
        geometry={"axisymmetric": axisymmetric},
        parameters={"beta": {"distribution": "uniform", "low": 0.9, "high": 1.1}},
        materials={"medium": {"absorption": f"{thickness} * beta"}},
        boundary={"xmin": None},
        sampling={"samples": 2},
    )
    codes = [own["code"] for own in solve(case).summary["warning_codes"]]
    assert codes == ["thin-and-not-a-slab"] * warned
