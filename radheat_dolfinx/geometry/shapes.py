"""The phases of the built-in geometries: boxes, periodic shapes and random inclusions."""

import math
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.geometry_table import Box, Inclusions, Periodic
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.geometry.domain import Domain, grid_domain
from radheat_dolfinx.runtime import limits

_TRIES = 100_000  # An inclusion that fits at none of this many random places is taken not to fit.


def box_domain(box: Box) -> Domain:
    """The grid of a box, where each cell takes the phase at its centre."""
    limits.require_cells(math.prod(box.cells), "cells", limits.BYTES_PER_LABEL)
    axes = [(np.arange(n) + 0.5) * (size / n) for size, n in zip(box.size, box.cells, strict=True)]
    labels = np.zeros(box.cells[::-1], np.int32)
    if isinstance(box, Periodic):
        labels[_inside_periodic(box, axes)] = 1
    elif isinstance(box, Inclusions):
        for centre, radius in zip(*place_inclusions(box), strict=True):
            _paint(labels, [x - c for x, c in zip(axes, centre, strict=True)], radius, box.overlap)
    return grid_domain(box.size, labels)


def _paint(labels: Array, offsets: list[Array], radius: float, overlap: bool) -> None:
    """Add one inclusion, given the cell centres' offsets from its centre along each axis."""
    near = [np.flatnonzero(np.abs(x) < radius) for x in offsets]
    if not all(map(len, near)):
        return
    window = [slice(max(cells[0] - 1, 0), cells[-1] + 2) for cells in near]
    squares = np.ix_(*[x[part] ** 2 for x, part in zip(offsets, window, strict=True)][::-1])
    inside, view = np.asarray(sum(squares) < radius**2), labels[tuple(window[::-1])]
    if not overlap and view.any():
        from scipy.ndimage import binary_dilation

        # Cells that shared a node would join two inclusions into one conductor.
        inside &= ~binary_dilation(view, np.ones((3,) * view.ndim))
    view |= inside


def for_each_axis(value: Any, dimension: int, key: str) -> Array:
    """One number for each axis, from a single number or from a list of the right length."""
    if np.ndim(value) and len(value) != dimension:
        raise CaseError(key, f"it has {len(value)} entries, but the body has {dimension} axes.")
    return np.broadcast_to(value, dimension)


def _inside_periodic(box: Periodic, axes: list[Array]) -> Array:
    """Whether each cell's centre lies in the repeated shape, as [y, x] or [z, y, x]."""
    periods = for_each_axis(box.period, len(axes), "period")
    shares = [np.abs(x / period % 1 - 0.5) for x, period in zip(axes, periods, strict=True)]
    offsets = np.ix_(*shares[::-1])
    # A centre on the very edge is outside, however the units round it.
    half = box.width / 2 - 1e-10 if box.width < 1 else 0.5 + 1e-10
    if box.shape == "disc":
        return np.sqrt(sum(offset**2 for offset in offsets)) < half
    within = np.asarray(sum(offset < half for offset in offsets))
    return within >= (len(axes) - 1 if box.shape == "cross" else len(axes))


def place_inclusions(box: Inclusions) -> tuple[Array, Array]:
    """Centres, (count, dimension), and radii, (count,), by random sequential addition.

    Each try draws a centre and a radius anew, so a crowded box ends with more small inclusions.
    """
    random = np.random.RandomState(box.seed)
    low, high = [*np.zeros(len(box.size)), box.radius[0]], [*box.size, box.radius[1]]
    placed = random.uniform(low, high, (box.count, len(low)))
    for count in range(0 if box.overlap else box.count):
        tries, tried = placed[count : count + 1], 0
        while not (clear := _clear(tries, placed[:count])).any():
            if (tried := tried + len(tries)) > _TRIES:
                raise CaseError(
                    "count",
                    f"only {count} of {box.count} inclusions could be placed apart. Lower count "
                    "or radius, or set overlap = true.",
                )
            tries = random.uniform(low, high, (min(4 * len(tries), 256), len(low)))
        placed[count] = tries[clear.argmax()]
    return placed[:, :-1], placed[:, -1]


def _clear(tries: Array, placed: Array) -> Array:
    """Whether each try, a row of centre and radius, misses all that are placed."""
    gaps = sum((t[:, None] - p) ** 2 for t, p in zip(tries.T[:-1], placed.T[:-1], strict=True))
    return np.all(gaps > (tries[:, -1:] + placed[:, -1]) ** 2, axis=1)
