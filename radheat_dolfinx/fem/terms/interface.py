"""What a term of the equation is.

    d/dt (Σ storage terms) + Σ linear terms + Σ pointwise terms = Σ loads

Terms are on all nodes, in absolute temperatures. None knows the time step, the fixed
temperatures, or the space that it will be solved in.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.fem.bilinear import Form
from radheat_dolfinx.fem.forms import Forms
from radheat_dolfinx.fem.history import History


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


type Physics = Callable[[Forms], Iterable[Term]]
"""Gives the terms that one piece of physics adds to a case."""


def merged_pointwise(terms: Iterable[Term]) -> list[Pointwise]:
    """One pointwise term for each distinct nonlinearity."""
    weights: dict[Nonlinearity, Array] = {}
    for term in terms:
        if isinstance(term, Pointwise):
            weights[term.law] = weights.get(term.law, 0.0) + term.weights
    return [Pointwise(summed, law) for law, summed in weights.items()]
