"""Read the mesh of an Abaqus or CalculiX input file, with its sets and surfaces.

meshio's reader knows neither the heat-transfer elements nor instances and surfaces.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.readers.guard import Damaged
from radheat_dolfinx.readers.meshes.abaqus.element_types import (
    HARMLESS,
    Element,
    is_axisymmetric,
    is_element_type,
    is_thermal,
    read_elements,
)
from radheat_dolfinx.readers.meshes.abaqus.keywords import (
    CONSTRAINTS,
    GENERATORS,
    SECTIONS,
    Keyword,
    in_full,
    read_keywords,
)
from radheat_dolfinx.readers.meshes.elements import DIMENSIONS, Elements, MeshFile, counted, rows_of
from radheat_dolfinx.remarks import Remark, Remarks

type _Shape = tuple[str, list[int]]  # The kind of an element or a face, and its corners' numbers.


@dataclass(frozen=True)
class _Scope:
    """The keywords of one instance, or one keyword outside all instances.

    Attributes:
        name: The instance's name; empty outside all instances.
        keywords: The keywords of the instance's part, and then the instance's own.
        placement: The data lines of ``*INSTANCE``: a shift, and perhaps a turn.
    """

    name: str
    keywords: list[Keyword]
    placement: list[list[str]] = field(default_factory=list)


@dataclass
class _Model:
    """What has been read so far.

    Every instance numbers its nodes and elements from 1. To keep them apart, the instance's entry
    in `offsets` is added to those numbers. Its sets and surfaces are named ``INSTANCE.NAME``.
    """

    remarks: Remarks
    points: dict[int, list[float]] = field(default_factory=dict)
    elements: dict[int, Element] = field(default_factory=dict)
    sets: dict[str, dict[str, list[int]]] = field(default_factory=lambda: {"nset": {}, "elset": {}})
    surfaces: dict[str, list[_Shape]] = field(default_factory=dict)
    sections: list[tuple[str, str]] = field(default_factory=list)
    ties: list[tuple[str, str, str]] = field(default_factory=list)
    offsets: dict[str, int] = field(default_factory=lambda: {"": 0})

    def members(self, kind: str, word: str, scope: str) -> list[int]:
        """The nodes or elements that a number or a set's name stands for.

        Either may follow an instance's name and a full stop.
        """
        instance, _, last = word.rpartition(".")
        if last.isdecimal() and (instance or scope) in self.offsets:
            return [self.offsets[instance or scope] + int(last)]
        for name in (f"{scope}.{word}", word):
            if name in self.sets[kind]:
                return self.sets[kind][name]
        raise CaseError("", f"it names the set {word!r}, but does not define it. Is it whole?")

    def elements_in(self, word: str, scope: str) -> list[Element]:
        """The elements of a set. A generated set may hold numbers that no element has."""
        numbers = self.members("elset", word, scope)
        if len(numbers) == 1 and numbers[0] not in self.elements:
            raise CaseError("", f"it names the element {word}, but does not define it.")
        return [self.elements[number] for number in numbers if number in self.elements]

    def add(self, kind: str, name: str, scope: str, members: list[int]) -> None:
        """Add nodes or elements to a set."""
        self.sets[kind].setdefault(f"{scope}.{name}" if scope else name, []).extend(members)


def read_abaqus(path: Path) -> MeshFile:
    """The elements, with element sets, node sets and surfaces under their names in lower case."""
    model = _Model(Remarks())
    keywords = read_keywords(path, model.remarks)
    for scope in _scopes(keywords, model.remarks):
        model.offsets.setdefault(scope.name, len(model.offsets) << 32)
        for keyword in scope.keywords:
            _take(model, keyword, scope)
    if not model.points:
        raise CaseError("", "it has no *NODE, so it is no Abaqus mesh. Export the mesh too.")
    _account_for_unread_elements(model)
    if joints := {CONSTRAINTS[k.name]: None for k in keywords if k.name in CONSTRAINTS}:
        model.remarks.warn(
            Remark(
                "mesh-joints-ignored",
                "",
                f"The mesh file has {', '.join(joints)}, which the run ignores. Every cell "
                "conducts, and heat passes only between cells that share nodes or are tied. Join "
                "parts that should touch by a [contact] in the case.",
            )
        )
    return _mesh_file(model)


def _scopes(keywords: list[Keyword], remarks: Remarks) -> list[_Scope]:
    """The instances and the keywords outside them, in the file's order."""
    parts: dict[str, list[Keyword]] = {}
    placed: set[str] = set()
    scopes = []
    for opening, inside in _blocks(keywords):
        if opening.name == "part":
            parts[opening.required("name")] = inside
        elif opening.name == "instance":
            part = opening.required("part")
            if part not in parts and not _has_elements(inside):
                raise CaseError("", f"it places the part {part!r}, but does not define it.")
            placed.add(part)
            own = parts.get(part, []) + inside
            scopes.append(_Scope(opening.required("name"), own, opening.rows))
        else:
            scopes.append(_Scope("", [opening]))
    unplaced = [name for name in parts if name not in placed and _has_elements(parts[name])]
    if not unplaced:
        return scopes
    names = ", ".join(unplaced)
    if placed or any(_has_elements(scope.keywords) for scope in scopes):
        say = remarks.note if placed else remarks.warn
        say(
            Remark(
                "mesh-parts-unplaced",
                "",
                f"The mesh file has parts that no *INSTANCE places, which are left out: {names}.",
            )
        )
        return scopes
    if len(unplaced) > 1:
        remarks.warn(
            Remark(
                "mesh-without-assembly",
                "",
                f"The mesh file has no *INSTANCE, so its parts {names} are each taken where they "
                "were drawn, and may overlap. Export the assembly.",
            )
        )
    elif not any(scope.keywords[0].name == "node" for scope in scopes):
        # Sets below the only part can mean no other nodes and elements than the part's.
        return [_Scope("", parts[unplaced[0]]), *scopes]
    return [*(_Scope(name, parts[name]) for name in unplaced), *scopes]


