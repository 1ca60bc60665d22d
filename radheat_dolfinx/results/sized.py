"""The result of a sizing."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Sizing:
    """The value of one parameter at which a case just meets its limits.

    Attributes:
        summary: The content of ``size.json``.
    """

    summary: dict[str, Any] = field(repr=False)

    @property
    def value(self) -> float:
        """The value at which the likeliest limit is passed with the chance, or is just met."""
        return self.summary["value"]

    @property
    def low(self) -> float:
        """The lower end of the interval that the computation's errors leave for the `value`."""
        return self.summary["low"]

    @property
    def high(self) -> float:
        """The upper end of that interval."""
        return self.summary["high"]

    @property
    def warnings(self) -> list[str]:
        """The texts of the warnings. Each is a reason to doubt the answer."""
        return self.summary["warnings"]

    def _sentences(self) -> tuple[str, str]:
        """The answer, and the values that are safe."""
        summary, width = self.summary, self.high - self.low
        digits = (
            int(np.clip(2.5 + np.log10(abs(self.value) / width), 3, 8))
            if width and self.value
            else 6
        )
        value, low, high = (
            f"{float(format(own, f'.{digits}g')):.8g}" for own in (self.value, self.low, self.high)
        )
        name, probe, chance = summary["vary"], summary["probe"], summary["chance"]
        what = f"passes its limit with a chance of {chance:g}" if chance else "just meets its limit"
        safe = f"{high} or more" if summary["safe"] == "above" else f"{low} or less"
        if summary["other_answers"]:
            safe += ", but not as far as the next value at which a limit is just met"
        return (
            f"At {name} = {value} (from {low} to {high}), the probe {probe!r} {what}.",
            f"To allow for the errors of the computation, take {safe}.",
        )

    def __str__(self) -> str:
        summary = self.summary
        errors = ", ".join(
            f"{n} {'not estimated' if e is None else format(e, '.2g')}"
            for n, e in summary["errors"].items()
        )
        count = f"{len(summary['tried'])} values and {summary['samples']:,} samples"
        lines = *self._sentences(), f"  error of the probe there: {errors}"
        return "\n".join([*lines, f"{count} in {summary['seconds']['total']:.1f} s"])
