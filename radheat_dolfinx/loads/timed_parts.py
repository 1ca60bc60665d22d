"""Find the events in time of expressions that also depend on T or on uncertain parameters."""

from collections.abc import Iterator, Sequence

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.expressions.expression import Expression
from radheat_dolfinx.expressions.fields import Field
from radheat_dolfinx.expressions.scope import Scope
from radheat_dolfinx.loads.sampler import Sampler

# The steps land on the events of the samples with these standard normal scores.
_TRACED = np.linspace(-2.5, 2.5, 7)
# The steps are checked on the samples with these other scores.
_TRIED = np.array([-2.1, -0.6, 0.3, 1.9])


def watch_timing(
    key: str,
    expression: Expression,
    scope: Scope,
    sampler: Sampler,
    points: Array,
    heat: bool,
    temperatures: Sequence[float] = (),
) -> None:
    """Trace an expression's parts in time, and warn of a pulse that the steps do not resolve.

    Chosen steps land on the events of the traced samples, so the check uses different samples.
    Where T cannot be factored out, the expression is followed at each of the `temperatures`.
    """
    for part in dict.fromkeys(_timed_parts(expression, scope, temperatures)):
        for field in _samples(key, part, scope, _TRACED):
            sampler.trace(field, points, heat)
        sampler.warn_of_first_pulse(_samples(key, part, scope, _TRIED), points, heat)


def _timed_parts(
    expression: Expression, scope: Scope, temperatures: Sequence[float]
) -> Iterator[Expression]:
    """The parts that depend on t, without factors in T or in parameters, which might be 0."""

    def bare(part: Expression) -> bool:
        scaling = part.variables - timing_variables(part)
        return "T" not in part.variables and scaling.isdisjoint(scope.uncertain)

    if "t" not in expression.variables:
        return
    if bare(expression):
        yield expression
        return
    others = list(expression.parts)
    if expression.head in ("+", "*"):
        operands = expression.operands(expression.head)
        others = [part for part in operands if not bare(part)]
        others.append(Expression(expression.head, tuple(filter(bare, operands))))
    elif "T" in expression.variables:
        others += [expression.given({"T": temperature}) for temperature in temperatures]
    for part in others:
        yield from _timed_parts(part, scope, temperatures) if part.parts else ()


def _samples(key: str, part: Expression, scope: Scope, scores: Array) -> Iterator[Field]:
    """A function of time with each of its parameters in turn at these normal scores."""
    names = sorted(part.variables & scope.uncertain.keys())
    if not names:
        yield _timed(key, part)
    for name in names:
        values = scope.values(np.outer(np.array(list(scope.uncertain)) == name, scores))
        for sample in range(len(scores)):
            yield _timed(key, part.given({other: own[sample] for other, own in values.items()}))


def timing_variables(expression: Expression) -> frozenset[str]:
    """The variables that can move an expression's events in time, rather than only scale it."""
    if "t" not in expression.variables:
        return frozenset()
    if expression.head in ("+", "*"):
        return frozenset().union(*map(timing_variables, expression.parts))
    if expression.head == "/" and "t" not in expression.parts[1].variables:
        return timing_variables(expression.parts[0])
    return expression.variables


def _timed(key: str, expression: Expression) -> Field:
    """The expression as a field. One that calls Python has no bounds, so it becomes a function."""
    if expression.calls_python:
        return Field(key, lambda x, t: expression(dict(zip("txyz", (t, *x), strict=True))))
    return Field(key, expression)
