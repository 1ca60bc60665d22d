"""Uncertain parameters: each sample is the run with its values, and the statistics are right."""

import csv

import numpy as np
import pytest
from helpers import assert_same, block, solve
from scipy import stats

import radheat_dolfinx as rh
from radheat_dolfinx.stochastic.scores import Scores


def uniform(low, high):
    return {"distribution": "uniform", "low": low, "high": high}


def rows(folder):
    with (folder / "samples.csv").open() as file:
        return [{key: float(value) for key, value in row.items()} for row in csv.DictReader(file)]


def everywhere(**changes):
    """A parameter in each kind of place."""
    parameters = {
        "K": {"distribution": "lognormal", "mean": 1, "std": 0.2},
        "c": {"distribution": "normal", "mean": 1, "std": 0.1, "low": 0.5},
        "eps": {"distribution": "triangular", "low": 0.5, "mode": 0.8, "high": 0.9},
        "start": uniform(290, 330),
        "wall": stats.norm(400, 20),
        "lambda": uniform(0.005, 0.01),
        "q": 3e4,
    }
    return rh.Case(
        geometry=rh.Periodic(size=(0.02, 0.02), cells=(8, 8), period=0.01),
        parameters=parameters,
        tables={"pulse": {"points": [[0, 0], [30, 1], [60, 0]]}},
        materials={
            "a": {"phase": 0, "conductivity": "K * (1 + T/1000)", "heat_capacity": "c * 5e5"},
            "b": {"phase": 1, "conductivity": "9 * K", "heat_capacity": "c * (4e5 + 300*T)"},
        },
        problem={"initial": "start + 500*y", "source": "2e6 * exp(-y / lambda)"},
        boundary={
            "xmin": {"temperature": "wall + t"},
            "xmax": {"flux": "q * c * pulse(t)", "emissivity": "eps", "ambient": "start"},
        },
        time={"end": 100, "step": 10},
        sampling={"samples": 6},
        output={"every": 5, "probes": {"far": (0.02, 0.01), "hottest": {"max": "b"}}},
    ).replace(**changes)


