"""Tell what a cell of a table holds: a number, a time stamp, a gap or a word."""

import re
from dataclasses import dataclass
from functools import cached_property

from radheat_dolfinx.readers.tables.stamps import is_stamp
from radheat_dolfinx.readers.text_table import is_number

NUMBER, STAMP, GAP, WORD = "number", "stamp", "gap", "word"
REMARKS_NAME = re.compile(r"(?i)notes?|remarks?|comments?|source|status|events?")
"""The heading of a column of remarks, which many rows may leave empty."""

_PLAIN_NUMBER = re.compile(r"[+-]?\d{1,20}(?:[.,]\d*)?(?:[eE][+-]?[012]?\d)?")
# What people, spreadsheets and instruments write where a value is missing.
# SCPI instruments report an overload as 9.9E37, and a failed reading as 9.91E37.
_GAP = re.compile(
    r"[-–—*?._+=]*|[+-]?(?:nan|inf(?:inity)?|∞|over(?:load|range)?|under(?:range)?|1\.#\w+)"
    r"|<?n[./]?[ad]\.?>?|nat|null|none|missing|error|open|burnout"
    r"|#(?:N/[A-Z]|NV|[^\s\d#]\S*[!?]|#+)|[+-]?9[.,]91?0*e\+?0?37",
    re.IGNORECASE,
)
# A number with spaces or apostrophes between its thousands.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:[ '’\u2009\u202f]\d{3})+(?:[.,]\d*)?")
_FORTRAN = re.compile(r"[+-]?\d*\.\d*[dD][+-]?\d+")  # A number with D for its exponent.


@dataclass(frozen=True)
class Line:
    """One line of a file, split into cells.

    Attributes:
        number: The line's number in the file, from 1.
        cells: The text of each cell.
        comment: Whether the line starts with a comment mark.
        guessed: Whether the line lines up with the rows only by a guess at where its cells end.
    """

    number: int
    cells: list[str]
    comment: bool = False
    guessed: bool = False

    @cached_property
    def kinds(self) -> list[str]:
        """The kind of each cell."""
        return [kind_of(cell) for cell in self.cells]

    @cached_property
    def places(self) -> tuple[int, ...]:
        """The indices of the cells that hold numbers or time stamps. A comment has none."""
        kinds = [] if self.comment else self.kinds
        return tuple(place for place, kind in enumerate(kinds) if kind in (NUMBER, STAMP))

    @property
    def margin(self) -> int:
        """The number of empty cells before the first filled one."""
        return next((place for place, cell in enumerate(self.cells) if cell), 0)

    @property
    def width(self) -> int:
        """The number of cells up to the last filled one."""
        return max((place + 1 for place, cell in enumerate(self.cells) if cell), default=0)

    def cell(self, place: int) -> str:
        """The text of a cell, which is empty past the end of the line."""
        return self.cells[place] if 0 <= place < len(self.cells) else ""

    def kind(self, place: int) -> str:
        """The kind of a cell, which is a gap past the end of the line."""
        return self.kinds[place] if 0 <= place < len(self.cells) else GAP

    def quoted(self) -> str:
        """The start of the line in quotes, for a message."""
        return repr(" ".join(filter(None, self.cells))[:40])


def kind_of(cell: str) -> str:
    """Classify the text of a cell."""
    if _PLAIN_NUMBER.fullmatch(cell):
        return NUMBER
    if _GAP.fullmatch(cell):
        return GAP
    if is_stamp(cell):
        return STAMP
    return NUMBER if is_number(plain_digits(cell)) else WORD


def plain_digits(cell: str) -> str:
    """Remove spaces and apostrophes between thousands, and write Fortran's exponent with an e."""
    if _GROUPED.fullmatch(cell):
        return re.sub(r"[^-+\d.,]", "", cell)
    return cell.lower().replace("d", "e") if _FORTRAN.fullmatch(cell) else cell
