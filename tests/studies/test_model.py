"""`Model`: its values against closed forms, its smoothness, and the edges of its range."""

import numpy as np
import pytest
from helpers import solve
from scipy.optimize import least_squares

import radheat_dolfinx as rh

WALL = rh.Case(
    geometry=rh.Layers(layers=[{"material": "m", "thickness": "d"}], cells=4),
    parameters={
        "K": {"distribution": "uniform", "low": 1, "high": 2},
        "d": {"distribution": "lognormal", "mean": 0.1, "std": 0.01},
        "q": {"distribution": "normal", "mean": 1000, "std": 100},
        "fixed": 20,
    },
    materials={"m": {"conductivity": "k"}},
    problem={"temperature_scale": "celsius"},
    boundary={"xmin": {"flux": "q"}, "xmax": {"temperature": "fixed"}},
    output={"probes": {"face": [0], "out": {"flow": "xmax"}}},
)
PLATE = rh.Case(
    geometry=rh.Box(size=(0.02, 0.02), cells=(14, 14)),
    parameters={
        "k": {"distribution": "lognormal", "mean": 1, "std": 0.1},
        "q": {"distribution": "normal", "mean": 3e4, "std": 2e3},
    },
    materials={"m": {"conductivity": "k * (0.5 + T / 600)", "heat_capacity": 1e6}},
    problem={"initial": 300},
    boundary={"xmin": {"flux": "q * (y < 0.01)", "emissivity": 0.8, "ambient": 300}},
    time={"end": 200, "step": 10},
    method={"compress": True},
    output={"probes": {"hot": (0, 0), "far": (0.02, 0.02)}},
)


@pytest.fixture(scope="module")
def plate():
    return rh.Model(PLATE)


def test_a_wall_has_its_closed_form_inside_at_and_beyond_the_distributions():
    model, k, q = (
        rh.Model(WALL),
        np.array([1, 1.3, 2, 1.5, 0.2]),
        np.array([900, 1400, 1000, -500, 5e4]),
    )
    assert model.parameters == ("K", "d", "q") and len(model.times) == 1
    np.testing.assert_allclose(model.predict(k=k[:3], d=0.12)["face"][:, 0], 20 + 120 / k[:3], 1e-9)
    assert not model.warnings
    found = model.predict(k=k, q=q, d=0.08)
    np.testing.assert_allclose(found["face"][:, 0], 20 + 0.08 * q / k, 1e-8)
    np.testing.assert_allclose(found["out"][:, 0], -q, 1e-8)
    assert len(model.warnings) == 1 and "outside" in model.warnings[0]


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"kk": 1}, "no parameter"),
        ({"fixed": 1}, "not uncertain"),
        ({"k": [1, 2], "q": [1, 2, 3]}, "lengths"),
        ({"k": 1, "K": 2}, "given twice"),
        ({"k": np.nan}, "finite"),
        ({"k": [[1.0]]}, "one-dimensional"),
        ({"k": -1}, "conductivity"),
        ({"d": 0}, "thickness"),
    ],
)
def test_values_that_make_no_sense_are_refused(given, said):
    with pytest.raises(rh.CaseError, match=said):
        rh.Model(WALL).predict(**given)


def test_beyond_its_checked_range_the_reduced_space_gives_way_without_a_jump(plate):
    q = np.linspace(3e4, 4.1e4, 221)
    found = plate.predict(q=q, k=1.0)["hot"][:, -1]
    exact = [
        solve(PLATE.replace(parameters={"q": own, "k": 1.0}, method=rh.Method()))
        .probes["hot"]
        .mean[-1]
        for own in q[[0, -1]]
    ]
    assert 1e-4 < abs(found[0] - exact[0]) < 0.5 and abs(found[-1] - exact[1]) < 0.05
    assert np.abs(np.diff(found, 3)).max() < 1e-3
    assert plate.predict(q=q[0], k=1.0)["hot"][0, -1] == pytest.approx(found[0], abs=1e-6)


def test_scipy_finds_the_parameters_with_its_default_differences(plate):
    def history(x):
        return np.hstack([*plate.predict(k=x[0], q=3e4 * x[1]).values()])[0]

    wanted = history([1.13, 0.94])
    assert wanted.shape == (2 * len(plate.times),)
    np.testing.assert_allclose(
        least_squares(lambda x: history(x) - wanted, [1, 1]).x, [1.13, 0.94], 1e-6
    )


def test_noise_is_left_out_with_a_warning_and_random_shapes_are_refused():
    noisy = rh.Model(PLATE.replace(noise={"amplitude": 1e5}, method=rh.Method(space="fine")))
    assert "[noise] is left out" in noisy.warnings[0]
    shapes = rh.Inclusions(size=(1, 1), cells=(8, 8), count=1, radius=0.2, random=True)
    with pytest.raises(rh.CaseError, match=r"geometry\.random"):
        rh.Model(PLATE.replace(geometry=shapes, method=rh.Method()))


def test_a_prediction_below_absolute_zero_is_warned_of():
    model = rh.Model(WALL)
    model.predict(q=-1000)
    assert not any("absolute zero" in said for said in model.warnings)
    model.predict(q=-1e4)
    assert "below absolute zero" in model.warnings[-1]


def test_a_distribution_that_uses_a_parameter_names_the_remedy():
    with pytest.raises(rh.CaseError, match=r"parameters\.q\.mean: .*cannot use parameters"):
        WALL.replace(parameters={"q": {"distribution": "normal", "mean": "fixed", "std": 1}})
