"""The meshes that VTK reads: its own, and Exodus."""

from pathlib import Path
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.readers.guard import HDF5_SIGNATURE, require_signature
from radheat_dolfinx.readers.meshes.elements import CORNERS, Elements, MeshFile, tag_array
from radheat_dolfinx.readers.vtk_calls import complaints_raised, to_numpy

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
_IN_ROWS = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}  # pixels and voxels


def read_vtu(path: Path, array: str | None) -> MeshFile:
    """An unstructured grid, in the groups that one of its cell arrays gives."""
    from vtkmodules import vtkIOXML

    reader = vtkIOXML.vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    with complaints_raised():
        reader.Update()
    grid = reader.GetOutput()
    data = grid.GetCellData()
    arrays = {
        data.GetArrayName(i): [to_numpy(data.GetArray(i))]
        for i in range(data.GetNumberOfArrays())
        if data.GetArray(i) is not None
    }
    name = tag_array(arrays, array)
    tags = arrays[name][0].astype(np.int64) if name else np.zeros(grid.GetNumberOfCells(), int)
    points = to_numpy(grid.GetPoints().GetData())
    return MeshFile(points, _elements(grid, np.arange(len(points)), tags))


def _elements(grid: Any, rows: Array, tags: Array) -> list[Elements]:
    """The grid's cells by kind. `rows` is the place of each of its points in the whole mesh."""
    cells, found = grid.GetCells(), []
    starts, nodes = to_numpy(cells.GetOffsetsArray()), rows[to_numpy(cells.GetConnectivityArray())]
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
    with complaints_raised():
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
            points = points if len(points) else to_numpy(grid.GetPoints().GetData())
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
