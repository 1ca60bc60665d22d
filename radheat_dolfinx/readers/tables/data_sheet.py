"""Read two columns of a data sheet or a logger's file, which may be text or a workbook.

The steps are in the other modules of this package: split the lines into cells, find the sections
of rows and their headings, pick the columns, check for likely misreadings, and order the points.
"""

import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.readers.tables import misreadings
from radheat_dolfinx.readers.tables.entries import NUMBER, WORD, plain_digits
from radheat_dolfinx.readers.tables.headings import Header
from radheat_dolfinx.readers.tables.ordering import Columns, one_table, without_repeats
from radheat_dolfinx.readers.tables.picking import Pick
from radheat_dolfinx.readers.tables.sections import find_sections
from radheat_dolfinx.readers.tables.separators import Sheet, read_sheet
from radheat_dolfinx.readers.tables.stamps import Stamps, seconds_of
from radheat_dolfinx.readers.text_table import Row, decimal_mark
from radheat_dolfinx.remarks import Remark, Remarks


@dataclass(frozen=True)
class SheetKeys:
    """How to read a file. The fields are the keys of ``[tables.NAME]`` with the same names."""

    columns: tuple[str | int, ...] = (1, 2)
    sheet: str | int | None = None
    block: int | None = None
    decimal: str | None = None
    layout: str | None = None
    clock: str | None = None


def read_columns(
    path: Path, keys: SheetKeys, remarks: Remarks, is_function: bool = True
) -> Columns:
    """Read the points of a table, with the argument rising. No unit is converted.

    Every line within the table that gives no point is reported in `remarks`. If the table
    `is_function`, it needs two points, and an argument may come at most twice. Readings may be
    a single one, and may share a time more often.
    """
    sheet = read_sheet(path, keys.sheet, keys.decimal)
    headers = _headers(sheet)
    longest = max(headers, key=_size)
    if keys.layout == "rows":
        sheet = _transposed(sheet, longest)
        headers = _headers(sheet)
    elif keys.layout is None:
        misreadings.refuse_rows_as_columns(sheet, longest, keys.columns)
    picks = _picks(sheet, headers, keys.columns, remarks)
    for pick in picks:
        header = pick.header
        misreadings.require_aligned_rows(
            sheet, header.section, header.names if header.is_named else None
        )
        misreadings.check_short_heading(pick, remarks)
        misreadings.check_units_in_rows(pick, remarks)
        if keys.columns == (1, 2):
            misreadings.check_first_two_columns(pick, remarks)
        pick.account_for_others(remarks)
    mark = keys.decimal or _decimal_mark(picks, sheet.separator)
    pieces = []
    for pick, arguments in zip(picks, _arguments(picks, mark, keys.clock, remarks), strict=True):
        pieces += _pieces(pick, arguments, mark, remarks)
    table = one_table(pieces, keys.block, remarks)
    if is_function and len(table.places) < 2:
        raise CaseError("", "the table has only one row. Give two or more, or a number.")
    misreadings.check_day_numbers(table, remarks)
    return without_repeats(table) if is_function else table


def _headers(sheet: Sheet) -> list[Header]:
    """The header of each section. Refuses a sheet that has no section."""
    if sections := find_sections(sheet.lines):
        return [Header(section, spaced=sheet.separator == " ") for section in sections]
    found = ""
    for line in sheet.lines:
        cells = zip(line.cells, line.kinds, strict=True)
        near = [cell for cell, kind in cells if kind == WORD and re.match(r"\W?\d", cell)]
        if near and not line.comment:
            found = f" In {sheet.place(line)}, {near[0][:30]!r} is not a number, a date or a time."
    raise CaseError(
        "",
        f"the file holds no row of two numbers.{found} Give a table with two columns, with any "
        "units in its heading and any dates written as 2025-03-24.",
    )


def _size(header: Header) -> tuple[bool, int]:
    """Rank the sections, so that a logger's settings are not taken for its table."""
    section = header.section
    return header.is_named or not section.is_labelled, sum(len(r.places) for r in section.rows)


def _transposed(sheet: Sheet, header: Header) -> Sheet:
    """The sheet with the rows of one section turned into columns."""
    misreadings.require_aligned_rows(sheet, header.section, None)
    return sheet.transposed(header.section.rows + [r for r in header.section.below if r.places])


def _picks(
    sheet: Sheet, headers: list[Header], columns: tuple[str | int, ...], remarks: Remarks
) -> list[Pick]:
    """The chosen columns of each section that has them, apart from a logger's settings."""
    picks, errors = [], {}
    longest = max(headers, key=_size)
    for index, header in enumerate(headers):
        section = header.section
        is_slight = len(section.rows) == 1 or section.is_labelled
        is_headed = header.is_named and not (header.names and header.names.places)
        if is_slight and not is_headed and header is not longest and longest.is_named:
            continue
        try:
            picks.append(Pick.of(sheet, header, columns))
        except CaseError as error:
            errors[index] = error
    by_number = all(isinstance(column, int) for column in columns)
    if not picks or (by_number and headers.index(longest) in errors):
        raise errors[headers.index(longest)]
    start = picks[0].header.section.rows[0].number
    for header in headers:
        first = header.section.rows[0]
        is_unread = all(pick.header is not header for pick in picks)
        is_table = len(header.section.rows) > 1 and not header.section.is_labelled
        if is_unread and (is_table or first.number > start):
            remarks.note(
                Remark(
                    "table-lines-skipped",
                    "",
                    f"The rows from {sheet.place(first)}, {first.quoted()}, are not read, as they "
                    "are not under the chosen columns' headings.",
                )
            )
    return picks


def _decimal_mark(picks: list[Pick], separator: str) -> str:
    """The decimal mark, from all the numbers in the rows, since other columns may settle it."""
    rows = [
        Row(row.number, [plain_digits(row.cells[p]) for p in row.places if row.kind(p) == NUMBER])
        for pick in picks
        for row in pick.header.section.rows
    ]
    return decimal_mark(rows, separator)


def _arguments(picks: list[Pick], mark: str, clock: str | None, remarks: Remarks) -> list[Array]:
    """Each section's arguments. Time stamps are read together, so that they share an origin."""
    if not any(pick.is_stamped for pick in picks):
        if clock:
            raise CaseError("clock", "the argument holds no clock times. Remove the key.")
        return [pick.numbers(pick.places[0], mark, remarks) for pick in picks]
    parts = [pick.stamps() for pick in picks]
    texts = [text for part in parts for text in part.texts]
    places = [place for part in parts for place in part.places]
    seconds = seconds_of(Stamps(texts, places, parts[0].heading), clock, remarks)
    return np.split(seconds, np.cumsum([len(part.texts) for part in parts[:-1]], dtype=int))


def _pieces(pick: Pick, arguments: Array, mark: str, remarks: Remarks) -> list[Columns]:
    """A section's points, cut wherever a line of words stands between them."""
    values = np.array([arguments, pick.numbers(pick.places[1], mark, remarks)])
    places = np.array([pick.sheet.place(row) for row in pick.rows])
    whole = Columns(values, places, pick.headings, pick.is_stamped)
    breaks = [line.number for line in pick.header.section.breaks]
    cuts = np.searchsorted([row.number for row in pick.rows], breaks).tolist()
    return [whole[start:end] for start, end in pairwise(sorted({0, len(places), *cuts}))]
