"""The stated error holds where the response has steps, rare events, crests and aliased loads."""

import re

import numpy as np
import pytest
from coverage_at_steps import fan, shutter
from helpers import block, solve

import radheat_dolfinx as rh
from radheat_dolfinx.results.wording import answer

LUCK = {"u": {"distribution": "uniform", "low": 0, "high": 1}}
CELSIUS = {"temperature_scale": "celsius"}
HOT = {"probes": {"hot": {"max": "body"}}}
ESTIMATED = {"estimate": ["time", "mesh"]}


def columns(folder):
    return np.genfromtxt(folder / "samples.csv", delimiter=",", names=True)


@pytest.mark.parametrize("method", [{"space": "fine"}, {"space": "cem"}, {"compress": True}])
@pytest.mark.parametrize(
    ("conductivity", "convection", "exact"),
    [
        (200, "where(u < 0.0625, 5, 1e4)", lambda off: 20.1 + 2000 / np.where(off, 5, 1e4)),
        (200, "where(u < 0.0625, 1e4, 5)", lambda off: 20.1 + 2000 / np.where(off, 1e4, 5)),
        ("where(u < 0.0625, 0.05, 200)", 1e4, lambda off: 20.2 + 20 / np.where(off, 0.05, 200)),
    ],
    ids=["cooling fails", "cooling starts", "conduction fails"],
)
def test_a_sample_unlike_its_batch_is_converged(conductivity, convection, exact, method, tmp_path):
    case = block(
        (8, 4),
        (0.01, 0.001),
        {"conductivity": conductivity},
        parameters=LUCK,
        problem=CELSIUS,
        boundary={"xmin": {"flux": 2000}, "xmax": {"convection": convection, "ambient": 20}},
        sampling={"samples": 64},
        output=HOT,
        method=method,
    )
    assert not solve(case, tmp_path).warnings
    found = columns(tmp_path)
    tolerance = 1e-2 if method == {"space": "fine"} else 400 * case.method.tolerance
    np.testing.assert_allclose(found["hot_end"], exact(found["u"] < 0.0625), atol=tolerance)


def test_an_energy_balance_that_does_not_close_is_warned_of(monkeypatch):
    from radheat_dolfinx.pipeline import preparation as model

    case = block(
        material={"conductivity": "1 + T^2"},
        boundary={"xmin": {"flux": 9}, "xmax": {"convection": "1 + T", "ambient": 0}},
    )
    assert not solve(case).warnings
    monkeypatch.setattr(model, "solver_tolerance", lambda *_: 10.0)
    assert any("energy balance does not close" in said for said in solve(case).warnings)


@pytest.mark.slow
@pytest.mark.parametrize("known", [fan, shutter])
def test_the_intervals_cover_the_truth_beside_a_step(known):
    covered = [known().covered(seed) for seed in range(100, 112)]
    for name in covered[0]:
        assert sum(own[name] for own in covered) >= 11, name


def test_no_driver_is_named_that_the_intervals_do_not_support():
    said = answer(solve(shutter().case.replace(sampling={"seed": 138})))
    (line,) = (line for line in said.splitlines() if "variance comes from" in line)
    assert re.findall(r"(\w+) \d+%", line) == ["u"] and "total Sobol indices" in line


def test_an_event_that_no_sample_meets_is_in_the_error_bar():
    case = fan().case.replace(boundary={"xmax": {"convection": "where(u < 2e-4, 0.5, 100)"}})
    result = solve(case)
    exact, found = 20.1 + 2000 * (2e-4 / 0.5 + 0.9998 / 100), result.probes["hot"]
    assert found.std[-1] < 1e-6
    assert 1 < result.errors["hot"]["end"]["sampling"] / (exact - found.mean[-1]) < 3
    assert any("None of the 256 samples" in said for said in result.warnings)


