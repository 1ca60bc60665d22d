"""A space's equations in the arrays that the compiled kernel works on."""

import ctypes
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.loads.history import SeparatedField
from radheat_dolfinx.stepping.kernel.factor_pattern import (
    FactorPattern,
    dense_pattern,
    sparse_pattern,
)
from radheat_dolfinx.stepping.kernel.laws import CompiledLaw
from radheat_dolfinx.stepping.kernel.structures import Unsupported
from radheat_dolfinx.stepping.points import Points
from radheat_dolfinx.system.equations import System

MOST_UNKNOWNS = 150_000
"""A fine space with more unknowns is left to PETSc, without a look at its factor."""

ITERATIONS = 4
"""A step takes about this many iterations."""

_FACTORISATIONS = 0.5  # It takes about this many factorisations.
_MOST_WORK = 6e8  # So is one whose factorisation takes more multiplications: about 22³ nodes in 3D.
_MOST_DENSE_ENTRIES = 1e7  # A dense space whose points' Jacobians hold more is left to BLAS.
_LAW_WORK = 40  # A law costs about this many multiplications at each point.
_VECTOR_WORK = 25  # An iteration's sums and copies cost about this many for each unknown.


@dataclass(frozen=True)
class CompiledTerm:
    """One nonlinear term. ``c/kernel.h`` describes the arrays, in its structure ``Term``."""

    law: CompiledLaw
    stored: bool
    columns: Array | None
    gather: Array
    weights: Array
    jacobian: Array
    places: Array | None


@dataclass(frozen=True)
class CompiledSpace:
    """A space's equations, with the unknowns in the order of the factor.

    Attributes:
        pattern: The pattern of the factor.
        matrices: The arrays of the mass and stiffness matrices, by their names in ``c/kernel.h``.
        terms: The nonlinear terms.
        base: The vector u, from which the terms gather, where the unknowns are 0.
        known: What each uncertain initial or fixed temperature adds to u, (extended, factors).
        is_sparse: Whether the space is the fine one.
    """

    pattern: FactorPattern
    matrices: dict[str, Array]
    terms: list[CompiledTerm]
    base: SeparatedField
    known: Array
    is_sparse: bool

    @property
    def iteration_work(self) -> float:
        """About the multiplications of one iteration for one sample."""
        terms = sum(2 * term.gather.size + _LAW_WORK * len(term.weights) for term in self.terms)
        linear = 2 * self.pattern.entries + self.matrices["mass"].size
        return terms + linear + _VECTOR_WORK * len(self.pattern.order)

    @property
    def factor_work(self) -> float:
        """About the multiplications of assembling and factorising one sample's Jacobian."""
        assembly = sum(term.jacobian.size for term in self.terms) + self.matrices["mass"].size
        return self.pattern.work + (1 + self.is_sparse) * assembly + 3 * self.pattern.entries

    @property
    def step_work(self) -> float:
        """About the multiplications of one step for one sample."""
        return ITERATIONS * self.iteration_work + _FACTORISATIONS * self.factor_work


def compiled_dense(mass: Array, stiffness: Array, gather: Array, points: Points) -> CompiledSpace:
    """A small dense space, whose `gather` matrix takes its coordinates to the `points`."""
    size, laws = len(mass), [CompiledLaw(term) for term in points.terms]
    pattern, (rows, columns) = dense_pattern(size), np.tril_indices(size)
    if sum(len(term.rule.points) for term in points.terms) * len(rows) > _MOST_DENSE_ENTRIES:
        raise Unsupported
    extended, terms = np.hstack([gather, points.base.shapes, points.known]), []
    for term, law in zip(points.terms, laws, strict=True):
        own = np.ascontiguousarray(term.of(extended))
        jacobian = np.zeros((own.shape[1], pattern.entries))
        jacobian[:, pattern.places_of(rows, columns)] = _lower_products(
            own[law.acting], rows, columns
        )
        weights = np.array(term.rule.weights)
        terms.append(CompiledTerm(law, term.stored, None, own, weights, jacobian, None))
    matrices = _dense_matrices(mass, stiffness, pattern)
    shapes = np.eye(extended.shape[1])[:, size:]
    base, known = np.hsplit(shapes, [points.base.shapes.shape[1]])
    certain = SeparatedField(base, points.base.factors)
    return CompiledSpace(pattern, matrices, terms, certain, known, is_sparse=False)


