"""A wall of two layers as each kind of body."""

import itertools
from dataclasses import dataclass
from pathlib import Path

import meshio
import numpy as np

SOLID_BODIES = ("3D grid", "tetrahedra", "hexahedra", "wedges", "mixed solids")

# The types of cell in each mesh. The cubes of a mixed mesh take the types in turn.
_CELL_TYPES = {
    "pipe": ["quad"],
    "triangles": ["triangle"],
    "quadrilaterals": ["quad"],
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


@dataclass(frozen=True)
class Wall:
    """A body whose front layer is phase 0, and whose back layer is phase 1.

    Attributes:
        geometry: The case's table.
        axis: The axis that runs through the layers.
        size: The length along each axis.
        back_area: The area of the back; in 2D, for each unit of depth.
        radius: The inner radius of a pipe.
    """

    geometry: dict
    axis: int
    size: tuple[float, ...]
    back_area: float
    radius: float | None = None

    def point(self, depth: float) -> tuple[float, ...]:
        """A point at this distance from the front, which lies on no node."""
        along = depth + (self.radius or 0)
        return tuple(along if i == self.axis else 0.37 * x for i, x in enumerate(self.size))


def wall(body: str, thickness: float, cells: int, stem: Path) -> Wall:
    """A wall with so many cells through it. A body that needs a file writes it beside `stem`."""
    dimension = 3 if body in SOLID_BODIES else 2
    # Ranks share a grid by planes across its last axis. Two of three then have none of "grid".
    axis = dimension - 1 if body in ("upright grid", "3D grid", "image", "rod") else 0
    counts = [1 if body == "grid" or dimension == 3 else 2] * dimension
    counts[axis] = cells
    size = tuple(thickness / cells * n for n in counts)
    area, radius = np.prod(size) / thickness, thickness if body == "pipe" else None
    if body in _CELL_TYPES:
        geometry = {"kind": "mesh", "file": _mesh(_CELL_TYPES[body], size, counts, radius, stem)}
    else:
        labels = (np.indices(counts[::-1])[dimension - 1 - axis] >= cells // 2).astype(np.uint8)
        geometry = {"kind": "image", "array": labels, "size": size}
        if body == "image":
            np.save(file := stem.with_suffix(".npy"), labels)
            geometry = {"kind": "image", "file": file, "size": size}
    if body in ("rod", "pipe"):
        area *= np.pi * size[0] if body == "rod" else 4 * np.pi * thickness
        geometry["axisymmetric"] = True
    return Wall(geometry, axis, size, area, radius)


def _mesh(kinds: list, size: tuple, counts: list[int], radius: float | None, stem: Path) -> Path:
    """Write a mesh along x with its nodes in no order, and with the inner ones off the grid."""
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
    points[:, 0] += radius or 0
    order = random.permutation(len(points))
    meshio.write_points_cells(
        file := stem.with_suffix(".vtu"),
        np.pad(points[order], ((0, 0), (0, 3 - dimension))),
        [(kind, np.argsort(order)[cells]) for kind, cells in blocks.items()],
        cell_data={"phase": phases},
    )
    return file
