"""Turn a DOLFINx mesh and its tags into a `MeshFile`."""

from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.readers.meshes.elements import CORNERS, Elements, MeshFile

_CELL_KINDS = {  # meshio's name for each of DOLFINx's cell types.
    "interval": "line",
    "triangle": "triangle",
    "quadrilateral": "quad",
    "tetrahedron": "tetra",
    "pyramid": "pyramid",
    "prism": "wedge",
    "hexahedron": "hexahedron",
}
_FACET_KINDS = {  # Pyramids and wedges have facets of two kinds, which DOLFINx's tags cannot hold.
    "line": "vertex",
    "triangle": "line",
    "quad": "line",
    "tetra": "triangle",
    "hexahedron": "quad",
}
_AROUND = [0, 1, 3, 2, 4, 5, 7, 6]  # DOLFINx lists the corners of a square row by row.


def from_dolfinx(mesh: Any, cell_tags: Any, facet_tags: Any) -> MeshFile:
    """Gather the whole mesh on every rank, with nodes and cells in their input order."""
    from radheat_dolfinx.runtime.stack import dolfinx

    topology, dimension = mesh.topology, mesh.topology.dim
    if len(topology.entity_types[dimension]) > 1:
        raise CaseError("mesh", "it has several kinds of cell. Give such a mesh as a file.")
    cell_kind = _CELL_KINDS[topology.cell_name()]
    if facet_tags is not None and cell_kind not in _FACET_KINDS:
        raise CaseError(
            "facet_tags", f"they cannot be read on {cell_kind}s. Give the mesher's own file."
        )
    _require_own_tags(mesh, "cell_tags", cell_tags, dimension)
    _require_own_tags(mesh, "facet_tags", facet_tags, dimension - 1)
    numbers = np.asarray(mesh.geometry.input_global_indices)

    def gathered(array: Array) -> Array:
        return np.concatenate(mesh.comm.allgather(array))

    def corners(of: int, entities: Array) -> tuple[str, Array]:
        kind = cell_kind if of == dimension else _FACET_KINDS[cell_kind]
        topology.create_connectivity(of, dimension)
        found = dolfinx.mesh.entities_to_geometry(mesh, of, entities.astype(np.int32))
        order = _AROUND if kind in ("quad", "pyramid", "hexahedron") else range(6)
        return kind, gathered(numbers[found[:, order[: CORNERS[kind]]]])

    cells = topology.index_map(dimension)
    owned, labels = cells.size_local, np.zeros(cells.size_local + cells.num_ghosts, np.int64)
    if cell_tags is not None:
        labels[cell_tags.indices] = cell_tags.values
    kind, nodes = corners(dimension, np.arange(owned))
    order = np.argsort(gathered(_input_order(topology)[:owned]), kind="stable")
    elements = [Elements(kind, nodes[order], gathered(labels[:owned])[order])]
    if facet_tags is not None:
        facets = corners(dimension - 1, facet_tags.indices)
        elements.append(Elements(*facets, gathered(facet_tags.values)))
    all_numbers = gathered(numbers)
    points = np.tile(gathered(mesh.geometry.x[:1])[0].astype(float), (all_numbers.max() + 1, 1))
    points[all_numbers] = gathered(mesh.geometry.x)
    return MeshFile(points, elements)


def _require_own_tags(mesh: Any, key: str, tags: Any, dimension: int) -> None:
    if tags is None:
        return
    if tags.dim != dimension:
        raise CaseError(key, f"they tag entities of dimension {tags.dim}, not {dimension}.")
    top = mesh.topology.dim
    if tags.topology.index_map(top).size_global != mesh.topology.index_map(top).size_global:
        raise CaseError(key, "they belong to another mesh. For a submesh, tag the submesh itself.")


def _input_order(topology: Any) -> Array:
    """Each cell's place in the input. A submesh has no input, so it keeps its own order."""
    cells = topology.index_map(topology.dim)
    try:
        places = np.asarray(topology.original_cell_index)
    except (RuntimeError, IndexError):
        places = np.zeros(0, int)
    return places if len(places) >= cells.size_local else np.arange(*cells.local_range)
