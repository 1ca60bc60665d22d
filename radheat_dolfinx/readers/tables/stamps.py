"""Turn a column of dates and clock times into seconds.

The order of day and month is settled once for the whole column. A parser that guesses for each
cell would read 12/03 and 13/03 in different orders.
"""

import re
from dataclasses import dataclass
from datetime import date

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.remarks import Remark, Remarks

_HOUR, _DAY = 3600.0, 86400.0
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
# The hours by which each time zone is ahead of UTC.
_ZONES = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1},
    **{"mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7},
    **{"mdt": -6, "pst": -8, "pdt": -7, "jst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    rf"|(?:\d\d?\.?[-/ ]?{_MONTH}|{_MONTH}[-/ ]\d\d?),?[-/ ]?(?:\d{{4}}|\d\d)"
    rf"|\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?"
)
STAMP_PATTERN = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(?:(?P<date>{_DATE})(?!\d)|(?P<days>\d+) ?d(?:ays?)?(?=,? \d+:))?"
    r"(?:(?(date)(?:[T_]|,? +)|(?(days),? ))"
    r"(?P<first>\d+):(?P<second>[0-5]\d)(?::(?P<third>[0-5]\d|60))?"
    r"(?:[.,](?P<fraction>\d+)|(?(third):(?P<milli>\d{3})|(?!)))?"
    r"(?: ?(?P<half>[ap])\.? ?m\.?)?"
    rf"(?: ?(?P<zone>{'|'.join(_ZONES)}))?"
    r"(?(date)(?: ?(?P<shift>[+-](?:[01]\d(?::?[0-5]\d)?|(?<=[a-z].)\d)))?))?"
)
"""A date, a clock time or both, or a number of days and a clock time. Match it ignoring case."""

_STAMP = re.compile(STAMP_PATTERN, re.IGNORECASE)
_COMPACT = re.compile(r"^(\d{4})(\d\d)(\d\d)[T_ ](\d\d):?(\d\d):?(\d\d)")  # 20250304T100000
# C's ctime writes the year after the clock time.
_YEAR_LAST = re.compile(r"^(\w+ \w+ \d\d?) (\d\d:\d\d:\d\d(?: \w+)?) (\d{4})$")
_ORDERS = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}


@dataclass(frozen=True)
class Stamps:
    """A column of time stamps.

    Attributes:
        texts: The stamps as they are written.
        places: Where each stands in the file, as in "line 7".
        heading: The column's heading, which may show the format, as "Time (mm:ss)" does.
    """

    texts: list[str]
    places: list[str]
    heading: str

    def cited(self, row: int) -> str:
        """A stamp and its place, for a message."""
        return f"{self.texts[row]!r} in {self.places[row]}"


def _matched(cell: str) -> re.Match[str] | None:
    """Match a stamp, after two rarer forms have been rewritten as usual ones."""
    usual = _YEAR_LAST.sub(r"\1 \3 \2", _COMPACT.sub(r"\1-\2-\3T\4:\5:\6", cell))
    return _STAMP.fullmatch(usual)


def is_stamp(cell: str) -> bool:
    """Whether a cell holds a date or a clock time."""
    found = _matched(cell)
    return found is not None and bool(found["date"] or found["first"])


def has_date(cell: str) -> bool:
    """Whether a cell holds a date, with or without a clock time."""
    found = _matched(cell)
    return found is not None and bool(found["date"])


