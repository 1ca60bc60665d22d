"""Choose the steps of a run, one sequence for all its samples.

A few paths are solved on trial steps. Their local errors say where the steps should be short, and
the same paths on halved steps say how short.
"""

import hashlib
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.errors import Runaway
from radheat_dolfinx.estimation.discretisation_error import Difference, Trace
from radheat_dolfinx.estimation.tracing import Tracer
from radheat_dolfinx.stochastic.noise import longest_step
from radheat_dolfinx.system.formulation import Formulation
from radheat_dolfinx.timegrid.schedule import Events, chosen
from radheat_dolfinx.timegrid.time_scheme import TimeScheme

TIME_SHARE = 0.3
"""The fraction of ``accuracy.temperature`` that is allowed as the error of chosen steps."""

_DEFAULT = 1e-3  # With no accuracy given, this fraction of the range of temperature is allowed.
_AIM = 0.65  # An attempt aims at this fraction of the allowed error, so that it most likely passes.
_WASTEFUL = 0.3  # If a first attempt uses less than this of the allowed error, a second follows.
_ATTEMPTS = 8  # The most sequences of steps that are tried.
_FEWEST = 20  # No run takes fewer steps.
# With no accuracy given, the default aim is not worth more steps than this, or than twice those of
# the first attempt. The budget states the error that remains.
_PLENTY = 3_000
_AGAINST_RUNAWAY = 10  # Trial steps in which a source runs away are cut into this many.
_SAME_ERROR = 1.3  # A truncation error that has grown by less than this factor counts as unchanged.
_FIRST = 1e-3  # After a jump, the first guess at a step is this fraction of the time to the next.
_CHANGE = 0.1, 3.0  # The least and the most that an attempt multiplies a step by.
_LOCAL = 0.15  # At first, each step's truncation error aims at this fraction of the allowed error.
_FINEST = 1e-9  # The solves cannot show an error below this fraction of the range of temperature.
_SOLVES = 0.1  # The iterative solves may leave this fraction of the allowed error.


@dataclass(frozen=True)
class Timing:
    """The steps that a run has chosen.

    Attributes:
        scheme: The time steps.
        error: The estimated error of those steps in a few paths; None if it has been found only on
            another mesh.
        span: The run's range of temperature, in degrees.
    """

    scheme: TimeScheme
    error: Difference | None
    span: float

    @property
    def digest(self) -> str:
        """A hash of the steps' times, by which stored files are matched to them."""
        return hashlib.sha1(self.scheme.times.astype("<f8").tobytes()).hexdigest()[:16]


def still_serve(case: Case, timing: Timing, before: float, now: float) -> bool:
    """Whether steps that were chosen on a coarser mesh are as good on a finer one.

    Finer cells follow a sudden load more closely, which may take shorter steps. `before` and `now`
    are the truncation errors after such loads on the two meshes.
    """
    return now <= max(_SAME_ERROR * before, _LOCAL * _allowed(case, timing.span))


def _allowed(case: Case, span: float) -> float:
    accuracy = case.accuracy.temperature
    return max(TIME_SHARE * accuracy if accuracy else _DEFAULT * span, _FINEST * span)


def choose_steps(tracer: Tracer, given: Formulation) -> Timing:
    """The fewest steps tried that meet the allowed error; if none do, the most accurate.

    `given` is the case on its own times, with the jumps and corners of its loads. Collective.
    """
    case, events = tracer.case, given.events
    assert events is not None
    fixed = _bounds(tracer, given, events)
    paths, fixed = _first_paths(tracer, events, fixed, given.scheme.end)
    span, accuracy = paths.span, case.accuracy.temperature
    allowed = _allowed(case, span)
    if span:
        tracer = replace(tracer, tolerance=min(tracer.tolerance, _SOLVES * allowed / span))
    local = _LOCAL * allowed
    tried: list[tuple[float, Timing]] = []
    for _ in range(_ATTEMPTS):
        scheme = chosen(case, events, np.vstack([fixed, _equidistributed(paths, local)]))
        if tried and not accuracy and scheme.steps > max(_PLENTY, 2 * tried[0][1].scheme.steps):
            break
        paths, halved = tracer.side_by_side(
            [
                (1, partial(Tracer.on, scheme=scheme, local=True)),
                (2, partial(Tracer.on, scheme=scheme.split())),
            ]
        )
        error = Difference.of_steps(paths, halved, tracer.sampled)
        worst = float(error.worst.max())
        tried.append((worst, Timing(scheme, error, paths.span)))
        passed = any(miss <= allowed for miss, _ in tried)
        frugal = worst > _WASTEFUL * allowed or len(tried) > 1 or scheme.steps < 4 * _FEWEST
        if not allowed or (passed and frugal):
            break
        # At order p the global error goes as Δt^p, and the local error as Δt^(p + 1).
        gain = np.clip(_AIM * allowed / max(worst, _FINEST * allowed), 0.01, 10)
        local = min(local, paths.local_errors.max() or local) * gain ** (1 + 1 / case.order)
    return min(tried, key=lambda entry: (max(entry[0], allowed), entry[1].scheme.steps))[1]


def _first_paths(tracer: Tracer, events: Events, bounds: Array, end: float) -> tuple[Trace, Array]:
    """The paths on a first guess at the steps, and the `bounds` that later attempts keep to.

    A source that grows with the temperature may run away in a long step, and not in shorter ones.
    """
    longest = end / _FEWEST
    while True:
        scheme = chosen(tracer.case, events, np.vstack([bounds, _after_jumps(events, end)]))
        try:
            with tracer.comm.together():
                return tracer.run(partial(Tracer.on, scheme=scheme, local=True)), bounds
        except Runaway:
            if (longest := longest / _AGAINST_RUNAWAY) < end / _PLENTY:
                raise
            bounds = np.vstack([bounds, [0, end, longest]])


def _after_jumps(events: Events, end: float) -> Array:
    """Bounds that make the first step short, at the start and after each jump of a load."""
    starts = np.append(0, events.jumps)
    lengths = _FIRST * np.diff(starts, append=end)
    return np.column_stack([starts, starts + lengths, lengths])


def _bounds(tracer: Tracer, given: Formulation, events: Events) -> Array:
    """The bounds that every attempt keeps to, so as to follow the loads and the noise.

    Each row holds a start, an end, and the longest step between them.
    """
    times, noise = given.scheme.times, tracer.case.noise
    bounds = [events.limits, [[0, times[-1], times[-1] / _FEWEST]]]
    if noise is not None:
        active = given.noise.envelopes.any(axis=1) | bool(given.noise.inputs.envelopes.uncertain)
        active = active[1:] | active[:-1]
        longest = np.full(active.sum(), longest_step(noise, times[-1]))
        bounds.append(np.column_stack([times[:-1][active], times[1:][active], longest]))
    return np.vstack(bounds)  # type: ignore[arg-type]


def _equidistributed(paths: Trace, local: float) -> Array:
    """Bounds on the steps under which each would have the truncation error `local`, in degrees."""
    scheme, errors = paths.scheme, paths.local_errors
    ratios = np.divide(local, errors, out=np.full(len(errors), np.inf), where=errors > 0)
    changes = np.clip(ratios ** (1 / (scheme.orders[1:] + 1)), *_CHANGE)
    # Steps that are too few between two jumps to show their error are cut.
    changes[(errors == 0) & (errors.max() > 0) & (scheme.orders[1:] < scheme.order)] = 0.25
    return np.column_stack([scheme.times[:-1], scheme.times[1:], scheme.lengths * changes])
