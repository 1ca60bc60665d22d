"""Read the mesh of an Abaqus or CalculiX input file, with its sets and surfaces.

meshio's reader knows neither the heat-transfer elements nor instances and surfaces.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.readers.meshes.elements import CORNERS, Elements, MeshFile, rows_of
from radheat_dolfinx.readers.text import included_lines

_SOLIDS = {4: "tetra", 10: "tetra", 8: "hexahedron", 20: "hexahedron", 27: "hexahedron"}
_SOLIDS |= {5: "pyramid", 6: "wedge", 15: "wedge"}
_PLANES = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
_FACES = {  # the corners of the faces S1, S2 and so on, from 1
    "triangle": ("line", ["12", "23", "31"]),
    "quad": ("line", ["12", "23", "34", "41"]),
    "tetra": ("triangle", ["123", "142", "243", "341"]),
    "hexahedron": ("quad", ["1234", "5876", "1562", "2673", "3784", "4851"]),
}
_INCLUDE = re.compile(r'\*\s*include\s*,\s*input\s*=\s*"?([^"]+)"?\s*$', re.IGNORECASE)
_GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "import")


@dataclass(frozen=True)
class _Keyword:
    name: str
    options: dict[str, str]
    rows: list[list[str]]


@dataclass
class _Model:
    """What has been read. Each instance numbers its own nodes and elements from its `scopes`."""

    points: dict[int, list[float]] = field(default_factory=dict)
    elements: dict[int, tuple[str, list[int]]] = field(default_factory=dict)
    sets: dict[str, dict[str, list[int]]] = field(default_factory=lambda: {"nset": {}, "elset": {}})
    surfaces: dict[str, list[tuple[str, list[int]]]] = field(default_factory=dict)
    scopes: dict[str, int] = field(default_factory=lambda: {"": 0})

    def members(self, kind: str, word: str, scope: str) -> list[int]:
        """What a number, a set's name, or either after an instance's name, stands for."""
        instance, _, last = word.rpartition(".")
        if last.isdecimal() and (instance or scope) in self.scopes:
            return [self.scopes[instance or scope] + int(last)]
        for name in (f"{scope}.{word}", word):
            if name in self.sets[kind]:
                return self.sets[kind][name]
        raise CaseError("", f"it names the set {word!r}, but does not define it. Is it whole?")

    def add(self, kind: str, name: str, scope: str, members: list[int]) -> None:
        """Add to a set."""
        self.sets[kind].setdefault(f"{scope}.{name}" if scope else name, []).extend(members)


def read_abaqus(path: Path) -> MeshFile:
    """The elements, with element sets, node sets and surfaces under their names in lower case."""
    model = _Model()
    for scope, keywords, placement in _scopes(_keywords(path)):
        model.scopes.setdefault(scope, len(model.scopes) << 32)
        for keyword in keywords:
            _take(model, keyword, scope, placement)
    if not model.points:
        raise CaseError("", "it has no *NODE, so it is no Abaqus mesh. Export the mesh too.")
    numbers = np.array(list(model.points))

    def listed(elements: list[tuple[str, list[int]]], name: str | None) -> Iterator[Elements]:
        by_kind = defaultdict(list)
        for kind, nodes in elements:
            by_kind[kind].append(nodes)
        for kind, rows in by_kind.items():
            yield Elements(kind, rows_of(numbers, np.array(rows)), name or np.zeros(len(rows), int))

    named = {
        name: [model.elements[number] for number in members if number in model.elements]
        for name, members in model.sets["elset"].items()
    }
    elements = list(listed(list(model.elements.values()), None))
    for name, members in (*_with_short_names(named), *_with_short_names(model.surfaces)):
        elements += listed(members, name)
    node_sets = {
        name: rows_of(numbers, np.intersect1d(members, numbers))
        for name, members in _with_short_names(model.sets["nset"])
    }
    return MeshFile(np.array(list(model.points.values())), elements, node_sets=node_sets)


def _with_short_names[T](sets: dict[str, list[T]]) -> list[tuple[str, list[T]]]:
    """A part's set is named INSTANCE.SET, and SET alone stands for those of all instances."""
    short: dict[str, list[T]] = defaultdict(list)
    for name, members in sets.items():
        if "." in name and (last := name.partition(".")[2]) not in sets:
            short[last] += members
    return [*sets.items(), *short.items()]


def _keywords(path: Path) -> list[_Keyword]:
    keywords: list[_Keyword] = []
    text = "\n".join(line.strip().lower() for line in included_lines(path, _INCLUDE))
    for line in re.sub(r"(?m)^(\*[^*].*,)\n(?=[a-z][^\n]*=)", r"\1", text).split("\n"):
        words = [word.strip().strip('"') for word in line.split(",")]
        if line.startswith("*") and not line.startswith("**"):
            pairs = (word.partition("=") for word in words[1:])
            options = {key.strip(): value.strip().strip('"') for key, _, value in pairs}
            keywords.append(_Keyword(words[0][1:].replace(" ", ""), options, []))
        elif keywords and any(words) and not line.startswith("**"):
            keywords[-1].rows.append(words)
    return keywords


