"""The Karhunen–Loève modes of noise that varies in space.

The Gaussian and the exponential covariance are both products over the axes, so the modes on the
body's bounding box are products of one-dimensional modes. They do not depend on the mesh.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.tables import Noise
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.geometry.domain import for_each_axis
from radheat_dolfinx.runtime import limits

_VARIANCE_KEPT = 0.95  # By default, the modes that are kept hold this fraction of the variance.
_KERNELS = {"gaussian": lambda r: np.exp(-(r**2) / 2), "exponential": lambda r: np.exp(-np.abs(r))}
_MOST_POINTS = 2048  # The dense eigenproblem along one axis has at most this many points.


@dataclass(frozen=True)
class SpatialModes:
    """The leading modes, scaled so that their squares sum to nearly 1 everywhere.

    Attributes:
        axes: For each axis, coordinates, (m,), and the one-dimensional modes there, (m, modes).
        indices: The one-dimensional mode that each mode has along each axis, (modes, dimension).
        variance: The fraction of the variance that the modes hold.
    """

    axes: list[tuple[Array, Array]]
    indices: Array
    variance: float

    def at(self, points: Array) -> Iterator[Array]:
        """Each mode in turn, at `points`."""
        from scipy.interpolate import CubicSpline

        distinct = [np.unique(x, return_inverse=True) for x in points.T]
        for index in self.indices:
            factors = (
                CubicSpline(grid, modes[:, i])(x)[where]
                for (grid, modes), i, (x, where) in zip(self.axes, index, distinct, strict=True)
            )
            yield functools.reduce(np.multiply, factors)


def spatial_modes(noise: Noise, points: Array) -> SpatialModes:
    """The leading modes on the box that bounds `points`, by Nyström's method."""
    lengths = for_each_axis(noise.correlation_length, points.shape[1], "noise.correlation_length")
    axes, shares, indices = [], np.ones(1), np.zeros((1, 0), int)
    for x, length in zip(points.T, lengths, strict=True):
        grid, values, modes = _modes_along(x, length, noise.covariance)
        axes.append((grid, modes))
        products = np.outer(shares, values).ravel()
        # Rounded, so that every machine puts the equal modes of a square in the same order.
        order = np.argsort(-np.round(np.log(products), 6), kind="stable")[: limits.SPATIAL_MODES]
        shares = products[order]
        indices = np.column_stack([indices[order // len(values)], order % len(values)])
    held = np.cumsum(shares)
    if noise.spatial_modes is None and held[-1] < _VARIANCE_KEPT:
        raise CaseError(
            "noise.correlation_length",
            f"{limits.SPATIAL_MODES:,} modes hold only {held[-1]:.0%} of the variance. Raise the "
            "length, or set spatial_modes to accept less.",
        )
    count = min(noise.spatial_modes or int(np.searchsorted(held, _VARIANCE_KEPT)) + 1, len(held))
    return SpatialModes(axes, indices[:count], float(held[count - 1]))


def _modes_along(x: Array, length: float, covariance: str) -> tuple[Array, Array, Array]:
    """A grid over the range of x, the falling eigenvalues, and the modes, (grid, modes)."""
    if (ratio := np.ptp(x) / length) > _MOST_POINTS / 4:
        raise CaseError(
            "noise.correlation_length",
            f"it must be at least 1/{_MOST_POINTS // 4} of the body's size. Raise it.",
        )
    count = int(np.clip(32 * round(ratio), 512, _MOST_POINTS))
    grid = x.min() + np.ptp(x) * (np.arange(count) + 0.5) / count
    kernel = _KERNELS[covariance]((grid[:, None] - grid) / length)
    values, vectors = (a[..., ::-1] for a in np.linalg.eigh(kernel / count))
    values = values[values > 1e-13][: count // 4]  # The grid cannot resolve the other modes.
    modes = vectors[:, : len(values)] * np.sqrt(count * values)
    return grid, values, modes * np.where(modes[0] < 0, -1, 1)
