"""A property of a material or of a boundary, such as a conductivity or an emissivity."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import under_key
from radheat_dolfinx.expressions.expression import Expression
from radheat_dolfinx.expressions.scope import Scope

type Formula = float | Expression | tuple[float | Expression, ...]
"""A property in closed form: one value, or one for each axis."""


class Quantity(StrEnum):
    """What a property is. Each value is its key in the case, but for `WALL_EMISSIVITY`."""

    CONDUCTIVITY = "conductivity"
    HEAT_CAPACITY = "heat_capacity"
    RADIATION = "radiation"
    EXTINCTION = "extinction"
    CONVECTION = "convection"
    EMISSIVITY = "emissivity"
    WALL_EMISSIVITY = "wall_emissivity"  # A material's, whose key is "emissivity" too.
    ABSORPTION = "absorption"
    SCATTERING = "scattering"

    @property
    def key(self) -> str:
        """The key in the table of the material or the boundary."""
        return self.value.removeprefix("wall_")

    @property
    def is_emissivity(self) -> bool:
        """Whether this is the emissivity of a boundary or of a material."""
        return self.key == "emissivity"

    @property
    def of_boundary(self) -> bool:
        """Whether a boundary has this property, and not a material."""
        return self in (Quantity.CONVECTION, Quantity.EMISSIVITY)

    def fault(self, values: Array) -> str | None:
        """What is unphysical about some values, as the end of a sentence; None if nothing is."""
        if not np.isfinite(values).all():
            return "is not finite"
        may_vanish = self.key not in ("conductivity", "heat_capacity", "extinction")
        if values.min() < 0 or (values.min() == 0 and not may_vanish):
            return f"falls to {values.min():.3g}"
        if self.is_emissivity and values.max() > 1:
            return f"rises to {values.max():.3g}"
        return None


@dataclass(frozen=True, eq=False)
class Property:
    """One property of one material or boundary.

    Attributes:
        owner: The name of the material or of the boundary.
        quantity: What the property is.
        given: The value as the case gives it; None if it is left out.
        formula: The value with the case's parameters and tables put in, if it is given as an
            expression or as a Python function of T or t. None for anything else, such as a number.
    """

    owner: str
    quantity: Quantity
    given: Any
    formula: Formula | None

    @classmethod
    def of(cls, owner: str, quantity: Quantity, given: Any, scope: Scope) -> "Property":
        """Parse a property. Raises CaseError under its key if that fails."""
        variables, formula = "Tt" if quantity.of_boundary else "T", None
        with under_key(cls(owner, quantity, given, None).key):
            if isinstance(given, tuple) and any(isinstance(v, str) or callable(v) for v in given):
                formula = tuple(scope.law(entry, variables) for entry in given)
            elif callable(given) or (isinstance(given, str) and given != "values"):
                formula = scope.law(given, variables)
        is_formula = isinstance(formula, float | tuple | Expression)
        return cls(owner, quantity, given, formula if is_formula else None)

    @property
    def key(self) -> str:
        """The dotted key, for messages."""
        table = "boundary" if self.quantity.of_boundary else "materials"
        return f"{table}.{self.owner}.{self.quantity.key}"

    @property
    def value(self) -> Any:
        """The formula if there is one, and else what was given."""
        return self.given if self.formula is None else self.formula

    @property
    def expressions(self) -> list[Expression]:
        """The parts of the formula that vary with the temperature, the time or a parameter."""
        parts = self.formula if isinstance(self.formula, tuple) else (self.formula,)
        return [part for part in parts if isinstance(part, Expression)]
