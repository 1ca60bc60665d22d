"""Estimate the smooth surface that a staircase of voxels stands for.

A staircase has |n_x| + |n_y| + |n_z| times the area of a plane with the unit normal n. That normal
is taken from the gradient of the smoothed phase. Every step of a staircase has a side that is one
voxel wide, which tells it from a true edge. Facets far from any such side keep their area.
"""

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.geometry.domain import Domain
from radheat_dolfinx.geometry.interfaces import Interfaces

_SMOOTHING = 1.5  # The standard deviation of the Gaussian filter, in voxels.
_REACH = 3  # A step affects the facets within this many voxels.


def smooth_normals(domain: Domain, inside: Array, found: Interfaces) -> Array:
    """The unit normal of the true surface at each facet around the cells `inside`."""
    normals = found.vectors / np.linalg.norm(found.vectors, axis=1, keepdims=True)
    if domain.grid is None or not (inner := found.others >= 0).any():
        return normals
    from scipy import ndimage

    # Split cells repeat the voxels, whose steps would then pass for true edges.
    block = inside.reshape(domain.grid[::-1]).T[
        (slice(None, None, domain.split),) * domain.dimension
    ]
    places = np.array(np.unravel_index(found.cells[inner], domain.grid[::-1])[::-1]) // domain.split
    steps = np.rint(normals[inner].T).astype(int)
    stepped = ndimage.maximum_filter(_narrow(block), 2 * _REACH + 1)[tuple(places)]
    places, steps = places[:, stepped], steps[:, stepped]
    smooth = ndimage.gaussian_filter(block.astype(np.float32), _SMOOTHING, mode="nearest")

    def at(indices: Array) -> Array:
        return smooth[tuple(np.clip(indices, 0, np.array(block.shape)[:, None] - 1))]

    gradient = np.empty(places.shape)
    for axis, unit in enumerate(np.eye(block.ndim, dtype=int)[:, :, None]):
        along = sum(at(own + unit) - at(own - unit) for own in (places, places - steps)) / 4
        across = (at(places) - at(places - steps)) * steps[axis]
        gradient[axis] = np.where(steps[axis], across, along) / domain.cell_sides[axis]
    # Between two close surfaces the gradient may vanish, or point the wrong way.
    sound = np.einsum("df,df->f", gradient, steps) > 0
    gradient = gradient[:, sound] / np.linalg.norm(gradient[:, sound], axis=0)
    normals[np.flatnonzero(inner)[stepped][sound]] = gradient.T
    return normals


def area_factors(domain: Domain, normals: Array) -> Array:
    """The true area over that of the facets, for these `smooth_normals`."""
    return 1 / np.abs(normals).sum(axis=1) if domain.grid else np.ones(len(normals))


def _narrow(block: Array) -> Array:
    """Whether each voxel has a facet that lies in no flat piece two voxels wide."""
    from scipy import ndimage

    narrow = np.zeros(block.shape, bool)
    for axis in range(block.ndim):
        rises = np.diff(block.astype(np.int8), axis=axis, append=block.take([-1], axis))
        size = [1 if own == axis else 2 for own in range(block.ndim)]
        rim = [(n - 1, n - 1) for n in size]  # A surface goes on past the sides of the grid.
        core = tuple(
            slice(n - 1, length + n - 1) for n, length in zip(size, block.shape, strict=True)
        )
        for facing in (rises > 0, rises < 0):
            narrow |= facing & ~ndimage.grey_opening(np.pad(facing, rim, "edge"), size)[core]
    return narrow
