"""Read XDMF meshes from meshio and from DOLFINx, each by the library that wrote it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.readers.guard import reading
from radheat_dolfinx.readers.hdf5 import opened_hdf5, unlocked_folder
from radheat_dolfinx.readers.meshes.dolfinx_mesh import from_dolfinx
from radheat_dolfinx.readers.meshes.elements import (
    CORNERS,
    Elements,
    MeshFile,
    from_meshio,
    kind_of,
    meshio_library,
)
from radheat_dolfinx.remarks import Remark

_SAME_POINT = 1e-6  # A share of the largest coordinate. One file may be in single precision.


def read_xdmf(path: Path, array: str | None, facet_file: Path | None = None) -> MeshFile:
    """The mesh with its tags, and with the tags of the facets in a second file."""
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
    for name in _array_files(path):
        if not (path.parent / name).exists():
            raise CaseError("", f"its arrays are in {name}, which is missing. Copy that too.")
    return grids


def _array_files(path: Path) -> list[str]:
    """The names of the HDF5 files that hold an XDMF file's arrays."""
    items = ElementTree.parse(path).iterfind("Domain/Grid//DataItem[@Format='HDF']")
    return sorted({(item.text or "").strip().rpartition(":")[0] for item in items})


def _has_points(grid: Any) -> bool:
    return grid.find("Geometry") is not None


def _read(path: Path, array: str | None) -> MeshFile:
    first, *others = _grids(path)
    if not _has_points(first):
        raise CaseError("", "its first grid is no mesh. Give the file that holds the mesh.")
    if not others:
        return from_meshio(_by_meshio(path), array)
    mesh = _by_dolfinx(path, path, array)
    if meshes := [g.get("Name", "") for g in others if _has_points(g) and not _has_tags(g)]:
        mesh.remarks.warn(
            Remark(
                "mesh-further-meshes",
                "",
                f"The mesh file holds further meshes, which are left out: {', '.join(meshes)}. "
                "Only its first mesh is the body.",
            )
        )
    return mesh


def _has_tags(grid: Any) -> bool:
    return all(grid.find(part) is not None for part in ("Topology", "Attribute[@Center='Cell']"))


def _by_meshio(path: Path) -> Any:
    """The file's only grid, as a meshio mesh."""
    root = ElementTree.parse(path).getroot()
    mixed = [
        topology[0]
        for topology in root.iter("Topology")
        if "Mixed" in (topology.get("TopologyType"), topology.get("Type"))
    ]
    reader = meshio_library().xdmf.main.XdmfReader(path)
    read_by_meshio = reader._read_data_item

    def read_array(item: Any, *rest: Any) -> Array:
        if item.get("Format") == "HDF" and "Reference" not in item.attrib:
            name, _, dataset = item.text.strip().rpartition(":")
            with opened_hdf5(path.parent / name) as file:
                values = file[dataset][()]
        else:
            values = read_by_meshio(item, *rest)
        return _corners_only(values) if item in mixed else values

    # meshio cannot open an HDF5 file that is open already, and misreads some lists of mixed cells.
    reader._read_data_item = read_array
    version_2 = root.get("Version", "").startswith("2")
    return reader.read_xdmf2(root) if version_2 else reader.read_xdmf3(root)


def _corners_only(mixed: Array) -> Array:
    """A list of cells of mixed types, with every cell reduced to first order for meshio.

    Each cell is the number of its type and then its nodes. Points and lines have the number of
    their nodes in between, which meshio expects only of lines.
    """
    from meshio._common import num_nodes_per_cell
    from meshio.xdmf.common import meshio_type_to_xdmf_index, xdmf_idx_to_meshio_type

    counts = num_nodes_per_cell | {"wedge15": 15, "pyramid13": 13}
    numbers, reduced, at = mixed.ravel().tolist(), [], 0
    while at < len(numbers):
        name = xdmf_idx_to_meshio_type.get(numbers[at])
        counted = name in ("vertex", "line")
        if name is None or (counted and numbers[at + 1] != counts[name]):
            raise CaseError(
                "", f"it has cells of XDMF's type {numbers[at]}, which cannot be read. Remove them."
            )
        kind, start = kind_of(name), at + 1 + counted
        reduced += [meshio_type_to_xdmf_index[kind], *[2] * (kind == "line")]
        reduced += numbers[start : start + CORNERS[kind]]
        at = start + counts[name]
    return np.array(reduced)


@contextmanager
def _dolfinx_file(path: Path) -> Iterator[Any]:
    from radheat_dolfinx.runtime.stack import MPI, dolfinx

    with (
        unlocked_folder(path.parent, [path.name, *_array_files(path)]) as folder,
        dolfinx.io.XDMFFile(MPI.COMM_SELF, str(folder / path.name), "r") as file,
    ):
        yield file


def _by_dolfinx(mesh_file: Path, tag_file: Path, wanted: str | None) -> MeshFile:
    """The mesh of one file with the tags of another, which may be the same file.

    DOLFINx writes tags as grids with cells of their own, and functions as collections.
    """
    with _dolfinx_file(mesh_file) as file:
        mesh = file.read_mesh(name=_grids(mesh_file)[0].get("Name"))
    dimension = mesh.topology.dim
    for entities in range(dimension):
        mesh.topology.create_connectivity(entities, dimension)
    tags: dict[int, dict[str, Any]] = {of: {} for of in range(dimension + 1)}
    with _dolfinx_file(tag_file) as file:
        for grid in _grids(tag_file)[mesh_file == tag_file :]:
            if _has_tags(grid):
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
    """Add the other file's tagged facets, matched by position, as its numbering may differ."""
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