def _blocks(keywords: list[Keyword]) -> Iterator[tuple[Keyword, list[Keyword]]]:
    """Each part and instance with the keywords inside it, and each other keyword alone."""
    remaining = iter(keywords)
    for opening in remaining:
        inside = []
        if opening.name in ("part", "instance"):
            keyword = next(remaining, opening)
            while keyword.name != f"end{opening.name}":
                if keyword.name in ("part", "instance"):
                    raise Damaged(f"a *{opening.name.upper()} has no *END {opening.name.upper()}")
                inside.append(keyword)
                keyword = next(remaining, opening)
        yield opening, inside


def _has_elements(keywords: list[Keyword]) -> bool:
    return any(keyword.name == "element" for keyword in keywords)


def _take(model: _Model, keyword: Keyword, scope: _Scope) -> None:
    """Add what one keyword defines to the model."""
    name, options = keyword.name, keyword.options
    moved = name == "system" and keyword.rows
    if name in GENERATORS or moved or (name == "node" and options.get("system", "r")[:1] != "r"):
        raise CaseError("", f"it places nodes or elements by *{name.upper()}. Write them all out.")
    if name in ("node", "element") and ("input" in options or "file" in options):
        raise CaseError("", f"*{name.upper()} takes its lines from a file. Use *INCLUDE for that.")
    if name == "node":
        _take_nodes(model, keyword, scope)
    elif name == "element":
        _take_elements(model, keyword, scope.name)
    elif name in ("nset", "elset"):
        model.add(name, keyword.required(name), scope.name, _members(model, keyword, scope.name))
    elif name == "surface":
        _take_surface(model, keyword, scope.name)
    elif name == "tie":
        pairs = ([word for word in row if word] for row in keyword.rows)
        model.ties += [(scope.name, own[0], own[-1]) for own in pairs if own]
    elif name in SECTIONS and "elset" in options:
        model.sections.append((options["elset"], scope.name))
    elif keyword.rows and is_element_type(options.get("type", name.partition("type=")[2])):
        raise CaseError(
            "", f"it lists elements below *{name.upper()}. Begin that line with *ELEMENT, TYPE=."
        )


