"""Turn the elements of a mesh file, or of a DOLFINx mesh, into a domain."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.geometry_table import Mesh
from radheat_dolfinx.errors import CaseError, Remarks, under_key
from radheat_dolfinx.geometry.domain import CELL_TYPES, ROUNDING, Domain, row_ids, swap_vertex_order
from radheat_dolfinx.readers.guard import reading
from radheat_dolfinx.readers.meshes.dolfinx_mesh import from_dolfinx
from radheat_dolfinx.readers.meshes.elements import CORNERS, Elements, MeshFile
from radheat_dolfinx.readers.meshes.med import REVERSED_GROUP
from radheat_dolfinx.readers.meshes.mesh_files import read_mesh
from radheat_dolfinx.runtime import limits

_BYTES_PER_CELL = 1000  # to find the outer faces
_NO_VOLUME = 1e-14  # of the largest cell's


def mesh_domain(mesh: Mesh, remarks: Remarks) -> Domain:
    """The domain of a mesh file or of a DOLFINx mesh."""
    if mesh.file is None:
        listed = from_dolfinx(mesh.mesh, mesh.cell_tags, mesh.facet_tags)
        with under_key("mesh"):
            return _domain(listed, mesh.scale, remarks)
    with reading(mesh.file):
        return _domain(read_mesh(mesh.file, mesh.field, mesh.facet_file), mesh.scale, remarks)


def _domain(mesh: MeshFile, scale: float, remarks: Remarks) -> Domain:
    """Merge cells listed once for each of their groups, and drop the nodes of no cell."""
    elements = [e for e in mesh.elements if len(e.nodes)]
    dimension = max((e.dimension for e in elements), default=0)
    if dimension < 2:
        raise CaseError("", "it has no 2D or 3D cells. In Gmsh, put the body in a physical group.")
    for name in (e.group for e in elements if isinstance(e.group, str)):
        if found := REVERSED_GROUP.fullmatch(name):
            remarks.warn(
                f"Gmsh has split the reversed entities of its physical group {found[1]} off as "
                f"{name!r}. Name that group in the case too, or save the mesh as .msh."
            )
    points = np.asarray(mesh.points, float)
    if not np.isfinite(points).all() or any(
        e.nodes.min() < 0 or e.nodes.max() >= len(points) for e in elements
    ):
        raise CaseError("", "its cells name nodes that are missing or not finite. Mesh it again.")
    cells = _of_one_kind([e for e in elements if e.dimension == dimension], points, remarks)
    nodes, tags = _corners(cells), np.concatenate([_tags(e) for e in cells])
    _, first, cell_of_row = np.unique(row_ids(nodes), return_index=True, return_inverse=True)
    limits.require_cells(len(first), "", _BYTES_PER_CELL)
    kept = np.sort(first)
    cell_of_row = np.searchsorted(kept, first)[cell_of_row]
    used = np.unique(nodes)
    renumbered = np.full(len(points), -1, np.int32)
    renumbered[used] = np.arange(len(used))
    groups = {name: np.unique(cell_of_row[rows]) for name, rows in _groups(cells, mesh).items()}
    domain = Domain(
        _flattened(points[used], dimension) * scale, renumbered[nodes[kept]], tags[kept], groups
    )
    if (flat := domain.volumes <= _NO_VOLUME * domain.volumes.max()).any():
        where = domain.centres[flat][0].tolist()
        raise CaseError("", f"{flat.sum()} cell(s) have no volume, one at {where}. Mesh it again.")
    facets = [e for e in elements if e.dimension == dimension - 1]
    return replace(domain, faces=_faces(domain, facets, mesh, renumbered))


def _faces(
    domain: Domain, facets: list[Elements], mesh: MeshFile, renumbered: Array
) -> dict[str, Array]:
    faces = {}
    for name, members in mesh.node_sets.items():
        faces[name] = domain.exterior[np.isin(domain.exterior, renumbered[members]).all(axis=1)]
    if not facets:
        return faces
    kind = {"tetrahedron": "triangle", "hexahedron": "quad"}.get(domain.cell_type, "line")
    if others := sorted({e.kind for e in facets} - {kind}):
        raise CaseError("", f"its faces of the kind {others[0]} do not fit its cells. Remove them.")
    nodes = renumbered[_corners(facets)]
    for name, rows in _groups(facets, mesh).items():
        members = nodes[rows][(nodes[rows] >= 0).all(axis=1)]
        faces[name] = members[np.unique(row_ids(members), return_index=True)[1]]
    return faces


def _corners(listed: list[Elements]) -> Array:
    """The corners of all the elements, in DOLFINx's order."""
    count = CORNERS[listed[0].kind]
    nodes = np.concatenate([elements.nodes[:, :count] for elements in listed]).astype(np.int64)
    return swap_vertex_order(nodes, CELL_TYPES[listed[0].dimension, count])


