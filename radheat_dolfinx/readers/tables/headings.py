"""Find the name and the unit of each column in the lines above a table."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from radheat_dolfinx.errors import CaseError, suggestion
from radheat_dolfinx.readers.tables.entries import REMARKS_NAME, WORD, Line
from radheat_dolfinx.readers.tables.sections import Section
from radheat_dolfinx.readers.tables.unit_text import (
    LENGTHS,
    TEMPERATURES,
    TIMES,
    Unit,
    parse_unit,
)

_HEADING_LINES = 6  # Names and units are sought in this many lines above the rows.
# The end of a heading that may be its unit, such as "(s)", ", s" or "in s".
_AFTER_NAME = re.compile(r"\s*(?:[(\[].*|(?:,|/|\bin\b|_(?=(?:deg_?)?[CKF]$)).*|°[CF])$")
_BRACKETS = re.compile(r"\(((?:[^()]|\([^()]*\))*)\)|\[([^\]]*)\]|\{([^}]*)\}|<([^>]*)>")
_POWER_OF_TEN = re.compile(r"10(?:\^|\*\*|[⁻²³⁴-⁹])|[x×*] ?10|\b1[eE][-+]?\d")
TIME_NAME = re.compile(r"^t(?![a-z])|(?i:time|elapsed|duration|zeit|dauer|temps\b|tiempo)")
_TEMPERATURE_NAME = re.compile(
    r"^(?:[Δd]?T(?![a-z]{2})|t$)|(?i:temp|theta|amb|air|gas|water|surf|wall|oven|furnace|chan)"
)
_LENGTH_NAME = re.compile(r"(?i)^[xyzrsdhl]$|depth|dist|pos|radius|height|length|thick|width")
# The names of temperature differences, which are converted without an offset.
_DIFFERENCE = re.compile(
    r"[Δ∆]|^dT|(?i:delta|diff(?:eren\w*)?(?![a-z])|\b(?:rise|drop|change|increase|excess|swing)\b"
    r"|superheat|subcool|amplitude|uncertain|^uc?_|std)"
)


@dataclass(frozen=True)
class Heading:
    """What stands above a column.

    Attributes:
        text: The column's name and unit as they are written. It is empty if there are none.
        name: The name without the unit.
        unit: The unit, if one was recognised.
        unread: A text that stands where a unit would, but that was not recognised.
        nearest: The column's cells in the two nearest lines that are just as wide as the rows.
    """

    text: str = ""
    name: str = ""
    unit: Unit | None = None
    unread: str = ""
    nearest: str = ""

    @property
    def is_temperature(self) -> bool:
        """Whether the column holds temperatures, and not differences between them."""
        is_degrees = self.unit is not None and self.unit.symbol in TEMPERATURES
        return is_degrees and not _DIFFERENCE.search(self.name)

    @property
    def is_time(self) -> bool:
        """Whether the column's unit is one of time."""
        return self.unit is not None and self.unit.symbol in TIMES


