"""Evaluate the probes for the states of a space."""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.algebra.layout import Layout
from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.geometry.probes import Probes
from radheat_dolfinx.loads.history import SeparatedField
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
    """

    probes: Probes
    layout: Layout
    rows: Array
    base: SeparatedField
    varying: Array
    used: Array | slice = field(default_factory=lambda: slice(None))

    @classmethod
    def of(cls, system: System, space: Space, probes: Probes) -> "Observer":
        """The probes in a space."""
        rows: Sparse = system.own_columns(probes.rows)[:, system.free]
        known = system.base_at(probes.rows), system.varying_at(probes.rows)
        if not sp.issparse(rows := space.observer(rows)):
            return cls(probes, space.layout, rows, *known)
        used = np.unique(rows.indices)
        return cls(probes, space.layout, rows[:, used], *known, used)

    def start(self, known: Array) -> Array:
        """The temperatures at t = 0, (probes, samples or 1). See `Steps.known` for `known`."""
        return self.probes.reduced(self.base[0][:, None] + self.varying @ known)

    def series(self, space: Space, stepping: Stepping, draws: Array) -> Array:
        """Solve some draws, and give their temperatures, (steps + 1, probes, samples)."""
        start = self.start(space.noise.realised(draws).known[0]) * np.ones(draws.shape[2])
        return np.concatenate([start[None], *map(self, stepping(space, draws))])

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