def _tags(elements: Elements) -> Array:
    """The number of each one's group; −1 where the group has only a name."""
    return np.broadcast_to(
        -1 if isinstance(elements.group, str) else elements.group, len(elements.nodes)
    ).astype(np.int64)


def _groups(listed: list[Elements], mesh: MeshFile) -> dict[str, Array]:
    """The rows of `_corners` in each group, by number and by name."""
    numbered, named, start = defaultdict(list), defaultdict(list), 0
    for elements in listed:
        rows = start + np.arange(len(elements.nodes))
        start += len(rows)
        if isinstance(elements.group, str):
            named[elements.group].append(rows)
            continue
        for tag in np.unique(elements.group).tolist():
            numbered[tag].append(rows[elements.group == tag])
    for dimension, tag, name in mesh.names:
        if dimension == listed[0].dimension and tag in numbered:
            named[name] += numbered[tag]
    groups = {str(tag): numbered[tag] for tag in sorted(numbered)} | named
    return {name: np.concatenate(rows) for name, rows in groups.items()}


def _of_one_kind(cells: list[Elements], points: Array, remarks: Remarks) -> list[Elements]:
    kinds = {elements.kind for elements in cells}
    if kinds == {"triangle", "quad"}:
        remarks.note("The mesh mixes triangles and quadrilaterals, so the latter are cut in two.")
        return [e if e.kind == "triangle" else _halved(e, points) for e in cells]
    if len(kinds) > 1 or not kinds <= set(CORNERS):
        raise CaseError(
            "",
            f"it has cells of the kinds {', '.join(sorted(kinds))}. Mesh it with only tetrahedra "
            "or only hexahedra (in Gmsh, leave out Recombine), or in 2D with triangles and "
            "quadrilaterals.",
        )
    return cells


def _halved(quads: Elements, points: Array) -> Elements:
    """Cut from the lowest-numbered corner, so that every listing of a cell is cut alike."""
    corners = quads.nodes[:, :4]
    turn = corners.argmin(axis=1)[:, None] + np.arange(4)
    a, b, c, d = np.pad(points, ((0, 0), (0, 1)))[np.take_along_axis(corners, turn % 4, 1).T, :3]
    outside = np.einsum("ij,ij->i", np.cross(b - a, c - a), np.cross(c - a, d - a)) <= 0
    corners = np.take_along_axis(corners, (turn + outside[:, None]) % 4, 1)
    group = quads.group if isinstance(quads.group, str) else np.repeat(quads.group, 2)
    return Elements("triangle", corners[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3), group)


def _flattened(points: Array, dimension: int) -> Array:
    if np.ptp(points[:, dimension:], axis=0).sum() > ROUNDING * np.ptp(points, axis=0).max():
        raise CaseError(
            "", "it is a surface in space. Mesh the volume, or lay a 2D mesh in the x-y plane."
        )
    return points[:, :dimension]
