"""The statistics that a run keeps of its samples, which merge batch by batch.

No sample's field is kept. Memory grows with the samples only by four numbers for each probe.
"""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.loads.history import SeparatedField, Transform
from radheat_dolfinx.sampling.moments import Moments
from radheat_dolfinx.spaces.dense import CompressedSpace
from radheat_dolfinx.spaces.observer import Observer, Recording
from radheat_dolfinx.stepping.abstract_space import Space
from radheat_dolfinx.stepping.stepper import Steps
from radheat_dolfinx.stochastic.scores import REPLICATES
from radheat_dolfinx.system.energy_balance import LastStep
from radheat_dolfinx.system.equations import System

_COLUMNS = 8  # This many fields on the mesh are formed at a time, to bound the memory.
_KEPT_VALUES = 4_000_000  # The most probe values kept for quantiles: 32 MB in a checkpoint.
_KEPT_SAMPLES = 1_000  # At least this many samples are kept even so, for a useful 5 % quantile.


@dataclass(frozen=True)
class Statistics:
    """The statistics of some samples. Temperatures at the probes are absolute.

    Attributes:
        fields: The moments of the unknown v at the saved steps. They are at the free nodes, or with
            cross products in the coordinates of a compressed space.
        probes: The moments of each probe at the shown times and then at its peak, (times + 1,
            probes).
        highest: The highest peak of each probe, (probes,).
        kept: The probes of the run's first samples, for quantiles. Each batch is an array (times +
            1, probes, samples) under the number of its first sample.
        origin: The mean state from which the last step took dv/dt.
        forces: The mean forces of the nonlinear terms in the last step: at the space's quadrature
            points, (rows,), or scattered to the nodes, (terms, nodes).
        noise: The mean of the noise's factors at the end.
        peak_times: The mean time of each probe's peak; NaN if some samples come from a checkpoint
            of release 1.0.
        reached: The lowest and the highest temperature that each general term has met, (terms, 2).
        outcomes: Every sample's probes at the end and at their peaks. Each batch is an array (2,
            probes, samples) under the number of its first sample. A checkpoint of release 1.0 gives
            only those of its `kept` samples.
        replicates: The sums of the probes over each Sobol replicate, (times + 1, probes,
            replicates). The last axis is empty without Sobol's sequence.
        troughs: Every sample's lowest value of each probe, and its time. Each batch is an array (2,
            probes, samples) under the number of its first sample. A checkpoint of release 1.1 or
            earlier gives only those of its `kept` samples.
        balance: If the samples have bodies of their own, the mean of their heat flows and energy
            balances, in the order of `EnergyBalance.flows`. Otherwise it is empty.
    """

    fields: Moments
    probes: Moments
    highest: Array
    kept: dict[int, Array]
    origin: Array
    forces: Array
    noise: Array
    peak_times: Array
    reached: Array
    outcomes: dict[int, Array]
    replicates: Array
    troughs: dict[int, Array]
    balance: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def count(self) -> int:
        """The number of samples."""
        return self.fields.count

    @property
    def kept_probes(self) -> Array:
        """The kept samples in order, (times + 1, probes, samples)."""
        return np.concatenate([self.kept[start] for start in sorted(self.kept)], axis=2)

    @property
    def all_outcomes(self) -> Array | None:
        """The outcomes of all samples in order, (2, probes, samples); None if some are missing."""
        found = np.concatenate([self.outcomes[start] for start in sorted(self.outcomes)], axis=2)
        return found if found.shape[2] == self.count else None

    @property
    def all_troughs(self) -> Array:
        """The troughs in order, (2, probes, samples)."""
        return np.concatenate([self.troughs[start] for start in sorted(self.troughs)], axis=2)

    def mirrored(self) -> "Statistics":
        """Statistics whose probes have no times, and as their peaks the negated troughs."""
        peaks, count = -self.all_troughs[:1], self.replicates.shape[2]
        sums = _replicate_sums(peaks, 0, count)
        moments = Moments.of(peaks)
        fields = replace(self.fields, count=moments.count)
        return replace(self, fields=fields, probes=moments, kept={0: peaks}, replicates=sums)

    def at_nodes(self, space: Space, system: System) -> "Statistics":
        """The statistics on the free nodes, where those of different spaces can merge."""
        fields = self.fields
        if fields.crossed:
            values, vectors = np.linalg.eigh(fields.squares)
            roots = vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
            expand = functools.partial(_with_known, space, system.known.varying.shapes[system.free])
            squares = [_row_squares(expand, root) for root in roots]
            fields = Moments(self.count, expand(fields.mean.T).T, np.array(squares))
        forces = space.nodal_forces(system, self.forces)
        origin = space.expand(self.origin[:, None])[:, 0]
        return replace(self, fields=fields, origin=origin, forces=forces)

    def last_step(self, mean: Callable[[SeparatedField], SeparatedField]) -> LastStep:
        """What the energy balance needs, from statistics at the nodes."""
        return LastStep(self.fields.mean[-1], self.origin, self.forces, self.noise, mean)


