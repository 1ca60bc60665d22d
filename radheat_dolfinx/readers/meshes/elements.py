"""A mesh as a file lists it, before it is checked and made into a domain."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.remarks import Remarks

CORNERS = {
    "vertex": 1,
    "line": 2,
    "triangle": 3,
    "quad": 4,
    "tetra": 4,
    "pyramid": 5,
    "wedge": 6,
    "hexahedron": 8,
}
"""The number of corners of each kind of element that can be used, by meshio's names."""

DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2, "polygon": 2}
"""The dimension of each kind that is not a solid."""

FACE_KINDS = {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}
"""The kind of a cell's side, by its number of corners."""

# The usual names of a cell array of groups, in order of preference.
_TAG_NAMES = ("gmsh:physical", "phase", "cell_tags", "name_to_read", "tags", "CellEntityIds")
# The cell arrays of whole numbers that are never groups.
_NO_TAGS = ("gmsh:geometrical", "vtkOriginalCellIds", "vtkGhostType", "GlobalElementId")


@dataclass(frozen=True)
class Elements:
    """Elements of one kind. An element in several groups is listed once for each.

    Attributes:
        kind: meshio's name for the elements, without the number of nodes.
        nodes: Rows of the mesh's points, (count, nodes). The corners come first, in VTK's order
            or in its mirror image.
        group: The number of each element's group, (count,), where 0 is none; or one name for all.
    """

    kind: str
    nodes: Array
    group: Array | str

    @property
    def dimension(self) -> int:
        """0 for points, 1 for lines, 2 for surfaces and 3 for solids."""
        return DIMENSIONS.get(self.kind, 3)


@dataclass(frozen=True)
class MeshFile:
    """All that a mesh file holds.

    Attributes:
        points: Coordinates, (nodes, 2 or 3).
        elements: The cells, faces, lines and points, in the file's order.
        names: The dimension, number and name of each numbered group that has a name.
        node_sets: Named sets of nodes, which stand for the outer faces among them.
        axisymmetric: The file's names for those of its element types that turn about an axis.
        conductors: How many elements of each dimension and type conduct heat in the file's own
            program, as shells and rods do, rather than only mark a face or an edge.
        ties: The names of the pairs of surfaces that the file ties together.
        remarks: What the reader has left out or assumed.
    """

    points: Array
    elements: list[Elements]
    names: list[tuple[int, int, str]] = field(default_factory=list)
    node_sets: dict[str, Array] = field(default_factory=dict)
    axisymmetric: set[str] = field(default_factory=set)
    conductors: Counter[tuple[int, str]] = field(default_factory=Counter)
    ties: list[tuple[str, str]] = field(default_factory=list)
    remarks: Remarks = field(default_factory=Remarks)


def counted(counts: Counter[str]) -> str:
    """Types of element with their counts, for a message: ``3 MASS, 1 SPRING2``."""
    return ", ".join(f"{count:,} {name}" for name, count in counts.items())


def kind_of(meshio_type: str) -> str:
    """A cell type's name without its number of nodes."""
    return meshio_type.rstrip("0123456789")


def meshio_library() -> Any:
    """Import meshio, whose table of dimensions lacks two of the cell types that it reads."""
    import meshio

    meshio._mesh.topological_dimension.update(wedge15=3, pyramid13=3)
    return meshio


def from_meshio(mesh: Any, array: str | None = None) -> MeshFile:
    """The elements of a meshio mesh, in the groups that one of its cell arrays gives."""
    return MeshFile(
        mesh.points,
        [
            Elements(kind_of(block.type), block.data, np.ravel(tags).astype(np.int64))
            for block, tags in zip(mesh.cells, _tags(mesh, array), strict=True)
        ],
        [
            (int(e[1]), int(e[0]), name)
            for name, e in mesh.field_data.items()
            if np.shape(e) == (2,)
        ],
    )


def _tags(mesh: Any, array: str | None) -> list[Array]:
    name = tag_array({name: list(blocks) for name, blocks in mesh.cell_data.items()}, array)
    return mesh.cell_data[name] if name else [np.zeros(len(block.data)) for block in mesh.cells]


def tag_array(arrays: dict[str, list[Array]], wanted: str | None) -> str | None:
    """The name of the cell array that holds the groups' numbers; None if there is none."""
    whole = [
        name
        for name, blocks in arrays.items()
        if all(b.dtype.kind in "biuf" and b.size == len(b) and not (b % 1).any() for b in blocks)
    ]
    if wanted is not None:
        if wanted not in whole:
            raise CaseError("field", f"its cell arrays of whole numbers are {whole}. Name one.")
        return wanted
    usable = [name for name in _TAG_NAMES if name in whole][:1]
    usable = usable or [name for name in whole if name not in _NO_TAGS]
    if len(usable) > 1:
        raise CaseError("field", f"the cell tags could be any of {usable}. Name the right one.")
    return usable[0] if usable else None


def rows_of(numbers: Array, wanted: Array, what: str = "node") -> Array:
    """The index of each `wanted` number among a file's own `numbers` of nodes or elements."""
    if not np.isin(wanted, numbers).all():
        absent = np.setdiff1d(wanted, numbers)[0]
        raise CaseError("", f"it names the {what} {absent}, but does not define it. Is it whole?")
    order = np.argsort(numbers, kind="stable")
    return order[np.searchsorted(numbers, wanted, sorter=order)]
