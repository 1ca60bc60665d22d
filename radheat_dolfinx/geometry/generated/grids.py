"""Draw the shapes of the generated geometries on a grid."""

import math

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.geometry_table import Box, Fibres, Inclusions, Periodic
from radheat_dolfinx.geometry.domain import Domain, for_each_axis, grid_domain
from radheat_dolfinx.geometry.generated.particles import Ball, Seed, balls, cell_centres, fibres
from radheat_dolfinx.runtime import limits


def box_domain(box: Box, seed: Seed | None = None, cells: tuple[int, ...] | None = None) -> Domain:
    """The grid of a box, where each cell takes the phase at its centre.

    The `seed` and the `cells` are the box's own by default.
    """
    cells = cells or box.cells
    assert cells is not None
    limits.require_cells(math.prod(cells), "cells", limits.BYTES_PER_LABEL)
    seed = getattr(box, "seed", 0) if seed is None else seed
    return grid_domain(box.size, phases(box, seed, cell_centres(box.size, cells)))


def phases(box: Box, seed: Seed, axes: list[Array]) -> Array:
    """The phase at the points with these coordinates along each axis, as [y, x] or [z, y, x]."""
    labels = np.zeros([len(x) for x in axes[::-1]], np.int32)
    if isinstance(box, Periodic):
        labels[_inside_periodic(box, axes)] = 1
    elif isinstance(box, Inclusions):
        for ball in balls(box, seed):
            _paint(labels, ball, axes, box.overlap)
    elif isinstance(box, Fibres):
        for fibre in fibres(box, seed):
            labels[fibre.covered(axes)] = 1
    return labels


def _paint(labels: Array, ball: Ball, axes: list[Array], overlap: bool) -> None:
    """Add one inclusion to the labels."""
    part, inside = ball.window(axes)
    view = labels[part]
    if not overlap and view.any():
        from scipy.ndimage import binary_dilation

        # Cells that shared a node would join two inclusions into one conductor.
        inside &= ~binary_dilation(view, np.ones((3,) * view.ndim))
    view |= inside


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