def seconds_of(stamps: Stamps, clock: str | None, remarks: Remarks) -> Array:
    """The seconds from an arbitrary origin to each stamp.

    Args:
        stamps: The column.
        clock: ``"h:m"`` or ``"m:s"``, which says what a time in two parts means.
        remarks: Receives what was decided about the dates.
    """
    parts = [_parts(stamps, row) for row in range(len(stamps.texts))]
    for row, part in enumerate(parts):
        if bool(part["date"]) != bool(parts[0]["date"]):
            raise CaseError(
                "",
                f"only one of {stamps.cited(0)} and {stamps.cited(row)} has a date. Write all "
                "the times in one form.",
            )
    clock = _clock(stamps, parts, clock)
    seconds = np.array([_time_of_day(part, clock) for part in parts])
    if not parts[0]["date"]:
        in_minutes = clock == "m:s" and not any(part["third"] for part in parts)
        return _unwrapped(stamps, seconds, _HOUR if in_minutes else _DAY, remarks)
    seconds = _dated(stamps, [part["date"] for part in parts], seconds, remarks)
    if not (parts[0]["zone"] or parts[0]["shift"]):
        _check_summer_time(stamps, seconds, remarks)
    return seconds


def _parts(stamps: Stamps, row: int) -> re.Match[str]:
    found = _matched(stamps.texts[row])
    if found is None or (found["half"] and int(found["first"]) > 12):
        raise CaseError("", f"{stamps.cited(row)} is not a date or a time. Correct or remove it.")
    return found


def _clock(stamps: Stamps, parts: list[re.Match[str]], given: str | None) -> str:
    """Decide what the times in two parts mean, and refuse to guess."""
    short = [row for row, part in enumerate(parts) if part["first"] and not part["third"]]
    if not short or any(part["date"] or part["half"] or part["days"] for part in parts):
        return "h:m"
    if given:
        return given
    if re.search(r"(?i)\bh[hr]?:m(?:m|in)?\b(?!:)", stamps.heading):
        return "h:m"
    if re.search(r"(?i)(?<!:)\bm(?:m|in)?:s", stamps.heading):
        return "m:s"
    if all(parts[row]["fraction"] for row in short):
        return "m:s"
    raise CaseError(
        "clock",
        f"{stamps.cited(short[min(1, len(short) - 1)])} may be hours and minutes, or minutes and "
        'seconds. Set clock = "h:m" or "m:s". The times then become seconds, and need no scale.',
    )


def _time_of_day(part: re.Match[str], clock: str) -> float:
    """The seconds since midnight, in UTC if the stamp names its zone."""
    if not part["first"]:
        return 0.0
    first, second = int(part["first"]), int(part["second"])
    fraction = float(f"0.{part['fraction'] or part['milli'] or 0}")
    if part["half"]:
        first = first % 12 + 12 * (part["half"].lower() == "p")
    if part["third"]:
        seconds = _HOUR * first + 60 * second + int(part["third"]) + fraction
    else:
        seconds = (60 * first + second + fraction) * (60 if clock == "h:m" else 1)
    ahead = float(_ZONES[(part["zone"] or "utc").lower()])
    if shift := (part["shift"] or "").replace(":", ""):
        ahead = float(shift[:3]) + float(shift[0] + (shift[3:] or "0")) / 60
    return seconds + _DAY * int(part["days"] or 0) - _HOUR * ahead


def _unwrapped(stamps: Stamps, seconds: Array, period: float, remarks: Remarks) -> Array:
    """Add a day wherever a clock passes midnight, or an hour where its minutes start again."""
    steps = np.diff(seconds)
    if seconds.max() > period or (steps >= 0).all():
        return seconds
    forward = np.mod(steps, period).sum() <= np.mod(-steps, period).sum()
    sign = 1 if forward else -1
    wraps = sign * steps <= -period / 2
    if (unclear := (sign * steps < 0) & ~wraps).any():
        row = int(unclear.argmax()) + 1
        remarks.warn(
            Remark(
                "clock-turns-back",
                "",
                f"The clock turns back at {stamps.cited(row)}. If a new day or an afternoon starts "
                "there, add the dates, or AM and PM.",
            )
        )
    if wraps.any():
        passed = "midnight" if period == _DAY else "a full hour"
        remarks.note(
            Remark(
                "clock-wraps",
                "",
                f"The clock passes {passed} at {stamps.cited(int(wraps.argmax()) + 1)}.",
            )
        )
    return seconds + sign * period * np.append(0, np.cumsum(wraps))


