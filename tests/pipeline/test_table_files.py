"""Cases whose tables come from untidy files give the exact answer, and report what was read."""

import pytest
from helpers import block, solve

import radheat_dolfinx as rh

STAMPS = [f"2025-03-04 10:{time}" for time in ("00:00", "00:50", "01:40")]
PLATE = """
[geometry]
kind = "box"
size = [0.01, 0.01]
cells = [4, 1]

[tables.q]
file = "q.csv"
{keys}

[materials.plate]
conductivity = 50
heat_capacity = 2e6

[problem]
initial = 300

[boundary]
xmin = {{ flux = "q(t)" }}

[time]
end = {end}
step = {step}
order = 2

[output]
probes = {{ average = {{ mean = "body" }} }}
"""


def heated_plate(folder, text, keys, end):
    """A plate that warms by 1 K for each 20 kJ/m² that it takes up."""
    (folder / "q.csv").write_text(text)
    (folder / "case.toml").write_text(PLATE.format(keys=keys, end=end, step=end / 600))
    return solve(rh.load_case(folder / "case.toml"))


@pytest.mark.parametrize(
    ("text", "keys", "end", "exact"),
    [
        ("t,q,Gauge,Test,Note\n0,0,G1,run A,shut\n100,10000,,,\n200,10000,,,", "", 200, 375),
        ("Time,q\n00:00,200\n01:00,400\n02:00,600", 'clock = "h:m"', 7200, 444),
        ("0,100,200,300\n1000,5000,5000,1000", 'layout = "rows"', 300, 355),
        ("s,kW/m2\nTime,gauge\n0,20\n50,20\n100,20", "convert = true", 100, 400),
        ("Time (minutes),q (W/m2)\n0,0\n5,2000\n10,0", "convert = true", 600, 330),
        ("Time (min),q (W/m2)\n0,0\n5,2000\n10,0", "scale = [60, 1]", 600, 330),
        ("Stamp,q\n" + "".join(f"{stamp},5000\n" for stamp in STAMPS), "", 100, 325),
        (
            "Stamp,Elapsed (s),q\n" + "".join(f"{s},{50 * n},5000\n" for n, s in enumerate(STAMPS)),
            'columns = ["Elapsed", "q"]',
            100,
            325,
        ),
        (
            "Samples\t3\t3\t\nEnd\nTime\tFlux\tAir\n0\t5000\t293\n100\t5000\t294",
            'columns = ["Time", "Flux"]',
            100,
            325,
        ),
    ],
)
def test_a_flux_from_a_file(tmp_path, text, keys, end, exact):
    result = heated_plate(tmp_path, text, keys, end)
    assert result.probes["average"].mean[-1] == pytest.approx(exact, abs=0.02)
    assert not [warning for warning in result.summary["warnings"] if "tables.q" in warning]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Time (minutes),q\n0,0\n5,2000\n10,0", "scale = [60, 1]"),
        ("Time,q\n1741082400,0\n1741082500,2000", "add -1741082400 to"),
    ],
)
def test_a_tables_warning_reaches_the_summary(tmp_path, text, words):
    warnings = heated_plate(tmp_path, text, "", 600).summary["warnings"]
    assert [words in warning for warning in warnings if warning.startswith("tables.q")] == [True]


@pytest.mark.parametrize(
    ("text", "notes"),
    [
        ("Source,T (K),k (W/m K)\nhandbook,300,10\nhandbook,500,14\nsupplier,700,18", 0),
        ("T (K),k (W/m K)\n300,10\n500,14\n498,13.96\n700,18", 1),
        ("T (K),cp,k (W/m K)\n300,450,10\n400,480,\n500,510,14\n700,560,18", 1),
    ],
)
def test_a_conductivity_from_a_file(tmp_path, text, notes):
    (tmp_path / "k.csv").write_text(text)
    case = block(
        cells=(20, 1),
        size=(0.1, 1),
        material={"conductivity": "k(T)"},
        tables={"k": {"file": tmp_path / "k.csv", "columns": ["T", "k"]}},
        boundary={"xmin": {"temperature": 700}, "xmax": {"temperature": 300}},
    )
    summary = solve(case).summary
    assert summary["heat_flow"]["xmin"] == pytest.approx(56_000, rel=1e-6)
    assert sum(note.startswith("tables.k: ") for note in summary["notes"]) == notes