@pytest.mark.parametrize(("cells", "size"), [((5, 1), (0.1, 0.01)), ((5, 1, 1), (0.1, 0.01, 0.01))])
def test_a_maximum_between_nodes_has_an_error(cells, size):
    """T = 20 + 2480 x + 1e5 x (0.1 - x). Halved cells have no node nearer to its top."""
    case = block(
        cells,
        size,
        problem=CELSIUS | {"source": 2e5},
        boundary={"xmin": {"temperature": 20}, "xmax": {"temperature": 268}},
        output=HOT | {"limits": {"hot": 409.1}},
        accuracy=ESTIMATED,
    )
    result = solve(case)
    miss = 409.376 - result.probes["hot"].mean[-1]
    assert 1 <= result.errors["hot"]["end"]["total"] / miss < 2
    assert result.summary["exceedance"]["hot"]["high"] == 1


def wall(front, step, days=10, zero=0.0, **more):
    """Concrete under a daily cycle."""
    return block(
        (15, 1),
        (0.3, 0.01),
        {"conductivity": 1.4, "heat_capacity": 2e6},
        problem={"initial": 20 + zero} | ({} if zero else CELSIUS),
        boundary={"xmin": front, "xmax": {"convection": 8, "ambient": 20 + zero}},
        time={"end": days * 86400, "step": step},
        output={"probes": {"deep": (0.06, 0)}},
        **more,
    )


@pytest.mark.parametrize("zero", [0.0, 273.15])
@pytest.mark.parametrize("days", [1, 2])
def test_a_load_that_halved_steps_alias_has_an_error(days, zero):
    front = {"temperature": f"{20 + zero} + 15 * sin(2 * pi * t / 86400)"}
    result = solve(wall(front, days * 86400, 4, zero, accuracy=ESTIMATED))
    miss = 30.4 + zero - result.probes["deep"].peak["mean"]
    assert miss > 10 and 0.7 < result.errors["deep"]["peak"]["total"] / miss < 2
    assert any("boundary.xmin.temperature" in said for said in result.warnings)


@pytest.mark.slow
def test_an_ambient_that_is_hot_between_the_steps_causes_no_overshoot():
    front = {"convection": 20, "emissivity": 0.9, "ambient": "20 + 15 * sin(2 * pi * t / 86400)"}
    result = solve(wall(front, 86400, 30))
    assert result.probes["deep"].peak["mean"] > 20.03
    assert not any("overshoots" in said for said in result.warnings)


def test_a_flat_face_under_a_pulse_of_uncertain_length_is_no_singularity():
    case = block(
        (20, 1),
        (0.02, 0.002),
        {"conductivity": 1, "heat_capacity": 2e6},
        parameters={"d": {"distribution": "uniform", "low": 10, "high": 30}},
        problem=CELSIUS | {"initial": 20},
        boundary={"xmin": {"flux": "1e5 * (t < d)"}},
        time={"end": 60},
        sampling={"samples": 256},
        output={"probes": {"face": {"max": "xmin"}}},
        accuracy=ESTIMATED,
    )
    result = solve(case)
    assert not any("singular" in said for said in result.warnings)
    miss = abs(result.probes["face"].peak["mean"] - 372.91)
    assert miss < result.errors["face"]["peak"]["total"]


def test_an_exact_answer_is_printed_to_seven_digits_at_most():
    case = block(
        boundary={"xmin": {"temperature": 1000 / 3}, "xmax": {"temperature": 400}},
        accuracy=ESTIMATED,
    )
    said = answer(rh.solve(case, progress=False))
    assert "366.667" in said or "366.6667" in said
    assert max(len(figure) for figure in re.findall(r"\d+", said.replace(".", ""))) <= 7


@pytest.mark.parametrize("space", ["fine", "cem"])
def test_a_solution_that_is_all_known_beforehand_compresses(space):
    case = block(
        parameters=LUCK,
        boundary={"xmin": {"temperature": "u"}, "xmax": {"temperature": 0}},
        sampling={"samples": 64},
        method={"space": space, "compress": True},
    )
    assert solve(case).probes["middle"].mean[-1] == pytest.approx(0.25, abs=0.01)