def _dense_matrices(mass: Array, stiffness: Array, pattern: FactorPattern) -> dict[str, Array]:
    """The mass and the stiffness of a dense space: only their diagonals, if the rest is 0."""
    size = len(mass)
    if np.tril(mass, -1).any() or np.tril(stiffness, -1).any():
        return {
            "mass": np.ascontiguousarray(mass),
            "stiffness": np.ascontiguousarray(stiffness),
            "places": pattern.places_of(*np.indices((size, size))),
        }
    diagonal = np.arange(size, dtype=np.int32)
    return {
        "starts": np.arange(size + 1, dtype=np.int32),
        "columns": diagonal,
        "mass": mass.diagonal().copy(),
        "stiffness": stiffness.diagonal().copy(),
        "places": pattern.places_of(diagonal, diagonal),
    }


def compiled_sparse(kernel: ctypes.CDLL, system: System, points: Points) -> CompiledSpace:
    """The fine space of a system that one rank holds whole, with all its `points`."""
    if system.size > MOST_UNKNOWNS:
        raise Unsupported
    laws = [CompiledLaw(term) for term in points.terms]
    local = [_local_matrices(term.gather, term.width) for term in system.nonlinear]
    graph = _graph(system, [columns for columns, _ in local])
    if (pattern := sparse_pattern(kernel, graph, _MOST_WORK)) is None:
        raise Unsupported
    free = system.free[pattern.order]
    nodes = np.append(free, np.setdiff1d(np.arange(len(system.level)), free, assume_unique=True))
    number = np.argsort(nodes).astype(np.int32)

    terms = []
    for term, law, (columns, gather) in zip(system.nonlinear, laws, local, strict=True):
        own, pairs = number[columns], np.tril_indices(columns.shape[1])
        ends = own[:, pairs[0]], own[:, pairs[1]]
        places = np.ascontiguousarray(pattern.places_of(np.maximum(*ends), np.minimum(*ends)))
        jacobian, weights = _lower_products(gather[law.acting], *pairs), np.array(term.weights)
        terms.append(CompiledTerm(law, term.stored, own, gather, weights, jacobian, places))
    level = SeparatedField.constant(system.level, system.steps + 1)
    base = SeparatedField.sum([level, SeparatedField(system.known.shapes, system.known.factors)])
    matrices = _sparse_matrices(system, graph, pattern)
    known = system.known.varying.shapes[nodes]
    certain = base.mapped(lambda own: own[nodes])
    return CompiledSpace(pattern, matrices, terms, certain, known, is_sparse=True)


def _lower_products(acting: Array, rows: Array, columns: Array) -> Array:
    """Some entries of each point's gᵀg, for the rows g of its gather matrix that carry a force."""
    return np.ascontiguousarray(sum(own[:, rows] * own[:, columns] for own in acting))


def _local_matrices(gather: Sparse, width: int) -> tuple[Array, Array]:
    """The nodes of each point, (points, nodes), and its matrix on them, (width, points, nodes).

    A point's first row names all its nodes. One with fewer nodes than others repeats its last.
    """
    points, counts = gather.shape[0] // width, np.diff(gather.indptr)
    if not counts[:points].all():
        raise Unsupported
    within = np.minimum(np.arange(counts[:points].max()), counts[:points, None] - 1)
    columns = gather.indices[gather.indptr[:points, None] + within]
    rows = np.repeat(np.arange(len(counts)), counts)
    matches = columns[rows % points] == gather.indices[:, None]
    if not matches.any(axis=1).all():
        raise Unsupported
    matrices = np.zeros((len(counts), columns.shape[1]))
    matrices[rows, matches.argmax(axis=1)] = gather.data
    return columns, matrices.reshape(width, points, -1)


def _graph(system: System, point_nodes: list[Array]) -> Sparse:
    """A matrix on the unknowns with an entry wherever a Jacobian may have one."""
    graph = abs(system.mass) + abs(system.stiffness) + sp.eye_array(system.size)
    for nodes in (own for own in point_nodes if own.shape[1] > 1):
        starts = np.arange(0, nodes.size + 1, nodes.shape[1])
        entries = np.ones(nodes.size), nodes.ravel(), starts
        incidence = sp.csr_array(entries, (len(nodes), len(system.level)))[:, system.free]
        graph = graph + incidence.T @ incidence
    graph = sp.csr_array(graph + graph.T)
    graph.sort_indices()
    return graph


def _sparse_matrices(system: System, graph: Sparse, pattern: FactorPattern) -> dict[str, Array]:
    """The mass and the stiffness on one pattern, in the factor's order."""
    order = pattern.order
    ordered = graph[order][:, order]
    ordered.sort_indices()
    rows, columns = np.repeat(np.arange(len(order)), np.diff(ordered.indptr)), ordered.indices
    return {
        "starts": ordered.indptr.astype(np.int32),
        "columns": columns.astype(np.int32),
        "mass": system.mass[order[rows], order[columns]],
        "stiffness": system.stiffness[order[rows], order[columns]],
        "places": pattern.places_of(rows, columns),
    }
