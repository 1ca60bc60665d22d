"""The units that pictures and reports name. A case states none, so they are SI or left out."""

from dataclasses import dataclass
from typing import Any

_CAPACIOUS = 100.0  # J/(m³ K); even a gas has more
_KELVIN_FROM = 200.0  # below this, a case that states no scale may well mean °C
_SMALL = 0.5  # no body in scaled units is smaller
_PREFIXES = (1.0, "m"), (1e-3, "mm"), (1e-6, "µm"), (1e-9, "nm")


@dataclass(frozen=True)
class Units:
    """Each is empty where it is not known.

    Attributes:
        si: Whether the case is plainly in SI units.
        temperature: The unit of a temperature.
        per_depth: Whether heat is per unit of depth, as in 2D.
    """

    si: bool = False
    temperature: str = ""
    per_depth: bool = False

    @classmethod
    def of_run(cls, summary: dict[str, Any], hottest: float, dimension: int) -> "Units":
        """Those of a run. For one of release 1.0 they are judged from its case."""
        case = summary["case"]
        capacities = (material.get("heat_capacity") for material in case["materials"].values())
        plainly = any(isinstance(c, float | int) and c >= _CAPACIOUS for c in capacities) or any(
            boundary.get("emissivity") for boundary in case.get("boundary", {}).values()
        )
        if not summary.get("si_units", plainly):
            return cls()
        scale = case["problem"].get("temperature_scale") or (hottest >= _KELVIN_FROM and "kelvin")
        flat = dimension == 2 and not case["geometry"].get("axisymmetric")
        return cls(True, {"kelvin": "K", "celsius": "°C"}.get(str(scale), "degrees"), flat)

    @classmethod
    def of_body(cls, size: float) -> "Units":
        """Those of a body of this size, with no loads to judge by."""
        return cls(True, "K") if size < _SMALL else cls()

    @property
    def difference(self) -> str:
        """That of a difference of temperatures."""
        return "K" * self.si

    @property
    def time(self) -> str:
        """Seconds."""
        return "s" * self.si

    @property
    def conductivity(self) -> str:
        """That of κ."""
        return "W/(m K)" * self.si

    @property
    def flux(self) -> str:
        """That of κ∇u."""
        return "W/m²" * self.si

    @property
    def power(self) -> str:
        """That of a heat flow."""
        return ("W/m" if self.per_depth else "W") * self.si

    def length(self, size: float) -> tuple[float, str]:
        """The unit that suits a body of this size: its length, and its name."""
        if not self.si:
            return 1.0, ""
        return next((entry for entry in _PREFIXES if size >= 2 * entry[0]), _PREFIXES[-1])


def titled(quantity: str, unit: str) -> str:
    """An axis's title."""
    return f"{quantity} ({unit})" if unit else quantity


def with_unit(number: str, unit: str) -> str:
    """A number and its unit, if there is one."""
    return f"{number} {unit}".rstrip()
