"""Share a node's heat flow among the boundaries of fixed temperature that meet at the node.

The residual gives only the node's total flow. Each boundary takes the flow that the temperature
gradient drives through its own facets. The rest is shared by area.
"""

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.geometry.domain import Domain, row_ids, shape_functions
from radheat_dolfinx.geometry.interfaces import area_vectors


def junction_flows(domain: Domain, conductivity: Array, faces: list[Array], areas: Array) -> Array:
    """The heat flow that each boundary gains beyond its share by area, per degree at each node.

    Args:
        domain: The mesh.
        conductivity: The conductivity of each cell, (cells,) or (cells, dimension, dimension).
        faces: The facets of each boundary.
        areas: The area that each node has on each boundary, (nodes, boundaries).

    Returns:
        The gains in W/K, (nodes, boundaries). Each row sums to 0.
    """
    gains = np.zeros(areas.shape)
    shared = (areas > 0).sum(axis=1) > 1
    near = np.flatnonzero(shared[domain.cells].any(axis=1))
    if not len(near):
        return gains
    cells = domain.cells[near]
    vertices = cells.shape[1]
    near_facets = Domain(domain.points, cells, near).facets()
    for index, face in enumerate(faces):
        facets, owners = _facets_on(face, near_facets, len(cells))
        corners = domain.points[cells[owners]]
        outward = _area_vectors(domain.points[facets], corners.mean(axis=1)) / facets.shape[1]
        kappa = conductivity[near[owners]]
        conormal = (
            kappa[:, None] * outward if kappa.ndim == 1 else (kappa @ outward[..., None])[..., 0]
        )
        for vertex in range(vertices):
            node = cells[owners, vertex]
            used = shared[node] & (facets == node[:, None]).any(axis=1)
            # A vertex's reference coordinates are the bits of its number.
            place = 1.0 * (vertex >> np.arange(domain.dimension) & 1)
            slopes = shape_functions(vertices, place)[1]
            gradients = np.linalg.pinv(slopes @ corners[used]) @ slopes
            inflow = np.einsum("fd,fdv->fv", conormal[used], gradients)
            shares = areas[node[used]] / areas[node[used]].sum(axis=1, keepdims=True)
            split = np.eye(len(faces))[index] - shares
            np.add.at(gains, cells[owners[used]], inflow[:, :, None] * split[:, None])
    return gains


def _facets_on(face: Array, facets: Array, cells: int) -> tuple[Array, Array]:
    """The `facets` of so many cells that lie on a boundary `face`, and the cell of each."""
    ids = row_ids(np.vstack([facets, face]))
    found = np.flatnonzero(np.isin(ids[: len(facets)], ids[len(facets) :]))
    return facets[found], found // (len(facets) // cells)


def _area_vectors(facets: Array, inside: Array) -> Array:
    """Each facet's outward normal times its area, (facets, dimension).

    `facets` holds the corners, (facets, vertices, dimension), and `inside` a point in each one's
    cell.
    """
    vectors = area_vectors(facets)
    away = np.einsum("fd,fd->f", vectors, facets.mean(axis=1) - inside)
    return vectors * np.sign(away)[:, None]
