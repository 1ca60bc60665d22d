"""Refuse or warn of tables whose numbers can be read, but probably not in the way that is meant."""

import re
from collections import Counter

import numpy as np

from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.readers.tables.entries import STAMP, WORD, Line, plain_digits
from radheat_dolfinx.readers.tables.headings import TIME_NAME, Header
from radheat_dolfinx.readers.tables.ordering import Columns
from radheat_dolfinx.readers.tables.picking import Pick
from radheat_dolfinx.readers.tables.sections import Section
from radheat_dolfinx.readers.tables.separators import Sheet
from radheat_dolfinx.readers.tables.unit_text import parse_unit
from radheat_dolfinx.remarks import Remark, Remarks

# The headings of a likely argument: a time or a temperature.
_ARGUMENT = re.compile(r"(?i)\bt\b|temp\w*|time")
# The headings of a position, or no heading at all.
_PLACE = re.compile(r"(?i)\b[xyzrs]\b|depth|dist|pos|radius|height|length|^$")
_DAY_NUMBERS = 25_000, 75_000  # A spreadsheet's numbers for the days from 1968 to 2105.
# The headings of a column that counts the rows.
_COUNTER = re.compile(
    r"(?i)(?:#|n[or]?|i|id|index|row|record|scan|sample|sweep|point)\W*(?:no\.?)?"
)


def refuse_rows_as_columns(sheet: Sheet, header: Header, columns: tuple[str | int, ...]) -> None:
    """Refuse a table that seems to run along its rows."""
    section = header.section
    first, count = section.rows[0], len(section.rows)
    numbers = [column for column in columns if isinstance(column, int)]
    if count < max([2, *numbers]) or not _runs_in_order(first):
        return
    label = first.cell(first.margin)
    names_argument = section.is_labelled and (_ARGUMENT.match(label) or label in columns)
    is_wide = len(first.places) > count
    if len(first.places) == count > 2:  # A square table runs in the direction that is in order.
        place = section.margin + columns[0] - 1 if isinstance(columns[0], int) else -1
        place = place if place in first.places else first.places[0]
        is_wide = not _runs_in_order(Line(0, [row.cell(place) for row in section.rows]))
    if (names_argument and is_wide) or (not header.is_named and (names_argument or is_wide)):
        raise CaseError(
            "layout",
            f"the table seems to run along its rows, as {sheet.place(first)} holds "
            f'{len(first.places)} values in order. Set layout = "rows" if that line is the '
            'argument, or "columns" if each line is a point.',
        )


def _runs_in_order(row: Line) -> bool:
    """Whether a line's values are several time stamps, or numbers that rise or fall."""
    if all(row.kind(place) == STAMP for place in row.places):
        return len(row.places) > 2
    try:
        values = [float(plain_digits(row.cell(place)).replace(",", ".")) for place in row.places]
    except ValueError:
        return False
    steps = np.diff(values)
    is_monotonic = (steps >= 0).all() or (steps <= 0).all()
    return bool(is_monotonic and 2 * np.count_nonzero(steps) > len(steps))


def require_aligned_rows(sheet: Sheet, section: Section, names: Line | None) -> None:
    """Refuse rows whose values may have slid into other columns."""
    rows = [row for row in section.rows if len(row.places) > 1]
    if sheet.separator == " " and len({len(row.cells) for row in rows}) > 1:
        spans = [_span_of_values(row) for row in rows]
        usual = Counter(spans).most_common(1)[0][0]
        for row, span in zip(rows, spans, strict=True):
            if span != usual:
                raise CaseError(
                    "",
                    f"{sheet.place(row)}, {row.quoted()}, does not line up with "
                    f"{sheet.place(rows[spans.index(usual)])}, and spaces do not show which cell "
                    "is empty. Write NaN in each gap, and put labels in quotes.",
                )
    if sheet.separator == ",":
        width = len(names.cells) if names else min(len(row.cells) for row in rows)
        longer = [
            row
            for row in rows
            if re.fullmatch(r"\d[\d.]*", row.cell(width))
            or (row.cell(width) and len(row.places) > len(section.places))
        ]
        if longer and any(len(row.cells) <= width for row in rows):
            raise CaseError(
                "",
                f"{sheet.place(longer[0])}, {','.join(longer[0].cells)[:40]!r}, has more values "
                "than the others, so a comma may be inside a number. Remove that comma, or end "
                "the shorter lines with commas for their empty cells.",
            )


