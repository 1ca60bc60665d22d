"""The warnings and notes of a run.

A warning is a reason to doubt the answer. A note tells what the run has decided for itself. Code
tells remarks apart by their codes and keys, never by their texts.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace


@dataclass(frozen=True)
class Remark:
    """One warning or note.

    Attributes:
        code: The kind of remark, such as ``"steps-miss-load"``. Codes are stored in results and
            listed in the manual, so a released code never changes.
        key: The dotted key of the case that the remark is about; empty if there is none.
        text: The sentences that the user reads.
    """

    code: str
    key: str
    text: str


@dataclass(frozen=True)
class Remarks:
    """The warnings and the notes so far, each kept once."""

    warnings: list[Remark] = field(default_factory=list)
    notes: list[Remark] = field(default_factory=list)

    def warn(self, *remarks: Remark) -> None:
        """Add warnings."""
        self.warnings[:] = dict.fromkeys([*self.warnings, *remarks])

    def note(self, *remarks: Remark) -> None:
        """Add notes."""
        self.notes[:] = dict.fromkeys([*self.notes, *remarks])

    def add(self, other: "Remarks") -> None:
        """Add the warnings and the notes of another collection."""
        self.warn(*other.warnings)
        self.note(*other.notes)

    def under(self, key: str, lead: str = "") -> "Remarks":
        """The same remarks about a key, with `lead` before each text. A reader knows no keys."""

        def placed(remarks: Iterable[Remark]) -> list[Remark]:
            return [replace(own, key=key, text=lead + own.text) for own in remarks]

        return Remarks(placed(self.warnings), placed(self.notes))

    def has_warned(self, key: str, *codes: str) -> bool:
        """Whether there is a warning about the key with one of these codes, or with any."""
        return any(own.key == key and (not codes or own.code in codes) for own in self.warnings)

    def summary(self) -> dict[str, list]:
        """The entries of ``summary.json``: the texts, and the code and the key of each."""
        return {
            "warnings": [own.text for own in self.warnings],
            "notes": [own.text for own in self.notes],
            "warning_codes": [{"code": own.code, "key": own.key} for own in self.warnings],
            "note_codes": [{"code": own.code, "key": own.key} for own in self.notes],
        }
