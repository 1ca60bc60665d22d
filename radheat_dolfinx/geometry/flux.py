"""The heat flux of temperature fields, in the middle of each cell."""

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.geometry.domain import Domain, chunks, shape_functions


def heat_flux(domain: Domain, conductivity: Array, temperature: Array) -> Array:
    """The flux −κ∇u, (cells, dimension), for u at the nodes and a number or matrix κ per cell."""
    _, slopes = shape_functions(domain.cells.shape[1], np.full(domain.dimension, 0.5))
    flux = np.empty((len(domain.cells), domain.dimension))
    for chunk in chunks(len(flux)):
        cells, kappa = domain.cells[chunk], conductivity[chunk]
        values = temperature[cells]
        along = (values - values[:, :1]) @ slopes.T
        if not domain.is_uniform:
            gradient = np.linalg.solve(slopes @ domain.points[cells], along[..., None])[..., 0]
        else:
            gradient = along / domain.cell_sides
        if kappa.ndim == 1:
            flux[chunk] = -kappa[:, None] * gradient
        else:
            flux[chunk] = -np.einsum("cij,cj->ci", kappa, gradient)
    return np.nan_to_num(flux, copy=False) + 0.0  # A vacuum has none. Adding 0 turns −0 into 0.
