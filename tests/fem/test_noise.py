"""The noise's streams are distinct, and its heat is right with any number of terms."""

import numpy as np
import pytest
from helpers import block, solve

from radheat_dolfinx.fem.noise import Draws, Expansion


@pytest.mark.parametrize("seed", range(8))
def test_no_two_streams_coincide_and_all_others_are_the_documented_ones(seed):
    draws = Draws(Expansion(np.ones((2, 8)), np.ones((2, 1)), 8, seed)).take(0, 3)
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
