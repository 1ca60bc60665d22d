"""A wall of two layers as each kind of body."""

import itertools
from dataclasses import dataclass
from pathlib import Path

import meshio
import numpy as np

SOLID_BODIES = ("3D grid", "tetrahedra", "hexahedra", "wedges", "mixed solids", "fibres")

RANDOM_BODIES = ("grid", "upright grid", "3D grid", "image", "rod", "discs", "fibres")
LAYERED_BODIES = ("layers", "layered pipe")

# The types of cell in each mesh. The cubes of a mixed mesh take the types in turn.
_CELL_TYPES = {
    "pipe": ["quad"],
    "triangles": ["triangle"],
    "quadrilaterals": ["quad"],
    "parts": ["quad"],
    "tetrahedra": ["tetra"],
    "hexahedra": ["hexahedron"],
    "wedges": ["wedge"],
    "mixed solids": ["hexahedron", "pyramid", "wedge"],
}
_CUBE_FACES = [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
# The cells that fill a square or a cube, by its corners. In a corner's number, bit i is axis i.
# The last number, -1, is the centre.
_FILLINGS = {
    "quad": [[0, 1, 3, 2]],
    "triangle": [[0, 1, 3], [0, 3, 2]],
    "hexahedron": [[0, 1, 3, 2, 4, 5, 7, 6]],
    "tetra": [[0, a, a + b, 7] for a, b in itertools.permutations((1, 2, 4), 2)],
    "wedge": [[0, 1, 3, 4, 5, 7], [0, 3, 2, 4, 7, 6]],
    "pyramid": [[*face, -1] for face in _CUBE_FACES],
}

type Mesh = tuple[np.ndarray, list[tuple[str, np.ndarray]], list[np.ndarray]]
"""The points, each type of cell with its cells, and the phases of each type's cells."""


@dataclass(frozen=True)
class Wall:
    """A body whose front layer is the skin, and whose back layer is the core.

    Attributes:
        geometry: The case's table.
        axis: The axis that runs through the layers.
        size: The length along each axis.
        back_area: The area of the back; in 2D, for each unit of depth.
        radius: The inner radius of a pipe.
        placing: The keys that place the skin, and those that place the core.
        draws: A file with values of the heating's gain, if the samples take it from one.
    """

    geometry: dict
    axis: int
    size: tuple[float, ...]
    back_area: float
    radius: float | None = None
    placing: tuple[dict, dict] = ({"phase": 0}, {"phase": 1})
    draws: Path | None = None

    def point(self, depth: float) -> tuple[float, ...]:
        """A point at this distance from the front, which lies on no node."""
        along = depth + (self.radius or 0)
        return tuple(along if i == self.axis else 0.37 * x for i, x in enumerate(self.size))


def wall(body: str, thickness: float, cells: int, stem: Path, random: bool = False) -> Wall:
    """A wall with so many cells through it. A body that needs a file writes it beside `stem`.

    With `random`, each sample has its own shapes, or its own window of a scan that is wider than
    the wall. Regions lay the two layers over any shapes, so that the answer stays known.
    """
    if body in LAYERED_BODIES:
        return _layers(thickness, cells, thickness if "pipe" in body else None)
    dimension = 3 if body in SOLID_BODIES else 2
    # Ranks share a grid by planes across its last axis. Two of three then have none of "grid".
    axis = dimension - 1 if body in ("upright grid", "3D grid", "image", "rod") else 0
    counts = [1 if body == "grid" or dimension == 3 else 2] * dimension
    counts[axis] = cells
    size = tuple(thickness / cells * n for n in counts)
    area, radius = np.prod(size) / thickness, thickness if body == "pipe" else None
    if body == "regions":
        placing = {"region": f"x < {thickness / 2}"}, {}
        return Wall({"kind": "box", "size": size, "cells": counts}, axis, size, area, None, placing)
    if body in ("discs", "fibres"):
        placing = {"region": f"x < {thickness / 2}"}, {"region": f"x > {thickness / 2}"}
        geometry = {"size": size, "cells": counts, "radius": 0.4 * size[1], "random": random}
        geometry |= {"kind": "inclusions" if body == "discs" else "fibres", "fraction": 0.2}
        return Wall(geometry, axis, size, area, None, placing)
    if body in _CELL_TYPES:
        mesh = _mesh(_CELL_TYPES[body], size, counts)
        if body == "parts":
            mesh = _halves(mesh, _mesh(["triangle"], size, [cells, 3]))
        geometry = {"kind": "mesh", "file": _written(*mesh, radius, stem)}
    else:
        shape = [n + 2 * (random and own != axis) for own, n in enumerate(counts)]
        labels = (np.indices(shape[::-1])[dimension - 1 - axis] >= cells // 2).astype(np.uint8)
        geometry = {"kind": "image", "size": (np.divide(size, counts) * shape).tolist()}
        if body == "image":
            np.save(file := stem.with_suffix(".npy"), labels)
        geometry |= {"file": file} if body == "image" else {"array": labels}
        geometry |= {"random": True, "window": counts} if random else {}
    if body in ("rod", "pipe"):
        area *= np.pi * size[0] if body == "rod" else 4 * np.pi * thickness
        geometry["axisymmetric"] = True
    return Wall(geometry, axis, size, area, radius)


def _layers(thickness: float, cells: int, radius: float | None) -> Wall:
    layers = [{"material": name, "thickness": thickness / 2} for name in ("skin", "core")]
    geometry = {"kind": "layers", "layers": layers, "cells": cells // 2, "inner_radius": radius}
    area = 1 if radius is None else 2 * np.pi * (radius + thickness)
    return Wall(geometry, 0, (thickness,), area, radius, ({}, {}))


def _mesh(kinds: list, size: tuple, counts: list[int]) -> Mesh:
    """A mesh along x whose inner nodes are off the grid."""
    dimension, random = len(size), np.random.RandomState(0)
    lattice = np.indices(np.add(counts, 1)).reshape(dimension, -1).T
    strides = np.array([np.prod(np.add(counts, 1)[i + 1 :]) for i in range(dimension)], int)
    lowest = np.flatnonzero((lattice < counts).all(axis=1))
    corners = (np.arange(2**dimension)[:, None] >> np.arange(dimension) & 1) @ strides
    cubes = np.column_stack([lowest[:, None] + corners, len(lattice) + np.arange(len(lowest))])
    movable = lattice % np.array([counts[0] // 2, *counts[1:]]) != 0
    points = (lattice + movable * random.uniform(-0.15, 0.15, lattice.shape)) * size / counts
    points = np.vstack([points, points[cubes[:, :-1]].mean(axis=1)])
    blocks = {
        kind: cubes[turn :: len(kinds), _FILLINGS[kind]].reshape(-1, len(_FILLINGS[kind][0]))
        for turn, kind in enumerate(kinds)
    }
    phases = [1 * (points[cells, 0].mean(axis=1) > size[0] / 2) for cells in blocks.values()]
    return points, list(blocks.items()), phases


def _halves(front: Mesh, back: Mesh) -> Mesh:
    """The skin of one mesh and the core of another, which share no node."""
    skin, core = (mesh[1][0][1][mesh[2][0] == own] for own, mesh in enumerate((front, back)))
    blocks = [(front[1][0][0], skin), (back[1][0][0], core + len(front[0]))]
    return np.vstack([front[0], back[0]]), blocks, [0 * skin[:, 0], 0 * core[:, 0] + 1]


def _written(
    points: np.ndarray, blocks: list, phases: list, radius: float | None, stem: Path
) -> Path:
    """Write a mesh with its nodes in no order."""
    points[:, 0] += radius or 0
    order = np.random.RandomState(0).permutation(len(points))
    meshio.write_points_cells(
        file := stem.with_suffix(".vtu"),
        np.pad(points[order], ((0, 0), (0, 3 - points.shape[1]))),
        [(kind, np.argsort(order)[cells]) for kind, cells in blocks],
        cell_data={"phase": phases},
    )
    return file
