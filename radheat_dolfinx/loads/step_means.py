"""Integrate a load whose timing is uncertain over each step, in each sample."""

from dataclasses import dataclass, field

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.expressions.expression import Expression
from radheat_dolfinx.expressions.intervals import JUMP, Interval, enclosure
from radheat_dolfinx.expressions.scope import Values
from radheat_dolfinx.loads.factors import require_finite
from radheat_dolfinx.loads.pulses import GAUSS, INSTANT

# The most heat that the bounds of one piece may leave open. Gauss's rule misses far less.
_OF_THE_WHOLE, _OF_A_STEP = 1e-3, 0.1
_AT_A_JUMP = 1e-7  # of the whole: there it misses about that much
_SPLITS = 4_000, 4  # the most for a sample, and more for each step; endless oscillation stops here
_AT_ONCE = 2**21  # pieces


@dataclass(frozen=True, eq=False)
class StepMeans:
    """The mean of an expression over each step. The first is given for the start too.

    Steps are halved where interval arithmetic shows that a pulse or a jump may lie. Each sample's
    pieces are its own, so its heat does not depend on the batch that it is in.
    """

    key: str
    expression: Expression
    times: Array
    _latest: list[tuple[Values, Array]] = field(default_factory=list)

    def __call__(self, parameters: Values) -> Array:
        """Its values at all the times. The shapes of a moving load all ask for the same ones."""
        if not self._latest or self._latest[0][0] is not parameters:
            used = {name: parameters[name] for name in self.expression.variables - {"t"}}
            room = _SPLITS[0] + _SPLITS[1] * len(self.times)
            count, size = len(next(iter(parameters.values()))), max(_AT_ONCE // room, 1)
            chunks = np.array_split(np.arange(count), -(-count // size))
            means = np.hstack([self._means(used, samples, room) for samples in chunks])
            self._latest[:] = [(parameters, require_finite(self.key, np.vstack([means[0], means])))]
        return self._latest[0][1]

    def _means(self, parameters: Values, samples: Array, room: int) -> Array:
        """(steps, samples). A piece's `owner` is its place in that."""
        times, count, lengths = self.times, len(samples), np.diff(self.times)
        owner = np.arange(len(lengths) * count)
        start, end = times[owner // count], times[owner // count + 1]
        heat, settled, left = np.zeros(len(owner)), np.zeros(count), np.full(count, room)
        smooth = min(_OF_THE_WHOLE, _OF_A_STEP / len(lengths))
        while len(owner):
            sample, width = owner % count, end - start
            own = {name: values[samples][sample] for name, values in parameters.items()}
            boxes = {name: Interval(values, values) for name, values in own.items()}
            low, high, roughness = enclosure(self.expression, boxes | {"t": Interval(start, end)})
            least = width * np.maximum(np.maximum(low, -high), 0)
            whole = (settled + np.bincount(sample, least, count))[sample]
            with np.errstate(invalid="ignore", over="ignore"):
                allowed = whole * np.where(roughness == JUMP, _AT_A_JUMP, smooth)
                split = ((high - low) * width > allowed) & (width > INSTANT * times[-1])
            split &= left[sample] > 0
            left -= np.bincount(sample[split], minlength=count)

            done = ~split
            instants = start[done] + np.outer((GAUSS[0] + 1) / 2, width[done])
            values = self.expression({name: v[done] for name, v in own.items()} | {"t": instants})
            with np.errstate(invalid="ignore", over="ignore"):
                parts = width[done] * (GAUSS[1][:, None] / 2 * values).sum(axis=0)
                np.add.at(heat, owner[done], parts)
            settled += np.bincount(sample[done], least[done], count)

            middle, owner = (start[split] + end[split]) / 2, np.tile(owner[split], 2)
            start, end = np.append(start[split], middle), np.append(middle, end[split])
        return heat.reshape(-1, count) / lengths[:, None]