@dataclass(frozen=True, eq=False)
class Header:
    """The lines above a section's rows.

    Attributes:
        section: The section.
        spaced: Whether spaces part the cells, so that a name of two words shifts the others.
    """

    section: Section
    spaced: bool

    @cached_property
    def lines(self) -> list[Line]:
        """The lines whose cells line up with the columns, with the nearest first."""
        return [line for line in self.section.above if self._fits(line)]

    @cached_property
    def names(self) -> Line | None:
        """The line that names the most columns."""
        lines = [line for line in self.lines[:_HEADING_LINES] if self._share_of_units(line) < 1]
        best = max(lines, key=self._count_names, default=None)
        if best is not None and self._count_names(best) > 1:
            return best
        # A line of units may stand in for the names, and a title may stand above either.
        worded = (line for line in self.lines[:2] if line.kinds.count(WORD) > 1)
        return best if best and best.margin else next(worded, best or next(iter(self.lines), None))

    @cached_property
    def units(self) -> Line | None:
        """The line that holds only units, which may stand above or below the names."""
        above, names = self.section.above, self.names
        end = above.index(names) + 3 if names else 1
        lines = [
            line
            for line in above[:end]
            if (line in self.lines or not self.spaced)
            and self._share_of_units(line)
            >= (1 if line is names else 0.5 if self._is_heading_line(line) else 1)
            and (not line.places or line.cell(self.section.places[0]) in self._units_in(line))
        ]
        return max(lines, key=lambda line: len(self._units_in(line)), default=None)

    @property
    def is_named(self) -> bool:
        """Whether a line heads a column other than the first, as a title does not."""
        names = self.names
        return names is not None and any(names.cell(p) for p in self.section.places[1:])

    def place_of(self, column: str | int) -> int:
        """The index of the column with this heading, or with this number from 1."""
        if isinstance(column, int):
            margin, width = self.section.margin, self._width
            if margin + column > width:
                raise CaseError(
                    "columns", f"the table has only {width - margin} columns, which count from 1."
                )
            return margin + column - 1
        lines = sorted(self.lines, key=lambda line: line is not self.names)
        for line in lines:
            for spelt in (_squeezed, lambda text: _squeezed(text).lower()):
                for bare in (str, lambda cell: _AFTER_NAME.sub("", cell), _name_in):
                    names = [spelt(bare(cell)) for cell in line.cells]
                    if names.count(spelt(column)) > 1:
                        raise CaseError(
                            "columns", f"several columns are headed {column!r}. Give its number."
                        )
                    if spelt(column) in names:
                        return names.index(spelt(column))
        for place, cell in enumerate(lines[0].cells if lines else []):
            if _squeezed(cell).lower() == "datetime" and column.lower() in ("date", "time"):
                return place
        known = [cell for line in lines[:1] for cell in line.cells if cell]
        raise CaseError(
            "columns",
            f"no column is headed {column!r}. Give its heading, or its number from 1. "
            f"{suggestion(column, known)}",
        )

    def heading(self, place: int) -> Heading:
        """The heading of the column with this index."""
        text = self.names.cell(place) if self.names else ""
        name, unit, unread = _split(text, is_first=place == self.section.places[0])
        own = self.units.cell(place) if self.units else ""
        stated = _bare_unit(own)
        if own and self.units is self.names:
            unit = stated
        elif own and (not unit or (stated and stated.powers)):
            unit, text = stated, f"{text} {own}".strip()
            unread = "" if unit else own
        elif not unit:
            # The heading may run over two lines, with the unit in brackets in either.
            for line in self._beside_names():
                if unit := _split(line.cell(place), is_first=False)[1]:
                    text, unread = f"{text} {line.cell(place)}".strip(), ""
                    break
        if ten := _POWER_OF_TEN.search(name):  # k × 10³ may mean either a factor or a divisor.
            unit, unread = None, text[ten.start() :]
        exact = [
            line.cell(place)
            for line in self.section.above
            if line.width <= self._width <= len(line.cells) and not line.guessed
            if not line.places
        ]
        return Heading(text, name, unit, unread, " ".join(exact[1::-1]))

    @cached_property
    def _width(self) -> int:
        return max(row.width for row in self.section.rows)

    def _fits(self, line: Line) -> bool:
        """Whether a line of words has a cell above each column of values."""
        needed = self.section.places[-1] + 1
        if len(line.cells) < needed or WORD not in line.kinds:
            return False
        spare = line.cells[needed:]
        is_even = len(line.cells) == min(len(row.cells) for row in self.section.rows[:100])
        return not self.spaced or is_even or all(map(REMARKS_NAME.fullmatch, spare))

    def _is_heading_line(self, line: Line) -> bool:
        """Whether a line belongs to the headings, and is not a setting such as "Interval, s"."""
        return self.names is not None and (
            line.number > self.names.number
            or line.kind(self.section.places[0]) != WORD
            or _bare_unit(line.cell(self.section.places[0])) is not None
            or "unit" in line.cell(0).lower()
        )

    def _beside_names(self) -> Iterator[Line]:
        """The lines between the names and the rows, and the line just above the names."""
        if self.names is not None:
            for line in self.lines[: self.lines.index(self.names) + 2]:
                is_title = line.number < self.names.number and line.kinds.count(WORD) < 2
                if line is not self.names and not line.places and not is_title:
                    yield line

    def _headed(self, line: Line) -> list[str]:
        """The filled cells of a line that stand over columns of values."""
        places = range(self.section.places[0], self._width)
        return [line.cell(p) for p in places if line.cell(p) and p in self._value_columns]

    @cached_property
    def _value_columns(self) -> set[int]:
        return {place for row in self.section.rows for place in row.places}

    def _units_in(self, line: Line) -> list[str]:
        return [cell for cell in self._headed(line) if _bare_unit(cell) and cell != "k"]

    def _share_of_units(self, line: Line) -> float:
        """The share of a line's headings that are bare units."""
        return len(self._units_in(line)) / max(len(self._headed(line)), 1)

    def _count_names(self, line: Line) -> float:
        """Count a line's different names. A number, such as a channel's, counts as half a name."""
        names = set(self._headed(line)) - set(self._units_in(line))
        letters = sum(len(cell) == 1 and cell.isalpha() for cell in self._units_in(line))
        numbers = names & {line.cell(place) for place in line.places}
        return len(names) + 0.9 * letters - len(numbers) / 2


