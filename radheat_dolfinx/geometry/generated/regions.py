"""What a chosen mesh needs to know of the materials' regions before it has any cells."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.case.geometry_table import Box
from radheat_dolfinx.expressions.expression import Expression
from radheat_dolfinx.geometry.generated.particles import cell_centres

_COMPARISONS = "<", "<=", ">", ">="
# By dimension: a region is looked for at so many points along each axis, and a first mesh has at
# most so many cells along the region.
_SCANNED, _MOST_CELLS = {2: 1024, 3: 128}, {2: 96, 3: 16}
_ACROSS = 5  # Otherwise it has so many cells across the region's thickness.


@dataclass(frozen=True)
class CurvedRegion:
    """A region that no plane bounds: the corners of a box around it, and the size of its cells."""

    low: Array
    high: Array
    size: float


def regions(case: Case) -> list[Expression]:
    """The conditions of the regions that are given as expressions."""
    bound = (case.scope.bound(own.region, "xyz") for own in case.materials.values())
    return [own for own in bound if isinstance(own, Expression)]


def comparisons(condition: Expression) -> Iterator[Expression]:
    """The comparisons in an expression."""
    if condition.head in _COMPARISONS:
        yield condition
    for part in condition.parts:
        yield from comparisons(part)


def curved_regions(case: Case) -> list[CurvedRegion]:
    """The regions of a box that rectangular cells can draw only as staircases."""
    if not isinstance(box := case.geometry, Box):
        return []
    dimension, found = len(box.size), []
    axes = cell_centres(box.size, (_SCANNED[dimension],) * dimension)
    spacing, at = (
        np.array(box.size) / _SCANNED[dimension],
        dict(zip("xyz", np.ix_(*axes), strict=False)),
    )
    for region in regions(case):
        if region.variables - at.keys() or all(
            len(own.variables) < 2 for own in comparisons(region)
        ):
            continue
        inside = np.broadcast_to(region(at) > 0, [*map(len, axes)])
        faces = sum(np.diff(inside, axis=axis).sum() / spacing[axis] for axis in range(dimension))
        if faces:
            places = np.array([[own.min() - 1, own.max() + 2] for own in inside.nonzero()])
            low, high = places.T.clip(0, _SCANNED[dimension]) * spacing
            thickness = 2 * inside.sum() / faces
            found.append(
                CurvedRegion(
                    low, high, max(thickness / _ACROSS, np.max(high - low) / _MOST_CELLS[dimension])
                )
            )
    return found
