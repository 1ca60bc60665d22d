"""The 95 % intervals cover the truth about that often."""

import numpy as np
import pytest
from scipy import stats

from radheat_dolfinx.sampling import confidence


@pytest.mark.parametrize("count", [100, 300, 1000])
@pytest.mark.parametrize("law", [stats.norm(), stats.lognorm(0.3), stats.gumbel_r()])
def test_coverage(law, count):
    values = law.rvs((4000, count), random_state=0)
    of_mean = confidence.of_mean(values.std(axis=1, ddof=1), count)
    misses = np.abs(np.percentile(values, 95, axis=1) - law.ppf(0.95))
    assert 0.92 < np.mean(np.abs(values.mean(axis=1) - law.mean()) < of_mean) < 0.98
    assert 0.92 < np.mean(misses < confidence.of_quantile(values, 0.95)) < 0.98
