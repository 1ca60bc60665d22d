"""The temperatures that a case states, at which its properties are first looked at."""

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.expressions.fields import Field
from radheat_dolfinx.geometry.domain import Domain

_POINTS, _TIMES = 50, 6


def stated_temperatures(case: Case, domain: Domain) -> Array:
    """Some of them, in the case's scale. The first is typical of the start."""
    points = domain.points[:: len(domain.points) // _POINTS + 1]
    scope, found = case.scope, []
    fields = case._fields("ambient", "temperature", *["initial"] * (case.time is not None))
    if "ambient" not in case.problem.model_fields_set:
        del fields["problem.ambient"]
    for key, value in fields.items():
        given = Field(key, scope.at_nominal(scope.bound(value)))
        times = np.linspace(0, case.times[-1] * (key != "problem.initial"), _TIMES)
        values = np.concatenate([given.unchecked(points, time) for time in times.tolist()])
        found.append(values[np.isfinite(values)])
    every = np.concatenate(found) if sum(map(len, found)) else np.zeros(1)
    typical = found[0] if case.time is not None and len(found[0]) else every
    return np.append(typical.mean(), np.linspace(every.min(), every.max(), 9))
