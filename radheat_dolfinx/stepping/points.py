"""The quadrature points at which a space evaluates the nonlinear terms.

The values of all terms lie in one array, (rows, samples): term after term, and within a term the
first value of every point, then the second, and so on.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.algebra.layout import WHOLE, Layout
from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.loads.history import SeparatedField, Transform
from radheat_dolfinx.physics.terms import Law, Nonlinear, evaluate_at_nodes
from radheat_dolfinx.system.equations import System
from radheat_dolfinx.timegrid.time_scheme import TimeScheme


@dataclass(frozen=True)
class Rule:
    """A quadrature rule for one term: the numbers of some of its points, and their weights."""

    points: Array
    weights: Array

    @classmethod
    def of(cls, term: Nonlinear, points: Array) -> "Rule":
        """Some points with the term's own weights."""
        return cls(points, term.weights[points])


@dataclass(frozen=True)
class TermPoints:
    """One nonlinear term at the points of a rule. It holds none of the term's large arrays.

    Attributes:
        law: The term's law.
        rule: The points and their weights.
        rows: Where the term's values lie among those of all terms.
        width: The number of values at each point.
        coordinates: The place of each point, (points, 3), if the term has places.
        pointwise: Whether the term `is_pointwise`.
        stored: Whether the term is under d/dt.
        key: The key of the case that the term comes from.
        at_level: A pointwise term's weighted value at the level, (points, 1); None for 0. The
            loads hold that value exactly, so it is left out of the forces.
    """

    law: Law
    rule: Rule
    rows: slice
    width: int
    coordinates: Array | None
    pointwise: bool
    stored: bool
    key: str
    at_level: Array | None

    def of(self, values: Array) -> Array:
        """A view of this term's part of the values of all terms, (width, points, samples)."""
        return values[self.rows].reshape(self.width, len(self.rule.points), values.shape[1])


@dataclass(frozen=True)
class Points:
    """All nonlinear terms of a system, each at the points of its rule.

    Attributes:
        layout: How the rows lie on the ranks.
        scheme: The time steps.
        terms: Each term at its points, in the system's order.
        base: The gathered values where v = 0, with the nominal parameters.
        known: What a unit deviation of each uncertain initial or fixed temperature adds to the
            values, (rows, factors).
        conducting: The slope of the linear terms beside each row, (rows,).
        storing: The same for the storage terms, per unit of the time scheme's shift.
    """

    layout: Layout
    scheme: TimeScheme
    terms: list[TermPoints]
    base: SeparatedField
    known: Array
    conducting: Array
    storing: Array

    @classmethod
    def replicated(cls, system: System, rules: Sequence[Rule]) -> "Points":
        """The points of some rules, of which every rank holds all. Collective."""
        gather = gather_matrix(system, rules)
        return cls.of(system, rules, WHOLE, lambda fields: system.nodes.sum(gather @ fields))

    @classmethod
    def of(
        cls, system: System, rules: Sequence[Rule], layout: Layout, gather: Transform
    ) -> "Points":
        """The points of some rules, where `gather` takes fields on all nodes to their values."""
        level, mass = gather(
            np.column_stack([system.level, system.on_all_nodes(system.lumped_mass)])
        ).T
        conducting, storing = np.zeros((2, len(level)))
        terms, start = [], 0
        for term, rule in zip(system.nonlinear, rules, strict=True):
            rows = slice(start, start + term.width * len(rule.points))
            start = rows.stop
            terms.append(_at_points(term, rule, rows, level[rows]))
            if term.is_pointwise:
                storing[rows] = mass[rows] * rule.weights / term.weights[rule.points]
            else:
                floors = storing if term.stored else conducting
                floors[rows] = term.floor * np.tile(rule.weights, term.width)
        known = SeparatedField(gather(system.known.shapes), system.known.factors)
        base = SeparatedField.sum(
            [SeparatedField.constant(level, system.steps + 1), known], layout.any
        )
        uncertain = known.shapes[:, list(system.known.uncertain)]
        return cls(layout, system.scheme, terms, base, uncertain, conducting, storing)

    @property
    def count(self) -> int:
        """The number of rows on this rank."""
        return len(self.conducting)

    @property
    def rules(self) -> list[Rule]:
        """The rule of each term."""
        return [term.rule for term in self.terms]

    @cached_property
    def general(self) -> list[TermPoints]:
        """The terms that are not pointwise, and so have no exact slopes and no energy."""
        return [term for term in self.terms if not term.pointwise]

    def floor(self, shift: float) -> Array:
        """The slope of a step's linear terms at each row. A far smaller slope does not matter."""
        return self.conducting + shift * self.storing


def _at_points(term: Nonlinear, rule: Rule, rows: slice, level: Array) -> TermPoints:
    at_level = evaluate_at_nodes(term, rule.weights, level)[0] if term.is_pointwise else np.zeros(0)
    return TermPoints(
        law=term.law,
        rule=rule,
        rows=rows,
        width=term.width,
        coordinates=None if term.coordinates is None else term.coordinates[rule.points],
        pointwise=term.is_pointwise,
        stored=term.stored,
        key=term.origin.key if term.origin else "",
        at_level=at_level[:, None] if at_level.any() else None,
    )


def gather_matrix(system: System, rules: Sequence[Rule]) -> Sparse:
    """The gather matrix of each term's rule, stacked, with the columns of this rank's nodes."""
    parts = [term.gather_at(r.points) for term, r in zip(system.nonlinear, rules, strict=True)]
    return system.own_columns(sp.vstack([sp.csr_array((0, system.nodes.total)), *parts], "csr"))
