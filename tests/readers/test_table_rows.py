"""The rows of a table are found among remarks, labels and headers, and none is lost in silence."""

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sheets import Reader

import radheat_dolfinx as rh

ROWS = [(0, 10), (50, 30), (100, 20)]
NAMES = ("Time", "Flux")

LABVIEW = """LabVIEW Measurement\t
Writer_Version\t2
Separator\tTab
Decimal_Separator\t,
Date\t2025/03/04
Time\t09:51:39,19705
***End_of_Header***\t
\t
"""
SEGMENT = """Channels\t2\t\t
Samples\t3\t3\t
Date\t2025/03/04\t2025/03/04\t
Y_Unit_Label\tW/m^2\tDeg C\t
X_Dimension\tTime\tTime\t
X0\t{0},0E+0\t{0},0E+0\t
Delta_X\t50,000000\t50,000000\t
***End_of_Header***\t\t\t
X_Value\tFlux\tAir\tComment
"""
CAMPBELL = """"TOA5","Roof","CR1000","1031","CR1000.Std.32","CPU:roof.CR1","4062","Fast"
"TIMESTAMP","RECORD","Flux_Avg","Air"
"TS","RN","W/m^2","Deg C"
"","","Avg","Min"
"2025-03-04 23:59:10",7,10,20.5
"2025-03-05 00:00:00",8,30,"NAN"
"2025-03-05 00:00:50",9,20,21.5
"""
KEYSIGHT = """Name:,Data INSTR 3/4/2025 10:00:00
Acquisition Date:,3/4/2025 10:00:00 AM
Total Channels:,2
Channel,Name,Function,Range,Resolution,Gain,Offset
101,,DC Voltage,Auto,5.5,1,0
102,,Temp (Type K),None,C,1,0
Scan  Control:,Start Action:,Immediately,Stop Action:,User Terminated
Scan,Time,101 <Flux> (W/m2),Alarm 101,102 (C),Alarm 102
1,3/4/2025 10:00:00:250,10,0,20.1,0
2,3/4/2025 10:00:50:250,30,0,+9.90000000E+37,0
3,3/4/2025 10:01:40:250,20,0,20.3,0
"""
HOBO = """"Plot Title: roof 2"
"#","Date Time, GMT-07:00","Flux, W/m² (LGR S/N: 1036, SEN S/N: 1036)","Stopped (LGR S/N: 1036)"
1,11/03/23 11:59:10 AM,10,Logged
2,11/03/23 12:00:00 PM,30,
3,11/03/23 12:00:50 PM,20,
4,11/03/23 12:00:55 PM,,Logged
"""
FILES = {
    "a remark in the first row": ("Time,Flux,A,B,C\n0,10,G1,run A,shut\n50,30,,,\n100,20,,,", {}),
    "a remark and no heading": ("0,10,G1,run A,shut\n50,30\n100,20", {}),
    "remarks between spaces": ("Time Flux Note\n0 10 shutter 2 is shut\n50 30\n100 20 end", {}),
    "remarks by name": ("Time Flux Note\n0 10 is shut\n50 30\n100 20", {"columns": NAMES}),
    "a remark with separators": ('Time,Flux,Note\n0,10,"a; 1, 2"\n50,30,b|c\n100,20,1:2', {}),
    "a remark over two lines": ('Time,Flux,Note\n0,10,"one\ntwo"\n50,30,\n100,20,', {}),
    "ditto marks": ('Time,Flux,Note\n0,10,shut\n50,30,"\n100,20,"\n', {}),
    "labels first": ("By,Time,Flux\nus,0,10\nus,50,30\nthem,100,20", {"columns": NAMES}),
    "labels and no heading": ("us,a,0,10\nus,b,50,30\nthem,c,100,20", {"columns": (3, 4)}),
    "labels that are mostly numbers": ("Lot,t,q\nA,0,10\n7,50,30\n8,100,20", {"columns": (2, 3)}),
    "comment marks in labels": (
        "By,t,q\nlot # 3,0,10\n5 % ash,50,30\nx,100,20",
        {"columns": (2, 3)},
    ),
    "few labels": ("By,Time,Flux,Air\nus,0,10,1\npause\n,50,30,2\n,100,20,3", {"columns": (2, 3)}),
    "labels between spaces": ("By Time Flux\nus 0 10\nus 50 30\nyou 100 20", {"columns": NAMES}),
    "stamps beside the time": (
        "Stamp,Time (s),Flux\n4.3.2025 10:00,0,10\n4.3.2025 10:00,50,30\n4.3.2025 10:01,100,20",
        {"columns": NAMES},
    ),
    "stamps between spaces": (
        "Stamp Flux\n2025-03-04 10:00:00 10\n2025-03-04 10:00:50 30\n2025-03-04 10:01:40 20",
        {},
    ),
    "date and time between spaces": (
        "Date Time Flux\n2025-03-04 10:00:00 10\n2025-03-04 10:00:50 30\n2025-03-04 10:01:40 20",
        {"columns": NAMES},
    ),
    "settings above": (
        "Log\nSamples\t3\t3\nStep\t50\t50\nEnd\nTime\tFlux\tAir\n0\t10\t1\n50\t30\t2\n100\t20\t3",
        {},
    ),
    "settings in the same columns": (
        "Gain,2,3\nZero,4,5\nBy,Time,Flux\nus,0,10\nus,50,30\nus,100,20",
        {"columns": (2, 3)},
    ),
    "settings with dates": ("Date,2025-03-04\n2,8\nTime,Flux\n0,10\n50,30\n100,20", {}),
    "numbers as headings": (
        "Time,101,102\n0,1,10\n50,2,30\n100,3,20",
        {"columns": ("Time", "102")},
    ),
    "a setting in the margin": ("Density,200\n,0,10\n,50,30\n,100,20", {}),
    "colons and decimal commas": ("Lot 12, run 3\n0,0:1,0e1\n50,0:3,0e1\n100,0:2,0e1", {}),
    "a count above": ("3\n0 10\n50 30\n100 20", {}),
    "a title that starts with a number": ("2025 test data\n0 10\n50 30\n100 20", {}),
    "names of two words": (
        "Run time (s) Heat flux (W/m2)\n0 10\n50 30\n100 20",
        {"columns": ("Run time", "Heat flux")},
    ),
    "a footer": ("Time,Flux\n0,10\n50,30\n100,20\n\nMean,20\nEnd of data\nRows,3", {}),
    "a summary": ("No,Time,Flux\n1,0,10\n2,50,30\n3,100,20\nMean,50,20", {"columns": NAMES}),
    "a total under labels": (
        "By,t,q\nus,0,10\nus,50,30\nus,100,20\nTotal,150,60",
        {"columns": (2, 3)},
    ),
    "a last row labelled max": ("By,t,q\nstart,0,10\nus,50,30\nmax,100,20", {"columns": (2, 3)}),
    "full-width digits": ("t,q\n０,１０\n50,30\n100,20", {}),
    "a summary in the margin": (",Time,Flux\n,0,10\n,50,30\n,100,20\nMean,50,20", {}),
    "a remark between rows": ("Time,Flux\n0,10\nshutter opened\n50,30\n100,20", {}),
    "a remark as wide as a heading": ("t q\n0 10\nshutter opened\n50 30\n100 20", {}),
    "a repeated heading": ("Time,Flux\n0,10\n50,30\nPage 2\nTime,Flux\n100,20", {}),
    "another table": ("Time,Air\n0,1\n9,2\n\nTime,Flux\n0,10\n50,30\n100,20", {"columns": NAMES}),
    "a Markdown table": ("| Time | Flux |\n|---|---|\n| 0 | 10 |\n| 50 | 30 |\n| 100 | 20 |", {}),
    "colons": ("0:10\n50 : 30\n100:20", {"decimal": "."}),
    "Fortran": ("0.0D+00 1.0D+01\n5.0D+01 3.0D+01\n1.0D+02 2.0D+01", {}),
    "gaps between tabs": (
        "Time\tA\tB\tFlux\n0\t\t1\t10\n50\t2\t\t30\n100\t\t3\t20",
        {"columns": NAMES},
    ),
    "row numbers headed #": ("#\tTime\tFlux\n1\t0\t10\n2\t50\t30\n3\t100\t20", {"columns": NAMES}),
    "FDS": ('s,W/m2\nTime,"Flux"\n 0.0E+000, 1.0E+001\n 50, 30\n 100, 20', {"columns": NAMES}),
    "units below": ("Time,Flux\n[s],[W/m2]\n0,10\n50,30\n100,20", {"columns": NAMES}),
    "LabVIEW": (LABVIEW + SEGMENT.format(0) + "0,0\t10,0\t1\tgo\n50,0\t30\t2\n100\t20\t3", {}),
    "LabVIEW without times": (
        LABVIEW + SEGMENT.format(0) + "\t10,0\t1\n\t30,0\t2\n\n" + SEGMENT.format(100) + "\t20\t3",
        {},
    ),
    "Campbell": (CAMPBELL, {"columns": ("TIMESTAMP", "Flux_Avg")}),
    "Keysight": (KEYSIGHT, {"columns": (2, 3)}),
    "Keysight by name": (KEYSIGHT, {"columns": ("Time", "101 <Flux>")}),
    "HOBO": (HOBO, {"columns": ("Date Time", "Flux")}),
    "Pico": ('"","Gauge Ave. (W/m2)"\n"00:00:00","10"\n"00:00:50","30"\n"00:01:40","20"', {}),
}


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path / "a.csv")


