"""Fits against an exact posterior and against known parameters, and their warnings."""

import json

import numpy as np
import pytest
from helpers import solve
from scipy import stats
from studies import SLAB, synthetic_test

import radheat_dolfinx as rh
from radheat_dolfinx.inference import posterior
from radheat_dolfinx.report.document import report_of_folder


def fit(case, output=None, **options):
    return rh.fit(case, output, progress=False, **options)


def codes(found):
    return {(own["code"], own["key"]) for own in found.summary["warning_codes"]}


@pytest.fixture(scope="module")
def model():
    return rh.Model(SLAB)


STEADY = rh.Case(
    geometry=rh.Layers(layers=[{"material": "m", "thickness": 1}], cells=2),
    parameters={
        "a": {"distribution": "normal", "mean": 100, "std": 4},
        "b": {"distribution": "normal", "mean": 50, "std": 3},
    },
    materials={"m": {"conductivity": 1}},
    boundary={"xmin": {"temperature": "a"}, "xmax": {"temperature": "b"}},
    output={"probes": {"middle": [0.5], "flow": {"flow": "xmin"}}},
    measurements={
        "middle": {"points": [[0, 77]], "uncertainty": 0.5},
        "flow": {"points": [[0, 53]], "uncertainty": 3},
    },
)


def test_a_linear_case_has_the_conjugate_posterior(tmp_path):
    rows, precision = np.array([[0.5, 0.5], [1, -1]]), np.diag([1 / 16, 1 / 9])
    weighted = rows.T / [0.25, 9]
    covariance = np.linalg.inv(weighted @ rows + precision)
    mean, spread = (
        covariance @ (weighted @ [77, 53] + precision @ [100, 50]),
        covariance.diagonal() ** 0.5,
    )
    found = fit(STEADY, tmp_path)
    for key, exact, slack in (
        ("best", mean, 1e-3),
        ("mean", mean, 0.1),
        ("std", spread, 0.08),
        ("q95", mean + 1.645 * spread, 0.2),
    ):
        assert [own[key] for own in found.parameters.values()] == pytest.approx(exact, abs=slack)
    assert found.correlation[0, 1] == pytest.approx(covariance[0, 1] / spread.prod(), abs=0.05)
    assert json.loads((tmp_path / "fit.json").read_text()) == found.summary
    text = report_of_folder(tmp_path, tmp_path / "again.html").read_text()
    assert all(
        title in text for title in ("Residuals", "Priors against posteriors", "middle, measured")
    )
    assert '"ticktext":["middle"]' in text  # A steady case has no axis of time.
    predicted = solve(
        STEADY.replace(sampling={"draws": tmp_path / "posterior.csv", "samples": 2000})
    )
    assert predicted.probes["middle"].std[0] == pytest.approx(
        np.sqrt(rows[0] @ covariance @ rows[0]), 0.07
    )


def with_one_unknown(prior, *readings):
    """The probe is a / 2, and each of its readings has an uncertainty of 2.5."""
    measured = {"points": [[0, own] for own in readings], "uncertainty": 2.5}
    return STEADY.replace(
        parameters={"a": rh.Distribution(**prior), "b": 0},
        measurements={"middle": measured, "flow": None},
    )


@pytest.mark.parametrize(("mean", "warned"), [(145, set()), (120, {"fit-at-edge"})])
def test_a_reading_far_from_the_prior_keeps_its_weight(mean, warned):
    found = fit(with_one_unknown({"distribution": "normal", "mean": mean, "std": 10}, 90))
    own, exact = found.parameters["a"], 0.2 * mean + 0.8 * 180
    assert own["best"] == pytest.approx(exact, abs=0.01)
    assert [own["mean"], own["std"]] == pytest.approx([exact, 20**0.5], abs=0.4)
    assert {code for code, _ in codes(found)} == warned


def test_readings_that_disagree_widen_the_posterior():
    found = fit(with_one_unknown({"distribution": "normal", "mean": 180, "std": 1e3}, 80, 100))
    assert found.parameters["a"]["std"] == pytest.approx(20, rel=0.08)
    assert codes(found) == {("fit-misses", "measurements.middle.uncertainty")}


@pytest.mark.parametrize(
    ("reading", "warned"),
    [(107, {"fit-misses"}), (-90, {"fit-at-edge", "fit-misses", "fit-fails"})],
)
def test_a_reading_beyond_a_bound_presses_the_posterior_against_it(reading, warned):
    found = fit(with_one_unknown({"distribution": "uniform", "low": 100, "high": 200}, reading))
    exact = stats.truncnorm(*(np.array([100, 200]) - 2 * reading) / 5, 2 * reading, 5)
    assert abs(found.parameters["a"]["mean"] - exact.mean()) < 0.15 * exact.std()
    assert {code for code, _ in codes(found)} == warned


