"""The phases of the built-in geometries: boxes, periodic shapes and random inclusions."""

import math
from typing import Any

import numpy as np

from radheat_dolfinx import limits
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.geometries import Box, Inclusions, Periodic
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.geometry.domain import Domain, grid_domain

_TRIES = 20_000
_ATTEMPTS = 20


def box_domain(box: Box) -> Domain:
    """The grid of a box, where each cell takes the phase at its centre."""
    limits.require_cells(math.prod(box.cells), "cells")
    axes = [(np.arange(n) + 0.5) * (size / n) for size, n in zip(box.size, box.cells, strict=True)]
    labels = np.zeros(box.cells[::-1], np.int32)
    if isinstance(box, Periodic):
        labels[_inside_periodic(box, axes)] = 1
    elif isinstance(box, Inclusions):
        for centre, radius in zip(*place_inclusions(box), strict=True):
            offsets = [x - c for x, c in zip(axes, centre, strict=True)]
            near = [np.flatnonzero(np.abs(x) < radius) for x in offsets]
            squares = np.ix_(*[x[i] ** 2 for x, i in zip(offsets, near, strict=True)][::-1])
            labels[np.ix_(*near[::-1])] |= sum(squares) < radius**2
    return grid_domain(box.size, labels)


def for_each_axis(value: Any, dimension: int, key: str) -> Array:
    """One number for each axis, from one for all or a list of the right length."""
    if np.ndim(value) and len(value) != dimension:
        raise CaseError(key, f"it has {len(value)} entries, but the body has {dimension} axes.")
    return np.broadcast_to(value, dimension)


def _inside_periodic(box: Periodic, axes: list[Array]) -> Array:
    periods = for_each_axis(box.period, len(axes), "period")
    shares = [np.abs(x / period % 1 - 0.5) for x, period in zip(axes, periods, strict=True)]
    offsets = np.ix_(*shares[::-1])
    # A centre on the very edge is outside, however the units round it.
    half = box.width / 2 - 1e-10 if box.width < 1 else 0.5 + 1e-10
    if box.shape == "disc":
        return np.sqrt(sum(offset**2 for offset in offsets)) < half
    within = np.asarray(sum(offset < half for offset in offsets))
    return within >= len(axes) - (box.shape == "cross")


def place_inclusions(box: Inclusions) -> tuple[Array, Array]:
    """Centres, (count, dimension), and radii, (count,), uniform in their ranges."""
    random = np.random.RandomState(box.seed)
    size = np.array(box.size)
    radii = random.uniform(*box.radius, box.count)
    if box.overlap:
        return random.uniform(0, size, (box.count, len(size))), radii
    radii = np.sort(radii)[::-1]  # the small ones still fit into the gaps that the large ones leave
    most = 0
    for _ in range(max(1, min(_ATTEMPTS, 2000 // max(box.count, 1)))):
        centres = _place_apart(radii, size, random)
        if len(centres) == box.count:
            return centres, radii
        most = max(most, len(centres))
    raise CaseError(
        "count",
        f"only {most} of {box.count} inclusions could be placed apart. Lower count or radius, "
        "or set overlap = true.",
    )


def _place_apart(radii: Array, size: Array, random: np.random.RandomState) -> Array:
    centres = np.empty((len(radii), len(size)))
    for placed, radius in enumerate(radii):
        reach = (radii[:placed] + radius) ** 2
        tried, batch = 0, 1
        while True:
            trials = random.uniform(0, size, (batch, len(size)))
            gaps = sum(
                (t[:, None] - c[:placed]) ** 2 for t, c in zip(trials.T, centres.T, strict=True)
            )
            if (clear := np.all(gaps > reach, axis=1)).any():
                centres[placed] = trials[clear.argmax()]
                break
            tried, batch = tried + batch, min(4 * batch, 256)
            if tried > _TRIES:
                return centres[:placed]
    return centres
