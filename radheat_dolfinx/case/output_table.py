"""The ``[output]`` table: the probes, their limits, and the times of the saved fields."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case import values as v
from radheat_dolfinx.errors import CaseError, suggestion

_NUMBER = v.derived()


def _probe(value: Any) -> tuple[float, ...] | dict[str, str]:
    if not isinstance(value, dict):
        return v.several(_NUMBER, 1, 2, 3)(value)
    if len(value) != 1:
        raise ValueError('must have one of max, min, mean and flow, as in { max = "ymin" }.')
    kinds = v.choice("max", "min", "mean", "flow")
    return {kinds(kind): v.name(region) for kind, region in value.items()}


def _probes(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError("must be a table such as { centre = [0.5, 0.5] }.")
    probes = {}
    for name, given in value.items():
        try:
            probes[str(name)] = _probe(given)
        except ValueError as error:
            raise ValueError(f"the probe {name!r} {error}") from None
    return probes


def _limit(value: Any) -> float | dict[str, float]:
    if not isinstance(value, dict):
        return _NUMBER(value)
    if len(value) != 1:
        raise ValueError("must have either above or below. For both, add a second probe.")
    ((side, limit),) = value.items()
    return (
        {"below": _NUMBER(limit)} if v.choice("above", "below")(side) == "below" else _NUMBER(limit)
    )


def _limits(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError("must be a table such as { bond = 600 }.")
    return {str(name): _limit(limit) for name, limit in value.items()}


def _times(value: Any) -> tuple[float, ...]:
    times = map(v.derived(v.between(0)), value if v.is_list(value) else [value])
    return tuple(sorted(set(times)))


class Output(v.Table):
    """The probes, and the times at which fields are saved.

    Attributes:
        every: The number of steps between saved fields. By default about ten fields are saved. The
            last one always is.
        probes: The temperatures that are recorded at every step, by name; none by default. Each is
            a point such as ``(0.5, 0.5)``, in m, or a dict such as ``{"max": "ymin"}``, which takes
            the ``max``, ``min`` or ``mean`` over a boundary, a material or ``"body"``. The probe
            ``{"flow": "xmin"}`` is no temperature, but the heat flow in through a boundary.
        times: In place of `every`: the times in s at which fields are saved, beside the start and
            the end.
        limits: Limits by the names of probes; none by default. For a number or ``{"above": 450}``
            the run gives the chance that the probe's peak is higher. For ``{"below": 0}`` it gives
            the chance that the probe's trough is lower.
    """

    every: Annotated[int | None, v.optional(v.whole(1))] = None
    probes: Annotated[dict[str, Any], PlainValidator(_probes)] = {}  # noqa: RUF012
    times: Annotated[tuple[float, ...] | None, v.optional(_times)] = None
    limits: Annotated[dict[str, Any], PlainValidator(_limits)] = {}  # noqa: RUF012

    @property
    def flows(self) -> dict[int, str]:
        """The boundary of each probe that is a heat flow, by the probe's index."""
        probes = enumerate(self.probes.values())
        return {i: own["flow"] for i, own in probes if isinstance(own, dict) and "flow" in own}

    @property
    def is_temperature(self) -> Array:
        """Whether each probe is a temperature, and not a heat flow, (probes,)."""
        return ~np.isin(np.arange(len(self.probes)), list(self.flows))

    @property
    def judged(self) -> Array:
        """Whether the accuracy applies to each probe's peak, and then to each one's trough.

        It applies to the peak of every temperature, and to the trough of one with a lower limit.
        """
        below = np.array([isinstance(self.limits.get(name), dict) for name in self.probes], bool)
        return np.append(self.is_temperature, self.is_temperature & below)

    def side(self, name: str) -> str | None:
        """Whether a probe passes its limit ``"above"`` or ``"below"``; None if it has no limit."""
        if name not in self.limits:
            return None
        return "below" if isinstance(self.limits[name], dict) else "above"

    def limit(self, name: str) -> tuple[float, int]:
        """A probe's limit, and the side on which it is passed: 1 for above, and −1 for below."""
        limit = self.limits[name]
        return (float(limit["below"]), -1) if isinstance(limit, dict) else (float(limit), 1)

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.every is not None and self.times is not None:
            raise CaseError("times", "give either times or every, and not both.")
        for name in self.limits.keys() - self.probes.keys():
            raise CaseError(
                f"limits.{name}", f"no probe has this name. {suggestion(name, self.probes)}"
            )
        return self
