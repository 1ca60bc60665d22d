"""Find what a case probably does not mean, before it runs."""

from collections.abc import Iterator

import numpy as np

from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.expressions.curves import Curve
from radheat_dolfinx.expressions.expression import Expression
from radheat_dolfinx.expressions.fields import has_capital_t
from radheat_dolfinx.geometry.body import Body
from radheat_dolfinx.physics.forms import Data

KELVIN_FROM = 200.0
"""No case in scaled units has temperatures this high."""

_CELSIUS_BELOW = 120.0  # rooms and coolants in °C; few bodies that radiate are this cold in K
_SPACE = 5.0  # K; the sky and liquid helium are colder
_NITROGEN = 77.0, 78.0  # K
_SI_CAPACITY = 100.0  # J/(m³ K); even a gas has more
_SI_RADIATION = 1e-2  # W/(m³ K⁴); 4 σ_SB times any absorption coefficient is less
_SCALED_SIZES = 0.5, 10.0  # of a body and of a time in scaled units


def input_warnings(case: Case, body: Body, data: Data) -> Iterator[str]:
    """A warning for each likely slip, with the key that settles it."""
    for key, value in case._fields().items():
        if has_capital_t(value):
            yield (
                f"{key} uses T, which is read as the time t, not as the temperature. For a flux "
                "that depends on the temperature, use convection or emissivity; for the time, "
                "write t."
            )
    if (
        not case.is_random
        and case.sampling.samples > 1
        and "samples" in case.sampling.model_fields_set
    ):
        yield (
            "sampling.samples is given, but nothing is random, so one sample is run. Add "
            "[noise] or an uncertain parameter, or remove it."
        )
    named = {
        n for v in case._bound().values() for e in np.ravel(v) for n in getattr(e, "variables", ())
    }
    for name in (
        name for name in case.parameters if name.lower() in case.scope.uncertain.keys() - named
    ):
        yield f"parameters.{name} is uncertain, but no expression uses it. Use it, or remove it."
    yield from _tables_after_the_run(case)
    if is_si(case, body, data):
        yield from _celsius(case, body, data)
        yield from _defaults(case, body, data)


def _tables_after_the_run(case: Case) -> Iterator[str]:
    """Warn of a table of t that starts after the run ends, as one in Unix time does."""
    laws = [law for value in case._bound().values() for law in np.ravel(value)]
    calls = [call for law in laws if isinstance(law, Expression) for call in law.calls()]
    for call in calls if case.time is not None else ():
        if isinstance(table := call.head, Curve) and call.parts[0].head == "t":
            first, end = table.knots[0], case.times[-1]
            if first >= end and np.ptp(table.values) > 0:
                yield (
                    f"tables.{table.name} starts at t = {first:.12g}, and the run ends at {end:g}, "
                    "so only the table's first value is used. To count the time from the table's "
                    f"start, add {-first:.12g} to the first entry of offset."
                )


def is_si(case: Case, body: Body, data: Data) -> bool:
    """Whether the case is plainly in SI units, and not in scaled ones like the paper's."""
    properties, (size, time) = body.properties, _SCALED_SIZES
    if case.problem.temperature_scale or any(b.emissivity for b in case.boundary.values()):
        return True
    hot = max((values.max() for values in data.temperatures.values()), default=0) >= KELVIN_FROM
    unscaled = body.domain.extent.max() < size or case.times[-1] > time
    faint = 0 < properties.radiation.max() < _SI_RADIATION
    capacious = properties.heat_capacity.max() >= _SI_CAPACITY and (
        hot or unscaled or properties.heat_capacity.min() >= _SI_CAPACITY
    )
    return bool(capacious or (hot and (unscaled or faint)))


def radiates(case: Case, body: Body) -> bool:
    """Whether the volume or any face does."""
    faces = any(boundary.emissivity for boundary in case.boundary.values())
    faces |= any(material.extinction for material in case.materials.values())
    return faces or bool(body.properties.radiation.any())


def _given(case: Case, data: Data) -> dict[str, float]:
    """The lowest value of each temperature that the user has stated."""
    left_out = {f"problem.{key}" for key in {"initial", "ambient"} - case.problem.model_fields_set}
    return {key: float(t.min()) for key, t in data.temperatures.items() if key not in left_out}


def _celsius(case: Case, body: Body, data: Data) -> Iterator[str]:
    if case.problem.temperature_scale is not None or not radiates(case, body):
        return
    gases = {f"boundary.{name}.ambient" for name, b in case.boundary.items() if b.convection}
    skies = case._fields("ambient").keys() - gases
    for key, low in _given(case, data).items():
        sky = low < _SPACE and key in skies
        if low < _CELSIUS_BELOW and not sky and not _NITROGEN[0] <= low <= _NITROGEN[1]:
            yield (
                f"{key} is {low:g}, which looks like Celsius, but radiation takes it as kelvin. "
                'Set problem.temperature_scale to "celsius", or to "kelvin" if that is meant.'
            )
            return


def _defaults(case: Case, body: Body, data: Data) -> Iterator[str]:
    stated, unit = (
        case.problem.model_fields_set,
        " °C" if case.problem.zero else " K" * radiates(case, body),
    )
    if "ambient" not in stated and body.properties.radiation.any():
        yield (
            f"problem.ambient is left out, so the volume radiates to 0{unit}. Give the "
            "temperature around it, or 0."
        )
    if case.time is None:
        return
    # Where another temperature starts from 0 too, they are all rises above the start.
    if "initial" not in stated and (unit == " K" or case.problem.zero not in _starts(data)):
        yield f"problem.initial is left out, so the body starts at 0{unit}. Give it, even if 0."
    for index, (name, material) in enumerate(case.materials.items()):
        if "heat_capacity" not in material.model_fields_set and index in body.properties.material:
            yield (
                f"materials.{name}.heat_capacity is left out, so it is 1 J/(m³ K). Give the "
                "density times the specific heat."
            )


def _starts(data: Data) -> list[float]:
    return [float(t[0, 1]) for key, t in data.temperatures.items() if key != "problem.initial"]
