"""Measure a reduced space's error on validation paths, which it was not built from.

The validation paths are solved in the reduced space, and compared with reference paths that stand
in for the fine space. One number, `Estimate.worst`, decides whether the space passes.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from radheat_dolfinx import safety_factors
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.geometry.probes import Probes
from radheat_dolfinx.reduction.norms import AT_REST, Embedding, Norms, beside_control, embedded
from radheat_dolfinx.reduction.paths import Paths, eventful, follow, spaced
from radheat_dolfinx.reduction.references import Journal, References, is_brief
from radheat_dolfinx.reduction.sample_choice import ValidationSet, training_draws
from radheat_dolfinx.reduction.target import MARGIN, Target
from radheat_dolfinx.spaces.fine import FineSpace
from radheat_dolfinx.spaces.observer import Observer
from radheat_dolfinx.stepping.abstract_space import Space
from radheat_dolfinx.stepping.stepper import Stages, Stepping
from radheat_dolfinx.system.equations import FAINTEST, System

_AT_A_POINT = 0.2  # A relative error in the energy norm is about this share as large at a probe.
# In degrees, the probes' means may use this share of the allowance. The probes of a single path may
# use all of it.
_MEANS_SHARE = 0.25
_NODES_SLACK = 10  # Any node of any path may miss by this many times the allowance.
_ROUGH = 5e-3  # The relative accuracy of the reference paths, until `sharpen` asks for more.
# A probe's error is relative to at least this share of the range of temperature.
_FIELD_SHARE = 0.3


@dataclass(frozen=True)
class Estimate:
    """The errors of a reduced space. Only `worst` is held against the tolerance.

    Attributes:
        mean: The relative error of the mean at the end, in the energy norm.
        std: The same for the deviations from the mean; None if there is only one sample.
        worst: The measure of the space's error. For a relative `Target`, it is the largest relative
            error at any step: of the mean, the deviations and the extreme paths in the energy norm,
            of the mean in the mass norm, and of the probes. For a target in degrees, it is the
            tolerance times the share of the allowance that ``series`` or ``samples`` uses up.
        degrees: Errors in degrees, for the error bar. There is a value for each probe under each of
            the budget's statistics, and under ``series`` for its mean at any time. A target in
            degrees adds ``samples``, the largest error of any validation path. If no probe is a
            temperature, it takes ``series`` from the mean field.
    """

    mean: float
    std: float | None
    worst: float
    degrees: dict[str, list[float]]


@dataclass(frozen=True)
class Comparison:
    """The differences between two sets of paths at each step.

    The columns of `errors` and `sizes` are the mean, and then each path's deviation from the mean.

    Attributes:
        errors: The energy norm of the difference, (steps, 1 + samples).
        sizes: The reference's norms, which the errors are relative to, (steps, 1 + samples).
        levels: In the mass norm, the difference of the means, and the largest of the reference's
            mean and deviations, (steps, 2).
        probes: The probes' temperatures on the paths found and on the reference paths, (2, steps,
            probes, samples).
    """

    errors: Array
    sizes: Array
    levels: Array
    probes: Array


@dataclass(frozen=True)
class _FieldErrors:
    """The relative errors of the temperature field at each step.

    Attributes:
        mean: The error of the mean in the energy norm, (steps,).
        std: The root mean square error of the typical paths' deviations, likewise, (steps,).
        extremes: The error of each extreme path's deviation, likewise, (paths, steps).
        level: The error of the mean in the mass norm, (steps,). The energy norm is blind to an
            error that is the same everywhere.
        unresolved: The error of the reference's own mean, which `mean` includes, (steps,).
    """

    mean: Array
    std: Array
    extremes: Array
    level: Array
    unresolved: Array


class ErrorEstimator:
    """Solves a run's training and reference paths, and measures reduced spaces against them.

    Args:
        system: The fine equations.
        stepping: The time stepping.
        trials: The draws of the validation paths.
        probes: The run's probes.
        target: The error that a space may have.
        low_rank: Whether an adaptive reduced basis is worth trying for the paths.
        journal: Keeps the progress of that basis.

    Attributes:
        control: Up to ten of the saved steps. An error is relative to the solution at the next
            control step, or at its own step if the solution is larger there.
        norms: The norms of values at the free nodes.
        start: The probes' temperatures at t = 0, (probes, validation paths or 1).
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
        self.system, self.stepping, self.target = system, stepping, target
        self.control = spaced(system.scheme.saved, 10)
        self.norms = Norms.at_nodes(system, probes.rows)
        self._observer = Observer(
            probes,
            system.unknowns,
            self.norms.probes,
            system.base_at(probes.rows),
            system.varying_at(probes.rows),
        )
        self.start = self._observer.start(system.noise.realised(trials.draws).known[0])
        self._validation, self._accuracy = trials, _ROUGH
        self._references = References(system, _ROUGH, low_rank, journal)
        self._training: list[Paths] = []
        self._exact: Paths | None = None

    @property
    def low_rank(self) -> bool:
        """Whether all paths so far have fitted the adaptive reduced basis."""
        return self._references.low_rank

    def sharpen(self, accuracy: float, slack: float = 1.0) -> None:
        """From now on, solve the reference paths to at least this relative accuracy.

        Their fine residuals may stand for `slack` times that error.
        """
        self._accuracy = min(accuracy, self._accuracy)
        degrees = self.target.degrees_per_unit
        if self._references.sharpen(self._accuracy, slack * accuracy, degrees):
            self._training, self._exact = [], None

    def start_adaptive(self) -> bool:
        """Solve the first training paths and the reference paths together, if they have low rank.

        Returns:
            Whether they fit the adaptive reduced basis.
        """
        training = training_draws(self.system.noise, 0)
        draws = np.concatenate([training, self._validation.draws], axis=2)
        if (paths := self._references.adaptive_paths(self.stepping, draws)) is None:
            return False
        self._training = [paths.only(slice(training.shape[2]))]
        self._exact = paths.only(slice(training.shape[2], None))
        return True

    def training_paths(self, sets: int) -> list[Paths]:
        """The first `sets` sets of training paths. Each set is solved only once."""
        if not self.system.noise.silent().size and self.low_rank:
            return [self.exact()]
        while len(self._training) < sets:
            draws = training_draws(self.system.noise, len(self._training))
            paths = self._references.training_paths(self.stepping, draws, self.control)
            self._training.append(paths)
        return self._training[:sets]

    def exact(self) -> Paths:
        """The reference paths of the validation draws."""
        if self._exact is None:
            self._exact = self._references.validation_paths(self.stepping, self._validation.draws)
        return self._exact

    @property
    def has_plain_reference(self) -> bool:
        """Whether the reference paths are still to be solved, and another rank could send them."""
        return self._exact is None and not self.low_rank and is_brief(self.system)

    def adopt_reference(self, steps: list[Stages]) -> None:
        """Take the steps of the reference paths, which another rank has solved."""
        draws = self._validation.draws
        self._exact = Paths(FineSpace(self.system, draws.shape[2]), draws, steps.copy)

    def first_validation_path(self, scheme: str) -> Paths:
        """The reference path of the first validation draw, by ``"picard"`` or ``"newton"``."""
        if self._exact is not None and scheme == self.stepping.scheme:
            return self._exact.only(slice(1))
        stepping = replace(self.stepping, scheme=scheme)
        return self._references.validation_paths(stepping, self._validation.draws[:, :, :1])

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The lowest and the highest temperature of the reference paths, at selected steps."""
        system, exact = self.system, self.exact()
        found = [] if system.scheme.steady else [*system.nodes.extremes(system.initial)]
        for step, stages in eventful(
            exact.steps(), self.control, len(self.control), exact.space.layout
        ):
            fields = system.on_all_nodes(exact.space.expand(stages[-1]), step).T + system.level
            found += system.nodes.extremes(fields)
        return float(min(found)), float(max(found))

    def follow(self, space: Space) -> Paths:
        """Solve the validation paths in a space."""
        # With a law that jumps, a step may have a rough solution but none as exact as the samples'.
        abrupt = any(term.law.abrupt for term in space.points.terms)
        tolerance = max(self.stepping.tolerance, 0 if abrupt else self._accuracy / 2)
        return follow(space, replace(self.stepping, tolerance=tolerance), self._validation.draws)

    def compare(self, found: Paths, reference: Paths) -> Comparison:
        """The differences between two sets of validation paths, at every step."""
        norms, of_reference, of_found = self.norms.shared_by(reference.space, found.space)
        known = self.system.noise.realised(found.draws).known
        observer = replace(self._observer, layout=norms.layout, rows=norms.probes)
        errors, sizes, levels, probes = [], [], [], []
        count = norms.steps_at_once(found.draws.shape[2])
        blocks = _embedded(found, of_found, count), _embedded(reference, of_reference, count)
        for index, both in enumerate(zip(*blocks, strict=True)):
            self.stepping.tick()
            steps = slice(first := 1 + index * count, first + both[0].shape[1])
            probes.append([observer.at(steps, states, known[steps]) for states in both])
            parts = _mean_and_deviations(both[1], self._validation.typical)
            error = _mean_and_deviations(np.subtract(*both), self._validation.typical)
            errors.append(norms.energy(error))
            sizes.append(norms.magnitudes(parts, steps))
            largest = norms.content(parts).max(axis=1)
            levels.append(np.column_stack([norms.content(error[..., :1])[:, 0], largest]))
        return Comparison(*map(np.vstack, (errors, sizes, levels)), np.concatenate(probes, axis=1))  # type: ignore[call-arg]

    def probe_scales(self, series: Array) -> Array:
        """The degrees that each probe's error is relative to, (probes,).

        This is the largest change in the probe's `series`, (steps, probes, samples), but at least a
        share of the body's range of temperature.
        """
        start = series[0, :, :1] if self.system.scheme.steady else self.start[:, :1]
        own = np.abs(series - start).max(axis=(0, 2))
        low, high = self.extremes
        return np.maximum(own, max(_FIELD_SHARE * (high - low), FAINTEST * abs(high)))

    def estimate(self, found: Paths, reference: Paths | None = None) -> Estimate:
        """The errors of validation paths, against the fine space or another `reference`."""
        reference = reference or self.exact()
        compared = self.compare(found, reference)
        field = self._field_errors(compared, reference)
        degrees = self._probe_errors(compared.probes, field.unresolved)
        if (degrees_per_unit := self.target.degrees_per_unit) is None:
            worst = self._worst_relative(field, compared.probes)
        else:
            degrees |= self._path_errors(compared.probes, found, reference)
            if self.target.of_range:
                degrees_per_unit = max(degrees_per_unit, float(np.ptp(self.extremes)))
            worst = _allowance_needed(degrees) / degrees_per_unit
        return Estimate(
            mean=float(field.mean[-1]),
            std=float(field.std[-1]) if self._validation.typical > 1 else None,
            worst=float(worst),
            degrees={name: values.tolist() for name, values in degrees.items()},
        )

    def _field_errors(self, compared: Comparison, reference: Paths) -> _FieldErrors:
        """Divide the norms of the differences by the sizes that they are relative to."""
        steps = np.arange(self.system.steps) + 1
        typical = slice(1, self._validation.typical + 1)
        extreme = slice(typical.stop, None)
        errors = compared.errors.T
        sizes = beside_control(compared.sizes, steps, self.control).T
        spread = np.maximum(_rms(sizes[typical]), FAINTEST * sizes[0])
        size = np.maximum(sizes[0], FAINTEST**0.5 * spread)
        content = beside_control(compared.levels[:, 1], steps, self.control)
        unresolved = _unresolved(reference, compared.sizes)
        return _FieldErrors(
            mean=np.hypot(_relative(errors[0], size), unresolved[0]),
            std=np.hypot(_relative(_rms(errors[typical]), spread), unresolved[1]),
            extremes=_relative(errors[extreme], np.maximum(sizes[extreme], spread)),
            level=_relative(compared.levels[:, 0], np.maximum(content, size)),
            unresolved=unresolved[0],
        )

    def _worst_relative(self, field: _FieldErrors, probes: Array) -> float:
        """The largest relative error of the field or of a probe, at any step and on any path."""
        errors = [field.mean, field.std, field.extremes, field.level]
        if probes.size:
            misses = np.abs(np.subtract(*probes)).max(axis=(0, 2))
            errors.append(_relative(misses, self.probe_scales(probes[1])))
        return max(error.max(initial=0) for error in errors)

    def _path_errors(self, probes: Array, found: Paths, reference: Paths) -> dict[str, Array]:
        """The entries of `Estimate.degrees` that only a target in degrees needs."""
        of_mean, of_any_path = self._largest_nodal_errors(found, reference)
        at_probes = np.abs(np.subtract(*probes)).max(initial=0)
        errors = {"samples": np.array([max(at_probes, of_any_path / _NODES_SLACK)])}
        if not self._observer.probes.judged.any():
            errors["series"] = np.array([safety_factors.VALIDATION * of_mean])
        return errors

    def _probe_errors(self, probes: Array, unresolved: Array) -> dict[str, Array]:
        """The errors of the probes' statistics in degrees, each (probes,).

        Args:
            probes: The temperatures of `Comparison.probes`.
            unresolved: The relative error of the reference's own mean, (steps,), which is added.
        """
        typical, scheme = self._validation.typical, self.system.scheme
        unseen = _AT_A_POINT * unresolved[:, None] * self.probe_scales(probes[1])
        start = np.broadcast_to(self.start, probes.shape[2:])[None]

        def of_mean(errors: Array) -> Array:
            means = errors[..., :typical].mean(axis=-1), errors.mean(axis=-1)
            return safety_factors.VALIDATION * np.abs(means).max(axis=0)

        def stated(errors: Array) -> Array:
            # A space is exact where it was trained, so over a parameter its error changes sign.
            # The errors of a few validation paths may then cancel where the samples' do not.
            largest = np.abs(errors[..., :typical]).max(axis=-1)
            return np.maximum(of_mean(errors), largest * bool(self.system.noise.parameters))

        errors = {
            "end": stated(np.subtract(*probes)[-1]) + unseen[-1],
            "series": (of_mean(np.subtract(*probes)) + unseen).max(axis=0),
        }
        for sign, mean, tail in (1, "peak", "peak_q95"), (-1, "trough", "trough_q05"):
            found, exact = (scheme.peaks(sign * np.vstack([start, own]))[0] for own in probes)
            hottest = np.take_along_axis(found - exact, exact.argmax(axis=1)[:, None], 1)[:, 0]
            errors[mean] = stated(found - exact) + unseen.max(axis=0)
            errors[tail] = np.maximum(errors[mean], np.abs(hottest) + unseen.max(axis=0))
        return errors

    def _largest_nodal_errors(self, found: Paths, reference: Paths) -> Array:
        """The largest error in degrees at any node and control step: the mean's and any path's."""
        largest, typical = np.zeros(2), self._validation.typical
        for (step, own), (_, exact) in zip(found.steps(), reference.steps(), strict=True):
            if step in self.control:
                error = found.space.expand(own[-1]) - reference.space.expand(exact[-1])
                both = error[:, :typical].mean(axis=1), error
                largest = np.maximum(largest, [np.abs(e).max(initial=0) for e in both])
        return self.system.unknowns.max(largest)


def _allowance_needed(degrees: dict[str, Array]) -> float:
    """The least allowance in degrees that covers the errors of the means and of every path."""
    return max(degrees["series"].max() / _MEANS_SHARE, degrees["samples"][0])


def _unresolved(reference: Paths, sizes: Array) -> Array:
    """The relative errors of the reference's own mean and deviations, (2, steps).

    The reference states them relative to each step's own size, however minute. So they are scaled
    down in the steps at which the body is at rest. `sizes` is `Comparison.sizes`.
    """
    steps = range(1, len(sizes) + 1)
    unresolved = np.array([reference.unresolved.get(step, (0, 0)) for step in steps]).T
    own = sizes.max(axis=1)
    at_rest = np.full(len(own), AT_REST * own.max())
    return unresolved * np.minimum(_relative(own, at_rest), 1)


def _embedded(paths: Paths, embed: Embedding, count: int) -> Iterator[Array]:
    """The states of `count` steps at a time, mapped by `embed`, (size, steps, paths)."""
    for steps in itertools.batched(paths.steps(), count):
        yield embedded([stages[-1] for _, stages in steps], embed)


def _mean_and_deviations(fields: Array, typical: int) -> Array:
    """Along the last axis: the mean of the typical fields, and each field's deviation from it."""
    count = fields.shape[-1]
    mean = (np.arange(count) < typical) / typical
    mixes = np.column_stack([mean, np.eye(count) - mean[:, None]])
    return (fields.reshape(-1, count) @ mixes).reshape(*fields.shape[:-1], count + 1)


def _rms(values: Array) -> Array:
    return np.sqrt(np.mean(values**2, axis=0))


def _relative(error: Array, size: Array) -> Array:
    """The error divided by the size. Where the size is 0, any error at all counts as 1."""
    return np.divide(error, size, out=1.0 * (error > 0), where=size > 0)


@dataclass(frozen=True)
class Candidate[S: Space]:
    """A reduced space, and its errors against the fine space."""

    space: S
    estimate: Estimate

    def meets(self, tolerance: float) -> bool:
        """Whether the error is within the tolerance, with the `MARGIN` for a rough estimate."""
        return self.estimate.worst <= MARGIN * tolerance