def test_the_error_of_the_steps_counts_samples_whose_cooler_fails():
    """The plate is uniform. Cooled, it hardly warms; if not, it follows 1 - exp(-t)."""
    case = block(
        (2, 1),
        material={"conductivity": 1e4, "heat_capacity": 1},
        parameters={"u": {"distribution": "uniform", "low": 0, "high": 1}},
        boundary={
            "xmin": {"flux": 1},
            "xmax": {"convection": "where(0.3 < u < 0.4, 1, 1e3)", "ambient": 0},
        },
        time={"end": 1, "step": 0.1},
        sampling={"samples": 256},
        method={"space": "fine"},
        accuracy={"estimate": ["time"]},
    )
    errors, missed = solve(case).errors["middle"], 1.1**-10 - np.exp(-1)
    assert 1 < errors["peak"]["time"] / (0.1 * missed) < 1.5
    assert 1 < errors["peak_q95"]["time"] / missed < 1.5


@pytest.mark.parametrize(
    ("parameter", "conductivity", "flux", "cells", "end", "limit", "chance"),
    [
        # The rare samples peak at 300 + 2e6 √(2 / (π 2e7)) = 656.8, which steps of 1 s flatten.
        (LUCK["u"], 20, "where(u < 0.02, 1e6 * (t < 2), 1e4)", 20, 20, 650, 0.02),
        # The peak is 300 + 35.68 / √k, in a layer that is thinner than a cell.
        ({"distribution": "lognormal", "mean": 1, "std": 1}, "u", 1e4, 8, 10, 400, 0.0197),
    ],
    ids=["steps", "mesh"],
)
def test_a_chance_counts_the_errors_of_the_samples_next_to_the_limit(
    parameter, conductivity, flux, cells, end, limit, chance
):
    case = block(
        (cells, 1),
        (0.02, 0.002),
        {"conductivity": conductivity, "heat_capacity": 1e6},
        parameters={"u": parameter},
        problem={"initial": 300},
        boundary={"xmin": {"flux": flux}},
        time={"end": end, "step": 1},
        sampling={"samples": 2048},
        output=HOT | {"limits": {"hot": limit}},
        accuracy=ESTIMATED,
    )
    found = solve(case).exceedance["hot"]
    assert found["probability"] < chance / 2 and chance < found["high"] < 0.1


def test_a_body_that_cools_from_its_limit_does_not_pass_it():
    case = block(
        parameters=LUCK,
        problem=CELSIUS | {"initial": 800},
        boundary={"xmax": {"convection": "1 + u", "ambient": 20}},
        time={"end": 1, "step": 0.1},
        output={
            "probes": {"edge": (0.9, 0.3)} | HOT["probes"],
            "limits": {"edge": 800, "hot": 800},
        },
    )
    assert [own["probability"] for own in solve(case).exceedance.values()] == [0, 0]


@pytest.mark.parametrize("moment", [20.5, 24, 29, 33, 39])
def test_the_error_bar_covers_a_coefficient_that_jumps_inside_a_step(moment):
    """A lump cools exponentially until its fan fails, and then keeps its temperature."""
    case = rh.Case(
        geometry=rh.Box(size=(1, 1), cells=(1, 1)),
        materials={"m": {"conductivity": 1e6, "heat_capacity": 1000}},
        problem={"initial": 900},
        boundary={"xmin": {"convection": f"where(t < {moment}, 2, 0)", "ambient": 300}},
        time={"end": 200, "step": 20},
        output={"probes": {"p": (0, 0)}},
    )
    result = rh.solve(case, progress=False)
    error = abs(result.probes["p"].mean[-1] - 300 - 600 * np.exp(-moment / 500))
    assert error < result.errors["p"]["end"]["total"] < 3 * error


def test_a_smooth_peak_that_halved_steps_miss_too_has_an_error():
    """The face peaks at 1, at t = π/4. The nearest step and half step both end at 0.8."""
    case = block(
        (4, 1),
        boundary={"xmin": {"temperature": "sin(2 * t)"}},
        time={"end": 1, "step": 0.1},
        output={"probes": {"face": (0, 0)}},
        accuracy=ESTIMATED,
    )
    result = solve(case)
    miss = 1 - result.probes["face"].peak["mean"]
    assert miss < result.errors["face"]["peak"]["total"] < 1.5 * miss
