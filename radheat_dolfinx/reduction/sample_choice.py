"""Choose the noise of the pilots, and of the samples that a reduced space is tested on."""

from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.reduction.paths import spaced
from radheat_dolfinx.stochastic.noise import Draws, Expansion

LOUDNESS = 2.0
"""The standard deviations by which a telling draw is hot."""

_PAIRS = 2
_EACH_WAY = 3  # parameters, up to which both extremes of each are tried
_MOST_FUNCTIONS = 12  # of the parameters, whose extremes are tried
_MOST_PAIRS = 4  # of pilots, for the parameters
_REACH = 4.0  # standard deviations that the outer pilots go to


@dataclass(frozen=True)
class ValidationSet:
    """The draws that test a space.

    Attributes:
        draws: Typical ones first, then extreme ones.
        typical: How many are typical. Their mean is that of all samples, so their paths' mean
            errs as the run's does.
    """

    draws: Array
    typical: int


def validation_draws(noise: Expansion, samples: int, extremes: bool) -> ValidationSet:
    """Mirrored pairs about the samples' mean, and the run's most extreme samples."""
    if samples <= 2 * _PAIRS:
        return ValidationSet(Draws(noise).take(0, samples), samples)
    times = spaced(np.arange(len(noise.sines)), 16)
    heat, power = noise.heating()[times], (noise.sines**2).sum(axis=0)
    total, records = noise.silent(), dict[int, tuple[float, Array]]()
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
    chosen = [mean + offsets, mean - offsets]
    chosen += {draws.tobytes(): draws for _, draws in records.values()}.values()
    return ValidationSet(np.concatenate(chosen, axis=2), 2 * _PAIRS)


def _extremity(scores: Array) -> list[Array]:
    """Measures by which samples are extreme in their parameters: each alone, and all together."""
    if not len(scores):
        return []
    alone = [*scores, *-scores] if len(scores) <= _EACH_WAY else np.abs(scores[: 3 * _EACH_WAY])
    return [*alone, (scores**2).sum(axis=0)]


def _switching(noise: Expansion, scores: Array) -> list[Array]:
    """Likewise in functions of them: a load may be switched on for a few ordinary values only."""
    scope, functions = noise.inputs.scope, noise.inputs.functions[:_MOST_FUNCTIONS]
    values = scope.values(scores) if functions else {}
    return [np.abs(function(values) - function(scope.nominal)) for function in functions]


def training_draws(noise: Expansion, attempt: int, reach: float = _REACH) -> Array:
    """Draws that are no sample's: a very hot, a very cold and some ordinary ones.

    Each further attempt has more pilots, and louder ones.
    """
    if not noise.silent().size:
        return noise.silent()
    count = max(4 + 4 * attempt, 2 * min(noise.parameters, _MOST_PAIRS))
    random = np.random.RandomState([noise.seed, 0, attempt])
    draws = random.standard_normal((noise.modes, noise.terms, count)) * (1 + attempt / 2)
    if noise.terms:
        heating = np.linalg.svd(noise.heating(), full_matrices=False)[2][0]
        leading = draws[0, :, :2]
        leading += np.outer(heating, [reach, -reach] - heating @ leading)
    # Mirrored pairs, each as far out as the reach in a direction that one parameter leads.
    scores, pairs = np.zeros((noise.modes, noise.parameters, count)), count // 2
    if noise.parameters:
        own = random.uniform(-1, 1, (noise.parameters, pairs))
        own[(np.arange(pairs) + attempt * pairs) % noise.parameters, np.arange(pairs)] = 2
        own *= reach / np.linalg.norm(own, axis=0) / (1 + np.arange(pairs) // noise.parameters)
        scores[0, :, ::2], scores[0, :, 1::2] = own, -own
    return np.concatenate([draws, scores], axis=1)


def telling_draws(noise: Expansion) -> Array:
    """No noise, and if there is any, a hot draw and its mirror image. They are no sample's."""
    if not noise.silent().size:
        return noise.silent()
    hot = training_draws(noise, 0, LOUDNESS)[:, :, :1]
    return np.concatenate([noise.silent(), hot, -hot], axis=2)