def test_each_sample_is_the_run_with_its_values(tmp_path):
    result, singles = solve(case := everywhere(), tmp_path), []
    for row in rows(tmp_path):
        fixed = {name: row[name] for name in case.parameters}
        singles.append(one := solve(case.replace(parameters=fixed, sampling=rh.Sampling())))
        assert row["far_end"] == pytest.approx(one.probes["far"].mean[-1], abs=1e-3)
        assert row["hottest_peak"] == pytest.approx(one.probes["hottest"].peak["mean"], abs=1e-3)
    fields = np.array([one.mean for one in singles])
    np.testing.assert_allclose(result.mean, fields.mean(axis=0), atol=2e-3)
    np.testing.assert_allclose(result.std, fields.std(axis=0, ddof=1), atol=2e-3)
    for name, flow in result.heat_flow.items():
        assert flow == pytest.approx(np.mean([one.heat_flow[name] for one in singles]), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", [{"space": "cem", "blocks": (2, 2)}, {"compress": True}])
def test_reduced_spaces_with_noise_and_chosen_steps(method, tmp_path):
    noise = {"amplitude": "1e3 * c", "correlation_time": 20, "boundary": "xmax"}
    case = everywhere(
        noise=noise, sampling={"samples": 48}, time={"step": None}, output={"every": None}
    )
    case = case.replace(accuracy={"temperature": 1, "estimate": []})
    found = solve(case.replace(method=method), tmp_path / "a")
    exact = solve(case.replace(method={"space": "fine"}), tmp_path / "b")
    assert found.summary["compress"] == ("compress" in method)
    for own, true in zip(rows(tmp_path / "a"), rows(tmp_path / "b"), strict=True):
        assert own == pytest.approx(true, abs=1)
    assert np.abs(found.mean - exact.mean).max() < 1 and np.abs(found.std - exact.std).max() < 1
    assert found.heat_flow == pytest.approx(exact.heat_flow, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("sequence", ["sobol", "random"])
def test_raising_the_samples_adds_only_the_new_ones(sequence, tmp_path):
    few, more = (everywhere(sampling={"samples": n, "sequence": sequence}) for n in (21, 50))
    solve(few, tmp_path / "a")
    added, whole = solve(more, tmp_path / "a"), solve(more, tmp_path / "b")
    assert added.summary["resumed_samples"] == 21
    assert_same(added, whole, 1e-4)
    for own, true in zip(rows(tmp_path / "a"), rows(tmp_path / "b"), strict=True):
        assert own == pytest.approx(true, rel=1e-5)
    with pytest.raises(rh.CaseError, match="another case"):
        solve(more.replace(parameters={"K": {"std": 0.3}}), tmp_path / "a")


def test_sandias_thermal_challenge():
    normal = {"distribution": "normal", "low": 0}
    case = block(
        (40, 1),
        (0.019, 0.001),
        problem={"initial": 25, "temperature_scale": "celsius"},
        boundary={"xmin": {"flux": 3500}},
        time={"end": 1000},
        sampling={"samples": 2048},
        output={"probes": {"face": (0, 0)}, "limits": {"face": 900}},
    ).replace(
        parameters={
            "k": {**normal, "mean": 0.06187, "std": 0.00923},
            "c": {**normal, "mean": 402250, "std": 39511},
        },
        materials={"m": {"conductivity": "k", "heat_capacity": "c"}},
        accuracy={},
    )
    result = solve(case)
    face, chance, indices = (
        result.probes["face"],
        result.exceedance["face"],
        result.sensitivity["face"]["end"],
    )
    assert abs(face.mean[-1] - 849.7) < result.errors["face"]["end"]["total"] + 0.05 < 2
    assert face.std[-1] == pytest.approx(73.3, abs=0.5)
    assert chance["low"] < 0.226 < chance["high"] < chance["low"] + 0.06
    assert [indices[name]["first"] for name in "kc"] == pytest.approx([0.564, 0.436], abs=0.005)


def function_of(source, parameters, samples=4096, **changes):
    """A lump whose temperature at the end is this expression."""
    case = block((1, 1), time={"end": 1, "step": 1}, sampling={"samples": samples})
    return solve(case.replace(parameters=parameters, problem={"source": source}).replace(**changes))


@pytest.mark.slow
def test_ishigamis_function():
    angles = {name: uniform(-np.pi, np.pi) for name in "abc"}
    indices = function_of("sin(a) + 7*sin(b)^2 + 0.1*c^4*sin(a)", angles).sensitivity["middle"][
        "end"
    ]
    exact = {"a": (0.31391, 0.55759), "b": (0.44241, 0.44241), "c": (0, 0.24368)}
    for name, pair in exact.items():
        for kind, value in zip(("first", "total"), pair, strict=True):
            assert abs(indices[name][kind] - value) < indices[name][f"{kind}_error"] + 1e-5 < 2e-3


def test_a_misfit_is_in_the_error():
    """No polynomial follows a step. Here a has 3/4 of the variance."""
    found = function_of("(a > 0.5) + b", {"a": uniform(0, 1), "b": uniform(0, 1)}, 512)
    own = found.sensitivity["middle"]["end"]["a"]
    assert abs(own["first"] - 0.75) < own["first_error"] < 0.15
    assert own["first_error"] > 0.01


def test_the_noise_counts_as_an_input():
    noise = {"terms": 1, "span": 2, "amplitude": 2}
    indices = function_of("a", {"a": stats.norm(0, 1)}, 256, noise=noise).sensitivity["middle"][
        "end"
    ]
    assert [indices[name]["total"] for name in ("a", "noise")] == pytest.approx([0.2, 0.8])


def test_a_limit_that_no_sample_exceeds():
    limits = {"limits": {"middle": 5}}
    chance = function_of("a", {"a": uniform(0, 1)}, 1000, output=limits).exceedance["middle"]
    assert chance["probability"] == chance["low"] == 0 and chance["high"] == pytest.approx(
        0.0037, abs=1e-4
    )


def test_a_pulse_of_uncertain_length_and_a_steady_state():
    pulse = function_of("t < tau", {"tau": uniform(0.2, 0.6)}, 256, time={"step": None})
    assert pulse.probes["middle"].mean[-1] == pytest.approx(0.4, abs=1e-3)
    assert pulse.probes["middle"].std[-1] == pytest.approx(0.4 / 12**0.5, abs=1e-3)
    held = {"xmin": {"flux": 1}, "xmax": {"convection": "h", "ambient": "a"}}
    steady = block((4, 4), sampling={"samples": 256}).replace(
        parameters={"h": uniform(1, 2), "a": uniform(0, 1)}, boundary=held
    )
    for method in ({"space": "fine"}, {"compress": True}):
        probe = solve(steady.replace(method=method)).probes["middle"]
        assert probe.mean[-1] == pytest.approx(1 + np.log(2), abs=2e-3)
        assert probe.peak["q95"] < probe.peak["max"] < 2.5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"parameters": {"c": {"low": None, "std": 0.18}}},
            "1e-9 chance that it falls.*low or high",
        ),
        ({"parameters": {"eps": uniform(0.5, 1.01)}}, "emissivity.*rises to 1.01"),
        ({"parameters": {"k": 1}}, "but for its case"),
        ({"parameters": {"Pi": 3}}, "reserved"),
        ({"parameters": {"K": {"mode": 1}}}, "parameters.K.mode"),
        ({"materials": {"a": {"conductivity": "1 + t"}}}, "For the temperature, write T"),
        ({"problem": {"source": "x + y/3.7 < lambda"}, "geometry": {"refine": 4}}, "an edge moves"),
        ({"problem": {"source": "pulse"}}, "is a table"),
        ({"output": {"limits": {"fer": 1}}}, "Did you mean 'far'"),
    ],
)
def test_what_is_refused(changes, message):
    with pytest.raises(rh.CaseError, match=message):
        solve(everywhere(**changes))


