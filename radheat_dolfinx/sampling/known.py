"""The statistics of what depends on the parameters alone, straight from the samples' draws."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.expressions.scope import Values
from radheat_dolfinx.loads.history import SeparatedField
from radheat_dolfinx.sampling.moments import Moments
from radheat_dolfinx.stochastic.noise import Expansion
from radheat_dolfinx.stochastic.scores import Scores

_SAMPLES = 1024  # at a time


@dataclass(frozen=True)
class Ensemble:
    """The first `count` samples of a run."""

    noise: Expansion
    count: int

    def chunks(self) -> Iterator[tuple[int, Values]]:
        """Their parameters, some samples at a time, with the number of the next."""
        inputs = self.noise.inputs
        scores = Scores(self.noise.parameters, self.noise.seed, inputs.sobol)
        for start in range(0, self.count, _SAMPLES):
            stop = min(start + _SAMPLES, self.count)
            yield stop, inputs.scope.values(scores.take(start, stop))

    def mean(self, history: SeparatedField) -> SeparatedField:
        """The history with the mean of its factors."""
        if not history.uncertain:
            return history
        total = sum(history.realised(values).sum(axis=2) for _, values in self.chunks())
        return SeparatedField(history.shapes, np.asarray(total) / self.count)

    def moments(self, history: SeparatedField, steps: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of a history at some steps, (steps, entries)."""
        varying = history.varying
        mean = self.mean(history).factors[steps] @ history.shapes.T
        if not history.uncertain:
            return mean, np.zeros(mean.shape)
        parts = [Moments.of(varying.realised(values)[steps], True) for _, values in self.chunks()]
        while len(parts) > 1:
            parts.append(parts.pop().merged(parts.pop()))
        squares = np.einsum("na,sab,nb->sn", varying.shapes, parts[0].squares, varying.shapes)
        return mean, np.sqrt(np.maximum(squares, 0) / max(self.count - 1, 1))
