"""Hold a run's properties against the temperatures that it has reached."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.case.properties import Property, Quantity
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.expressions.curves import Curve
from radheat_dolfinx.expressions.expression import Expression
from radheat_dolfinx.expressions.scope import Scope
from radheat_dolfinx.geometry.body import Body
from radheat_dolfinx.geometry.temperatures import stated_temperatures
from radheat_dolfinx.physics.antiderivative import HOTTEST
from radheat_dolfinx.physics.coefficients import IMPOSSIBLE, SELDOM
from radheat_dolfinx.system.equations import System

_WELL_PAST = 0.1  # of a table's range
_THICK = 10  # at this optical thickness, Rosseland's flux through a grey slab is 12 % too high
_TEMPERATURES = 200


def property_warnings(case: Case, body: Body, system: System, reached: Array) -> Iterator[str]:
    """Warn of a table that was left well behind, and refuse a property that became impossible."""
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


def tables_left_behind(case: Case, temperature: float) -> Iterator[str]:
    """Warn of each table of a conductivity that ends well short of a temperature."""
    given, said = case.scope.nominal | {"T": temperature}, set[str]()
    for own in case._properties(Quantity.CONDUCTIVITY, Quantity.EXTINCTION):
        for part in own.expressions:
            yield from _tables_of(part, given, said)


def _tables_of(law: Expression, given: dict[str, Any], said: set[str]) -> Iterator[str]:
    for call in law.calls():
        if isinstance(table := call.head, Curve) and "T" in call.variables:
            yield from _past_the_ends(table, call.parts[0](given), said)


def _impossible(
    own: Property, law: Expression, given: dict[str, Any], scope: Scope
) -> Iterator[str]:
    """Refuse what is impossible in samples that a run may hold, and warn of it in rarer ones."""
    key, (low, high) = own.key, given["T"][[0, -1]]
    names = ", ".join(sorted(law.variables & scope.uncertain.keys()))
    for reach in (0.0, SELDOM, IMPOSSIBLE) if names else (0.0,):
        varied = {name: values[:, None] for name, values in scope.spread(reach).items() if reach}
        if not (fault := own.quantity.fault(law(given | varied))):
            continue
        found = f"it {fault} between {low:.4g} and {high:.4g}, which the run reaches."
        if not reach:
            raise CaseError(key, f"{found} Give one that holds there.")
        remedy = f"Cut the distribution of {names} with low or high."
        found = f"there is more than a 1e-9 chance that {found} {remedy}"
        if reach == SELDOM:
            raise CaseError(key, found)
        yield f"{key}: {found}"


def _require_integrated(key: str, law: Expression, given: dict[str, Any]) -> None:
    held = given | {"T": np.clip(given["T"], -HOTTEST, HOTTEST)}
    if not np.allclose(law(given), law(held), rtol=1e-6, atol=0):
        raise CaseError(
            key,
            f"it is followed only to ±{HOTTEST:g}, and the run goes past that. Check the loads, or "
            "take a larger unit of temperature.",
        )


def _past_the_ends(table: Curve, arguments: Array, said: set[str]) -> Iterator[str]:
    first, last = table.knots[[0, -1]]
    for value, beyond in (
        (arguments.min(), first - arguments.min()),
        (arguments.max(), arguments.max() - last),
    ):
        if beyond > _WELL_PAST * (last - first) and table.name not in said:
            said.add(table.name)
            yield (
                f"tables.{table.name} runs from {first:g} to {last:g}, but the temperature took it "
                f"to {value:.4g}, where it holds its end value. Extend it."
            )


def _optically_thin(case: Case, body: Body) -> Iterator[str]:
    """A layer's thickness is its least extent across a face that has a condition."""
    domain = body.domain
    flat = [
        np.ptp(domain.points[facets], axis=1).mean(axis=0).argmin()
        for facets in body.faces.values()
        if len(facets)
    ]
    for index, (name, material) in enumerate(case.materials.items()):
        if material.extinction is None or not (inside := body.properties.material == index).any():
            continue
        extinction = case._property(name, Quantity.EXTINCTION).value
        if isinstance(extinction, Expression):
            given = dict(zip("xyz", np.pad(domain.points[0], (0, 1)), strict=False))
            extinction = float(
                extinction(
                    given | case.scope.nominal | {"T": stated_temperatures(case, domain).max()}
                )
            )
        extents = np.ptp(domain.points[np.unique(domain.cells[inside])], axis=0)
        if (thickness := extinction * (extents[flat].min() if flat else extents.max())) < _THICK:
            yield (
                f"materials.{name}.extinction gives an optical thickness of only {thickness:.2g}. "
                f"Rosseland's model needs {_THICK} or more: in a thin layer its flux is too high, "
                "by over 100 % at 1."
            )
