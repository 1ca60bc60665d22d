"""The units that pictures and reports name. A case states none, so they are SI or left out."""

from dataclasses import dataclass
from typing import Any

# A heat capacity from this size on is taken for J/(m³ K): even a gas has more.
_LEAST_SI_CAPACITY = 100.0
_KELVIN_FROM = 200.0  # Below this temperature, a case that states no scale may well mean °C.
_SMALL = 0.5  # A body smaller than this is taken to be in metres, as scaled units make it about 1.
_PREFIXES = (1.0, "m"), (1e-3, "mm"), (1e-6, "µm"), (1e-9, "nm")


@dataclass(frozen=True)
class Units:
    """The names of a case's units. Each name is empty if the unit is not known.

    Attributes:
        si: Whether the case is plainly in SI units.
        temperature: The unit of a temperature.
        per: What heat flows are divided by: "/m" in a plane 2D body or a pipe, "/m²" in a wall.
    """

    si: bool = False
    temperature: str = ""
    per: str = ""

    @classmethod
    def of_run(cls, summary: dict[str, Any], hottest: float, dimension: int) -> "Units":
        """The units of a run whose highest mean temperature is `hottest`.

        A summary from release 1.0 does not say whether the case is in SI, so that is judged here.
        """
        case = summary["case"]
        capacities = (material.get("heat_capacity") for material in case["materials"].values())
        plainly = any(
            isinstance(c, float | int) and c >= _LEAST_SI_CAPACITY for c in capacities
        ) or any(boundary.get("emissivity") for boundary in case.get("boundary", {}).values())
        if not summary.get("si_units", plainly):
            return cls()
        scale = case["problem"].get("temperature_scale") or (hottest >= _KELVIN_FROM and "kelvin")
        body = case["geometry"]
        per = "/m" * (dimension == 2 and not body.get("axisymmetric"))
        per += "²" * (body.get("kind") == "layers" and body.get("inner_radius") is None)
        return cls(True, {"kelvin": "K", "celsius": "°C"}.get(str(scale), "degrees"), per)

    @classmethod
    def of_body(cls, size: float, summary: dict[str, Any] | None = None) -> "Units":
        """The units of a body with this longest side, where no loads show them."""
        problem = summary["case"].get("problem", {}) if summary else {}  # Release 1.1 kept none.
        celsius = problem.get("temperature_scale") == "celsius"
        return cls(True, "°C" if celsius else "K") if size < _SMALL else cls()

    @property
    def difference(self) -> str:
        """The unit of a difference of temperatures."""
        return "K" if self.si else ""

    @property
    def time(self) -> str:
        """The unit of time."""
        return "s" if self.si else ""

    @property
    def conductivity(self) -> str:
        """The unit of a conductivity."""
        return "W/(m K)" if self.si else ""

    @property
    def flux(self) -> str:
        """The unit of a heat flux."""
        return "W/m²" if self.si else ""

    @property
    def power(self) -> str:
        """The unit of a heat flow."""
        return f"W{self.per}" if self.si else ""

    def length(self, size: float) -> tuple[float, str]:
        """The unit that suits a body of this size: its length in metres, and its name."""
        if not self.si:
            return 1.0, ""
        return next((entry for entry in _PREFIXES if size >= 2 * entry[0]), _PREFIXES[-1])


def titled(quantity: str, unit: str) -> str:
    """The title of an axis: a quantity, and its unit in brackets if that is known."""
    return f"{quantity} ({unit})" if unit else quantity


def with_unit(number: str, unit: str) -> str:
    """A number and its unit, if there is one."""
    return f"{number} {unit}".rstrip()
