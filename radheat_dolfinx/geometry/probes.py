"""The temperatures that a run follows: at points, and over regions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.errors import CaseError, under_key
from radheat_dolfinx.geometry.domain import ROUNDING, Domain, shape_functions

_SLACK = 1e-6  # of a cell, so that a point typed on the surface is inside

type Region = tuple[Array, Array]
"""Some cells or facets, as their nodes, and the size of each."""


@dataclass(frozen=True)
class Probes:
    """Each probe is the largest of some weighted sums of the nodes' values, or its negative.

    Attributes:
        rows: The sums, (sums, nodes).
        starts: The first sum of each probe, and the end.
        signs: −1 for a minimum, whose sums are negated too.
    """

    rows: Sparse
    starts: Array
    signs: Array

    def reduced(self, sums: Array) -> Array:
        """The probes, (probes, k), from the sums, (sums, k)."""
        if len(sums) > len(self.signs):
            sums = np.array([part.max(axis=0) for part in np.split(sums, self.starts[1:-1])])
        return sums * self.signs[:, None]


def locate_probes(domain: Domain, given: dict[str, Any], region: Callable[[str], Region]) -> Probes:
    """The probes of a case, where `region` finds the cells or facets of a name."""
    parts, signs, count = [sp.csr_array((0, len(domain.points)))], [], len(domain.points)
    for name, probe in given.items():
        with under_key(f"output.probes.{name}"):
            ((kind, where),) = probe.items() if isinstance(probe, dict) else [("point", probe)]
            cells, sizes = region(where) if kind != "point" else _at_point(domain, where)
        signs.append(-1.0 if kind == "min" else 1.0)
        if kind in ("max", "min"):
            parts.append(signs[-1] * sp.eye_array(count, format="csr")[np.unique(cells)])
        else:
            weights = np.repeat(sizes / sizes.sum() / cells.shape[1], cells.shape[1])
            parts.append(sp.csr_array((weights, (0 * cells.ravel(), cells.ravel())), (1, count)))
    starts = np.cumsum([part.shape[0] for part in parts])
    return Probes(sp.vstack(parts, format="csr"), starts, np.array(signs))


def _at_point(domain: Domain, point: tuple[float, ...]) -> Region:
    if len(point) != domain.dimension:
        raise CaseError("", f"give {domain.dimension} coordinates, one for each axis.")
    rounding = ROUNDING * np.abs(domain.points).max() * (domain.grid is None)
    found = _locate(domain, np.array(point), 0) or _locate(domain, np.array(point), rounding)
    if found is None:
        span = " × ".join(f"[{x.min():g}, {x.max():g}]" for x in domain.points.T)
        raise CaseError(
            "", f"{list(point)} is outside the body, which lies in {span}. Move it inside."
        )
    return found[0][:, None], found[1]


def _locate(domain: Domain, point: Array, rounding: float) -> tuple[Array, Array] | None:
    """The nodes and weights of a cell that holds the point, if the nodes are off by `rounding`."""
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
