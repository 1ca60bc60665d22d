"""The element types of Abaqus and CalculiX: their shapes, their nodes and their faces."""

import re
from dataclasses import dataclass

from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.readers.meshes.abaqus.keywords import Keyword
from radheat_dolfinx.readers.meshes.elements import CORNERS, DIMENSIONS, FACE_KINDS

HARMLESS = re.compile(
    r"mass|rotaryi|spring[12a]|dashpot[12a]|conn[23]d2|dcoup[23]d|joint(c|[23]d)|drag[23]d"
    r"|gap(uni|cyl|spher)|its(uni|cyl)|d"
)
"""The types that add nothing to the body: masses, springs, dampers and mechanical connectors, and
CalculiX's fluid networks, which only serve its boundary conditions."""

_SHAPES = {  # The kind of an element, by its dimension and its number of nodes.
    0: {1: "vertex"},
    1: dict.fromkeys((2, 3, 4), "line"),
    2: {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"},
    3: {4: "tetra", 10: "tetra", 8: "hexahedron", 20: "hexahedron", 27: "hexahedron"}
    | {5: "pyramid", 13: "pyramid", 14: "pyramid", 6: "wedge", 15: "wedge", 18: "wedge"},
}
_FAMILIES = (  # The dimension, and a pattern whose group is the number of nodes.
    (3, r"(?:[a-z]*c3d|q3d|coh3d|sc|css)(\d+)[a-z]*\d?"),
    (3, r"(?:gk3d|f3d)([68])[nrt]*"),
    (2, r"(?:cpeg?|cps|cg?ax|dcc?2d|dcax|ac2d|acax|emc2d|warp2d|coh2d|cohax)(\d)[a-z]*"),
    (2, r"(?:dccax|gkp[se]|gkax)(4)[a-z]*"),
    (2, r"(?:d?s|stri|m3d|r3d|sfm3d)(\d)[a-z]*\d?[a-z]*"),
    (1, r"(?:t[23]d|dcc?1d|ac1d|r2d|rb[23]d|rax|dccax)(\d)[a-z]*"),
    (1, r"(?:b[23]|pipe[23]|elbow3)(\d)[a-z]*"),
    (1, r"(?:d?sax|mg?ax|sfmg?ax)(\d)t?"),
    (1, r"dgap|gapunit|frame[23]d"),
    (0, r"heatcap"),
)
_BY_ORDER = re.compile(r"b[23]|pipe|elbow|d?sax|mg?ax|sfmg?ax")  # The digit 2 means three nodes.
_SHELLS = re.compile(r"s\d|m3d")
_FACES = {  # The corners of the faces S1, S2 and so on, counted from 1.
    "triangle": ("12", "23", "31"),
    "quad": ("12", "23", "34", "41"),
    "tetra": ("123", "142", "243", "341"),
    "pyramid": ("1234", "152", "253", "354", "451"),
    "wedge": ("123", "465", "1452", "2563", "3641"),
    "hexahedron": ("1234", "5876", "1562", "2673", "3784", "4851"),
}


@dataclass(frozen=True, slots=True)
class Element:
    """One element of the file.

    Attributes:
        type: Its type as Abaqus names it, in lower case.
        kind: Its shape as meshio names it; empty if the type is harmless or unknown.
        nodes: The numbers of its nodes, with the corners first and in VTK's order.
    """

    type: str
    kind: str
    nodes: list[int]

    @property
    def corners(self) -> list[int]:
        """The numbers of the nodes at its corners."""
        return self.nodes[: CORNERS.get(self.kind)]

    def face(self, side: str) -> tuple[str, list[int]] | None:
        """The kind and the corners of the face with a label such as ``s3``; None if it has none."""
        solid = self.kind not in DIMENSIONS
        if self.type.startswith("gk"):
            side = {"sneg": "s1", "spos": "s2" if solid else "s3"}.get(side, side)
        if not self.kind:
            return None
        if self.kind not in _FACES or not re.fullmatch(r"[se]\d", side):
            return None if solid else (self.kind, self.corners)
        index = int(side[1]) - 1
        if side[0] == "s" and _SHELLS.match(self.type):
            index -= 2  # CalculiX counts a shell's two sides before its edges.
            if index < 0:
                return self.kind, self.corners
        if not 0 <= index < len(_FACES[self.kind]):
            return None
        corners = _FACES[self.kind][index]
        return FACE_KINDS[len(corners)], [self.nodes[int(corner) - 1] for corner in corners]


def is_element_type(name: str) -> bool:
    """Whether a word names a type of element that is read."""
    return _shape(name) is not None


def is_axisymmetric(name: str) -> bool:
    """Whether the elements of a known type turn about the y axis."""
    return "ax" in name


def is_thermal(name: str) -> bool:
    """Whether the elements of a known type have a temperature in Abaqus."""
    return name.startswith(("d", "heatcap")) or name.endswith("t")


def read_elements(keyword: Keyword, first: int) -> list[tuple[int, Element]]:
    """The numbered elements below one ``*ELEMENT`` line. `first` is added to every number."""
    name = keyword.required("type").replace(" ", "")
    if (shape := _shape(name)) is None:
        rows = _joined_at_commas(keyword.rows, first)
        return [(number, Element(name, "", nodes)) for number, *nodes in rows]
    dimension, count = shape
    if "offset" in keyword.options or keyword.options.get("solidelementnumbering", "") > "1":
        raise CaseError(
            "", f"its {name.upper()} elements are given by one face. Write all their nodes out."
        )
    rows, kinds = _rows(keyword.rows, name, dimension, count, first)
    if "" in kinds:
        number, *nodes = rows[kinds.index("")]
        raise CaseError(
            "",
            f"its element {number - first} has {len(nodes)} nodes, but the type {name.upper()} has "
            f"{count}. Correct the line or the type.",
        )
    as_gasket = name.startswith("gk") and "solidelementnumbering" not in keyword.options
    return [
        (number, Element(name, kind, _corners_first(name, kind, nodes, as_gasket)))
        for kind, (number, *nodes) in zip(kinds, rows, strict=True)
    ]


def _rows(
    lines: list[list[str]], name: str, dimension: int, count: int, first: int
) -> tuple[list[list[int]], list[str]]:
    """Each element's number and nodes, and its kind, which is empty if the nodes do not fit."""
    shapes, length = _SHAPES[dimension], count + 1
    kind = shapes[count]
    if re.fullmatch(r"coh.*\dpt?", name):
        length += count // 2  # The pore pressure has nodes of its own, in the middle.
    if re.match(r"c3d(15v|27)", name):  # These may leave out the nodes on their faces.
        least, most = (21, 27) if count == 27 else (15, 18)
        rows = _joined_to_length(lines, first, most + 1) or _joined_at_commas(lines, first)
        return rows, [kind if least <= len(row) - 1 <= most else "" for row in rows]
    if (even := _joined_to_length(lines, first, length)) is not None:
        return even, [kind] * len(even)
    # Some programs write one type for elements with different numbers of nodes.
    rows = _joined_at_commas(lines, first, length)
    if dimension < 3 and count <= 4:
        return rows, [shapes.get(len(row) - 1, "") for row in rows]
    # CalculiX ignores further numbers on a line, but they must not be the next element.
    surplus = len(rows) == len(lines) and all(len(row) < 2 * length for row in rows)
    if dimension == 3 and surplus and all(len(row) >= length for row in rows):
        return rows, [kind] * len(rows)
    return rows, [kind if shapes.get(len(row) - 1) == kind else "" for row in rows]


def _shape(name: str) -> tuple[int, int] | None:
    """The dimension and the number of nodes of a type; None for a type that is not read."""
    for dimension, pattern in _FAMILIES:
        if match := re.fullmatch(pattern, name):
            count = int(match[1]) if match.groups() else dimension + 1
            if _BY_ORDER.match(name):
                count = 3 if count == 2 else 2
            if count in _SHAPES[dimension]:
                return dimension, count
    return None


def _corners_first(name: str, kind: str, nodes: list[int], as_gasket: bool) -> list[int]:
    """An element's nodes, reordered where Abaqus does not list the corners as VTK does."""
    if kind == "line" and len(nodes) > 2 and not re.match(r"b[23][13]|pipe[23]1|frame", name):
        return nodes[::2]  # The second node of a curved line is its middle.
    if kind == "quad" and as_gasket:  # A gasket's top edge runs the same way as its bottom edge.
        return [nodes[0], nodes[1], nodes[3], nodes[2]]
    return nodes


def _joined_to_length(rows: list[list[str]], first: int, length: int) -> list[list[int]] | None:
    """The lines joined into rows of `length` numbers; None if they do not come out even."""
    joined: list[list[int]] = []
    numbers: list[int] = []
    for row in rows:
        numbers += [first + int(word) for word in row if word]
        if len(numbers) > length:
            return None
        if len(numbers) == length:
            joined.append(numbers)
            numbers = []
    return None if numbers else joined


def _joined_at_commas(rows: list[list[str]], first: int, length: int = 0) -> list[list[int]]:
    """The lines, each joined to the next if it ends in a comma.

    Many programs end every line in a comma. So a row is only continued if it has fewer than
    `length` numbers, or if its line is as long as Abaqus allows, which is 16 numbers.
    """
    joined: list[list[int]] = []
    continued = False
    for row in rows:
        numbers = [first + int(word) for word in row if word]
        if continued:
            joined[-1] += numbers
        else:
            joined.append(numbers)
        full_line = len(numbers) == 16 and len(joined[-1]) != length
        continued = not row[-1] and (len(joined[-1]) < length or full_line)
    return joined
