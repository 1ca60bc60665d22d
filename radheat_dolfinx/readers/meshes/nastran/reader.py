"""Read the mesh of a Nastran bulk data file, with its properties and sets.

meshio's reader drops sets, included files and coordinate systems in silence.
"""

import re
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.readers.meshes.elements import (
    CORNERS,
    DIMENSIONS,
    Elements,
    MeshFile,
    counted,
    rows_of,
)
from radheat_dolfinx.readers.meshes.nastran.cards import Card, cards_of, integers, read_lines
from radheat_dolfinx.readers.meshes.nastran.systems import basic_points
from radheat_dolfinx.remarks import Remark, Remarks

_CARDS = {
    "line": "CBAR CBEAM CBEAM3 CBEND CROD CONROD CTUBE",
    "triangle": "CTRIA3 CTRIA6 CTRIAR CTRIA1 CTRIA2 CTRMEM CPLSTN3 CPLSTN6 CPLSTS3 CPLSTS6 "
    "CTRAX3 CTRAX6 CTRIAX CTRIAX6",
    "quad": "CQUAD4 CQUAD8 CQUADR CQUAD CQUAD1 CQUAD2 CQDMEM CSHEAR CPLSTN4 CPLSTN8 CPLSTS4 "
    "CPLSTS8 CQUAD9 CQUADX CQUADX4 CQUADX8 CIFQUAD CIFQDX",
    "tetra": "CTETRA",
    "hexahedron": "CHEXA CHEXA1 CHEXA2 CIHEX1 CHEXCZ CIFHEX",
    "wedge": "CPENTA CWEDGE CPENTCZ CIFPENT",
    "pyramid": "CPYRAM CPYRA",
}
_KINDS = {card: kind for kind, cards in _CARDS.items() for card in cards.split()}
_CORNER_FIELDS = {"CONROD": (2, 3), "CTRIAX6": (3, 5, 7)}  # Other cards have theirs from field 3.
_AXISYMMETRIC = re.compile(r"CTRAX|CTRIAX|CQUADX|CIFQDX")
_HARMLESS = re.compile(r"CONM[12]|CMASS[1-4]|CHBDY[EGP]?|PLOTEL\d?|CAERO\d|CVISC|CAABSF")
"""Masses, dampers, and the elements that only carry loads or help to draw."""

_JOINTS = re.compile(
    r"CELAS\d|CDAMP\d|CBUSH([12]D)?|CGAPG?|CWELD|CFAST|CSEAM|CINTC|GENEL|MPC|RBE\w+|RBAR1?|RROD"
    r"|RSPLINE|RSSCON|RTRPLT1?|RJOINT|BGSET|BCTSET|BCTABL[E1]|BCONECT|CONTACT|TIE|SELOC|SEMPLN"
)
"""Cards that join or move parts. In a thermal run, Nastran's springs conduct heat."""

_NOT_ELEMENTS = re.compile(
    r"CORD\w+|CONV[M3]?|CSET1?|CBARAO|CLOAD|CREEP|CSSCHD|CSUPE\w+|CY\w+|CAMPBLL|COHESIV|CONCTL"
    r"|CELL\w+"
)
"""Cards that begin with a C and list whole numbers, as elements do, but are none."""

_PROPERTIES = re.compile(r"PSHELL|PCOMPG?|PSHEAR|PROD|PTUBE|PBARL?|PBEAM[L3]?|PBEND|PPLANE|PLPLANE")
_PROPERTY_NAME = re.compile(r'\$HMNAME PROP\s+(\d+)\s*"([^"]*)"')  # As HyperMesh writes it.
_IN_PLANE = 1e-9  # Nodes lie in a plane if they leave it by less than this share of their extent.


def read_nastran(path: Path) -> MeshFile:
    """The elements, grouped by their property's number, and the sets, named as in ``set7``."""
    bulk, outside = read_lines(path)
    cards, remarks = cards_of(bulk), Remarks()
    _refuse_malformed(cards)
    numbers, points = basic_points(cards)
    _account_for_unread_cards(cards, cards_of(outside), numbers, remarks)
    element_cards = [card for card in cards if card[0] in _KINDS]
    sets = _sets(cards)
    elements = _elements(element_cards, sets, numbers)
    used = {card[0] for card in element_cards}
    if any(_AXISYMMETRIC.match(name) or name.startswith("CPLST") for name in used):
        points = _in_the_x_y_plane(points, elements, remarks)
    named = [match for line in (*outside, *bulk) if (match := _PROPERTY_NAME.match(line))]
    properties = {card[1] for card in cards if _PROPERTIES.fullmatch(card[0])}
    return MeshFile(
        points,
        elements,
        names=[(of, int(match[1]), match[2]) for match in named for of in (1, 2, 3)],
        node_sets={
            name: np.flatnonzero(np.isin(numbers, members))
            for name, of, members in sets
            if of == "GRID"
        },
        axisymmetric=set(filter(_AXISYMMETRIC.match, used)),
        conductors=Counter(
            (DIMENSIONS.get(_KINDS[name], 3), name)
            for name, number, group, *_ in element_cards
            if name == "CONROD" or (group or number) in properties
        ),
        remarks=remarks,
    )


