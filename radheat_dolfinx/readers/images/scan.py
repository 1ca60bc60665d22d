"""An image as a file holds it, before a channel, a time and a crop are chosen."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.runtime import limits

_MILLIMETRES = "The file states no unit, so its spacing is taken in millimetres, as ITK does."
_METRES = {
    1.0: "m meter meters metre metres",
    1e-2: "cm centimeter centimeters centimetre centimetres",
    1e-3: "mm millimeter millimeters millimetre millimetres",
    1e-6: r"um µm μm \u00b5m micron microns micrometer micrometers micrometre micrometres",
    1e-9: "nm nanometer nanometers nanometre nanometres",
    1e-10: "å angstrom",
}


def metres(unit: object) -> float:
    """The length of a unit in metres; NaN for an unknown unit, or for the inch of a dpi."""
    name = str(unit).strip().lower()
    return next((length for length, names in _METRES.items() if name in names.split()), math.nan)


_SMALL = 2**24  # Reading so few bytes is quicker than asking how much memory is free.


@dataclass(frozen=True)
class Scan:
    """An image's array, which may still be on disk, and what its file says about it.

    Attributes:
        values: Anything with a `shape` that takes NumPy's indices.
        axes: A letter for each axis: x, y, z, c for channels, t for times, and s for the parts of a
            colour. Empty if the file does not tell.
        top_down: Whether row 0 is at the top.
        shown: Turns a page, (rows, columns) or with a third axis, into what a viewer shows.
        spacing: A voxel's sides along x, y and z in metres; NaN where the file does not tell.
        spacing_doubt: Why the spacing may be wrong, as sentences for a warning; usually empty.
        axes_doubt: Why the axes may be wrong, in the same form.
        directions: The direction in the file's own space of each of the array's x, y and z, as
            rows; None if the file does not tell. The body always follows the array.
    """

    values: Any
    axes: str = ""
    top_down: bool = False
    shown: Callable[[Array], Array] = lambda page: page
    spacing: tuple[float, ...] = ()
    spacing_doubt: str = ""
    axes_doubt: str = ""
    directions: Array | None = None


def with_spacing(scan: Scan, sides: Iterable[float], units: Iterable[str]) -> Scan:
    """The scan with the voxel size that a NIfTI, NRRD or MetaImage header states.

    Sides without a unit are taken as millimetres, and `spacing_doubt` says so. But if they are all
    1, the writer has only filled in its default, and the scan gets no size.
    """
    sides, units = [abs(float(side)) for side in sides], list(units)
    if any(units):
        pairs = zip(sides, units, strict=False)
        return replace(scan, spacing=tuple(side * metres(unit) for side, unit in pairs))
    if set(sides) == {1}:
        return scan
    return replace(
        scan,
        spacing=tuple(side * 1e-3 for side in sides),
        spacing_doubt=_MILLIMETRES,
    )


@dataclass(frozen=True)
class Pages:
    """An array that is read a page at a time, so that a crop of a huge scan stays small.

    Attributes:
        shape: The shape of the whole array.
        leading: The number of leading axes, which together count the pages.
        page: A function that reads the page with a given number.
    """

    shape: tuple[int, ...]
    leading: int
    page: Callable[[int], Array]

    def __getitem__(self, index: tuple[int | slice, ...]) -> Array:
        counts = self.shape[: self.leading]
        numbers = np.arange(math.prod(counts)).reshape(counts)[index[: self.leading]]
        size = 8 * numbers.size * math.prod(self.shape[self.leading :])
        if size > _SMALL:
            limits.require_memory(size, "", "Crop the picture first.")
        parts = [self.page(number)[index[self.leading :]] for number in numbers.ravel().tolist()]
        return np.reshape(parts, numbers.shape + parts[0].shape)
