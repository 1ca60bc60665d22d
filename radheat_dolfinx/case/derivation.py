"""Put a case's parameters into its derived parameters, and into its lengths, times and limits."""

import math
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

from radheat_dolfinx.case import values as v
from radheat_dolfinx.case.geometry_table import Layer
from radheat_dolfinx.errors import CaseError, under_key
from radheat_dolfinx.expressions.expression import Expression, Names, parse
from radheat_dolfinx.expressions.scope import Scope


def with_derived(scope: Scope, texts: dict[str, str]) -> Scope:
    """The scope with the parameters that are expressions in others, in any order."""
    spelt = {name.lower(): name for name in texts}
    needs = {
        name: parse(texts[own], Names("", open_=True)).variables & spelt.keys()
        for name, own in spelt.items()
    }
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        cycle = [spelt[name] for name in error.args[1]]
        raise CaseError(
            f"parameters.{cycle[0]}",
            f"it depends on itself: {' → '.join(cycle)}. Break the circle.",
        ) from None
    for name in order:
        with under_key(f"parameters.{spelt[name]}"):
            value = scope.bound(texts[spelt[name]], "")
            _nominal(scope, value)
        if isinstance(value, Expression):
            scope = replace(scope, derived=scope.derived | {name: value})
        else:
            scope = replace(scope, constants=scope.constants | {name: value})
    return scope


def _nominal(scope: Scope, value: Expression | float) -> float:
    number = float(value(scope.nominal)) if isinstance(value, Expression) else value
    if not math.isfinite(number):
        raise CaseError("", "it is not finite. Check its parameters.")
    return number


def resolved(value: Any, scope: Scope, may_vary: bool = False) -> Any:
    """A table or a key's value in which each `Derived` number has its value for these parameters.

    What holds no such number is returned as it is. Only a layer's thickness `may_vary`, and is then
    that for the parameters' means.
    """
    if isinstance(value, v.Derived):
        bound = scope.bound(value.text, "")
        if isinstance(bound, Expression) and not may_vary:
            raise CaseError(
                "",
                f"it cannot depend on the uncertain {', '.join(sorted(bound.variables))}. Of the "
                "lengths, times and limits, only the thickness of a layer may be uncertain.",
            )
        return v.Derived(_nominal(scope, bound), value.text)
    if not isinstance(value, v.Table | dict | tuple):
        return value
    entries = dict(enumerate(value, 1) if isinstance(value, tuple) else value)
    changes: dict[Any, Any] = {}
    for key, entry in entries.items():
        with under_key(str(key)):
            if (new := resolved(entry, scope, isinstance(value, Layer))) is not entry:
                changes[key] = new
    if not changes:
        return value
    if isinstance(value, v.Table):
        return value.replace(**changes)
    return tuple((entries | changes).values()) if isinstance(value, tuple) else entries | changes
