"""Choose the steps of a run, one sequence for all its samples.

A few paths are solved on trial steps. Their local errors say where the steps should be short, and
the same paths on halved steps say how short.
"""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.estimation.discretisation_error import Difference, Trace
from radheat_dolfinx.estimation.tracing import Tracer
from radheat_dolfinx.stochastic.noise import longest_step
from radheat_dolfinx.system.formulation import Formulation
from radheat_dolfinx.timegrid.schedule import Events, chosen
from radheat_dolfinx.timegrid.time_scheme import TimeScheme

TIME_SHARE = 0.3
"""Of the accuracy: what chosen steps may use."""

_DEFAULT = 1e-3  # of the range of temperature: the error that they aim at with no accuracy given
_AIM = 0.65  # of what is allowed, so that the next trial most likely passes
_WASTEFUL = 0.3  # of what is allowed: below this, longer steps are tried once
_TRIALS = 8
_FEWEST = 20  # steps
_PLENTY = 3_000  # steps: with no accuracy given, the aim is not worth more, and the budget says so
_FIRST = 1e-3  # of the time to the next jump: the first trial's step after each
_CHANGE = 0.1, 3.0  # the least and the most that a trial multiplies a step by
_LOCAL = 0.15  # of the error allowed: a first guess at what a step may add
_FINEST = 1e-9  # of the range: the solves cannot show an error below this
_SOLVES = 0.1  # of the error allowed: what they may leave


@dataclass(frozen=True)
class Timing:
    """Chosen steps.

    Attributes:
        scheme: They.
        error: Their error.
        span: The run's range of temperature.
    """

    scheme: TimeScheme
    error: Difference
    span: float

    @property
    def digest(self) -> str:
        """What tells these steps from others."""
        return hashlib.sha1(self.scheme.times.astype("<f8").tobytes()).hexdigest()[:16]


def choose_steps(tracer: Tracer, given: Formulation) -> Timing:
    """The steps for a case's survey. If no trial meets the aim, the best."""
    case, events = tracer.case, given.events
    assert events is not None
    fixed = _bounds(tracer, given, events)
    starts = np.append(0, events.jumps)
    first = _FIRST * np.diff(starts, append=given.scheme.end)
    scheme = chosen(
        case, events, np.vstack([fixed, np.column_stack([starts, starts + first, first])])
    )
    paths = tracer(tracer.system(scheme), local=True)
    span, accuracy = paths.span, case.accuracy.temperature
    allowed = max(TIME_SHARE * accuracy if accuracy else _DEFAULT * span, _FINEST * span)
    if span:
        tracer = replace(tracer, tolerance=min(tracer.tolerance, _SOLVES * allowed / span))
    local, tried = _LOCAL * allowed, list[tuple[float, Timing]]()
    for _ in range(_TRIALS):
        scheme = chosen(case, events, np.vstack([fixed, _equidistributed(paths, local)]))
        if tried and not accuracy and scheme.steps > max(_PLENTY, 2 * tried[0][1].scheme.steps):
            break
        paths = tracer(tracer.system(scheme), local=True)
        halved = tracer(tracer.system(scheme.split()))
        error = Difference.of_steps(paths, halved, tracer.sampled)
        worst = float(error.worst.max())
        tried.append((worst, Timing(scheme, error, paths.span)))
        frugal = worst > _WASTEFUL * allowed or len(tried) > 1 or scheme.steps < 4 * _FEWEST
        if not allowed or (any(miss <= allowed for miss, _ in tried) and frugal):
            break
        gain = np.clip(_AIM * allowed / max(worst, _FINEST * allowed), 0.01, 10)
        local = min(local, paths.local_errors.max() or local) * gain ** (1 + 1 / case.order)
    return min(tried, key=lambda entry: (max(entry[0], allowed), entry[1].scheme.steps))[1]


def _bounds(tracer: Tracer, given: Formulation, events: Events) -> Array:
    """What every trial keeps to: the outline of the loads, and the noise while there is any."""
    times, noise = given.scheme.times, tracer.case.noise
    bounds = [events.limits, [[0, times[-1], times[-1] / _FEWEST]]]
    if noise is not None:
        active = given.noise.envelopes.any(axis=1) | bool(given.noise.inputs.envelopes.uncertain)
        active = active[1:] | active[:-1]
        longest = np.full(active.sum(), longest_step(noise, times[-1]))
        bounds.append(np.column_stack([times[:-1][active], times[1:][active], longest]))
    return np.vstack(bounds)  # type: ignore[arg-type]


def _equidistributed(paths: Trace, local: float) -> Array:
    """Bounds under which each step would add this error."""
    scheme, errors = paths.scheme, paths.local_errors
    ratios = np.divide(local, errors, out=np.full(len(errors), np.inf), where=errors > 0)
    changes = np.clip(ratios ** (1 / (scheme.orders[1:] + 1)), *_CHANGE)
    # Steps that are too few between two jumps to show their error are cut.
    changes[(errors == 0) & (errors.max() > 0) & (scheme.orders[1:] < scheme.order)] = 0.25
    return np.column_stack([scheme.times[:-1], scheme.times[1:], scheme.lengths * changes])