@pytest.mark.slow
def test_a_drift_widens_the_intervals_as_far_as_it_moves_the_fit(model):
    widths = []
    for drifting in (False, True):
        case, truth = synthetic_test(model, 1000, drifting)
        found = fit(case)
        assert not found.warnings
        assert all(
            abs(own["best"] - truth[n]) < 3 * own["std"] for n, own in found.parameters.items()
        )
        widths.append([own["std"] / own["best"] for own in found.parameters.values()])
    assert (np.divide(widths[1], widths[0]) > 8).all()


def test_what_the_data_cannot_tell_is_named(model):
    case = synthetic_test(model, 0, False)[0].replace(
        parameters={
            "rho": {"distribution": "lognormal", "mean": 1, "std": 0.3},
            "idle": {"distribution": "normal", "mean": 0, "std": 1},
        },
        materials={"m": {"heat_capacity": "rho * c"}},
        boundary={"xmax": {"flux": "1e-3 * idle"}},
    )
    found = fit(case)
    assert codes(found) == {
        ("parameters-confounded", "parameters.c"),
        ("parameter-undetermined", "parameters.idle"),
    }
    assert "c and rho" in found.warnings[0] and found.correlation[1, 3] < -0.95


def on_a_ridge(temperature):
    """Two uniform parameters, of which a precise reading fixes only this combination at 2."""
    return STEADY.replace(
        parameters={
            "a": {"distribution": "uniform", "low": 0.5, "high": 1.8},
            "b": {"distribution": "uniform", "low": 0.8, "high": 3},
        },
        boundary={"xmin": {"temperature": temperature}, "xmax": {"temperature": 0}},
        measurements={"middle": {"points": [[0, 1]], "uncertainty": 2e-3}, "flow": None},
    )


SHARES = np.array([0.05, 0.5, 0.95])


@pytest.mark.parametrize(
    ("temperature", "exact"),
    [
        ("a * b", 2 / 3 * 2.7**SHARES),  # The density is in proportion to 1 / a.
        ("a + b", 0.5 + 0.7 * SHARES),
        ("b + 0.5 / a", 0.5 + 1.3 * SHARES),
    ],
)
def test_a_thin_ridge_is_sampled_from_end_to_end(temperature, exact):
    found = fit(on_a_ridge(temperature))
    assert np.quantile(found.posterior["a"], SHARES) == pytest.approx(exact, abs=0.04)
    assert found.summary["samples"] < 10_000
    assert codes(found) == {("parameters-confounded", "parameters.a")}


def test_the_error_of_the_mesh_is_judged_across_a_ridge():
    case = on_a_ridge("0").replace(
        geometry=rh.Layers(layers=[{"material": "m", "thickness": 4}], inner_radius=1),
        boundary={"xmin": rh.Boundary(flux="a * b")},
        output={"probes": {"middle": [1]}},
        measurements={"middle": {"points": [[0, 2 * np.log(5)]], "uncertainty": 5e-4}},
    )
    found = fit(case)
    product = found.posterior["a"] * found.posterior["b"]
    assert abs(product.mean() - 2) < product.std() == pytest.approx(5e-4 / np.log(5), rel=0.1)
    assert codes(found) == {("parameters-confounded", "parameters.a")}
    assert ("fit-numerical-error", "geometry.refine") in codes(
        fit(case.replace(geometry={"cells": 4}))
    )


def test_a_ridge_that_is_bent_in_all_coordinates_is_warned_of(monkeypatch):
    monkeypatch.setattr(posterior, "_MOST_STEPS", 300)
    assert ("posterior-not-converged", "parameters") in codes(fit(on_a_ridge("b + sin(5 * a)")))


def test_a_prior_that_holds_the_fit_back_is_warned_of(model):
    case, truth = synthetic_test(model, 0, False)
    narrow = {"distribution": "uniform", "low": 0.5 * truth["h"], "high": 0.8 * truth["h"]}
    found = fit(case.replace(parameters={"h": narrow}, measurements={"back": {"uncertainty": 0.5}}))
    assert {
        ("fit-at-edge", "parameters.h"),
        ("fit-misses", "measurements.back.uncertainty"),
    } <= codes(found)


@pytest.mark.slow
def test_precise_readings_of_the_true_solution_get_a_finer_model():
    times, odd = np.linspace(5, 400, 80), (2 * np.arange(200) + 1) * np.pi / 2
    exact = 400 - 100 * np.exp(-np.outer(times, odd**2) * 1.3e-6 / 4e-4) @ (2 * np.sin(odd) / odd)
    readings = exact + 0.01 * np.random.RandomState(0).standard_normal(80)
    case = SLAB.replace(
        geometry={"cells": None},
        parameters={"c": 1e6, "h": 0},
        boundary={"xmin": rh.Boundary(temperature=400)},
        time=rh.Time(end=400),
        accuracy=rh.Accuracy(),
        measurements={"back": {"points": np.column_stack([times, readings]).tolist()}},
    )
    found = fit(case)
    assert any("took accuracy.temperature" in note for note in found.summary["notes"])
    assert found.parameters["k"]["best"] == pytest.approx(1.3, rel=2e-4)
    coarse = fit(case.replace(geometry={"cells": 4}))
    assert abs(coarse.parameters["k"]["best"] - 1.3) < coarse.parameters["k"]["error"] < 0.1