def _dated(stamps: Stamps, dates: list[str], seconds: Array, remarks: Remarks) -> Array:
    """Add the dates to the times of day, in the one order of day and month that makes sense."""
    readings, wrong = {}, []
    for order in _orders(dates[0], stamps.heading):
        days = {text: _day_number(text, order) for text in set(dates)}
        numbers = np.array([days[text] for text in dates])
        if numbers.all():
            # Counting from the first day keeps the digits of fractions of a second.
            readings[order] = _DAY * (numbers - numbers[0]) + seconds
        else:
            wrong.append(int(numbers.argmin()))
    if not readings:
        raise CaseError(
            "",
            f"{stamps.cited(max(wrong))} is not a date in the order of the other rows. Correct "
            "it, or write all dates as 2025-03-24.",
        )
    likely = _likely({order: np.diff(times) for order, times in readings.items()})
    times = readings[likely[0]]
    for other in likely[1:]:
        if (differs := readings[other] != times).any():
            raise CaseError(
                "",
                f"{stamps.cited(int(differs.argmax()))} may be {_ORDERS[likely[0]]} or "
                f"{_ORDERS[other]}. Write the dates as 2025-03-24, or add (dd/mm/yyyy) or "
                "(mm/dd/yyyy) to their heading.",
            )
    if any((other != times).any() for other in readings.values()):
        remarks.note(
            Remark(
                "date-order-chosen",
                "",
                f"The dates are read as {_ORDERS[likely[0]]}, which spaces the rows best.",
            )
        )
    return times


def _orders(first: str, heading: str) -> list[str]:
    """The orders of day, month and year that the first date and the heading allow."""
    if re.match(r"\d{4}", first):
        return ["ymd"]
    if re.search("(?i)[a-z]", first):
        return ["mdy" if first[0].isalpha() else "dmy"]
    if shown := re.search(r"\b([dmy])\1*[-/.]([dm])\2*[-/.]([dy])\3*\b", heading.lower()):
        order = "".join(shown.groups())
        if order in _ORDERS:
            return [order]
    return ["dmy", "ymd"] if "." in first else list(_ORDERS)


def _day_number(text: str, order: str) -> int:
    """The ordinal of a date that is written in this order, or 0 if there is no such date."""
    fields = dict(zip(order, re.findall(r"\d+|[a-z]+", text.lower()), strict=True))
    try:
        year, month = int(fields["y"]), fields["m"]
        if len(fields["y"]) < 4:
            year += 2000 if year < 70 else 1900
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
        return date(year, number, int(fields["d"])).toordinal()
    except ValueError:
        return 0


def _likely(steps: dict[str, Array]) -> list[str]:
    """The most plausible orders of day and month, given the time steps that each order implies.

    Each test in turn removes the orders that fail it, unless all of them fail.
    """
    orders = list(steps)
    for passes in (
        lambda step: (np.abs(step) < _DAY).all(),  # A logger runs on through midnight.
        lambda step: (step >= 0).all() or (step <= 0).all(),
        lambda step: (np.abs(step) < 360 * _DAY).all(),
    ):
        orders = [order for order in orders if passes(steps[order])] or orders
    return orders


def _check_summer_time(stamps: Stamps, seconds: Array, remarks: Remarks) -> None:
    """Warn where evenly spaced local times skip or repeat one hour in the small hours."""
    steps = np.diff(seconds)
    if len(steps) < 3:
        return
    odd = np.flatnonzero(np.abs(steps - np.median(steps)) > 1)
    changes = odd[np.abs(np.abs(steps[odd] - np.median(steps)) - _HOUR) <= 1]
    changes = changes[seconds[changes] % _DAY <= 3 * _HOUR]
    if len(changes) and len(odd) <= 2 + len(steps) / 100:
        remarks.warn(
            Remark(
                "clock-summer-time",
                "",
                f"The clock shifts by an hour at {stamps.cited(int(changes[0]) + 1)}, and is read "
                "as it stands. If summer time starts or ends there, add each stamp's zone, as in "
                "+02:00.",
            )
        )
