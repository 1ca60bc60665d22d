"""Norms and probe values of states, in small coordinates where the spaces have them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.fem.system import UNIFORM, System
from radheat_dolfinx.spaces.dense import CompressedSpace
from radheat_dolfinx.spaces.growing import GrowingSpace
from radheat_dolfinx.stepping.abstract_space import Space
from radheat_dolfinx.stepping.stage import dots
from radheat_dolfinx.stepping.stepper import padded

_COLUMNS = 16  # fine fields formed at a time

type Embedding = Callable[[Array], Array]


@dataclass(frozen=True)
class Norms:
    """The system's quadratic forms, in some coordinates. States are (size, k).

    Attributes:
        system: The fine equations.
        conduction: The matrix of the energy norm.
        mass: That of the mass over the end time.
        inner: That of the system's inner product.
        lifted: The energy product with each shape of the lifting, (shapes, size).
        probes: The probes' values per coordinate.
    """

    system: System
    conduction: Array
    mass: Array
    inner: Array
    lifted: Array
    probes: Array

    @classmethod
    def at_nodes(cls, system: System, probes: Sparse) -> "Norms":
        """The norms of values at the free nodes; `probes` interpolates from all nodes."""
        free = system.free
        lifted = (system.conduction @ system.lifting.shapes)[free].T
        conduction = system.conduction
        if len(free) < conduction.shape[0]:
            conduction = conduction[free][:, free]
        mass = system.mass / (system.scheme.end or 1)
        return cls(system, conduction, mass, system.inner, lifted, probes[:, free])

    def within(self, *parts: Array) -> "Norms":
        """The norms of combinations of some fields, (n, k) each."""
        chunks = [p[:, i : i + _COLUMNS] for p in parts for i in range(0, p.shape[1], _COLUMNS)]

        def gram(matrix: Sparse) -> Array:
            images = (matrix @ chunk for chunk in chunks)
            return np.hstack([np.vstack([part.T @ image for part in parts]) for image in images])

        rows = (
            np.hstack([matrix @ part for part in parts]) for matrix in (self.lifted, self.probes)
        )
        return Norms(self.system, gram(self.conduction), gram(self.mass), gram(self.inner), *rows)

    def shared_by(self, first: Space, second: Space) -> tuple["Norms", Embedding, Embedding]:
        """Norms for the states of two spaces, and the map of each to their coordinates."""
        small = GrowingSpace, CompressedSpace
        if not (isinstance(first, small) and isinstance(second, small)):
            return self, first.expand, second.expand
        own = first.vectors
        if second is first:
            norms = self.within(own)
            return norms, lambda s: padded(s, own.shape[1]), lambda s: padded(s, own.shape[1])
        # Taking out the common part first keeps a small difference from cancelling in a product.
        common = own.T @ (self.inner @ second.vectors)
        change = np.vstack([common, np.eye(second.size)])
        norms = self.within(own, second.vectors - own @ common)
        return norms, lambda s: padded(s, len(change)), lambda s: change[:, : len(s)] @ s

    def energy(self, states: Array) -> Array:
        """The energy norm of each."""
        return np.sqrt(np.abs(dots(states, self.conduction @ states)))

    def content(self, states: Array) -> Array:
        """The norm of each in the mass matrix over the end time."""
        return np.sqrt(np.abs(dots(states, self.mass @ states)))

    def magnitudes(self, parts: Array, step: int) -> Array:
        """What errors are relative to, for a mean and then its deviations.

        It is the energy, for the mean with the lifting, unless a field is all but uniform.
        """
        squares = dots(parts, self.conduction @ parts)
        cross = self.system.lifting.factors[step] @ (self.lifted @ parts[:, 0])
        squares[0] += 2 * cross + self.system.lifted_energy[step]
        settled = UNIFORM**2 * dots(parts, self.inner @ parts)
        return np.sqrt(np.maximum(np.abs(squares), np.abs(settled)))


def beside_control(sizes: Array, steps: Array, control: Array) -> Array:
    """Each step's sizes, (steps, ...), or those at the next control step if they are larger.

    An error that is small beside what is soon to be reported does not matter.
    """
    return np.maximum(
        sizes, sizes[np.searchsorted(steps, control[np.searchsorted(control, steps)])]
    )