def test_steps_whose_error_the_parameters_absorb_are_warned_of(model):
    found = fit(synthetic_test(model, 0, False)[0].replace(accuracy=rh.Accuracy()))
    assert codes(found) == {("fit-numerical-error", "time.step")}


def test_a_second_optimum_is_warned_of():
    case = STEADY.replace(
        parameters={"a": {"distribution": "normal", "mean": 0.1, "std": 10}, "b": 50},
        boundary={"xmin": {"temperature": "a^2"}},
    )
    assert ("fit-ambiguous", "parameters") in codes(fit(case))


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"measurements": {"middle": None, "flow": None}}, "measurements"),
        ({"measurements": {"middle": {"uncertainty": None}}}, "measurements.middle.uncertainty"),
        ({"measurements": {"nowhere": {"points": [[0, 1]]}}}, "measurements.nowhere"),
        ({"parameters": {"a": 1, "b": 2}}, "parameters"),
    ],
)
def test_a_case_with_nothing_to_fit_is_refused(changes, key):
    with pytest.raises(rh.CaseError) as refused:
        fit(STEADY.replace(**changes))
    assert refused.value.key == key


def test_a_folder_with_other_work_is_left_alone(tmp_path):
    fit(STEADY, tmp_path, plots=False)
    other = STEADY.replace(measurements={"middle": {"points": [[0, 76]]}})
    for work in (lambda: fit(other, tmp_path), lambda: solve(STEADY, tmp_path)):
        with pytest.raises(rh.CaseError, match="overwrite"):
            work()
    assert fit(other, tmp_path, overwrite=True, plots=False).summary["resumed_samples"] == 0


def test_times_in_the_wrong_unit_are_a_failure_of_the_fit(model):
    case = synthetic_test(model, 0, False)[0]
    case = case.replace(measurements={"back": None, "front": {"scale": (1 / 60, 1)}})
    assert fit(case).summary["warning_codes"][0] == {
        "code": "fit-fails",
        "key": "measurements.front",
    }


def test_a_sensor_inside_a_layer_of_uncertain_thickness_is_warned_of():
    layers = [{"material": "m", "thickness": "a / 100"}]
    case = STEADY.replace(geometry={"layers": layers})
    assert ("measured-probe-moves", "measurements.middle") in codes(fit(case))


@pytest.mark.parametrize("high", [0.18, 0.2, 0.3])
def test_a_second_optimum_is_found_wherever_the_best_draws_lie(high):
    case = STEADY.replace(
        parameters={"a": {"distribution": "uniform", "low": 0.02, "high": high}, "b": 50},
        boundary={"xmin": {"temperature": "100 + 4000 * (a - 0.11)^2"}},
        measurements={"middle": {"uncertainty": 0.05}, "flow": None},
    )
    assert ("fit-ambiguous", "parameters") in codes(fit(case))


def test_a_prior_may_reach_into_a_runaway():
    case = rh.Case(
        geometry=rh.Layers(layers=[{"material": "m", "thickness": 1}], cells=64),
        parameters={"delta": {"distribution": "lognormal", "mean": 0.4, "std": 0.15}},
        materials={"m": {"conductivity": 1, "source": "delta * exp(T)"}},
        boundary={"xmax": {"temperature": 0}},
        output={"probes": {"middle": [0]}},
        measurements={"middle": {"points": [[0, 0.9]], "uncertainty": 0.01}},
    )
    exact = 2 * np.exp(-0.9) * np.arccosh(np.exp(0.45)) ** 2
    assert fit(case).parameters["delta"]["best"] == pytest.approx(exact, rel=1e-3)


def test_a_logger_may_stamp_several_readings_alike(tmp_path):
    (file := tmp_path / "a.csv").write_text("t,T\n0,76\n0,77\n0,78\n0,78\n1,76\n1,77\n")
    case = STEADY.replace(measurements={"middle": rh.Measurement(file=file), "flow": None})
    readings = solve(case).summary["measurements"]["middle"]["readings"]
    assert readings == [76, 77, 78, 78, 76, 77]


def test_a_file_may_hold_a_single_reading(tmp_path):
    (file := tmp_path / "a.csv").write_text("t,T\n0,76\n")
    changes = {"middle": rh.Measurement(file=file), "flow": None}
    assert solve(STEADY.replace(measurements=changes)).summary["residuals"]["middle"]["rms"] < 2
