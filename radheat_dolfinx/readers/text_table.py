"""Read a table of numbers as spreadsheets and instruments save it."""

import csv
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.readers.text import read_text
from radheat_dolfinx.runtime import limits

_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)(e[+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)
# A whole number with this mark between its thousands, as in 1,250,000.
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+") for mark in ".,"}
# What a spreadsheet writes for a failed formula, in any language, or in a narrow column.
_FAILED = re.compile(r"#(N/[A-Z]|NV\b|[^\s\d#][^\s,;]*[!?]|#{2,}(?=[,;\t]))")


class Row(NamedTuple):
    """One line of a file: its number from 1, and the text of its cells."""

    number: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """The numbers of a table.

    Attributes:
        values: The numbers, (rows, columns), with the file's first row first.
        header: The cells of the last line of words above the numbers.
        first_line: The number of the first line of numbers; None if the user has set ``skip_rows``.
        open_end: Whether every line ends in a separator that no header explains.
    """

    values: Array
    header: list[str]
    first_line: int | None
    open_end: bool

    def refuse_numbering(self) -> None:
        """Refuse a first row or column that counts up, as it would be taken for cells."""
        across, down = (
            len(edge) > 3 and edge[0] in (0, 1) and (np.diff(edge) == 1).all()
            for edge in (self.values[0], self.values[:, 0])
        )
        if across and self.first_line is not None:
            raise CaseError(
                "skip_rows",
                f"line {self.first_line} may be column numbers. Set skip_rows = {self.first_line} "
                "to leave it out, or 0 to keep it.",
            )
        if down and self.first_line is not None:
            raise CaseError(
                "skip_rows",
                "the first column may be row numbers. Delete it, or set skip_rows = "
                f"{self.first_line - 1} to keep it.",
            )


def read_table(path: Path, decimal: str | None, skip_rows: int | None) -> Table:
    """Read the table in a text file. `decimal` and `skip_rows` are the case's keys."""
    limits.require_memory(50 * path.stat().st_size, "", "Save the grid as NPY.")
    lines = read_text(path).replace("−", "-").split("\n")
    filled = {n: line for n, line in enumerate(lines, 1) if line.strip(' \t;,|"')}
    data = [n for n, line in filled.items() if n > (skip_rows or 0) and not _is_comment(line)]
    if not data:
        raise CaseError("", "it holds no numbers.")
    separator = separator_of(filled[data[len(data) // 2]], decimal)
    rows = [Row(number, split(filled[number], separator)) for number in data]
    table = table_of(rows, separator, decimal, skip_rows)
    above = [line for number, line in filled.items() if number < data[0]]
    if above and not table.header:  # NumPy and COMSOL write the header as a comment
        return replace(table, header=_trimmed(split(above[-1].lstrip("#%/ \t"), separator)))
    return table


def table_of(rows: list[Row], separator: str, decimal: str | None, skip_rows: int | None) -> Table:
    """The table in some rows of text, without its titles and empty margins."""
    ends = {row.number: row.cells[-1:] == [""] for row in rows}
    rows = [Row(n, _trimmed(cells)) for n, cells in rows if n > (skip_rows or 0)]
    start = _first_of_numbers(rows)
    margin = min(next((i for i, cell in enumerate(row.cells) if cell), 0) for row in rows[start:])
    header = rows[start - 1].cells[margin:] if start else []
    rows = [Row(number, cells[margin:]) for number, cells in rows[start:]]
    first, width = rows[0].number, len(rows[0].cells)
    for number, cells in rows:
        if len(cells) != width:
            raise CaseError(
                "",
                f"line {number} has {len(cells)} values, but line {first} has {width}. Fill every "
                "cell, or set skip_rows if the first is a title.",
            )
    open_end = len(header) != width and all(ends[row.number] for row in rows)
    if open_end and len(header) > width:
        raise CaseError(
            "skip_rows",
            f"the column {header[width]!r} is empty. Fill or delete it, or set skip_rows = "
            f"{first - 1} if that line is no header.",
        )
    mark = decimal or decimal_mark(rows, separator)
    values = np.array([[number_in(cell, mark, number) for cell in cells] for number, cells in rows])
    return Table(values, header, first if skip_rows is None else None, open_end)


def is_number(cell: str) -> bool:
    """Whether a cell holds a number, or a formula that failed to give one."""
    return bool(_NUMBER.fullmatch(cell) or _FAILED.match(cell))


def _is_comment(line: str) -> bool:
    return line.lstrip()[0] in "#%" and not _FAILED.match(line.lstrip())


def separator_of(line: str, decimal: str | None) -> str:
    """The character that separates the cells in a line of numbers."""
    bare = re.sub(r'"[^"]*"', "0", line).strip()
    for mark in ";\t|:":
        if mark in bare:
            return mark
    # In "1,5 2,5" digits meet across a space, so the commas are decimal.
    if "," in bare and decimal != "," and not re.search(r"\d +[-+\d]", bare):
        return ","
    return " "


def split(line: str, separator: str) -> list[str]:
    """The cells of a line."""
    if separator == " ":
        return line.replace('"', "").split()
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def _first_of_numbers(rows: list[Row]) -> int:
    """The index of the first row of numbers. A row with a typo in it still counts."""
    for start, (_, cells) in enumerate(rows):
        filled = [cell for cell in cells if cell]
        numbers = sum(map(is_number, filled))
        as_wide = len(cells) == len(rows[-1].cells)
        if numbers == len(filled) > 0 or (as_wide and 2 * numbers >= len(filled) > 0):
            return start
    raise CaseError("", "it holds no row of numbers. Give a table with one number in each cell.")


def decimal_mark(rows: list[Row], separator: str) -> str:
    """The decimal mark of some rows of numbers. Refuses one that may be a thousands mark."""
    marked = {m: [(n, c) for n, cells in rows for c in cells if m in c] for m in ".,"}
    for _, cell in marked[","]:
        if "." in cell:
            return "." if cell.rfind(".") > cell.rfind(",") else ","
    if marked[","] and marked["."]:
        raise _open_mark(*marked[","][0])
    mark = "," if marked[","] else "."
    # 1,250 and, between semicolons, 1.250 are as likely thousands as decimals.
    doubtful = marked[mark] if mark == "," or separator == ";" else []
    if doubtful and all(_GROUPED[mark].fullmatch(cell) for _, cell in doubtful):
        raise _open_mark(*doubtful[0])
    return mark


def _open_mark(number: int, cell: str) -> CaseError:
    """The error for a cell, in the line with this number, whose decimal mark is ambiguous."""
    return CaseError(
        "decimal",
        f'{cell!r} in line {number} can be read in two ways. Set decimal = "." or "," to name '
        "the decimal mark.",
    )


def number_in(cell: str, mark: str, number: int) -> float:
    """The value of a cell with this decimal `mark`. `number` is its line, for the message."""
    grouping = "," if mark == "." else "."
    whole, point, rest = cell.partition(mark)
    if grouping in whole and _GROUPED[grouping].fullmatch(whole):
        whole = whole.replace(grouping, "")
    try:
        if grouping in whole or not _NUMBER.fullmatch(cell):
            raise ValueError
        return float(whole + "." * bool(point) + rest)
    except ValueError:
        raise CaseError(
            "", f"line {number} holds {cell[:30]!r}, which is not a number. Correct or remove it."
        ) from None
