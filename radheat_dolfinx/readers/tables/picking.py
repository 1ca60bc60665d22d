"""Take the values of the chosen columns from a section, and account for every other line."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.readers.tables.entries import GAP, NUMBER, STAMP, WORD, Line, plain_digits
from radheat_dolfinx.readers.tables.headings import Header, Heading
from radheat_dolfinx.readers.tables.separators import Sheet
from radheat_dolfinx.readers.tables.stamps import Stamps, has_date
from radheat_dolfinx.readers.text_table import number_in
from radheat_dolfinx.remarks import Remark, Remarks

_NUMBER_LIKE = r"[-+<>~.(]*\d"
_LISTED = 5  # A message lists at most this many lines.
# Numbers that loggers write in place of a missing value.
_MISSING_CODES = (-999, -999.9, -999.99, -9999, -9999.9, -99999, -7999, -6999, -888.88)


@dataclass(frozen=True)
class Pick:
    """The chosen columns of one section. The first of them is the argument.

    Attributes:
        sheet: The sheet that holds the section.
        header: The section's header, through which the section is reached.
        places: The indices of the chosen columns.
    """

    sheet: Sheet
    header: Header
    places: tuple[int, ...]

    @classmethod
    def of(cls, sheet: Sheet, header: Header, columns: tuple[str | int, ...]) -> "Pick":
        """Find the columns, and refuse them unless a row has a value in each."""
        pick = cls(sheet, header, tuple(header.place_of(column) for column in columns))
        if len(set(pick.places)) < len(columns):
            raise CaseError("columns", "both name the same column. Name two.")
        rows = header.section.rows
        if any(set(pick.places) <= set(row.places) for row in rows):
            return pick
        for place in pick.places:
            if not any(place in row.places for row in rows):
                held = repr(rows[0].cell(place)[:30]) if rows[0].cell(place) else "nothing"
                raise CaseError(
                    "columns",
                    f"{pick.called(place)} holds no numbers: {sheet.place(rows[0])} has {held} "
                    f"there. {pick.choices()}",
                )
        raise CaseError("columns", f"no row has a value in both columns. {pick.choices()}")

    @property
    def headings(self) -> tuple[Heading, ...]:
        """The columns' headings."""
        return tuple(self.header.heading(place) for place in self.places)

    @cached_property
    def rows(self) -> list[Line]:
        """The rows that have an argument."""
        rows = [row for row in self.header.section.rows if self.places[0] in row.places]
        # A first row whose label is a word, where the others' are numbers, looks like a heading.
        first = [line for line in self._under_the_names() if set(self.places) <= set(line.places)]
        return first[::-1] + rows

    @cached_property
    def is_stamped(self) -> bool:
        """Whether the argument is a column of dates or clock times."""
        return any(row.kind(self.places[0]) == STAMP for row in self.header.section.rows)

    def called(self, place: int) -> str:
        """The name of a column in messages: its heading, or else its number."""
        text = self.header.heading(place).text
        return (
            f"the column {text!r}" if text else f"column {place - self.header.section.margin + 1}"
        )

    def choices(self) -> str:
        """A sentence that lists the columns with values in them."""
        section, names = self.header.section, self.header.names
        listed = [
            f'"{names.cell(p)}"' if names and names.cell(p) else str(p - section.margin + 1)
            for p in section.places[:12]
        ]
        return f"Set columns to two of {', '.join(listed)}."

    def numbers(self, place: int, mark: str, remarks: Remarks) -> Array:
        """A column's value in each of `rows`, with NaN in gaps. `mark` is the decimal mark."""
        rows = self.rows
        values = np.full(len(rows), np.nan)
        for index, row in enumerate(rows):
            kind, cell = row.kind(place), row.cell(place)
            if kind == STAMP:
                raise CaseError(
                    "columns",
                    f"{self.called(place)} holds a date or a time, {cell!r} in "
                    f"{self.sheet.place(row)}, which only the argument may. {self.choices()}",
                )
            if kind != GAP:
                values[index] = self._number(row, cell, mark)
        if gaps := [row for row, value in zip(rows, values, strict=True) if np.isnan(value)]:
            remarks.note(
                Remark(
                    "table-gaps",
                    "",
                    f"The table leaves out {self._listed(gaps)}, where {self.called(place)} has a "
                    "gap.",
                )
            )
        coded = np.isin(values, _MISSING_CODES)
        if coded.any() and not (values[~coded] < -500).any():
            row = rows[int(coded.argmax())]
            remarks.warn(
                Remark(
                    "table-missing-value-code",
                    "",
                    f"The value {values[coded][0]:g} in {self.sheet.place(row)} is read as a "
                    "number. If it is a logger's code for a missing value, empty the cell.",
                )
            )
        return values

    def _number(self, row: Line, cell: str, mark: str) -> float:
        try:
            value = number_in(plain_digits(cell), mark, row.number)
        except CaseError:
            value = np.inf
        if not np.isfinite(value):
            raise self._not_a_number(row, cell)
        return value

    def _not_a_number(self, row: Line, cell: str) -> CaseError:
        what = "a date or a time" if self.is_stamped and cell == row.cell(self.places[0]) else ""
        return CaseError(
            "",
            f"{self.sheet.place(row)} holds {cell[:30]!r}, which is not {what or 'a number'}. "
            "Correct or remove it.",
        )

    def stamps(self) -> Stamps:
        """The argument's stamps, whose date, time and AM or PM may be in adjacent columns."""
        rows, place = self.rows, self.places[0]
        for row in rows:
            if row.kind(place) == NUMBER and self.is_stamped:
                raise self._not_a_number(row, row.cell(place))
        first, places = rows[0], [place]
        for beside in (place + 1, place - 1):
            is_other_half = has_date(first.cell(beside)) != has_date(first.cell(place))
            if first.kind(beside) == STAMP and is_other_half and len(places) == 1:
                pair = sorted([place, beside], key=lambda p: not has_date(first.cell(p)))
                places = pair if ":" not in first.cell(pair[0]) else places
        if first.cell(max(places) + 1).lower() in ("am", "pm"):
            places.append(max(places) + 1)
        for row in rows if len(places) > 1 else ():
            if not all(row.cell(p) for p in places):
                raise CaseError(
                    "", f"{self.sheet.place(row)} lacks a part of its date and time. Fill it in."
                )
        return Stamps(
            [" ".join(row.cell(p) for p in places) for row in rows],
            [self.sheet.place(row) for row in rows],
            " ".join(line.cell(p) for line in self.header.lines[:3] for p in places),
        )

    def account_for_others(self, remarks: Remarks) -> None:
        """Report each line in or by the table that gives no point, and refuse typing errors."""
        section, first = self.header.section, self.places[0]
        others = [row for row in section.rows if first not in row.places]
        others += [
            line for line in self._under_the_names() if not set(self.places) <= set(line.places)
        ]
        inner = others + section.breaks
        if section.commented:
            remarks.note(
                Remark(
                    "table-lines-skipped",
                    "",
                    f"The table leaves out the comments in {self._listed(section.commented)}.",
                )
            )
        self._note_numbers_above(remarks)
        last = self.rows[-1].number
        suspect, harmless = [], []
        for line in sorted(inner + section.below, key=lambda line: line.number):
            has_value = any(place in line.places for place in self.places)
            if has_value and line.kind(first) == WORD and re.match(_NUMBER_LIKE, line.cell(first)):
                raise self._not_a_number(line, line.cell(first))
            is_mistyped = not has_value and re.match(r"[-+.]?\d\S*$", line.cell(first))
            if is_mistyped or (has_value and (line.number < last or line.kind(first) == GAP)):
                suspect.append(line)
            elif line.places or line.number < last:
                harmless.append(line)
        if suspect:
            remarks.warn(
                Remark(
                    "table-rows-unreadable",
                    "",
                    f"The table leaves out {self._listed(suspect)}, as {suspect[0].quoted()} is "
                    "not a row with a number in each of the chosen columns. Correct or remove it.",
                )
            )
        if harmless:
            remarks.note(
                Remark(
                    "table-lines-skipped",
                    "",
                    f"The table leaves out {self._listed(harmless)}, as {harmless[0].quoted()} is "
                    "a remark, a heading or a footer.",
                )
            )

    def _under_the_names(self) -> list[Line]:
        """The lines with values between the heading and the first row."""
        header = self.header
        lines = [line for line in header.section.above if line.places and line is not header.units]
        names = header.names if header.is_named else None
        return [line for line in lines if names and line.number > names.number]

    def _note_numbers_above(self, remarks: Remarks) -> None:
        """Report a title or a heading that has numbers in it, as it may be a damaged first row."""
        header = self.header
        nearest = next((line for line in header.section.above if not line.comment), None)
        if nearest is None or (header.is_named and nearest is not header.names):
            return
        cells = [nearest.cell(place) for place in self.places]
        if nearest.places or any(re.match(_NUMBER_LIKE, cell) for cell in cells):
            remarks.note(
                Remark(
                    "table-lines-skipped",
                    "",
                    f"The rows start below {self.sheet.place(nearest)}, as {nearest.quoted()} is "
                    "taken for a title or a heading.",
                )
            )

    def _listed(self, lines: list[Line]) -> str:
        """Some lines' numbers, as in "lines 3, 4 and 9"."""
        numbers = [str(line.number) for line in lines[:_LISTED]]
        if len(lines) == 1:
            return self.sheet.place(lines[0])
        last = f"{len(lines) - _LISTED:,} more" if len(lines) > _LISTED else numbers.pop()
        return f"{self.sheet.noun}s {', '.join(numbers)} and {last}"
