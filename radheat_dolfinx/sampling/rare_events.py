"""Find the events in a case's expressions that are too rare for any of its samples to meet.

A condition such as ``u < 0.001`` may hold in none of 256 samples. Nothing in their spread then
tells of it. But the expressions are cheap, so they are searched far more widely than is sampled.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.expressions.expression import Expression
from radheat_dolfinx.expressions.scope import Scope
from radheat_dolfinx.sampling.known import Ensemble

_POINTS = 2**14  # at which each function is evaluated
_WIDER = 2.0  # times the parameters' own spread, in their standard normal scores
_WIDENED_UP_TO = 3  # parameters of one function; with more, the weights would scatter too much
_RAREST = 1e-7  # the least chance that is looked at
_NOTICEABLE = 0.1  # of what one sample weighs in the function's mean: the least that must be missed
_REPRESENTATIVES = (1 / 6, 1 / 2, 5 / 6)  # the quantiles of an event at which it is solved
_MOST_EVENTS = 8


@dataclass(frozen=True)
class RareEvent:
    """Values of some parameters for which a function of them is far from all that is sampled.

    Attributes:
        parameters: Their names.
        chance: The event's.
        scores: The standard normal scores of a few typical members, (all parameters, members).
    """

    parameters: list[str]
    chance: float
    scores: Array


def unseen_events(ensemble: Ensemble) -> list[RareEvent]:
    """The likeliest events that none of these samples meets."""
    scope = ensemble.noise.inputs.scope
    functions = list(dict.fromkeys(_with_inner(scope, ensemble.noise.inputs.functions)))
    if not functions:
        return []
    sampled = np.array(
        [
            [[np.min(found := function(values)), np.max(found)] for function in functions]
            for _, values in ensemble.chunks()
        ]
    )
    ranges = zip(functions, sampled.min(axis=(0, 2)), sampled.max(axis=(0, 2)), strict=True)
    events = {}
    for function, low, high in ranges:
        for event in _beyond(scope, function, low, high, ensemble.count):
            # A condition and the expression that holds it give the same event.
            events[tuple(event.parameters), event.chance] = event
    return sorted(events.values(), key=lambda event: -event.chance)[:_MOST_EVENTS]


def _with_inner(scope: Scope, functions: Iterable[Expression]) -> Iterator[Expression]:
    for function in functions:
        yield function
        yield from _with_inner(scope, scope.functions_in(function.parts))


def _beyond(
    scope: Scope, function: Expression, low: float, high: float, count: int
) -> Iterator[RareEvent]:
    """The events on each side of the sampled range, by importance sampling with a wider spread."""
    own = np.array([name in function.variables for name in scope.uncertain])
    wider = _WIDER if own.sum() <= _WIDENED_UP_TO else 1.0
    scores = np.zeros((len(own), _POINTS))
    scores[own] = np.random.RandomState(0).standard_normal((own.sum(), _POINTS)) * wider
    weights = wider ** own.sum() * np.exp((wider**-2 - 1) * (scores**2).sum(axis=0) / 2) / _POINTS
    with np.errstate(all="ignore"):
        values = function(scope.values(scores))
    for excess in (values - high, low - values):
        inside = np.flatnonzero(np.isfinite(excess) & (excess > high - low))
        inside = inside[np.argsort(excess[inside], kind="stable")]
        chances = np.cumsum(weights[inside])
        missed = weights[inside] @ excess[inside]
        if len(inside) and chances[-1] > _RAREST and missed > _NOTICEABLE * (high - low) / count:
            members = inside[np.searchsorted(chances, chances[-1] * np.array(_REPRESENTATIVES))]
            names = [name for name in scope.uncertain if name in function.variables]
            yield RareEvent(names, float(chances[-1]), scores[:, members])
