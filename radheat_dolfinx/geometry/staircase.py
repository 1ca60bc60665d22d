"""Estimate the smooth surface that a staircase of voxels stands for.

A staircase has |n_x| + |n_y| + |n_z| times the area of a plane with the unit normal n. That normal
is taken from the gradient of the smoothed phase. Every step of a staircase has a side that is one
voxel wide, which tells it from a true edge. Facets far from any such side keep their area.

A material's region is a staircase on any mesh. Its normal is the gradient of its own condition.
"""

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.expressions.expression import Expression
from radheat_dolfinx.expressions.fields import padded
from radheat_dolfinx.geometry.domain import Domain
from radheat_dolfinx.geometry.generated.regions import comparisons
from radheat_dolfinx.geometry.interfaces import Interfaces

_SMOOTHING = 1.5  # The standard deviation of the Gaussian filter, in voxels.
_REACH = 3  # A step affects the facets within this many voxels.
_STEP = 0.01  # A region's gradient is a difference over this share of a facet's width.
_GLANCING = 0.1  # A facet is taken to have at least this cosine with a region's border.


def smooth_normals(
    case: Case, domain: Domain, material: Array, inside: Array, found: Interfaces
) -> Array:
    """The unit normal of the true surface at each facet around the cells `inside`.

    `material` is the index of each cell's material among the case's.
    """
    normals, nearest = _of_voxels(domain, inside, found), np.full(len(found), np.inf)
    for index, (name, own) in enumerate(case.materials.items()):
        if (region := case.scope.bound(own.region, "xyz")) is None:
            continue
        is_beside = (material[found.cells] == index) | (material[found.others] == index)
        facets = np.flatnonzero(is_beside & (found.others >= 0))
        if not isinstance(region, Expression):
            if callable(region) and len(facets) and domain.grid is None:
                raise CaseError(
                    f"materials.{name}.region",
                    "a contact or a radiating wall lies on its border, whose true area a Python "
                    "function does not give on this mesh. Write the region as an expression.",
                )
            continue
        beside, centres = found[facets], domain.centres
        inwards = centres[beside.cells] - centres[beside.others]
        for border in comparisons(region):
            distances, true = _to_border(border, beside)
            cosines = np.sum(true * beside.normals, axis=1)
            true[np.sum(true * inwards, axis=1) < 0] *= -1
            # A facet stands for the nearest border, but hardly for one at a right angle to it.
            distances /= np.maximum(np.abs(cosines), _GLANCING)
            nearer = distances < nearest[facets]
            nearest[facets[nearer]] = distances[nearer]
            normals[facets[nearer]] = true[nearer]
    return normals


def _to_border(comparison: Expression, found: Interfaces) -> tuple[Array, Array]:
    """The distance from each facet to where a comparison changes, and that border's unit normal.

    The distance is infinite or NaN where the comparison's two sides have no gradient.
    """
    left, right = comparison.parts
    middles = found.corners.mean(axis=1)
    steps = _STEP * np.linalg.norm(found.corners[:, 0] - middles, axis=1, keepdims=True)

    def gap(points: Array) -> Array:
        at = dict(zip("xyz", padded(points).T, strict=True))
        return np.broadcast_to(left(at) - right(at), len(points))

    with np.errstate(all="ignore"):
        moves = (steps * unit for unit in np.eye(middles.shape[1]))
        gradient = np.column_stack([gap(middles + own) - gap(middles - own) for own in moves])
        sizes = np.linalg.norm(gradient, axis=1, keepdims=True)
        return np.abs(gap(middles)) * (2 * steps / sizes)[:, 0], gradient / sizes


def _of_voxels(domain: Domain, inside: Array, found: Interfaces) -> Array:
    """The normals that the smoothed phase of a grid gives. On any other mesh, the facets' own."""
    normals = found.normals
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


def area_factors(domain: Domain, found: Interfaces, normals: Array) -> Array:
    """The true area over that of the facets, for these `smooth_normals`."""
    if domain.grid:
        return 1 / np.abs(normals).sum(axis=1)
    cosines = np.sum(normals * found.normals, axis=1)
    factors, stepped = np.ones(len(found)), cosines < 1 - _STEP**2
    if stepped.any():
        # Triangles may overhang, and their negative areas are then taken from all the others.
        areas, cosines = np.linalg.norm(found.vectors[stepped], axis=1), cosines[stepped]
        positive = np.maximum(cosines, _GLANCING**2)
        factors[stepped] = positive * max(areas @ cosines / (areas @ positive), _GLANCING)
    return factors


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
