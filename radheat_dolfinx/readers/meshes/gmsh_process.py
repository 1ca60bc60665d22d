"""Read a mesh with Gmsh, and save its arrays: ``python gmsh_process.py MESH.msh ARRAYS.npz``.

This script runs as a process of its own, for three reasons. Gmsh has one global state, which the
user's script may be using. Gmsh brings its own PETSc. And a damaged file can crash Gmsh.
"""

import sys
from typing import Any

import numpy as np

_SHAPES = {  # meshio's name for each of Gmsh's families of elements.
    "Point": "vertex",
    "Line": "line",
    "Triangle": "triangle",
    "Quadrangle": "quad",
    "Tetrahedron": "tetra",
    "Pyramid": "pyramid",
    "Prism": "wedge",
    "Hexahedron": "hexahedron",
}


def dump(source: str, target: str) -> None:
    """Save the nodes, and each entity's elements with their shape and physical tags."""
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.open(source)
    model = gmsh.model
    numbers, points, _ = model.mesh.getNodes(returnParametricCoord=False)
    arrays: dict[str, Any] = {"numbers": numbers, "points": points.reshape(-1, 3)}
    shapes = {
        model.mesh.getElementType(family, order, serendipity): shape
        for family, shape in _SHAPES.items()
        for order in range(1, 10)
        for serendipity in (False, True)
    }
    kinds: list[str] = []
    partitions, top = set(), 0
    for dimension, entity in model.getEntities():
        # The face between two partitions may inherit the number of the body's group.
        if model.getParent(dimension, entity)[0] > dimension:
            continue
        if model.getType(dimension, entity).startswith("Ghost"):
            continue
        for kind, members, nodes in zip(*model.mesh.getElements(dimension, entity), strict=True):
            arrays[f"nodes{len(kinds)}"] = nodes.reshape(len(members), -1)
            arrays[f"tags{len(kinds)}"] = model.getPhysicalGroupsForEntity(dimension, entity)
            kinds.append(shapes.get(kind, f"Gmsh type {kind}."))
            partitions |= {(dimension, p) for p in model.getPartitions(dimension, entity)}
            top = max(top, dimension)
    held = sum(dimension == top for dimension, _ in partitions)
    absent = held == 1 and model.getNumberOfPartitions() > 1
    np.savez(target, kinds=kinds, absent_partitions=absent, **arrays)


if __name__ == "__main__":
    dump(*sys.argv[1:])
