"""Read Gmsh and XDMF files, and take in DOLFINx meshes."""

import contextlib
import io
import re
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from radheat_dolfinx import limits
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.geometries import Mesh
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.geometry.domain import CELL_TYPES, Domain, row_ids, swap_vertex_order
from radheat_dolfinx.geometry.images import reading
from radheat_dolfinx.readers.text import read_text

_MESHIO_CELLS = {"line": (1, 2), "triangle": (2, 3), "quad": (2, 4), "tetra": (3, 4)}
_MESHIO_CELLS["hexahedron"] = (3, 8)
_TAG_NAMES = ("gmsh:physical", "phase", "cell_tags", "name_to_read", "tags")

type _Tagged = tuple[Array, Array]
"""Nodes of some cells or facets, (count, vertices), and a tag for each; 0 is no tag."""


def mesh_domain(mesh: Mesh) -> Domain:
    """The domain of a mesh file or of a DOLFINx mesh."""
    if mesh.file is None:
        points, cells, facets = _from_dolfinx(mesh.mesh, mesh.cell_tags, mesh.facet_tags)
        return _domain(points * mesh.scale, cells, facets, {}, {})
    with reading(mesh.file):
        suffix = mesh.file.suffix.lower()
        if suffix not in (".msh", ".xdmf", ".xmf"):
            raise CaseError("", "unknown kind of mesh. Give a Gmsh .msh file or an .xdmf file.")
        limits.require_memory(20 * mesh.file.stat().st_size, "", "Use a coarser mesh.")
        if suffix != ".msh" and _tag_grids(mesh.file):
            points, cells, facets = _from_dolfinx(*_read_dolfinx_xdmf(mesh.file))
            return _domain(points * mesh.scale, cells, facets, {}, {})
        return _from_meshio(_read_meshio(mesh.file), mesh.scale)


def _read_meshio(path: Path) -> Any:
    import meshio

    if path.suffix.lower() != ".msh":
        return meshio.xdmf.read(path)
    # meshio only prints a warning when a section is cut short.
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()) as said:
        with path.open("rb") as file:
            binary = re.match(rb"\$MeshFormat\s+[\d.]+ 1 ", file.read(64))
        if not binary:  # an editor may have saved it in any encoding
            text, path = read_text(path), Path(folder) / "plain.msh"
            path.write_text(text.strip() + "\n", "utf-8")
        try:
            mesh = meshio.gmsh.read(path)
        except ValueError as error:
            if "Incompatible cell data" not in str(error):
                raise
            raise CaseError(
                "", "only some elements are in physical groups. Save it with Mesh.SaveAll = 0."
            ) from None
    if "not closed" in said.getvalue():
        raise OSError("a section does not end")
    return mesh


def _from_meshio(mesh: Any, scale: float) -> Domain:
    dimension = max((block.dim for block in mesh.cells), default=0)
    if dimension < 2:
        raise CaseError("", "it has no 2D or 3D cells. In Gmsh, put the body in a physical group.")
    names: dict[int, dict[str, int]] = defaultdict(dict)
    for name, entry in mesh.field_data.items():
        if np.shape(entry) == (2,):
            names[int(entry[1])][name] = int(entry[0])
    tag_arrays = _tag_arrays(mesh)

    def tagged(wanted: int) -> _Tagged | None:
        found: list[_Tagged] = []
        for index, block in enumerate(mesh.cells):
            if block.dim != wanted:
                continue
            kind = _MESHIO_CELLS.get(block.type.rstrip("0123456789"))
            if kind is None or (found and kind[1] != found[0][0].shape[1]):
                held = ", ".join(sorted({b.type for b in mesh.cells if b.dim == wanted}))
                raise CaseError(
                    "",
                    f"it has cells of the kinds {held}. Mesh it with only triangles, "
                    "quadrilaterals, tetrahedra or hexahedra.",
                )
            nodes = swap_vertex_order(block.data[:, : kind[1]], CELL_TYPES[kind])
            found.append((nodes, np.ravel(tag_arrays[index]).astype(np.int64)))
            # Format 4.1 tags an element with its first group alone; the sets hold the others.
            for name, tag in names[wanted].items():
                if name in mesh.cell_sets and (members := mesh.cell_sets[name][index]) is not None:
                    found.append((nodes[members], np.full(len(members), tag)))
        return _joined(found) if found else None

    cells = tagged(dimension)
    assert cells is not None
    points = _flattened(np.asarray(mesh.points, float), dimension)
    return _domain(
        points * scale, cells, tagged(dimension - 1), names[dimension], names[dimension - 1]
    )


def _tag_arrays(mesh: Any) -> list[Array]:
    held = [
        name
        for name, blocks in mesh.cell_data.items()
        if name != "gmsh:geometrical"
        and all(b.size == len(b) and np.array_equal(b, np.rint(b)) for b in blocks)
    ]
    usable = [name for name in _TAG_NAMES if name in held][:1] or held
    if len(usable) > 1:
        raise CaseError("", f"the cell tags could be any of {held}. Name the right one 'phase'.")
    return mesh.cell_data[usable[0]] if usable else [np.zeros(len(b.data)) for b in mesh.cells]


def _flattened(points: Array, dimension: int) -> Array:
    if np.ptp(points[:, dimension:], axis=0).sum() > 1e-9 * np.ptp(points, axis=0).max():
        raise CaseError(
            "", "it is a surface in space. Mesh the volume, or lay a 2D mesh in the x-y plane."
        )
    return points[:, :dimension]


