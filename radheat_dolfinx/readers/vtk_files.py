"""What VTK reads: its own images and meshes, MetaImage volumes, and Exodus meshes."""

import locale
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError, suggestion
from radheat_dolfinx.readers.elements import CORNERS, Elements, MeshFile, tag_array
from radheat_dolfinx.readers.guard import HDF5_SIGNATURE, Damaged, require_signature
from radheat_dolfinx.readers.text import read_text
from radheat_dolfinx.runtime import limits

_CELL_TYPES = {  # VTK's numbers: straight, quadratic and Lagrange cells list their corners first
    "vertex": (0, 1, 2),
    "line": (3, 21, 68),
    "triangle": (5, 22, 34, 69),
    "quad": (8, 9, 23, 28, 70),
    "polygon": (6, 7),
    "tetra": (10, 24, 71),
    "hexahedron": (11, 12, 25, 29, 72),
    "wedge": (13, 26, 32, 73),
    "pyramid": (14, 27),
}
_KINDS = {number: kind for kind, numbers in _CELL_TYPES.items() for number in numbers}
_HEADER_BYTES = 1024
_IN_ROWS = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}  # pixels and voxels


@contextmanager
def _complaints_raised() -> Iterator[None]:
    """VTK only prints its complaints, and hands back whatever it had read until then."""
    from vtkmodules import vtkCommonCore

    complaints, window = vtkCommonCore.vtkStringOutputWindow(), vtkCommonCore.vtkOutputWindow
    previous = window.GetInstance()
    window.SetInstance(complaints)
    vtkCommonCore.vtkLogger.SetStderrVerbosity(vtkCommonCore.vtkLogger.VERBOSITY_OFF)
    own_locale = locale.setlocale(locale.LC_ALL)
    try:
        yield
    finally:
        window.SetInstance(previous)
        # VTK 9.4's legacy reader leaves the whole process with ASCII as its encoding.
        locale.setlocale(locale.LC_ALL, own_locale)
    if said := complaints.GetOutput().strip():
        raise OSError("VTK: " + " ".join(said.splitlines()[1:2]).split(": ")[-1])


def _numpy(array: Any) -> Array:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    return vtk_to_numpy(array).copy()


def _image(reader: Any, path: Path) -> Any:
    reader.SetFileName(str(path))
    with _complaints_raised():
        reader.UpdateInformation()
    extent = reader.GetOutputInformation(0).Get(reader.GetExecutive().WHOLE_EXTENT()) or (0,) * 6
    count = math.prod(b - a + 1 for a, b in zip(extent[::2], extent[1::2], strict=True))
    limits.require_memory(16 * count, "", "Crop the volume first.")
    with _complaints_raised():
        reader.Update()
    return reader.GetOutput()


def read_vtk_image(path: Path, name: str | None) -> Array:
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
    return _numpy(array).reshape(shape)


def read_meta_image(path: Path) -> tuple[Array, tuple[float, ...]]:
    """The values, [z, y, x, channel], and the spacing along x, y and z."""
    from vtkmodules.vtkIOImage import vtkMetaImageReader

    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    if not (dimension := re.search(rb"NDims\s*=\s*(\d+)", header)):
        raise CaseError("", "it is not a MetaImage, whatever its name says. Export it as one.")
    if int(dimension[1]) > 3:
        raise CaseError("", "it has more than three axes. Save one time, or save it as NRRD.")
    image = _image(vtkMetaImageReader(), path)
    values = _numpy(image.GetPointData().GetScalars())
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
    """VTK fills the missing end of some text arrays with zeros, and does not complain."""
    wanted = sum(
        data.GetAbstractArray(i).GetNumberOfValues()
        for data in (image.GetPointData(), image.GetCellData())
        for i in range(data.GetNumberOfArrays())
    )
    lines = (line.split() for line in text.split("\n")[2:])
    found = sum(len(words) for words in lines if words and not words[0][:4].isupper())
    if found < wanted:
        raise Damaged(f"it holds {found:,} of its {wanted:,} values")


def read_vtu(path: Path, array: str | None) -> MeshFile:
    """An unstructured grid, in the groups that one of its cell arrays gives."""
    from vtkmodules import vtkIOXML

    reader = vtkIOXML.vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    with _complaints_raised():
        reader.Update()
    grid = reader.GetOutput()
    data = grid.GetCellData()
    arrays = {
        data.GetArrayName(i): [_numpy(data.GetArray(i))]
        for i in range(data.GetNumberOfArrays())
        if data.GetArray(i) is not None
    }
    name = tag_array(arrays, array)
    tags = arrays[name][0].astype(np.int64) if name else np.zeros(grid.GetNumberOfCells(), int)
    points = _numpy(grid.GetPoints().GetData())
    return MeshFile(points, _elements(grid, np.arange(len(points)), tags))


def _elements(grid: Any, rows: Array, tags: Array) -> list[Elements]:
    """The grid's cells by kind. `rows` is the place of each of its points in the whole mesh."""
    cells, found = grid.GetCells(), []
    starts, nodes = _numpy(cells.GetOffsetsArray()), rows[_numpy(cells.GetConnectivityArray())]
    types = np.fromiter(map(grid.GetCellType, range(len(starts) - 1)), int)
    for number in np.unique(types).tolist():
        kind, own = _KINDS.get(number, f"VTK type {number}."), np.flatnonzero(types == number)
        corners = np.array(_IN_ROWS.get(number, range(CORNERS.get(kind, 1))))
        found.append(Elements(kind, nodes[starts[own, None] + corners], tags[own]))
    return found


def read_exodus(path: Path) -> MeshFile:
    """Element blocks and side sets by number and by name, and node sets by name."""
    from vtkmodules.vtkIOExodus import vtkExodusIIReader

    require_signature(path, "an Exodus file", b"CDF", HDF5_SIGNATURE)
    reader = vtkExodusIIReader()
    reader.SetFileName(str(path))
    reader.SetApplyDisplacements(False)
    reader.SetSqueezePoints(False)  # so that all blocks and sets number the nodes alike
    kinds = {"Element Blocks": reader.ELEM_BLOCK, "Side Sets": reader.SIDE_SET}
    kinds["Node Sets"] = reader.NODE_SET
    with _complaints_raised():
        reader.UpdateInformation()
        for kind in kinds.values():
            for index in range(reader.GetNumberOfObjects(kind)):
                reader.SetObjectStatus(kind, index, 1)
        reader.Update()
    output, points = reader.GetOutput(), np.zeros((0, 3))
    mesh = MeshFile(points, [])
    for place in range(output.GetNumberOfBlocks()):
        kind = kinds.get(output.GetMetaData(place).Get(output.NAME()))
        for index in range(0 if kind is None else reader.GetNumberOfObjects(kind)):
            grid = output.GetBlock(place).GetBlock(index)
            if grid is None or not grid.GetNumberOfCells():
                continue
            points = points if len(points) else _numpy(grid.GetPoints().GetData())
            number, name = reader.GetObjectId(kind, index), reader.GetObjectName(kind, index)
            name = None if name.startswith("Unnamed") else name
            tags = np.full(grid.GetNumberOfCells(), number)
            found = _elements(grid, np.arange(len(points)), tags)
            if kind == reader.NODE_SET:
                mesh.node_sets[name or f"nodeset{number}"] = found[0].nodes.ravel()
            else:
                mesh.elements.extend(found)
                mesh.names.extend([(found[0].dimension, number, name)] if name else [])
    return MeshFile(points, mesh.elements, mesh.names, mesh.node_sets)
