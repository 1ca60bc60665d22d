"""Read VTK's unstructured grids."""

from pathlib import Path
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.readers.meshes.elements import CORNERS, Elements, MeshFile, tag_array
from radheat_dolfinx.readers.vtk_calls import complaints_raised, to_numpy

_CELL_TYPES = {  # VTK's numbers. Straight, quadratic, Lagrange and Bézier cells list corners first.
    "vertex": (1, 2),
    "line": (3, 21, 35, 68, 75),
    "triangle": (5, 22, 34, 69, 76),
    "quad": (8, 9, 23, 28, 30, 70, 77),
    "polygon": (6, 7, 36),
    "tetra": (10, 24, 71, 78),
    "hexahedron": (11, 12, 25, 29, 33, 72, 79),
    "wedge": (13, 26, 31, 32, 73, 80),
    "pyramid": (14, 27, 37, 74, 81),
    "polyhedron": (15, 16, 41, 42),
}
_KINDS = {number: kind for kind, numbers in _CELL_TYPES.items() for number in numbers}
_EMPTY = 0  # VTK's type for a cell that has been deleted.
_IN_ROWS = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}  # Pixels and voxels go row by row.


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
    return MeshFile(to_numpy(grid.GetPoints().GetData()), _elements(grid, tags))


def _elements(grid: Any, tags: Array) -> list[Elements]:
    """The cells of a VTK grid by kind. `tags` holds the number of each cell's group."""
    cells = grid.GetCells()
    starts, nodes = to_numpy(cells.GetOffsetsArray()), to_numpy(cells.GetConnectivityArray())
    types = np.fromiter(map(grid.GetCellType, range(len(starts) - 1)), int)
    found = []
    for number in np.unique(types[types != _EMPTY]).tolist():
        kind, own = _KINDS.get(number, f"VTK type {number}"), np.flatnonzero(types == number)
        corners = np.array(_IN_ROWS.get(number, range(CORNERS.get(kind, 1))))
        found.append(Elements(kind, nodes[starts[own, None] + corners], tags[own]))
    return found
