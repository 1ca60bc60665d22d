"""An insulated body ends with exactly the heat that was put in, whatever the steps see of it."""

import numpy as np
import pytest
from helpers import block, solve

TIME = {"end": 1, "step": 0.1}


def heated(source, **time):
    result = solve(block(problem={"source": source}, time=TIME | time))
    return result.mean[-1].mean(), result.warnings


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "heat"),
    [
        ("t <= 0.3", 0.3),
        ("t < 0.3", 0.3),
        ("t >= 0.7", 0.3),
        ("t > 0.7", 0.3),
        ("t - 0.1 - 0.2 <= 0", 0.3),
        ("t < 0.33", 0.33),
        ("mod(t, 0.4) < 0.2", 0.6),
        ("floor(t / 0.3)", 1.2),
        ("where(t <= 0.6, 2 + 0*x, 0)", 1.2),
        (lambda x, t: 1.0 * (t <= 0.3), 0.3),
        (lambda x, t: 1.0 * (t < 0.35), 0.35),
    ],
)
def test_a_switch_loses_no_heat(source, heat):
    assert heated(source) == (pytest.approx(heat, rel=1e-8), [])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "heat"),
    [
        ("20 * (t > 0.42) * (t < 0.47)", 1),
        ("1e6 * (0.5 < t < 0.500001)", 1),
        ("exp(-((t - 0.43) / 1e-4)^2) / 1e-4", np.pi**0.5),
        ("exp(-((t - 0.4) / 1e-3)^2) / 1e-3", np.pi**0.5),
        ("3 * (1 + 100 * max(0, 1 - abs(t - 0.55) / 1e-4))", 3.03),
        ("where(abs(t - 0.45) < 0.01, 50 + 0*x, 0)", 1),
        (lambda x, t: 20.0 * (0.42 < t < 0.47), 1),
    ],
)
def test_a_pulse_between_steps_is_put_in_and_warned_of(source, heat):
    found, (warning,) = heated(source)
    assert found == pytest.approx(heat, rel=1e-5)
    assert "problem.source has a pulse" in warning and "time.step" in warning


@pytest.mark.slow
@pytest.mark.parametrize(
    "source",
    ["exp(-((t - 0.43) / 0.003)^2 - x^2)", lambda x, t: np.exp(-(((t - 0.43) / 0.003) ** 2))],
)
def test_a_pulse_that_is_no_product_is_warned_of(source):
    assert "miss or misplace 100.0%" in heated(source)[1][0]


@pytest.mark.parametrize("source", ["sin(pi*t)^2", "exp(5*t)", "min(t/0.25, 1)"])
def test_resolved_loads_are_taken_at_the_ends_of_the_steps(source):
    times = np.arange(1, 11) / 10
    values = eval(source.replace("^", "**"), vars(np) | {"t": times, "min": np.minimum})
    assert heated(source) == (pytest.approx(0.1 * values.sum(), rel=1e-9), [])


def test_a_load_that_is_singular_at_the_start_gives_its_first_step_the_mean():
    later = 0.1 * np.sum((np.arange(2, 11) / 10) ** -0.5)
    assert heated("1 / sqrt(t)") == (pytest.approx(2 * 0.1**0.5 + later, rel=1e-5), [])


def test_pulses_on_faces():
    pulse = "(t > 0.42) * (t < 0.47)"
    flux = solve(block(boundary={"xmin": {"flux": f"20 * {pulse}"}}, time=TIME))
    assert np.sum(flux._norms[0] @ flux.mean[-1]) == pytest.approx(1)
    for condition in ({"temperature": pulse}, {"convection": 1, "ambient": pulse}):
        assert "boundary.xmin" in solve(block(boundary={"xmin": condition}, time=TIME)).warnings[0]


def test_a_fixed_temperature_keeps_its_last_step():
    case = block(boundary={"xmin": {"temperature": "t <= 0.3"}}, time=TIME, output={"every": 1})
    result = solve(case)
    assert result.mean[:, 0].tolist() == [0, 1, 1, 1, *[0] * 7] and not result.warnings


WHEN = {"parameters": {"t0": {"distribution": "uniform", "low": 0.1, "high": 0.9}}}


@pytest.mark.slow
@pytest.mark.parametrize("step", [0.1, None])
@pytest.mark.parametrize(
    ("source", "heat"),
    [
        ("1000 * (t0 < t < t0 + 0.001)", 1),
        ("1 + 1000 * exp(-((t - t0) / 0.001)^2)", 1 + np.pi**0.5),
        ("spike(t / t0) / t0", 1),
    ],
)
def test_a_pulse_at_an_uncertain_time_gives_every_sample_its_heat(source, heat, step):
    case = block(
        problem={"source": source},
        tables={"spike": {"points": [[1, 0], [1.001, 1000], [1.002, 0]]}},
        time=TIME | {"step": step},
        sampling={"samples": 48},
        **WHEN,
    )
    result = solve(case)
    probe = result.probes["middle"]
    assert probe.mean[-1] == pytest.approx(heat, rel=1e-4) and probe.std[-1] < 1e-4
    assert probe.peak["max"] == pytest.approx(heat, rel=0.02)
    assert sum("problem.source has a pulse" in said for said in result.warnings) == 1