@pytest.mark.parametrize("name", FILES)
def test_the_rows_are_found(read, name):
    text, keys = FILES[name]
    assert read(text, **keys) == ROWS
    assert read.warnings == ""


def test_the_units_of_loggers(read):
    labview = LABVIEW + SEGMENT.format(0) + "\t1\t20,5\n\t2\t21,5"
    for text, columns in ((labview, (1, 3)), (CAMPBELL, ("TIMESTAMP", "Air"))):
        assert [value for _, value in read(text, columns=columns, convert=True)] == [293.65, 294.65]
    assert read(KEYSIGHT, columns=("Time", "102"), celsius=True) == [(0, 20.1), (100, 20.3)]


@pytest.mark.parametrize("gap", ["", "NaN", "nan", "#N/A", "#DIV/0!", "-", "n/a", "NULL", "9.9E37"])
@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_a_gap_gets_a_note(read, gap, separator):
    text = f"Time,Air,Flux\n0,1,10\n25,2,{gap}\n50,{gap},30\n100,4,20".replace(",", separator)
    assert read(text, columns=NAMES) == ROWS
    assert "line 3," in read.notes
    assert read.warnings == ""


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("T,k\nRT,5\n0,10\n50,30\n100,20", 2),
        ("T,k\n0,10\n,5\n50,30\n100,20", 3),
        ("T,k\n0,10\nabout 20,5\n50,30\n100,20", 3),
        ("T,k\n0,10\n50,30\n100,20\n,5", 5),
        ("T,k\n0,10\n20;5\n50,30\n100,20", 3),
    ],
)
def test_a_value_without_an_argument_gets_a_warning(read, text, line):
    assert read(text) == ROWS
    assert f"line {line}," in read.warnings


