"""Separate an expression's uncertain parameters from its inner variables, such as x, y, z or T.

The result is a sum of products. A factor that mixes the two kinds is approximated by the empirical
interpolation method (EIM; Barrault et al., 2004).
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.expressions.expression import Expression, product
from radheat_dolfinx.expressions.scope import Scope

_SAMPLES = 300  # An interpolation is fitted on this many samples, and tested on as many others.
_REACH = 5.0  # The samples lie within this many standard deviations.
# The errors allowed on the fitted and on the tested samples, as fractions of the largest value.
_FITTED, _TESTED = 1e-7, 1e-4
_MOST_TERMS = 40  # An expression that needs more terms than this is refused.


@dataclass(frozen=True)
class Separated:
    """One product of a separated expression: certain × uncertain × Σ weights[j] × mixed[j].

    Attributes:
        certain: The factor that names no uncertain parameter.
        uncertain: The factor that names no inner variable.
        mixed: The mixed factor at each interpolation point, which names no inner variable either.
        weights: The weight of each interpolation point; None if no interpolation was needed.
    """

    certain: Expression
    uncertain: Expression
    mixed: tuple[Expression, ...] = ()
    weights: Array | None = None


def separated(
    key: str, expression: Expression, scope: Scope, inner: dict[str, Array], times: Array
) -> Iterator[Separated]:
    """The products that sum to an expression.

    An interpolation is fitted at the `times`, and at the `inner` variables' values, (points,) each.
    """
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
    """Interpolate a mixed factor by EIM, choosing the largest residual at each step.

    Returns:
        The snapshots, which are the factor at the chosen samples; the factor at the chosen points;
            and the matrix, (snapshots, points), that turns the latter into the snapshots'
            coefficients.
    """
    random = np.random.RandomState(0)
    scores = random.uniform(-_REACH, _REACH, (len(scope.uncertain), 2 * _SAMPLES))
    outer = scope.values(scores / np.maximum(np.linalg.norm(scores, axis=0) / _REACH, 1))
    outer["t"] = random.choice(times, 2 * _SAMPLES)
    values = mixed(outer | {name: x[:, None] for name, x in inner.items()})
    table = np.nan_to_num(values, posinf=0, neginf=0)
    rest, size = table, 0.0
    points: list[int] = []
    samples: list[int] = []
    while len(points) < _MOST_TERMS:
        point, sample = np.unravel_index(np.abs(rest[:, :_SAMPLES]).argmax(), (len(rest), _SAMPLES))
        size = size or abs(rest[point, sample])
        if abs(rest[point, sample]) <= _FITTED * size:
            break
        rest = rest - np.outer(rest[:, sample] / rest[point, sample], rest[point])
        points.append(int(point))
        samples.append(int(sample))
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
