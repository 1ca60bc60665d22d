"""Read MED files, as Salome and Code_Aster write them.

MED files are HDF5. meshio's reader fails on a family that has no groups, and Gmsh writes those.
"""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.readers.guard import HDF5_SIGNATURE, require_signature
from radheat_dolfinx.readers.hdf5 import opened_hdf5
from radheat_dolfinx.readers.meshes.elements import Elements, MeshFile, kind_of
from radheat_dolfinx.remarks import Remark, Remarks

_REVERSED_GROUP = re.compile(r"G_\dD_-(\d+)")
"""Gmsh's name for the reversed entities of a physical group, even if that has a name of its own."""

_MORE_KINDS = {"SE4": "line", "TR7": "triangle", "QU9": "quad", "P18": "wedge", "H27": "hexahedron"}


def read_med(path: Path) -> MeshFile:
    """The elements with their groups. MED gives each element a family, which is a set of groups."""
    from meshio.med._med import med_to_meshio_type

    require_signature(path, "a MED file", HDF5_SIGNATURE)
    with opened_hdf5(path) as file:
        if len(meshes := list(file.get("ENS_MAA", ()))) != 1:
            raise CaseError("", f"it holds the meshes {meshes}. Export just one.")
        mesh = file["ENS_MAA"][meshes[0]]
        remarks = Remarks()
        if mesh.attrs.get("REP", 0) in (1, 2):
            remarks.warn(
                Remark(
                    "mesh-not-cartesian",
                    "",
                    "The mesh file calls its coordinates cylindrical or spherical, but they are "
                    "taken as x, y and z. If they are r and z, set geometry.axisymmetric = true. "
                    "Otherwise export the mesh in Cartesian coordinates.",
                )
            )
        mesh = mesh if "NOE" in mesh else next(iter(mesh.values()))  # The mesh at its first time.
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
    for name in groups:
        if found := _REVERSED_GROUP.fullmatch(name):
            remarks.warn(
                Remark(
                    "mesh-group-split",
                    "",
                    f"Gmsh has split the reversed entities of its physical group {found[1]} off as "
                    f"{name!r}. Name that group in the case too, or save the mesh as .msh.",
                )
            )
    return MeshFile(points, elements, node_sets=node_sets, remarks=remarks)


def _table(entities: Any, name: str) -> tuple[Array, Array]:
    """The array `name` with a row for each node or element, and the family of each."""
    count = int(entities[name].attrs["NBR"])
    families = entities["FAM"][()] if "FAM" in entities else np.zeros(count, int)
    return entities[name][()].reshape(count, -1, order="F"), families


def _groups(families: Any) -> dict[str, list[int]]:
    """The numbers of the families in each named group."""
    groups = defaultdict(list)
    for family in families.values():
        for letters in family["GRO/NOM"][()] if "GRO" in family else ():
            name = letters.tobytes().rstrip(b"\0 ").decode(errors="replace")
            groups[name].append(int(family.attrs["NUM"]))
    for name in list(groups):
        if _REVERSED_GROUP.fullmatch(name) and name.replace("-", "") in groups:
            groups[name.replace("-", "")] += groups.pop(name)
    return groups
