"""Meshes of boxes between planes at any spacing: for layers, and for bodies with flat shapes."""

import itertools
import math
from dataclasses import replace

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.case.geometry_table import Box, Layers, Periodic
from radheat_dolfinx.expressions.expression import Expression
from radheat_dolfinx.geometry.domain import Domain, for_each_axis, product_domain
from radheat_dolfinx.geometry.generated.grids import phases
from radheat_dolfinx.geometry.generated.regions import comparisons, curved_regions, regions
from radheat_dolfinx.runtime import limits

GROWTH = 0.4
"""The size of the cells grows by at most this share of the distance from smaller ones."""
AT_A_FACE = 0.4
"""On a first mesh, the cells at a face with a condition have this share of the others' size."""

_HEIGHT = 0.25  # The strip that stands for layers is this share of its length high.
_IN_A_LAYER = 4  # On a first mesh, a layer has at least this many cells.
_ALONG = {2: 12, 3: 6}  # By dimension: a first mesh has about this many cells along each axis.
_SCANNED = 4097  # A region's condition is tried at this many points along an axis.
_SAME = 1e-9  # Planes that are closer than this share of the body are one plane.


def first_size(box: Box) -> float:
    """The size of the largest cells on a box's first mesh."""
    return math.prod(box.size) ** (1 / len(box.size)) / _ALONG[len(box.size)]


def planes(case: Case) -> list[Array]:
    """Along each axis: the coordinates of the faces, and of flat jumps in materials and loads."""
    body = case.geometry
    assert isinstance(body, Box | Layers)
    given = [*case._bound().values(), *regions(case)] if body.chooses_mesh else []
    tests = [test for own in given if isinstance(own, Expression) for test in comparisons(own)]
    found: list[Array] = []
    for name, length in zip(
        "xyz", [body.edges[-1]] if isinstance(body, Layers) else body.size, strict=False
    ):
        axis, start = len(found), body.edges[0] if isinstance(body, Layers) else 0.0
        inner = [x for test in tests if test.variables == {name} for x in _switches(test, length)]
        if isinstance(body, Layers):
            if not inner:
                return [body.edges]
            inner = [
                x for x in inner if x > start and np.abs(x - body.edges).min() > _SAME * length
            ]
            inner += body.edges[1:-1].tolist()
        if isinstance(body, Periodic) and body.shape != "disc" and 0 < body.width < 1:
            period = for_each_axis(body.period, len(body.size), "period")[axis]
            limits.require_cells(int(length / period), "period")
            middles = np.arange(math.ceil(length / period))[:, None] + 0.5
            inner += (period * (middles + np.array([-0.5, 0.5]) * body.width)).ravel().tolist()
        own = np.array([start, *sorted(x for x in inner if x < (1 - _SAME) * length)])
        found.append(np.append(own[np.diff(own, prepend=-np.inf) > _SAME * length], length))
    return found


def _switches(test: Expression, length: float) -> list[float]:
    """Where a comparison in one coordinate changes its outcome, by bisection."""
    (name,), x = test.variables, np.linspace(0, length, _SCANNED)
    changes = np.flatnonzero(np.diff(test({name: x}) > 0))
    low, high = x[changes], x[changes + 1]
    for _ in range(50):
        middle = (low + high) / 2
        alike = (test({name: middle}) > 0) == (test({name: low}) > 0)
        low, high = np.where(alike, middle, low), np.where(alike, high, middle)
    return high.tolist()


def loaded_sides(case: Case) -> Array:
    """Whether the low and the high side across each axis has a condition, (3, 2)."""
    names = {name.strip().lower() for name in case.boundary}
    if case.noise and case.noise.boundary:
        names.add(case.noise.boundary.strip().lower())
    return np.array([[bool({x + end, "all"} & names) for end in ("min", "max")] for x in "xyz"])


