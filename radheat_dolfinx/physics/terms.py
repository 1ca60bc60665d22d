"""The kinds of term that the heat equation is a sum of.

    d/dt (storage terms) + linear terms + nonlinear terms = loads

Every term acts on the vector u of all nodal values, in absolute temperatures. No term knows the
time step, the fixed temperatures, or the space in which the equation will be solved.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.assembly.bilinear import Form
from radheat_dolfinx.case.properties import Property
from radheat_dolfinx.expressions.scope import Values
from radheat_dolfinx.geometry.domain import node_rows
from radheat_dolfinx.loads.history import SeparatedField
from radheat_dolfinx.physics.forms import Forms


@dataclass(frozen=True)
class Term:
    """A part of the equation. A physics function yields `Load`, `Linear` and `Nonlinear` terms.

    Attributes:
        name: The term's entry in the energy balance, if it adds or removes heat in the volume.
        boundary: The boundary whose heat flow the term is a part of, if it lies on one.
        crossing: Whether the term takes heat through that boundary to unknowns outside the body.
        carrying: Whether the term carries radiation between its own unknowns, or out of the body.
    """

    _: KW_ONLY
    name: str = ""
    boundary: str | None = None
    crossing: bool = False
    carrying: bool = False


@dataclass(frozen=True)
class Load(Term):
    """Heat that enters each node whatever the temperature is, in W, at each time."""

    history: SeparatedField


@dataclass(frozen=True)
class Linear(Term):
    """Heat that leaves as the form's matrix times u. The matrix is positive semidefinite."""

    form: Form


class Diffusion(Linear):
    """A linear term that only moves heat within the body. These terms define the energy norm."""


class Storage(Linear):
    """A linear term under d/dt: the form's matrix times u is the heat that the body holds."""


@dataclass(frozen=True)
class Conditions:
    """What a law may depend on, beside the temperature.

    Attributes:
        time: The time just before the end of the step.
        parameters: The uncertain parameters of each sample.
        coordinates: The place of each quadrature point, (points, 3); None if the term gives none.
    """

    time: float
    parameters: Values
    coordinates: Array | None

    def variables(self, temperature: Array) -> dict[str, Any]:
        """The variables of an expression, for T in the case's scale, (points, samples)."""
        variables = self.parameters | {"t": self.time, "T": temperature}
        if self.coordinates is None:
            return variables
        return variables | dict(zip("xyz", self.coordinates.T[:, :, None], strict=True))


class Law(ABC):
    """The constitutive law of a nonlinear term, which is evaluated at each quadrature point.

    Attributes:
        abrupt: Whether the slopes leave out so much of the Jacobian that the solver must not rely
            on them. It then finishes each step by a Newton–Krylov method.
        makes_heat: Whether the law is a source, so that the maximum principle does not hold.
        feeds_back: Whether the law may add the more heat the hotter it gets, and so run away.
        ceiling: The absolute temperature above which the law has run away, even if it is bounded.
    """

    abrupt = False
    makes_heat = False
    feeds_back = False
    ceiling = np.inf

    @abstractmethod
    def __call__(self, values: Array, conditions: Conditions, forces: Array, slopes: Array) -> None:
        """Fill in the forces and their slopes. All three arrays are (width, points, samples).

        Args:
            values: The gathered values. The first of each point is its absolute temperature.
            conditions: The time, the parameters and the points' places.
            forces: Receives the force that goes with each value.
            slopes: Receives the derivative of each force by its own value. This diagonal of the
                Jacobian serves only the preconditioner, so it may be approximate.
        """


class ScalarLaw(Law):
    """A law g(u) of one temperature and nothing else, which never falls as u rises."""

    @abstractmethod
    def value_and_slope(self, u: Array) -> tuple[Array, Array]:
        """New arrays of g(u) and of its exact derivative."""

    def __call__(self, values: Array, conditions: Conditions, forces: Array, slopes: Array) -> None:
        """Fill in g and its derivative."""
        forces[0], slopes[0] = self.value_and_slope(values[0])

    def lagged(self, z: Array) -> tuple[Array | None, Array]:
        """The offset (None for 0) and the slope of the line that Picard's scheme takes near z."""
        value, slope = self.value_and_slope(z)
        return value - slope * z, slope


