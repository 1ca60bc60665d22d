"""Tables are read as people keep them, or refused: never misread."""

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import radheat_dolfinx as rh

ROWS = [(300.0, 0.5), (800.5, 0.75), (1200.0, 1.5)]


def read(path, content=None, celsius=False, **keys):
    if content is not None:
        path.write_text(content)
    curve = rh.Table(file=path, **keys).curve("k", celsius)
    return list(zip(curve.knots.tolist(), curve.values.tolist(), strict=True))


@given(
    knots=st.lists(st.integers(-9999, 99999), min_size=2, max_size=8, unique=True).map(sorted),
    layout=st.sampled_from(
        [(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), ("   ", "."), (" ", ",")]
    ),
    preamble=st.sampled_from(["", "# made in 2020\n", "Felt 12, lot 3\n\n", "// a\n// b 1 2\n"]),
    header=st.sampled_from(["", "#", "//"]),
    by_name=st.booleans(),
    descending=st.booleans(),
    twice=st.sampled_from(["", "\n", "header"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n"]),
)
def test_any_layout(
    tmp_path_factory, knots, layout, preamble, header, by_name, descending, twice, encoding, end
):
    (separator, mark), rows = layout, [(knot / 100, knot % 7 + 0.25) for knot in knots]
    lines = [separator.join(f"{v:.2f}".replace(".", mark) for v in (1, *row)) for row in rows]
    title = header + separator.join(["p (Pa)", "T (K)", "k [W/(m K)]"]) + "\n"
    body = "\n".join(lines[:: 1 - 2 * descending]) + "\n"
    text = preamble + title + body + (twice and (title if twice == "header" else twice) + body)
    path = tmp_path_factory.mktemp("sheet") / "k.csv"
    path.write_bytes(text.replace("\n", end).encode(encoding))
    assert read(path, columns=("t", "k") if by_name else (2, 3)) == rows


def test_blocks_that_differ(tmp_path):
    text = "// p(Pa)\tT (K)   k(W/m/K)\n" + "\n".join(
        "".join(f"{p}\t{t}     {k * factor}\n" for t, k in ROWS) for p, factor in ((1e6, 1), (1, 2))
    )
    with pytest.raises(rh.CaseError, match=r"block: .*2 tables"):
        read(tmp_path / "a.txt", text, columns=("T", "k"))
    assert read(tmp_path / "a.txt", columns=("T (K)", "k"), block=2) == [
        (t, 2 * k) for t, k in ROWS
    ]


@pytest.mark.parametrize(
    ("header", "keys"),
    [
        ("T (°C),k", {"offset": (273.15, 0)}),
        ("Temperature [degC],k", {"offset": (273.15, 0)}),
        ("T,k\n°C,W/(m K)", {"offset": (273.15, 0)}),
        ("T (K),cp (kJ/kg/K)", {"scale": (1, 1000)}),
        ("T (K),k (mW/m·K)", {"scale": (1, 1e-3)}),
        ("time (min),q", {"scale": (60, 1)}),
    ],
)
def test_other_units_must_be_converted(header, keys, tmp_path):
    text = header + "\n" + "".join(f"{t},{k}\n" for t, k in ROWS)
    with pytest.raises(rh.CaseError, match="scale and offset"):
        read(tmp_path / "a.csv", text)
    exact = np.array(ROWS) * keys.get("scale", 1) + keys.get("offset", 0)
    np.testing.assert_allclose(read(tmp_path / "a.csv", **keys), exact)


def test_units_that_are_the_cases(tmp_path):
    body = "".join(f"{t},{k}\n" for t, k in ROWS)
    assert read(tmp_path / "a.csv", "T (K),cp (J/(kg °C))\n" + body) == ROWS
    assert read(tmp_path / "a.csv", "T (°C),k (W/m K)\n" + body, celsius=True) == ROWS


@pytest.mark.parametrize(
    "text",
    [
        "1,2\n3,4x\n5,6",
        "1,2\n3x,4\n5,6",
        "1,2\n3,\n",
        "1,2",
        "1;1,250\n2;2,500",
    ],
)
def test_what_cannot_be_read(text, tmp_path):
    with pytest.raises(rh.CaseError):
        read(tmp_path / "a.csv", text)


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("felt")
    for row in (["Felt"], [], [None, "k", "T"], *([None, k, t] for t, k in ROWS)):
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    assert read(tmp_path / "a.xlsx", sheet="felt", columns=("T", "k")) == ROWS


def test_steps_and_ends():
    curve = rh.Table(points=ROWS, interpolation="step").curve("k", False)
    assert curve(np.array([0, 800, 800.5, 1199, 1200, 9999])).tolist() == [
        0.5,
        0.5,
        0.75,
        0.75,
        1.5,
        1.5,
    ]


def test_the_argument_is_not_taken_from_a_column_of_values(tmp_path):
    (path := tmp_path / "a.csv").write_text("cp,k,T (K)\n700,0.05,300\n900,0.07,800\n")
    with pytest.raises(rh.CaseError, match="'T' looks like the argument"):
        rh.Table(file=path).curve("k", False)
    assert rh.Table(file=path, columns=("T", "k")).curve("k", False)(550) == pytest.approx(0.06)
    path.write_text("depth,T\n0,300\n2,800\n")
    assert rh.Table(file=path).curve("k", False)(1) == 550
