"""Turn a table of numbers into an image: a picture, a flat list, or a table of points."""

import math
import re
from pathlib import Path

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError, suggestion
from radheat_dolfinx.readers.images.scan import Scan
from radheat_dolfinx.readers.text_table import Table
from radheat_dolfinx.remarks import Remark, Remarks

_COORDINATE = re.compile(r"(?:points?:?|pos\w*|coord\w*)?[ _]?([xyz])(?![a-z0-9])", re.IGNORECASE)
_EVEN = 0.02  # A grid's steps may differ by this fraction, since coordinates are often rounded.
_TALL = 4  # Three or four columns look like points if there are this many rows for each column.


def grid_of(
    table: Table, path: Path, shape: tuple[int, ...] | None, field: str | None, remarks: Remarks
) -> Scan:
    """The image that a table holds. A `shape`, along x, y and z, says how to read it."""
    values = table.values
    if shape is None or math.prod(shape) != values.size:
        if (points := _from_points(table, field)) is not None:
            return _of_points(points, path, shape, bool(table.header), remarks)
        if shape is not None:
            raise CaseError(
                "shape",
                f"it holds {values.size:,} values, not {math.prod(shape):,}. Correct shape.",
            )
    if shape is not None:
        as_seen = shape == values.shape[::-1]
        return Scan(values.reshape(shape[::-1]), top_down=as_seen)
    table.refuse_numbering()
    rows, columns = values.shape
    confirm = f"Set geometry.shape = [{columns}, {rows}] if that is right"
    if min(rows, columns) == 1 < values.size:
        remarks.warn(
            Remark(
                "image-shape-open",
                "",
                f"{path.name} is a flat list, and is taken as one line of cells. {confirm}, or "
                "give the shape that it has.",
            )
        )
    elif columns in (3, 4) and rows > _TALL * columns and len(np.unique(values[:, :2])) > rows / 4:
        remarks.warn(
            Remark(
                "image-shape-open",
                "",
                f"{path.name} may be a table of points that fill no grid, but is taken as a "
                f"picture. {confirm}.",
            )
        )
    if table.open_end:
        remarks.warn(
            Remark(
                "image-shape-open",
                "",
                f"The lines of {path.name} end in a separator, so its last column may be empty. It "
                f"is left out. {confirm}.",
            )
        )
    return Scan(values, top_down=True)


def _of_points(
    values: Array, path: Path, shape: tuple[int, ...] | None, headed: bool, remarks: Remarks
) -> Scan:
    """The image from a table of points, with a remark that the table was read that way."""
    counts = list(values.shape[::-1])
    if shape is not None and list(shape) != counts:
        raise CaseError("shape", f"its points lie on a grid of {counts}. Correct shape.")
    said = f"{path.name} is read as a table of points, one in each of {counts} cells."
    if headed or shape is not None:
        remarks.note(Remark("image-from-points", "", said))
    else:
        remarks.warn(
            Remark(
                "image-shape-open",
                "",
                f"{said} Set geometry.shape to that; or, for a picture, to its size.",
            )
        )
    return Scan(values)


def _from_points(table: Table, field: str | None) -> Array | None:
    """The values as [y, x] or [z, y, x], if the table lists a point in each row."""
    columns = table.values.T
    names = table.header if len(table.header) == len(columns) else []
    letters = [match[1].lower() if (match := _COORDINATE.match(name)) else "" for name in names]
    if letters.count("x") == letters.count("y") == 1 and len(columns) > 2:
        places = [letters.index(x) for x in "xyz" if x in letters][: len(columns) - 1]
        others = {name: i for i, name in enumerate(names) if i not in places and name}
        if field not in others and (field is not None or len(others) > 1):
            raise CaseError("field", f"name the column to use. {suggestion(field or '', others)}")
        column = columns[others[field or next(iter(others))]]
        if (grid := _on_lattice(columns[places], column)) is None:
            raise CaseError(
                "",
                "it is a table of points, but they do not fill an evenly spaced grid, one in each "
                "cell. Interpolate them to one.",
            )
        return grid
    for dimension in (3, 2):
        if dimension < len(columns) and len(columns[0]) >= 2**dimension:
            grid = _on_lattice(columns[:dimension], columns[dimension])
            if grid is not None and min(grid.shape) > 1 and len(columns) == dimension + 1:
                return grid
            if grid is not None and min(grid.shape) > 2:
                raise CaseError(
                    "field",
                    "it looks like a table of points with several values. Head its columns x, y "
                    "and so on, and name one; or set shape if it is a picture.",
                )
    return None


def _on_lattice(coordinates: Array, values: Array) -> Array | None:
    """The values as a grid, or None unless the points fill an evenly spaced one exactly."""
    axes, places = zip(*(np.unique(x, return_inverse=True) for x in coordinates[::-1]), strict=True)
    counts = [len(axis) for axis in axes]
    if math.prod(counts) != len(values) or not np.isfinite(coordinates).all():
        return None
    order = np.ravel_multi_index(places, counts)
    steps = [np.diff(axis) for axis in axes if len(axis) > 1]
    if len(np.unique(order)) < len(values) or any(np.ptp(s) > _EVEN * s.mean() for s in steps):
        return None
    grid = values[np.argsort(order)].reshape(counts)
    return grid[0] if grid.ndim == 3 and len(grid) == 1 else grid
