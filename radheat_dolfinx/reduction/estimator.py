"""Measure a reduced space against reference paths of samples that it never saw."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from radheat_dolfinx import safety_factors
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.geometry.probes import Probes
from radheat_dolfinx.reduction.norms import AT_REST, Embedding, Norms, beside_control
from radheat_dolfinx.reduction.paths import Paths, eventful, follow, spaced
from radheat_dolfinx.reduction.references import Journal, References
from radheat_dolfinx.reduction.sample_choice import ValidationSet, training_draws
from radheat_dolfinx.reduction.target import MARGIN, Target
from radheat_dolfinx.spaces.cem import MultiscaleSpace
from radheat_dolfinx.spaces.observer import Observer
from radheat_dolfinx.stepping.abstract_space import Space
from radheat_dolfinx.stepping.stepper import Stepping
from radheat_dolfinx.system.equations import FAINTEST, System

_AT_A_POINT = 0.2  # of a relative error in energy: about what it comes to at a probe
_OF_MEANS = 0.25  # of an allowance, which each sample's probes may use up: what their means may
_OF_FIELDS = 10  # times an allowance: what any node of any sample may miss by
_COLUMNS = 32  # fine fields formed at a time
_ROUGH = 5e-3  # the accuracy of references until more is asked for
_FIELD_SHARE = 0.3  # of the range of temperature: the least that a probe's error is relative to


@dataclass(frozen=True)
class Estimate:
    """Relative errors.

    Attributes:
        mean: Of the mean at the end, in the energy norm.
        std: Of the deviations from the mean; None if there are none.
        worst: The largest at any step, with the extreme samples and the probes.
        degrees: Not relative: the error of each probe's mean at the ``end``, in its whole
            ``series`` and at its ``peak``, and of its hottest peaks (``peak_q95``). With no
            probes, ``series`` is that of the mean field. With an allowance, ``samples`` is the
            largest of any trial.
    """

    mean: float
    std: float | None
    worst: float
    degrees: dict[str, list[float]]


@dataclass(frozen=True)
class Comparison:
    """Two sets of paths, by step: their mean, then each sample's deviation from it.

    Attributes:
        errors: The energy norm of the difference, (steps, 1 + samples).
        sizes: What that is relative to.
        levels: In the mass norm, the mean's difference and the largest reference, (steps, 2).
        probes: v at the probes, found and of the reference, (2, steps, probes, samples).
    """

    errors: Array
    sizes: Array
    levels: Array
    probes: Array


class ErrorEstimator:
    """The trial samples and the pilots of a run, followed as the fine space would.

    Args:
        system: The fine equations.
        stepping: The time stepping.
        trials: The samples to test on.
        probes: What the run follows.
        target: The error that a space may have.
        low_rank: Whether a small growing space is worth trying.
        journal: Keeps its progress.

    Attributes:
        control: Up to ten saved steps. Errors are relative to the solution at the next of them,
            or at their own step if it is larger there.
        norms: The norms of values at the free nodes.
        start: The probes' temperatures at t = 0, (probes, trials or 1).
    """

    def __init__(
        self,
        system: System,
        stepping: Stepping,
        trials: ValidationSet,
        probes: Probes,
        target: Target,
        low_rank: bool,
        journal: Journal,
    ) -> None:
        self.system, self.stepping, self.control = system, stepping, spaced(system.scheme.saved, 10)
        self.norms, self.target = Norms.at_nodes(system, probes.rows), target
        self._observer = Observer(
            probes,
            system.unknowns,
            self.norms.probes,
            system.base_at(probes.rows),
            system.varying_at(probes.rows),
        )
        self.start = self._observer.start(system.noise.realised(trials.draws).known[0])
        self._trials, self._accuracy = trials, _ROUGH
        self._references = References(system, _ROUGH, low_rank, journal)
        self._pilots: list[Paths] = []
        self._exact: Paths | None = None

    @property
    def low_rank(self) -> bool:
        """Whether all paths so far have fitted a small space."""
        return self._references.low_rank

    def sharpen(self, accuracy: float, slack: float = 1.0) -> None:
        """From now on, follow the fine space at least this closely, with `slack` on residuals."""
        self._accuracy = min(accuracy, self._accuracy)
        degrees = self.target.degrees_per_unit
        if self._references.sharpen(self._accuracy, slack * accuracy, degrees):
            self._pilots, self._exact = [], None

    def start_small(self) -> bool:
        """Run the first pilots and the trials as one batch. Tells if they fit a small space."""
        pilots = training_draws(self.system.noise, 0)
        draws = np.concatenate([pilots, self._trials.draws], axis=2)
        if (paths := self._references.small(self.stepping, draws)) is None:
            return False
        self._pilots = [paths.only(slice(pilots.shape[2]))]
        self._exact = paths.only(slice(pilots.shape[2], None))
        return True

    def training_paths(self, sets: int) -> list[Paths]:
        """The first sets of pilots."""
        if not self.system.noise.silent().size and self.low_rank:
            return [self.exact()]
        while len(self._pilots) < sets:
            draws = training_draws(self.system.noise, len(self._pilots))
            self._pilots.append(self._references.pilots(self.stepping, draws, self.control))
        return self._pilots[:sets]

    def exact(self) -> Paths:
        """The trials' reference paths."""
        if self._exact is None:
            self._exact = self._references.trials(self.stepping, self._trials.draws)
        return self._exact

    def first_validation_path(self, scheme: str) -> Paths:
        """The reference path of one trial, by any scheme."""
        if self._exact is not None and scheme == self.stepping.scheme:
            return self._exact.only(slice(1))
        stepping = replace(self.stepping, scheme=scheme)
        return self._references.trials(stepping, self._trials.draws[:, :, :1])

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The lowest and the highest temperature that the trials are seen to reach."""
        system, exact = self.system, self.exact()
        found = [] if system.scheme.steady else [*system.nodes.extremes(system.initial)]
        for step, stages in eventful(
            exact.steps(), self.control, len(self.control), exact.space.layout
        ):
            fields = system.on_all_nodes(exact.space.expand(stages[-1]), step).T + system.level
            found += system.nodes.extremes(fields)
        return float(min(found)), float(max(found))

    def follow(self, space: Space) -> Paths:
        """The trials' paths in a space."""
        tolerance = max(self.stepping.tolerance, self._accuracy / 2)
        return follow(space, replace(self.stepping, tolerance=tolerance), self._trials.draws)

    def compare(self, found: Paths, reference: Paths) -> Comparison:
        """The differences at every step. The probes are temperatures."""
        norms, of_reference, of_found = self.norms.shared_by(reference.space, found.space)
        errors, sizes, levels, probes = [], [], [], []
        known = self.system.noise.realised(found.draws).known
        observer = replace(self._observer, layout=norms.layout, rows=norms.probes)
        pairs = zip(_embedded(found, of_found), _embedded(reference, of_reference), strict=True)
        for step, states in enumerate(pairs, 1):
            self.stepping.tick()
            probes.append([observer(step, state, known[step]) for state in states])
            parts, error = (
                _parts(s, self._trials.typical) for s in (states[1], np.subtract(*states))
            )
            errors.append(norms.energy(error))
            sizes.append(norms.magnitudes(parts, step))
            levels.append([norms.content(error[:, :1])[0], norms.content(parts).max()])
        return Comparison(
            np.array(errors), np.array(sizes), np.array(levels), np.swapaxes(probes, 0, 1)
        )

    def probe_scales(self, series: Array) -> Array:
        """What the errors of probes, (steps, probes, samples), are relative to, (probes,)."""
        start = series[0, :, :1] if self.system.scheme.steady else self.start[:, :1]
        own = np.abs(series - start).max(axis=(0, 2))
        low, high = self.extremes
        return np.maximum(own, max(_FIELD_SHARE * (high - low), FAINTEST * abs(high)))

    def estimate(self, found: Paths, reference: Paths | None = None) -> Estimate:
        """The errors of the trials' paths, against the fine space or another reference."""
        reference, typical = reference or self.exact(), self._trials.typical
        compared, steps = self.compare(found, reference), np.arange(self.system.steps) + 1
        errors, sizes = compared.errors.T, beside_control(compared.sizes, steps, self.control).T
        spread = np.maximum(_rms(sizes[1 : typical + 1]), FAINTEST * sizes[0])
        size = np.maximum(sizes[0], FAINTEST**0.5 * spread)
        unresolved = np.array([reference.unresolved.get(step, (0, 0)) for step in steps.tolist()]).T
        # The references count what they miss against each step's own size, however minute.
        own = compared.sizes.max(axis=1)
        unresolved = unresolved * np.minimum(_share(own, np.full(len(own), AT_REST * own.max())), 1)
        mean = np.hypot(_share(errors[0], size), unresolved[0])
        std = np.hypot(_share(_rms(errors[1 : typical + 1]), spread), unresolved[1])
        extremes = _share(errors[typical + 1 :], np.maximum(sizes[typical + 1 :], spread))
        # The energy norm is blind to an error that is the same everywhere.
        content = beside_control(compared.levels[:, 1], steps, self.control)
        shares = [mean, std, extremes, _share(compared.levels[:, 0], np.maximum(content, size))]
        if compared.probes.size:
            misses = np.abs(np.subtract(*compared.probes)).max(axis=(0, 2))
            shares.append(_share(misses, self.probe_scales(compared.probes[1])))
        worst = max(share.max(initial=0) for share in shares)
        degrees = self._degrees(compared.probes, unresolved[0])
        if (unit := self.target.degrees_per_unit) is not None:
            fields = self._field_errors(found, reference)
            if not compared.probes.size:
                degrees["series"] = np.array([safety_factors.VALIDATION * fields[0]])
            samples = np.abs(np.subtract(*compared.probes)).max(initial=0)
            degrees["samples"] = np.array([max(samples, fields[1] / _OF_FIELDS)])
            used = max(degrees["series"].max() / _OF_MEANS, degrees["samples"][0])
            worst = used / unit
        listed = {name: values.tolist() for name, values in degrees.items()}
        return Estimate(
            float(mean[-1]), float(std[-1]) if typical > 1 else None, float(worst), listed
        )

    def _degrees(self, probes: Array, unresolved: Array) -> dict[str, Array]:
        """The errors of the probes' statistics, with what the references themselves may miss."""
        typical, scheme = self._trials.typical, self.system.scheme
        unseen = _AT_A_POINT * unresolved[:, None] * self.probe_scales(probes[1])
        start = np.broadcast_to(self.start, probes.shape[2:])[None]
        peaks = [p[-1] if scheme.steady else scheme.peaks(np.vstack([start, p]))[0] for p in probes]

        def of_mean(errors: Array) -> Array:
            means = errors[..., :typical].mean(axis=-1), errors.mean(axis=-1)
            return safety_factors.VALIDATION * np.abs(means).max(axis=0)

        def stated(errors: Array) -> Array:
            # A space is exact where it was trained, so over a parameter its error changes sign.
            # The few trials may then cancel where the samples do not.
            largest = np.abs(errors[..., :typical]).max(axis=-1)
            return np.maximum(of_mean(errors), largest * bool(self.system.noise.parameters))

        series, peak = of_mean(np.subtract(*probes)) + unseen, stated(np.subtract(*peaks))
        hottest = np.take_along_axis(np.subtract(*peaks), peaks[1].argmax(axis=1)[:, None], 1)[:, 0]
        return {
            "end": stated(np.subtract(*probes)[-1]) + unseen[-1],
            "series": series.max(axis=0),
            "peak": peak + unseen.max(axis=0),
            "peak_q95": np.maximum(peak, np.abs(hottest)) + unseen.max(axis=0),
        }

    def _field_errors(self, found: Paths, reference: Paths) -> Array:
        """The largest error at any node and control step: of the mean, and of any trial."""
        largest, typical = np.zeros(2), self._trials.typical
        for (step, own), (_, exact) in zip(found.steps(), reference.steps(), strict=True):
            if step in self.control:
                error = found.space.expand(own[-1]) - reference.space.expand(exact[-1])
                both = error[:, :typical].mean(axis=1), error
                largest = np.maximum(largest, [np.abs(e).max(initial=0) for e in both])
        return self.system.unknowns.max(largest)


