"""The error budget: what the steps, the mesh, the reduced space and the sampling each cost."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.estimation.discretisation_error import Difference

PARTS = ("time", "mesh", "space", "sampling")
STATISTICS = ("end", "peak", "peak_q95")
_MOST_DIGITS = 7

type Part = dict[str, Array] | None
"""For each of the `STATISTICS`, and for the whole ``series``: each probe's error, if estimated."""


@dataclass(frozen=True)
class Budget:
    """The errors of a run, in degrees.

    Attributes:
        names: The probes. With none, each part's ``series`` is that of the mean fields.
        parts: Each of the `PARTS`.
        keys: The key of the case that reduces each.
        unseen: The variance that rare events would add to the ends and the peaks, (2, probes).
        warnings: The doubts about the error bar, and whether the accuracy is missed.
        differences: The errors of the steps and of the mesh in single paths.
    """

    names: list[str]
    parts: dict[str, Part]
    keys: dict[str, str]
    unseen: Array
    warnings: list[str]
    differences: list[Difference]

    def entry(self, index: int, statistic: str) -> dict[str, Any]:
        """The parts of one error, and their total. What was not estimated is None."""
        parts = {
            n: float(part[statistic][index]) if part else None for n, part in self.parts.items()
        }
        return parts | {"total": sum(value for value in parts.values() if value is not None)}

    def of_single_peaks(self, index: int, heights: Array) -> Array:
        """How far the steps, the mesh and the space may have moved each sample's peak."""
        entries = [self.entry(index, statistic) for statistic in ("peak", "peak_q95")]
        common = max(entry["total"] - (entry["sampling"] or 0) for entry in entries)
        own = sum(error.of_single_peaks(index, heights) for error in self.differences)
        return np.maximum(own + (entries[1]["space"] or 0), common)

    def controlled(self) -> list[tuple[str, dict[str, Any]]]:
        """The errors that an accuracy applies to, each with words for what it is of."""
        if not self.names:
            return [("the mean fields", self.entry(0, "series"))]
        kinds = {"series": "the mean of {!r}", "peak": "the mean peak of {!r}"}
        return [
            (words.format(name), self.entry(index, statistic))
            for index, name in enumerate(self.names)
            for statistic, words in kinds.items()
        ]

    def summary(self) -> dict[str, Any]:
        """The entries of ``summary.json``."""
        errors = {
            name: {statistic: self.entry(index, statistic) for statistic in STATISTICS}
            for index, name in enumerate(self.names)
        }
        worst = {name: largest(*own.values(), only=2) for name, own in errors.items()}
        named = {name: {"part": part, "key": self.keys[part]} for name, part in worst.items()}
        return {"errors": errors, "largest_error": named}


def largest(*entries: dict[str, Any], only: int | None = None) -> str:
    """The part that is largest in the first few of these entries."""
    return max(PARTS, key=lambda part: max(entry[part] or 0 for entry in entries[:only]))


def rounded(value: float, error: float | None) -> str:
    """A value to the digits that its error supports, but at most seven, and that error to two."""
    if not error:
        return f"{value:.6g}"
    last = math.floor(math.log10(abs(value))) - _MOST_DIGITS + 1 if value else -math.inf
    error = max(error, 10.0**last)  # the last digit that is printed stands for a smaller error
    digits = min(1 - math.floor(math.log10(float(f"{error:.2g}"))), int(-max(last, -400)))
    if not -4 < digits < 8:
        own = max(digits + math.floor(math.log10(abs(value) or error)), 0)
        return f"{value:#.{own + 1}g} ± {error:.1e}".replace(".e", "e")
    value, error = (round(number, digits) + 0.0 for number in (value, error))
    return f"{value:.{max(digits, 0)}f} ± {error:.{max(digits, 0)}f}"


def in_words(entry: dict[str, Any]) -> str:
    """The parts of an error."""
    sizes = (
        "not estimated" if entry[p] is None else f"{float(f'{entry[p]:.2g}'):g}" for p in PARTS
    )
    return ", ".join(f"{part} {size}" for part, size in zip(PARTS, sizes, strict=True))
