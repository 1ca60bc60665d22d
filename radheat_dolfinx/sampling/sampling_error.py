"""The error that a finite number of samples leaves in the probes' statistics, at 95 %.

The spread of the samples, or of their Sobol replicates, gives that error where the response is
smooth. Beside a step it may be 0 by chance: every replicate may hold the same number of samples
beyond the step. So each interval also allows for a few samples more or fewer beyond the largest
step that the response may have.
"""

import numpy as np

from radheat_dolfinx import safety_factors
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.sampling import confidence
from radheat_dolfinx.sampling.known import Ensemble
from radheat_dolfinx.sampling.polynomial_chaos import fits
from radheat_dolfinx.sampling.statistics import Statistics
from radheat_dolfinx.stochastic.scores import REPLICATES

_BY_REPLICATE = 20  # From this many samples in each replicate, each has a useful 95 % quantile.
_NORMAL_REACH = 3.0  # A sample beyond this many standard deviations is taken to lie past a step.
# The polynomial fits that look for steps are kept cheap by these upper limits.
_FITTED_SAMPLES, _FITTED_TERMS, _FITTED_DEGREES = 8192, 60, 3
_LEVEL = 0.95  # The quantile of the peaks that gets an error bar.


def probe_errors(statistics: Statistics, ensemble: Ensemble) -> tuple[Array, Array]:
    """The half-widths in degrees for the probes' means and for their peaks' 95 % quantiles.

    The shapes are (times + 1, probes), where the last row is for the peaks, and (probes,).
    """
    if not statistics.replicates.shape[2] or statistics.count < 2 * REPLICATES:
        peaks = np.sort(statistics.kept_probes[-1], axis=1)
        return _of_independent_means(statistics), confidence.of_quantile(peaks, _LEVEL)
    means = _of_replicated_means(statistics, ensemble)
    return means, _of_replicated_quantile(statistics.kept_probes[-1])


def _of_independent_means(statistics: Statistics) -> Array:
    """Student's half-widths, plus an allowance for the farthest outlier."""
    count, std = statistics.count, statistics.probes.std
    farthest = np.abs(statistics.kept_probes - statistics.probes.mean[..., None]).max(axis=2)
    steps = np.maximum(farthest - _NORMAL_REACH * std, 0)
    return confidence.of_mean(std, count) + safety_factors.MISCOUNTED_SAMPLES * steps / count


def _of_replicated_means(statistics: Statistics, ensemble: Ensemble) -> Array:
    """The half-widths from the spread of the Sobol replicates, with an allowance for a step."""
    count = statistics.count
    means = statistics.replicates / np.bincount(np.arange(count) % REPLICATES)
    by_spread = confidence.of_mean(means.std(axis=2, ddof=1), REPLICATES)
    steps = _largest_steps(statistics.kept_probes, ensemble)
    return np.hypot(by_spread, safety_factors.MISCOUNTED_SAMPLES * steps / count)


def _of_replicated_quantile(peaks: Array) -> Array:
    """The half-widths for the quantile of the peaks, (probes, samples), from the replicates.

    Each is at least the change that a few more or fewer samples beyond the quantile would make.
    """
    ordered, count = np.sort(peaks, axis=1), peaks.shape[1]
    if count < _BY_REPLICATE * REPLICATES:
        return confidence.of_quantile(ordered, _LEVEL)
    each = [np.quantile(peaks[:, r::REPLICATES], _LEVEL, axis=1) for r in range(REPLICATES)]
    by_spread = confidence.of_mean(np.std(each, axis=0, ddof=1), REPLICATES)
    place, slack = round(_LEVEL * (count - 1)), safety_factors.MISCOUNTED_SAMPLES
    around = ordered[:, [place - slack, place + slack]]
    moved = np.abs(around - np.quantile(ordered, _LEVEL, axis=1, keepdims=True)).max(axis=1)
    return np.maximum(by_spread, moved)


def _largest_steps(kept: Array, ensemble: Ensemble) -> Array:
    """A bound on any step of each output as a function of the parameters, (times + 1, probes).

    A polynomial cannot follow a step, so the bound is the range of a polynomial fit's residuals.
    """
    noise, count = ensemble.noise, min(kept.shape[2], _FITTED_SAMPLES)
    outputs = kept[..., :count].reshape(-1, count)
    scores = noise.scores().take(0, count)
    tried = fits(noise.inputs.scope, scores, scores[:0], outputs, _FITTED_TERMS)
    steps = np.ptp(outputs, axis=1)
    for _, fit in zip(range(_FITTED_DEGREES), tried, strict=False):
        steps = np.minimum(steps, np.ptp(fit.residuals, axis=0))
    return steps.reshape(kept.shape[:2])
