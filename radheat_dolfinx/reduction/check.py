"""Measure a reduced space against reference paths of samples that it never saw."""

from dataclasses import dataclass, replace

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.fem.system import FAINTEST, System
from radheat_dolfinx.reduction.paths import Paths, References, follow, spaced
from radheat_dolfinx.reduction.trials import Trials, pilot_draws
from radheat_dolfinx.stepping.space import Space
from radheat_dolfinx.stepping.stepper import Stepping

MARGIN = 0.6
"""A space passes if its estimated errors are below this share of the tolerance."""

ACCURACY = 0.04
"""The share of the tolerance that the references themselves may miss by."""

_ROUGH = 5e-3  # the accuracy of references until more is asked for


@dataclass(frozen=True)
class Estimate:
    """Relative errors in the energy norm.

    Attributes:
        mean: Of the mean, at the end.
        std: Of the deviations from the mean, at the end; None if there are none.
        worst: The largest at any time checked, extreme samples included.
    """

    mean: float
    std: float | None
    worst: float


class Bench:
    """The trial samples and the pilots of a run, followed as the fine space would.

    Args:
        system: The fine equations.
        stepping: The time stepping.
        trials: The samples to test on.
        saved_steps: The steps whose fields the run keeps.
        low_rank: Whether a small growing space is worth trying.

    Attributes:
        control: The steps at which errors are measured.
    """

    def __init__(
        self, system: System, stepping: Stepping, trials: Trials, saved_steps: Array, low_rank: bool
    ) -> None:
        self.system, self.stepping, self.control = system, stepping, spaced(saved_steps, 10)
        self._trials, self._accuracy = trials, _ROUGH
        self._references = References(system, _ROUGH, low_rank and system.steps > 1)
        self._pilots: list[Paths] = []
        self._exact: Paths | None = None

    @property
    def low_rank(self) -> bool:
        """Whether all paths so far have fitted a small space."""
        return self._references.low_rank

    def sharpen(self, accuracy: float) -> None:
        """From now on, follow the fine space at least this closely."""
        if accuracy < self._accuracy and self.low_rank:
            self._references.sharpen(accuracy)
            self._pilots, self._exact = [], None
        self._accuracy = min(accuracy, self._accuracy)

    def start_small(self) -> bool:
        """Run the first pilots and the trials as one batch. Tells if they fit a small space."""
        pilots = pilot_draws(self.system.noise, 0)
        draws = np.concatenate([pilots, self._trials.draws], axis=2)
        if (paths := self._references.small(self.stepping, draws, self.control)) is None:
            return False
        self._pilots = [paths.only(slice(pilots.shape[2]))]
        self._exact = paths.only(slice(pilots.shape[2], None))
        return True

    def pilots(self, sets: int) -> list[Paths]:
        """The first sets of pilots."""
        if not self.system.noise.sines.size and self.low_rank:
            return [self.exact()]
        while len(self._pilots) < sets:
            draws = pilot_draws(self.system.noise, len(self._pilots))
            self._pilots.append(self._references(self.stepping, draws, self.control, pilots=True))
        return self._pilots[:sets]

    def exact(self) -> Paths:
        """The trials' reference paths."""
        if self._exact is None:
            self._exact = self._references(self.stepping, self._trials.draws, self.control, False)
        return self._exact

    def first_trial(self, scheme: str) -> Paths:
        """The reference path of one trial, by any scheme."""
        if self._exact is not None and scheme == self.stepping.scheme:
            return self._exact.only(slice(1))
        stepping = replace(self.stepping, scheme=scheme)
        return self._references(stepping, self._trials.draws[:, :, :1], self.control, False)

    def hottest(self) -> float:
        """The largest absolute temperature that the trials are seen to reach."""
        system, exact = self.system, self.exact()
        peaks = (
            np.abs(system.on_all_nodes(exact.fields(step), step).T + system.level).max()
            for step in self.control
        )
        return float(max(np.abs(system.initial).max(), *peaks))

    def follow(self, space: Space) -> Paths:
        """The trials' paths in a space."""
        tolerance = max(self.stepping.tolerance, self._accuracy / 2)
        stepping = replace(self.stepping, tolerance=tolerance)
        return follow(space, stepping, self._trials.draws, self.control)

    def estimate(self, found: Paths, reference: Paths | None = None) -> Estimate:
        """The errors of the trials' paths, against the fine space or another reference."""
        system, typical, worst = self.system, self._trials.typical, 0.0
        reference = reference or self.exact()
        for step in self.control:
            exact = reference.fields(step)
            exact, error = (_parts(f, typical) for f in (exact, found.fields(step) - exact))
            errors, sizes = system.energy(error), system.magnitude(exact)
            sizes[0] = system.magnitude(exact[:, :1], step)[0]
            spread = max(_rms(sizes[1 : typical + 1]), FAINTEST * sizes[0])
            size = max(sizes[0], FAINTEST**0.5 * spread)
            unresolved = reference.unresolved.get(step, (0.0, 0.0))
            mean = np.hypot(_share(errors[0], size), unresolved[0])
            std = np.hypot(_share(_rms(errors[1 : typical + 1]), spread), unresolved[1])
            extremes = map(_share, errors[typical + 1 :], np.maximum(sizes[typical + 1 :], spread))
            # The energy norm is blind to an error that is the same everywhere.
            level = _share(system.content(error[:, :1])[0], max(*system.content(exact), size))
            worst = max(worst, mean, std, level, *extremes)
        return Estimate(float(mean), float(std) if typical > 1 else None, float(worst))


def _parts(fields: Array, typical: int) -> Array:
    """The mean of the typical fields, and then each field's deviation from it."""
    mean = fields[:, :typical].mean(axis=1, keepdims=True)
    return np.hstack([mean, fields - mean])


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _share(error: float, size: float) -> float:
    return error / size if size else float(error > 0)


@dataclass(frozen=True)
class Candidate[S: Space]:
    """A space and its errors against the fine one."""

    space: S
    estimate: Estimate

    def meets(self, tolerance: float) -> bool:
        """Whether it is safely within the tolerance: a few trials give the errors only roughly."""
        return self.estimate.worst <= MARGIN * tolerance