def _span_of_values(row: Line) -> tuple[int, int]:
    """Where a row's first run of values and gaps starts and ends."""
    start = next(place for place, kind in enumerate(row.kinds) if kind != WORD)
    return start, [*row.kinds, WORD].index(WORD, start)


def check_short_heading(pick: Pick, remarks: Remarks) -> None:
    """Warn of a heading with fewer cells than the rows, which decimal commas or row names cause."""
    section = pick.header.section
    if pick.header.is_named or not section.above:
        return
    line, width = section.above[0], section.places[-1] + 1
    if 1 < len(line.cells) < width and not line.places and _ARGUMENT.match(line.cells[0]):
        remarks.warn(
            Remark(
                "table-heading-short",
                "",
                f"The heading in {pick.sheet.place(line)} has {len(line.cells)} cells, but the "
                f"rows have {width}, so the heading is ignored. Check for row numbers and for "
                "commas inside numbers, and name every column.",
            )
        )


def check_units_in_rows(pick: Pick, remarks: Remarks) -> None:
    """Warn of a unit that follows a value, where spaces make it look like a remark."""
    for row in pick.header.section.rows if pick.sheet.separator == " " else ():
        for place in pick.places:
            unit = row.kind(place + 1) == WORD and parse_unit(row.cell(place + 1))
            if unit and unit.text != "in" and (unit.factor() != 1 or unit.symbol == "degC"):
                remarks.warn(
                    Remark(
                        "table-unit-in-row",
                        "",
                        f"The unit {unit.text!r} in {pick.sheet.place(row)} is ignored. Only units "
                        "in the heading are read, so move it there.",
                    )
                )
                return


def check_first_two_columns(pick: Pick, remarks: Remarks) -> None:
    """Check the default choice of columns against the headings."""
    first, second = pick.headings
    section = pick.header.section
    if pick.is_stamped:
        if second.is_time or TIME_NAME.search(second.name) or _COUNTER.fullmatch(second.name):
            raise CaseError(
                "columns",
                f"the second column, {second.text!r}, counts time or rows. {pick.choices()}",
            )
        return
    names = pick.header.names
    if names is None or not pick.header.is_named:
        return
    later = [pick.header.heading(place).name for place in range(pick.places[1], names.width)]
    others = [name for name in later if _ARGUMENT.fullmatch(name)]
    is_argument = first.is_time or first.is_temperature or TIME_NAME.search(first.name)
    if others and not (is_argument or _ARGUMENT.search(first.name) or _PLACE.search(first.name)):
        raise CaseError(
            "columns",
            f"the first column is headed {first.name!r}, but {others[0]!r} looks like the "
            f"argument, which must come first. {pick.choices()}",
        )
    has_stamps = STAMP in section.rows[0].kinds
    if has_stamps and not (
        first.is_time or TIME_NAME.search(first.name) or _ARGUMENT.search(first.name)
    ):
        remarks.warn(
            Remark(
                "table-argument-doubtful",
                "",
                f"The argument is the column {first.text!r}, although another holds time stamps. "
                f"{pick.choices()}",
            )
        )
    numbers = [row.cell(pick.places[0]) for row in section.rows[:20]]
    counts = any(numbers == [str(n + i) for i in range(len(numbers))] for n in (0, 1))
    if len(section.places) > 2 and (_COUNTER.fullmatch(first.name) or (counts and not first.text)):
        remarks.warn(
            Remark(
                "table-argument-doubtful",
                "",
                f"The first column is the argument, but seems to count the rows. {pick.choices()}",
            )
        )


def check_day_numbers(table: Columns, remarks: Remarks) -> None:
    """Warn of dates that a spreadsheet has saved as numbers of days."""
    heading, (first, last) = table.headings[0], table.values[0, [0, -1]]
    is_date = re.search(r"(?i)date|datum|stamp", heading.name) and heading.unit is None
    if is_date and not table.stamped and _DAY_NUMBERS[0] < first <= last < _DAY_NUMBERS[1]:
        remarks.warn(
            Remark(
                "table-day-numbers",
                "",
                f"The argument {first:.10g} in {table.places[0]} looks like a spreadsheet's number "
                "for a date, but is read as it stands. Format the column as dates, and save it "
                "again.",
            )
        )
