"""Read images through VTK: its own formats, and MetaImage volumes."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError, suggestion
from radheat_dolfinx.readers.guard import Damaged
from radheat_dolfinx.readers.images.scan import Scan
from radheat_dolfinx.readers.text import read_text
from radheat_dolfinx.readers.vtk_calls import complaints_raised, to_numpy
from radheat_dolfinx.runtime import limits

_HEADER_BYTES = 1024


def _image(reader: Any, path: Path) -> Any:
    """Run a VTK reader on a file, after a check that the image fits in memory."""
    reader.SetFileName(str(path))
    with complaints_raised():
        reader.UpdateInformation()
    extent = reader.GetOutputInformation(0).Get(reader.GetExecutive().WHOLE_EXTENT()) or (0,) * 6
    count = math.prod(b - a + 1 for a, b in zip(extent[::2], extent[1::2], strict=True))
    limits.require_memory(16 * count, "", "Crop the volume first.")
    with complaints_raised():
        reader.Update()
    return reader.GetOutput()


def read_vtk_image(path: Path, name: str | None) -> Scan:
    """The cell or point values of an image in a legacy VTK or VTI file, as [z, y, x]."""
    from vtkmodules import vtkIOLegacy, vtkIOXML

    text = None
    if path.suffix.lower() == ".vti":
        reader = vtkIOXML.vtkXMLImageDataReader()
    else:
        reader = vtkIOLegacy.vtkStructuredPointsReader()
        reader.ReadAllScalarsOn()
        reader.ReadAllFieldsOn()
        if (text := _legacy_text(path)) is not None:
            reader.ReadFromInputStringOn()
            reader.SetInputString(text)
    image = _image(reader, path)
    if text is not None:
        _require_all_values(text, image)
    nodes = image.GetDimensions()[::-1]
    cells = [max(n - 1, 1) for n in nodes]
    arrays = {
        data.GetArrayName(i): (data.GetArray(i), shape)
        for data, shape in ((image.GetPointData(), nodes), (image.GetCellData(), cells))
        for i in range(data.GetNumberOfArrays())
        if data.GetArray(i) is not None and data.GetArray(i).GetNumberOfComponents() == 1
    }
    if name is None and len(arrays) == 1:
        (name,) = arrays
    if name not in arrays:
        raise CaseError("field", f"name the array to use. {suggestion(name or '', arrays)}")
    array, shape = arrays[name]
    matrix = np.reshape(image.GetDirectionMatrix().GetData(), (3, 3))
    directions = (matrix * np.copysign(1, image.GetSpacing())).T
    return Scan(to_numpy(array).reshape(shape), directions=directions)


def read_meta_image(path: Path) -> tuple[Array, tuple[float, ...]]:
    """The values of a MetaImage, [z, y, x, channel], and its spacing along x, y and z."""
    from vtkmodules.vtkIOImage import vtkMetaImageReader

    image = _image(vtkMetaImageReader(), path)
    values = to_numpy(image.GetPointData().GetScalars())
    return values.reshape(*image.GetDimensions()[::-1], -1), image.GetSpacing()


def _legacy_text(path: Path) -> str | None:
    """The text of a legacy file, which an editor may have saved in any encoding; None if binary."""
    with path.open("rb") as file:
        start = file.read(_HEADER_BYTES)
    if kind := re.search(rb"DATASET\s+(\w+_GRID|POLYDATA)", start):
        raise CaseError(
            "",
            f"it holds a {kind[1].decode()}, not an image. Resample it to one, or save it as .vtu "
            'and use kind = "mesh".',
        )
    if re.search(rb"\n\s*BINARY\s", start, re.IGNORECASE):
        return None
    limits.require_memory(8 * path.stat().st_size, "", "Save the volume as binary.")
    return read_text(path).lstrip()


def _require_all_values(text: str, image: Any) -> None:
    """Refuse a text file that is cut short. VTK would silently fill it up with zeros."""
    wanted = sum(
        data.GetAbstractArray(i).GetNumberOfValues()
        for data in (image.GetPointData(), image.GetCellData())
        for i in range(data.GetNumberOfArrays())
    )
    lines = (line.split() for line in text.split("\n")[2:])
    found = sum(len(words) for words in lines if words and not words[0][:4].isupper())
    if found < wanted:
        raise Damaged(f"it holds {found:,} of its {wanted:,} values")