def _take_nodes(model: _Model, keyword: Keyword, scope: _Scope) -> None:
    first = model.offsets[scope.name]
    numbers = [first + int(row[0]) for row in keyword.rows]
    points = np.array([_numbers(row[1:4], 3) for row in keyword.rows]).reshape(-1, 3)
    for number, point in zip(numbers, _placed(points, scope.placement).tolist(), strict=True):
        if model.points.setdefault(number, point) != point:
            model.points[number] = point
            model.remarks.warn(
                Remark(
                    "mesh-nodes-repeated",
                    "",
                    "The mesh file gives some nodes two positions, and the later one is taken. If "
                    "the file joins several meshes, number their nodes apart.",
                )
            )
    if "nset" in keyword.options:
        model.add("nset", keyword.options["nset"], scope.name, numbers)


def _numbers(words: list[str], count: int) -> list[float]:
    """The first `count` entries of a data line, where a missing entry is zero."""
    return [float(word.replace("d", "e") or 0) for word in [*words, *[""] * count][:count]]


def _placed(points: Array, placement: list[list[str]]) -> Array:
    """An instance's points, shifted and then turned about the axis through two points."""
    from scipy.spatial.transform import Rotation

    if placement:
        points = points + _numbers(placement[0], 3)
    if len(placement) > 1:
        start, end, (angle,) = np.split(np.array(_numbers(placement[1], 7)), [3, 6])
        turn = Rotation.from_rotvec(angle * (end - start) / np.linalg.norm(end - start), True)
        points = turn.apply(points - start) + start
    return points


def _take_elements(model: _Model, keyword: Keyword, scope: str) -> None:
    first = model.offsets[scope]
    found = read_elements(keyword, first)
    for number, element in found:
        earlier = model.elements.setdefault(number, element)
        if HARMLESS.fullmatch(earlier.type):
            model.elements[number] = element
        elif earlier.nodes != element.nodes and not HARMLESS.fullmatch(element.type):
            raise CaseError(
                "", f"two of its elements have the number {number - first}. Number them apart."
            )
        elif not earlier.kind:
            model.elements[number] = element
    if "elset" in keyword.options:
        model.add("elset", keyword.options["elset"], scope, [number for number, _ in found])


def _members(model: _Model, keyword: Keyword, scope: str) -> list[int]:
    """The nodes or elements that ``*NSET`` or ``*ELSET`` lists."""
    scope = keyword.options.get("instance", scope)
    if scope not in model.offsets:
        raise CaseError("", f"it names the instance {scope!r}, but does not define it.")
    if keyword.name == "nset" and "elset" in keyword.options:
        elements = model.elements_in(keyword.options["elset"], scope)
        return [node for element in elements for node in element.corners]
    members: list[int] = []
    for row in keyword.rows:
        words = [word for word in row if word]
        if "generate" in keyword.options:
            start, stop, step = (*map(int, words), 1)[:3]
            beyond = stop + 1 if step > 0 else stop - 1
            members += range(model.offsets[scope] + start, model.offsets[scope] + beyond, step)
        else:
            members += [n for word in words for n in model.members(keyword.name, word, scope)]
    return members


def _take_surface(model: _Model, keyword: Keyword, scope: str) -> None:
    """Add a surface. One that cannot be read in full is left out, so that no case can use it."""
    name = keyword.required("name")
    kind = in_full(keyword.options.get("type", "element"), ("element", "node"))
    readable = kind in ("node", "element") and not {"combine", "crop"} & set(keyword.options)
    nodes: list[int] = []
    faces: list[_Shape | None] = []
    for word, side, *_ in ([*row, ""] for row in keyword.rows if readable):
        if kind == "node":
            nodes += model.members("nset", word, scope)
        elif side:
            faces += [element.face(side) for element in model.elements_in(word, scope)]
        else:  # With no side named, the surface is the set's free faces.
            nodes += [n for element in model.elements_in(word, scope) for n in element.corners]
    if not readable or None in faces:
        model.remarks.note(
            Remark(
                "mesh-surface-skipped",
                "",
                f"The surface {name!r} of the mesh file is left out, as it is not a list of nodes "
                "or of the faces of elements.",
            )
        )
        return
    if nodes:
        model.add("nset", name, scope, nodes)
    model.surfaces.setdefault(f"{scope}.{name}" if scope else name, []).extend(filter(None, faces))


