"""Small chances against closed forms."""

import numpy as np
import pytest
from helpers import assert_same, solve
from scipy import stats
from studies import lognormal_wall

import radheat_dolfinx as rh
from radheat_dolfinx.inference.exploration import subsets
from radheat_dolfinx.inference.rare_samples import RareSampler

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}


def held(temperature, limit, **parameters):
    """A wall whose probe is a given function of its parameters."""
    return rh.Case(
        geometry=rh.Layers(layers=[{"material": "m", "thickness": 1}], cells=2),
        parameters=parameters,
        materials={"m": {"conductivity": 1}},
        boundary={"xmin": {"temperature": f"100 + {temperature}"}},
        accuracy={"chance": 0.2, "estimate": []},
        output={"probes": {"back": [1]}, "limits": {"back": limit}},
    )


def assert_holds(entry, exact, accuracy=0.2):
    """The interval is a 95 % one, so a fixed seed is held to half as much again."""
    assert abs(entry["probability"] - exact) < 0.75 * (entry["high"] - entry["low"])
    assert entry["sampling_error"] <= accuracy * entry["probability"] and entry["samples"] < 50_000


@pytest.mark.parametrize("chance", [0.6, 1e-3, 1e-7])
def test_a_lognormal_wall_keeps_its_plain_statistics(chance):
    case = lognormal_wall(chance, 0.1)
    result = solve(case)
    assert_holds(result.exceedance["face"], chance, 0.1)
    assert_same(result, solve(case.replace(accuracy={"chance": None})), 0)
    assert not result.warnings


def test_a_lower_limit_with_two_regions_of_failure():
    case = held("min(a, -b / 3 - 3.1)", {"below": 95.3}, a=NORMAL, b=NORMAL, c=NORMAL)
    case = case.replace(boundary={"xmax": {"flux": "0 * c"}})
    assert_holds(solve(case).exceedance["back"], stats.norm.sf([4.7, 4.8]).sum())


def test_a_limit_out_of_reach_is_below_the_rarest_chance():
    result = solve(held("a", 101.5, a={"distribution": "uniform", "low": 0, "high": 1}))
    entry = result.exceedance["back"]
    assert (
        entry["probability"] == entry["low"] == 0 and entry["high"] < 1e-7 and not result.warnings
    )


def test_rows_of_a_file_beside_a_distribution(tmp_path):
    rows = np.random.RandomState(0).multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 2000) / 2
    np.savetxt(tmp_path / "a.csv", rows, header="a,b", delimiter=",", comments="")
    case = held("a + b + c", 106, a=0, b=0, c=NORMAL).replace(
        sampling={"draws": tmp_path / "a.csv"}
    )
    assert_holds(solve(case).exceedance["back"], stats.norm.sf(6 - rows.sum(axis=1)).mean())


@pytest.mark.parametrize("method", [{"space": "fine"}, {"compress": True}], ids=str)
def test_noise_that_heats_a_lump(method):
    """With one sine the heat only ever rises, so the peak is the normal variable at the end."""
    case = held("0", 1).replace(
        boundary={"xmin": None},
        time={"end": 1, "step": 0.02},
        noise={"terms": 1},
        method=method,
    )
    spread = np.sqrt(2) * 0.02 * np.sin(np.pi * np.linspace(0, 1, 51)).sum()
    entry = solve(case.replace(output={"limits": {"back": 4.5 * spread}})).exceedance["back"]
    assert_holds(entry, stats.norm.sf(4.5))


def _hidden(u):
    return np.where(u[:, 1] > 4.8, 9, u[:, 0]) - 4.8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("response", "shape", "exact"),
    [
        (lambda u: np.abs(u[:, 0]) - 4.9, (3, 3), 2 * stats.norm.sf(4.9)),
        (_hidden, (4, 4), 2 * stats.norm.sf(4.8)),
        (lambda u: (u**2).sum(axis=1) - 27, (2, 2), stats.chi2.sf(27, 2)),
        (lambda u: u @ np.arange(1, 65) ** -1.0 - 6, (0, 64), stats.norm.sf(6 / 1.2765)),
        (lambda u: u[:, :6].max(axis=1) - 4, (0, 32), 6 * stats.norm.sf(4)),
        (lambda u: np.abs(u.sum(axis=1)) - 4.5 * 30**0.5, (0, 30), 2 * stats.norm.sf(4.5)),
    ],
    ids=["opposite", "hidden", "ring", "noise", "many times", "two sides of much noise"],
)
def test_the_intervals_cover_hard_regions(response, shape, exact):
    covered = []
    for seed in range(20):
        sampler = RareSampler(response, shape, 0, 1e-8, np.random.RandomState(seed))
        tail = sampler.converged(sampler.adapted()[0], 0.2)
        covered.append(abs(tail.chance(0) - exact) < tail.error(0) <= 0.2 * tail.chance(0))
    assert np.mean(covered) >= 0.8


def test_ties_that_take_a_subset_below_the_least_chance():
    for seed in range(20):
        run = subsets(lambda u: np.round(u[:, 0], 1), 1, np.inf, 0.055, np.random.RandomState(seed))
        assert run.tail.level(0.055) == pytest.approx(stats.norm.isf(0.055), abs=0.4)


def test_a_large_error_of_the_model_does_not_hide_the_rare_samples():
    """One radiation field errs by several spreads of the flow, which widens the interval."""
    case = rh.Case(
        geometry=rh.Layers(layers=[{"material": "gas", "thickness": 0.1}]),
        parameters={"hot": stats.norm(1000, 10)},
        materials={"gas": {"conductivity": 0, "absorption": 10}},
        boundary={"xmin": {"temperature": "hot"}, "xmax": {"temperature": 500}},
        method={"ordinates": 1},
        accuracy={"chance": 0.1},
        output={"probes": {"flow": {"flow": "xmin"}}, "limits": {"flow": 35_000}},
    )
    by_p1 = (35_000 * 1.75 / 5.670374e-8 + 500**4) ** 0.25
    found = solve(case).exceedance["flow"]["probability"]
    assert found == pytest.approx(stats.norm.sf(by_p1, 1000, 10), rel=0.2)


def test_a_chance_that_runaways_cause_is_found_and_warned_of():
    case = rh.Case(
        geometry=rh.Layers(layers=[{"material": "m", "thickness": 1}], cells=64),
        parameters={"delta": stats.lognorm(0.1, scale=0.6)},
        materials={"m": {"conductivity": 1, "source": "delta * exp(T)"}},
        boundary={"xmax": {"temperature": 0}},
        accuracy={"chance": 0.3, "estimate": []},
        output={"probes": {"middle": [0]}, "limits": {"middle": 5}},
    )
    result = solve(case)
    assert_holds(result.exceedance["middle"], case.parameters["delta"].sf(0.87846), 0.3)
    assert [own["code"] for own in result.summary["warning_codes"]] == ["chance-of-runaway"]
