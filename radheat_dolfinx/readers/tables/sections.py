"""Find the tables in a sheet, and tell their rows from titles, headings, remarks and footers.

A line is judged by the columns in which the rows around it hold values. The words in its other
columns do not matter.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from radheat_dolfinx.readers.tables.entries import NUMBER, STAMP, WORD, Line

_SUMMARY = re.compile(
    r"(?i)(?:totals?|sum(?:me)?|mean|average|avg|median|min(?:imum)?|max(?:imum)?|count|mittelwert"
    r"|samples|rows|records|points|moyenne|st(?:d|andard)?[ ._]?dev\w*|std|sd)\W*"
)


@dataclass
class Section:
    """The rows under one heading.

    Attributes:
        above: The lines between the previous rows and these, with the nearest first.
        rows: The lines of values.
        places: The columns in which a typical row holds values.
        breaks: The remarks and repeated headings between the rows.
        below: The summary rows under the rows, and after the last section all other lines.
        commented: The comments among the rows that look like rows themselves.
    """

    above: list[Line]
    rows: list[Line]
    places: tuple[int, ...]
    breaks: list[Line] = field(default_factory=list)
    below: list[Line] = field(default_factory=list)
    commented: list[Line] = field(default_factory=list)

    @property
    def margin(self) -> int:
        """The number of empty columns to the left of the table."""
        return min(row.margin for row in self.rows if len(row.places) > 1)

    @property
    def is_labelled(self) -> bool:
        """Whether every row starts with a word."""
        return all(row.kind(row.margin) == WORD for row in self.rows)


def find_sections(lines: list[Line]) -> list[Section]:
    """The tables among some lines. Each has a row with two or more values."""
    sections: list[Section] = []
    waiting: list[Line] = []
    for stretch in _stretches(lines):
        places = _typical_places(stretch)
        margin = min((line.margin for line in stretch if len(line.places) > 1), default=0)
        starts = (i for i, line in enumerate(stretch) if _starts(line, places, margin))
        start = next(starts, len(stretch))
        waiting += stretch[:start]
        body = [line for line in stretch[start:] if not line.comment]
        if not body:
            continue
        end = _start_of_summary(body)
        rows = [line for line in body[:end] if not _is_aside(line, places, margin)]
        if sections and _continues(sections[-1], waiting, rows, places):
            sections[-1].breaks += sections[-1].below + [w for w in waiting if not w.comment]
            sections[-1].rows += rows
        else:
            # A single row of numbers, such as channel numbers, may stand within a heading.
            earlier = sections[-1] if sections and len(sections[-1].rows) == 1 else None
            farther = [*earlier.rows, *earlier.above] if earlier else []
            sections.append(Section(waiting[::-1] + farther, rows, places))
        sections[-1].breaks += [line for line in body[:end] if _is_aside(line, places, margin)]
        sections[-1].commented += [line for line in stretch if _is_commented_row(line, places)]
        sections[-1].below, waiting = body[end:], []
    if sections:
        sections[-1].below += [line for line in waiting if not line.comment]
    return sections


def _stretches(lines: list[Line]) -> Iterator[list[Line]]:
    """Cut the lines before each one that holds words and no value. A comment does not cut."""
    stretch: list[Line] = []
    for line in lines:
        if not line.comment and not line.places and WORD in line.kinds:
            yield stretch
            stretch = []
        stretch.append(line)
    yield stretch


def _typical_places(lines: list[Line]) -> tuple[int, ...]:
    """The commonest set of columns that hold values, or none if no line has two values."""
    full = [line for line in lines if len(line.places) > 1]
    counts = Counter(line.places for line in [x for x in full if not _is_summary(x)] or full)
    first = min((places[0] for places, count in counts.items() if count > 1), default=None)
    return max(
        counts,
        key=lambda places: (places[0] == first, counts[places], -places[0], -len(places)),
        default=(),
    )


def _is_aside(line: Line, places: tuple[int, ...], margin: int) -> bool:
    """Whether a line is a remark with one number in it, such as "p = 2 bar", and not a row."""
    is_out_of_line = line.margin < margin or line.kind(places[0]) == WORD
    return len(line.places) == 1 and line.kind(line.margin) == WORD and is_out_of_line


def _starts(line: Line, places: tuple[int, ...], margin: int) -> bool:
    """Whether a line can be the first row, and is not a title or a heading with numbers in it."""
    if not places or not line.places or len(line.cells) == 1 or line.kind(places[0]) == WORD:
        return False
    is_title = len(line.places) == 1 and STAMP not in line.kinds and line.kinds.count(WORD) > 1
    return not (is_title and line.kind(places[1]) == WORD) and not _is_aside(line, places, margin)


def _is_commented_row(line: Line, places: tuple[int, ...]) -> bool:
    return line.comment and all(line.kind(place) in (NUMBER, STAMP) for place in places)


def _is_summary(line: Line) -> bool:
    return bool(_SUMMARY.fullmatch(line.cell(line.margin)))


def _start_of_summary(rows: list[Line]) -> int:
    """The index from which the rows are totals, means and the like."""
    end = len(rows)
    while end > 2 and _is_summary(rows[end - 1]):
        end -= 1
    if end == len(rows) or _is_summary(rows[0]) or all(len(row.places) < 2 for row in rows[:end]):
        return len(rows)
    # In a column of labels, "max" may well name the table's last point.
    is_label = rows[0].kind(rows[end].margin) != NUMBER and all(
        row.cell(row.margin)[:3].lower() in ("min", "max") for row in rows[end:]
    )
    return len(rows) if is_label and end == len(rows) - 1 else end


def _continues(
    section: Section, between: list[Line], rows: list[Line], places: tuple[int, ...]
) -> bool:
    """Whether some rows belong under a section's heading, although words stand between."""
    if places[0] != section.places[0]:
        return False
    known = [line.cells for line in section.above]
    headings = [
        line
        for line in between
        if line.cells not in known
        and 2 * sum(bool(line.cell(place)) for place in places[1:]) >= len(places) - 1
    ]
    if not headings:
        return True
    # A remark with a separator in it is as wide as a heading, but the rows carry on past it.
    names = {cell for cells in known for cell in cells if cell}
    is_remark = not any(
        cell in names or re.search(r"[(\[/°]", cell) for line in headings for cell in line.cells
    )
    has_begun = len(section.rows) > 1 or bool(section.above)
    if not (is_remark and has_begun and places == section.places and not section.is_labelled):
        return False
    return _in_order([*section.rows[-2:], *rows[:2]], places[0])


def _in_order(rows: list[Line], place: int) -> bool:
    """Whether a column rises or falls through a few rows. Time stamps are taken to do so."""
    if all(row.kind(place) == STAMP for row in rows):
        return True
    try:
        values = [float(row.cell(place).replace(",", ".")) for row in rows]
    except ValueError:
        return False
    return values in (sorted(values), sorted(values, reverse=True))