def _account_for_unread_elements(model: _Model) -> None:
    """Refuse the elements of unknown types, and note those that can be left out without harm."""
    unread = [element for element in model.elements.values() if not element.kind]
    if not unread:
        return
    # A user element is often laid over an ordinary one, which then fills the same space.
    filled = {tuple(element.nodes) for element in model.elements.values() if element.kind}
    unknown = [e for e in unread if not HARMLESS.fullmatch(e.type) and tuple(e.nodes) not in filled]
    if unknown:
        raise CaseError(
            "",
            f"it has elements of a type that cannot be read: {_types(unknown)}. Change them to "
            "a solid or plane type, such as DC3D8 or DC2D4, or remove them.",
        )
    model.remarks.note(
        Remark(
            "mesh-extras-skipped",
            "",
            f"The mesh file has elements that add nothing to the body, which are left out: "
            f"{_types(unread)}.",
        )
    )


def _types(elements: list[Element]) -> str:
    return counted(Counter(element.type.upper() for element in elements))


def _mesh_file(model: _Model) -> MeshFile:
    numbers = np.array(list(model.points))
    read = {number: element for number, element in model.elements.items() if element.kind}
    shapes = {number: (element.kind, element.corners) for number, element in read.items()}
    named = {
        name: [shapes[number] for number in members if number in shapes]
        for name, members in model.sets["elset"].items()
    }
    elements = list(_by_kind(list(shapes.values()), None, numbers))
    for name, members in (*_with_short_names(named), *_with_short_names(model.surfaces)):
        elements += _by_kind(members, name, numbers)
    node_sets = {
        name: rows_of(numbers, np.intersect1d(members, numbers))
        for name, members in _with_short_names(model.sets["nset"])
    }
    types = {element.type for element in read.values()}
    thermal, with_section = set(filter(is_thermal, types)), set()
    for name, scope in model.sections:
        with suppress(CaseError):  # The mesh does not depend on a section's set.
            with_section.update(model.members("elset", name, scope))
    return MeshFile(
        np.array(list(model.points.values())),
        elements,
        node_sets=node_sets,
        axisymmetric={name.upper() for name in types if is_axisymmetric(name)},
        conductors=Counter(
            (DIMENSIONS.get(element.kind, 3), element.type.upper())
            for number, element in read.items()
            if element.type in thermal or number in with_section
        ),
        ties=[
            (_surface(model, scope, first), _surface(model, scope, second))
            for scope, first, second in model.ties
        ],
        remarks=model.remarks,
    )


def _surface(model: _Model, scope: str, name: str) -> str:
    """The full name of the surface that a keyword inside an instance, or outside all, means."""
    return f"{scope}.{name}" if f"{scope}.{name}" in model.surfaces else name


def _by_kind(shapes: list[_Shape], name: str | None, numbers: Array) -> Iterator[Elements]:
    """The shapes as `Elements` of the group `name`. `numbers` are those of the file's nodes."""
    by_kind = defaultdict(list)
    for kind, nodes in shapes:
        by_kind[kind].append(nodes)
    for kind, rows in by_kind.items():
        yield Elements(kind, rows_of(numbers, np.array(rows)), name or np.zeros(len(rows), int))


def _with_short_names[T](sets: dict[str, list[T]]) -> list[tuple[str, list[T]]]:
    """The sets, and under the name ``SET`` the union of ``INSTANCE.SET`` over all instances."""
    short: dict[str, list[T]] = defaultdict(list)
    for name, members in sets.items():
        if "." in name and (last := name.partition(".")[2]) not in sets:
            short[last] += members
    return [*sets.items(), *short.items()]
