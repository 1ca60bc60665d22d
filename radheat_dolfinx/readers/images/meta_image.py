"""Read ITK's MetaImage volumes.

VTK reads the voxels, but passes on neither the unit nor the directions of the axes.
"""

import re
from pathlib import Path

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.readers.images.scan import Scan, with_spacing
from radheat_dolfinx.readers.images.vtk_images import read_meta_image

_LONGEST_HEADER = 2**20  # In bytes.
_ENTRY = re.compile(r"^\W*(\w+)[ \t]*[=:](.*)$", re.MULTILINE)
_MATRICES = ("transformmatrix", "rotation", "orientation")  # Three names for the same thing.


def open_meta_image(path: Path) -> Scan:
    """The voxels, from the file itself or from the one that its header names."""
    header = _header(path)
    if not header.get("ndims", "").isdecimal():
        raise CaseError("", "it is not a MetaImage, whatever its name says. Export it as one.")
    if (dimension := int(header["ndims"])) > 3:
        raise CaseError("", "it has more than three axes. Save one time, or save it as NRRD.")
    values, spacing = read_meta_image(path)
    sides = [float(f"{side:.7g}") for side in spacing]  # VTK may read them in single precision.
    directions = _matrix(header, dimension) * np.sign(sides)[:dimension, None]
    unit = header.get("distanceunits", "").strip("?")
    return with_spacing(Scan(values, "zyxc", directions=directions), sides, [unit] * 3)


def _header(path: Path) -> dict[str, str]:
    """The header's entries, with their keys in lower case. ElementDataFile is the last one."""
    with path.open("rb") as file:
        start = file.read(_LONGEST_HEADER).partition(b"ElementDataFile")[0]
    if b"\r" in start and b"\n" not in start:
        raise CaseError("", "its lines end in CR alone, which ITK cannot read. End them in LF.")
    entries = _ENTRY.findall(start.decode(errors="replace"))
    return {key.lower(): value.strip() for key, value in entries}


def _matrix(header: dict[str, str], dimension: int) -> Array:
    """The direction of each of the array's axes, as rows."""
    for key in _MATRICES:
        if key in header:
            return np.array(header[key].split(), float).reshape(dimension, dimension)
    return np.eye(dimension)
