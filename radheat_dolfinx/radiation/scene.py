"""Launch diffuse rays from walls, and follow them with Embree (Wald et al., 2014).

A 2D body is extruded, and its rays stay in the plane. A body of revolution is turned into a prism
of many sides. Embree works in single precision, so a few rays slip between facets and are lost.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import RunError
from radheat_dolfinx.geometry.interfaces import area_vectors
from radheat_dolfinx.radiation.walls import Role, Walls

MISSED, LOST = -1, -2
"""What stands for the facet of a ray that meets nothing, and of one that cannot be followed."""

_SECTORS = 128  # The sides of a body of revolution. View factors then err by under 3e-4.
_LIFT = 2e-6  # A ray starts this share of the body's size off its facet, to clear rounding.
_MOST_BOUNCES = 20_000  # Rays that graze between mirrors are given up after so many reflections,
_STRAGGLERS = 1e-3, 200  # or once only this share of them is left after this many.
_RAYS = 2**17  # The rays of one job.


@dataclass(frozen=True)
class Rays:
    """Some rays that have been followed to their ends.

    Attributes:
        starts: The facet and the vertex near which each ray starts, (2, rays).
        ends: The same for its end. The facet may be `MISSED` or `LOST`.
        lengths: The length of each ray's path in m. In 2D it is that in the plane.
        displacements: From its start to its end through the copies of the body, (rays, 3), in m.
        signs: −1 along each axis in which the last of those copies is mirrored, (rays, 3).
    """

    starts: Array
    ends: Array
    lengths: Array
    displacements: Array
    signs: Array


def jobs(counts: Array) -> Iterator[slice]:
    """Cut the facets, of which each launches so many rays, into runs of about equal work."""
    cuts = np.searchsorted(np.cumsum(counts), np.arange(_RAYS, counts.sum(), _RAYS))
    edges = np.unique([0, *cuts, len(counts)])
    return map(slice, edges[:-1].tolist(), edges[1:].tolist())


class Scene:
    """Some walls, ready for tracing.

    Args:
        walls: The walls.
        period: The size of the body along each axis, if its sides lead into periodic copies of it.
            By default they lead into mirrored copies.
    """

    def __init__(self, walls: Walls, period: Array | None = None) -> None:
        corners, self._walls = walls.found.corners, walls
        low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
        middle = (low + high) / 2
        middle[0] *= not walls.axisymmetric
        self._size = float(np.abs([low - middle, high - middle]).max())
        self._period = None if period is None else np.resize(period, 3) / self._size
        self._planar = corners.shape[2] == 2 and not walls.axisymmetric
        self._copies = _SECTORS if walls.axisymmetric else 1
        self._pieces, normals = _in_space((corners - middle) / self._size, walls)
        vectors = area_vectors(self._pieces)
        vectors *= np.sign(np.einsum("fd,fd->f", vectors, normals))[:, None]
        self._normals = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        self._halves = self._pieces.shape[1] - 2
        self._embree = _built(self._pieces)

    def trace(self, counts: Array, some: slice, seed: int) -> Rays:
        """Launch and follow the rays of `some` facets. `counts` gives the rays of every facet.

        A ray depends only on the counts, the seed and its own number.
        """
        own = counts[some]
        facets = np.repeat(np.arange(some.start, some.stop), own)
        within = np.arange(len(facets)) - np.repeat(np.cumsum(own) - own, own)
        numbers = counts[: some.start].sum() + np.arange(len(facets))
        uniform = _kronecker(numbers, seed, 1 if self._planar else 3)
        strata = (within + _kronecker(facets, seed + 1, 2)[0]) / counts[facets]
        pieces = facets * self._copies
        if self._planar:
            first, second = uniform[0], np.full(len(facets), 0.5)
        else:
            first, second = uniform[:2]
        if self._halves == 1:  # Fold the square onto the triangle.
            folded = first + second > 1
            first, second = np.where(folded, 1 - np.array([first, second]), [first, second])
        vertices = self._nearest(first, second)
        origins = self._points(pieces, self._by_area(facets, first), second)
        directions = self._diffuse(pieces, strata, uniform[-1])
        found = self._followed(origins + _LIFT * self._normals[pieces], directions)
        return Rays(np.array([facets, vertices]), *found)

    def _diffuse(self, pieces: Array, strata: Array, turns: Array) -> Array:
        """Directions by Lambert's cosine law, from two uniform numbers for each."""
        normals = self._normals[pieces]
        if self._planar:
            sines = 2 * strata[:, None] - 1
            return normals * np.sqrt(1 - sines**2) + sines * normals[:, [1, 0, 2]] * (1, -1, 0)
        first = np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)])
        first /= np.linalg.norm(first, axis=1, keepdims=True)
        angles, squares = 2 * np.pi * turns[:, None], strata[:, None]
        across = np.cos(angles) * first + np.sin(angles) * np.cross(normals, first)
        return normals * np.sqrt(1 - squares) + np.sqrt(squares) * across

    def _followed(self, origins: Array, directions: Array) -> tuple[Array, Array, Array, Array]:
        """Follow rays through their reflections. Gives the last four fields of `Rays`."""
        count, roles = len(origins), self._walls.roles
        ends, lengths = np.full((2, count), LOST), np.zeros(count)
        moved, signs = np.zeros((count, 3)), np.ones((count, 3), np.int8)
        active = np.arange(count)
        for bounce in range(_MOST_BOUNCES):
            if len(active) <= (bounce > _STRAGGLERS[1]) * _STRAGGLERS[0] * count:
                break
            hit = self._embree.run(origins.astype("f4"), directions.astype("f4"), output=1)
            pieces, flipped = np.divmod(hit["primID"], self._halves)
            ends[0, active[pieces < 0]] = MISSED
            facing = (pieces >= 0) & (np.einsum("rd,rd->r", self._normals[pieces], directions) < 0)
            active, pieces, directions = active[facing], pieces[facing], directions[facing]
            first, second = (np.abs(flipped - hit[name])[facing].clip(0, 1) for name in "uv")
            facets, distances = pieces // self._copies, hit["tfar"][facing]
            lengths[active] += distances
            moved[active] += distances[:, None] * directions * signs[active]
            on = np.isin(roles[facets], (Role.MIRROR, Role.SIDE))
            shares = self._area_share(facets[~on], first[~on])
            ends[:, active[~on]] = facets[~on], self._nearest(shares, second[~on])
            active, pieces, directions = active[on], pieces[on], directions[on]
            normals, side = self._normals[pieces], roles[facets[on]] == Role.SIDE
            origins = self._points(pieces, first[on], second[on]) + _LIFT * normals
            if self._period is None:
                signs[active[side]] *= np.where(np.abs(normals[side]) > 0.5, -1, 1).astype(np.int8)
            else:
                origins[side] += normals[side] * (self._period - 2 * _LIFT)
                normals = normals * ~side[:, None]
            directions = (
                directions - 2 * np.einsum("rd,rd->r", directions, normals)[:, None] * normals
            )
        return ends, lengths * self._size, moved * self._size, signs

    def _points(self, pieces: Array, first: Array, second: Array) -> Array:
        """The points with these reference coordinates, on the triangles that Embree has."""
        corners = self._pieces
        far = (first + second > 1) & (self._halves == 2)
        base, along, across = (
            corners[pieces, np.where(far, self._halves + 1 - vertex, vertex)] for vertex in range(3)
        )
        first, second = (np.where(far, 1 - x, x)[:, None] for x in (first, second))
        return base + first * (along - base) + second * (across - base)

    def _nearest(self, first: Array, second: Array) -> Array:
        """The vertex to whose share of the facet each point belongs."""
        if self._halves == 1:
            return np.argmax([1 - first - second, first, second], axis=0)
        return (first > 0.5) + 2 * (second > 0.5) * (self._walls.found.facets.shape[1] == 4)

    def _radii(self, facets: Array) -> Array:
        return np.abs(self._walls.found.corners[facets, :, 0]).T

    def _area_share(self, facets: Array, along: Array) -> Array:
        """The share of a ring's area that lies before a place along its facet."""
        if not self._walls.axisymmetric:
            return along
        start, end = self._radii(facets)
        return along * (2 * start + along * (end - start)) / (start + end)

    def _by_area(self, facets: Array, share: Array) -> Array:
        """The inverse of `_area_share`."""
        if not self._walls.axisymmetric:
            return share
        start, end = self._radii(facets)
        return share * (start + end) / (start + np.sqrt(start**2 + share * (end**2 - start**2)))


