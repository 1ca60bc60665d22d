"""The truncated noise expansion, and the random numbers of each sample.

The *draws* of some samples are their standard normal numbers η, (spatial modes, terms, samples).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.expression import parse
from radheat_dolfinx.case.tables import Noise
from radheat_dolfinx.errors import CaseError, Remarks
from radheat_dolfinx.runtime import limits

_CHUNK = 2**21  # numbers drawn at a time
_ALIASED = 0.01  # of the spread of the heat put in


@dataclass(frozen=True)
class Expansion:
    """How the draws turn into the factors of the noise's load shapes.

    Attributes:
        sines: γ_k √(2/P) sin(kπt/P), (times, terms).
        envelopes: The amplitude's functions of time, (times, its rank).
        modes: The number of spatial modes.
        seed: The seed of the draws.
        variance: The share of the variance in space that the modes hold.
    """

    sines: Array
    envelopes: Array
    modes: int = 1
    seed: int = 0
    variance: float = 1.0

    def factors(self, step: int, draws: Array) -> Array:
        """The factors at the end of a step, (modes × rank, samples)."""
        noise = self.sines[step] @ draws
        return (noise[:, None] * self.envelopes[step][:, None]).reshape(-1, draws.shape[2])

    def typical(self) -> Array:
        """The root mean square of each factor over samples and times, (modes × rank,)."""
        variance = (self.sines**2).sum(axis=1) @ self.envelopes**2 / len(self.sines)
        return np.tile(np.sqrt(variance), self.modes)

    def heating(self) -> Array:
        """The heat that each term has put in so far, up to a factor, (times, terms)."""
        strength = np.linalg.norm(self.envelopes, axis=1, keepdims=True)
        return np.cumsum(self.sines * strength, axis=0)

    def silent(self) -> Array:
        """The draws of one sample with no noise."""
        return np.zeros((self.modes, self.sines.shape[1], 1))


def coincides(seed: int, term: int, mode: int = 0) -> bool:
    """Whether this key would repeat the stream of ``[seed, term]``.

    The Mersenne Twister is seeded with entry j of the key plus j, over and over. So keys for
    which that is constant give one stream, whatever their length.
    """
    return mode > 0 and seed == term + 1 == mode + 2


class Draws:
    """The random numbers of the samples, read in order.

    η_k of sample i is entry i of ``RandomState([seed, k])``; spatial mode j ≥ 1 has the
    stream ``[seed, k, j]``, unless that `coincides`. So a sample is the same for any number of
    ranks, samples or terms.
    """

    def __init__(self, expansion: Expansion) -> None:
        self._shape = expansion.modes, expansion.sines.shape[1]
        keys = ([expansion.seed, k + 1, *([j] if j else [])] for j, k in np.ndindex(self._shape))
        self._streams = [np.random.RandomState(key + key[:1] * coincides(*key)) for key in keys]
        self._position = 0

    def take(self, start: int, stop: int) -> Array:
        """The draws of the samples from `start`, which must not lie before the last `stop`."""
        assert start >= self._position
        draws = np.empty((len(self._streams), stop - start))
        for stream, row in zip(self._streams, draws, strict=True):
            for skipped in range(self._position, start, _CHUNK):
                stream.standard_normal(min(_CHUNK, start - skipped))
            row[:] = stream.standard_normal(len(row))
        self._position = stop
        return draws.reshape(*self._shape, stop - start)

    def chunks(self, samples: int) -> Iterator[Array]:
        """The draws of all samples, a few at a time."""
        size = max(_CHUNK // max(len(self._streams), 32), 8)
        for start in range(0, samples, size):
            yield self.take(start, min(start + size, samples))


def decay_weights(noise: Noise) -> Array:
    """γ_k, (terms,)."""
    k, decay = np.arange(1.0, noise.terms + 1), noise.decay
    given = parse(decay, "k")({"k": k}) if isinstance(decay, str) else decay
    weights = np.asarray(given(k) if callable(given) else given, float)
    if weights.shape not in ((), k.shape) or not np.isfinite(weights).all():
        raise CaseError("noise.decay", f"it is not finite for every k from 1 to {noise.terms}.")
    return np.broadcast_to(weights, k.shape)


def sine_terms(noise: Noise, times: Array, remarks: Remarks | None) -> Array:
    """γ_k √(2/P) sin(kπt/P) at the times, (times, terms).

    Sines that are too quick for the steps would pass for slow ones. If that matters, each step
    takes the sines' means instead, and the `remarks` say so. Without those it never does.
    """
    limits.require_memory(48 * len(times) * noise.terms, "noise.terms", "Use fewer terms or steps.")
    k, weights = np.arange(1.0, noise.terms + 1), decay_weights(noise)
    span = noise.span or times[-1]
    weights, phases = weights * np.sqrt(2 / span), np.pi / span * np.outer(times, k)
    sines, steps = weights * np.sin(phases), np.diff(times)[:, None]
    quick = k * steps.max() > span * (1 + 1e-9)  # past Nyquist's frequency
    if remarks is None or not quick.any():
        return sines
    integrals = weights * span / (np.pi * k) * (1 - np.cos(phases))
    summed = np.cumsum(steps * sines[1:], axis=0)
    seen, exact = (
        np.linalg.norm(s, axis=1) for s in (summed, np.where(quick, integrals[1:], summed))
    )
    if np.abs(seen - exact).max() <= _ALIASED * exact.max():
        return sines
    power = weights**2
    remarks.warn(
        f"The steps carry only {np.sum(~quick)} of the {noise.terms} noise.terms. Each step takes "
        f"the noise's mean, so its heat is right, but the {power[quick].sum() / power.sum():.1%} "
        "of its power that is quicker does not reach the peaks. Take a shorter time.step, or "
        "fewer terms."
    )
    return np.pad(np.diff(integrals, axis=0) / steps, ((1, 0), (0, 0)))
