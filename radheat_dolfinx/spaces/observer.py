"""Read the probes off the states of a space."""

from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.algebra.layout import Layout
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.geometry.probes import Probes
from radheat_dolfinx.loads.history import SeparatedField
from radheat_dolfinx.stepping.abstract_space import Space
from radheat_dolfinx.stepping.stepper import Stepping
from radheat_dolfinx.system.equations import System

_NUMBERS = 2**17  # formed at a time, so that a region's values stay in the processor's cache
_FEWEST_SAMPLES = 16  # at a time, for a product at full speed


@dataclass(frozen=True)
class Observer:
    """The probes, in some coordinates.

    Attributes:
        probes: They.
        layout: How the coordinates lie on the ranks.
        rows: Their sums per coordinate, (sums, size).
        base: Their sums where v = 0.
        varying: What the deviation of each uncertain known factor adds to those.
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
        """The temperatures at t = 0, (probes, samples or 1), with these known deviations."""
        return self.probes.reduced(self.base[0][:, None] + self.varying @ known)

    def series(self, space: Space, stepping: Stepping, draws: Array) -> Array:
        """Solve some draws, and give their temperatures, (steps + 1, probes, samples)."""
        start = self.start(space.noise.realised(draws).known[0]) * np.ones(draws.shape[2])
        later = (self(step.number, step.state, step.known) for step in stepping(space, draws))
        return np.array([start, *later])

    def __call__(self, step: int, state: Array, known: Array) -> Array:
        """The temperatures at the end of a step, (probes, samples)."""
        base, parts = self.base[step][:, None], []
        width = max(_NUMBERS // max(len(base), 1), _FEWEST_SAMPLES)
        for columns in (slice(first, first + width) for first in range(0, state.shape[1], width)):
            sums = self.layout.sum(self.rows @ state[:, columns]) + base
            parts.append(
                self.probes.reduced(sums + self.varying @ known[:, columns] if len(known) else sums)
            )
        return np.hstack(parts)
