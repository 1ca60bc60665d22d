"""Join two surfaces whose nodes need not match, by the mortar method.

The jump in temperature is averaged over the support of each shape function of the finer surface.
The integrals are exact, since each pair of facets is clipped to its overlap. So a uniform flux
crosses the joint undisturbed.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.geometry.domain import Domain, shape_values
from radheat_dolfinx.geometry.interfaces import Interfaces

_FACING = -0.5  # Two facets face each other if their normals' product is below this.
_SLIVER = 1e-6  # A node whose facets overlap by less than this share of the largest is left out.
_COVERED = 0.5  # A facet counts as covered from this share of its area.
_SIMPLICES = {2: [[0, 1]], 3: [[0, 1, 2]], 4: [[0, 1, 3], [0, 3, 2]]}  # By a facet's vertices.
_GAUSS = 0.5 + np.array([[1, -1], [-1, 1]]) / 12**0.5
# Rules of degree 2 with equal weights, in barycentric coordinates, by the body's dimension.
_RULES = {2: _GAUSS, 3: (1 - np.eye(3)) / 2}


@dataclass(frozen=True)
class Overlap:
    """Where two surfaces lie on each other.

    Attributes:
        first: The mean temperature of one surface around each of its nodes, (points, nodes).
        second: The mean temperature of the other surface over the same area.
        areas: The area of each point.
        covered: The facets of both surfaces that lie mostly on the other one, as given.
    """

    first: Sparse
    second: Sparse
    areas: Array
    covered: Array


def overlap(
    domain: Domain, sides: list[Interfaces], nodes: list[Array], count: int, gap: float
) -> Overlap | None:
    """The overlap of two sets of outer facets; None if there is none.

    Args:
        domain: The mesh.
        sides: The two sets of facets.
        nodes: The nodes that each set's facets have among the `count` columns of the result.
        count: The number of all nodes.
        gap: The facets may be this many times the larger one's width apart.
    """
    if not all(map(len, sides)):
        return None
    sizes = [np.linalg.norm(own.vectors, axis=1) for own in sides]
    if np.median(sizes[0]) > np.median(sizes[1]):
        sides, nodes, sizes = sides[::-1], nodes[::-1], sizes[::-1]
    facets, local, weights = _quadrature(sides, gap)
    if not weights.sum() > _SLIVER * sizes[0].min():
        return None
    vertices = sides[0].facets.shape[1]
    values = [shape_values(vertices, own.T) for own in local]
    covered = [
        side.facets[np.bincount(own, weights, len(side)) > _COVERED * size]
        for side, own, size in zip(sides, facets, sizes, strict=True)
    ]
    if domain.axisymmetric:
        weights = weights * 2 * np.pi * np.abs(sides[0].corners[facets[0], :, 0]).mean(axis=1)
    starts = np.arange(len(weights) + 1) * vertices
    own, other = (
        sp.csr_array((shapes.ravel(), numbers[at].ravel(), starts), (len(weights), count))
        for shapes, numbers, at in zip(values, nodes, facets, strict=True)
    )
    areas = own.T @ weights
    used = np.flatnonzero(areas > _SLIVER * areas.max())
    tests = sp.diags_array(1 / areas[used]) @ own[:, used].T @ sp.diags_array(weights)
    means = sp.csr_array(tests @ own), sp.csr_array(tests @ other)
    return Overlap(*means, areas[used], np.vstack(covered))


def _quadrature(sides: list[Interfaces], gap: float) -> tuple[list[Array], list[Array], Array]:
    """Quadrature points on the overlap.

    Returns:
        For each side, the facet of each point; for each side, the points' reference coordinates in
            those facets, (points, dimension − 1); and the weights.
    """
    dimension, vertices = sides[0].corners.shape[2], sides[0].facets.shape[1]
    simplices = np.array(_SIMPLICES[vertices])
    pairs, reach = _near_pairs(sides, gap)
    pair, *which = np.indices((len(reach), len(simplices), len(simplices))).reshape(3, -1)
    own, other = (
        side.corners[facets[pair, None], simplices[part]]
        for side, facets, part in zip(sides, pairs, which, strict=True)
    )
    normals = sides[0].normals[pairs[0][pair]]
    # Each corner of the first simplex is projected along its normal onto the second simplex.
    frames = np.concatenate([other[:, 1:] - other[:, :1], normals[:, None]], axis=1)
    projected = (own - other[:, :1]) @ np.linalg.inv(frames)
    rest = 1 - projected[..., :-1].sum(axis=2, keepdims=True)
    identity = np.broadcast_to(np.eye(dimension), own.shape)
    # The columns are the barycentric coordinates in the second simplex, the gap, and those in the
    # first.
    pieces, parents = np.concatenate([rest, projected, identity], axis=2), np.arange(len(own))
    for column in range(dimension):
        pieces, kept = _clipped(pieces, column)
        parents = parents[kept]
    edges = own[parents, 1:] - own[parents, :1]
    whole = np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2))) / (dimension - 1)
    areas = whole * np.abs(np.linalg.det(pieces[..., -dimension:]))
    areas *= np.abs(pieces[..., dimension].mean(axis=1)) <= reach[pair[parents]]
    points = _RULES[dimension] @ pieces
    reference = np.arange(vertices)[:, None] >> np.arange(dimension - 1) & 1
    local = [
        (shares @ reference[simplices[part[parents]]]).reshape(-1, dimension - 1)
        for shares, part in zip(
            (points[..., -dimension:], points[..., :dimension]), which, strict=True
        )
    ]
    facets = [np.repeat(own[pair[parents]], dimension) for own in pairs]
    return facets, local, np.repeat(areas / dimension, dimension)


def _near_pairs(sides: list[Interfaces], gap: float) -> tuple[list[Array], Array]:
    """The pairs of facets that face each other and may overlap, and the gap that each may have."""
    from scipy.spatial import KDTree

    middles = [own.corners.mean(axis=1) for own in sides]
    radii = [
        np.linalg.norm(own.corners - middle[:, None], axis=2).max(axis=1)
        for own, middle in zip(sides, middles, strict=True)
    ]
    found = []
    for larger in (0, 1):  # Each pair is found by the larger of its facets.
        lists = KDTree(middles[1 - larger]).query_ball_point(
            middles[larger], 2 * (1 + gap) * radii[larger]
        )
        own = np.repeat(np.arange(len(lists)), [*map(len, lists)])
        found.append(np.array([own, np.concatenate([*lists, []])], int)[:: 1 - 2 * larger])
    first, second = np.unique(np.hstack(found), axis=1)
    cosines = np.sum(sides[0].normals[first] * sides[1].normals[second], axis=1)
    first, second = first[cosines < _FACING], second[cosines < _FACING]
    return [first, second], 2 * gap * np.maximum(radii[0][first], radii[1][second])


def _clipped(simplices: Array, column: int) -> tuple[Array, Array]:
    """Clip segments or triangles, (count, vertices, values), to where one value is not negative.

    Returns the pieces, which are simplices again, and the index of each one's parent.
    """
    order = np.argsort(-simplices[..., column], axis=1)
    simplices = np.take_along_axis(simplices, order[..., None], axis=1)
    inside, vertices = np.sum(simplices[..., column] >= 0, axis=1), simplices.shape[1]

    def crossing(a: Array, b: Array) -> Array:
        return a + (b - a) * (a[:, column] / (a[:, column] - b[:, column]))[:, None]

    whole, tips = np.flatnonzero(inside == vertices), np.flatnonzero(inside == 1)
    tip, *others = simplices[tips].swapaxes(0, 1)
    pieces = [simplices[whole], np.stack([tip, *(crossing(tip, own) for own in others)], axis=1)]
    parents = [whole, tips]
    if vertices == 3:
        a, b, c = simplices[two := np.flatnonzero(inside == 2)].swapaxes(0, 1)
        pieces.append(np.stack([a, b, crossing(b, c)], axis=1))
        pieces.append(np.stack([a, crossing(b, c), crossing(a, c)], axis=1))
        parents += [two, two]
    return np.concatenate(pieces), np.concatenate(parents)
