import functools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from radheat_dolfinx.sampling.moments import Moments


@given(
    st.lists(st.integers(1, 9), min_size=2, max_size=6), st.sampled_from([0, 1e8]), st.booleans()
)
def test_merged_moments_are_those_of_all_samples(sizes, offset, crossed):
    samples = np.random.RandomState(len(sizes)).standard_normal((3, sum(sizes)))
    parts = np.split(samples + offset, np.cumsum(sizes)[:-1], axis=1)
    whole = functools.reduce(Moments.merged, [Moments.of(part, crossed) for part in parts])
    exact = np.cov(samples) if crossed else samples.var(axis=1, ddof=1)
    np.testing.assert_allclose(whole.mean - offset, samples.mean(axis=1), atol=1e-6)
    np.testing.assert_allclose(whole.squares / (whole.count - 1), exact, atol=1e-6)
