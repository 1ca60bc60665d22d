"""The errors of the steps and of the mesh, from a few paths that are solved again more finely.

A path is the solution for one draw of the random inputs. The paths are either samples of the run,
or the three `telling_draws`: a central one, a hot one, and the hot one's mirror image. The last two
are called the outer paths here.

Each probe is followed twice: as it is, and negated, so that its trough is a peak too. In the shapes
of arrays here, "probes" counts both.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx import safety_factors
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.geometry.probes import Probes
from radheat_dolfinx.reduction.sample_choice import LOUDNESS
from radheat_dolfinx.spaces.fine import FineSpace
from radheat_dolfinx.spaces.observer import Observer, Recording
from radheat_dolfinx.stepping.abstract_space import Space
from radheat_dolfinx.stepping.stepper import Stepping, Steps
from radheat_dolfinx.system.equations import System
from radheat_dolfinx.timegrid.time_scheme import TimeScheme

# After this fraction of the run, errors give a floor to the error at the end, which may just be
# passing through 0.
_LATE = 0.9
_SAME_PEAK = 1e-3  # Two peaks that differ by less than this fraction of their range count as equal.
_FARTHEST = 3  # Errors are extrapolated to at most this times the outer paths' rise in a peak.
# By the order p: a step's truncation error is this factor times Δt^(p + 1) times the divided
# difference of order p + 1. The factors are those of backward Euler and BDF2.
_TRUNCATION = {1: 1.0, 2: 4 / 3}


@dataclass(frozen=True)
class Trace:
    """The record of a few paths, which is the same on every rank.

    Attributes:
        scheme: The time steps of the paths.
        series: The probes at the start and after every step, (times, probes, paths).
        fields: The first path's saved fields, (saved, nodes), if no probe is a temperature or if
            they are asked for; else empty.
        span: The range of temperature in degrees. In a reduced space, only the first path's field
            counts for it.
        local_errors: Each step's truncation error in degrees, (steps,); zeros unless asked for.
        judged: Whether the accuracy applies to each probe.
    """

    scheme: TimeScheme
    series: Array
    fields: Array
    span: float
    local_errors: Array
    judged: Array

    @property
    def peaks(self) -> Array:
        """The peak of each probe in each path, (probes, paths)."""
        return self.scheme.peaks(self.series)[0]

    @staticmethod
    def joined(parts: list["Trace"]) -> "Trace":
        """The paths of several traces on the same steps, with the largest span and local errors."""
        series = np.concatenate([part.series for part in parts], axis=2)
        span, errors = (
            max(own.span for own in parts),
            np.max([own.local_errors for own in parts], 0),
        )
        return replace(parts[0], series=series, span=span, local_errors=errors)


def trace(
    system: System,
    space: Space,
    probes: Probes,
    stepping: Stepping,
    draws: Array,
    local: bool,
    with_fields: bool = False,
) -> Trace:
    """Solve the paths of some draws, with their local errors if `local`. Collective."""
    recording = Recording(Observer.of(system, space, probes), space, draws)
    scheme, nodes, series = system.scheme, system.nodes, recording.series
    extremes = [] if scheme.steady else [*nodes.extremes(system.initial)]
    fields, errors = [], _LocalErrors(system, bool(probes.judged.any()))
    for steps in stepping(space, draws):
        recording.add(steps)
        saved = steps.among(scheme.saved)
        if local:
            rises = _rises(system, space, steps, slice(None))
            errors.add(steps.numbers, rises, series)
            extremes += nodes.extremes(
                np.array([rises.min(axis=0), rises.max(axis=0)]) + system.level[:, None]
            )
        if len(saved):
            temperatures = _rises(system, space, steps, saved) + system.level[:, None]
            extremes += nodes.extremes(temperatures)
            if with_fields or not probes.judged.any():
                fields += [_everywhere(system, own[:, 0]) for own in temperatures]
    span = float(
        np.ptp(np.append(extremes, series[scheme.steady :, probes.judged[: series.shape[1]]]))
    )
    series = recording.finished()
    both = np.concatenate([series, -series], axis=1)
    return Trace(scheme, both, np.array(fields), span, errors.found, probes.judged)


def _rises(system: System, space: Space, steps: Steps, chosen: Array | slice) -> Array:
    """The temperature less the level at this rank's nodes, (chosen steps, nodes, paths)."""
    # To expand a compressed space's many paths would cost far more than to solve them.
    some = slice(None if isinstance(space, FineSpace) else 1)
    states, lifting = steps.states[chosen][..., some], system.lifting
    count, size, paths = states.shape
    if not isinstance(space, FineSpace):
        fields = space.expand(states.swapaxes(0, 1).reshape(size, count * paths))
        states = fields.reshape(-1, count, paths).swapaxes(0, 1)
    rises = np.zeros((count, len(system.level), paths))
    rises[:, system.free if system.size < len(system.level) else slice(None)] = states
    if lifting.shapes.shape[1]:
        rises += np.dot(lifting.factors[steps.numbers][chosen], lifting.shapes.T)[..., None]
    if steps.known.shape[1]:
        rises += system.known.varying.shapes @ steps.known[chosen][..., some]
    return rises


