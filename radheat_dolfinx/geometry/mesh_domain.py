"""Turn the elements of a mesh file, or of a DOLFINx mesh, into a domain.

The elements of the highest dimension are the cells, and those one dimension lower mark faces.
Whatever else the file holds is left out, with a note or a warning.
"""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.geometry_table import Mesh
from radheat_dolfinx.errors import CaseError, under_key
from radheat_dolfinx.geometry.domain import (
    CELL_TYPES,
    ROUNDING,
    Domain,
    incidence,
    row_ids,
    swap_vertex_order,
)
from radheat_dolfinx.geometry.splitting import Split, with_one_kind
from radheat_dolfinx.readers.guard import reading
from radheat_dolfinx.readers.meshes.dolfinx_mesh import from_dolfinx
from radheat_dolfinx.readers.meshes.elements import CORNERS, Elements, MeshFile, counted
from radheat_dolfinx.readers.meshes.mesh_files import read_mesh
from radheat_dolfinx.remarks import Remark, Remarks
from radheat_dolfinx.runtime import limits

_BYTES_PER_CELL = 1000  # Finding the outer faces takes this much memory for each cell.
_NO_VOLUME = 1e-14  # A cell with less than this share of the largest cell's volume has none.


def mesh_domain(mesh: Mesh, remarks: Remarks) -> Domain:
    """The domain of a mesh file or of a DOLFINx mesh."""
    if mesh.file is None:
        listed = from_dolfinx(mesh.mesh, mesh.cell_tags, mesh.facet_tags)
        with under_key("mesh"):
            return _domain(listed, mesh, remarks)
    with reading(mesh.file):
        return _domain(read_mesh(mesh.file, mesh.field, mesh.facet_file), mesh, remarks)


def _domain(mesh: MeshFile, keys: Mesh, remarks: Remarks) -> Domain:
    mesh, dimension = _checked(mesh)
    of_mesh = Remarks()
    split = with_one_kind(mesh, dimension, of_mesh)
    domain, renumbered = _cells(split.mesh, dimension, keys.scale)
    faces = _node_set_faces(domain, split, renumbered)
    faces |= _element_faces(domain, split.mesh, renumbered)
    of_mesh.add(mesh.remarks)
    ties = tuple(own for own in mesh.ties if all(len(faces.get(name, ())) for name in own))
    for first, second in (own for own in mesh.ties if own not in ties):
        text = (
            f"The mesh file ties {first!r} to {second!r}, which the run ignores, since they are "
            "not both faces of its cells. Join those parts by a [contact] in the case."
        )
        of_mesh.warn(Remark("mesh-joints-ignored", "", text))
    _remark_on_thin_elements(domain, split.mesh, renumbered, of_mesh)
    remarks.add(of_mesh.under("geometry.mesh" if keys.file is None else "geometry.file"))
    if mesh.axisymmetric and dimension == 2 and not keys.axisymmetric:
        text = (
            f"The mesh has axisymmetric elements ({', '.join(sorted(mesh.axisymmetric))}), but is "
            "solved as a plane body. Set geometry.axisymmetric = true to turn it about x = 0, or "
            "false to confirm that it is plane."
        )
        say = remarks.note if "axisymmetric" in keys.model_fields_set else remarks.warn
        say(Remark("axisymmetric-mesh-solved-as-plane", "geometry.axisymmetric", text))
    return replace(domain, faces=faces, ties=ties)


def _checked(mesh: MeshFile) -> tuple[MeshFile, int]:
    """The mesh without its empty lists of elements, and the dimension of its cells."""
    elements = [e for e in mesh.elements if len(e.nodes)]
    dimension = max((e.dimension for e in elements), default=0)
    if dimension < 2:
        raise CaseError("", "it has no 2D or 3D cells. In Gmsh, put the body in a physical group.")
    if unknown := sorted({e.kind for e in elements} - set(CORNERS)):
        raise CaseError(
            "",
            f"it has elements of the kind {', '.join(unknown)}. Mesh it with triangles and "
            "quadrilaterals, or with tetrahedra, pyramids, wedges and hexahedra.",
        )
    points = np.asarray(mesh.points, float)
    if not np.isfinite(points).all() or any(
        e.nodes.min() < 0 or e.nodes.max() >= len(points) for e in elements
    ):
        raise CaseError("", "its cells name nodes that are missing or not finite. Mesh it again.")
    return replace(mesh, points=points, elements=elements), dimension


def _cells(mesh: MeshFile, dimension: int, scale: float) -> tuple[Domain, Array]:
    """The domain without faces, and its number for each node of the file, or −1 if no cell has it.

    A cell that the file lists once for each of its groups is kept once, at its first place.
    """
    cells = [e for e in mesh.elements if e.dimension == dimension]
    nodes, tags = _corners(cells), np.concatenate([_tags(e) for e in cells])
    _, first, cell_of_row = np.unique(row_ids(nodes), return_index=True, return_inverse=True)
    limits.require_cells(len(first), "", _BYTES_PER_CELL)
    kept = np.sort(first)
    cell_of_row = np.searchsorted(kept, first)[cell_of_row]
    used = np.unique(nodes)
    renumbered = np.full(len(mesh.points), -1, np.int32)
    renumbered[used] = np.arange(len(used))
    groups = {name: np.unique(cell_of_row[rows]) for name, rows in _groups(cells, mesh).items()}
    points = _flattened(mesh.points[used], dimension) * scale
    domain = Domain(points, renumbered[nodes[kept]], tags[kept], groups)
    if (flat := domain.volumes <= _NO_VOLUME * domain.volumes.max()).any():
        raise CaseError(
            "",
            f"{flat.sum()} cell(s) have no volume, one at {domain.centres[flat][0].tolist()}. "
            "Mesh it again. A cohesive layer or a gasket needs its true thickness.",
        )
    return domain, renumbered


