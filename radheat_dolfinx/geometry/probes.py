"""The temperatures that a run follows: at points, and over regions."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.case.output_table import Output
from radheat_dolfinx.errors import CaseError, under_key
from radheat_dolfinx.geometry.domain import ROUNDING, Domain, shape_functions

_SLACK = 1e-6  # A point may lie outside a cell by this fraction of it, as one on the surface may.

type Region = tuple[Array, Array]
"""Some cells or facets, as their nodes, and the size of each."""


@dataclass(frozen=True)
class Probes:
    """The probes of a run. Each is its sign times the largest of some weighted sums of nodes.

    A point or a mean has one sum. A maximum or a minimum has one for each node of its region.
    A heat flow is no sum of temperatures, and has one empty sum.

    Attributes:
        rows: The weights of the sums, (sums, nodes).
        starts: The first sum of each probe, and then the number of sums, (probes + 1,).
        signs: −1 for a minimum, whose sums are negated too, and else 1, (probes,).
        judged: Whether the accuracy applies to each probe's peak, and then to each one's trough.
        lines: If given, an extreme is also sought between the nodes, on parabolas along some lines
            in each cell. These are the indices of three evenly spaced sums on each line, (cells,
            lines, 3), with −1 for a node outside the probe's region.
    """

    rows: Sparse
    starts: Array
    signs: Array
    judged: Array
    lines: Array | None = None

    @property
    def has_extremes(self) -> bool:
        """Whether any probe is the highest or the lowest temperature of a region."""
        return self.rows.shape[0] > len(self.signs)

    def along(self, lines: Array) -> "Probes":
        """The same probes, which also look along these lines of nodes, (cells, lines, 3)."""
        found = []
        for start, stop in itertools.pairwise(self.starts):
            if stop - start > 1:
                sum_of_node = np.full(self.rows.shape[1], -1, np.int32)
                sum_of_node[self.rows[start:stop].indices] = np.arange(start, stop)
                own = sum_of_node[lines]
                found.append(own[(own >= 0).all(axis=2).any(axis=1)])
        return replace(self, lines=np.concatenate(found))

    def reduced(self, sums: Array) -> Array:
        """The probes, (probes, k), from the sums, (sums, k)."""
        if self.has_extremes:
            parts = np.split(sums, self.starts[1:-1])
            tops = np.array([part.max(axis=0) for part in parts])
            if self.lines is not None:
                highest = np.array([part.argmax(axis=0) for part in parts]) + self.starts[:-1, None]
                self._raise_between_nodes(tops, highest, sums)
            sums = tops
        return sums * self.signs[:, None]

    @cached_property
    def _cells_around(self) -> Sparse:
        """The cells whose lines pass through each sum, (sums, cells)."""
        assert self.lines is not None
        cell, place = np.nonzero((sums := self.lines.reshape(len(self.lines), -1)) >= 0)
        entries = np.ones(len(cell), bool), (sums[cell, place], cell)
        return sp.csr_array(entries, (self.rows.shape[0], len(sums)))

    def _raise_between_nodes(self, tops: Array, highest: Array, sums: Array) -> None:
        """Raise the `tops`, (probes, k), to the parabolas' crests around the `highest` sums."""
        assert self.lines is not None
        around = self._cells_around[highest.ravel()]
        owner = np.repeat(range(tops.size), np.diff(around.indptr))  # It indexes the flat tops.
        lines = self.lines[around.indices].transpose(2, 0, 1)
        first, middle, last = sums[lines, owner[:, None] % tops.shape[1]]
        slope, bend = (last - first) / 2, 2 * middle - first - last
        # Beside a plateau, where two values tie, a parabola would overshoot.
        crested = (np.abs(slope) < bend) & (middle != np.maximum(first, last))
        crested &= (lines >= 0).all(axis=0)
        crests = np.where(crested, middle + slope**2 / (2 * np.where(crested, bend, 1)), -np.inf)
        np.maximum.at(tops.reshape(-1), owner, crests.max(axis=1))


def locate_probes(
    domain: Domain, output: Output, region: Callable[[str], Region], void: Array
) -> Probes:
    """The probes of a case, where `region` finds the cells or facets of a name.

    `void` marks the nodes that have no temperature.
    """
    count = len(domain.points)
    parts, signs = [sp.csr_array((0, count))], []
    for name, probe in output.probes.items():
        if isinstance(probe, dict) and "flow" in probe:
            parts.append(sp.csr_array((1, count)))
            signs.append(1.0)
            continue
        with under_key(f"output.probes.{name}"):
            ((kind, where),) = probe.items() if isinstance(probe, dict) else [("point", probe)]
            cells, sizes = region(where) if kind != "point" else _at_point(domain, where)
            if np.abs(sizes) @ void[cells].any(axis=1) > len(sizes) * _SLACK * np.abs(sizes).max():
                raise CaseError("", "it lies in a vacuum, which has no temperature. Move it.")
        signs.append(-1.0 if kind == "min" else 1.0)
        if kind in ("max", "min"):
            parts.append(signs[-1] * sp.eye_array(count, format="csr")[np.unique(cells)])
        else:
            weights = np.repeat(sizes / sizes.sum() / cells.shape[1], cells.shape[1])
            parts.append(sp.csr_array((weights, (0 * cells.ravel(), cells.ravel())), (1, count)))
    starts = np.cumsum([part.shape[0] for part in parts])
    return Probes(sp.vstack(parts, format="csr"), starts, np.array(signs), output.judged)


def _at_point(domain: Domain, point: tuple[float, ...]) -> Region:
    """The nodes of the cell that holds a point, as a region whose sizes interpolate there."""
    given = list(point)
    if domain.across is not None:
        if len(point) != 1:
            raise CaseError("", "a point in layers has one coordinate. Give [x].")
        point = point[0], domain.across / 2
    if len(point) != domain.dimension:
        raise CaseError("", f"give {domain.dimension} coordinates, one for each axis.")
    rounding = ROUNDING * np.abs(domain.points).max() if domain.grid is None else 0.0
    found = _locate(domain, np.array(point), 0) or _locate(domain, np.array(point), rounding)
    if found is None:
        span = " × ".join(f"[{x.min():g}, {x.max():g}]" for x in domain.points.T[: len(given)])
        raise CaseError("", f"{given} is outside the body, which lies in {span}. Move it inside.")
    return found[0][:, None], found[1]


def _locate(domain: Domain, point: Array, rounding: float) -> tuple[Array, Array] | None:
    """The nodes and shape functions of a cell that holds the point, to within `rounding`."""
    cells = domain.cells
    for x, wanted in zip(domain.points.T, point, strict=True):
        low, high = x[cells].min(axis=1), x[cells].max(axis=1)
        slack = _SLACK * (high - low) + rounding
        cells = cells[(low - slack <= wanted) & (wanted <= high + slack)]
    for nodes in cells:
        corners = domain.points[nodes] - point
        local = np.full(domain.dimension, 0.4)
        for _ in range(12):  # Newton's method; one step is exact unless the cell is distorted
            values, slopes = shape_functions(len(nodes), local)
            local = local - np.linalg.lstsq((slopes @ corners).T, values @ corners)[0]
        missed = np.abs(values @ corners).max() > _SLACK * np.abs(corners).max()
        if values.min() >= -_SLACK - rounding / np.ptp(corners, axis=0).min() and not missed:
            return nodes, values
    return None