def _with_known(space: Space, shapes: Array, coordinates: Array) -> Array:
    """Expand columns of coordinates to fields at the free nodes.

    Each column holds a state of the space, and then the deviations of the factors of the uncertain
    initial and fixed temperatures, which multiply the `shapes`.
    """
    fields = space.expand(coordinates[: space.size])
    return fields + shapes @ coordinates[space.size :] if shapes.shape[1] else fields


def _row_squares(expand: Transform, states: Array) -> Array:
    """The sum of the squares of these states' fields at each node."""
    fields = map(expand, np.array_split(states, -(-states.shape[1] // _COLUMNS), axis=1))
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
        first.forces + share * (second.forces - first.forces),
        first.noise + share * (second.noise - first.noise),
        first.peak_times + share * (second.peak_times - first.peak_times),
        _widest(first.reached, second.reached),
        first.outcomes | second.outcomes,
        first.replicates + second.replicates,
        first.troughs | second.troughs,
        first.balance + share * (second.balance - first.balance),
    )


def _widest(first: Array, second: Array) -> Array:
    """The union of two ranges in each row, (rows, 2)."""
    return np.column_stack([np.minimum(first, second)[:, 0], np.maximum(first, second)[:, 1]])


def record(
    system: System,
    space: Space,
    observer: Observer,
    steps: Iterable[Steps],
    start: int,
    draws: Array,
) -> Statistics:
    """Follow the steps of one batch with these draws, whose first sample has the number `start`."""
    scheme, points = space.scheme, space.points
    recording, fields = Recording(observer, space, draws), []
    reached = np.tile([np.inf, -np.inf], (len(points.general), 1))
    for some in steps:
        recording.add(some)
        if points.general:
            reached = _widest(reached, some.reached)
        for index in some.among(scheme.saved):
            fields.append(_field_moments(system, space, some.states[index], some.known[index]))
    assert some.ending is not None
    ending, series = some.ending(), recording.finished()
    (peaks, peak_times), (lows, low_times) = scheme.peaks(series), scheme.peaks(-series)
    series = np.concatenate([series[scheme.shown], peaks[None]])
    return Statistics(
        fields=Moments.stack(fields),
        probes=Moments.of(series),
        highest=peaks.max(axis=1),
        kept=_kept(series, start),
        origin=ending.origin.mean(axis=1),
        forces=ending.forces.mean(axis=1),
        noise=ending.noise.mean(axis=1),
        peak_times=peak_times.mean(axis=1),
        # With the lower ends negated, one maximum over the ranks gives both ends.
        reached=points.layout.max(reached * (-1, 1)) * (-1, 1),
        outcomes={start: series[-2:].copy()},
        replicates=_replicate_sums(series, start, REPLICATES * space.noise.is_replicated),
        troughs={start: np.array([-lows, low_times])},
    )


def _field_moments(system: System, space: Space, state: Array, known: Array) -> Moments:
    """The moments of a batch's fields: in a compressed space's coordinates, else at the nodes."""
    coordinates = np.vstack([state, known]) if len(known) else state
    if isinstance(space, CompressedSpace):
        return Moments.of(coordinates, crossed=True)
    return Moments.of(_with_known(space, system.known.varying.shapes[system.free], coordinates))


def _kept(series: Array, start: int) -> dict[int, Array]:
    """As many of a batch's probes as there is still room for, as `Statistics.kept` holds them."""
    room = max(_KEPT_VALUES // max(series[..., 0].size, 1), _KEPT_SAMPLES) - start
    return {start: series[..., :room]} if room > 0 and (series.size or not start) else {}


def _replicate_sums(series: Array, start: int, count: int) -> Array:
    """The sums of a batch's probes over `count` Sobol replicates, (times + 1, probes, count)."""
    replicate = (start + np.arange(series.shape[2])) % REPLICATES
    return series @ (replicate[:, None] == np.arange(count))