@pytest.mark.slow
@pytest.mark.parametrize("method", [{}, {"space": "cem"}, {"compress": True}])
@pytest.mark.parametrize("rare", ["(0.6 < a < 0.62)", "exp(-((a - 0.61) / 0.003)^2)"])
def test_a_load_that_only_a_few_ordinary_samples_have(rare, method):
    case = block(
        (60, 4),
        parameters={"a": uniform(0, 1)},
        boundary={"xmin": {"flux": f"100 * {rare} * (t < 0.01)"}, "xmax": {"flux": 0.1}},
        time={"end": 0.1, "step": 0.002},
        sampling={"samples": 256},
        output={"probes": {"face": (0, 0.5)}},
    )
    # No training path has the load, so the check must turn the compressed space down.
    found = solve(case.replace(method=method), compressible=False)
    exact = solve(case.replace(method={"space": "fine"}))
    hottest = exact.probes["face"].peak["max"]
    assert hottest > 5
    if method.get("space") == "cem":  # No training path has the load, so nothing mends it.
        assert "misses the tolerance" in found.warnings[0]
    else:
        assert found.probes["face"].peak["max"] == pytest.approx(hottest, rel=5e-3)


def test_chosen_steps_where_nothing_happens():
    result = solve(block(problem={"initial": 300}, time={"end": 1}))
    assert result.mean[-1] == pytest.approx(300)


@pytest.mark.parametrize(
    ("sobol", "pinned"),
    [
        (
            True,
            [[-0.150780116, -0.668476712, -0.301096600], [0.795551262, 2.439192601, -0.224869174]],
        ),
        (
            False,
            [[0.768363506, -1.232272159, 0.414318539], [0.090610426, 1.716576536, 1.462648437]],
        ),
    ],
)
def test_a_seed_gives_the_scores_that_it_always_gave(sobol, pinned):
    """Stored checkpoints rest on these values, which NumPy and SciPy do not promise to keep."""
    np.testing.assert_allclose(Scores(2, 100, sobol).take(0, 20)[:, [0, 1, 19]], pinned, atol=1e-9)


def test_a_checkpoint_is_not_resumed_after_the_draws_have_changed(tmp_path, monkeypatch):
    case = block(
        parameters={"q": uniform(1, 2)},
        boundary={"xmin": {"flux": "q"}, "xmax": {"temperature": 0}},
        sampling={"samples": 32},
    )
    solve(case, tmp_path)
    monkeypatch.setattr("radheat_dolfinx.stochastic.scores._STREAM", 7)
    result = solve(case.replace(sampling={"samples": 64}), tmp_path)
    assert result.summary["resumed_samples"] == 0
    assert any("draws other values" in said for said in result.warnings)
    assert all(row["middle_end"] == pytest.approx(row["q"] / 2) for row in rows(tmp_path))
