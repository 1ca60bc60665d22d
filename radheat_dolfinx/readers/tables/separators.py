"""Split a text file or a workbook's sheet into lines of cells."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.readers.tables import labview, workbook
from radheat_dolfinx.readers.tables.entries import REMARKS_NAME, STAMP, WORD, Line
from radheat_dolfinx.readers.tables.stamps import STAMP_PATTERN
from radheat_dolfinx.readers.text import read_text
from radheat_dolfinx.readers.text_table import split

_MOST_BYTES = 20_000_000  # The largest file that is read as a table.
_SAMPLED_LINES = 200  # The separator is chosen on about this many lines.
_LONGEST_CELL = 10  # A quoted cell may run over this many lines.
# The minus sign, and the full-width characters of East Asian keyboards, become ASCII.
_PLAIN = {ord("−"): ord("-")} | {code + 0xFEE0: code for code in range(0x21, 0x7F)}
# The mark that starts a comment line. A spreadsheet's error, such as #N/A, is none.
_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0-9]+[!?]|N/A|NV\b|#+[,;\t])|%|//|!)+\s*")
_TRAILING_COMMENT = re.compile(r"\s+(?:#\s|//|%\s)")
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"[^"]+$')
_ONLY_NUMBERS = re.compile(r"\s*(?:[-+]?\d++(?:[.,]\d*+)?(?:[eE][-+]?\d++)?(?:\s++|$))+")
_TWO_NUMBERS = re.compile(r"[-+\d.,eE]*\d +[-+]?\.?\d[-+\d.,eE ]*")
# Between spaces, a cell is a quoted text, a time stamp, or a word with its unit in brackets.
_SPACED_CELL = re.compile(
    rf'"[^"]*"|(?=\S*[-/.:]|(?:\S+ ){{1,4}}\d+:)(?:{STAMP_PATTERN})(?<=\S)(?!\S)'
    r"|[-+]?[\d.,]+(?:e[-+]?\d+)?(?= )"
    r"|[^\s(\[]+(?:\s*(?:\((?:[^()]|\([^()]*\))*\)|\[[^\]]*\]))?"
    r"|\((?:[^()]|\([^()]*\))*\)|\[[^\]]*\]|\S+",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Sheet:
    """The lines of a file that hold anything.

    Attributes:
        lines: The lines, in the file's order.
        separator: What parts the cells. It is a tab for a workbook.
        noun: What messages call a line: "line", or "column" once the sheet is transposed.
    """

    lines: list[Line]
    separator: str
    noun: str = "line"

    def place(self, line: Line) -> str:
        """Where a line is in the file, for a message."""
        return f"{self.noun} {line.number}"

    def transposed(self, rows: list[Line]) -> "Sheet":
        """The sheet whose lines are the columns of some of this sheet's rows."""
        columns = range(max(row.width for row in rows))
        lines = [Line(place + 1, [row.cell(place) for row in rows]) for place in columns]
        separator = ";" if self.separator == ";" else "\t"
        return Sheet([line for line in lines if line.width], separator, "column")


