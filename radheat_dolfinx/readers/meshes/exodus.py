"""Read Exodus meshes, as Cubit and MOOSE write them.

meshio's reader drops the side sets. VTK's takes a curved side for a triangle, and crashes on the
sides of some elements.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.readers.guard import HDF5_SIGNATURE, require_signature
from radheat_dolfinx.readers.meshes.elements import CORNERS, FACE_KINDS, Elements, MeshFile
from radheat_dolfinx.readers.meshes.netcdf import Variable, opened_netcdf
from radheat_dolfinx.remarks import Remark

_KINDS = {  # By how the name of the element type begins.
    "vertex": "SPH|CIR",
    "line": "BAR|BEA|TRU|EDG|ROD|STR",
    "triangle": "TRI",
    "quad": "QUA|SHE",
    "tetra": "TET",
    "pyramid": "PYR",
    "wedge": "WED",
    "hexahedron": "HEX",
}
_SIDES = {  # The corners of the sides 1, 2 and so on, counted from 1.
    "line": ("1", "2"),
    "triangle": ("12", "23", "31"),
    "quad": ("12", "23", "34", "41"),
    "tetra": ("124", "234", "143", "132"),
    "pyramid": ("125", "235", "345", "154", "1432"),
    "wedge": ("1254", "2365", "1463", "132", "456"),
    "hexahedron": ("1265", "2376", "3487", "1584", "1432", "5678"),
}
_FLAT_SIDES = {  # A shell counts its two flat sides first.
    "line": ("12", "21"),
    "triangle": ("123", "132"),
    "quad": ("1234", "1432"),
}


@dataclass(frozen=True)
class _Group:
    """A block or a set: its number, its name if it has one, and its place in the file from 1."""

    number: int
    name: str
    place: int


@dataclass(frozen=True)
class _Block:
    """A block of elements.

    Attributes:
        group: The block's number and name.
        type: The name of its element type in the file.
        elements: Its elements.
        start: How many elements the blocks before it hold.
        shell: Whether the elements' sides are numbered as those of shells.
    """

    group: _Group
    type: str
    elements: Elements
    start: int
    shell: bool

    def sides(self, members: Array, sides: Array) -> Iterator[Array]:
        """The corners of those sides in a set that lie in this block, for each side's number."""
        kind, nodes = self.elements.kind, self.elements.nodes
        table = (*_FLAT_SIDES[kind], *_SIDES[kind]) if self.shell else _SIDES.get(kind, ("1",))
        inside = self.holds(members)
        for side in np.unique(sides[inside]).tolist():
            if not 0 < side <= len(table):
                raise CaseError("", f"it names the side {side} of a {self.type}, which has none.")
            rows = members[inside & (sides == side)] - self.start
            yield nodes[rows][:, [int(corner) - 1 for corner in table[side - 1]]]

    def holds(self, members: Array) -> Array:
        """Whether each of some elements, counted from 0 through all blocks, is in this block."""
        return (self.start <= members) & (members < self.start + len(self.elements.nodes))


def read_exodus(path: Path) -> MeshFile:
    """Element blocks and side sets by number and by name, and node sets by name."""
    require_signature(path, "an Exodus file", b"CDF", HDF5_SIGNATURE)
    with opened_netcdf(path) as file:
        if not any(name.startswith("connect") for name in file):
            raise CaseError("", "it holds no elements. Mesh the geometry, and export it again.")
        mesh = MeshFile(_points(file), [])
        blocks = list(_blocks(file, mesh.points.shape[1]))
        side_sets = {}
        for group in _groups(file, "ss", "elem_ss"):
            members = _array(file, f"elem_ss{group.place}") - 1
            side_sets[group] = members, _array(file, f"side_ss{group.place}")
        for group in _groups(file, "ns", "node_ns"):
            nodes = _array(file, f"node_ns{group.place}") - 1
            mesh.node_sets[group.name or f"nodeset{group.number}"] = nodes
    if side_sets and mesh.points.shape[1] == 3:
        members, sides = np.hstack(list(side_sets.values()))
        blocks = _with_triangles_settled(blocks, members, sides)
    dimension = max(block.elements.dimension for block in blocks)
    for block in sorted(blocks, key=lambda block: block.group.number):
        group, elements = block.group, block.elements
        mesh.conductors[elements.dimension, block.type] += len(elements.nodes)
        if elements.dimension < dimension and any(s.number == group.number for s in side_sets):
            # Blocks and side sets are numbered apart, and as a boundary the number means the set.
            mesh.elements.append(replace(elements, group=group.name or f"block{group.number}"))
        else:
            _add(mesh, group, elements)
    for group, (members, sides) in side_sets.items():
        _add_side_set(mesh, group, _corners_of_sides(blocks, members, sides), dimension)
    return mesh


def _array(file: dict[str, Variable], name: str) -> Array:
    return np.array(file[name].values[...], np.int64)


def _text(value: bytes | str) -> str:
    text = value if isinstance(value, str) else value.decode(errors="replace")
    return text.partition("\0")[0].strip()


