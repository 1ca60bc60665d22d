"""Share the heat of a node among the boundaries of fixed temperature that meet there.

The residual gives only the node's sum. Each boundary takes what the gradient says passes through
its own faces, and its share by area of the rest.
"""

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.geometry.domain import Domain, row_ids, shape_functions


def junction_flows(domain: Domain, conductivity: Array, faces: list[Array], areas: Array) -> Array:
    """What each boundary gains over its share by area, per degree at each node.

    Args:
        domain: The mesh.
        conductivity: Of each cell.
        faces: The facets of each boundary.
        areas: The area that each node has on each boundary, (nodes, boundaries).

    Returns:
        (nodes, boundaries), with rows that sum to 0.
    """
    shared, gains = (areas > 0).sum(axis=1) > 1, np.zeros(areas.shape)
    near = np.flatnonzero(shared[domain.cells].any(axis=1))
    if not len(near):
        return gains
    cells, vertices = domain.cells[near], domain.cells.shape[1]
    facets = Domain(domain.points, cells, near).facets()
    for index, own in enumerate(faces):
        ids = row_ids(np.vstack([facets, own]))
        found = np.flatnonzero(np.isin(ids[: len(facets)], ids[len(facets) :]))
        on, of = facets[found], found // (len(facets) // len(cells))
        corners = domain.points[cells[of]]
        outward = _area_vectors(domain.points[on], corners.mean(axis=1)) / on.shape[1]
        kappa = conductivity[near[of]]
        conormal = (
            kappa[:, None] * outward if kappa.ndim == 1 else (kappa @ outward[..., None])[..., 0]
        )
        for vertex in range(vertices):
            node = cells[of, vertex]
            used = shared[node] & (on == node[:, None]).any(axis=1)
            slopes = shape_functions(vertices, 1.0 * (vertex >> np.arange(domain.dimension) & 1))[1]
            gradients = np.linalg.pinv(slopes @ corners[used]) @ slopes
            inflow = np.einsum("fd,fdv->fv", conormal[used], gradients)
            shares = areas[node[used]] / areas[node[used]].sum(axis=1, keepdims=True)
            split = np.eye(len(faces))[index] - shares
            np.add.at(gains, cells[of[used]], inflow[:, :, None] * split[:, None])
    return gains


def _area_vectors(facets: Array, inside: Array) -> Array:
    """The normal of each facet, (facets, vertices, dimension), as long as the facet is large."""
    if facets.shape[2] == 2:
        vectors = (facets[:, 1] - facets[:, 0]) @ np.array([[0, 1], [-1, 0]])
    else:
        vectors = np.cross(facets[:, -1] - facets[:, 0], facets[:, 2] - facets[:, 1]) / 2
    away = np.einsum("fd,fd->f", vectors, facets.mean(axis=1) - inside)
    return vectors * np.sign(away)[:, None]
