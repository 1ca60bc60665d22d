"""The error budget: the errors of the steps, the mesh, the space, the sampling and the rays."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from radheat_dolfinx.arrays import Array

if TYPE_CHECKING:  # Reading a result must not need DOLFINx, which that module imports.
    from radheat_dolfinx.estimation.discretisation_error import Difference
from radheat_dolfinx.remarks import Remark

PARTS = ("time", "mesh", "space", "sampling", "radiation")
STATISTICS = ("end", "peak", "peak_q95", "trough", "trough_q05")
_MOST_DIGITS = 7  # The most significant digits that a value is printed with.

type Part = dict[str, Array] | None
"""One source's errors in degrees, or None if they were not estimated. It holds an array (probes,)
for each of the `STATISTICS`, and under ``series`` the largest error of the mean at any time.
NaN marks a single entry that was not estimated."""


@dataclass(frozen=True)
class Budget:
    """The errors of a run, in degrees.

    Attributes:
        names: The names of the probes. If none is a temperature, each part's ``series`` holds the
            error of the mean fields.
        judged: Whether the accuracy applies to each probe's peak, and then to each one's trough.
        parts: The errors from each of the `PARTS`.
        keys: For each part, the key of the case that reduces it.
        unseen: The variance that rare events would add to the ends and the peaks, (2, probes).
        warnings: The reasons to doubt the error bar, and any miss of the accuracy.
        differences: The errors of the steps and of the mesh in single paths.
    """

    names: list[str]
    judged: Array
    parts: dict[str, Part]
    keys: dict[str, str]
    unseen: Array
    warnings: list[Remark]
    differences: list["Difference"]

    def entry(self, index: int, statistic: str) -> dict[str, Any]:
        """The parts and the total of one probe's error. A part that was not estimated is None."""
        sizes = {n: part[statistic][index] if part else math.nan for n, part in self.parts.items()}
        parts = {name: None if math.isnan(size) else float(size) for name, size in sizes.items()}
        return parts | {"total": sum(value for value in parts.values() if value is not None)}

    def of_single_peaks(self, index: int, heights: Array, side: int = 1) -> Array:
        """How far the steps, the mesh and the space may have moved each sample's peak.

        With a `side` of −1, the `heights` are the negated troughs.
        """
        entries = [
            self.entry(index, own) for own in (STATISTICS[1:3] if side > 0 else STATISTICS[3:])
        ]
        common = max(entry["total"] - (entry["sampling"] or 0) for entry in entries)
        place = index + (side < 0) * len(self.names)
        own = sum(error.of_single_peaks(place, heights) for error in self.differences)
        return np.maximum(own + (entries[1]["space"] or 0), common)

    def of_history(self, index: int) -> float:
        """How far the steps, the mesh and the space may have moved a probe at any time."""
        statistics = ("series", "end") if self.judged[index] else ("end",)
        entries = [self.entry(index, statistic) for statistic in statistics]
        return max(entry["total"] - (entry["sampling"] or 0) for entry in entries)

    def controlled(self) -> list[tuple[str, dict[str, Any]]]:
        """The entries that ``accuracy.temperature`` applies to, each after its name in words."""
        if not self.judged.any():
            return [("the mean fields", self.entry(0, "series"))]
        kinds = {"series": "mean", "peak": "mean peak", "trough": "mean trough"}
        return [
            (f"the {words} of {name!r}", self.entry(index, statistic))
            for index, name in enumerate(self.names)
            for statistic, words in kinds.items()
            if self.judged[index + (statistic == "trough") * len(self.names)]
        ]

    def summary(self) -> dict[str, Any]:
        """The entries of ``summary.json``."""
        errors = {
            name: {statistic: self.entry(index, statistic) for statistic in STATISTICS}
            for index, name in enumerate(self.names)
        }
        worst = {
            name: largest(own["end"], own["trough" if is_judged else "peak"])
            for (name, own), is_judged in zip(
                errors.items(), self.judged[len(errors) :], strict=True
            )
        }
        named = {name: {"part": part, "key": self.keys[part]} for name, part in worst.items()}
        return {"errors": errors, "largest_error": named}


def largest(*entries: dict[str, Any]) -> str:
    """The name of the part that is largest in these entries."""
    return max(PARTS, key=lambda part: max(entry[part] or 0 for entry in entries))


def rounded(value: float, error: float | None) -> str:
    """The text "value ± error": two digits of the error, and the value to the same place.

    The value has at most seven significant digits.
    """
    if not error:
        return f"{value:.6g}"
    last = math.floor(math.log10(abs(value))) - _MOST_DIGITS + 1 if value else -math.inf
    error = max(error, 10.0**last)  # No error is stated below the last digit that is printed.
    decimals = min(1 - math.floor(math.log10(float(f"{error:.2g}"))), int(-max(last, -400)))
    if not -4 < decimals < 8:
        significant = max(decimals + math.floor(math.log10(abs(value) or error)), 0) + 1
        return f"{value:#.{significant}g} ± {error:.1e}".replace(".e", "e")
    value, error = (round(number, decimals) + 0.0 for number in (value, error))  # never -0.0
    return f"{value:.{max(decimals, 0)}f} ± {error:.{max(decimals, 0)}f}"


def shown_parts(*entries: dict[str, Any]) -> list[str]:
    """The parts to show of some entries. A run whose radiation does not travel shows four."""
    return [p for p in PARTS if p != "radiation" or any(own.get(p, 0) != 0 for own in entries)]


def size_in_words(size: float | None) -> str:
    """An error to two digits, or that it was not estimated."""
    return "not estimated" if size is None else f"{float(f'{size:.2g}'):g}"


def in_words(entry: dict[str, Any]) -> str:
    """The parts of an entry as text, such as "time 0.12, mesh not estimated, …"."""
    return ", ".join(f"{part} {size_in_words(entry[part])}" for part in shown_parts(entry))
