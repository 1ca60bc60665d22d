"""Find the events in a case's expressions that are too rare for any of its samples to meet.

A condition such as ``u < 0.001`` may hold in none of 256 samples, and their spread then gives no
sign of the event. Expressions are cheap to evaluate, so they are searched at far more values of the
parameters than are sampled.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.expressions.expression import Expression
from radheat_dolfinx.expressions.scope import Scope
from radheat_dolfinx.sampling.known import Ensemble

_POINTS = 2**14  # Each function is evaluated at this many random values of its parameters.
_WIDER = 2.0  # Importance sampling draws the normal scores with this standard deviation.
_WIDENED_UP_TO = 3  # With more parameters in a function, importance weights scatter too much.
_RAREST = 1e-7  # Events with a smaller probability are ignored.
# An event counts if it moves the function's mean by more than this fraction of what a single sample
# can.
_NOTICEABLE = 0.1
_REPRESENTATIVES = (1 / 6, 1 / 2, 5 / 6)  # An event is solved at the middles of its three thirds.
_MOST_EVENTS = 8  # Only this many events are kept, since each costs three fine solves.


@dataclass(frozen=True)
class RareEvent:
    """Values of some parameters for which a function of them is far outside its sampled range.

    Attributes:
        parameters: The names of those parameters.
        chance: The probability of the event.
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
    """The functions of the parameters, each followed by the functions nested inside it."""
    for function in functions:
        yield function
        yield from _with_inner(scope, scope.functions_in(function.parts))


def _beyond(
    scope: Scope, function: Expression, low: float, high: float, count: int
) -> Iterator[RareEvent]:
    """The events in which a function lies far below or far above its sampled range.

    The `count` samples have given values from `low` to `high`, and "far" means by more than the
    width of that range. The events are found by importance sampling with a wider spread.
    """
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
