"""Read a table of numbers as spreadsheets and instruments save it."""

import csv
import re
from pathlib import Path

import numpy as np

from radheat_dolfinx import limits
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.readers.text import read_text

_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)(e[+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+") for mark in ".,"}
# What a spreadsheet writes for a failed formula, in any language, or in a narrow column.
_FAILED = re.compile(r"#(N/[A-Z]|NV\b|[^\s\d#][^\s,;]*[!?]|#{2,}(?=[,;\t]))")

type _Row = tuple[int, list[str]]


def read_grid(path: Path, decimal: str | None, skip_rows: int | None) -> Array:
    """The values of a text grid, (rows, columns), with its first row first."""
    limits.require_memory(50 * path.stat().st_size, "", "Save the grid as NPY.")
    lines = read_text(path).replace("−", "-").split("\n")
    numbered = [
        (number, line)
        for number, line in enumerate(lines, 1)
        if number > (skip_rows or 0) and line.strip(' \t;,|"') and not _is_comment(line.lstrip())
    ]
    if not numbered:
        raise CaseError("", "it holds no numbers.")
    separator = _separator(numbered[len(numbered) // 2][1], decimal)
    rows = [(number, _split(line, separator)) for number, line in numbered]
    rows = _without_margins(_without_titles(rows))
    for number, cells in rows:
        if len(cells) != len(rows[0][1]):
            raise CaseError(
                "",
                f"line {number} has {len(cells)} values, but line {rows[0][0]} has "
                f"{len(rows[0][1])}. Fill every cell, or set skip_rows if the first is a title.",
            )
    mark = decimal or _decimal_mark(rows, separator)
    grid = np.array([[_value(cell, mark, number) for cell in cells] for number, cells in rows])
    if skip_rows is None:
        _refuse_numbering(grid, rows[0][0])
    return grid


def _is_comment(line: str) -> bool:
    return line[0] in "#%" and not _FAILED.match(line)


def _refuse_numbering(grid: Array, first_line: int) -> None:
    """A row or column that counts up would be taken for cells."""
    across, down = (
        len(edge) > 3 and edge[0] in (0, 1) and (np.diff(edge) == 1).all()
        for edge in (grid[0], grid[:, 0])
    )
    if across:
        raise CaseError(
            "skip_rows",
            f"line {first_line} may be column numbers. Set skip_rows = {first_line} to leave it "
            "out, or 0 to keep it.",
        )
    if down:
        raise CaseError(
            "skip_rows",
            "the first column may be row numbers. Delete it, or set skip_rows = "
            f"{first_line - 1} to keep it.",
        )


def _separator(line: str, decimal: str | None) -> str:
    bare = re.sub(r'"[^"]*"', "0", line).strip()
    for mark in ";\t|:":
        if mark in bare:
            return mark
    # In "1,5 2,5" digits meet across a space, so the commas are decimal.
    if "," in bare and decimal != "," and not re.search(r"\d +[-+\d]", bare):
        return ","
    return " "


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.replace('"', "").split()
    cells = [
        c.strip() for c in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _without_titles(rows: list[_Row]) -> list[_Row]:
    """Drop the leading lines that are words. A row of numbers with a typo is not one."""
    for start, (_, cells) in enumerate(rows):
        filled = [cell for cell in cells if cell]
        numbers = sum(bool(_NUMBER.fullmatch(c) or _FAILED.match(c)) for c in filled)
        as_wide = len(cells) == len(rows[-1][1])
        if numbers == len(filled) > 0 or (as_wide and 2 * numbers >= len(filled) > 0):
            return rows[start:]
    raise CaseError("", "it holds no row of numbers. Give a table with one number in each cell.")


def _without_margins(rows: list[_Row]) -> list[_Row]:
    margin = min(next((i for i, cell in enumerate(cells) if cell), 0) for _, cells in rows)
    return [(number, cells[margin:]) for number, cells in rows]


def _decimal_mark(rows: list[_Row], separator: str) -> str:
    marked = {m: [(n, c) for n, cells in rows for c in cells if m in c] for m in ".,"}
    for number, cell in marked[","]:
        if "." in cell:
            return "." if cell.rfind(".") > cell.rfind(",") else ","
        if marked["."]:
            raise _open_mark(number, cell)
    mark = "," if marked[","] else "."
    # 1,250 and, between semicolons, 1.250 are as likely thousands as decimals.
    doubtful = marked[mark] if mark == "," or separator == ";" else []
    if doubtful and all(_GROUPED[mark].fullmatch(cell) for _, cell in doubtful):
        raise _open_mark(*doubtful[0])
    return mark


def _open_mark(number: int, cell: str) -> CaseError:
    return CaseError(
        "decimal",
        f'{cell!r} in line {number} can be read in two ways. Set decimal = "." or "," to name '
        "the decimal mark.",
    )


def _value(cell: str, mark: str, number: int) -> float:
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
