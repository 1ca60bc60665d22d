"""The discrete equations in the fine space, on the nodes whose temperature is free."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.algebra.layout import Layout
from radheat_dolfinx.algebra.multigrid import Multigrid
from radheat_dolfinx.algebra.row_matrix import RowMatrix
from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.loads.history import SeparatedField
from radheat_dolfinx.physics.terms import Nonlinear, evaluate_at_nodes
from radheat_dolfinx.stochastic.noise import Expansion
from radheat_dolfinx.system.flow_weights import FlowWeights
from radheat_dolfinx.timegrid.time_scheme import TimeScheme

UNIFORM = 1e-3
"""A field whose energy norm is below this share of its `System.inner` norm counts as uniform."""

FAINTEST = 1e-8
"""A deviation from the samples' mean counts as zero if it is below this share of the mean."""


@dataclass(frozen=True, eq=False)
class System:
    """The equations for v = u − level − lifting, which is 0 wherever u is fixed, and at t = 0.

        mass dv/dt + stiffness v + nonlinear terms = loads + noise

    The level is a typical temperature, so that relative tolerances mean the same in kelvin as
    in degrees above it. The initial state is a load on the first step. The value of each pointwise
    term at the level is moved into the loads.

    Attributes:
        nodes: How the nodes lie on the ranks. Arrays and matrices hold this rank's rows.
        unknowns: How the free nodes lie on the ranks.
        free: The nodes whose temperature is unknown, (n,).
        scheme: The steps, and how d/dt is taken on them.
        mass: The matrix of the storage terms, in J/K, (n, n); zero for the steady state.
        stiffness: The matrix of the other linear terms, in W/K, (n, n).
        nonlinear: The nonlinear terms, with the pointwise ones first, on the nodes of all ranks.
        loads: The loads that are the same in every sample, in W.
        noise_shapes: The shapes of the noise's load, and of the uncertain loads, (n, k).
        noise: How a sample's draws give the factors of the `noise_shapes`.
        level: One temperature for each connected part, at all nodes.
        lifting: A smooth field that equals u − level at the fixed nodes, at all nodes and times.
        initial: The temperature u at t = 0, at all nodes.
        known: The known part of u − level: the initial state at t = 0, and later the lifting.
        tests: The fields, (nodes, k), against which the heat flows integrate the terms.
        conduction: The matrix of the diffusion terms on all nodes. It defines the energy norm.
        free_conduction: The conduction matrix on the free nodes, (n, n).
        multigrid: The multigrid hierarchy, if the matrices are too large to factorise.
        homes: The mesh nodes that each unknown of the radiation lies at, (unknowns, mesh nodes).
            Those unknowns are the last nodes, and are all free. None if there are none.
        flows: The weights of the probes that are heat flows; None if there are none.
    """

    nodes: Layout
    unknowns: Layout
    free: Array
    scheme: TimeScheme
    mass: Sparse
    stiffness: Sparse
    nonlinear: list[Nonlinear]
    loads: SeparatedField
    noise_shapes: Array
    noise: Expansion
    level: Array
    lifting: SeparatedField
    initial: Array
    known: SeparatedField
    tests: Array
    conduction: Sparse
    free_conduction: Sparse
    multigrid: Multigrid | None
    homes: Sparse | None = None
    flows: FlowWeights | None = None

    @property
    def mesh_nodes(self) -> int:
        """The number of the mesh's own nodes, on all ranks together."""
        return self.nodes.total if self.homes is None else self.homes.shape[1]

    @property
    def size(self) -> int:
        """The number of unknowns on this rank."""
        return len(self.free)

    @property
    def steps(self) -> int:
        """The number of time steps; the steady state is one."""
        return self.scheme.steps

    @property
    def pointwise(self) -> list[Nonlinear]:
        """The nonlinear terms that are pointwise, one for each distinct law."""
        return [term for term in self.nonlinear if term.is_pointwise]

    @property
    def general(self) -> list[Nonlinear]:
        """The nonlinear terms that are not pointwise, such as a conductivity that depends on T."""
        return [term for term in self.nonlinear if not term.is_pointwise]

    def pointwise_slopes(self, temperature: Array) -> Array:
        """The pointwise terms' slope at each unknown, for a temperature on all nodes."""
        return pointwise_sum(self.nonlinear, self.nodes, temperature)[1][self.free]

    @cached_property
    def lumped_mass(self) -> Array:
        """The sum of each row of the mass matrix."""
        return self.mass @ np.ones(self.size)

    @cached_property
    def inner(self) -> Sparse:
        """The matrix of the inner product in which reduced spaces are built, (n, n)."""
        slopes = self.pointwise_slopes(self.level)
        return inner_product(self.unknowns, self.scheme, self.mass, self.stiffness, slopes)

    @cached_property
    def lifted_energy(self) -> Array:
        """The square of the lifting's energy norm at each time."""
        shapes, factors = self.lifting.shapes, self.lifting.factors
        gram = self.nodes.sum(shapes.T @ (self.conduction @ shapes))
        return np.abs(((factors @ gram) * factors).sum(axis=1))

    def on_all_nodes(self, values: Array, step: int | None = None) -> Array:
        """Pad fields, (n, k), with zeros at the fixed nodes. With a `step`, add its lifting."""
        fields = np.zeros((len(self.level), *values.shape[1:]))
        fields[self.free] = values
        return fields if step is None else (fields.T + self.lifting[step]).T

    def energy(self, values: Array, step: int | None = None) -> Array:
        """The energy norm of each field, (n, k). With a `step`, its lifting is added first."""
        fields = self.on_all_nodes(values, step)
        return np.sqrt(np.abs(self.nodes.dots(fields, self.conduction @ fields)))

    def base_at(self, rows: Sparse) -> SeparatedField:
        """The weighted sums `rows` · u at each time where v = 0. `rows` is (sums, all nodes)."""
        known, rows = self.known, self.own_columns(rows)
        shapes = self.nodes.sum(np.column_stack([rows @ self.level, rows @ known.shapes]))
        return SeparatedField(shapes, np.column_stack([np.ones(self.steps + 1), known.factors]))

    def varying_at(self, rows: Sparse) -> Array:
        """`rows` times each shape of the known part whose factor is uncertain, (sums, k)."""
        return self.nodes.sum(self.own_columns(rows) @ self.known.varying.shapes)

    def own_columns(self, rows: Sparse) -> Sparse:
        """The columns of `rows`, (sums, all nodes), that belong to this rank's nodes."""
        return rows[:, self.nodes.own] if self.nodes.distributed else rows


