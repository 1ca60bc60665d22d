"""Read the mesh of a Nastran bulk data file, in small, large or free fields.

meshio's reader drops sets, included files and coordinate systems in silence.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.readers.meshes.elements import CORNERS, DIMENSIONS, Elements, MeshFile, rows_of
from radheat_dolfinx.readers.text import included_lines

_CARDS = {
    "line": ("CBAR", "CBEAM", "CROD", "CTUBE"),
    "triangle": ("CTRIA3", "CTRIA6", "CTRIAR"),
    "quad": ("CQUAD4", "CQUAD8", "CQUADR", "CQUAD"),
    "tetra": ("CTETRA",),
    "hexahedron": ("CHEXA",),
    "wedge": ("CPENTA",),
    "pyramid": ("CPYRAM", "CPYRA"),
}
_KINDS = {card: kind for kind, cards in _CARDS.items() for card in cards}
_INCLUDE = re.compile(r"""include\s+['"]?([^'"]+)['"]?\s*$""", re.IGNORECASE)
_PROPERTY_NAME = re.compile(r'\$HMNAME PROP\s+(\d+)\s*"([^"]*)"')  # as HyperMesh writes it
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-])")  # 1.5-3 is 1.5e-3


def read_nastran(path: Path) -> MeshFile:
    """The elements, grouped by their property's number, and the sets, named as in ``set7``."""
    lines = included_lines(path, _INCLUDE)
    points: dict[int, list[float]] = {}
    elements: dict[str, list[list[int]]] = defaultdict(list)
    sets = []
    for name, *fields in _cards(lines):
        if name in ("GRID", "GRDSET") and fields[1] not in ("", "0"):
            raise CaseError(
                "", f"it has nodes in the coordinate system {fields[1]}. Export in the basic one."
            )
        if name == "GRID":
            points[int(fields[0])] = [_real(word) for word in fields[2:5]]
        elif name in _KINDS:
            number, group, *nodes = fields[: 2 + CORNERS.get(_KINDS[name], 5)]
            elements[_KINDS[name]].append([int(word) for word in (number, group or number, *nodes)])
        elif name == "SET3" and fields[1] in ("GRID", "ELEM"):
            sets.append((f"set{fields[0]}", fields[1], _listed(fields[2:])))
        elif name == "SET1":
            sets.append((f"set{fields[0]}", "GRID", _listed(fields[1:])))
    if not points:
        raise CaseError("", "it has no GRID card, so it is no Nastran mesh. Export the mesh too.")
    numbers, listed = np.array(list(points)), []
    for kind, rows in elements.items():
        table = np.array(rows)
        corners = rows_of(numbers, table[:, 2:])
        listed.append(Elements(kind, corners, table[:, 1]))
        for name, of, members in sets:
            if of == "ELEM":
                listed.append(Elements(kind, corners[np.isin(table[:, 0], members)], name))
    named = [match for line in lines if (match := _PROPERTY_NAME.match(line))]
    return MeshFile(
        np.array(list(points.values())),
        listed,
        [(DIMENSIONS.get(kind, 3), int(m[1]), m[2]) for m in named for kind in elements],
        {
            name: np.flatnonzero(np.isin(numbers, members))
            for name, of, members in sets
            if of == "GRID"
        },
    )


def _cards(lines: list[str]) -> Iterator[list[str]]:
    """Each card's name and fields, with its continuation lines joined."""
    bulk = [i for i, line in enumerate(lines) if re.match(r"\s*begin\s+bulk", line, re.IGNORECASE)]
    card: list[str] = []
    for whole in lines[bulk[0] + 1 if bulk else 0 :]:
        line = whole.partition("$")[0].upper().expandtabs(8).rstrip()
        if line.lstrip().startswith("ENDDATA"):
            break
        if not line:
            continue
        head = (line.split(",")[0] if "," in line else line[:8]).strip()
        width = 16 if "*" in head else 8
        count = 64 // width
        if "," in line:
            words = line.split(",")[1:]
            words = words[:count] if len(words) == count + 1 else words  # a continuation's label
        else:
            words = [line[start : start + width] for start in range(8, 72, width)]
        words = [word.strip() for word in words] + [""] * (count - len(words))
        if head and head[0] not in "+*":
            if card:
                yield card
            card = [head.rstrip("*")]
        card += words
    if card:
        yield card


def _real(word: str) -> float:
    return float(_BARE_EXPONENT.sub("E", word.replace("D", "E")) or 0)


def _listed(fields: list[str]) -> list[int]:
    words, members = [word for word in fields if word and word != "SKIN"], list[int]()
    for before, word in zip(["", *words], words, strict=False):
        if before == "THRU":
            members += range(members[-1] + 1, int(word) + 1)
        elif word != "THRU":
            members.append(int(word))
    return members