def read_sheet(path: Path, sheet: str | int | None, decimal: str | None) -> Sheet:
    """Read a text file, or one sheet of a workbook."""
    if path.stat().st_size > _MOST_BYTES:
        raise CaseError("", f"a table has at most {_MOST_BYTES:,} bytes. Thin it out.")
    if path.suffix.lower() in workbook.SUFFIXES:
        rows = workbook.read_sheet(path, sheet)
        return Sheet(
            [Line(n, [" ".join(c.translate(_PLAIN).split()) for c in cells]) for n, cells in rows],
            "\t",
        )
    texts, separator = read_text(path).translate(_PLAIN).split("\n"), None
    if texts[0].startswith(labview.SIGNATURE):
        texts, separator = labview.plain_lines(texts)
    filled = {n: text for n, text in enumerate(_joined(texts), 1) if text.strip(' \t;,|"')}
    data = [_uncommented(text) for text in filled.values() if not _COMMENT.match(text)]
    sample = data[:10] + data[10 :: 1 + len(data) // _SAMPLED_LINES]
    separator = separator or _separator(sample, decimal)
    widths = Counter(row.width for row in _rows(sample, separator))
    width = max(widths, key=widths.__getitem__, default=1)
    return Sheet([_line(n, text, separator, width) for n, text in filled.items()], separator)


def _joined(texts: list[str]) -> list[str]:
    """Join the lines of a quoted cell that holds line breaks, and keep the lines' numbers."""
    texts = list(texts)
    for start, text in enumerate(texts):
        if text.count('"') % 2 == 0 or not _OPEN_QUOTE.search(text):
            continue
        for end, later in enumerate(texts[start + 1 : start + _LONGEST_CELL], start + 2):
            if re.match(r"[-+\d.]+[,;\t][-+\d.]", later):
                break  # The quote was a stray one, and this line is a row.
            if later.count('"') % 2:
                texts[start:end] = [""] * (end - start - 1) + [" ".join(texts[start:end])]
                break
        # The joined text stands in the last of its lines, where the loop examines it again.
    return texts


def _uncommented(text: str) -> str:
    """Remove a comment from the end of a line, unless its mark is part of a remark's cell."""
    mark = _TRAILING_COMMENT.search(text)
    if mark is None:
        return text
    before, after = text[: mark.start()], text[mark.end() :]
    follows_number = _ONLY_NUMBERS.fullmatch(re.split(r"[,;\t|]", before)[-1])
    if re.search(r"[,;\t|][-+]?\d", after) and ("%" in mark[0] or not follows_number):
        return text
    return before


def _cells(text: str, separator: str) -> list[str]:
    if separator != " ":
        return [" ".join(cell.split()) for cell in split(text, separator)]
    if _ONLY_NUMBERS.fullmatch(text):
        return text.split()
    return [cell[0].strip('"') for cell in _SPACED_CELL.finditer(text.replace("\t", "  "))]


def _rows(texts: list[str], separator: str) -> list[Line]:
    """The lines that this separator splits into two or more values, and no stray parts of them."""
    lines = [Line(0, _cells(text, separator)) for text in texts]
    return [
        line
        for line in lines
        if len(line.places) > 1
        and not (separator == " " and ":" in line.cells)
        and not (separator == "," and _has_two_numbers_in_a_cell(line))
    ]


def _has_two_numbers_in_a_cell(line: Line) -> bool:
    cells = zip(line.cells, line.kinds, strict=True)
    return any(kind != STAMP and _TWO_NUMBERS.fullmatch(cell) for cell, kind in cells)


def _separator(texts: list[str], decimal: str | None) -> str:
    """The first of the usual separators that finds at least half as many rows as any other."""
    counts = {mark: len(_rows(texts, mark)) for mark in ";\t|,"}
    if decimal == "," and _rows(texts, " "):
        counts[","] = 0
    best = max(counts.values())
    mark = next(mark for mark, count in counts.items() if 2 * count >= best)
    if best and mark == "\t":
        return " " if _tabs_only_align(texts) else mark
    # Spaces also split remarks, and colons clock times, so only lines of values speak for them.
    untimed = [text for text in texts if Line(0, _cells(text, ",")).kinds[:-1][:1] != [STAMP]]
    colons = _count_pure_rows(untimed, ":")
    if colons > 2 * _count_pure_rows(texts, mark) and 2 * colons >= best:
        return ":"
    if _count_pure_rows(texts, " ") > 2 * counts[mark] or (not best and len(_rows(texts, " ")) > 1):
        return " "
    if best:
        return mark
    return next(
        (mark for mark in ";\t|,:" if 2 * sum(mark in text for text in texts) > len(texts)), " "
    )


def _count_pure_rows(texts: list[str], separator: str) -> int:
    """Count the lines that a separator splits into two or more values, and no words."""
    return sum(WORD not in row.kinds for row in _rows(texts, separator))


def _tabs_only_align(texts: list[str]) -> bool:
    """Whether runs of tabs and spaces line the columns up, so that two tabs are not a gap."""
    numeric = [text for text in texts if re.match(r'[\s"]*[-+.]?\d', text)]
    if len({len(_cells(text, " ")) for text in numeric}) != 1:
        return False
    rows = [Line(0, _cells(text, "\t")) for text in numeric]
    if any(_has_two_numbers_in_a_cell(row) for row in rows):
        return not any(re.search(r"\d 0\d\d\b", text) for text in numeric)  # as in 1 000
    widths = {len(row.cells) for row in rows}
    headings = [_cells(text, "\t") for text in texts if text not in numeric]
    if len(widths) == 1 and any(all(cells) and len(cells) in widths for cells in headings):
        return False
    return any("\t\t" in text.strip() for text in numeric)


def _line(number: int, text: str, separator: str, width: int) -> Line:
    """Split a line. A heading is split in whichever way gives the `width` of the rows."""
    mark = _COMMENT.match(text)
    bare = text[mark.end() :] if mark else _uncommented(text)
    cells = _cells(bare, separator)
    joins_words = separator == " " and any(cell[:1] in "([" and " " in cell for cell in cells)
    line = Line(number, cells, bool(mark), guessed=joins_words)
    if line.width == width or not (mark or separator == " ") or WORD not in line.kinds:
        return line
    if line.width > width and (separator != " " or all(map(REMARKS_NAME.fullmatch, cells[width:]))):
        return line  # The heading also names columns that most rows leave empty.
    if any(second == first + 1 for first, second in pairwise(line.places)):
        return line
    for cells in (
        _cells(text, separator) if separator != " " else [],  # The column of row numbers is "#".
        _cells(re.sub(r"(?i)\bdate\s+time\b", r'"\g<0>"', bare), separator),
        re.split(r"\s{2,}|\t", bare.strip()),
        re.split(r"(?<=[)\]])\s+(?![(\[])", bare.strip()),
        _cells(bare, ","),
        _cells(bare, " "),
    ):
        if len(cells) == width:
            return Line(number, cells, line.comment, guessed=True)
    return line
