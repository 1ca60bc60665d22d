"""Warn of input that is valid but probably not what the user means, before the run starts."""

from collections.abc import Iterator

import numpy as np

from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.expressions.curves import Curve
from radheat_dolfinx.expressions.expression import Expression
from radheat_dolfinx.expressions.fields import has_capital_t
from radheat_dolfinx.geometry.body import Body
from radheat_dolfinx.physics.forms import Data
from radheat_dolfinx.remarks import Remark

KELVIN_FROM = 200.0
"""No case in scaled units has temperatures this high."""

# A lower temperature looks like a room or a coolant in °C, since few bodies that radiate are this
# cold in K.
_CELSIUS_BELOW = 120.0
_SPACE = 5.0  # A radiative ambient below this many K is taken for deep space or liquid helium.
_NITROGEN = 77.0, 78.0  # A temperature in this range is taken for liquid nitrogen, in K.
_SI_CAPACITY = 100.0  # In J/(m³ K), even a gas has a larger heat capacity than this.
_SI_RADIATION = 1e-2  # In W/(m³ K⁴), 4 σ_SB times any absorption coefficient is less than this.
_SCALED_SIZES = 0.5, 10.0  # A case in scaled units is no smaller, and lasts no longer, than these.


def input_warnings(case: Case, body: Body, data: Data) -> Iterator[Remark]:
    """A warning for each likely mistake, which names the key that settles it."""
    yield from _capital_t(case)
    yield from _needless_samples(case)
    yield from _unused_parameters(case)
    yield from _tables_after_the_run(case)
    if is_si(case, body, data):
        yield from _celsius(case, body, data)
        yield from _defaults(case, body, data)


def _capital_t(case: Case) -> Iterator[Remark]:
    for key, value in case._fields().items():
        if has_capital_t(value):
            remedy = "For a flux that depends on the temperature, use convection or emissivity"
            if key == "problem.source":
                name = next(iter(case.materials)) if len(case.materials) == 1 else "NAME"
                remedy = (
                    f"For a source that depends on the temperature, use materials.{name}.source"
                )
            yield Remark(
                "capital-t-is-time",
                key,
                f"{key} uses T, which is read as the time t, not as the temperature. {remedy}; for "
                "the time, write t.",
            )


def _needless_samples(case: Case) -> Iterator[Remark]:
    sampling = case.sampling
    if not case.is_random and sampling.samples > 1 and "samples" in sampling.model_fields_set:
        yield Remark(
            "nothing-random",
            "sampling.samples",
            "sampling.samples is given, but nothing is random, so one sample is run. Add "
            "[noise] or an uncertain parameter, or remove it.",
        )


def _unused_parameters(case: Case) -> Iterator[Remark]:
    used = {name for law in _laws(case) for name in getattr(law, "variables", ())}
    used |= case._stretch.place.variables if case._stretch else set()
    unused = case.scope.uncertain.keys() - used
    for name in case.parameters:
        if name.lower() in unused:
            key = f"parameters.{name}"
            text = f"{key} is uncertain, but no expression uses it. Use it, or remove it."
            yield Remark("parameter-unused", key, text)


def _laws(case: Case) -> list[object]:
    """All values of the case that may be expressions, with each tensor's entries singly."""
    return [law for value in case._bound().values() for law in np.ravel(value)]


def _tables_after_the_run(case: Case) -> Iterator[Remark]:
    """Warn of a table of t that starts after the run ends, as one in Unix time does."""
    if case.time is None:
        return
    calls = [call for law in _laws(case) if isinstance(law, Expression) for call in law.calls()]
    for call in calls:
        if isinstance(table := call.head, Curve) and call.parts[0].head == "t":
            first, end = table.knots[0], case.times[-1]
            if first >= end and np.ptp(table.values) > 0:
                yield Remark(
                    "table-starts-late",
                    f"tables.{table.name}",
                    f"tables.{table.name} starts at t = {first:.12g}, and the run ends at {end:g}, "
                    "so only the table's first value is used. To count the time from the table's "
                    f"start, add {-first:.12g} to the first entry of offset.",
                )


