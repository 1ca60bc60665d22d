"""Gather the values at all quadrature points from the fine space, and scatter forces back."""

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.stepping.points import Points, Rule
from radheat_dolfinx.system.equations import System, restricted


class FineGather:
    """The gather matrix G of all nonlinear terms, with each point on the rank of its first node.

    The rows of pointwise terms only pick this rank's unknowns, so they are applied by indexing.
    All methods are collective.

    Attributes:
        points: This rank's quadrature points.
        is_identity: Whether the points are this rank's unknowns, all of them and in order.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self._picks: list[Array] = []
        rules, general = [], []
        for term in system.nonlinear:
            here, places = system.nodes.find(term.first_nodes)
            rules.append(Rule.of(term, np.flatnonzero(here)))
            if term.is_pointwise:
                self._picks.append(np.searchsorted(system.free, places))
            else:
                general.append(term.gather_at(rules[-1].points))
        self._picked = sum(map(len, self._picks))
        self._matrix = system.nodes.gather_map(sp.vstack(general, "csr")) if general else None
        self.is_identity = not general and [*map(len, self._picks)] == [system.size]
        self.points = Points.of(system, rules, system.unknowns, self.of_fields)

    def __call__(self, state: Array) -> Array:
        """G times some columns of unknowns, as a new array, (rows, columns)."""
        if self.is_identity:
            return state.copy()
        parts = [state[pick] for pick in self._picks]
        if self._matrix is not None:
            parts.append(self._matrix(self._system.on_all_nodes(state)))
        return parts[0] if len(parts) == 1 else np.vstack([state[:0], *parts])

    def of_fields(self, fields: Array) -> Array:
        """G times some fields that are given on all nodes, the fixed ones too."""
        parts = [fields[self._system.free[pick]] for pick in self._picks]
        if self._matrix is not None:
            parts.append(self._matrix(fields))
        return np.vstack([fields[:0], *parts])

    def scatter(self, forces: Array) -> Array:
        """Gᵀ times some forces, on the unknowns."""
        if self._matrix is None:
            return self._scatter_picked(forces)
        total = self._matrix.transposed(forces[self._picked :])[self._system.free]
        return self._scatter_picked(forces, total)

    def scatter_to_nodes(self, forces: Array) -> Array:
        """Gᵀ times some forces, on all nodes."""
        total = self._system.on_all_nodes(self._scatter_picked(forces))
        if self._matrix is not None:
            total += self._matrix.transposed(forces[self._picked :])
        return total

    def jacobian(self, slopes: Array) -> tuple[Array, Sparse | None]:
        """Gᵀ diag(slopes) G on the unknowns: its pointwise diagonal, and the rest if any."""
        diagonal = self._scatter_picked(slopes)
        if self._matrix is None:
            return diagonal, None
        weighted = self._matrix.weighted(slopes[self._picked :])
        return diagonal, restricted(weighted, self._system.free)

    def _scatter_picked(self, forces: Array, total: Array | None = None) -> Array:
        if self.is_identity:
            return forces
        if total is None:
            total = np.zeros((self._system.size, *forces.shape[1:]))
        for pick, term in zip(self._picks, self.points.terms, strict=False):
            total[pick] += forces[term.rows]
        return total
