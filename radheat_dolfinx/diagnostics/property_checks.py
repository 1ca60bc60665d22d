"""Check a run's properties over the range of temperature that the run has reached."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.case.properties import Property, Quantity
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.expressions.curves import Curve
from radheat_dolfinx.expressions.expression import Expression
from radheat_dolfinx.expressions.scope import IMPOSSIBLE, Scope
from radheat_dolfinx.geometry.body import Body
from radheat_dolfinx.geometry.temperatures import stated_temperatures
from radheat_dolfinx.physics.antiderivative import HOTTEST
from radheat_dolfinx.physics.coefficients import SELDOM
from radheat_dolfinx.remarks import Remark
from radheat_dolfinx.system.equations import System

_WELL_PAST = 0.1  # A table gets a warning if it is used this fraction of its range past an end.
_THICK = 10  # At this optical thickness, Rosseland's flux through a grey slab is 12 % too high.
_TEMPERATURES = 200  # A property is checked at this many evenly spaced temperatures.


def property_warnings(case: Case, body: Body, system: System, reached: Array) -> Iterator[Remark]:
    """Warn of a table that was used well past its ends, and refuse an impossible property.

    `reached` is the range of absolute temperature that each general term has met, (terms, 2).
    """
    said = set[str]()
    for term, ends in zip(system.general, reached - case.problem.zero, strict=True):
        if (own := term.origin) is None or term.coordinates is None or not np.isfinite(ends).all():
            continue
        for part in (law for law in own.expressions if "T" in law.variables):
            given = dict(zip("xyz", term.coordinates[0], strict=True)) | case.scope.nominal
            given |= {"T": np.linspace(ends[0], ends[1], _TEMPERATURES), "t": system.scheme.end}
            yield from _impossible(own, part, given, case.scope)
            if term.stored or term.law.abrupt:
                _require_integrated(own.key, part, given)
            yield from _tables_of(part, given, said)
    yield from _optically_thin(case, body)


def tables_left_behind(case: Case, temperatures: Array) -> Iterator[Remark]:
    """Warn of each table of a material's conduction or radiation that ends well short of these."""
    given, said = case.scope.nominal | {"T": temperatures}, set[str]()
    for own in case._properties(
        Quantity.CONDUCTIVITY, Quantity.EXTINCTION, Quantity.WALL_EMISSIVITY
    ):
        for part in own.expressions:
            yield from _tables_of(part, given, said)


def _tables_of(law: Expression, given: dict[str, Any], said: set[str]) -> Iterator[Remark]:
    """Check each table of T in a law, at the `given` variables. `said` names those warned of."""
    for call in law.calls():
        if isinstance(table := call.head, Curve) and "T" in call.variables:
            yield from _past_the_ends(table, call.parts[0](given), said)


def _impossible(
    own: Property, law: Expression, given: dict[str, Any], scope: Scope
) -> Iterator[Remark]:
    """Check that a property keeps possible values, such as a positive conductivity.

    A fault with the nominal parameters, or within `SELDOM` standard deviations of them, is refused.
    A fault out to `IMPOSSIBLE` standard deviations gets a warning.
    """
    key = own.key
    low, high = given["T"][[0, -1]]
    is_uncertain = bool(law.variables & scope.uncertain.keys())
    for reach in (0.0, SELDOM, IMPOSSIBLE) if is_uncertain else (0.0,):
        varied = {name: values[:, None] for name, values in scope.spread(reach).items() if reach}
        if not (fault := own.fault(law(given | varied))):
            continue
        found = f"it {fault} between T = {low:.4g} and T = {high:.4g}, which the run reaches."
        if not reach:
            raise CaseError(
                key,
                f"{found} The solution may have strayed that far only after the property failed. "
                "Give a law that holds at higher and lower temperatures too, as with max(…, …).",
            )
        found = f"there is more than a 1e-9 chance that {found} {scope.against_tails(law)}"
        if reach == SELDOM:
            raise CaseError(key, found)
        yield Remark("property-rarely-impossible", key, f"{key}: {found}")


def _require_integrated(key: str, law: Expression, given: dict[str, Any]) -> None:
    """Refuse a law that still changes past ±`HOTTEST`, where its tabulated antiderivative ends."""
    held = given | {"T": np.clip(given["T"], -HOTTEST, HOTTEST)}
    if not np.allclose(law(given), law(held), rtol=1e-6, atol=0):
        raise CaseError(
            key,
            f"it is followed only to ±{HOTTEST:g}, and the run goes past that. Check the loads, or "
            "take a larger unit of temperature.",
        )


def _past_the_ends(table: Curve, arguments: Array, said: set[str]) -> Iterator[Remark]:
    first, last = table.knots[[0, -1]]
    low, high = arguments.min(), arguments.max()
    for value, beyond in ((low, first - low), (high, high - last)):
        if beyond > _WELL_PAST * (last - first) and table.name not in said:
            said.add(table.name)
            yield Remark(
                "table-exceeded",
                f"tables.{table.name}",
                f"tables.{table.name} runs from {first:g} to {last:g}, but the temperature took it "
                f"to {value:.4g}, where it holds its end value. Extend it.",
            )


def _optically_thin(case: Case, body: Body) -> Iterator[Remark]:
    """Warn of a material that is too thin for Rosseland's diffusion model.

    A material's thickness is its least extent along an axis that is normal to a boundary. With no
    boundaries, it is the largest extent.
    """
    domain = body.domain
    normal_axes = [
        np.ptp(domain.points[facets], axis=1).mean(axis=0).argmin()
        for facets in body.faces.values()
        if len(facets)
    ]
    for index, (name, material) in enumerate(case.materials.items()):
        if material.extinction is None or not (inside := body.properties.material == index).any():
            continue
        extinction = case._property(name, Quantity.EXTINCTION).unstretched
        if isinstance(extinction, Expression):
            place = dict(zip("xyz", np.pad(domain.points[0], (0, 1)), strict=False))
            hottest = stated_temperatures(case, domain).max()
            extinction = float(extinction(place | case.scope.nominal | {"T": hottest}))
        extents = np.ptp(domain.points[np.unique(domain.cells[inside])], axis=0)
        thickness = extinction * (extents[normal_axes].min() if normal_axes else extents.max())
        if thickness < _THICK:
            yield Remark(
                "optically-thin",
                f"materials.{name}.extinction",
                f"materials.{name}.extinction gives an optical thickness of only {thickness:.2g}. "
                f"Rosseland's model needs {_THICK} or more: in a thin layer its flux is too high, "
                "by over 100 % at 1. Give absorption and scattering in its place.",
            )
