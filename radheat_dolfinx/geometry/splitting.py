"""Split cells into triangles or tetrahedra, so that a mesh of several kinds of cell has one.

A solid is split by joining one point, the apex, to the triangles on its faces. How a quadrilateral
face is cut depends only on that face, so both of its cells cut it alike, and so does every group
that lists it: the tetrahedra conform. The nodes are ranked once, a face is cut from its first
corner in that ranking, and the apex is the cell's first corner. This is the pulling triangulation,
which needs no new nodes for convex cells. Where it fails, the cell's centre is added as the apex.
"""

from dataclasses import dataclass, replace

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.geometry.domain import row_ids
from radheat_dolfinx.readers.meshes.elements import CORNERS, Elements, MeshFile
from radheat_dolfinx.remarks import Remark, Remarks
from radheat_dolfinx.runtime import limits

_FACES = {  # The corners of each face, all in the same sense as seen from outside.
    "tetra": ((0, 2, 1), (0, 1, 3), (1, 2, 3), (2, 0, 3)),
    "pyramid": ((0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)),
    "wedge": ((0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)),
    "hexahedron": (
        *((0, 3, 2, 1), (4, 5, 6, 7)),
        *((0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)),
    ),
}
_HALVES = [[0, 1, 2], [0, 2, 3]]

# Nodes are ranked along a direction that no regular mesh is aligned with. Unlike their numbers,
# this cuts the opposite sides of a periodic body alike, and the two sides of a thin layer too.
_RANKING = np.array([1, np.sqrt(2), np.pi])
_SLIVER = 1e-3  # A tetrahedron with less than this share of its cell's volume is avoided.
_BYTES_PER_CELL = 4000  # The memory that it takes to split one cell.


@dataclass(frozen=True)
class Split:
    """A mesh whose cells are of one kind.

    Attributes:
        mesh: The mesh. Nodes that the split has added follow the file's own.
        cut_faces: The quadrilateral faces that solids had before they were split, (faces, 4),
            each cut between its corners 0 and 2.
    """

    mesh: MeshFile
    cut_faces: Array

    def whole_faces(self, facets: Array) -> Array:
        """The corners of the file's faces that some facets are part of, (facets, corners)."""
        if not len(self.cut_faces):
            return facets
        halves = self.cut_faces[:, _HALVES].reshape(-1, 3)
        own, of_halves = np.split(row_ids(np.vstack([facets, halves])), [len(facets)])
        whole = np.empty((len(facets) + len(halves), 4), np.int64)
        whole[own] = facets[:, [0, 1, 2, 2]]
        whole[of_halves] = np.repeat(self.cut_faces, 2, axis=0)
        return whole[own]


def with_one_kind(mesh: MeshFile, dimension: int, remarks: Remarks) -> Split:
    """The mesh as it is if DOLFINx takes its cells, or else split into simplices.

    Groups of cells and of faces follow the split. The caller gives the remarks their key.
    """
    kinds = {elements.kind for elements in mesh.elements if elements.dimension == dimension}
    uncut = np.zeros((0, 4), np.int64)
    if kinds == {"triangle", "quad"}:
        text = "The mesh mixes triangles and quadrilaterals, so the latter are cut in two."
        remarks.note(Remark("cells-split", "", text))
        points = np.pad(mesh.points, ((0, 0), (0, 1)))[:, :3]
        rank = np.arange(len(points))
        cutter = _Cutter(points, rank, np.zeros(0, np.int64))
        return Split(replace(mesh, elements=[cutter.halved(e) for e in mesh.elements]), uncut)
    has_quads = any(elements.kind == "quad" for elements in mesh.elements)
    if dimension == 2 or kinds == {"hexahedron"} or (kinds == {"tetra"} and not has_quads):
        return Split(mesh, uncut)
    return _as_tetrahedra(mesh, sorted(kinds - {"tetra"}), remarks)


