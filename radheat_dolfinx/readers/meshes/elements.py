"""A mesh as a file lists it, before it is checked and made into a domain."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError

CORNERS = {"line": 2, "triangle": 3, "quad": 4, "tetra": 4, "hexahedron": 8}
"""The kinds of element that can be used, by meshio's names."""

DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2, "polygon": 2}
"""Every other kind is a solid."""

_TAG_NAMES = ("gmsh:physical", "phase", "cell_tags", "name_to_read", "tags", "CellEntityIds")
_NO_TAGS = ("gmsh:geometrical", "vtkOriginalCellIds", "vtkGhostType", "GlobalElementId")


@dataclass(frozen=True)
class Elements:
    """Elements of one kind. An element in several groups is listed once for each.

    Attributes:
        kind: meshio's name for them, without the number of nodes.
        nodes: Their rows of the points, in VTK's order with the corners first, (count, nodes).
        group: The number of each one's group, (count,), where 0 is none; or a name for all.
    """

    kind: str
    nodes: Array
    group: Array | str

    @property
    def dimension(self) -> int:
        """That of the elements themselves."""
        return DIMENSIONS.get(self.kind, 3)


@dataclass(frozen=True)
class MeshFile:
    """All that a mesh file holds.

    Attributes:
        points: Coordinates, (nodes, 2 or 3).
        elements: Cells, faces and whatever else, in the file's order.
        names: The dimension, number and name of each numbered group that has a name.
        node_sets: Named sets of nodes, which stand for the outer faces among them.
    """

    points: Array
    elements: list[Elements]
    names: list[tuple[int, int, str]] = field(default_factory=list)
    node_sets: dict[str, Array] = field(default_factory=dict)


def kind_of(meshio_type: str) -> str:
    """A cell type's name without its number of nodes."""
    return meshio_type.rstrip("0123456789")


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
    """Where each of the `wanted` numbers stands among a file's own `numbers`."""
    if not np.isin(wanted, numbers).all():
        absent = np.setdiff1d(wanted, numbers)[0]
        raise CaseError("", f"it names the {what} {absent}, but does not define it. Is it whole?")
    order = np.argsort(numbers, kind="stable")
    return order[np.searchsorted(numbers, wanted, sorter=order)]
