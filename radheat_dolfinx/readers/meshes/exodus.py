"""Read Exodus meshes, as Cubit and MOOSE write them, by VTK's reader."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.readers.guard import HDF5_SIGNATURE, require_signature
from radheat_dolfinx.readers.hdf5 import unlocked_folder
from radheat_dolfinx.readers.meshes.elements import Elements, MeshFile
from radheat_dolfinx.readers.meshes.vtu import connectivity, elements_of
from radheat_dolfinx.readers.vtk_calls import complaints_raised, to_numpy

_SIDE_KINDS = {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}  # By the number of corners.


@dataclass(frozen=True)
class _Group:
    """An element block, a side set or a node set: its number, its name if any, and VTK's grid."""

    number: int
    name: str | None
    grid: Any

    @property
    def tags(self) -> Array:
        """The group's number, once for each of its members."""
        return np.full(self.grid.GetNumberOfCells(), self.number)


def read_exodus(path: Path) -> MeshFile:
    """Element blocks and side sets by number and by name, and node sets by name."""
    require_signature(path, "an Exodus file", b"CDF", HDF5_SIGNATURE)
    with unlocked_folder(path.parent, [path.name]) as folder:
        blocks, side_sets, node_sets = _groups(folder / path.name)
    if not blocks:
        raise CaseError("", "it holds no elements. Mesh the geometry, and export it again.")
    mesh = MeshFile(to_numpy(blocks[0].grid.GetPoints().GetData()), [])
    listed = [
        (block, elements) for block in blocks for elements in elements_of(block.grid, block.tags)
    ]
    dimension = max(elements.dimension for _, elements in listed)
    is_corner = np.zeros(len(mesh.points), bool)
    for block, elements in listed:
        is_corner[elements.nodes] = True
        own_name = block.name or f"block{block.number}"
        mesh.conductors[elements.dimension, f"in {own_name}"] += len(elements.nodes)
        if elements.dimension < dimension and any(s.number == block.number for s in side_sets):
            # Blocks and side sets are numbered apart, and as a boundary the number means the set.
            mesh.elements.append(Elements(elements.kind, elements.nodes, own_name))
        else:
            _add(mesh, block, elements)
    for side_set in side_sets:
        for sides in _sides(side_set, is_corner):
            if sides.dimension < dimension:
                _add(mesh, side_set, sides)
            else:
                mesh.remarks.warn(
                    f"The side set {side_set.name or side_set.number} holds the flat sides of "
                    "shells, which are left out. Only edges are boundaries of a 2D body."
                )
    for node_set in node_sets:
        name = node_set.name or f"nodeset{node_set.number}"
        mesh.node_sets[name] = connectivity(node_set.grid)[1]
    return mesh


def _add(mesh: MeshFile, group: _Group, elements: Elements) -> None:
    mesh.elements.append(elements)
    if group.name and (name := (elements.dimension, group.number, group.name)) not in mesh.names:
        mesh.names.append(name)


def _groups(path: Path) -> list[list[_Group]]:
    """The element blocks, the side sets and the node sets that are not empty."""
    from vtkmodules.vtkIOExodus import vtkExodusIIReader

    reader = vtkExodusIIReader()
    reader.SetFileName(str(path))
    reader.SetApplyDisplacements(False)
    reader.SetSqueezePoints(False)  # All blocks and sets then number the nodes alike.
    kinds = {
        "Element Blocks": reader.ELEM_BLOCK,
        "Side Sets": reader.SIDE_SET,
        "Node Sets": reader.NODE_SET,
    }
    with complaints_raised():
        reader.UpdateInformation()
        for kind in kinds.values():
            for index in range(reader.GetNumberOfObjects(kind)):
                reader.SetObjectStatus(kind, index, 1)
        reader.Update()
    output = reader.GetOutput()
    found: dict[int, list[_Group]] = {kind: [] for kind in kinds.values()}
    for place in range(output.GetNumberOfBlocks()):
        if (kind := kinds.get(output.GetMetaData(place).Get(output.NAME()))) is None:
            continue
        for index in range(reader.GetNumberOfObjects(kind)):
            grid, name = output.GetBlock(place).GetBlock(index), reader.GetObjectName(kind, index)
            if grid is not None and grid.GetNumberOfCells():
                name = None if name.startswith("Unnamed") else name
                found[kind].append(_Group(reader.GetObjectId(kind, index), name, grid))
    return list(found.values())


def _sides(side_set: _Group, is_corner: Array) -> Iterator[Elements]:
    """The sides of a set, by kind.

    VTK guesses a side's type from its number of nodes, and so takes a curved edge for a triangle.
    The number of nodes that are corners of elements leaves no such doubt.
    """
    starts, nodes = connectivity(side_set.grid)
    counts = np.add.reduceat(is_corner[nodes].astype(int), starts[:-1])
    for count in np.unique(counts).tolist():
        if count not in _SIDE_KINDS:
            raise CaseError(
                "", f"the sides in its set {side_set.number} do not fit its cells. Mesh it again."
            )
        own = nodes[starts[:-1][counts == count, None] + np.arange(count)]
        yield Elements(_SIDE_KINDS[count], own, np.full(len(own), side_set.number))
