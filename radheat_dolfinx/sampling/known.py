"""Statistics that need no solve: those of loads and fixed temperatures, from the parameters."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.expressions.scope import Values
from radheat_dolfinx.loads.history import SeparatedField
from radheat_dolfinx.sampling.moments import Moments
from radheat_dolfinx.stochastic.noise import Expansion

_CHUNK = 1024  # The parameters of this many samples are drawn at a time, to bound the memory.


@dataclass(frozen=True)
class Ensemble:
    """The first `count` samples of a run, whose random inputs the `noise` describes."""

    noise: Expansion
    count: int

    def chunks(self) -> Iterator[tuple[int, Values]]:
        """For each chunk of samples: the number of samples so far, and the chunk's parameters."""
        inputs = self.noise.inputs
        scores = self.noise.scores()
        for start in range(0, self.count, _CHUNK):
            stop = min(start + _CHUNK, self.count)
            yield stop, inputs.scope.values(scores.take(start, stop))

    def mean(self, history: SeparatedField) -> SeparatedField:
        """The mean of a separated field over the samples."""
        if not history.uncertain:
            return history
        total = sum(history.realised(values).sum(axis=2) for _, values in self.chunks())
        return SeparatedField(history.shapes, np.asarray(total) / self.count)

    def moments(self, history: SeparatedField, steps: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of a field at some steps, each (steps, entries)."""
        varying = history.varying
        mean = self.mean(history).factors[steps] @ history.shapes.T
        if not history.uncertain:
            return mean, np.zeros(mean.shape)
        factors = (varying.realised(values)[steps] for _, values in self.chunks())
        parts = [Moments.of(chunk, crossed=True) for chunk in factors]
        while len(parts) > 1:
            parts.append(parts.pop().merged(parts.pop()))
        squares = np.einsum("na,sab,nb->sn", varying.shapes, parts[0].squares, varying.shapes)
        return mean, np.sqrt(np.maximum(squares, 0) / max(self.count - 1, 1))
