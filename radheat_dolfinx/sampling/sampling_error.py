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
from radheat_dolfinx.stochastic.scores import REPLICATES, Scores

_BY_REPLICATE = 20  # samples in each replicate, from which their own quantiles give the error
_NORMAL_REACH = 3.0  # standard deviations: a sample beyond this is taken for a rare event
_FITTED_SAMPLES, _FITTED_TERMS, _FITTED_DEGREES = 8192, 60, 3  # the most, in a search for steps
_LEVEL = 0.95


def probe_errors(statistics: Statistics, ensemble: Ensemble) -> tuple[Array, Array]:
    """The half-widths for the means, (times + 1, probes), and for the peaks' 95 % quantile."""
    count, kept = statistics.count, statistics.kept_probes
    peaks = np.sort(kept[-1], axis=1)
    if not statistics.replicates.shape[2] or count < 2 * REPLICATES:
        std = statistics.probes.std
        farthest = np.abs(kept - statistics.probes.mean[..., None]).max(axis=2)
        steps = np.maximum(farthest - _NORMAL_REACH * std, 0)
        means, upper = confidence.of_mean(std, count), confidence.of_quantile(peaks, _LEVEL)
        return means + safety_factors.MISCOUNTED_SAMPLES * steps / count, upper
    own = statistics.replicates / np.bincount(np.arange(count) % REPLICATES)
    means = confidence.of_mean(own.std(axis=2, ddof=1), REPLICATES)
    means = np.hypot(
        means, safety_factors.MISCOUNTED_SAMPLES * _largest_steps(kept, ensemble) / count
    )
    if peaks.shape[1] < _BY_REPLICATE * REPLICATES:
        return means, confidence.of_quantile(peaks, _LEVEL)
    each = [np.quantile(kept[-1, :, r::REPLICATES], _LEVEL, axis=1) for r in range(REPLICATES)]
    upper = confidence.of_mean(np.std(each, axis=0, ddof=1), REPLICATES)
    around = peaks[
        :,
        round(_LEVEL * (peaks.shape[1] - 1))
        + np.array([-safety_factors.MISCOUNTED_SAMPLES, safety_factors.MISCOUNTED_SAMPLES]),
    ]
    moved = np.abs(around - np.quantile(peaks, _LEVEL, axis=1, keepdims=True)).max(axis=1)
    return means, np.maximum(upper, moved)


def _largest_steps(kept: Array, ensemble: Ensemble) -> Array:
    """The range of what a polynomial in the parameters leaves of each output. No step is larger."""
    noise, count = ensemble.noise, min(kept.shape[2], _FITTED_SAMPLES)
    outputs = kept[..., :count].reshape(-1, count)
    scores = Scores(noise.parameters, noise.seed, noise.inputs.sobol).take(0, count)
    tried = fits(noise.inputs.scope, scores, scores[:0], outputs, _FITTED_TERMS)
    steps = np.ptp(outputs, axis=1)
    for _, fit in zip(range(_FITTED_DEGREES), tried, strict=False):
        steps = np.minimum(steps, np.ptp(fit.residuals, axis=0))
    return steps.reshape(kept.shape[:2])
