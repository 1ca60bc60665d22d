"""What a term of the equation is.

    d/dt (Σ storage terms) + Σ linear terms + Σ pointwise and sited terms = Σ loads

Terms are on all nodes, in absolute temperatures. None knows the time step, the fixed
temperatures, or the space that it will be solved in.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.assembly.bilinear import Form
from radheat_dolfinx.expressions.scope import Values
from radheat_dolfinx.loads.history import History
from radheat_dolfinx.physics.forms import Forms


class Nonlinearity(ABC):
    """A function g(u) that never falls as u rises. Terms with equal ones are evaluated as one."""

    @abstractmethod
    def __call__(self, u: Array, weights: Array) -> tuple[Array, Array]:
        """New arrays of w g(u) and w g′(u), for u, (points, samples), and w, (points, 1)."""

    def lagged(self, z: Array, weights: Array) -> tuple[Array | None, Array]:
        """The offset and the slope of the line that Picard's scheme takes for w g near z."""
        value, slope = self(z, weights)
        return value - slope * z, slope


@dataclass(frozen=True)
class Term:
    """A part of the equation.

    Attributes:
        name: Its entry in the energy balance, if it is in the volume.
        boundary: The boundary whose heat flow it is a part of, if it is on one.
    """

    _: KW_ONLY
    name: str = ""
    boundary: str | None = None


@dataclass(frozen=True)
class Load(Term):
    """Heat that enters whatever the temperature is."""

    history: History


@dataclass(frozen=True)
class Linear(Term):
    """Heat that leaves as the form's matrix times u. That is symmetric, and not negative."""

    form: Form


class Diffusion(Linear):
    """A linear term that only moves heat about. These make the energy norm."""


class Storage(Linear):
    """A linear term under d/dt: the heat that is held."""


@dataclass(frozen=True)
class Pointwise(Term):
    """Heat that leaves each node as its weight times law(u). No weight is negative."""

    weights: Array
    law: Nonlinearity

    def at(self, temperature: Array) -> tuple[Array, Array]:
        """The term and its slope at each node, for one field."""
        value, slope = self.law(temperature[:, None], self.weights[:, None])
        return value[:, 0], slope[:, 0]


@dataclass(frozen=True)
class Conditions:
    """What a coefficient may depend on beside the temperature.

    Attributes:
        time: Just before the end of the step.
        parameters: The uncertain ones.
        points: The middle of each site, (sites, 3).
    """

    time: float
    parameters: Values
    points: Array

    def variables(self, temperature: Array) -> dict[str, Any]:
        """Those of an expression, for T in the case's scale, (sites, samples)."""
        at = {name: x[:, None] for name, x in zip("xyz", self.points.T, strict=True)}
        return self.parameters | at | {"t": self.time, "T": temperature}


class SiteLaw(ABC):
    """What a site gives for the values of its rows, of which the first is its temperature.

    Attributes:
        abrupt: Whether its slopes leave out so much of the Jacobian that they cannot stand for it.
    """

    abrupt = False

    @abstractmethod
    def __call__(self, values: Array, conditions: Conditions, forces: Array, slopes: Array) -> None:
        """Fill in the `forces` and about their `slopes`, all of them (rows, sites, samples)."""


@dataclass(frozen=True)
class Sited(Term):
    """Heat that leaves, or is held, as rowsᵀ (weights × law(rows u)): a sum over cells or nodes.

    It is the part of a property above the constant that a linear or pointwise term has taken.

    Attributes:
        key: The property's.
        law: What each site gives.
        rows: The first row of every site, then the second, and so on, (rows × sites, nodes).
        weights: (sites,).
        points: The middle of each site, (sites, 3).
        floor: The slope of that constant, beside which a change of the law's is measured.
        stored: Whether it is under d/dt.
    """

    key: str
    law: SiteLaw
    rows: Sparse
    weights: Array
    points: Array
    floor: float
    stored: bool = False

    @property
    def width(self) -> int:
        """The rows of each site."""
        return self.rows.shape[0] // len(self.weights)

    def rows_of(self, sites: Array) -> Sparse:
        """The rows of some sites, in the same order."""
        return self.rows[(len(self.weights) * np.arange(self.width)[:, None] + sites).ravel()]


type Physics = Callable[[Forms], Iterable[Term]]
"""Gives the terms that one piece of physics adds to a case."""


def merged_pointwise(terms: Iterable[Term]) -> list[Pointwise]:
    """One pointwise term for each distinct nonlinearity."""
    weights: dict[Nonlinearity, Array] = {}
    for term in terms:
        if isinstance(term, Pointwise):
            weights[term.law] = weights.get(term.law, 0.0) + term.weights
    return [Pointwise(summed, law) for law, summed in weights.items()]
