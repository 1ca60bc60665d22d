"""Write an expression as a sum of products, each of a part in some variables and a part in others.

What is no such product is made one by empirical interpolation (Barrault et al., 2004).
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.expressions.expression import Expression, product
from radheat_dolfinx.expressions.scope import Scope

_SAMPLES = 300  # of the parameters, to fit with, and as many to test with
_REACH = 5.0  # standard deviations
_FITTED, _TESTED = 1e-7, 1e-4  # of the largest value: what may be missed
_MOST_TERMS = 40


@dataclass(frozen=True)
class Separated:
    """certain × uncertain × Σ weights[j] × mixed[j].

    Attributes:
        certain: It names no uncertain parameter.
        uncertain: It names none of the inner variables, and neither do the `mixed`.
        mixed: The values at the points of an interpolation, if one was needed.
        weights: Theirs.
    """

    certain: Expression
    uncertain: Expression
    mixed: tuple[Expression, ...] = ()
    weights: Array | None = None


def separated(
    key: str, expression: Expression, scope: Scope, inner: dict[str, Array], times: Array
) -> Iterator[Separated]:
    """The products, where the `inner` variables take these values, (points,) each."""
    for term in summands(expression):
        certain, uncertain, mixed = split_factors(term, scope, inner)
        if not mixed.variables:
            yield Separated(certain, uncertain)
            continue
        shapes, values, weights = _interpolation(key, mixed, scope, inner, times)
        for shape, own in zip(shapes, weights, strict=True):
            yield Separated(product([certain, shape]), uncertain, values, own)


def split_factors(
    term: Expression, scope: Scope, inner: Collection[str]
) -> tuple[Expression, Expression, Expression]:
    """A product's factors with no uncertain parameter, with no inner variable, and with both."""
    factors = term.operands("*")
    others = [factor for factor in factors if scope.is_uncertain(factor)]
    return (
        product([factor for factor in factors if not scope.is_uncertain(factor)]),
        product([factor for factor in others if factor.variables.isdisjoint(inner)]),
        product([factor for factor in others if not factor.variables.isdisjoint(inner)]),
    )


def summands(expression: Expression) -> Iterator[Expression]:
    """The terms of a sum, with each quotient as a product."""

    def multiplied(part: Expression) -> Expression:
        if part.head == "/":
            return product(
                [multiplied(part.parts[0]), Expression("/", (Expression(1.0), part.parts[1]))]
            )
        return product([*map(multiplied, part.parts)]) if part.head == "*" else part

    return map(multiplied, expression.operands("+"))


def _interpolation(
    key: str, mixed: Expression, scope: Scope, inner: dict[str, Array], times: Array
) -> tuple[list[Expression], tuple[Expression, ...], Array]:
    """Snapshots, the expression at as many points, and the weights of the one in the other."""
    random = np.random.RandomState(0)
    scores = random.uniform(-_REACH, _REACH, (len(scope.uncertain), 2 * _SAMPLES))
    outer = scope.values(scores / np.maximum(np.linalg.norm(scores, axis=0) / _REACH, 1))
    outer["t"] = random.choice(times, 2 * _SAMPLES)
    values = mixed(outer | {name: x[:, None] for name, x in inner.items()})
    rest, size = np.nan_to_num(values, posinf=0, neginf=0), 0.0
    points, samples, table = list[int](), list[int](), rest.copy()
    while len(points) < _MOST_TERMS:
        point, sample = np.unravel_index(np.abs(rest[:, :_SAMPLES]).argmax(), (len(rest), _SAMPLES))
        size = size or abs(rest[point, sample])
        if abs(rest[point, sample]) <= _FITTED * size:
            break
        rest = rest - np.outer(rest[:, sample] / rest[point, sample], rest[point])
        points, samples = [*points, int(point)], [*samples, int(sample)]
    if np.abs(rest).max() > _TESTED * size or not size:
        names = ", ".join(sorted(mixed.variables & scope.uncertain.keys()))
        raise CaseError(
            key,
            f"its shape changes too much with {names} for {_MOST_TERMS} shapes, as where "
            "an edge moves. Smooth the edge, narrow the distribution, or run a few fixed values.",
        )
    shapes = [mixed.given({name: own[sample] for name, own in outer.items()}) for sample in samples]
    at_points = tuple(
        mixed.given({name: x[point] for name, x in inner.items()}) for point in points
    )
    return shapes, at_points, np.linalg.inv(table[np.ix_(points, samples)])
