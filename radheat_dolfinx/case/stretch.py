"""Uncertain thicknesses of layers, as factors on the properties of the wall with the mean ones.

All samples share one mesh. A layer that is s times as thick conducts as if its conductivity were
divided by s, and stores and makes heat as if each volume were multiplied by s. In a pipe, every
area also changes with its radius. This change of the coordinate x is exact.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.case import values as v
from radheat_dolfinx.case.geometry_table import Layers
from radheat_dolfinx.case.properties import Quantity
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.expressions.expression import Expression, product, total
from radheat_dolfinx.expressions.scope import IMPOSSIBLE, Scope

_X, _ONE = Expression("x"), Expression(1.0)


@dataclass(frozen=True)
class _Span:
    """Neighbouring layers of one material, which stretch as one.

    Attributes:
        material: The material's name.
        start: The x at which they start on the mesh.
        end: The x at which they end.
        moved: How far that start lies from its place in a sample.
        ratio: Their thickness in a sample, over their mean thickness.
    """

    material: str
    start: float
    end: float
    moved: Expression
    ratio: Expression

    def place(self, x: Expression) -> Expression:
        """Where the mesh's point x lies in a sample."""
        inside = total([x, Expression(-self.start)])
        return total([Expression(self.start), self.moved, product([self.ratio, inside])])


@dataclass(frozen=True)
class Stretch:
    """The factors of a wall or a pipe, as expressions in the parameters and in the mesh's x."""

    spans: list[_Span]
    is_pipe: bool

    @classmethod
    def of(cls, geometry: Layers, materials: list[str], scope: Scope) -> "Stretch | None":
        """The stretch of layers with these materials; None if their thicknesses are certain."""
        laws = [_thickness(own.thickness, i, scope) for i, own in enumerate(geometry.layers, 1)]
        if not any(law.variables for law in laws):
            return None
        spans, moved, edges = [], Expression(0.0), geometry.edges.tolist()
        for material, group in itertools.groupby(range(len(laws)), materials.__getitem__):
            members = list(group)
            start, end = edges[members[0]], edges[members[-1] + 1]
            thickness = total([laws[index] for index in members])
            ratio = product([thickness, Expression(1 / (end - start))])
            spans.append(_Span(material, start, end, moved, ratio if ratio.variables else _ONE))
            moved = total([moved, thickness, Expression(start - end)])
        return cls(spans, geometry.inner_radius is not None)

    @property
    def place(self) -> Expression:
        """Where each point of the mesh lies in a sample."""
        moves = []
        for span in (span for span in self.spans if span.ratio.variables):
            clipped = Expression("min", (_X, Expression(span.end)))
            clipped = Expression("max", (clipped, Expression(span.start)))
            growth = total([span.ratio, Expression(-1.0)])
            moves.append(product([growth, total([clipped, Expression(-span.start)])]))
        return total([_X, *moves])

    @property
    def volume(self) -> Expression:
        """The factor on each volume of the whole body."""
        parts = []
        for span in self.spans:
            after = Expression(">=", (_X, Expression(span.start)))
            before = Expression("<", (_X, Expression(span.end)))
            sides = [after] * (span is not self.spans[0]) + [before] * (span is not self.spans[-1])
            parts.append(product([*sides, span.ratio, self._area(span, _X)]))
        return total(parts)

    def is_even(self, region: str) -> bool:
        """Whether all volumes of a material or the body, or all areas of a boundary, grow alike."""
        spans = [span for span in self.spans if span.material.lower() == region.strip().lower()]
        if not spans and region.strip().lower() != "body":
            return not self.is_pipe or region.strip().lower() in ("xmin", "xmax")
        spans = spans or self.spans
        if self.is_pipe and any(
            s.start and (s.moved.variables or s.ratio.variables) for s in spans
        ):
            return False
        return len({span.ratio.canonical() for span in spans}) == 1

    def carries(self, x: float) -> bool:
        """Whether a point lies inside a layer of uncertain thickness, and so moves within it."""
        slack = 1e-9 * self.spans[-1].end
        return any(s.ratio.variables and s.start + slack < x < s.end - slack for s in self.spans)

    def of_faces(self, boundary: str) -> Expression | None:
        """The factor on a boundary's area; None if it is 1."""
        name, last = boundary.strip().lower(), self.spans[-1]
        if not self.is_pipe or name == "xmin":
            return None
        outer = self._area(last, Expression(last.end))
        if name == "xmax":
            return outer
        return Expression("where", (Expression(">", (_X, Expression(self._middle))), outer, _ONE))

    def of_property(self, owner: str, quantity: Quantity) -> Expression | None:
        """The factor on a property; None if it is 1."""
        if quantity.of_boundary:
            return self.of_faces(owner)
        if quantity.table == "contact":
            area = Expression("/", (self.place, _X))
            inverse = quantity is Quantity.RESISTANCE
            return (Expression("/", (_ONE, area)) if inverse else area) if self.is_pipe else None
        spans = [span for span in self.spans if span.material == owner]
        if not spans or quantity is Quantity.WALL_EMISSIVITY:
            return None
        factor = self._factor(spans[0], quantity)
        for before, span in itertools.pairwise(spans):
            beyond = Expression(">", (_X, Expression((before.end + span.start) / 2)))
            factor = Expression("where", (beyond, self._factor(span, quantity), factor))
        return factor if factor.variables - {"x"} else None

    @property
    def _middle(self) -> float:
        return (self.spans[0].start + self.spans[-1].end) / 2

    def _factor(self, span: _Span, quantity: Quantity) -> Expression:
        area = self._area(span, _X)
        if quantity is Quantity.CONDUCTIVITY:
            return Expression("/", (area, span.ratio))
        if quantity is Quantity.EXTINCTION:
            return Expression("/", (span.ratio, area))
        return product([span.ratio, area])

    def _area(self, span: _Span, x: Expression) -> Expression:
        """The factor on the area at x."""
        if not self.is_pipe:
            return _ONE
        return Expression("/", (span.place(x), x)) if span.start else span.ratio


def _thickness(given: float, number: int, scope: Scope) -> Expression:
    """A layer's thickness as an expression. Refuses one that may not be positive."""
    law = scope.bound(given.text, "") if isinstance(given, v.Derived) else given
    if not isinstance(law, Expression):
        return Expression(float(law))
    values = law(scope.spread(IMPOSSIBLE))
    if not (np.isfinite(values).all() and values.min() > 0):
        raise CaseError(
            f"geometry.layers.{number}.thickness",
            f"there is more than a 1e-9 chance that it is not above 0. {scope.against_tails(law)}",
        )
    return law
