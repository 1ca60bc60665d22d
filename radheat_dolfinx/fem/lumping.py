"""Lump the mass where a step is too short for its cell, so that a thermal shock stays in bounds.

Consistent mass undershoots where Δt < c h² / 6κ in 1D, and no longer at twice that step in 2D and
3D. Each direction of each cell is lumped just so far that the rest meets the latter bound.
"""

import itertools

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.geometry.domain import Domain, shape_functions
from radheat_dolfinx.geometry.materials import Properties

_RESOLVED = 1 / 3  # the Fourier number κ Δt / c h² from which a cell needs no lumping


def lumping(domain: Domain, properties: Properties, step: float) -> Sparse | None:
    """What lumping adds to the mass matrix, with rows that sum to 0; None if no cell needs it."""
    vertices, dimension = domain.cells.shape[1], domain.dimension
    cube = vertices == 2**dimension
    pairs = list(itertools.combinations(np.eye(vertices), 2))
    spans = (
        shape_functions(vertices, np.full(dimension, 0.5))[1]
        if cube
        else np.diff(pairs, axis=1)[:, 0]
    )
    corners = domain.points[domain.cells[:1] if domain.grid else domain.cells]
    shares = _shares(spans @ corners, properties, step)
    if not len(cells := np.flatnonzero(shares.any(axis=1))):
        return None
    shares = shares[cells]
    if cube:
        change = _tensor_mass(shares) - _tensor_mass(np.zeros((1, dimension)))
    else:
        change = np.einsum("ce,ei,ej->cij", shares, spans, spans) / (vertices * (vertices + 1))
    change *= (properties.heat_capacity * domain.volumes)[cells, None, None]
    nodes, size = domain.cells[cells], len(domain.points)
    places = np.repeat(nodes, vertices, axis=1).ravel(), np.tile(nodes, vertices).ravel()
    return sp.csr_array((change.ravel(), places), (size, size))


def _shares(edges: Array, properties: Properties, step: float) -> Array:
    """How far each cell is lumped along each of its `edges`, (cells or 1, edges, dimension)."""
    conductivity = properties.conductivity
    if conductivity.ndim == 1:
        resistance = (edges**2).sum(axis=2) / conductivity[:, None]
    else:
        resistance = ((edges @ np.linalg.inv(conductivity)) * edges).sum(axis=2)
    shares = 1 - step / (_RESOLVED * properties.heat_capacity[:, None] * resistance)
    return np.where(shares > 1e-9, shares, 0)


def _tensor_mass(shares: Array) -> Array:
    """The unit cube's mass matrix, as the product of partly lumped ones in 1D."""
    mass = np.ones((len(shares), 1, 1))
    for share in shares.T:
        line = np.eye(2) / 2 + (1 - share)[:, None, None] * np.array([[-1, 1], [1, -1]]) / 6
        size = 2 * mass.shape[1]
        mass = np.einsum("cab,cij->caibj", line, mass).reshape(-1, size, size)
    return mass
