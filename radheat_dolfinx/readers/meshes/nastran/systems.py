"""Place Nastran's nodes, whose coordinates may be given in chains of local systems.

A system is fixed by three points: its origin, a point on its z axis, and a point in its x-z plane
on the side of positive x. CORD2 cards give their coordinates in another system, and CORD1 cards
name three nodes. The last letter says whether the system is rectangular, cylindrical (r, θ, z) or
spherical (r, θ from the z axis, φ about it). Angles are in degrees.
"""

import re
from dataclasses import dataclass

import numpy as np
from scipy.special import cosdg, sindg

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.readers.meshes.nastran.cards import Card, integers, real

type _Position = tuple[int, list[float]]  # The number of a system, and coordinates in that system.

_IN_LINE = 1e-10  # Three points are in one line if the sine of their angle is below this.


def basic_points(cards: list[Card]) -> tuple[Array, Array]:
    """The numbers of the GRID cards, and their coordinates in the basic system, (nodes, 3)."""
    nodes = _nodes(cards)
    if not nodes:
        raise CaseError("", "it has no GRID card, so it is no Nastran mesh. Export the mesh too.")
    systems = _Systems(_definitions(cards), nodes, {})
    own = np.array([system for system, _ in nodes.values()])
    points = np.array([point for _, point in nodes.values()])
    for system in np.unique(own).tolist():
        points[own == system] = systems.to_basic(system, points[own == system])
    return np.array(list(nodes)), points


def _nodes(cards: list[Card]) -> dict[int, _Position]:
    """Each node's position. GRDSET gives the system of the GRID cards that leave theirs blank."""
    defaults = {int(card[2] or 0) for card in cards if card[0] == "GRDSET"}
    if len(defaults) > 1:
        raise CaseError("", "its GRDSET cards name different coordinate systems. Keep one card.")
    default = defaults.pop() if defaults else 0
    nodes: dict[int, _Position] = {}
    for card in cards:
        if card[0] == "GRID":
            (number,) = integers(card, (1,))
            (system,) = integers(card, (2,)) if card[2] else (default,)
            position = (system, [real(word) for word in [*card, ""][3:6]])
            if nodes.setdefault(number, position) != position:
                raise CaseError("", f"two GRID cards have the number {number}. Number them apart.")
    return nodes


def _definitions(cards: list[Card]) -> dict[int, list[Card]]:
    """The cards that define each system. A CORD1 card may define two, and is then cut in two."""
    found: dict[int, list[Card]] = {}
    for card in cards:
        if re.fullmatch(r"CORD[12][RCS]", card[0]):
            halves = [card[1:5], card[5:9]] if card[0][4] == "1" else [card[1:12]]
            for fields in filter(any, halves):
                found.setdefault(int(fields[0]), []).append([card[0], *fields])
    return found


@dataclass(frozen=True)
class _Systems:
    """The coordinate systems of a file, each worked out when it is first needed.

    Attributes:
        definitions: The cards that define each system.
        nodes: The position of each node, as the file gives it.
        frames: The origin and the unit axes (as rows) of the systems met so far. The entry is
            None while a system is being worked out.
    """

    definitions: dict[int, list[Card]]
    nodes: dict[int, _Position]
    frames: dict[int, tuple[Array, Array] | None]

    def to_basic(self, system: int, points: Array) -> Array:
        """Coordinates in a system, (points, 3), turned into basic ones."""
        if system == 0:
            return points
        if system not in self.definitions:
            raise CaseError(
                "",
                f"it uses the coordinate system {system}, which no CORD1 or CORD2 card defines. "
                "Add that card, or export in the basic system.",
            )
        if system not in self.frames:
            self.frames[system] = None
            self.frames[system] = self._frame(system)
        if (frame := self.frames[system]) is None:
            raise CaseError("", f"its coordinate system {system} is defined in terms of itself.")
        origin, axes = frame
        return origin + _rectangular(self.definitions[system][0][0][-1], points) @ axes

    def _frame(self, system: int) -> tuple[Array, Array]:
        first, *others = (self._three_points(card) for card in self.definitions[system])
        names = {card[0] for card in self.definitions[system]}
        if len(names) > 1 or any(not np.array_equal(first, other) for other in others):
            raise CaseError("", f"it defines the coordinate system {system} twice. Keep one card.")
        origin, on_z, in_plane = first
        z, towards_x = on_z - origin, in_plane - origin
        y = np.cross(z, towards_x)
        if np.linalg.norm(y) <= _IN_LINE * np.linalg.norm(z) * np.linalg.norm(towards_x):
            raise CaseError(
                "", f"the three points of its coordinate system {system} lie in one line."
            )
        axes = np.array([np.cross(y, z), y, z])
        return origin, axes / np.linalg.norm(axes, axis=1, keepdims=True)

    def _three_points(self, card: Card) -> Array:
        """The basic coordinates of the points that define a system, (3, 3)."""
        if card[0][4] == "2":
            if len(card) < 12:
                raise CaseError("", f"its card {card[0]} {card[1]} lacks its second line.")
            points = np.reshape([real(word) for word in card[3:12]], (3, 3))
            return self.to_basic(int(card[2] or 0), points)
        numbers = integers(card, (2, 3, 4))
        if absent := [number for number in numbers if number not in self.nodes]:
            raise CaseError("", f"it names the node {absent[0]}, but does not define it.")
        positions = (self.nodes[number] for number in numbers)
        return np.vstack([self.to_basic(own, np.array([point])) for own, point in positions])


def _rectangular(letter: str, points: Array) -> Array:
    """Rectangular coordinates from those of a system of the kind R, C or S."""
    if letter == "R":
        return points
    r, theta, third = points.T
    if letter == "C":
        return np.column_stack([r * cosdg(theta), r * sindg(theta), third])
    across = r * sindg(theta)
    return np.column_stack([across * cosdg(third), across * sindg(third), r * cosdg(theta)])
