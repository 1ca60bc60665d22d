"""All that is kept of the samples. Its size does not grow with their number."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.fem.energy_balance import LastStep
from radheat_dolfinx.fem.system import System
from radheat_dolfinx.sampling.moments import Moments
from radheat_dolfinx.spaces.dense import CompressedSpace
from radheat_dolfinx.spaces.observer import Observer
from radheat_dolfinx.stepping.abstract_space import Space
from radheat_dolfinx.stepping.stepper import Step

_COLUMNS = 8  # fine fields formed at a time
_KEPT_VALUES = 4_000_000  # of the probes, for quantiles: 32 MB in a checkpoint
_KEPT_SAMPLES = 1_000  # but never fewer samples than give a 5 % quantile


@dataclass(frozen=True)
class Statistics:
    """The statistics of some samples.

    Attributes:
        fields: Of v at the saved steps: at the free nodes, or crossed in a space's coordinates.
        probes: Of the temperature at each shown time, and at its peak, (times + 1, probes).
        highest: The highest peak of each probe.
        kept: For quantiles, the probes of the run's first samples, by the first one's number.
        origin: The mean state from which the last step took dv/dt.
        nonlinear: The mean of each pointwise term in that step, (terms, points).
        noise: The mean of the noise's factors at the end.
        peak_times: The mean time of each probe's peak; NaN if a checkpoint of 1.0 has a part in it.
    """

    fields: Moments
    probes: Moments
    highest: Array
    kept: dict[int, Array]
    origin: Array
    nonlinear: Array
    noise: Array
    peak_times: Array

    @property
    def count(self) -> int:
        """The number of samples."""
        return self.fields.count

    @property
    def kept_probes(self) -> Array:
        """The kept samples in order, (times + 1, probes, samples)."""
        return np.concatenate([self.kept[start] for start in sorted(self.kept)], axis=2)

    def at_nodes(self, space: Space, system: System) -> "Statistics":
        """The statistics on the free nodes, where those of different spaces can merge."""
        fields = self.fields
        if fields.crossed:
            values, vectors = np.linalg.eigh(fields.squares)
            roots = vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
            squares = [_row_squares(space, root) for root in roots]
            fields = Moments(self.count, space.expand(fields.mean.T).T, np.array(squares))
        nonlinear = np.zeros((1, system.size))
        if len(self.nonlinear):
            nonlinear = space.points.at_unknowns(system, self.nonlinear)
        origin = space.expand(self.origin[:, None])[:, 0]
        return replace(self, fields=fields, origin=origin, nonlinear=nonlinear)

    @property
    def last_step(self) -> LastStep:
        """What the energy balance needs, from statistics at the nodes."""
        return LastStep(self.fields.mean[-1], self.origin, self.nonlinear, self.noise)


def _row_squares(space: Space, states: Array) -> Array:
    """The sum of the squares of these states' fields at each node."""
    fields = map(space.expand, np.array_split(states, -(-states.shape[1] // _COLUMNS), axis=1))
    return functools.reduce(np.add, (np.einsum("ik,ik->i", f, f) for f in fields))


def merged(first: Statistics | None, second: Statistics | None) -> Statistics | None:
    """The statistics of both sets of samples."""
    if first is None or second is None:
        return first or second
    share = second.count / (first.count + second.count)
    return Statistics(
        first.fields.merged(second.fields),
        first.probes.merged(second.probes),
        np.maximum(first.highest, second.highest),
        first.kept | second.kept,
        first.origin + share * (second.origin - first.origin),
        first.nonlinear + share * (second.nonlinear - first.nonlinear),
        first.noise + share * (second.noise - first.noise),
        first.peak_times + share * (second.peak_times - first.peak_times),
    )


def record(
    space: Space, observer: Observer, steps: Iterable[Step], start: int, count: int
) -> Statistics:
    """The statistics of the `count` samples from number `start`."""
    scheme, small = space.scheme, isinstance(space, CompressedSpace)
    series = np.empty((scheme.steps + 1, len(observer.probes.signs), count))
    series[0], fields, saved = observer.start, [], set(scheme.saved.tolist())
    for step in steps:
        series[step.number] = observer(step.number, step.state)
        if step.number in saved:
            fields.append(Moments.of(step.state if small else space.expand(step.state), small))
    peaks, when = (series[-1], 0 * series[-1]) if scheme.steady else scheme.peaks(series)
    series = np.concatenate([series[scheme.shown], peaks[None]])
    room = max(_KEPT_VALUES // max(series[..., 0].size, 1), _KEPT_SAMPLES) - start
    shape = len(step.nonlinear), len(space.points.nodes)
    return Statistics(
        Moments.stack(fields),
        Moments.of(series),
        peaks.max(axis=1),
        {start: series[..., :room]} if room > 0 and (series.size or not start) else {},
        step.origin.mean(axis=1),
        np.reshape([part.mean(axis=1) for part in step.nonlinear], shape),
        step.noise.mean(axis=1),
        when.mean(axis=1),
    )
