"""Read two columns of a data sheet: a text file or a workbook, with one table or several."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError, suggestion
from radheat_dolfinx.readers import workbook
from radheat_dolfinx.readers.text import read_text
from radheat_dolfinx.readers.text_table import (
    Row,
    decimal_mark,
    is_number,
    number_in,
    separator_of,
    split,
)

_MOST_BYTES = 20_000_000
_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0-9]+[!?]|N/A|NV\b|#+[,;\t])|%|//|!)+\s*")
_UNIT = re.compile(r"\s*(?:[(\[].*|(?:,|/|\bin\b|_(?=(?:deg_?)?[CKF]$)).*|°[CF])$")
_ARGUMENT = re.compile(r"(?i)\bt\b|temp\w*|time")
_PLACE = re.compile(r"(?i)\b[xyzrs]\b|depth|dist|pos|radius|height|length|zeit|^$")
_WORD = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s*(?:\((?:[^()]|\([^()]*\))*\)|\[[^\]]*\]))?|\S+')


@dataclass(frozen=True)
class Columns:
    """Two columns, (2, rows), with the first rising, and their headings with any units."""

    values: Array
    headings: tuple[str, str]


@dataclass(frozen=True)
class _Block:
    """Rows of numbers, and the lines of words above them, the nearest first."""

    rows: list[Row]
    above: list[list[str]]


def read_columns(
    path: Path,
    columns: tuple[str | int, ...],
    sheet: str | int | None,
    block: int | None,
    decimal: str | None,
) -> Columns:
    """The columns with these headings or numbers. Tables that differ need a `block`, from 1."""
    if path.stat().st_size > _MOST_BYTES:
        raise CaseError("", f"a table has at most {_MOST_BYTES:,} bytes. Thin it out.")
    if path.suffix.lower() in workbook.SUFFIXES:
        lines, separator = [(row, False) for row in workbook.read_sheet(path, sheet)], "\t"
    else:
        lines, separator = _lines(read_text(path), decimal)
    blocks = _blocks(lines)
    mark = decimal or decimal_mark(
        [Row(n, [*filter(is_number, c)]) for b in blocks for n, c in b.rows], separator
    )
    found = _tables([_picked(own, columns, mark) for own in blocks])
    if block is not None and block > len(found):
        raise CaseError("block", f"it holds only {len(found)} table(s), which count from 1.")
    first = found[(block or 1) - 1]
    if block is None and not all(np.array_equal(first.values, other.values) for other in found):
        raise CaseError(
            "block",
            f"it holds {len(found)} tables, or runs of rising or falling rows, that differ in "
            "these columns. Set block to one of them, from 1.",
        )
    if first.values.shape[1] < 2:
        raise CaseError("", "the table has only one row. Give two or more, or a number.")
    return first


def _lines(text: str, decimal: str | None) -> tuple[list[tuple[Row, bool]], str]:
    """Each line's cells and whether it is a comment, and the separator."""
    filled = [
        (number, line[(mark.end() if (mark := _COMMENT.match(line)) else 0) :], bool(mark))
        for number, line in enumerate(text.replace("−", "-").split("\n"), 1)
        if line.strip(' \t;,|"')
    ]
    filled = [
        (n, line if comment else re.split(r"\s+(?:#\s|//|%\s)", line)[0], comment)
        for n, line, comment in filled
    ]
    numeric = [
        line for _, line, comment in filled if not comment and re.match(r'[\s;,|"]*[-+.]?\d', line)
    ]
    if not numeric:
        raise CaseError("", "it holds no row of numbers.")
    separator = separator_of(numeric[len(numeric) // 2], decimal)
    if separator == "\t" and any(re.search(r"\d +[-+\d]|\t\t", line.strip()) for line in numeric):
        widths = {len(line.split()) for line in numeric}
        separator = " " if len(widths) == 1 else separator  # tabs and spaces that only align
    lines = []
    for number, line, comment in filled:
        cells = split(line, separator)
        if separator == " " and not all(map(is_number, cells)):
            cells = [word.strip('"') for word in _WORD.findall(line)]
        lines.append((Row(number, cells), comment))
    return lines, separator


def _blocks(lines: list[tuple[Row, bool]]) -> list[_Block]:
    """A line of words starts another block; a comment or an empty line does not."""
    blocks, above, parted = list[_Block](), list[list[str]](), True
    for row, comment in lines:
        filled = [cell for cell in row.cells if cell]
        numbers = sum(map(is_number, filled))
        as_wide = bool(blocks) and len(row.cells) == len(blocks[-1].rows[-1].cells)
        wordy = 2 * numbers + (numbers and is_number(filled[0])) <= len(filled)
        if comment or not numbers or (wordy and (parted or not as_wide)):
            above.insert(0, row.cells)
            parted = parted or not comment
        elif parted and not blocks and len(filled) < 2:
            above.insert(0, row.cells)
        elif parted:
            blocks.append(_Block([row], above + (blocks[-1].above if blocks else [])))
            above, parted = [], False
        else:
            blocks[-1].rows.append(row)
    if not blocks:
        raise CaseError("", "it holds no row of two numbers. Give a table with two columns.")
    return blocks


def _picked(block: _Block, columns: tuple[str | int, ...], mark: str) -> Columns:
    margin = min(next(i for i, cell in enumerate(cells) if cell) for _, cells in block.rows)
    width = max(i + 1 for _, cells in block.rows for i, cell in enumerate(cells) if cell)
    headers = [cells for cells in block.above if len(cells) >= width and not any(cells[width:])]
    places = [_place(column, headers, margin, width) for column in columns]
    if places[0] == places[1]:
        raise CaseError("columns", "both name the same column. Name two.")
    if columns == (1, 2) and headers:
        _require_argument_first([_UNIT.sub("", cell).strip() for cell in headers[:2][-1][margin:]])
    pairs = []
    for number, cells in block.rows:
        chosen = [cells[place] if place < len(cells) else "" for place in places]
        if len(cells) < width or not all(chosen):
            raise CaseError("", f"line {number} lacks a value. Fill every cell, or remove it.")
        pairs.append([number_in(cell, mark, number) for cell in chosen])
    if not np.isfinite(pairs).all():
        raise CaseError("", "it holds NaN or infinity. Correct or remove those rows.")
    first, second = (" ".join(cells[place] for cells in headers[1::-1]) for place in places)
    return Columns(np.array(pairs).T, (first, second))


def _require_argument_first(names: list[str]) -> None:
    """Refuse to take the first two columns where the headings say that the argument is another."""
    others = [name for name in names[1:] if _ARGUMENT.fullmatch(name)]
    if others and not (_ARGUMENT.search(names[0]) or _PLACE.search(names[0])):
        raise CaseError(
            "columns",
            f"the first column is headed {names[0]!r}, but {others[0]!r} looks like the argument. "
            f'Give both by their headings, as in ["{others[0]}", "{names[0]}"].',
        )


def _place(column: str | int, headers: list[list[str]], margin: int, width: int) -> int:
    if isinstance(column, int):
        if margin + column > width:
            raise CaseError("columns", f"it has only {width - margin} columns, which count from 1.")
        return margin + column - 1
    wanted = "".join(column.split())
    for cells in headers:
        for spelt in (str, str.lower):
            for bare in (False, True):
                names = ["".join((_UNIT.sub("", cell) if bare else cell).split()) for cell in cells]
                places = [i for i, name in enumerate(names) if spelt(name) == spelt(wanted)]
                if len(places) > 1:
                    raise CaseError("columns", f"several are headed {column!r}. Give its number.")
                if places:
                    return places[0]
    known = [cell for cells in headers[:2] for cell in cells if cell]
    raise CaseError(
        "columns", f"none is headed {column!r}; numbers from 1 also do. {suggestion(column, known)}"
    )


def _tables(blocks: list[Columns]) -> list[Columns]:
    """Cut the blocks where their first column turns back, and let each run rise."""
    found = []
    for block in blocks:
        x, starts, direction = block.values[0], [0], 0.0
        for row, step in enumerate(np.sign(np.diff(x)).tolist(), 1):
            if step * direction < 0:
                starts, direction = [*starts, row], 0.0
            else:
                direction = direction or step
        for run in np.split(block.values, starts[1:], axis=1):
            found.append(Columns(run[:, :: 1 if run[0, 0] <= run[0, -1] else -1], block.headings))
    return found
