"""The stated error is the true one, and an accuracy is met or its obstacle named."""

import numpy as np
import pytest
from error_bars import cases, compared, runs, true_errors
from helpers import ROOT, assert_same, block, small, solve

import radheat_dolfinx as rh
from radheat_dolfinx.estimation.budget import rounded
from radheat_dolfinx.results.wording import answer

KNOWN = {known.name: known for known in cases()}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "box pulse, noise, compressed",
        "radiating face, order 2",
        "hot shock",
        "quenched square, triangles, order 2",
        "manufactured",
    ],
)
def test_stated_against_true(name):
    given, chosen = runs(known := KNOWN[name])
    stated, true, alone = np.array([*compared(known, given), *compared(known, chosen)]).T
    assert (stated > 0.7 * true).all()
    wide = (stated / true)[(alone > 0) & (stated >= 3 * true)]
    # At one quantile of the noisy case, the samples' errors cancel by chance. The error bar does
    # not count on that, and is 3.5 times the true error there.
    assert len(wide) <= ("noise" in name) and (wide < 3.5).all()
    assert true_errors(known, chosen)[1] < known.accuracy and not chosen.warnings


def test_a_case_of_one_zero_keeps_its_numbers_and_gains_the_budget():
    plain, budgeted = solve(small()), solve(small(accuracy=rh.Accuracy()))
    assert_same(budgeted, plain, 0)
    parts = budgeted.errors["centre"]["end"]
    assert parts["total"] == pytest.approx(parts["time"] + parts["mesh"] + parts["sampling"])
    assert parts["space"] == 0 < min(parts["time"], parts["mesh"], parts["sampling"])
    left_out = plain.errors["centre"]["end"]
    assert left_out["time"] is left_out["mesh"] is None and left_out["total"] == parts["sampling"]
    assert "time not estimated, mesh not estimated" in answer(plain)
    assert "the largest is sampling, which sampling.samples reduces" in answer(budgeted)


def test_the_error_of_the_published_space_is_stated():
    method = {"space": "cem", "blocks": (4, 4), "modes": 2, "layers": 1, "correctors": False}
    found, exact = solve(small(method=method)), solve(small())
    true = abs(found.probes["centre"].mean[-1] - exact.probes["centre"].mean[-1])
    assert 0.7 * true < found.errors["centre"]["end"]["space"] < 3 * true


def test_the_mesh_that_misses_is_named_and_refining_helps():
    case = rh.example("plate").replace(geometry={"cells": (6, 10)}, accuracy={"temperature": 0.05})
    coarse = solve(case)
    (warning,) = coarse.warnings
    parts = int(warning.split("geometry.refine = ")[1].rstrip("."))
    finer = solve(case.replace(geometry={"refine": parts}))
    assert not finer.warnings
    for result in (coarse, finer):
        true = abs(result.probes["edge"].mean[-1] - 18.2538)
        assert 0.7 * true < result.errors["edge"]["end"]["mesh"] < 3 * true


def test_a_probe_on_a_singularity():
    """A line source has no finite temperature."""
    spot = {"source": "1e8 * exp(-((x - 0.5)^2 + (y - 0.5)^2) / 1e-8)"}
    probes = {"on": (0.5, 0.5), "off": (0.25, 0.25)}
    case = block(
        (8, 8), problem=spot, boundary={"all": {"temperature": 0}}, output={"probes": probes}
    )
    said = [w for w in rh.solve(case, progress=False).warnings if "does not converge" in w]
    assert len(said) == 1 and "'on'" in said[0]


@pytest.mark.slow
def test_the_accuracy_chooses_the_samples_and_a_folder_keeps_them(tmp_path):
    case = block(
        (2, 2),
        time={"end": 1},
        noise={"amplitude": 1, "correlation_time": 0.2},
        accuracy={"temperature": 0.06},
    )
    result = solve(case, tmp_path)
    parts = result.errors["middle"]["end"]
    assert 0.04 < parts["total"] <= 0.06 and not result.warnings
    assert result.samples < 2 * (1.96 * result.probes["middle"].std[-1] / 0.06) ** 2
    again = solve(case, tmp_path)
    assert again.summary["resumed_samples"] == again.samples == result.samples
    few = solve(case.replace(sampling={"samples": 100}))
    assert few.samples == 100 and "Raise sampling.samples" in few.warnings[0]


@pytest.mark.slow
def test_with_no_probes_the_accuracy_is_that_of_the_fields():
    known = KNOWN["manufactured"].case.replace(time={"step": None}, output=rh.Output())
    result = solve(known.replace(accuracy={"temperature": 0.03}))
    exact = 2 * np.outer(np.sin(3 * result.times), np.sin(np.pi * result.points).prod(axis=1))
    assert np.abs(result.mean - exact).max() < 0.03 and not result.warnings
    assert "the mean fields" in solve(known.replace(accuracy={"temperature": 0.003})).warnings[0]


def test_a_result_of_one_zero_has_no_budget():
    (solution, *_) = sorted((ROOT / "tests/stored/format1").rglob("solution.h5"))
    result = rh.load_result(solution.parent)
    assert result.errors is None and result.heat_flux.shape[:2] == (
        len(result.times),
        len(result.cells),
    )


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (690.4567, 7.54, "690.5 ± 7.5"),
        (690.4567, 123, "690 ± 120"),
        (348.56, 0.997, "348.6 ± 1.0"),
        (-1e-5, 0.0123, "0.000 ± 0.012"),
        (3.21987e-9, 2e-11, "3.220e-09 ± 2.0e-11"),
        (388.201594919, 7.9e-9, "388.2016 ± 0.0001"),
        (408.8, 2.5e-11, "408.8000 ± 0.0001"),
        (408.81234, 0.00034, "408.8123 ± 0.0003"),
        (0.0, 2.5e-11, "0.0 ± 2.5e-11"),
        (1.5, 0, "1.5"),
    ],
)
def test_digits(value, error, text):
    assert rounded(value, error) == text


def test_an_even_temperature_is_no_singularity():
    face = {
        "flux": 3e5,
        "emissivity": "0.9 - 0.6 * min(1, max(0, (T - 1500) / 200))",
        "ambient": 300,
    }
    case = block((4, 2), (0.01, 0.01), {"conductivity": 1e5}, boundary={"xmin": face})
    assert not rh.solve(case, progress=False).warnings


def test_a_quench_is_not_chased_with_endless_steps():
    boiling = {"points": [[373, 1000], [400, 50000], [500, 200], [1200, 300]]}
    case = block(
        (20, 1),
        (0.01, 0.01),
        {"conductivity": 20, "heat_capacity": 4e6},
        tables={"h": boiling},
        problem={"initial": 1000},
        boundary={"xmax": {"convection": "h(T)", "ambient": 373}},
        time={"end": 600},
    )
    result = solve(case)
    assert result.summary["steps"] <= 3000
    assert result.probes["middle"].mean[-1] == pytest.approx(373, abs=0.1)