@pytest.mark.parametrize("step", [0.1, None])
def test_a_long_load_of_uncertain_length_is_not_warned_of(step):
    case = block(problem={"source": "t < t0"}, time=TIME | {"step": step}, **WHEN)
    result = solve(case.replace(sampling={"samples": 16}))
    assert not result.warnings and result.probes["middle"].mean[-1] == pytest.approx(0.5, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("key", ["convection", "emissivity"])
@pytest.mark.parametrize(
    ("burst", "more"),
    [
        ("0.42 < t < 0.43", {}),
        (lambda t: 1.0 * (0.42 < t < 0.43), {}),
        ("t0 < t < t0 + 0.001", WHEN | {"sampling": {"samples": 4}, "time": {"end": 1}}),
    ],
)
def test_a_burst_of_cooling_between_steps_is_warned_of(key, burst, more):
    cooled = {"problem": {"initial": 1000}, "boundary": {"xmin": {key: burst, "ambient": 300}}}
    material = {"conductivity": 1e3, "heat_capacity": 1e3}
    result = solve(block(material=material, **cooled | {"time": TIME} | more))
    assert any(f"boundary.xmin.{key} has a pulse" in said for said in result.warnings)


@pytest.mark.parametrize(
    "condition",
    [{"temperature": "0.49 < t < 0.51"}, {"convection": "0.49 < t < 0.51", "ambient": 1}],
)
def test_a_pulse_that_a_steps_end_prolongs_is_warned_of(condition):
    (said,) = solve(block(boundary={"xmin": condition}, time=TIME)).warnings
    assert "make it last 5 times as long" in said


@pytest.mark.slow
@pytest.mark.parametrize("method", [{"space": "fine"}, {"compress": True, "tolerance": 1e-4}])
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("key", ["convection", "emissivity"])
def test_an_ambients_pulse_is_put_in_beside_a_coefficient_that_varies(key, order, method):
    def rise(coefficient):
        case = block(
            material={"conductivity": 1e4, "heat_capacity": 1e4},
            problem={"initial": 300},
            boundary={
                "xmin": {key: coefficient, "ambient": "300 + 900 * exp(-((t - 0.64) / 0.01)^2)"}
            },
            time=TIME | {"order": order},
            method=method,
        )
        return solve(case).probes["middle"].mean[-1] - 300

    assert rise("0.8 * (t > 0.2)") == pytest.approx(rise(0.8), rel=1e-3)


def test_a_small_spot_of_uncertain_size_is_not_said_to_be_put_in():
    spot = "1e6 * exp(-((x - 0.41)^2 + (y - 0.52)^2) / (t0 / 100)^2)"
    case = block(problem={"source": spot}, time=TIME, sampling={"samples": 2}, **WHEN)
    (said,) = solve(case).warnings
    assert "whose shape is uncertain" in said


@pytest.mark.parametrize(
    ("convection", "more", "left"),
    [
        ("1000 * (T > 0.1) * (0.5 < t < 0.501)", {}, np.exp(-1)),
        ("where(0.5 < t < 0.501, 1000 * T, 0)", {}, 0.5),
        ("1000 * abs(t0 - 0.5) / 0.4 * (0.5 < t < 0.501)", WHEN, 1 - np.exp(-1)),
    ],
)
def test_chosen_steps_find_a_burst_whose_factor_starts_at_0(convection, more, left):
    case = block(
        material={"conductivity": 1e7},
        problem={"source": "10 * (t < 0.1)"},
        boundary={"xmin": {"convection": convection, "ambient": 0}},
        time={"end": 1},
        **more,
    )
    assert solve(case).probes["middle"].mean[-1] == pytest.approx(left, abs=0.01)


@pytest.mark.parametrize("method", [{"space": "fine"}, {"compress": True}])
def test_long_steps_after_a_flash_keep_its_heat(method):
    case = block(
        (4, 2),
        (0.01, 0.01),
        {"conductivity": 1e5, "heat_capacity": 1e6},
        problem={"initial": 300},
        boundary={"xmin": {"flux": "1e9 * (1 < t < 1.00001)"}},
        time={"end": 3600},
        method=method,
    )
    assert solve(case).probes["middle"].mean[-1] == pytest.approx(301, abs=1e-4)


@pytest.mark.parametrize("source", ["1e14 * (t < 1e-14)", "1 + 1e14 * (0.33 < t < 0.33 + 1e-14)"])
def test_a_pulse_too_short_to_count_is_warned_of(source):
    assert "too small a share of the run" in heated(source)[1][0]
