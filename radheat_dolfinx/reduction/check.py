"""Measure a reduced space against reference paths."""

from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.fem.system import FAINTEST, System
from radheat_dolfinx.reduction.paths import Paths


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


def estimate(system: System, found: Paths, reference: Paths, typical: int) -> Estimate:
    """The errors of `found`, whose first `typical` samples stand for the ensemble."""
    worst = 0.0
    for step in sorted(found.stages):
        exact = reference.fields(step)
        exact, error = (_parts(fields, typical) for fields in (exact, found.fields(step) - exact))
        errors, sizes = system.energy(error), system.magnitude(exact)
        sizes[0] = system.magnitude(exact[:, :1], step)[0]
        spread = max(_rms(sizes[1 : typical + 1]), FAINTEST * sizes[0])
        unresolved = reference.unresolved.get(step, (0.0, 0.0))
        mean = np.hypot(_share(errors[0], max(sizes[0], FAINTEST**0.5 * spread)), unresolved[0])
        std = np.hypot(_share(_rms(errors[1 : typical + 1]), spread), unresolved[1])
        extremes = map(_share, errors[typical + 1 :], np.maximum(sizes[typical + 1 :], spread))
        # The energy norm is blind to an error that is the same everywhere.
        level = system.content(error[:, :1])[0] / max(system.content(exact).max(), sizes[0], 1e-300)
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