def _everywhere(system: System, values: Array) -> Array:
    """A field on all the mesh's nodes, on every rank, from each rank's own rows."""
    whole = system.nodes.on_first(values)
    return system.nodes.first(lambda: whole[: system.mesh_nodes])


class _LocalErrors:
    """Milne's estimate of each step's truncation error, from divided differences of the states.

    The error is the larger of its root mean square over the nodes and its largest value at a probe.
    With no probes, it is the largest value at any node.
    """

    def __init__(self, system: System, probed: bool) -> None:
        self._scheme, self._nodes, self._probed = system.scheme, system.nodes, probed
        self._recent: Array | None = None
        self.found = np.zeros(system.steps)
        # A state before a jump is no part of the smooth path after it. Nor is the start.
        scheme, numbers = system.scheme, np.arange(system.steps + 1)
        restarts = (scheme.orders == 1) & (scheme.order == 2)
        since = numbers - np.maximum.accumulate(np.where(restarts | (numbers == 1), numbers, 0))
        self._orders = np.minimum(since - 1, scheme.order)

    def add(self, numbers: slice, fields: Array, series: Array) -> None:
        """Take in some steps' fields, (steps, nodes, paths), and the probes' `series` so far."""
        known = fields if self._recent is None else np.concatenate([self._recent, fields])
        self._recent, scheme = known[-3:], self._scheme
        for order in (1, 2):
            last = numbers.start + np.flatnonzero(self._orders[numbers] == order)
            if not len(last):
                continue
            steps = last[:, None] + np.arange(-order - 1, 1)
            times = scheme.times[steps]
            weights = 1 / (times[:, :, None] - times[:, None] + np.eye(order + 2)).prod(axis=2)
            pairs = (known, steps - numbers.stop), (series, steps)
            sizes = self._sizes(*(_combined(weights, *pair) for pair in pairs))
            local = _TRUNCATION[order] * sizes[:, None] * scheme.lengths[steps - 1] ** (order + 1)
            own = scheme.orders[steps] == order
            np.maximum.at(self.found, steps[own] - 1, local[own])

    def _sizes(self, fields: Array, probes: Array) -> Array:
        if not self._probed:
            return self._nodes.max(np.abs(fields).max(axis=(1, 2), initial=0))
        squares = self._nodes.sum(np.einsum("snp,snp->sp", fields, fields))
        typical = np.sqrt(squares.max(axis=1) / self._nodes.total)
        return np.maximum(typical, np.abs(probes).max(axis=(1, 2)))


def _combined(weights: Array, values: Array, places: Array) -> Array:
    """For each row of `places`, the weighted sum of the values at those places."""
    starts = np.arange(0, places.size + 1, places.shape[1])
    entries = weights.ravel(), places.ravel() % len(values), starts
    sums = sp.csr_array(entries, (len(places), len(values))) @ values.reshape(len(values), -1)
    return sums.reshape(len(places), *values.shape[1:])


