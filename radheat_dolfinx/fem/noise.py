"""The truncated noise expansion, and the random numbers of each sample.

The *draws* of some samples are their standard normal numbers η, (spatial modes, terms, samples).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx import limits
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.expression import parse
from radheat_dolfinx.case.tables import Noise
from radheat_dolfinx.errors import CaseError

_CHUNK = 2**21  # numbers drawn at a time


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

    def silent(self) -> Array:
        """The draws of one sample with no noise."""
        return np.zeros((self.modes, self.sines.shape[1], 1))


class Draws:
    """The random numbers of the samples, read in order.

    η_k of sample i is entry i of ``RandomState([seed, k])``; spatial mode j ≥ 1 has the
    stream ``[seed, k, j]``. So a sample is the same for any number of ranks, samples or terms.
    """

    def __init__(self, expansion: Expansion) -> None:
        self._shape = expansion.modes, expansion.sines.shape[1]
        self._streams = [
            np.random.RandomState([expansion.seed, k + 1, *([j] if j else [])])
            for j, k in np.ndindex(self._shape)
        ]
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


def sine_terms(noise: Noise, times: Array) -> Array:
    """γ_k √(2/P) sin(kπt/P) at the times, (times, terms)."""
    limits.require_memory(24 * len(times) * noise.terms, "noise.terms", "Use fewer terms or steps.")
    k = np.arange(1.0, noise.terms + 1)
    decay = noise.decay
    given = parse(decay, "k")({"k": k}) if isinstance(decay, str) else decay
    weights = np.asarray(given(k) if callable(given) else given, float)
    if weights.shape not in ((), k.shape) or not np.isfinite(weights).all():
        raise CaseError("noise.decay", f"it is not finite for every k from 1 to {noise.terms}.")
    span = noise.span or times[-1]
    return weights * np.sqrt(2 / span) * np.sin(np.pi / span * np.outer(times, k))