def first_lines(case: Case) -> list[Array]:
    """The coordinates of a first, coarse mesh along each axis, or of the one that layers give."""
    body, lines, curved = case.geometry, list[Array](), curved_regions(case)
    for own, loaded in zip(planes(case), loaded_sides(case), strict=False):
        if isinstance(body, Layers) and body.cells:
            limits.require_cells(body.cells * len(own), "cells")
            places = np.arange(body.cells * (len(own) - 1) + 1) / body.cells
            return [np.interp(places, np.arange(len(own)), own)]
        widths = np.diff(own)
        sizes = widths / _IN_A_LAYER
        if isinstance(body, Box):
            sizes = np.minimum(min(first_size(body), own[-1] / _IN_A_LAYER), widths / 2)
        # Two intervals of no length carry the sizes at the faces.
        at_faces = np.where(loaded, AT_A_FACE, 1) * sizes[[0, -1]]
        edges, sizes = np.pad(own, 1, "edge"), np.concatenate([at_faces[:1], sizes, at_faces[1:]])
        for region in curved:
            ends = region.low[len(lines)], region.high[len(lines)]
            split = np.sort(np.append(edges, ends))
            sizes = np.insert(sizes, cut := np.searchsorted(edges[1:-1], ends), sizes[cut])
            inside = (split[:-1] >= ends[0]) & (split[1:] <= ends[1])
            edges, sizes = split, np.where(inside, np.minimum(sizes, region.size), sizes)
        lines.append(_spaced(own, edges, sizes))
    return lines


def finer_lines(case: Case, domain: Domain, shrink: Array) -> list[Array]:
    """The coordinates of a mesh whose cells are smaller by the factors `shrink`, (cells, axes)."""
    lines = []
    for axis, own in enumerate(planes(case)):
        edges, place = np.unique(domain.points[:, axis], return_inverse=True)
        least = np.full(len(edges) - 1, np.inf)
        np.minimum.at(least, place[domain.cells[:, 0]], shrink[:, axis])
        lines.append(_spaced(own, edges, least * np.diff(edges)) if least.min() < 1 else edges)
    return lines


def _spaced(kept: Array, edges: Array, sizes: Array) -> Array:
    """Coordinates that include the `kept` ones, with cells of about `sizes` between the `edges`."""
    at_edges = np.minimum(np.append(sizes, np.inf), np.append(np.inf, sizes))
    rising = np.minimum.accumulate(at_edges - GROWTH * edges) + GROWTH * edges
    falling = np.minimum.accumulate((at_edges + GROWTH * edges)[::-1])[::-1] - GROWTH * edges
    at_edges = np.minimum(rising, falling)
    # The size may grow many times within an interval, so these points crowd towards its ends.
    near = np.geomspace(1e-4, 0.5, 40)
    offsets = np.diff(edges)[:, None] * np.concatenate([[0], near, 1 - near[-2::-1], [1]])
    local = np.minimum(
        at_edges[:-1, None] + GROWTH * offsets, at_edges[1:, None] + GROWTH * offsets[:, ::-1]
    )
    x, density = (edges[:-1, None] + offsets).ravel(), 1 / np.minimum(local, sizes[:, None]).ravel()
    counts = np.append(0, np.cumsum(np.diff(x) * (density[1:] + density[:-1]) / 2))
    parts = []
    for start, end in itertools.pairwise(kept):
        first, last = np.interp([start, end], x, counts)
        steps = np.linspace(first, last, max(math.ceil(last - first - 0.05), 1) + 1)
        parts += [start, *np.interp(steps[1:-1], counts, x)]
    return np.append(parts, kept[-1])


def graded_domain(body: Box | Layers, lines: list[Array]) -> Domain:
    """The mesh between these coordinates. Layers are a strip, whose labels count them from 0."""
    limits.require_cells(math.prod(map(len, lines)), "")
    middles = [(x[1:] + x[:-1]) / 2 for x in lines]
    if isinstance(body, Box):
        return replace(product_domain(lines), labels=phases(body, 0, middles).ravel())
    height = _HEIGHT * float(np.ptp(lines[0]))
    return replace(
        product_domain([lines[0], np.array([0, height])]),
        labels=np.searchsorted(body.edges, middles[0]) - 1,
        axisymmetric=body.inner_radius is not None,
        across=height,
    )