def _scopes(keywords: list[_Keyword]) -> Iterator[tuple[str, list[_Keyword], list[list[str]]]]:
    """The keywords of each instance, with its placement, and those outside under the name ""."""
    parts: dict[str, list[_Keyword]] = {}
    opened, inside = None, list[_Keyword]()
    for keyword in keywords:
        if keyword.name in ("part", "instance"):
            opened, inside = keyword, []
        elif opened is None:
            yield "", [keyword], []
        elif keyword.name == "endpart":
            parts[opened.options["name"]], opened = inside, None
        elif keyword.name == "endinstance":
            yield (
                opened.options["name"],
                parts.get(opened.options["part"], []) + inside,
                opened.rows,
            )
            opened = None
        else:
            inside.append(keyword)


def _take(model: _Model, keyword: _Keyword, scope: str, placement: list[list[str]]) -> None:
    name, options, first = keyword.name, keyword.options, model.scopes[scope]
    moved = name == "system" and keyword.rows
    if name in _GENERATORS or moved or (name == "node" and options.get("system", "r") != "r"):
        raise CaseError("", f"it places nodes or elements by *{name.upper()}. Write them all out.")
    if name in ("node", "element") and "input" in options:
        raise CaseError("", f"*{name.upper()} takes its lines from a file. Use *INCLUDE for that.")
    if name == "node":
        numbers = [first + int(row[0]) for row in keyword.rows]
        points = np.array([_numbers(row[1:4], 3) for row in keyword.rows]).reshape(-1, 3)
        model.points |= zip(numbers, _placed(points, placement).tolist(), strict=True)
        if "nset" in options:
            model.add("nset", options["nset"], scope, numbers)
    elif name == "element":
        found = dict(_elements(keyword, first))
        model.elements |= found
        if "elset" in options:
            model.add("elset", options["elset"], scope, list(found))
    elif name in ("nset", "elset"):
        model.add(name, options[name], scope, _members(model, keyword, scope))
    elif name == "surface":
        _take_surface(model, keyword, scope)


def _numbers(words: list[str], count: int) -> list[float]:
    return [float(word.replace("d", "e") or 0) for word in [*words, *[""] * count][:count]]


def _placed(points: Array, placement: list[list[str]]) -> Array:
    """An instance is shifted, and then turned about the axis through two points."""
    from scipy.spatial.transform import Rotation

    if placement:
        points = points + _numbers(placement[0], 3)
    if len(placement) > 1:
        start, end, (angle,) = np.split(np.array(_numbers(placement[1], 7)), [3, 6])
        turn = Rotation.from_rotvec(angle * (end - start) / np.linalg.norm(end - start), True)
        points = turn.apply(points - start) + start
    return points


def _elements(keyword: _Keyword, first: int) -> Iterator[tuple[int, tuple[str, list[int]]]]:
    name = keyword.options["type"]
    if solid := re.search(r"(?:c3d|^sc|^css)(\d+)", name):
        kind, count = _SOLIDS.get(int(solid[1]), name), int(solid[1])
    elif re.match(r"(t[23]d|b[23]|dc1d|r2d|rb[23]d|pipe|[sm]ax|dsax)", name):
        kind, count = "line", 0
    elif re.match(r"(cp[se]|cg?ax|dcc?(2d|ax)|d?s\d|stri|m3d|r3d|sfm3d|ac2d)", name):
        kind, count = "plane", 0
    else:  # masses, springs and connectors fill no space
        return
    numbers: list[int] = []
    for row in keyword.rows:
        numbers += [first + int(word) for word in row if word]
        if len(numbers) <= count:  # a long element goes on in the next line
            continue
        own, nodes = _PLANES[len(numbers) - 1] if kind == "plane" else kind, numbers[1:]
        if own == "line" and len(nodes) > 2 and not re.match(r"b[23][13]|pipe[23]1", name):
            nodes = nodes[::2]  # the second node of a curved line is its middle
        yield numbers[0], (own, nodes[: CORNERS.get(own)])
        numbers = []


def _members(model: _Model, keyword: _Keyword, scope: str) -> list[int]:
    scope = keyword.options.get("instance", scope)
    if keyword.name == "nset" and "elset" in keyword.options:
        elements = model.members("elset", keyword.options["elset"], scope)
        return [node for element in elements for node in model.elements[element][1]]
    members: list[int] = []
    for row in keyword.rows:
        words = [word for word in row if word]
        if "generate" in keyword.options:
            start, stop, step = (*map(int, words), 1)[:3]
            members += range(model.scopes[scope] + start, model.scopes[scope] + stop + 1, step)
        else:
            members += [n for word in words for n in model.members(keyword.name, word, scope)]
    return members


def _take_surface(model: _Model, keyword: _Keyword, scope: str) -> None:
    name, kind = keyword.options["name"], keyword.options.get("type", "element")
    if kind not in ("node", "element") or "combine" in keyword.options:
        return
    faces = []
    for word, side, *_ in ([*row, ""] for row in keyword.rows):
        if kind == "node":
            model.add("nset", name, scope, model.members("nset", word, scope))
            continue
        for own, nodes in (model.elements[n] for n in model.members("elset", word, scope)):
            if re.fullmatch(r"[se]\d", side) and own in _FACES:
                face, corners = _FACES[own]
                faces.append((face, [nodes[int(c) - 1] for c in corners[int(side[1]) - 1]]))
            elif side:
                faces.append((own, nodes))
            else:  # with no side named, the set's free faces
                model.add("nset", name, scope, nodes)
    model.surfaces.setdefault(f"{scope}.{name}" if scope else name, []).extend(faces)
