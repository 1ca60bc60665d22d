"""Read raw and VTK volumes as [z, y, x] arrays."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from radheat_dolfinx import limits
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError, suggestion
from radheat_dolfinx.readers.text import read_text


def read_raw(path: Path, shape: tuple[int, ...], dtype: str) -> Array:
    """Map a file of bare values, whose `shape` is given as x, y, z."""
    expected = math.prod(shape) * np.dtype(dtype).itemsize
    if (size := path.stat().st_size) != expected:
        raise CaseError(
            "shape",
            f"the file has {size:,} bytes, but {list(shape)} values of {dtype} take {expected:,}. "
            "Correct shape or dtype, or copy the file again.",
        )
    return np.memmap(path, dtype, mode="r", shape=shape[::-1])


def read_vtk(path: Path, name: str | None) -> Array:
    """The cell or point values of an image in a legacy VTK or VTI file."""
    from vtkmodules import vtkCommonCore, vtkIOLegacy, vtkIOXML
    from vtkmodules.util.numpy_support import vtk_to_numpy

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
    reader.SetFileName(str(path))
    # VTK only prints its complaints, and hands back whatever it had read until then.
    complaints, window = vtkCommonCore.vtkStringOutputWindow(), vtkCommonCore.vtkOutputWindow
    previous = window.GetInstance()
    window.SetInstance(complaints)
    vtkCommonCore.vtkLogger.SetStderrVerbosity(vtkCommonCore.vtkLogger.VERBOSITY_OFF)
    try:
        reader.UpdateInformation()
        if not complaints.GetOutput():
            key = reader.GetExecutive().WHOLE_EXTENT()
            extent = reader.GetOutputInformation(0).Get(key) or (0,) * 6
            count = math.prod(b - a + 1 for a, b in zip(extent[::2], extent[1::2], strict=True))
            limits.require_memory(16 * count, "", "Crop the volume first.")
            reader.Update()
    finally:
        window.SetInstance(previous)
    if said := complaints.GetOutput().strip():
        raise OSError("not a whole VTK image: " + " ".join(said.splitlines()[1:2]).split(": ")[-1])

    image = reader.GetOutput()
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
    return vtk_to_numpy(array).reshape(shape).copy()


def _legacy_text(path: Path) -> str | None:
    """The text of a legacy file, which an editor may have saved in any encoding; None if binary."""
    with path.open("rb") as file:
        if re.search(rb"\n\s*BINARY\s", file.read(1024), re.IGNORECASE):
            return None
    limits.require_memory(8 * path.stat().st_size, "", "Save the volume as binary.")
    return read_text(path).lstrip()


def _require_all_values(text: str, image: Any) -> None:
    """VTK fills the missing end of some text arrays with zeros, and does not complain."""
    wanted = sum(
        data.GetAbstractArray(i).GetNumberOfValues()
        for data in (image.GetPointData(), image.GetCellData())
        for i in range(data.GetNumberOfArrays())
    )
    lines = (line.split() for line in text.split("\n")[2:])
    found = sum(len(words) for words in lines if words and not words[0][:4].isupper())
    if found < wanted:
        raise OSError(f"it holds {found:,} of its {wanted:,} values")