def _kronecker(numbers: Array, seed: int, dimension: int) -> Array:
    """Points of a sequence of low discrepancy in the unit cube, (dimension, points).

    Its steps are the powers of the generalised golden ratio, the root of x^(d + 1) = x + 1.
    """
    ratio = np.roots([1, *[0] * (dimension - 1), -1, -1]).real.max()
    steps, shifts = ratio ** -np.arange(1.0, dimension + 1), np.random.RandomState(seed).rand(3)
    points = shifts[:dimension, None] + steps[:, None] * numbers
    return points - np.floor(points)


def _in_space(corners: Array, walls: Walls) -> tuple[Array, Array]:
    """The facets as triangles or quadrilaterals in 3D, and roughly their normals."""
    normals = walls.found.vectors
    if corners.shape[2] == 3:
        return corners, normals
    if not walls.axisymmetric:
        ends = [np.pad(corners, ((0, 0), (0, 0), (0, 1)), constant_values=z) for z in (-1, 1)]
        return np.concatenate(ends, axis=1), np.pad(normals, ((0, 0), (0, 1)))

    def turned(section: Array, offset: float) -> Array:
        angles = 2 * np.pi / _SECTORS * ((np.arange(_SECTORS) + offset) % _SECTORS)[:, None]
        radii, heights = section[:, None, :, 0], section[:, None, :, 1] + 0 * angles
        points = np.stack([radii * np.cos(angles), heights, radii * np.sin(angles)], axis=-1)
        return points.reshape(-1, section.shape[1], 3)

    pieces = np.concatenate([turned(corners, 0), turned(corners, 1)], axis=1)
    return pieces, turned(normals[:, None], 0.5)[:, 0]


def _built(pieces: Array) -> Any:
    """Embree's scene of some triangles, or of quadrilaterals that are each cut in two."""
    try:
        from embreex import mesh_construction, rtcore_scene
    except ImportError as error:
        raise RunError(f"tracing rays needs embreex ({error}): pip install embreex.") from None
    pattern = [[0, 1, 2], [3, 2, 1]][: pieces.shape[1] - 2]
    triangles = pieces.shape[1] * np.arange(len(pieces))[:, None, None] + np.array(pattern)
    scene = rtcore_scene.EmbreeScene(robust=True)
    vertices = pieces.reshape(-1, 3).astype("f4")
    mesh_construction.TriangleMesh(scene, vertices, triangles.reshape(-1, 3).astype("i4"))
    return scene