def _refuse_malformed(cards: list[Card]) -> None:
    """Refuse the lines that would hide nodes or elements behind an unknown card name."""
    copied = ""
    for name, *fields in cards:
        first = re.split(r"[\s;*]", name)[0]
        copied = copied if name.startswith("=") else first
        if first == "INCLUDE":
            raise CaseError("", "an INCLUDE names no file. Write it on one line, in quotes.")
        # Eight blanks make a line the continuation of the card above it.
        for word, number in zip(fields[8::8], fields[9::8], strict=False):
            if word in _KINDS and number.isdecimal():
                raise CaseError("", f"its card {word} {number} is indented. Begin it in column 1.")
        if not (copied in _KINDS or copied in ("GRID", "GRDSET") or copied.startswith("CORD")):
            continue
        if name.startswith("=") or any(field.startswith(("=", "*(")) for field in fields):
            raise CaseError("", f"it repeats {copied} cards by '='. Write them all out.")
        if first != name:
            raise CaseError(
                "", f"the fields of a {first} card are not in columns of 8 or separated by commas."
            )


def _account_for_unread_cards(
    cards: list[Card], outside: list[Card], nodes: Array, remarks: Remarks
) -> None:
    """Refuse the elements of unknown types, and say which known cards are left out.

    Nastran's dialects have too many cards to list. An unknown card is taken for an element if its
    name begins with a C, as the names of elements do, and it lists nodes.
    """
    harmless, joints, unknown = Counter[str](), Counter[str](), Counter[str]()
    known_nodes = set(nodes.tolist())
    for head, *fields in cards:
        name = head.partition(" ")[0]
        if name in _KINDS or name == "GRID" or _NOT_ELEMENTS.fullmatch(name):
            continue
        if _HARMLESS.fullmatch(name):
            harmless[name] += 1
        elif _JOINTS.fullmatch(name):
            joints[name] += 1
        elif name.startswith("C") and _lists_nodes(fields, known_nodes):
            unknown[name] += 1
    if unknown:
        raise CaseError(
            "",
            f"it has elements of a type that cannot be read: {counted(unknown)}. Change them to "
            "a solid or plane type, such as CHEXA or CQUAD4, or remove them.",
        )
    if harmless:
        remarks.note(
            Remark(
                "mesh-extras-skipped",
                "",
                "The mesh file has elements that add nothing to the body, which are left out: "
                f"{counted(harmless)}.",
            )
        )
    if joints:
        remarks.warn(
            Remark(
                "mesh-joints-ignored",
                "",
                "The mesh file has springs, constraints or contacts, which the run ignores: "
                f"{counted(joints)}. Heat passes only between cells that share nodes. Merge the "
                "nodes of parts that should touch.",
            )
        )
    if stray := Counter(card[0] for card in outside if card[0] in _KINDS):
        remarks.warn(
            Remark(
                "mesh-elements-outside-bulk",
                "",
                "The mesh file has elements before BEGIN BULK or after ENDDATA, which are left "
                f"out: {counted(stray)}. If they belong to the body, remove that line.",
            )
        )


def _lists_nodes(fields: list[str], nodes: set[int]) -> bool:
    """Whether a card names several nodes after its own number, as every element does."""
    return sum(word.isdecimal() and int(word) in nodes for word in fields[1:]) > 1


def _sets(cards: list[Card]) -> list[tuple[str, str, list[int]]]:
    """The name of each set, whether it holds ``GRID`` or ``ELEM`` numbers, and those numbers."""
    sets = []
    for name, *fields in cards:
        if name == "SET3" and fields[1] in ("GRID", "ELEM"):
            sets.append((f"set{fields[0]}", fields[1], _listed(fields[2:])))
        elif name == "SET1":
            sets.append((f"set{fields[0]}", "GRID", _listed(fields[1:])))
    return sets


def _listed(fields: list[str]) -> list[int]:
    """The numbers in the fields of a set, with each ``THRU`` range written out."""
    words, members = [word for word in fields if word and word != "SKIN"], list[int]()
    for before, word in zip(["", *words], words, strict=False):
        if before == "THRU":
            members += range(members[-1] + 1, int(word) + 1)
        elif word != "THRU":
            members.append(int(word))
    return members


def _elements(
    cards: list[Card], sets: list[tuple[str, str, list[int]]], numbers: Array
) -> list[Elements]:
    """The elements by kind, once in their property's group and once in each of their sets."""
    rows = defaultdict(list)
    for card in cards:
        name, kind = card[0], _KINDS[card[0]]
        corners = _CORNER_FIELDS.get(name, range(3, 3 + CORNERS[kind]))
        number, group, *nodes = integers(card, (1, 2 if card[2] else 1, *corners))
        rows[kind].append([number, 0 if name == "CONROD" else group, *nodes])
    elements = []
    for kind, listed in rows.items():
        table = np.array(listed)
        own = rows_of(numbers, table[:, 2:])
        elements.append(Elements(kind, own, table[:, 1]))
        for name, of, members in sets:
            if of == "ELEM":
                elements.append(Elements(kind, own[np.isin(table[:, 0], members)], name))
    return elements


def _in_the_x_y_plane(points: Array, elements: list[Elements], remarks: Remarks) -> Array:
    """The points with y and z swapped if the cells lie in the x-z plane, as Nastran allows."""
    cells = np.concatenate([own.nodes.ravel() for own in elements if own.dimension > 1])
    extent = np.ptp(points[cells], axis=0)
    if extent[1] > _IN_PLANE * extent.max():
        return points
    remarks.note(
        Remark(
            "mesh-plane-turned", "", "The mesh lies in Nastran's x-z plane, so its z is taken as y."
        )
    )
    return points[:, [0, 2, 1]]
