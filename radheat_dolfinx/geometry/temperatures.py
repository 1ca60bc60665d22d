"""The temperatures that a case states, at which its properties are evaluated before a run."""

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.expressions.fields import Field
from radheat_dolfinx.geometry.domain import Domain

_POINTS, _TIMES = 50, 6  # Each field is sampled at about this many nodes and times.


def stated_temperatures(case: Case, domain: Domain) -> Array:
    """A typical temperature, then nine that span the initial, fixed and ambient temperatures.

    All are in the case's scale. The typical one is the initial mean, or in a steady state the mean
    of all that are stated.
    """
    points = domain.points[:: len(domain.points) // _POINTS + 1]
    scope, found = case.scope, []
    names = (
        ["ambient", "temperature"] if case.time is None else ["ambient", "temperature", "initial"]
    )
    fields = case._fields(*names)
    if "ambient" not in case.problem.model_fields_set:
        del fields["problem.ambient"]
    for key, value in fields.items():
        given = Field(key, scope.at_nominal(scope.bound(value)))
        times = np.linspace(0, 0.0 if key == "problem.initial" else case.times[-1], _TIMES)
        values = np.concatenate([given.unchecked(points, time) for time in times.tolist()])
        found.append(values[np.isfinite(values)])
    every = np.concatenate(found) if sum(map(len, found)) else np.zeros(1)
    typical = found[0] if case.time is not None and len(found[0]) else every
    return np.append(typical.mean(), np.linspace(every.min(), every.max(), 9))