@pytest.mark.slow
@settings(max_examples=500)
@given(
    damage=st.sampled_from(["", "x", "1O", "NaN", "see note", "10 20", "1,5", "<5", "5kW", "1-2"]),
    row=st.integers(0, 4),
    column=st.integers(0, 1),
    separator=st.sampled_from([",", ";", "\t", " "]),
    heading=st.booleans(),
    remark=st.booleans(),
)
def test_no_row_is_lost_in_silence(
    tmp_path_factory, damage, row, column, separator, heading, remark
):
    rows = [[str(100 * n), f"{n}.5", *["ok"] * remark] for n in range(1, 6)]
    rows[row][column] = damage
    lines = [["T", "k", *["Note"] * remark]] * heading + rows
    read = Reader(tmp_path_factory.mktemp("sheet") / "a.csv")
    intact = {(100 * n, n + 0.5) for n in range(1, 6) if n != row + 1}
    try:
        points, said = set(read("\n".join(map(separator.join, lines)))), read.notes + read.warnings
    except rh.CaseError as error:
        points, said = intact, str(error)
    assert points == intact
    assert f"line {row + 1 + heading}" in said


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("T,k\n3OO,1\n400,2\n500,3", {}, "line 2 holds '3OO'"),
        ("T,k\n300,1\n400,2\n500,high", {}, "line 4 holds 'high'"),
        ("T cp k\n300 450 10\n400 12\n500 510 14", {}, "line 3"),
        ("Time,Flux\n0,500\n50,1,500\n100,20", {}, "line 3"),
        ("By,T,k\nus,300,1\nus,400,2", {}, 'two of "T", "k"'),
        ("T,k\n300 K,1\n400 K,2", {}, "'400 K' is not a number"),
        ("T,k\n300,1\n300,2\n300,3\n400,4", {}, "line 2 has the same argument, 300"),
        (CAMPBELL, {}, "'RECORD"),
        (KEYSIGHT, {}, "columns"),
        (HOBO, {}, "columns"),
        ("Date,Time,Flux\n4.3.2025,10:00:00,1\n4.3.2025,11:00:00,2", {}, "columns"),
        ("Time Heat flux Air\n0 10 1\n50 30 2", {"columns": ("Time", "flux")}, "no column"),
    ],
)
def test_a_refusal_names_the_cause(read, text, keys, words):
    assert words in read.refusal(text, **keys)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (",Time,Flux\n0,0,10\n1,50,30\n2,100,20", "count the rows"),
        ("Scan,Elapsed,Flux\n1,0,10\n2,50,30\n3,100,20", "count the rows"),
        ("Time,Flux\n0,10,5\n50,30,5\n100,20,5", "line 1 has 2 cells"),
        ("Date,Flux\n45720.5,10\n45721,30\n45722,20", "number for a date"),
        ("Air,Flux,Stamp\n290,1,10:00:00\n291,2,10:00:10\n292,3,10:00:20", "time stamps"),
        ("0 10 kW\n50 30 kW\n100 20 kW", "'kW' in line 1"),
        ("Time,Flux\n0,10\n50,-9999\n100,20", "-9999 in line 3"),
    ],
)
def test_a_likely_misreading_gets_a_warning(read, text, words):
    assert len(read(text)) == 3
    assert words in read.warnings


