"""Integrate a load whose timing is uncertain over each step, in each sample."""

from dataclasses import dataclass, field

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.expressions.bisection import Segments, bisect
from radheat_dolfinx.expressions.expression import Expression
from radheat_dolfinx.expressions.intervals import JUMP, Interval, enclosure
from radheat_dolfinx.expressions.scope import Values
from radheat_dolfinx.loads.factors import require_finite
from radheat_dolfinx.loads.pulses import GAUSS, INSTANT

# The interval bounds of a smooth piece may leave open these fractions of the whole heat and of an
# average step's heat. The error of Gauss's rule is far smaller than the bounds.
_OF_THE_WHOLE, _OF_A_STEP = 1e-3, 0.1
# At a jump the error is as large as the bounds, so only this fraction of the whole may stay open.
_AT_A_JUMP = 1e-7
# A sample may split this many pieces, and this many more per step, so endless oscillation stops.
_SPLITS_PER_SAMPLE, _SPLITS_PER_STEP = 4_000, 4
_AT_ONCE = 2**21  # Samples are taken in chunks of at most about this many pieces.


@dataclass(frozen=True, eq=False)
class StepMeans:
    """The `Factor` that is an expression's mean over each step. The start repeats the first step.

    Steps are bisected where interval arithmetic shows that a pulse or a jump may lie. Each sample
    has its own pieces, so its heat does not depend on the batch that it is in.
    """

    key: str
    expression: Expression
    times: Array
    _latest: list[tuple[Values, Array]] = field(default_factory=list)

    def __call__(self, parameters: Values) -> Array:
        """The means, (times, samples). All shapes of a load ask for them, so they are cached."""
        if not self._latest or self._latest[0][0] is not parameters:
            used = {name: parameters[name] for name in self.expression.variables - {"t"}}
            most_splits = _SPLITS_PER_SAMPLE + _SPLITS_PER_STEP * len(self.times)
            count, size = len(next(iter(parameters.values()))), max(_AT_ONCE // most_splits, 1)
            chunks = np.array_split(np.arange(count), -(-count // size))
            means = np.hstack([self._means(used, samples, most_splits) for samples in chunks])
            self._latest[:] = [(parameters, require_finite(self.key, np.vstack([means[0], means])))]
        return self._latest[0][1]

    def _means(self, parameters: Values, samples: Array, most_splits: int) -> Array:
        """The means of some samples, (steps, samples), by Gauss's rule on the bisected steps."""
        count, lengths = len(samples), np.diff(self.times)
        parameters = {name: values[samples] for name, values in parameters.items()}
        heat = np.zeros(len(lengths) * count)
        for pieces in self._bisected(parameters, count, most_splits):
            sample, width = pieces.owner % count, pieces.end - pieces.start
            instants = pieces.start + np.outer((GAUSS[0] + 1) / 2, width)
            own = {name: values[sample] for name, values in parameters.items()}
            values = self.expression(own | {"t": instants})
            with np.errstate(invalid="ignore", over="ignore"):
                np.add.at(heat, pieces.owner, width * (GAUSS[1][:, None] / 2 * values).sum(axis=0))
        return heat.reshape(-1, count) / lengths[:, None]

    def _bisected(self, parameters: Values, count: int, most_splits: int) -> list[Segments]:
        """The pieces of the steps of `count` samples. A piece's owner is step × count + sample."""
        times = self.times
        smooth = min(_OF_THE_WHOLE, _OF_A_STEP / (len(times) - 1))
        settled, splits_left = np.zeros(count), np.full(count, most_splits)

        def leaves_heat_open(pieces: Segments) -> Array:
            sample, width = pieces.owner % count, pieces.end - pieces.start
            own = {name: values[sample] for name, values in parameters.items()}
            boxes = {name: Interval(values, values) for name, values in own.items()}
            boxes["t"] = Interval(pieces.start, pieces.end)
            low, high, roughness = enclosure(self.expression, boxes)
            # The whole heat is not yet known, so the tolerance rests on a lower bound of it.
            least = width * np.maximum(np.maximum(low, -high), 0)
            whole = (settled + np.bincount(sample, least, count))[sample]
            with np.errstate(invalid="ignore", over="ignore"):
                allowed = whole * np.where(roughness == JUMP, _AT_A_JUMP, smooth)
                split = ((high - low) * width > allowed) & (width > INSTANT * times[-1])
            split &= splits_left[sample] > 0
            splits_left[:] -= np.bincount(sample[split], minlength=count)
            settled[:] += np.bincount(sample[~split], least[~split], count)
            return split

        start, end = np.repeat(times[:-1], count), np.repeat(times[1:], count)
        return bisect(Segments(start, end, np.arange(len(start))), leaves_heat_open)
