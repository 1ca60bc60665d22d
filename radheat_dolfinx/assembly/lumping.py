"""Lump the mass where a step is too short for its cell, so that a thermal shock stays in bounds.

Consistent mass undershoots where Δt < c h² / 6κ in 1D. In 2D and 3D it is safe from twice that
step. Each direction of each cell is lumped just so far that the mass left consistent meets this
bound.
"""

import functools
import itertools

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.assembly.bilinear import Stamp
from radheat_dolfinx.geometry.domain import Domain, shape_functions
from radheat_dolfinx.geometry.materials import Properties

_RESOLVED = 1 / 3  # A cell needs no lumping from this Fourier number, κ Δt / c h².
_CONSISTENT = np.array([[2, 1], [1, 2]]) / 6  # The mass matrix of the unit interval.
_LUMPING = np.eye(2) / 2 - _CONSISTENT  # What full lumping adds to that matrix.


def lumping(domain: Domain, properties: Properties, step: float) -> Stamp | None:
    """What lumping adds to the mass matrix, with rows that sum to 0; None if no cell needs it."""
    vertices, dimension = domain.cells.shape[1], domain.dimension
    cube = vertices == 2**dimension
    # Each row of spans turns a cell's corners into one direction: a cube's axis, a simplex's edge.
    if cube:
        _, spans = shape_functions(vertices, np.full(dimension, 0.5))
    else:
        spans = np.array([b - a for a, b in itertools.combinations(np.eye(vertices), 2)])
    corners = domain.points[domain.cells[:1] if domain.is_uniform else domain.cells]
    shares = _shares(spans @ corners, properties, step)
    if not shares.any():
        return None
    if cube:
        # The unit cube's mass matrix is the product of partly lumped ones in 1D.
        axes = np.array(list(itertools.product((False, True), repeat=dimension)))[1:]
        shares = np.column_stack([shares[:, lumped].prod(axis=1) for lumped in axes])
        lines = [[_LUMPING if flag else _CONSISTENT for flag in lumped[::-1]] for lumped in axes]
        elements = np.array([functools.reduce(np.kron, factors) for factors in lines])
    else:
        elements = spans[:, :, None] * spans[:, None] / (vertices * (vertices + 1))
    return Stamp(shares * (properties.heat_capacity * domain.volumes)[:, None], elements)


def _shares(edges: Array, properties: Properties, step: float) -> Array:
    """The fraction of each cell's mass to lump along each of its edges, (cells, edges).

    The `edges` are vectors, (cells or 1, edges, dimension).
    """
    conductivity = properties.conductivity
    if conductivity.ndim == 1:
        resistance = (edges**2).sum(axis=2) / conductivity[:, None]
    else:
        resistance = ((edges @ np.linalg.inv(conductivity)) * edges).sum(axis=2)
    shares = 1 - step / (_RESOLVED * properties.heat_capacity[:, None] * resistance)
    return np.where(shares > 1e-9, shares, 0)
