"""Find points in a mesh."""

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.geometry.domain import ROUNDING, Domain, shape_functions

_SLACK = 1e-6  # of a cell, so that a point typed on the surface is inside


def interpolation(domain: Domain, probes: dict[str, tuple[float, ...]]) -> Sparse:
    """The matrix, (probes, nodes), that takes nodal values to the probes."""
    weights, nodes = [np.zeros(0)], [np.zeros(0, int)]
    for name, point in probes.items():
        key = f"output.probes.{name}"
        if len(point) != domain.dimension:
            raise CaseError(key, f"give {domain.dimension} coordinates, one for each axis.")
        rounding = ROUNDING * np.abs(domain.points).max() * (domain.grid is None)
        found = _locate(domain, np.array(point), 0) or _locate(domain, np.array(point), rounding)
        if found is None:
            span = " × ".join(f"[{x.min():g}, {x.max():g}]" for x in domain.points.T)
            raise CaseError(
                key, f"{list(point)} is outside the body, which lies in {span}. Move it inside."
            )
        nodes.append(found[0])
        weights.append(found[1])
    starts = np.arange(len(probes) + 1) * domain.cells.shape[1]
    return sp.csr_array(
        (np.concatenate(weights), np.concatenate(nodes), starts), (len(probes), len(domain.points))
    )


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
