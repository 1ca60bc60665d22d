"""Evaluate the probes for the states of a space."""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.algebra.layout import Layout
from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.geometry.probes import Probes
from radheat_dolfinx.loads.history import SeparatedField
from radheat_dolfinx.spaces.flow_meter import FlowMeter
from radheat_dolfinx.stepping.abstract_space import Space
from radheat_dolfinx.stepping.stepper import Stepping, Steps
from radheat_dolfinx.system.equations import System

_NUMBERS = 2**17  # So many sums are formed at a time, so that they stay in the processor's cache.
_FEWEST_SAMPLES = 16  # A matrix product needs this many columns to run at full speed.


@dataclass(frozen=True)
class Observer:
    """The map from a space's states to the probes' temperatures.

    A probe is one weighted sum of nodal temperatures, or the extreme of several. See `Probes`.

    Attributes:
        probes: The probes on the mesh.
        layout: How the coordinates lie on the ranks.
        rows: The matrix that takes a state to the weighted sums of v, (sums, size).
        base: The weighted sums of the temperature where v = 0, at each time.
        varying: What a unit deviation of each uncertain initial or fixed temperature adds to the
            sums, (sums, factors).
        used: The coordinates that the `rows` act on. In the fine space they are only a few.
        meter: Evaluates the probes that are heat flows, if there are any. Only a `Recording` has
            their values; the other methods give 0 for them.
    """

    probes: Probes
    layout: Layout
    rows: Array
    base: SeparatedField
    varying: Array
    used: Array | slice = field(default_factory=lambda: slice(None))
    meter: FlowMeter | None = None

    @classmethod
    def of(cls, system: System, space: Space, probes: Probes) -> "Observer":
        """The probes in a space."""
        rows: Sparse = system.own_columns(probes.rows)[:, system.free]
        known = system.base_at(probes.rows), system.varying_at(probes.rows)
        meter = FlowMeter.of(system, space, system.flows) if system.flows else None
        if not sp.issparse(rows := space.observer(rows)):
            return cls(probes, space.layout, rows, *known, meter=meter)
        used = np.unique(rows.indices)
        return cls(probes, space.layout, rows[:, used], *known, used, meter)

    def start(self, known: Array) -> Array:
        """The temperatures at t = 0, (probes, samples or 1). See `Steps.known` for `known`."""
        return self.probes.reduced(self.base[0][:, None] + self.varying @ known)

    def series(self, space: Space, stepping: Stepping, draws: Array) -> Array:
        """Solve some draws, and give their probes, (steps + 1, probes, samples)."""
        recording = Recording(self, space, draws)
        for steps in stepping(space, draws):
            recording.add(steps)
        return recording.finished()

    def __call__(self, steps: Steps) -> Array:
        """The temperatures at the ends of some steps, (steps, probes, samples)."""
        return self.at(steps.numbers, steps.states[:, self.used].swapaxes(0, 1), steps.known)

    def at(self, numbers: slice, states: Array, known: Array) -> Array:
        """The same for the `used` coordinates of some steps, (coordinates, steps, samples)."""
        size, count, samples = states.shape
        certain = np.repeat(self.base.factors[numbers].T, samples, axis=1)
        known = np.vstack([certain, known.swapaxes(0, 1).reshape(-1, count * samples)])
        states = states.reshape(size, count * samples)
        known_rows = np.hstack([self.base.shapes, self.varying])
        width = max(_NUMBERS // max(len(known_rows), 1), _FEWEST_SAMPLES)
        parts = []
        for first in range(0, count * samples, width):
            columns = slice(first, first + width)
            sums = self.layout.sum(self.rows @ states[:, columns])
            sums += np.dot(known_rows, known[:, columns])
            parts.append(self.probes.reduced(sums))
        return np.hstack(parts).reshape(-1, count, samples).swapaxes(0, 1)


class Recording:
    """The probes of one batch of samples, which are filled in as its steps are solved.

    Attributes:
        series: The temperatures so far, (steps + 1, probes, samples).
    """

    def __init__(self, observer: Observer, space: Space, draws: Array) -> None:
        self._observer, self._drawn = observer, space.noise.realised(draws)
        self.series = np.empty((space.scheme.steps + 1, len(observer.probes.signs), draws.shape[2]))
        self.series[0] = observer.start(self._drawn.known[0])
        self._parts: list[Array] = []
        self._measure(0, np.zeros((1, space.size, draws.shape[2])))

    def add(self, steps: Steps) -> None:
        """Take in the next steps."""
        self.series[steps.numbers] = self._observer(steps)
        self._measure(steps.first, steps.states)

    def finished(self) -> Array:
        """The `series` after the last step, with the heat flows."""
        if (meter := self._observer.meter) is not None:
            self.series[:, meter.weights.probes] = meter.flows(np.array(self._parts), self._drawn)
        return self.series

    def _measure(self, first: int, states: Array) -> None:
        if (meter := self._observer.meter) is not None:
            for step, state in enumerate(states, first):
                self._parts.append(meter.of_state(step, np.ascontiguousarray(state), self._drawn))