def _embedded(paths: Paths, embed: Embedding) -> Iterator[Array]:
    """Each step's state in other coordinates. A small basis is read once for several steps."""
    columns = _COLUMNS if isinstance(paths.space, MultiscaleSpace) else 0
    for steps in itertools.batched(paths.steps(), max(columns // paths.draws.shape[2], 1)):
        states = [stages[-1] for _, stages in steps]
        yield from (
            np.hsplit(embed(np.hstack(states)), len(states)) if columns else map(embed, states)
        )


def _parts(fields: Array, typical: int) -> Array:
    """The mean of the typical fields, and then each field's deviation from it."""
    mean = fields[:, :typical].mean(axis=1, keepdims=True)
    return np.hstack([mean, fields - mean])


def _rms(values: Array) -> Array:
    return np.sqrt(np.mean(values**2, axis=0))


def _share(error: Array, size: Array) -> Array:
    return np.divide(error, size, out=1.0 * (error > 0), where=size > 0)


@dataclass(frozen=True)
class Candidate[S: Space]:
    """A space and its errors against the fine one."""

    space: S
    estimate: Estimate

    def meets(self, tolerance: float) -> bool:
        """Whether it is safely within the tolerance: a few trials give the errors only roughly."""
        return self.estimate.worst <= MARGIN * tolerance
