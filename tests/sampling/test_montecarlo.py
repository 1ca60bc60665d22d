"""The samples are the documented ones, and their statistics converge."""

import numpy as np
import pytest
from helpers import slope, small, solve
from scipy.integrate import trapezoid

import radheat_dolfinx as rh


def uniform_body(samples, **noise):
    """An insulated body with no radiation: its temperature is the integral of the noise."""
    return rh.Case(
        geometry=rh.Box(size=(1, 1), cells=(2, 2)),
        materials={"a": rh.Material(conductivity=1)},
        time={"end": 1, "step": 0.05},
        noise=noise,
        sampling={"samples": samples, "seed": 7},
        method={"space": "fine"},
        output={"probes": {"p": (0.3, 0.6)}},
    )


@pytest.mark.parametrize(
    ("decay", "weights"),
    [
        ("k^-1.5", lambda k: k**-1.5),
        ("2^-k", lambda k: 0.5**k),
        ("1", np.ones_like),
        (np.cos, np.cos),
    ],
)
def test_samples_are_the_documented_ones(decay, weights):
    result = solve(uniform_body(300, terms=5, decay=decay, span=2, amplitude="3 * (1 + t)"))
    k, t = np.arange(1.0, 6), np.linspace(0, 1, 21)[:, None]
    eta = np.array([np.random.RandomState([7, j]).standard_normal(300) for j in range(1, 6)])
    paths = 0.05 * np.cumsum(3 * (1 + t) * (weights(k) * np.sin(k * np.pi * t / 2)) @ eta, axis=0)
    probe, peaks = result.probes["p"], paths.max(axis=0)
    np.testing.assert_allclose(probe.mean, paths.mean(axis=1), atol=1e-9)
    np.testing.assert_allclose(probe.std, paths.std(axis=1, ddof=1), atol=1e-9)
    np.testing.assert_allclose(result.std[-1], paths[-1].std(ddof=1))
    np.testing.assert_allclose(result.standard_error[-1], paths[-1].std(ddof=1) / 300**0.5)
    for level in (5, 50, 95):
        exact = np.percentile(paths, level, axis=1)
        np.testing.assert_allclose(probe.quantiles[level], exact, atol=1e-9)
    assert probe.peak["mean"] == pytest.approx(peaks.mean())
    assert probe.peak["std"] == pytest.approx(peaks.std(ddof=1))
    assert probe.peak["q95"] == pytest.approx(np.percentile(peaks, 95))
    assert probe.peak["max"] == pytest.approx(peaks.max())


@pytest.mark.slow
def test_sampling_error_falls_with_the_root_of_the_count():
    counts, found = [16, 128, 1024], []
    for count in counts:
        case = uniform_body(count, terms=3).replace(time={"step": 0.25})
        means = [solve(case.replace(sampling={"seed": s})).mean[-1, 0] for s in range(80)]
        found.append(np.sqrt(np.mean(np.square(means))))
    assert slope(counts, found) == pytest.approx(-0.5, abs=0.1)


@pytest.mark.slow
def test_paths_converge_with_the_noise_terms():
    def end(terms, seed):
        noise, sampling = rh.Noise(terms=terms), {"samples": 1, "seed": seed}
        return solve(small(cells=12, time={"step": 1e-3}, noise=noise, sampling=sampling))

    terms, exact = [8, 16, 32], [end(96, seed) for seed in range(6)]
    found = [
        np.linalg.norm([rh.relative_errors(end(n, seed), u).l2 for seed, u in enumerate(exact)])
        for n in terms
    ]
    # The weights k^-1.5 leave a tail of 1/n, and the heat equation smooths it further.
    assert slope(terms, found) < -1


@pytest.mark.parametrize("method", [{"space": "fine"}, {"space": "cem"}, {"compress": True}])
def test_standard_deviation_is_the_linear_response(method):
    """One sine mode of the square answers each term of the noise in closed form."""
    samples, k = 400, np.arange(1, 9)
    case = rh.Case(
        geometry=rh.Box(size=(1, 1), cells=(20, 20)),
        materials={"a": rh.Material(conductivity=0.1)},
        problem={"source": 1},
        boundary={"all": {"temperature": 0}},
        time={"end": 1, "step": 0.01},
        noise={"amplitude": "sin(pi*x) * sin(pi*y)", "terms": 8},
        sampling={"samples": samples},
        method=method,
        output={"probes": {"centre": (0.5, 0.5)}},
    )
    s = np.linspace(0, 1, 2001)[:, None]
    kernel = np.exp(-0.2 * np.pi**2 * (1 - s)) * np.sqrt(2) * np.sin(k * np.pi * s)
    response = k**-1.5 * trapezoid(kernel, s, axis=0)
    eta = np.array([np.random.RandomState([100, j]).standard_normal(samples) for j in k])
    found = solve(case).probes["centre"].std[-1]
    assert found == pytest.approx((response @ eta).std(ddof=1), rel=0.01)  # the time step's error
    assert found == pytest.approx(np.linalg.norm(response), rel=3 / (2 * samples) ** 0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("covariance", "kernel"),
    [("gaussian", lambda r: np.exp(-r @ r / 2)), ("exponential", lambda r: np.exp(-abs(r).sum()))],
)
def test_spatial_modes_have_the_stated_covariance(covariance, kernel):
    from radheat_dolfinx.stochastic.covariance import spatial_modes

    noise = rh.Noise(correlation_length=(1.5, 0.5), covariance=covariance, spatial_modes=2000)
    points = np.array([[1, 0], [3, 1], [1.8, 0.4], [2.5, 0.7]])
    modes = np.array(list(spatial_modes(noise, points).at(points)))
    exact = [[kernel((a - b) / (1.5, 0.5)) for a in points] for b in points]
    np.testing.assert_allclose(
        modes.T @ modes, exact, atol=1e-6 if covariance == "gaussian" else 0.05
    )


def test_noise_that_varies_in_space_has_the_variance_of_uniform_noise():
    case = uniform_body(2000, terms=2, correlation_length=0.4).replace(
        geometry={"cells": (8, 8)}, materials={"a": {"conductivity": 1e-9}}, time={"step": 0.25}
    )
    result = solve(case)
    uniform = 0.25 * np.sqrt(2) * np.sin(np.pi * np.arange(1, 5) / 4).sum()
    assert 0.95 <= result.summary["noise"]["variance"] < 0.99
    assert np.sqrt(np.mean(result.std[-1] ** 2)) == pytest.approx(uniform, rel=0.05)
    assert np.ptp(result.mean[-1]) > 0.01 * uniform
