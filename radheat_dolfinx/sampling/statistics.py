"""All that is kept of the samples. Its size does not grow with their number."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.loads.history import SeparatedField, Transform
from radheat_dolfinx.sampling.moments import Moments
from radheat_dolfinx.spaces.dense import CompressedSpace
from radheat_dolfinx.spaces.observer import Observer
from radheat_dolfinx.stepping.abstract_space import Space
from radheat_dolfinx.stepping.stepper import Step
from radheat_dolfinx.stochastic.scores import REPLICATES
from radheat_dolfinx.system.energy_balance import LastStep
from radheat_dolfinx.system.equations import System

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
        forces: The mean forces of the nonlinear terms in that step: at the space's points,
            (rows,), or scattered to the nodes, (terms, nodes).
        noise: The mean of the noise's factors at the end.
        peak_times: The mean time of each probe's peak; NaN if a checkpoint of 1.0 has a part in it.
        reached: The range of temperature that each general term has met, (terms, 2).
        outcomes: Each sample's probes at the end and at their peaks, (2, probes, samples), by
            the first one's number. Those that a checkpoint of 1.0 has not kept are missing.
        replicates: The sums of the probes over each Sobol replicate, if there are any.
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
        """Those of all samples in order, unless some are missing."""
        found = np.concatenate([self.outcomes[start] for start in sorted(self.outcomes)], axis=2)
        return found if found.shape[2] == self.count else None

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
    """The fields of states that are followed by the deviations of the known factors."""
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
    )


def _widest(first: Array, second: Array) -> Array:
    return np.column_stack([np.minimum(first, second)[:, 0], np.maximum(first, second)[:, 1]])


def record(
    system: System,
    space: Space,
    observer: Observer,
    steps: Iterable[Step],
    start: int,
    draws: Array,
) -> Statistics:
    """The statistics of the samples with these draws, from number `start`."""
    scheme, small, points = space.scheme, isinstance(space, CompressedSpace), space.points
    series = np.empty((scheme.steps + 1, len(observer.probes.signs), draws.shape[2]))
    series[0] = observer.start(space.noise.realised(draws).known[0])
    fields, saved = [], set(scheme.saved.tolist())
    reached = np.tile([np.inf, -np.inf], (len(points.general), 1))
    for step in steps:
        series[step.number] = observer(step.number, step.state, step.known)
        reached = _widest(reached, step.reached) if points.general else reached
        if step.number in saved:
            own = np.vstack([step.state, step.known]) if len(step.known) else step.state
            if not small:
                own = _with_known(space, system.known.varying.shapes[system.free], own)
            fields.append(Moments.of(own, small))
    peaks, when = (series[-1], 0 * series[-1]) if scheme.steady else scheme.peaks(series)
    series = np.concatenate([series[scheme.shown], peaks[None]])
    room = max(_KEPT_VALUES // max(series[..., 0].size, 1), _KEPT_SAMPLES) - start
    replicated = space.noise.parameters and space.noise.inputs.sobol
    own_replicate = (start + np.arange(draws.shape[2])) % REPLICATES
    return Statistics(
        Moments.stack(fields),
        Moments.of(series),
        peaks.max(axis=1),
        {start: series[..., :room]} if room > 0 and (series.size or not start) else {},
        step.given.origin.mean(axis=1),
        step.terms.forces.mean(axis=1),
        step.given.noise.mean(axis=1),
        when.mean(axis=1),
        points.layout.max(reached * (-1, 1)) * (-1, 1),
        {start: series[-2:].copy()},
        series @ (own_replicate[:, None] == np.arange(REPLICATES if replicated else 0)),
    )