def _joined(parts: list[_Tagged]) -> _Tagged:
    return np.concatenate([nodes for nodes, _ in parts]), np.concatenate([t for _, t in parts])


def _tag_grids(path: Path) -> list[Any]:
    """The grids in which DOLFINx writes tags: they borrow their points from the mesh's grid."""
    grids = ElementTree.parse(path).getroot().findall("Domain/Grid")[1:]
    return [grid for grid in grids if grid.find("Attribute[@Center='Cell']") is not None]


def _read_dolfinx_xdmf(path: Path) -> tuple[Any, Any, Any]:
    from radheat_dolfinx.stack import MPI, dolfinx

    first = ElementTree.parse(path).getroot().findall("Domain/Grid")[0].get("Name")
    tags: dict[int, Any] = {}
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, str(path), "r") as file:
        mesh = file.read_mesh(name=first)
        dimension = mesh.topology.dim
        for entities in range(dimension):
            mesh.topology.create_connectivity(entities, dimension)
        for grid in _tag_grids(path):
            found = file.read_meshtags(mesh, grid.get("Name"))
            if found.dim in tags:
                raise CaseError("", "it has two sets of tags on the same entities. Keep one.")
            tags[found.dim] = found
    return mesh, tags.get(dimension), tags.get(dimension - 1)


def _from_dolfinx(mesh: Any, cell_tags: Any, facet_tags: Any) -> tuple[Array, _Tagged, _Tagged]:
    """Gather the whole mesh on every rank, with nodes and cells in their input order."""
    from radheat_dolfinx.stack import dolfinx

    topology, dimension = mesh.topology, mesh.topology.dim
    if topology.cell_name() not in CELL_TYPES.values() or dimension < 2:
        raise CaseError("mesh", "use triangles, quadrilaterals, tetrahedra or hexahedra.")
    for key, tags, wanted in (("cell", cell_tags, dimension), ("facet", facet_tags, dimension - 1)):
        if tags is not None and tags.dim != wanted:
            raise CaseError(
                f"{key}_tags", f"they tag entities of dimension {tags.dim}, not {wanted}."
            )
    numbers = np.asarray(mesh.geometry.input_global_indices)
    simplex = topology.cell_name() in ("triangle", "tetrahedron")

    def nodes(of: int, entities: Array) -> Array:
        topology.create_connectivity(of, dimension)
        found = dolfinx.mesh.entities_to_geometry(mesh, of, entities.astype(np.int32))
        return numbers[found[:, : of + 1 if simplex else 2**of]]

    def gathered(array: Array) -> Array:
        return np.concatenate(mesh.comm.allgather(array))

    owned = topology.index_map(dimension).size_local
    labels = np.zeros(owned + topology.index_map(dimension).num_ghosts, np.int64)
    if cell_tags is not None:
        labels[cell_tags.indices] = cell_tags.values
    order = np.argsort(gathered(np.asarray(topology.original_cell_index)[:owned]), kind="stable")
    cells = gathered(nodes(dimension, np.arange(owned)))[order], gathered(labels[:owned])[order]
    facets = np.zeros((0, dimension if simplex else 2 ** (dimension - 1)), int), np.zeros(0, int)
    if facet_tags is not None:
        facets = gathered(nodes(dimension - 1, facet_tags.indices)), gathered(facet_tags.values)
    all_numbers = gathered(numbers)
    points = np.tile(gathered(mesh.geometry.x[:1])[0].astype(float), (all_numbers.max() + 1, 1))
    points[all_numbers] = gathered(mesh.geometry.x)
    return _flattened(points, dimension), cells, facets


def _domain(
    points: Array,
    cells: _Tagged,
    facets: _Tagged | None,
    cell_names: dict[str, int],
    facet_names: dict[str, int],
) -> Domain:
    """Merge cells listed once for each of their groups, and drop the nodes of no cell."""
    nodes, tags = cells
    limits.require_cells(len(nodes), "")
    if nodes.min() < 0 or nodes.max() >= len(points) or not np.isfinite(points).all():
        raise CaseError("", "its cells name nodes that are missing or not finite. Mesh it again.")
    _, first, cell_of_row = np.unique(row_ids(nodes), return_index=True, return_inverse=True)
    kept = np.sort(first)
    cell_of_row = np.searchsorted(kept, first)[cell_of_row]
    used = np.unique(nodes)
    renumbered = np.full(len(points), -1, np.int32)
    renumbered[used] = np.arange(len(used))

    groups = {str(tag): np.unique(cell_of_row[tags == tag]) for tag in np.unique(tags)}
    faces = {}
    for tag in np.unique(facets[1]) if facets is not None else ():
        assert facets is not None
        members = renumbered[facets[0][facets[1] == tag]]
        members = members[(members >= 0).all(axis=1)]
        faces[str(tag)] = members[np.unique(row_ids(members), return_index=True)[1]]
    for named, names in ((groups, cell_names), (faces, facet_names)):
        named |= {name: named[str(tag)] for name, tag in names.items() if str(tag) in named}
    domain = Domain(points[used], renumbered[nodes[kept]], tags[kept], groups, faces)
    if (flat := domain.volumes <= 1e-14 * domain.volumes.max()).any():
        where = domain.centres[flat][0].tolist()
        raise CaseError("", f"{flat.sum()} cell(s) have no volume, one at {where}. Mesh it again.")
    return domain
