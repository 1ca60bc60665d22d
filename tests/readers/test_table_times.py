"""Dates and clock times become seconds since the first row, or are refused if they are unclear."""

from datetime import datetime, time, timedelta

import openpyxl
import pytest
from sheets import Reader


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path / "a.csv")


def table(stamps, heading="Stamp", separator=","):
    lines = [[heading, "Flux"], *([stamp, str(row)] for row, stamp in enumerate(stamps))]
    return "\n".join(map(separator.join, lines))


def times(points):
    return [seconds for seconds, _ in points]


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%dT%H:%M+01:00",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M:%S",
        "%d.%m.%y %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%y %I:%M %p",
        "%y-%m-%d %H:%M:%S",
        "%d-%b-%Y %H:%M:%S",
        "%a %d %B %Y %H:%M:%S GMT",
        "%b %d %Y %H:%M",
        "%H:%M:%S",
        "%I:%M %p",
    ],
)
@pytest.mark.parametrize("start", [datetime(2025, 3, 4, 22), datetime(2024, 12, 31, 22)])
@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
def test_a_log_that_passes_midnight_and_noon(read, form, start, separator):
    seconds = [5400 * step for step in range(12)]
    stamps = [(start + timedelta(seconds=s)).strftime(form) for s in seconds]
    assert read(table(stamps, separator=separator)) == list(zip(seconds, range(12), strict=True))
    assert read.warnings == ""


@pytest.mark.parametrize(
    ("stamps", "seconds"),
    [
        (["10:00:00,25", "10:00:01,75"], [0, 1.5]),
        (["00:00:00", "18:00:00", "36:00:00"], [0, 64800, 129600]),
        (["0 days 23:00:00", "1 days 01:00:00"], [0, 7200]),
        (["20250304T235900", "20250305T000100"], [0, 120]),
        (["Tue Mar  4 23:59:00 2025", "Wed Mar  5 00:01:00 2025"], [0, 120]),
        (["59:58.5", "00:01.0"], [0, 2.5]),
        (["2025-02-28", "2025-03-01 06:00"], [0, 108000]),
        (["12/03/2025", "13/03/2025"], [0, 86400]),
        (["03/12/25", "03/13/25"], [0, 86400]),
        (["01.03.25", "02.03.25"], [0, 86400]),
        (["2025-10-26T02:30+02:00", "2025-10-26T02:15+01:00"], [0, 2700]),
        (["2025-03-09 01:30 EST", "2025-03-09 03:30 EDT"], [0, 3600]),
        (["2025-03-04 10:00 +0530", "2025-03-04 02:00 -0330"], [0, 3600]),
        (["2025-03-04 10:00 GMT+1", "2025-03-04 12:00 GMT+2"], [0, 3600]),
    ],
)
def test_other_forms(read, stamps, seconds):
    assert times(read(table(stamps, separator=";"))) == seconds


def test_times_in_two_parts(read):
    stamps = ["00:00", "01:00", "02:30"]
    assert read.refusal(table(stamps)).startswith("clock: : '01:00' in line 3")
    assert times(read(clock="h:m")) == [0, 3600, 9000]
    assert times(read(clock="m:s")) == [0, 60, 150]
    assert times(read(table(stamps, "Time (hh:mm)"))) == [0, 3600, 9000]
    assert times(read(table(stamps, "Time (min:s)"), convert=True)) == [0, 60, 150]
    assert times(read(table(["59:00", "1:00:30"]), clock="m:s")) == [0, 90]
    assert times(read(table(["23:30", "00:15"]), clock="h:m")) == [0, 2700]
    assert read.refusal(table(["0", "1"]), clock="h:m").startswith("clock")


def test_clock_times_that_are_scaled_again_get_a_warning(read):
    read(table(["00:00", "01:00"]), clock="h:m", scale=(3600, 1))
    assert "already seconds" in read.warnings


def test_the_order_of_day_and_month_is_not_guessed(read):
    stamps = ["01/03/2025", "02/03/2025", "03/03/2025"]
    assert "'02/03/2025' in line 3 may be day/month/year or" in read.refusal(table(stamps))
    assert times(read(table(stamps, "Date (dd/mm/yyyy)"))) == [0, 86400, 2 * 86400]
    assert times(read(table(stamps, "Date (MM/DD/YYYY)"))) == [0, 31 * 86400, 59 * 86400]
    assert "line 3" in read.refusal(table(["2025-02-28", "2025-02-30"]))


@pytest.mark.parametrize("argument", ["Date", "Time"])
def test_the_date_and_the_time_in_separate_columns(read, argument):
    text = "Date,Time,Half,Flux\n3/14/2025,11:00:00,PM,1\n3/16/2025,01:00:00,AM,2"
    assert read(text, columns=(argument, "Flux")) == [(0, 1), (26 * 3600, 2)]


def test_a_logger_that_starts_again_with_its_header(read):
    part = "Logger\nGain,2,3\nZero,0,0\nStamp,Flux\n2025-03-0{0} {1}:00,1\n2025-03-0{0} {1}:30,2\n"
    assert times(read(part.format(4, 10) + part.format(5, 11))) == [0, 1800, 90000, 91800]


def test_the_origin_is_the_earliest_row_even_if_it_has_a_gap(read):
    assert read("t,q\n10:00:00,\n10:00:10,1\n10:00:20,2") == [(10, 1), (20, 2)]
    assert read("t,q\n00:00:10,3\n00:00:00,2\n23:59:50,1") == [(0, 1), (10, 2), (20, 3)]


@pytest.mark.parametrize(
    ("stamps", "words"),
    [
        (["11:00:00", "12:00:00", "01:00:00"], "AM and PM"),
        ([f"2025-03-30 {hour}:00" for hour in (0, 1, 3, 4, 5)], "summer time"),
        ([f"2025-10-26 {hour}:00" for hour in (0, 1, 2, 2, 3)], "summer time"),
    ],
)
def test_a_clock_that_jumps_gets_a_warning(read, stamps, words):
    read(table(stamps))
    assert words in read.warnings


@pytest.mark.parametrize(
    "cells",
    [
        [datetime(2025, 3, 4, 23), datetime(2025, 3, 5), datetime(2025, 3, 5, 1, 30)],
        [time(23), time(0), time(1, 30)],
        [timedelta(hours=23), timedelta(hours=24), timedelta(hours=25.5)],
    ],
)
def test_a_workbooks_dates_times_and_durations(tmp_path, cells):
    book = openpyxl.Workbook()
    for row in (["Time", "Flux"], *zip(cells, (1, 2, 3), strict=True)):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert Reader(tmp_path / "a.xlsx")() == [(0, 1), (3600, 2), (9000, 3)]