def test_a_row_that_is_commented_out_gets_a_note(read):
    assert read("t,q\n0,10\n#25,99\n# checked\n50,30\n100,20") == ROWS
    assert "comments in line 3." in read.notes


def test_marks_between_thousands(read):
    assert read("T;k\n500;1,5\n1 000;2 500,5") == [(500, 1.5), (1000, 2500.5)]
    assert read("T;k\n0,5;1\n1.200,5;2") == [(0.5, 1), (1200.5, 2)]
    assert read("1 000\t5\n2 000\t6") == [(1000, 5), (2000, 6)]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("0,50,100\n10,30,20", {}),
        ("Pulse 2,,,\nTime (s),0,50,100\nFlux (W/m2),10,30,20", {}),
        ("Time;s;0;50;75;100\nAir;K;1;2;3;4\nFlux;W/m2;10,0;30,0;;20,0", {"columns": NAMES}),
        ("0,50,100\n10,30,20\n5,6,7", {}),
        ("Time 0 50 100\nFlux 10 30 20", {"columns": NAMES}),
        ("10:00:00,10:00:50,10:01:40\n10,30,20", {}),
    ],
)
def test_a_table_in_rows(read, text, keys):
    assert read.refusal(text, **keys).startswith("layout")
    assert read(text, layout="rows", **keys) == ROWS


def test_a_short_and_wide_table_in_columns(read):
    assert read("0,50,100\n10,30,20", layout="columns") == [(0, 50), (10, 30)]
    assert read("t,a,b\n0,50,100\n10,30,20") == [(0, 50), (10, 30)]
    assert "column 3 holds 'x'" in read.refusal("0,50,100,200\n10,30,x,2", layout="rows")


def test_rows_that_are_out_of_order(read):
    points = [(300, 10), (400, 12), (498, 13.96), (500, 14), (600, 16), (700, 18)]

    def text(*order):
        return "T,k\n" + "".join(f"{points[row][0]},{points[row][1]}\n" for row in order)

    assert read(text(0, 1, 3, 2, 4, 5)) == points
    assert "line 5 is out of order" in read.notes
    assert read(block=1) == [points[row] for row in (0, 1, 3)]
    assert read(text(5, 4, 2, 3, 1, 0)) == points
    for seed in range(20):
        assert read(text(*np.random.RandomState(seed).permutation(6))) == points
        assert "out of order" in read.warnings + read.notes


@pytest.mark.parametrize(
    "text",
    [
        "300,10\n500,14\n700,18\n300,11\n500,15\n700,19",
        "300,10\n500,14\n700,18\n400,24\n600,28\n800,32",
        "300,10\n500,14\n700,18\n600,36\n400,32",
        "p = 1 bar\n300 10\n500 14\np = 2 bar\n400 12\n600 16",
        "T,k\nvirgin\n300,10\n500,14\nchar\n400,12\n600,16",
        "T (K),k\n300,10\n500,14\nT (K),cp\n600,900\n700,950",
    ],
)
def test_different_tables_are_not_merged(read, text):
    assert read.refusal(text).startswith("block")
    assert read(block=1)[:2] == [(300, 10), (500, 14)]


def test_a_workbook_with_labels_gaps_and_a_footer(tmp_path):
    book = openpyxl.Workbook()
    rows = [["us", 0, 10, "a", "b", "c"], ["us", 25], ["us", 50, 30], [None, 100, 20]]
    for row in (["Area", 0.5], [], ["By", "Time\n(min)", "Flux"], *rows, [None, "Mean", 20]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    read = Reader(tmp_path / "a.xlsx")
    assert read(columns=NAMES, convert=True) == [(60 * time, flux) for time, flux in ROWS]
    assert "line 5," in read.notes
    assert "line 8," in read.notes


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("# t [s],q,Note\n1,5,run 2\n2,7,\n3,6,", ("t", "q")),
        ("# t [s] q Note\n1 5 ok\n2 7\n3 6", ("t", "q")),
        ("t q gauge\n1 5 G1\n2 7 G1\n3 6 G2", ("t", "q")),
        ("t,C1,C2\n1,5,0\n2,7,0\n3,6,0", ("t", "C1")),
        ("Source,t,q\na,1,5\nb,2,7\nc,3,6\nSamples,2", ("t", "q")),
        ("0,1,5\n9,2,7\n0,3,6", (2, 3)),
    ],
)
def test_labels_and_other_columns_cause_no_false_alarm(read, text, columns):
    assert read(text, columns=columns) == [(1, 5), (2, 7), (3, 6)]
    assert read.warnings == ""
