"""The noise's streams are distinct, and its heat is right with any number of terms."""

import numpy as np
import pytest
from helpers import assembled, block, solve

import radheat_dolfinx as rh
from radheat_dolfinx.stochastic.noise import Draws, Expansion


@pytest.mark.parametrize("seed", range(8))
def test_no_two_streams_coincide_and_all_others_are_the_documented_ones(seed):
    inputs = assembled(block(time={"end": 1, "step": 1}))[1].noise.inputs
    draws = Draws(Expansion(np.ones((2, 8)), np.ones((2, 1)), inputs, 8, seed)).take(0, 3)
    assert len(np.unique(draws)) == draws.size
    changed = [
        (j, k + 1)
        for j, k in np.ndindex(8, 8)
        if draws[j, k, 0] != np.random.RandomState([seed, k + 1, j][: 2 + (j > 0)]).randn()
    ]
    assert changed == [(seed - 2, seed - 1)] * (seed >= 3)


def test_more_terms_than_the_steps_can_carry():
    noise, time = {"terms": 200, "decay": "1"}, {"end": 1, "step": 0.1}
    result = solve(block((2, 2), time=time, noise=noise, sampling={"samples": 4000}))
    probe = result.probes["middle"]
    np.testing.assert_allclose(probe.std, np.sqrt(probe.times), rtol=0.04)  # Brownian motion
    assert "only 10 of the 200 noise.terms" in result.warnings[0]
    assert not solve(block((2, 2), time=time, noise={})).warnings


def stationary(end, **noise):
    """A body that follows its load at once, so that its temperature is the noise."""
    return block(
        (2, 2),
        material={"conductivity": 1e6, "heat_capacity": 1e-6},
        boundary={"xmin": {"convection": 1, "ambient": 0}},
        time={"end": end, "step": 0.25},
        noise={"amplitude": 3, "correlation_time": 2, **noise},
        sampling={"samples": 4000},
        method={"space": "fine"},
    )


def test_stationary_noise_has_its_amplitude_whatever_the_end():
    short, long = (solve(stationary(end)).probes["middle"] for end in (3, 12))
    np.testing.assert_allclose(long.std[1:], 3, rtol=0.04)
    np.testing.assert_allclose(long.quantiles[95][:13], short.quantiles[95], atol=1e-4)


def test_stationary_noise_has_its_correlation():
    terms, times = assembled(stationary(12))[1].noise.sines, np.arange(49) / 4
    exact = np.exp(-((times[:, None] - times) ** 2) / 8)
    np.testing.assert_allclose(terms @ terms.T, exact, atol=1e-4)


def test_steps_longer_than_the_correlation_keep_the_heat():
    noise, time = {"amplitude": 1, "correlation_time": 0.01}, {"end": 1, "step": 0.1}
    result = solve(block((2, 2), time=time, noise=noise, sampling={"samples": 2000}))
    assert result.probes["middle"].std[-1] == pytest.approx(
        (0.01 * np.sqrt(2 * np.pi)) ** 0.5, 0.05
    )
    assert "longer than noise.correlation_time" in result.warnings[0]


def test_noise_on_a_face_is_a_flux_and_counts_there():
    case = stationary(3, boundary="ymax").replace(
        geometry={"size": (2, 1)}, sampling={"samples": 5}
    )
    on_face, inside = solve(case), solve(case.replace(noise={"boundary": None}))
    np.testing.assert_allclose(on_face.std, inside.std, rtol=1e-4)
    assert on_face.heat_flow["ymax"] == pytest.approx(inside.summary["energy_balance"]["source"])
    assert on_face.summary["energy_balance"]["source"] == 0
    with pytest.raises(rh.CaseError, match=r"noise\.boundary: its temperature is fixed"):
        solve(case.replace(boundary={"ymax": {"temperature": 0}}))