def _squeezed(text: str) -> str:
    return "".join(text.split())


def _name_in(cell: str) -> str:
    return _split(cell, is_first=False)[0]


def _bare_unit(cell: str) -> Unit | None:
    """The unit that fills a cell, with or without brackets."""
    inside = _BRACKETS.fullmatch(cell)
    return parse_unit((inside[inside.lastindex or 0] if inside else cell).removeprefix("in "))


def _split(cell: str, is_first: bool) -> tuple[str, Unit | None, str]:
    """Split a heading into its name, its unit, and any text that was not recognised as a unit."""
    # A single letter, "in" and "min" are names as often as they are units.
    is_name = re.match(r"\w$|[dhsRCFkc][ /_]|(?i:in$)", cell) or (cell.lower() == "min") > is_first
    if not is_name and (unit := _bare_unit(cell)):
        return cell, unit, ""
    if found := _trailing_unit(cell):
        return *found, ""
    brackets = list(_BRACKETS.finditer(cell))
    for bracket in reversed(brackets):
        name, inside = cell[: bracket.start()].strip(" ,/_"), bracket[bracket.lastindex or 0]
        if re.search(r"[A-Za-z] ?/ ?$", cell[: bracket.start()]) and " " in name:
            continue  # The bracket is the divisor of a unit that was not recognised.
        for part in (inside, *re.split(r"[,;] ", inside)):
            unit = parse_unit(part.removeprefix("in "))
            is_word = part.lower() in ("min", "in") and re.search(r"(?i)temp(?!s)|flux", name)
            if unit and not is_word:
                return name, unit, ""
    outside = _BRACKETS.sub("", cell).strip()
    if brackets and (found := _trailing_unit(outside)):
        return *found, ""
    slashed = re.search(r"\S*(?i:[wjg]|cal|btu)/\S+", outside)
    unread = brackets[-1][brackets[-1].lastindex or 0] if brackets else slashed and slashed[0]
    return _AFTER_NAME.sub("", cell), None, unread or ""


def _trailing_unit(cell: str) -> tuple[str, Unit] | None:
    """The name and the unit of a heading such as "t/min", "Temp F" or "flux_kW_m2"."""
    for gap in re.finditer(r" in |[ ,/_:=-]+|(?<=\w)(?=[°º℃℉])|(?<=[Tt]emp)(?=[CFK]$)", cell):
        name, text = cell[: gap.start()], cell[gap.end() :]
        unit = _bare_unit(text) if name and "/" not in name and text[:1] not in "([" else None
        if "/" in gap[0] and text[:1] == "(" and name.isalnum():
            unit = _bare_unit(text)
        if unit is None or not unit.powers or name.count("(") != name.count(")"):
            continue
        if "/" in gap[0] and " " in name and unit.symbol is None:
            continue  # The name ends in the first part of a unit that was not recognised.
        if _suits(name, unit):
            return name, unit
    return None


def _suits(name: str, unit: Unit) -> bool:
    """Whether the last word of a heading is its unit, and not a label as in "Sample C"."""
    if re.search(r"(?i)(?:(?:\bat|[@=]) ?[-\d.]+|\btype)$", name):
        return False
    if unit.multiplier != 1:
        return False
    is_plain = len(unit.text) > 3 or unit.text[0] in "°º℃℉"
    follows_number = bool(re.search(r"(?<![A-Za-z\d])[\d.]+$", name))
    if unit.symbol in TEMPERATURES:
        if is_plain and not follows_number:
            return True
        is_subscript = unit.text in ("R", "r") or (
            unit.text.islower() and "emp" not in name.lower()
        )
        return bool(_TEMPERATURE_NAME.search(name)) and (is_plain or not is_subscript)
    if follows_number:
        return False
    if unit.symbol in TIMES:
        return is_plain or unit.text.lower() in ("hrs", "sec") or bool(TIME_NAME.search(name))
    if unit.symbol in LENGTHS:
        return bool(_LENGTH_NAME.search(name)) and (len(name) > 1 or unit.text != "in")
    return len(unit.text) > 1 or unit.text == "%"