@dataclass(frozen=True)
class Difference:
    """The signed errors of a few paths in degrees, from which the statistics' errors follow.

    Attributes:
        series: The errors of the probes at the shown times, (times, probes, paths).
        peaks: The errors of the probes' peaks, (probes, paths).
        heights: The peaks themselves, (probes, paths).
        fields: The largest error at any node of the saved fields, (1,), if no probe is a
            temperature; else empty.
        late: Whether each shown time is near the end, (times,).
        sampled: Whether the paths are the run's samples, and not the `telling_draws`.
        judged: Whether the accuracy applies to each probe.
        shares: The share of the samples that each sampled path stands for; None for equal shares.
        scattered: Whether the paths are a few random microstructures, whose mean error is itself
            uncertain.
    """

    series: Array
    peaks: Array
    heights: Array
    fields: Array
    late: Array
    sampled: bool
    judged: Array
    shares: Array | None = None
    scattered: bool = False

    @classmethod
    def between(cls, coarse: Trace, fine: Trace, sampled: bool) -> "Difference":
        """The coarse paths less the fine ones, whose fields are at the same nodes."""
        scheme = coarse.scheme
        series = coarse.series[scheme.shown] - fine.series[fine.scheme.shown]
        if scheme.steady:
            series[0] = 0
        fields = [np.abs(coarse.fields - fine.fields).max()] if coarse.fields.size else []
        late = scheme.times[scheme.shown] >= _LATE * scheme.end
        peaks = coarse.peaks - fine.peaks, coarse.peaks
        return cls(series, *peaks, np.array(fields), late, sampled, judged=coarse.judged)

    @classmethod
    def of_steps(cls, coarse: Trace, cut: Trace, sampled: bool, parts: int = 2) -> "Difference":
        """The error of the `coarse` paths' steps, by Richardson extrapolation.

        The `cut` paths take each of those steps in at least `parts` parts.
        """
        order = coarse.scheme.order
        richardson = safety_factors.RICHARDSON[order] / (1 - parts**-order)
        error = cls.between(coarse, cut, sampled).scaled(richardson)
        # Two peaks may agree by chance, if both sets of steps pass over a sharp peak. The paths
        # then still differ beside the peak, which gives a floor to its error.
        around = richardson * _largest_around_peaks(coarse, cut)
        if order == 1:
            peaks = error.peaks
            # Both sets of steps may also pass over a smooth peak, and agree wherever they meet.
            between = safety_factors.RICHARDSON[1] * (cut.scheme.crests(cut.series)[0] - cut.peaks)
            least = np.maximum(safety_factors.AROUND_A_PEAK * around, between)
        else:
            rough = _peaks_after_an_event(coarse)
            peaks = error.peaks * np.where(
                rough, safety_factors.PEAK_AFTER_EVENT, safety_factors.SECOND_ORDER_PEAK
            )
            least = around * rough
        return replace(error, peaks=np.where(np.abs(peaks) < least, -least, peaks))

    def scaled(self, factor: Array | float) -> "Difference":
        """The errors times a factor, which is one number or one for each probe."""
        each = np.reshape(factor, (-1, 1))
        fields = self.fields * np.ravel(factor)[: len(self.fields)]
        return replace(self, series=self.series * each, peaks=self.peaks * each, fields=fields)

    def plus(self, other: "Difference") -> "Difference":
        """The sum of two errors of the same paths."""
        sums = {n: getattr(self, n) + getattr(other, n) for n in ("series", "peaks", "fields")}
        return replace(self, **sums)

    @property
    def worst(self) -> Array:
        """For each judged probe, or for the fields, the largest error that a mean likely has."""
        if self.fields.size:
            return self.fields
        first = np.maximum(np.abs(self.series[..., 0]).max(axis=0), np.abs(self.peaks[:, 0]))
        return np.maximum(first, np.abs(self.peaks).max(axis=1) / LOUDNESS)[self.judged]

    def of_statistics(self, count: int, peak: Array, upper: Array) -> dict[str, Array]:
        """The errors of the statistics of `count` samples, as a part of the budget.

        `peak` and `upper` are the mean and the 95 % quantile of the samples' peaks, (probes,). The
        part has half as many entries, since it calls the negated probes' peaks troughs.
        """
        if self.sampled:
            signed = self.series @ self._shares
            series = np.abs(signed)
            of_peak, of_upper = self._of_sampled_peaks()
            if self.scattered and (paths := self.peaks.shape[1]) < count:
                share = safety_factors.FEW_MICROSTRUCTURES * np.sqrt(1 / paths - 1 / count)
                series = series + share * self.series.std(axis=2, ddof=1)
                of_peak, of_upper = (
                    own + share * self.peaks.std(axis=1, ddof=1) for own in (of_peak, of_upper)
                )
        else:
            signed = self.series[..., 0]
            series = _of_mean(self.series, count)
            of_peak = np.maximum(self._at_height(peak), _of_mean(self.peaks, count))
            of_upper = self._at_height(upper)
        # An error that changes quickly is known only up to a shift by a part of a step.
        at_end = series[-1]
        if len(signed) > 2:
            at_end = at_end + safety_factors.STEP_SHIFT * np.abs(signed[-1] - signed[-2])
        at_end = np.maximum(at_end, safety_factors.IN_PASSING * series[self.late].max(axis=0))
        own, negated = slice(len(peak) // 2), slice(len(peak) // 2, None)
        return {
            "end": at_end[own],
            "series": np.abs(self.fields) if self.fields.size else series.max(axis=0)[own],
            "peak": of_peak[own],
            "peak_q95": of_upper[own],
            "trough": of_peak[negated],
            "trough_q05": of_upper[negated],
        }

    def of_single_peaks(self, probe: int, heights: Array) -> Array:
        """The errors of one probe's peaks of these heights.

        Each is the larger error of the two paths whose peaks lie just below and just above.
        """
        order = np.argsort(self.heights[probe])
        errors = np.abs(self.peaks[probe, order])
        ordered = self.heights[probe, order]
        # A sample that is itself among the paths takes that path's error, whatever the rounding.
        slack = _SAME_PEAK * np.ptp(ordered)
        lower = np.searchsorted(ordered, heights + slack, "right") - 1
        upper = np.searchsorted(ordered, heights - slack)
        return errors[np.clip([lower, upper], 0, len(errors) - 1)].max(axis=0)

    @property
    def _shares(self) -> Array:
        count = self.peaks.shape[1]
        return np.full(count, 1 / count) if self.shares is None else self.shares

    def _of_sampled_peaks(self) -> tuple[Array, Array]:
        """The errors of the mean peak and of its 95 % quantile, from the run's own samples."""
        shares = self._shares
        method = "linear" if self.shares is None else "inverted_cdf"

        def quantile(values: Array, level: float) -> Array:
            return np.quantile(values, level, axis=1, weights=self.shares, method=method)  # type: ignore[call-overload]

        of_upper = quantile(self.heights, 0.95) - quantile(self.heights - self.peaks, 0.95)
        # On finer steps another sample may lie at the quantile, so the hottest tenth all count.
        hot = shares * (self.heights >= quantile(self.heights, 0.9)[:, None])
        typical = np.average(np.abs(self.peaks), axis=1, weights=hot)
        # Peaks between the steps err erratically, so their errors may cancel only by chance.
        signed, absolute = np.average([self.peaks, np.abs(self.peaks)], axis=2, weights=shares)
        return (
            np.maximum(np.abs(signed), safety_factors.UNCANCELLED * absolute),
            np.maximum(np.abs(of_upper), safety_factors.UNCANCELLED * typical),
        )

    def _at_height(self, height: Array) -> Array:
        """The error of a peak of this height, linear between the central and the outer paths."""
        gains, changes = (a[:, 1:] - a[:, :1] for a in (self.heights, self.peaks))
        gains = np.maximum(gains, 0)
        total = np.maximum(gains.sum(axis=1), np.finfo(float).tiny)
        share = np.clip(height - self.heights[:, 0], 0, _FARTHEST * total) / total
        signed = self.peaks[:, 0] + share * (changes * (gains > 0)).sum(axis=1)
        return np.maximum(np.abs(signed), share * (np.abs(changes) * (gains > 0)).sum(axis=1))


def _of_mean(errors: Array, count: int) -> Array:
    """The error of the mean of `count` samples, from the `telling_draws`' errors, (..., 3).

    The expected error comes from a three-point quadrature rule for a normal variable. The part of
    the error that is odd in that variable averages out only as 1 / √count, and is added.
    """
    central = errors[..., 0]
    outer = errors[..., 1:] - errors[..., :1]
    by_chance = np.abs(outer).max(axis=-1) / (LOUDNESS * np.sqrt(count))
    return np.abs(central + outer.mean(axis=-1) / LOUDNESS**2) + by_chance


def _peaks_after_an_event(paths: Trace) -> Array:
    """Whether each peak closely follows a jump or a corner of a load, (probes, paths)."""
    top, scheme = paths.series.argmax(axis=0), paths.scheme
    rough = (scheme.orders == 1) | np.append(False, scheme.corners[:-1])
    return np.any([rough[np.maximum(top - back, 0)] for back in range(3)], axis=0)


def _largest_around_peaks(coarse: Trace, cut: Trace) -> Array:
    """The largest difference at each peak's step and the two beside it, (probes, paths)."""
    times, top = coarse.scheme.times, coarse.series.argmax(axis=0)
    same_times = np.rint(np.interp(times, cut.scheme.times, np.arange(cut.scheme.steps + 1)))
    differences = np.abs(coarse.series - cut.series[same_times.astype(int)])
    around = np.clip(top + np.arange(-1, 2)[:, None, None], 0, len(times) - 1)
    return np.take_along_axis(differences, around, 0).max(axis=0) * (top > 0)
