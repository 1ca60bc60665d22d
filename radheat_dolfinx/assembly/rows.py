"""Share a body's nodes among the ranks, and assemble each rank's rows of a form."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.algebra.layout import Distributed, slab
from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.assembly.assembler import Assembler, partitioned_nodes
from radheat_dolfinx.assembly.bilinear import Explicit, Form, Mass, MeshForm, Stamp, Stiffness
from radheat_dolfinx.assembly.stencils import stamped
from radheat_dolfinx.geometry.domain import Domain
from radheat_dolfinx.runtime.communicator import Communicator


def distribute(comm: Communicator, domain: Domain, homes: Sparse | None = None) -> Distributed:
    """Share the nodes among the ranks: in slabs for a grid, or as DOLFINx partitions a mesh.

    Each row of `homes` is a further unknown, which goes with the first node that the row names.
    """
    total = len(domain.points)
    if domain.grid is None and comm.size > 1:
        nodes = Distributed(comm, partitioned_nodes(comm.algebra, domain), total)
    else:
        nodes = slabs(comm, [n + 1 for n in domain.grid] if domain.grid else [total])
    if homes is None:
        return nodes
    further = total + np.flatnonzero(nodes.find(homes.indices[homes.indptr[:-1]])[0])
    return Distributed(comm, np.append(nodes.own, further), total + homes.shape[0])


def slabs(comm: Communicator, counts: Sequence[int]) -> Distributed:
    """Give each rank whole planes across the last axis of a grid with these counts of nodes."""
    start, stop = (math.prod(counts[:-1]) * end for end in slab(counts[-1], comm.size, comm.rank))
    return Distributed(comm, np.arange(start, stop), math.prod(counts))


def numbered_slabs(
    comm: Communicator, counts: Sequence[int], unknown: Array
) -> tuple[Array, Distributed]:
    """This rank's nodes that have an unknown, and the layout of the unknowns.

    The ranks get `slabs`. `unknown` gives each node's unknown in rising order, or −1.
    """
    nodes = slabs(comm, counts)
    own = nodes.own[nodes.local(unknown) >= 0]
    return own, Distributed(comm, unknown[own], int(nodes.sum(len(own))))


class RowAssembler:
    """Assembles the rows of some nodes from the cells that touch them, without communication.

    Args:
        domain: The mesh.
        nodes: The nodes whose rows are wanted, rising.
        count: The number of all nodes, if further unknowns follow the mesh's.
    """

    def __init__(self, domain: Domain, nodes: Array, count: int | None = None) -> None:
        self._domain, self._nodes = domain, nodes[nodes < len(domain.points)]
        self._rows, self._count = nodes, count or len(domain.points)
        self._wanted = np.zeros(len(domain.points), bool)
        self._wanted[self._nodes] = True

    def __call__(self, *forms: Form) -> Sparse:
        """The rows of the forms' sum, with a column for every node."""
        matrix = self._on_mesh(tuple(form for form in forms if not isinstance(form, Explicit)))
        matrix.resize(len(self._rows), self._count)
        given = (form.matrix[self._rows] for form in forms if isinstance(form, Explicit))
        return sum(given, matrix)

    def _on_mesh(self, forms: tuple[MeshForm, ...]) -> Sparse:
        forms = tuple(map(self._turned, forms)) if self._domain.axisymmetric else forms
        if self._domain.grid is not None and forms and not any(map(_on_facets, forms)):
            stamps = [as_stamp(self._domain, form) for form in forms]
            joined = Stamp(
                np.hstack([s.coefficients for s in stamps]), np.vstack([s.elements for s in stamps])
            )
            return stamped(self._domain.grid, joined, self._nodes, None)
        parts = [self._of(form) for form in forms] or [self._none]
        return sum(parts[1:], parts[0])

    def _turned(self, form: MeshForm) -> MeshForm:
        """The form with each cell or facet weighted by 2πr, for an axisymmetric body."""
        domain = self._domain
        if isinstance(form, Mass):
            turns = domain.turn(domain.cells if form.facets is None else form.facets)
            return replace(form, coefficient=form.coefficient * turns)
        if isinstance(form, Stiffness):
            return Stiffness((form.conductivity.T * domain.turn(domain.cells)).T)
        return Stamp(form.coefficients * domain.turn(domain.cells)[:, None], form.elements)

    @property
    def _none(self) -> Sparse:
        return sp.csr_array((len(self._nodes), len(self._wanted)))

    def _of(self, form: MeshForm) -> Sparse:
        if isinstance(form, Mass) and form.facets is not None:
            near = self._wanted[form.facets].any(axis=1)
            if not near.any():
                return self._none
            coefficient = np.broadcast_to(form.coefficient, len(near))[near]
            matrix = Assembler.of_facets(self._domain, form.facets[near]).mass(coefficient)
            if form.lumped:
                matrix = sp.diags_array(matrix.sum(axis=1), format="csr")
        elif not len(self._cells):
            return self._none
        elif isinstance(form, Stamp):
            matrix = self._scattered(form)
        elif isinstance(form, Stiffness):
            matrix = self._assembler.stiffness(form.conductivity[self._cells])
        else:
            coefficient = np.broadcast_to(form.coefficient, len(self._domain.cells))
            matrix = self._assembler.mass(coefficient[self._cells])
        return matrix if self._wanted.all() else matrix[self._nodes]

    def _scattered(self, stamp: Stamp) -> Sparse:
        cells = self._cells[stamp.coefficients[self._cells].any(axis=1)]
        values = np.tensordot(stamp.coefficients[cells], stamp.elements, 1)
        nodes, vertices = self._domain.cells[cells], stamp.elements.shape[1]
        places = np.repeat(nodes, vertices, axis=1).ravel(), np.tile(nodes, vertices).ravel()
        return sp.csr_array((values.ravel(), places), (len(self._wanted),) * 2)

    @cached_property
    def _cells(self) -> Array:
        return np.flatnonzero(self._wanted[self._domain.cells].any(axis=1))

    @cached_property
    def _assembler(self) -> Assembler:
        return Assembler.of_cells(self._domain, self._cells)


def _on_facets(form: MeshForm) -> bool:
    return isinstance(form, Mass) and form.facets is not None


def as_stamp(grid: Domain, form: MeshForm) -> Stamp:
    """A form on a grid as a `Stamp`, with the element matrices that DOLFINx gives for one cell."""
    if isinstance(form, Stamp):
        return form
    corners = (
        np.indices((2,) * grid.dimension).reshape(grid.dimension, -1)[::-1].T * grid.cell_sides
    )
    own = np.arange(len(corners))
    cell = Assembler(corners, own[None], grid.cell_type, own, len(own))
    if isinstance(form, Mass):
        coefficients = np.broadcast_to(form.coefficient, grid.cell_count)[:, None]
        return Stamp(coefficients, cell.mass(1.0).toarray()[None])
    if (kappa := form.conductivity).ndim == 1:
        return Stamp(kappa[:, None], cell.stiffness(np.ones(1)).toarray()[None])
    axes = itertools.combinations_with_replacement(range(grid.dimension), 2)
    pairs = [(i, j) for i, j in axes if i == j or kappa[:, i, j].any()]
    unit = np.eye(grid.dimension)
    tensors = [np.maximum(np.outer(unit[i], unit[j]), np.outer(unit[j], unit[i])) for i, j in pairs]
    return Stamp(
        np.column_stack([kappa[:, i, j] for i, j in pairs]),
        np.array([cell.stiffness(tensor[None]).toarray() for tensor in tensors]),
    )
