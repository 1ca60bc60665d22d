"""Read MED files, as Salome and Code_Aster write them.

They are HDF5. meshio's reader fails on a family that has no groups, and Gmsh writes those.
"""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.readers.guard import HDF5_SIGNATURE, require_signature
from radheat_dolfinx.readers.meshes.elements import Elements, MeshFile, kind_of

REVERSED_GROUP = re.compile(r"G_\dD_-(\d+)")
"""Gmsh's name for the reversed entities of a physical group, even if that has a name of its own."""

_MORE_KINDS = {"SE4": "line", "TR7": "triangle", "QU9": "quad", "H27": "hexahedron"}


def read_med(path: Path) -> MeshFile:
    """The elements with their groups. MED files them by *family*: a set of groups."""
    import h5py
    from meshio.med._med import med_to_meshio_type

    require_signature(path, "a MED file", HDF5_SIGNATURE)
    with h5py.File(path, "r", locking=False) as file:
        if len(meshes := list(file.get("ENS_MAA", ()))) != 1:
            raise CaseError("", f"it holds the meshes {meshes}. Export just one.")
        mesh = file["ENS_MAA"][meshes[0]]
        mesh = mesh if "NOE" in mesh else next(iter(mesh.values()))  # its first time
        families = mesh.get("FAS") or file.get(f"FAS/{meshes[0]}", {})
        points, own = _table(mesh["NOE"], "COO")
        node_sets = {
            name: np.flatnonzero(np.isin(own, numbers))
            for name, numbers in _groups(families.get("NOEUD", {})).items()
        }
        elements, groups = [], _groups(families.get("ELEME", {}))
        for name, block in mesh["MAI"].items():
            if (known := (med_to_meshio_type | _MORE_KINDS).get(name)) is None:
                raise CaseError("", f"it has cells of the kind {name}. Mesh it without them.")
            nodes, own = _table(block, "NOD")
            elements.append(Elements(kind_of(known), nodes - 1, own))
            for group, numbers in groups.items():
                elements.append(Elements(kind_of(known), nodes[np.isin(own, numbers)] - 1, group))
    return MeshFile(points, elements, node_sets=node_sets)


def _table(entities: Any, name: str) -> tuple[Array, Array]:
    """A row for each entity, and its family."""
    count = int(entities[name].attrs["NBR"])
    families = entities["FAM"][()] if "FAM" in entities else np.zeros(count, int)
    return entities[name][()].reshape(count, -1, order="F"), families


def _groups(families: Any) -> dict[str, list[int]]:
    """The families in each group."""
    groups = defaultdict(list)
    for family in families.values():
        for letters in family["GRO/NOM"][()] if "GRO" in family else ():
            name = letters.tobytes().rstrip(b"\0 ").decode(errors="replace")
            groups[name].append(int(family.attrs["NUM"]))
    for name in list(groups):
        if REVERSED_GROUP.fullmatch(name) and name.replace("-", "") in groups:
            groups[name.replace("-", "")] += groups.pop(name)
    return groups
