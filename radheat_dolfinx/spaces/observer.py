"""Evaluate the probes for the states of a space."""

from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.algebra.layout import Layout
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.geometry.probes import Probes
from radheat_dolfinx.loads.history import SeparatedField
from radheat_dolfinx.stepping.abstract_space import Space
from radheat_dolfinx.stepping.stepper import Stepping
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
    """

    probes: Probes
    layout: Layout
    rows: Array
    base: SeparatedField
    varying: Array

    @classmethod
    def of(cls, system: System, space: Space, probes: Probes) -> "Observer":
        """The probes in a space."""
        rows = system.own_columns(probes.rows)[:, system.free]
        known = system.base_at(probes.rows), system.varying_at(probes.rows)
        return cls(probes, space.layout, space.observer(rows), *known)

    def start(self, known: Array) -> Array:
        """The temperatures at t = 0, (probes, samples or 1). See `Step.known` for `known`."""
        return self.probes.reduced(self.base[0][:, None] + self.varying @ known)

    def series(self, space: Space, stepping: Stepping, draws: Array) -> Array:
        """Solve some draws, and give their temperatures, (steps + 1, probes, samples)."""
        start = self.start(space.noise.realised(draws).known[0]) * np.ones(draws.shape[2])
        later = (self(step.number, step.state, step.known) for step in stepping(space, draws))
        return np.array([start, *later])

    def __call__(self, step: int, state: Array, known: Array) -> Array:
        """The temperatures at the end of a step, (probes, samples)."""
        base = self.base[step][:, None]
        width = max(_NUMBERS // max(len(base), 1), _FEWEST_SAMPLES)
        parts = []
        for first in range(0, state.shape[1], width):
            columns = slice(first, first + width)
            sums = self.layout.sum(self.rows @ state[:, columns]) + base
            if len(known):
                sums = sums + self.varying @ known[:, columns]
            parts.append(self.probes.reduced(sums))
        return np.hstack(parts)