def restricted(matrix: Sparse, free: Array) -> Sparse:
    """The square submatrix with the rows and the columns `free`."""
    if isinstance(matrix, RowMatrix):
        return matrix.restricted(free)
    return matrix if len(free) == matrix.shape[0] else matrix[free][:, free]


def pointwise_sum(terms: list[Nonlinear], nodes: Layout, temperature: Array) -> Array:
    """The heat that the pointwise terms take from this rank's nodes, and its slope, (2, nodes)."""
    total = np.zeros((2, len(temperature)))
    for term in terms:
        if term.is_pointwise:
            total += evaluate_at_nodes(term, nodes.local(term.nodal_weights), temperature)
    return total


def inner_product(
    rows: Layout, scheme: TimeScheme, mass: Sparse, stiffness: Sparse, slopes: Array
) -> Sparse:
    """The matrix of the inner product for reduced spaces: the stiffness, made definite.

    A transient case adds the mass matrix divided by the end time. A steady case adds the `slopes`
    of the pointwise terms, (rows,), to the diagonal.
    """
    inner = stiffness if scheme.steady else stiffness + mass / scheme.end
    if isinstance(inner, RowMatrix):
        inner = inner.merged()
    if not (scheme.steady and rows.any(slopes)):
        return inner
    places = np.arange(len(slopes)), rows.own
    return inner + rows.matrix(sp.csr_array((slopes, places), (len(slopes), rows.total)))
