"""Choose the draws of the training paths and of the validation paths.

Draws are standard normal numbers, (spatial modes, terms, samples). See `stochastic.noise`.
"""

from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.reduction.paths import spaced
from radheat_dolfinx.stochastic.noise import Draws, Expansion

LOUDNESS = 2.0
"""The hot draw of `telling_draws` lies this many standard deviations out."""

_PAIRS = 2  # The number of mirrored pairs of typical validation draws.
_EACH_WAY = 3  # With up to this many parameters, both extremes of each are validated.
_MOST_FUNCTIONS = 12  # The extremes of up to this many functions of the parameters are validated.
_MOST_PAIRS = 4  # The parameters call for at most this many mirrored pairs of training paths.
_IN_ONE_STEP = 3  # A path of one step gives one snapshot, so there are this many times as many.
_REACH = 4.0  # The outer training paths lie this many standard deviations out.


@dataclass(frozen=True)
class ValidationSet:
    """The draws that test a space.

    Attributes:
        draws: The typical draws first, and then the extreme ones.
        typical: The number of typical draws. Their mean is the mean of all the run's draws, so the
            mean of their paths has about the error of the run's mean.
    """

    draws: Array
    typical: int


def validation_draws(noise: Expansion, samples: int, extremes: bool) -> ValidationSet:
    """Mirrored pairs about the mean of a run's draws, and the run's most extreme samples.

    The samples at which a function of the parameters is extreme are always taken. With `extremes`,
    so are the hottest, the coldest and the loudest, and those with the most extreme parameters.
    """
    if samples <= 2 * _PAIRS:
        return ValidationSet(Draws(noise).take(0, samples), samples)
    times = spaced(np.arange(len(noise.sines)), 16)
    heat = noise.heating()[times]
    power = (noise.sines**2).sum(axis=0)
    total = noise.silent()
    records: dict[int, tuple[float, Array]] = {}  # Each measure's highest score, and its draws.
    for draws in Draws(noise).chunks(samples):
        total = total + draws.sum(axis=2, keepdims=True)
        own, scores = draws[:, : noise.terms], draws[0, noise.terms :]
        gained = heat @ own[0]
        ranked = [gained.max(0), -gained.min(0), (power @ own**2).sum(0)] if noise.terms else []
        outer = [*ranked, *_extremity(scores)] if extremes else []
        for kind, score in enumerate([*outer, *_switching(noise, scores)]):
            if kind not in records or score.max() > records[kind][0]:
                records[kind] = score.max(), draws[:, :, [score.argmax()]]
    mean = total / samples
    offsets = Draws(noise).take(0, _PAIRS) - mean
    distinct = {draws.tobytes(): draws for _, draws in records.values()}
    chosen = [mean + offsets, mean - offsets, *distinct.values()]
    return ValidationSet(np.concatenate(chosen, axis=2), 2 * _PAIRS)


def _extremity(scores: Array) -> list[Array]:
    """Measures by which samples are extreme in their parameters: each alone, and all together."""
    if not len(scores):
        return []
    alone = [*scores, *-scores] if len(scores) <= _EACH_WAY else np.abs(scores[: 3 * _EACH_WAY])
    return [*alone, (scores**2).sum(axis=0)]


def _switching(noise: Expansion, scores: Array) -> list[Array]:
    """How far each nonlinear function of the parameters is from its nominal value in each sample.

    A load may be switched on for only a few ordinary values of a parameter, which the parameter's
    own extremes would miss.
    """
    scope, functions = noise.inputs.scope, noise.inputs.functions[:_MOST_FUNCTIONS]
    values = scope.values(scores) if functions else {}
    return [np.abs(function(values) - function(scope.nominal)) for function in functions]


def training_draws(noise: Expansion, attempt: int, reach: float = _REACH) -> Array:
    """The draws of one set of training paths: a very hot, a very cold and some ordinary ones.

    None of them is a sample of the run. Each further `attempt` has more paths, with louder noise.
    The outer paths lie `reach` standard deviations out.
    """
    if not noise.silent().size:
        return noise.silent()
    count = max(4 + 4 * attempt, 2 * min(noise.parameters, _MOST_PAIRS))
    if len(noise.sines) == 2:
        count *= _IN_ONE_STEP
    random = np.random.RandomState([noise.seed, 0, attempt])
    draws = random.standard_normal((noise.modes, noise.terms, count)) * (1 + attempt / 2)
    if noise.terms:
        heating = np.linalg.svd(noise.heating(), full_matrices=False)[2][0]
        leading = draws[0, :, :2]
        leading += np.outer(heating, [reach, -reach] - heating @ leading)
    # The parameters come in mirrored pairs, each along a direction that one parameter dominates.
    scores, pairs = np.zeros((noise.modes, noise.parameters, count)), count // 2
    if noise.parameters:
        own = random.uniform(-1, 1, (noise.parameters, pairs))
        own[(np.arange(pairs) + attempt * pairs) % noise.parameters, np.arange(pairs)] = 2
        own *= reach / np.linalg.norm(own, axis=0) / (1 + np.arange(pairs) // noise.parameters)
        scores[0, :, ::2], scores[0, :, 1::2] = own, -own
    return np.concatenate([draws, scores], axis=1)


def telling_draws(noise: Expansion) -> Array:
    """A few draws that stand for all samples, though none of them is a sample of the run.

    The first has no noise and the median parameters. If anything is random, a hot draw and its
    mirror image follow.
    """
    if not noise.silent().size:
        return noise.silent()
    hot = training_draws(noise, 0, LOUDNESS)[:, :, :1]
    return np.concatenate([noise.silent(), hot, -hot], axis=2)