def _node_set_faces(domain: Domain, split: Split, renumbered: Array) -> dict[str, Array]:
    """For each set of nodes, the outer facets on those faces whose corners are all in the set."""
    if not split.mesh.node_sets:
        return {}
    corners = split.whole_faces(np.flatnonzero(renumbered >= 0)[domain.exterior])
    return {
        name: domain.exterior[np.isin(corners, members).all(axis=1)]
        for name, members in split.mesh.node_sets.items()
    }


def _element_faces(domain: Domain, mesh: MeshFile, renumbered: Array) -> dict[str, Array]:
    """The facets of each group of face elements, without those that have a node off the body."""
    kind = {"tetrahedron": "triangle", "hexahedron": "quad"}.get(domain.cell_type, "line")
    listed = [e for e in mesh.elements if e.dimension == domain.dimension - 1]
    for other in (e for e in listed if e.kind != kind):
        if (renumbered[_corners([other])] >= 0).all(axis=1).any():
            raise CaseError(
                "", f"its faces of the kind {other.kind} do not fit its cells. Remove them."
            )
    if not (facets := [e for e in listed if e.kind == kind]):
        return {}
    faces, nodes = {}, renumbered[_corners(facets)]
    for name, rows in _groups(facets, mesh).items():
        members = nodes[rows][(nodes[rows] >= 0).all(axis=1)]
        faces[name] = members[np.unique(row_ids(members), return_index=True)[1]]
    return faces


def _remark_on_thin_elements(
    domain: Domain, mesh: MeshFile, renumbered: Array, remarks: Remarks
) -> None:
    """Report the elements of lower dimension that do more than mark a face or a point."""
    thin = {name: n for (of, name), n in mesh.conductors.items() if of < domain.dimension}
    if thin:
        text = (
            f"The mesh has shells, rods or points with a material of their own: "
            f"{counted(Counter(thin))}. Only the {domain.dimension}D cells conduct and store heat "
            "in this run. If the others matter, mesh them as cells."
        )
        remarks.warn(Remark("thin-elements-ignored", "", text))
    loose, edges = Counter[str](), 0
    for kind in ("line", "triangle", "quad"):
        listed = [e for e in mesh.elements if e.kind == kind and e.dimension < domain.dimension]
        if not listed:
            continue
        nodes = _corners(listed)
        nodes = renumbered[nodes[np.unique(row_ids(nodes), return_index=True)[1]]]
        on_cells = _lie_on_cells(nodes, domain)
        loose[kind] = int((~on_cells).sum())
        if listed[0].dimension < domain.dimension - 1:
            edges = int(on_cells.sum())
    loose = +loose  # This drops the kinds whose count is 0.
    if loose:
        text = (
            f"The mesh has elements that lie on no {domain.dimension}D cell, and conduct no heat: "
            f"{counted(loose)}. If they are part of the body, mesh that part with cells. In Gmsh, "
            "put every part of the body in a physical group."
        )
        remarks.warn(Remark("loose-elements-ignored", "", text))
    if edges:
        text = f"The {edges:,} line element(s) on the edges of the 3D cells are not used."
        remarks.note(Remark("edge-elements-ignored", "", text))


def _lie_on_cells(elements: Array, domain: Domain) -> Array:
    """Whether one cell has all the nodes of each element, (elements,). A node of no cell is −1."""
    found = (elements >= 0).all(axis=1)
    count, corners = len(domain.points), elements.shape[1]
    near = domain.cells[np.isin(domain.cells, elements[found]).sum(axis=1) > 1]
    # A collapsed cell repeats a node, which must still count once.
    of_cells = incidence(near, count).tocoo().tocsr().sign()
    shared = (incidence(elements[found], count) @ of_cells.T).tocoo()
    found[found] = np.isin(np.arange(found.sum()), shared.row[shared.data == corners])
    return found


def _corners(listed: list[Elements]) -> Array:
    """The corners of all the elements, in DOLFINx's order."""
    count = CORNERS[listed[0].kind]
    nodes = np.concatenate([elements.nodes[:, :count] for elements in listed]).astype(np.int64)
    return swap_vertex_order(nodes, CELL_TYPES[listed[0].dimension, count])


def _tags(elements: Elements) -> Array:
    """The number of each element's group, or −1 where the group has only a name."""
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


def _flattened(points: Array, dimension: int) -> Array:
    """The points without z if the cells are 2D, and so must lie in one plane of constant z."""
    if np.ptp(points[:, dimension:], axis=0).sum() > ROUNDING * np.ptp(points, axis=0).max():
        raise CaseError(
            "", "it is a surface in space. Mesh the volume, or lay a 2D mesh in the x-y plane."
        )
    return points[:, :dimension]