def is_si(case: Case, body: Body, data: Data) -> bool:
    """Whether the case is plainly in SI units, and not in scaled ones like the paper's."""
    properties = body.properties
    size, time = _SCALED_SIZES
    emits = any(boundary.emissivity for boundary in case.boundary.values())
    if case.problem.temperature_scale or emits or case.radiation_travels:
        return True
    hot = max((values.max() for values in data.temperatures.values()), default=0) >= KELVIN_FROM
    unscaled = body.domain.extent.max() < size or case.times[-1] > time
    faint = 0 < properties.radiation.max() < _SI_RADIATION
    capacious = properties.heat_capacity.max() >= _SI_CAPACITY and (
        hot or unscaled or properties.heat_capacity.min() >= _SI_CAPACITY
    )
    return bool(capacious or (hot and (unscaled or faint)))


def radiates(case: Case, body: Body) -> bool:
    """Whether the case has radiation of any kind: from a face, from the volume, or Rosseland's."""
    faces = any(boundary.emissivity for boundary in case.boundary.values())
    faces |= any(material.extinction for material in case.materials.values())
    return faces or case.radiation_travels or bool(body.properties.radiation.any())


def _given(case: Case, data: Data) -> dict[str, float]:
    """The lowest value of each temperature that the user has stated."""
    left_out = {f"problem.{key}" for key in {"initial", "ambient"} - case.problem.model_fields_set}
    return {key: float(t.min()) for key, t in data.temperatures.items() if key not in left_out}


def _celsius(case: Case, body: Body, data: Data) -> Iterator[Remark]:
    """Warn once if a case with radiation and no stated scale has a temperature like one in °C."""
    if case.problem.temperature_scale is not None or not radiates(case, body):
        return
    gases = {f"boundary.{name}.ambient" for name, b in case.boundary.items() if b.convection}
    skies = case._fields("ambient").keys() - gases
    for key, low in _given(case, data).items():
        sky = low < _SPACE and key in skies
        if low < _CELSIUS_BELOW and not sky and not _NITROGEN[0] <= low <= _NITROGEN[1]:
            yield Remark(
                "looks-like-celsius",
                key,
                f"{key} is {low:g}, which looks like Celsius, but radiation takes it as kelvin. "
                'Set problem.temperature_scale to "celsius", or to "kelvin" if that is meant.',
            )
            return


def _defaults(case: Case, body: Body, data: Data) -> Iterator[Remark]:
    """Warn of keys that are left out, whose defaults suit scaled units but not SI."""
    stated = case.problem.model_fields_set
    unit = ""
    if case.problem.zero:
        unit = " °C"
    elif radiates(case, body):
        unit = " K"
    if "ambient" not in stated and body.properties.radiation.any():
        yield Remark(
            "implausible-default",
            "problem.ambient",
            f"problem.ambient is left out, so the volume radiates to 0{unit}. Give the "
            "temperature around it, or 0.",
        )
    if case.time is None:
        return
    # If another temperature starts from 0 too, all temperatures are taken for rises above the
    # start.
    if "initial" not in stated and (unit == " K" or case.problem.zero not in _starts(data)):
        text = f"problem.initial is left out, so the body starts at 0{unit}. Give it, even if 0."
        yield Remark("implausible-default", "problem.initial", text)
    for index, (name, material) in enumerate(case.materials.items()):
        given = "heat_capacity" in material.model_fields_set or case.is_vacuum(name)
        if not given and index in body.properties.material:
            yield Remark(
                "implausible-default",
                f"materials.{name}.heat_capacity",
                f"materials.{name}.heat_capacity is left out, so it is 1 J/(m³ K). Give the "
                "density times the specific heat.",
            )


def _starts(data: Data) -> list[float]:
    """The lowest absolute value of each fixed or ambient temperature in the first step."""
    return [float(t[0, 1]) for key, t in data.temperatures.items() if key != "problem.initial"]
