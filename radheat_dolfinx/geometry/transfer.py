"""Take temperatures from the nodes of one sample's body to those of another's."""

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.geometry.body import Body
from radheat_dolfinx.geometry.domain import Domain, node_rows

_TRIED = 12, 200  # A point is sought in this many of the nearest cells, and then in this many.
_INSIDE = -1e-9  # A point lies in a cell if none of its barycentric coordinates is below this.


def transfer(source: Body, target: Body) -> Sparse:
    """The matrix that interpolates from all nodes of one body to all nodes of another.

    The bodies have the same grid, or else they fill the same box with simplices. Where a contact
    doubles a node of a grid, the side that keeps the node's number gives its temperature.
    """
    if source.whole.grid is None:
        rows = _interpolation(source.domain, target.domain.points)
        rows.resize(rows.shape[0], len(source.fixed))
    else:
        rows = node_rows(target.contacts.cut.homes, len(source.fixed))
    return rows if target.homes is None else sp.vstack([rows, target.homes @ rows], format="csr")


def _interpolation(domain: Domain, points: Array) -> Sparse:
    """The weights of a mesh of simplices at some points, (points, nodes)."""
    from scipy.spatial import KDTree

    corners, tree = domain.points[domain.cells], KDTree(domain.centres)
    inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    cells, weights = np.zeros(len(points), int), np.full((len(points), domain.vertices), -1.0)
    for count in _TRIED:
        lost = np.flatnonzero(weights.min(axis=1) < _INSIDE)
        near = tree.query(points[lost], range(1, min(count, domain.cell_count) + 1))[1]
        local = np.einsum("pcd,pcde->pce", points[lost, None] - corners[near, 0], inverses[near])
        local = np.concatenate([1 - local.sum(axis=2, keepdims=True), local], axis=2)
        best = np.arange(len(lost)), local.min(axis=2).argmax(axis=1)
        cells[lost], weights[lost] = near[best], local[best]
    weights = weights.clip(0) / weights.clip(0).sum(axis=1, keepdims=True)
    starts = np.arange(len(points) + 1) * domain.vertices
    entries = weights.ravel(), domain.cells[cells].ravel(), starts
    return sp.csr_array(entries, (len(points), domain.node_count))