def _points(file: dict[str, Variable]) -> Array:
    if "coord" in file:
        return np.array(file["coord"].values[...], float).T
    axes = [file[f"coord{x}"].values[...] for x in "xyz" if f"coord{x}" in file]
    return np.array(axes, float).T


def _groups(file: dict[str, Variable], prefix: str, members: str) -> Iterator[_Group]:
    """The blocks, side sets or node sets that are not empty, and so have a variable `members`."""
    numbers = _array(file, f"{prefix}_prop1") if f"{prefix}_prop1" in file else np.zeros(0, int)
    names = file.get(f"{prefix}_names")
    for place, number in enumerate(numbers.tolist(), 1):
        if f"{members}{place}" in file:
            yield _Group(number, _text(names.values[place - 1].tobytes()) if names else "", place)


def _blocks(file: dict[str, Variable], space: int) -> Iterator[_Block]:
    """The blocks in the file's order. `space` is the number of coordinates."""
    if any(name.startswith("facconn") for name in file):
        raise CaseError("", "it has polyhedra. Mesh it with tetrahedra, wedges or hexahedra.")
    start = 0
    for group in _groups(file, "eb", "connect"):
        name = _text(file[f"connect{group.place}"].attributes["elem_type"]).upper()
        nodes = _array(file, f"connect{group.place}") - 1
        kind = next((kind for kind, pattern in _KINDS.items() if re.match(pattern, name)), "")
        if name.startswith("SHE") and nodes.shape[1] in (2, 3, 6, 7):
            is_line = nodes.shape[1] == 2 or (nodes.shape[1] == 3 and space == 2)
            kind = "line" if is_line else "triangle"
        if not kind or nodes.shape[1] < CORNERS[kind]:
            raise CaseError(
                "",
                f"its block {group.name or group.number} has elements of the type {name}, which "
                "cannot be read. Change them to a type such as HEX8 or QUAD4, or remove them.",
            )
        elements = Elements(kind, nodes[:, : CORNERS[kind]], np.full(len(nodes), group.number))
        shell = kind in _FLAT_SIDES and ("SHE" in name or (kind, space) == ("triangle", 3))
        yield _Block(group, name, elements, start, shell)
        start += len(nodes)


def _with_triangles_settled(blocks: list[_Block], members: Array, sides: Array) -> list[_Block]:
    """The blocks, with the right numbering for the sides of triangles that have three coordinates.

    Exodus counts such triangles as shells, whose edges are the sides 3 to 5. But MOOSE numbers
    their edges from 1 to 3. That numbering is taken if it puts most of the sides on the outline of
    the mesh, and more of them than the other numbering does.
    """
    ambiguous = [b for b in blocks if b.elements.kind == "triangle" and "SHE" not in b.type]
    inside = np.any([block.holds(members) for block in ambiguous], axis=0)
    if not inside.any() or sides[inside].max() > 3 or any(b.elements.dimension > 2 for b in blocks):
        return blocks
    flat = (block.elements.nodes for block in blocks if block.elements.dimension == 2)
    edges = np.vstack([np.dstack([n, np.roll(n, 1, axis=1)]).reshape(-1, 2) for n in flat])
    edges, counts = np.unique(np.sort(edges, axis=1), axis=0, return_counts=True)
    outline = set(map(tuple, edges[counts == 1].tolist()))

    def on_outline(shell: bool) -> int:
        found = (own for b in ambiguous for own in replace(b, shell=shell).sides(members, sides))
        return sum(tuple(sorted(side)) in outline for own in found for side in own.tolist())

    if on_outline(shell=False) <= max(on_outline(shell=True), inside.sum() / 2):
        return blocks
    plain = {block.group for block in ambiguous}
    return [replace(block, shell=False) if block.group in plain else block for block in blocks]


def _corners_of_sides(blocks: list[_Block], members: Array, sides: Array) -> list[Array]:
    if not np.any([block.holds(members) for block in blocks], axis=0).all():
        raise CaseError("", "a side set names elements that no block holds. Export it again.")
    return [corners for block in blocks for corners in block.sides(members, sides)]


def _add_side_set(mesh: MeshFile, group: _Group, sides: list[Array], dimension: int) -> None:
    for corners in sides:
        count, size = corners.shape
        elements = Elements(FACE_KINDS[size], corners, np.full(count, group.number))
        if elements.dimension < dimension:
            _add(mesh, group, elements)
        else:
            mesh.remarks.warn(
                Remark(
                    "mesh-shell-sides-skipped",
                    "",
                    f"The side set {group.name or group.number} holds the flat sides of shells, "
                    "which are left out. Only edges are boundaries of a 2D body.",
                )
            )


def _add(mesh: MeshFile, group: _Group, elements: Elements) -> None:
    mesh.elements.append(elements)
    if group.name and (name := (elements.dimension, group.number, group.name)) not in mesh.names:
        mesh.names.append(name)
