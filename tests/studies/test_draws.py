"""``sampling.draws``, and measurements beside a run."""

import numpy as np
import pytest
from features.check import sampled
from helpers import solve

import radheat_dolfinx as rh

WALL = rh.Case(
    geometry=rh.Layers(layers=[{"material": "m", "thickness": 0.1}], cells=2),
    parameters={"k": 1, "q": {"distribution": "normal", "mean": 1, "std": 1}, "cold": 300},
    materials={"m": {"conductivity": "k"}},
    boundary={"xmin": {"flux": "q"}, "xmax": {"temperature": "cold"}},
    output={"probes": {"face": [0]}},
)
ROWS = np.column_stack([np.linspace(1, 2, 12), np.linspace(1000, 2000, 12)])


def with_file(path, text, samples=12):
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return WALL.replace(sampling={"draws": path, "samples": samples})


def lines(separator=","):
    return "".join(f"{k!r}{separator}{q!r}\n" for k, q in ROWS.tolist())


@pytest.mark.parametrize(
    "text",
    [
        "k,q\n" + lines(),
        ('"K";"Q"\n' + lines(";").replace(".", ",")).replace("\n", "\r\n").encode("utf-8-sig"),
        ("# from a test\nk\tq\n" + lines("\t") + "\n").encode("utf-16"),
        "# k q\n" + lines(" "),
        ",k,q\n" + "".join(f"{i},{own}\n" for i, own in enumerate(lines().split())),
    ],
    ids=["plain", "excel", "utf-16", "numpy", "pandas"],
)
def test_each_sample_takes_one_row_and_each_row_is_taken(text, tmp_path):
    result = solve(with_file(tmp_path / "a.csv", text), tmp_path)
    found = sampled(result, tmp_path)
    np.testing.assert_allclose(np.sort([found["k"], found["q"]]).T, ROWS, 1e-12)
    np.testing.assert_allclose(found["face_end"], 400, 1e-9)  # The columns are in proportion.
    assert not result.warnings and result.sensitivity == {}


def test_other_rows_are_another_case_and_more_samples_carry_on(tmp_path):
    solve(case := with_file(tmp_path / "a.csv", "k,q\n" + lines(), 5), tmp_path)
    assert solve(case.replace(sampling={"samples": 30}), tmp_path).summary["resumed_samples"] == 5
    swapped = "k,q\n" + "".join(
        f"{k!r},{q!r}\n" for k, q in zip(ROWS[:, 0].tolist(), ROWS[::-1, 1].tolist(), strict=True)
    )
    with pytest.raises(rh.CaseError, match="another case"):
        solve(with_file(tmp_path / "a.csv", swapped, 30), tmp_path)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("a,b\n1,2\n", "no heading"),
        ("k,q\n", "no row"),
        ("k,q\n1,2\n1,\n", "line 3 has no number for q"),
        ("k,K\n1,2\n", "two columns"),
        ("k,q\n1,2\n1,5,2\n", "more cells"),
        ("k\n1\n-1\n", "conductivity"),
        ("k\n3\n-1\n", "conductivity.*value of k in the file sampling.draws"),
    ],
)
def test_a_file_that_would_mislead_is_refused(text, said, tmp_path):
    with pytest.raises(rh.CaseError, match=said):
        solve(with_file(tmp_path / "a.csv", text))


def test_a_column_that_names_no_parameter_is_warned_of(tmp_path):
    (said,) = solve(with_file(tmp_path / "a.csv", "k,flux\n" + lines())).warnings
    assert "'flux'" in said


def test_a_run_gives_the_residuals_of_readings_between_its_steps(tmp_path):
    times = np.linspace(0, 120, 61)
    readings = 273.15 + 20 + 80 * np.exp(-times / 50) + 0.3 * (-1) ** np.arange(61) - (times == 40)
    (tmp_path / "log.csv").write_text(
        "time [min],T [K]\n"
        + "".join(f"{t / 60},{u}\n" for t, u in zip(times, readings, strict=True))
    )
    case = rh.Case(
        geometry=rh.Layers(layers=[{"material": "m", "thickness": 0.001}], cells=1),
        materials={"m": {"conductivity": 1e3, "heat_capacity": 1e6}},
        problem={"temperature_scale": "celsius", "initial": 100},
        boundary={"xmin": {"convection": 20, "ambient": 20}},
        time={"end": 101},
        accuracy={"temperature": 0.02},
        output={"probes": {"lump": [0]}},
        measurements={"Lump": {"file": tmp_path / "log.csv", "convert": True}},
    )
    result = rh.solve(case, tmp_path / "out", progress=False)
    exact = {"rms": np.sqrt((50 * 0.09 + 0.49) / 51), "max": 0.7}
    assert result.summary["residuals"]["lump"] == pytest.approx(exact, abs=0.02)
    assert any("10 of its readings" in note for note in result.summary["notes"])
    assert "lump, measured" in (tmp_path / "out/report.html").read_text()
