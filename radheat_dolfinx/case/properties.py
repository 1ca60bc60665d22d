"""A property of a material or of a boundary, such as a conductivity or an emissivity."""

from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError, under_key
from radheat_dolfinx.expressions.expression import Expression, product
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
    SOURCE = "source"
    CONDUCTANCE = "conductance"
    RESISTANCE = "resistance"

    @property
    def key(self) -> str:
        """The key in the table of the material or the boundary."""
        return self.value.removeprefix("wall_")

    @property
    def is_emissivity(self) -> bool:
        """Whether this is the emissivity of a boundary or of a material."""
        return self.key == "emissivity"

    @property
    def table(self) -> str:
        """The table of the case whose entries have this property."""
        if self in (Quantity.CONVECTION, Quantity.EMISSIVITY):
            return "boundary"
        return "contact" if self in (Quantity.CONDUCTANCE, Quantity.RESISTANCE) else "materials"

    @property
    def of_boundary(self) -> bool:
        """Whether a boundary has this property."""
        return self.table == "boundary"

    def fault(self, values: Array) -> str | None:
        """What is unphysical about some values, as the end of a sentence; None if nothing is."""
        if not np.isfinite(values).all():
            return "is not finite"
        if self is Quantity.SOURCE:
            return None
        may_vanish = self.key not in ("conductivity", "heat_capacity", "extinction", "conductance")
        if values.min() < 0 or (values.min() == 0 and not may_vanish):
            return f"falls to {values.min():.3g}"
        if self.is_emissivity and values.max() > 1:
            return f"rises to {values.max():.3g}"
        return None


@dataclass(frozen=True, eq=False)
class Property:
    """One property of one material, boundary or contact.

    Attributes:
        owner: The name of the material, the boundary or the contact.
        quantity: What the property is.
        given: The value as the case gives it; None if it is left out.
        formula: The value with the case's parameters and tables put in, if it is given as an
            expression or as a Python function of T or t. None for anything else, such as a number.
        stretch: The factor by which uncertain thicknesses multiply the property, if they do.
    """

    owner: str
    quantity: Quantity
    given: Any
    formula: Formula | None
    stretch: Expression | None = None

    @classmethod
    def of(cls, owner: str, quantity: Quantity, given: Any, scope: Scope) -> "Property":
        """Parse a property. Raises CaseError under its key if that fails."""
        variables, formula = "Tt" if quantity.of_boundary else "T", None
        if quantity is Quantity.SOURCE:
            variables = "xyztT"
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
        return f"{self.quantity.table}.{self.owner}.{self.quantity.key}"

    @property
    def value(self) -> Any:
        """The formula if there is one, and else what was given."""
        return self.given if self.formula is None else self.formula

    @property
    def expressions(self) -> list[Expression]:
        """The parts of the formula that vary with the temperature, the time or a parameter."""
        parts = self.formula if isinstance(self.formula, tuple) else (self.formula,)
        return [part for part in parts if isinstance(part, Expression)]

    def stretched(self, factor: Expression) -> "Property":
        """The property times a factor. One that is 0 or left out stays so."""
        value = self.value
        if not isinstance(value, float | Expression | None):
            raise CaseError(
                self.key, "with an uncertain thickness, give it as one number or expression."
            )
        if not value:
            return self
        law = value if isinstance(value, Expression) else Expression(value)
        return replace(self, formula=product([law, factor]), stretch=factor)

    @property
    def unstretched(self) -> Any:
        """The `value` without the `stretch`."""
        return self.value if self.stretch is None else self.value.parts[1]

    def fault(self, values: Array) -> str | None:
        """What is unphysical about some values. A larger area may take an emissivity past 1."""
        if self.stretch is not None and self.quantity.is_emissivity:
            return Quantity.CONVECTION.fault(values)
        return self.quantity.fault(values)