@dataclass(frozen=True)
class _Cutter:
    """The rule by which quadrilaterals are cut.

    Attributes:
        points: The coordinates of the nodes, (nodes, 3).
        rank: The place of each node in the ranking, (nodes,).
        edges: The `_edge_keys` of the triangles that the mesh has already.
    """

    points: Array
    rank: Array
    edges: Array

    def turned(self, quads: Array) -> Array:
        """The quadrilaterals, (count, 4), turned so that the cut runs from corner 0 to corner 2.

        The cut starts at the first corner in the ranking, unless it would then leave the face.
        Where two triangles lie on the face, the cut follows the edge between them.
        """
        quads = _rolled(quads, self.rank[quads].argmin(axis=1))
        a, b, c, d = self.points[quads.T]
        other = np.einsum("ij,ij->i", np.cross(b - a, c - a), np.cross(c - a, d - a)) <= 0
        if len(self.edges):
            first, second = (np.isin(_edge_keys(quads[:, i::2]), self.edges) for i in (0, 1))
            other = np.where(first != second, second, other)
        return _rolled(quads, other)

    def halved(self, elements: Elements) -> Elements:
        """Quadrilaterals as triangles. Elements of any other kind stay as they are."""
        if elements.kind != "quad":
            return elements
        triangles = self.turned(elements.nodes[:, :4])[:, _HALVES].reshape(-1, 3)
        kept = np.flatnonzero(_distinct(triangles))
        return _children(elements, "triangle", triangles[kept], kept // 2)


def _as_tetrahedra(mesh: MeshFile, kinds: list[str], remarks: Remarks) -> Split:
    rank = np.argsort(np.argsort(mesh.points @ _RANKING, kind="stable"))
    cutter = _Cutter(mesh.points, rank, _triangle_edges(mesh.elements))
    elements = [cutter.halved(own) for own in mesh.elements]
    points, cut_faces, counts = mesh.points, [np.zeros((0, 4), np.int64)], []
    for kind in kinds:
        places = [place for place, own in enumerate(elements) if own.kind == kind]
        listed = np.vstack([elements[place].nodes[:, : CORNERS[kind]] for place in places])
        # A cell is listed once for each of its groups, but must be split only once.
        _, first, cell_of_row = np.unique(row_ids(listed), return_index=True, return_inverse=True)
        limits.require_cells(len(first), "", _BYTES_PER_CELL)
        cells = listed[first].astype(np.int64)
        faces = [cells[:, face] for face in _FACES[kind]]
        faces = [cutter.turned(face) if face.shape[1] == 4 else face for face in faces]
        points, tetrahedra, used = _cones(cells, faces, points, rank, remarks)
        ends = np.cumsum([len(elements[place].nodes) for place in places])
        for place, own in zip(places, np.split(cell_of_row, ends[:-1]), strict=True):
            parents, slots = np.nonzero(used[own])
            nodes = tetrahedra[own[parents], slots]
            elements[place] = _children(elements[place], "tetra", nodes, parents)
        cut_faces += [face for face in faces if face.shape[1] == 4]
        counts.append(f"{len(cells):,} {kind} cell(s)")
    if counts:
        text = f"The mesh has {' and '.join(counts)}, which are split into tetrahedra."
        remarks.note(Remark("cells-split", "", text))
    return Split(replace(mesh, points=points, elements=elements), np.vstack(cut_faces))


def _cones(
    cells: Array, faces: list[Array], points: Array, rank: Array, remarks: Remarks
) -> tuple[Array, Array, Array]:
    """Join an apex in each cell to the triangles of its faces, which are already turned.

    Returns:
        The points, with the centres that were added; a tetrahedron for each triangle of each
        cell, (cells, triangles, 4); and which of those are used, (cells, triangles). A triangle
        that touches the apex gives none, nor does one that repeats a node, as in a collapsed cell.
    """
    triangles = np.hstack([f[:, _HALVES] if f.shape[1] == 4 else f[:, None] for f in faces])
    apex = _rolled(cells, rank[cells].argmin(axis=1))[:, 0]
    tetrahedra = np.dstack([np.broadcast_to(apex[:, None], triangles.shape[:2]), triangles])
    failed = _least_share(tetrahedra, points) < _SLIVER
    for face in faces:
        if face.shape[1] == 4:  # The apex must not face a cut across one of its own faces.
            beside_the_cut = (face[:, 1::2] == apex[:, None]).any(axis=1)
            failed |= beside_the_cut & _distinct(face)
    centres = points[cells[failed]].mean(axis=1)
    tetrahedra[failed, :, 0] = len(points) + np.arange(len(centres))[:, None]
    points = np.vstack([points, centres])
    if (tangled := _least_share(tetrahedra[failed], points) < 0).any():
        text = (
            f"{tangled.sum():,} cell(s) of the mesh are so warped that their tetrahedra overlap, "
            f"one at {centres[tangled][0].tolist()} in the file's units. The temperature near them "
            "is wrong. Mesh that place more finely, or with tetrahedra."
        )
        remarks.warn(Remark("warped-cells-overlap", "", text))
    return points, tetrahedra, _distinct(tetrahedra)


def _least_share(tetrahedra: Array, points: Array) -> Array:
    """Each cell's smallest tetrahedron as a share of the cell; negative if one is inside out."""
    volumes = np.empty(tetrahedra.shape[:2])
    for slot in range(volumes.shape[1]):
        corners = points[tetrahedra[:, slot]]
        volumes[:, slot] = np.linalg.det(corners[:, 1:] - corners[:, :1])
    total = volumes.sum(axis=1, keepdims=True)
    shares = np.divide(volumes, total, out=np.zeros_like(volumes), where=total != 0)
    return shares.min(axis=1, where=_distinct(tetrahedra), initial=1)


def _triangle_edges(listed: list[Elements]) -> Array:
    """The `_edge_keys` of all triangles: elements, faces of solids, and collapsed faces."""
    keys = [np.zeros(0, np.int64)]
    for elements in listed:
        own = [tuple(range(CORNERS[elements.kind]))] if elements.dimension == 2 else []
        for face in _FACES.get(elements.kind, own):
            corners = elements.nodes[:, face]
            triangles = corners if len(face) == 3 else corners[~_distinct(corners)]
            edges = np.dstack([triangles, np.roll(triangles, 1, axis=1)]).reshape(-1, 2)
            keys.append(np.unique(_edge_keys(edges)))
    return np.unique(np.concatenate(keys))


def _edge_keys(edges: Array) -> Array:
    """One number for each pair of nodes, (edges, 2), whichever of them comes first."""
    low, high = np.sort(edges, axis=1).astype(np.int64).T
    return low << 32 | high


def _rolled(rows: Array, starts: Array) -> Array:
    """Each row, begun at the column that `starts` gives for it."""
    columns = (starts[:, None] + np.arange(rows.shape[1])) % rows.shape[1]
    return np.take_along_axis(rows, columns, axis=1)


def _distinct(nodes: Array) -> Array:
    """Whether the nodes along the last axis all differ."""
    return np.diff(np.sort(nodes, axis=-1), axis=-1).all(axis=-1)


def _children(elements: Elements, kind: str, nodes: Array, parents: Array) -> Elements:
    """The pieces of some elements, each in the group of the element that `parents` gives."""
    group = elements.group
    return Elements(kind, nodes, group if isinstance(group, str) else group[parents])
