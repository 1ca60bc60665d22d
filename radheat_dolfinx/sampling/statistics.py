"""All that is kept of the samples. Its size does not grow with their number."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.fem.system import System
from radheat_dolfinx.sampling.moments import Moments
from radheat_dolfinx.spaces.dense import CompressedSpace
from radheat_dolfinx.stepping.abstract_space import Space
from radheat_dolfinx.stepping.stepper import Step

_KEPT_VALUES = 4_000_000
_KEPT_SAMPLES = 1_000


@dataclass(frozen=True)
class Tally:
    """The statistics of some samples.

    Attributes:
        fields: Of v at the saved steps: at the free nodes, or crossed in a space's coordinates.
        probes: Of the temperature at t = 0, after each step, and at its peak, (steps + 2, probes).
        highest: The highest peak of each probe.
        kept: For quantiles, the probes of the run's first samples, by the first one's number.
        before: The mean state a step before the end.
        emitted: The mean radiation term of the last step.
        noise: The mean of the noise's factors at the end.
    """

    fields: Moments
    probes: Moments
    highest: Array
    kept: dict[int, Array]
    before: Array
    emitted: Array
    noise: Array

    @property
    def count(self) -> int:
        """The number of samples."""
        return self.fields.count

    @property
    def kept_probes(self) -> Array:
        """The kept samples in order, (steps + 2, probes, samples)."""
        return np.concatenate([self.kept[start] for start in sorted(self.kept)], axis=2)

    def at_nodes(self, space: Space, size: int) -> "Tally":
        """The tally on the `size` free nodes, where those of different spaces can merge."""
        fields = self.fields
        if fields.crossed:
            values, vectors = np.linalg.eigh(fields.squares)
            roots = vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
            squares = [np.einsum("ik,ik->i", *[space.expand(root)] * 2) for root in roots]
            fields = Moments(self.count, space.expand(fields.mean.T).T, np.array(squares))
        emitted = np.bincount(space.points.nodes, self.emitted, size).astype(float)
        return replace(
            self, fields=fields, before=space.expand(self.before[:, None])[:, 0], emitted=emitted
        )


def merged(first: Tally | None, second: Tally | None) -> Tally | None:
    """The tally of both sets of samples."""
    if first is None or second is None:
        return first or second
    share = second.count / (first.count + second.count)
    return Tally(
        first.fields.merged(second.fields),
        first.probes.merged(second.probes),
        np.maximum(first.highest, second.highest),
        first.kept | second.kept,
        first.before + share * (second.before - first.before),
        first.emitted + share * (second.emitted - first.emitted),
        first.noise + share * (second.noise - first.noise),
    )


@dataclass(frozen=True)
class Recorder:
    """Turns the steps of a batch into its tally.

    Attributes:
        saved_steps: The steps whose fields are kept.
        rows: The probes' values per coordinate, (probes, size).
        base: Their temperature where v = 0, (times, probes).
    """

    saved_steps: Array
    rows: Array
    base: Array

    @classmethod
    def of(
        cls, system: System, space: Space | None, probes: Sparse, saved_steps: Array
    ) -> "Recorder":
        """The recorder for a space, or for the fine one; `probes` interpolates from all nodes."""
        rows = probes[:, system.free]
        return cls(
            saved_steps, rows if space is None else space.observer(rows), system.base_at(probes)
        )

    def __call__(self, space: Space, steps: Iterable[Step], start: int, count: int) -> Tally:
        """The tally of the `count` samples from number `start`."""
        small, saved = isinstance(space, CompressedSpace), set(self.saved_steps.tolist())
        series = np.zeros((len(self.base) + 1, self.base.shape[1], count))
        fields, before = [], np.zeros(space.size)
        for step in steps:
            series[step.number] = self.rows @ step.state
            if step.number in saved:
                fields.append(Moments.of(step.state if small else space.expand(step.state), small))
            if step.number == len(self.base) - 2:
                before = step.state.mean(axis=1)
        series[:-1] += self.base[:, :, None]
        series[-1] = series[:-1].max(axis=0)
        room = max(_KEPT_VALUES // max(series[..., 0].size, 1), _KEPT_SAMPLES) - start
        return Tally(
            Moments.stack(fields),
            Moments.of(series),
            series[-1].max(axis=1),
            {start: series[..., :room]} if room > 0 and (series.size or not start) else {},
            before,
            step.emitted.mean(axis=1),
            step.noise.mean(axis=1),
        )
