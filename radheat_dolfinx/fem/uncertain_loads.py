"""The histories of loads and temperatures that depend on uncertain parameters."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.expression import Expression
from radheat_dolfinx.case.fields import Field
from radheat_dolfinx.case.scope import Scope
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.fem.factors import Combination, Evaluated, Factor, Mapped, Product
from radheat_dolfinx.fem.history import History
from radheat_dolfinx.fem.loads import Sampler
from radheat_dolfinx.fem.pulses import INSTANT, Traces
from radheat_dolfinx.fem.separation import Separated, separated

_POINTS = 10_000  # that an interpolation is fitted on
_INSTANTS = 32  # in each step, where a load's timing is uncertain
_TRACED = 2.5  # standard deviations out to which such a load's events are looked for


def uncertain_history(
    field: Field,
    scope: Scope,
    sampler: Sampler,
    points: Array,
    certain: Callable[[Field], History],
    heat: bool,
) -> History:
    """The history of a field, where `certain` gives that of one with no uncertain parameter."""
    assert field.expression is not None
    some = points[np.random.RandomState(0).permutation(len(points))[:_POINTS]]
    if "z" in field.expression.variables and points.shape[1] == 2:
        raise CaseError(field.key, "it uses z, but the body is 2D. Use x and y.")
    inner, parts = dict(zip("xyz", some.T, strict=False)), []
    nominal = {name: np.array([value]) for name, value in scope.nominal.items()}
    for term in separated(field.key, field.expression, scope, inner, sampler.times[1:]):
        history, factors = (
            certain(Field(field.key, term.certain)),
            _factors(field.key, term, scope, sampler, heat),
        )
        if factors:
            columns: dict[int, Factor] = {
                k: Product(f, factors) for k, f in enumerate(history.factors.T)
            }
            history = History(
                history.shapes,
                History(history.shapes, history.factors, columns).realised(nominal)[..., 0],
                columns,
            )
        parts.append(history)
    return History.sum(parts)


def _factors(
    key: str, term: Separated, scope: Scope, sampler: Sampler, heat: bool
) -> tuple[Factor, ...]:
    found = [_factor(key, term.uncertain, scope, sampler, heat)] if term.uncertain.variables else []
    if term.weights is not None:
        parts = tuple(_factor(key, part, scope, sampler, heat) for part in term.mixed)
        found.append(Combination(term.weights, parts))
    return tuple(found)


def _factor(key: str, expression: Expression, scope: Scope, sampler: Sampler, heat: bool) -> Factor:
    """A temperature is taken just before each step's end, and a heat by its mean over the step."""
    scheme = sampler.scheme
    ends = np.append(scheme.times[1], scheme.times[1:])[:, None]
    if "t" not in expression.variables:
        return Evaluated(key, expression, ends)
    _trace(key, expression, scope, sampler)
    if not heat:
        return Evaluated(key, expression, ends - 4 * INSTANT * scheme.end * (not scheme.plain))
    back = np.append(scheme.lengths[0], scheme.lengths)[:, None] * (np.arange(_INSTANTS) + 0.5)
    means = Evaluated(key, expression, ends - back / _INSTANTS)
    return Mapped(sp.block_diag([np.ones((1, 1)), scheme.from_means], "csr"), means)


def _trace(key: str, expression: Expression, scope: Scope, sampler: Sampler) -> None:
    """Let the steps know of the factor, for a few values of each of its parameters."""
    names = list(scope.uncertain)
    for name in sorted(expression.variables & set(names)):
        scores = np.outer(np.array(names) == name, np.linspace(-_TRACED, _TRACED, 7))
        values = scope.values(scores)
        for sample in range(scores.shape[1]):
            fixed = expression.given({other: own[sample] for other, own in values.items()})
            sampler.traced.append(Traces(Field(key, fixed), np.zeros((1, 1))))
