"""Read XDMF meshes from meshio and from DOLFINx, each by the library that wrote it."""

from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.readers.guard import reading
from radheat_dolfinx.readers.meshes.dolfinx_mesh import from_dolfinx
from radheat_dolfinx.readers.meshes.elements import Elements, MeshFile, from_meshio

_SAME_POINT = 1e-6  # of the body's size: one file may be in single precision


def read_xdmf(path: Path, array: str | None, facet_file: Path | None = None) -> MeshFile:
    """The mesh with its tags, and with those of a second file."""
    mesh = _read(path, array)
    if facet_file is None:
        return mesh
    with reading(facet_file, "facet_file"):
        if _has_points(_grids(facet_file)[0]):
            facets = _read(facet_file, None)
        else:
            facets = _by_dolfinx(path, facet_file, None)
        return _with_facets(mesh, facets)


def _grids(path: Path) -> list[Any]:
    if not (grids := ElementTree.parse(path).getroot().findall("Domain/Grid")):
        raise CaseError("", "it holds no grid. Write the mesh into it.")
    for item in (item for grid in grids for item in grid.iterfind(".//DataItem[@Format='HDF']")):
        name = (item.text or "").strip().rpartition(":")[0]
        if not (path.parent / name).exists():
            raise CaseError("", f"its arrays are in {name}, which is missing. Copy that too.")
    return grids


def _has_points(grid: Any) -> bool:
    return grid.find("Geometry") is not None


def _read(path: Path, array: str | None) -> MeshFile:
    import meshio

    grids = _grids(path)
    if not _has_points(grids[0]):
        raise CaseError("", "its first grid is no mesh. Give the file that holds the mesh.")
    if len(grids) > 1:
        return _by_dolfinx(path, path, array)
    return from_meshio(meshio.xdmf.read(path), array)


def _by_dolfinx(mesh_file: Path, tag_file: Path, wanted: str | None) -> MeshFile:
    """DOLFINx writes tags as grids with cells of their own, and functions as collections."""
    from radheat_dolfinx.runtime.stack import MPI, dolfinx

    with dolfinx.io.XDMFFile(MPI.COMM_SELF, str(mesh_file), "r") as file:
        mesh = file.read_mesh(name=_grids(mesh_file)[0].get("Name"))
    dimension = mesh.topology.dim
    for entities in range(dimension):
        mesh.topology.create_connectivity(entities, dimension)
    tags: dict[int, dict[str, Any]] = {of: {} for of in range(dimension + 1)}
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, str(tag_file), "r") as file:
        for grid in _grids(tag_file)[mesh_file == tag_file :]:
            if all(
                grid.find(part) is not None for part in ("Topology", "Attribute[@Center='Cell']")
            ):
                found = file.read_meshtags(mesh, grid.get("Name"))
                tags[found.dim][grid.get("Name")] = found
    if wanted is not None and wanted not in tags[dimension]:
        raise CaseError("field", f"its cell tags are {list(tags[dimension])}. Name one.")
    cells = [found for name, found in tags[dimension].items() if wanted in (None, name)]
    if len(cells) > 1:
        raise CaseError("field", f"it has the cell tags {list(tags[dimension])}. Name one.")
    if len(facets := list(tags[dimension - 1].values())) > 1:
        raise CaseError("", "it has two sets of tags on the facets. Keep one.")
    return from_dolfinx(mesh, cells[0] if cells else None, facets[0] if facets else None)


def _with_facets(mesh: MeshFile, other: MeshFile) -> MeshFile:
    """Add the other file's tagged facets, found by position: its numbering may differ."""
    from scipy.spatial import KDTree

    dimension = max(elements.dimension for elements in mesh.elements)
    facets = [e for e in other.elements if e.dimension == dimension - 1]
    if not any(np.any(elements.group) for elements in facets):
        raise CaseError("", "it holds no tagged facets of this mesh.")
    if np.array_equal(mesh.points, other.points):
        return replace(mesh, elements=mesh.elements + facets)
    distances, rows = KDTree(mesh.points[:, :dimension]).query(other.points[:, :dimension])
    if any(distances[e.nodes].max() > _SAME_POINT * np.abs(mesh.points).max() for e in facets):
        raise CaseError("", "its facets do not lie on the mesh's nodes. Write both from one mesh.")
    moved = [Elements(e.kind, rows[e.nodes], e.group) for e in facets]
    return replace(mesh, elements=mesh.elements + moved)
