"""Norms and probe values of states, in small coordinates where the spaces have them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.algebra.layout import WHOLE, Layout
from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.spaces.dense import GlobalSpace
from radheat_dolfinx.spaces.span import combined, gram
from radheat_dolfinx.stepping.abstract_space import Space
from radheat_dolfinx.stepping.right_side import padded
from radheat_dolfinx.system.equations import UNIFORM, System

_INSIDE = 1e-11  # A unit field lies in a space if less than this norm of it is outside.
_VALUES = 60_000  # The norms are taken of about this many values at a time, which fit the cache,
_COLUMNS = 32  # but of this many fields at least, so that a basis is read seldom.

type Embedding = Callable[[Array], Array]

AT_REST = 1e-4
"""A solution below this share of its largest size counts as having that size."""


@dataclass(frozen=True)
class Norms:
    """The system's quadratic forms, in some coordinates. States are (size, k).

    Attributes:
        system: The fine equations.
        layout: How the coordinates lie on the ranks.
        conduction: The matrix of the energy norm.
        mass: The mass matrix divided by the end time.
        inner: The matrix of the system's inner product.
        lifted: The energy product with each shape of the lifting, (shapes, size).
        probes: The matrix that takes a state to the probes' weighted sums, (sums, size).
    """

    system: System
    layout: Layout
    conduction: Array
    mass: Array
    inner: Array
    lifted: Array
    probes: Array

    @classmethod
    def at_nodes(cls, system: System, probes: Sparse) -> "Norms":
        """The norms of values at the free nodes; `probes` interpolates from all nodes."""
        lifted = (system.conduction @ system.lifting.shapes)[system.free].T
        mass, rows = system.mass / (system.scheme.end or 1), system.own_columns(probes)
        forms = system.free_conduction, mass, system.inner
        return cls(system, system.unknowns, *forms, lifted, rows[:, system.free])

    def within(self, space: GlobalSpace, others: Array | None = None) -> "Norms":
        """The norms of combinations of a space's vectors, and of some `others`, (n, k)."""
        own, rows, end = space.vectors, self.layout, self.system.scheme.end or 1
        conduction = getattr(space, "conduction", None)
        if conduction is None:
            conduction = gram(rows, self.conduction, own)
        forms = [conduction, space.mass / end, np.eye(space.size)]
        sums = [rows.sum(self.lifted @ own), space.observer(self.probes)]
        if others is not None:
            for index, matrix in enumerate((self.conduction, self.mass, self.inner)):
                border, corner = gram(rows, matrix, own, others), gram(rows, matrix, others)
                forms[index] = np.block([[forms[index], border], [border.T, corner]])
            more = (rows.sum(matrix @ others) for matrix in (self.lifted, self.probes))
            sums = [np.hstack(pair) for pair in zip(sums, more, strict=True)]
        return Norms(self.system, WHOLE, *forms, *sums)

    def shared_by(self, first: Space, second: Space) -> tuple["Norms", Embedding, Embedding]:
        """Norms for the states of two spaces, and the map of each to their coordinates."""
        if not (isinstance(first, GlobalSpace) and isinstance(second, GlobalSpace)):
            return self, first.expand, second.expand
        change, rest = np.eye(first.size), None
        if second is not first:
            # Taking out the common part keeps a small difference from cancelling in a product.
            change = gram(self.layout, self.inner, first.vectors, second.vectors)
            rest = second.vectors - combined(first.vectors, change)
            if self.layout.dots(rest, self.inner @ rest).max() < _INSIDE**2:
                rest = None
            else:
                change = np.vstack([change, np.eye(second.size)])
        norms = self.within(first, rest)
        return norms, lambda s: padded(s, len(change)), lambda s: change[:, : len(s)] @ s

    def steps_at_once(self, paths: int) -> int:
        """The number of steps of so many paths whose norms are best taken together."""
        size = self.system.unknowns.total if self.layout is not WHOLE else len(self.mass)
        return max(_VALUES // (size * paths), -(-_COLUMNS // paths) if size < _VALUES else 1)

    def energy(self, states: Array) -> Array:
        """The energy norm of each state, for states of the shape (size, ...)."""
        return np.sqrt(np.abs(self._squares(self.conduction, states)))

    def content(self, states: Array) -> Array:
        """The mass norm of each state. Unlike the energy norm, it sees a uniform field."""
        return np.sqrt(np.abs(self._squares(self.mass, states)))

    def magnitudes(self, parts: Array, steps: Array | slice) -> Array:
        """The sizes that errors are relative to, (steps, k), for parts (size, steps, k).

        The parts are a mean and then its deviations. A size is the energy norm, which for the mean
        includes the lifting. For a field that is nearly uniform, it is a small share of the norm in
        the inner product.
        """
        squares = self._squares(self.conduction, parts)
        products = self.layout.sum(self.lifted @ parts[..., 0]).T
        cross = (self.system.lifting.factors[steps] * products).sum(axis=1)
        squares[:, 0] += 2 * cross + self.system.lifted_energy[steps]
        settled = UNIFORM**2 * self._squares(self.inner, parts)
        return np.sqrt(np.maximum(np.abs(squares), np.abs(settled)))

    def _squares(self, matrix: Array, states: Array) -> Array:
        columns = states.reshape(len(states), math.prod(states.shape[1:]))
        return self.layout.dots(columns, matrix @ columns).reshape(states.shape[1:])


def embedded(states: list[Array], embed: Embedding) -> Array:
    """The states of some steps, mapped by `embed`, as (size, steps, paths)."""
    size = max(map(len, states))  # An adaptive space may have grown between the steps.
    mapped = embed(np.hstack([padded(state, size) for state in states]))
    return mapped.reshape(len(mapped), len(states), states[0].shape[1])


def beside_control(sizes: Array, steps: Array, control: Array) -> Array:
    """Raise the sizes of the `steps`, (steps, ...), to the sizes at the next `control` step.

    An error does not matter if it is small beside the solution that is soon to be reported. Nor
    does it matter if it is minute beside the whole run, since a body at rest before a late load
    holds only rounding noise. So no size is less than `AT_REST` times the largest.
    """
    upcoming = sizes[np.searchsorted(steps, control[np.searchsorted(control, steps)])]
    return np.maximum(np.maximum(sizes, upcoming), AT_REST * sizes.max(axis=0))