@dataclass(frozen=True)
class Nonlinear(Term):
    """Heat that leaves the nodes, or is stored in them: gatherᵀ · (weights × law(gather · u)).

    Each quadrature point gathers a few linear combinations of u. They may be the value at one node,
    a cell's mean and gradient, or the values at two distant nodes. The law turns those values into
    forces, and the transpose of the gather matrix scatters the forces back.

    Attributes:
        law: The law at each point.
        gather: The first row of every point, then the second, and so on, (width × points, nodes).
        weights: The quadrature weights, which are not negative, (points,).
        coordinates: The place of each point, (points, 3), if the law needs it.
        floor: The slope of a linear term beside this one. A far smaller slope of the law is too
            faint to call for a new preconditioner.
        stored: Whether the term is under d/dt.
        origin: The property of the case that the term stands for, if there is one.
    """

    law: Law
    gather: Sparse
    weights: Array
    coordinates: Array | None = None
    floor: float = 0.0
    stored: bool = False
    origin: Property | None = None

    @classmethod
    def at_nodes(cls, law: ScalarLaw, weights: Array, **counted: Any) -> "Nonlinear":
        """The term weights × law(u), by the vertex rule, for a weight at every node."""
        nodes = np.flatnonzero(weights)
        return cls(law, node_rows(nodes, len(weights)), weights[nodes], **counted)

    @property
    def width(self) -> int:
        """The number of values that each point gathers."""
        return self.gather.shape[0] // len(self.weights)

    @cached_property
    def is_pointwise(self) -> bool:
        """Whether each point is one node, and the law is a `ScalarLaw`.

        Such a term has a diagonal Jacobian and a convex energy, for which the solvers have
        shortcuts. Radiation with constant coefficients is of this kind.
        """
        if self.stored or not isinstance(self.law, ScalarLaw):
            return False
        one_each = np.array_equal(self.gather.indptr, np.arange(len(self.weights) + 1))
        return bool(one_each and (self.gather.data == 1).all())

    @property
    def first_nodes(self) -> Array:
        """The first node that each point gathers from. Its rank evaluates the point."""
        return self.gather.indices[self.gather.indptr[: len(self.weights)]]

    @property
    def nodal_weights(self) -> Array:
        """The weight of a pointwise term at every node."""
        return self.gather.T @ self.weights

    def gather_at(self, points: Array) -> Sparse:
        """The gather matrix of some of the points."""
        rows = len(self.weights) * np.arange(self.width)[:, None] + points
        return self.gather[rows.ravel()]


type Physics = Callable[[Forms], Iterable[Term]]
"""A function that gives the terms which one piece of physics adds to a case."""


def evaluate_at_nodes(term: Nonlinear, weights: Array, u: Array) -> tuple[Array, Array]:
    """The heat that a pointwise term takes from nodes with these weights, and its slope."""
    assert isinstance(term.law, ScalarLaw)
    value, slope = term.law.value_and_slope(u)
    return weights * value, weights * slope


def solved_terms(terms: Iterable[Term], free: Array) -> list[Nonlinear]:
    """The nonlinear terms as the solvers take them, with the pointwise ones first.

    Pointwise terms with equal laws become one term, which keeps only the `free` nodes.
    """
    nonlinear = [term for term in terms if isinstance(term, Nonlinear) and len(term.weights)]
    weights: dict[Any, Array] = {}
    for term in nonlinear:
        if term.is_pointwise:
            weights[term.law] = weights.get(term.law, 0.0) + term.nodal_weights * free
    merged = [Nonlinear.at_nodes(law, own) for law, own in weights.items() if own.any()]
    return merged + [term for term in nonlinear if not term.is_pointwise]


def exchange_terms(terms: Iterable[Term]) -> list[Linear]:
    """The linear terms that add or remove heat, such as convection."""
    linear = (term for term in terms if isinstance(term, Linear))
    return [term for term in linear if not isinstance(term, Storage | Diffusion)]
