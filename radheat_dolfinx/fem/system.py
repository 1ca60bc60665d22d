"""The fine equations, on the nodes whose temperature is free."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.fem.history import History
from radheat_dolfinx.fem.noise import Expansion

UNIFORM = 1e-3
"""A field whose energy norm is below this share of its whole norm counts as uniform."""

FAINTEST = 1e-8
"""A deviation below this share of the mean counts as none."""


@dataclass(frozen=True)
class System:
    """Backward Euler for v = u − level − lifting, which is 0 wherever u is fixed.

        inertia (v − v_old) + stiffness v + radiation (|u|³u − level⁴) = loads + noise

    The level is a typical temperature, so that relative tolerances mean the same in kelvin as
    in degrees above it. The initial state is a load on the first step, whose v_old is 0.

    Attributes:
        free: The nodes whose temperature is unknown, (n,).
        inertia: The mass matrix over Δt; zero for the steady state.
        stiffness: Conduction and convection.
        radiation: The weights of volume and surface radiation, (n,).
        loads: The certain loads.
        noise_shapes: The shapes of the noise's load, (n, k).
        noise: Their factors.
        level: One temperature for each connected part, at all nodes.
        lifting: A smooth field with the fixed temperatures less the level, at all nodes.
        initial: u at t = 0, at all nodes.
        conduction: The matrix of the energy norm, on all nodes.
        multigrid: Whether it is too large to factorise.
    """

    free: Array
    inertia: Sparse
    stiffness: Sparse
    radiation: Array
    loads: History
    noise_shapes: Array
    noise: Expansion
    level: Array
    lifting: History
    initial: Array
    conduction: Sparse
    multigrid: bool

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return len(self.free)

    @property
    def steps(self) -> int:
        """The number of time steps; the steady state is one."""
        return len(self.loads.factors) - 1

    @cached_property
    def operator(self) -> Sparse:
        """The linear part of a step."""
        return self.inertia + self.stiffness

    @cached_property
    def inner(self) -> Sparse:
        """The inner product in which reduced spaces are built."""
        return inner_product(
            self.stiffness, self.inertia, self.steps, self.radiation, self.level[self.free]
        )

    @cached_property
    def lifted_energy(self) -> Array:
        """The square of the lifting's energy norm at each time."""
        shapes, factors = self.lifting.shapes, self.lifting.factors
        return np.abs(((factors @ (shapes.T @ (self.conduction @ shapes))) * factors).sum(axis=1))

    def on_all_nodes(self, values: Array, step: int | None = None) -> Array:
        """Fields, (n, k), with zeros at the fixed nodes; with a step, plus its lifting."""
        fields = np.zeros((len(self.level), *values.shape[1:]))
        fields[self.free] = values
        return fields if step is None else (fields.T + self.lifting[step]).T

    def energy(self, values: Array, step: int | None = None) -> Array:
        """The energy norm of each field, (n, k); with a step, of it plus the lifting."""
        fields = self.on_all_nodes(values, step)
        return np.sqrt(np.abs(np.einsum("ik,ik->k", fields, self.conduction @ fields)))

    def base_at(self, rows: Sparse) -> Array:
        """Some weighted sums of the temperature where v = 0, at each time, (times, rows)."""
        base = rows @ self.level + self.lifting.factors @ (rows @ self.lifting.shapes).T
        base[0] = rows @ self.initial
        return base


def inner_product(
    stiffness: Sparse, inertia: Sparse, steps: int, radiation: Array, level: Array
) -> Sparse:
    """Stiffness plus what keeps it definite: mass over the end time, or steady radiation."""
    if inertia.nnz:
        return stiffness + inertia / steps
    return sp.csr_array(stiffness + sp.diags_array(4 * radiation * np.abs(level) ** 3))
