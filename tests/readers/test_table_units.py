"""Units in headings are converted on request, and never pass unseen."""

import sys

import pytest
from helpers import run
from sheets import Reader

import radheat_dolfinx as rh

BTU, FOOT, POUND = 1055.056, 0.3048, 0.45359237
ARGUMENTS = {  # The value in SI of an argument of 1.
    60: "Time (minutes)|Time [min]|t/min|time_min|Minutes|Time in minutes|Zeit, min|min|t (Min.)",
    3600: "Time (hrs)|Time (h)|t / h|Hours|Elapsed hours|time_h",
    86400: "Time (days)|t [d]|Day",
    1e-3: "T (mK)|Time (ms)|x (mm)|depth_mm|d/mm|millis",
    274.15: "T (°C)|Temp C|T_C|TempC|Temp°C|T/℃|T (deg C)|T [oC]"
    "|Temp, ºC (S/N: 12)|T (Â°C)|TC 1 °C",
    460.67 / 1.8: "Temp F|T (°F)|temp_f|T (F)|Temperature, degrees Fahrenheit|T (front) [degF]",
    1 / 1.8: "T (°R)|ΔT (°F)|Temperature rise (F)",
    1: "T (K)|T [k]|Time (sec)|dT (°C)|Temp Diff (°C)|T/K|p (Pa)",
}
VALUES = {
    1e3: "kW/m2|Flux kW/m²|q [kW m-2]|flux_kW_m2|q (kWm-2)|q/(kW/m2)|q (KW/M2)|q (kW per sq m)"
    "|cp (J/g°C)|cp (J/gK)|cp (kJ/(kg·K))|cp/J g⁻¹ K⁻¹|cp (kJ/kg-C)|rho (g/cm3)|rho (g/cc)|mW/mg",
    1 / 0.0254: "k (W/in-K)",
    1e4: "q (W/cm^2)|h W/cm2K",
    100: "k (W/cmK)|k (W/cm/°C)",
    1e-3: "k (mW/mK)|k (mW m-1 K-1)|k (10^-3 W/m K)|k (10⁻³ W/(m K))",
    1e6: "C (MJ/m3K)|C (1e6 J/m3/K)",
    1e-6: "a (mm2/s)",
    0.01: "Emissivity (%)",
    418.4: "k (cal/(s cm °C))",
    BTU / 3600 / FOOT * 1.8: "k (Btu/hr-ft-°F)|k (BTU/(h ft F))|k [Btu/h/ft/degF]",
    BTU / 3600 / FOOT / 12 * 1.8: "k (Btu·in/(hr·ft²·°F))|k (Btu/(h ft2 °F/in))|k (Btu-in/h-ft2-F)",
    BTU / 3600 / FOOT**2: "q (Btu/hr/ft^2)|q (Btu/h sq ft)",
    BTU / POUND * 1.8: "cp (Btu/lb°F)|cp (Btu/lbm-R)",
    POUND / FOOT**3: "rho (lb/ft3)",
    1: "k (W/mK)|k (W/m K)|k W/m.K|k/W m-1 K-1|k (Wm-1K-1)|h (W/m2°C)|h W/m2K|cp (J/kgK)|k (W/m-C)"
    "|R (m2K/W)|eps (-)|k at 20 °C (W/m K)|q [W m^{-2}]",
}


def each(headings):
    return [(heading, size) for size, texts in headings.items() for heading in texts.split("|")]


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path / "a.csv")


def said_without_convert(read):
    try:
        assert read() == [(1, 1), (2, 3)]
    except rh.CaseError as error:
        return str(error)
    return read.warnings


@pytest.mark.parametrize(("heading", "size"), each(ARGUMENTS))
def test_the_unit_of_the_argument(read, heading, size):
    assert read(f"{heading};q (W)\n1;1\n2;3", convert=True)[0] == pytest.approx((size, 1))
    assert ("convert = true" in said_without_convert(read)) == (size != 1)


@pytest.mark.parametrize(("heading", "size"), each(VALUES))
def test_the_unit_of_the_value(read, heading, size):
    assert read(f"T (K);{heading}\n1;1\n2;3", convert=True)[0] == pytest.approx((1, size))
    assert ("convert = true" in said_without_convert(read)) == (size != 1)


@pytest.mark.parametrize(
    "heading", ["h", "C", "F", "Min", "T_min", "T_in", "T_f", "q_h", "Probe F", "T (avg)", "x/d"]
)
def test_a_name_is_not_taken_for_a_unit(read, heading):
    assert read(f"Time (s);{heading}\n1;1\n2;3") == [(1, 1), (2, 3)]
    assert read.warnings == ""


@pytest.mark.parametrize(
    "header",
    [
        "min,kW/m2\nTime,gauge",
        "Time,gauge\n[min],[kW/m2]",
        "Test 4,\nTime,gauge\nmin,kW/m2\nSmp,Avg",
        "Run,Incident\ntime (min),flux (kW/m2)",
        "Time (min),Flux (kW/m2)\nraw,smoothed",
        "# time (min)  heat flux (kW/m2)",
        "min,kW/m2",
        "Time (min),Flux (kW/m2)\n-,-",
    ],
)
def test_where_the_units_stand(read, header):
    assert read(header + "\n1,1\n2,3", convert=True) == [(60, 1000), (120, 3000)]
    assert "scale = [60, 1000]" in said_without_convert(read)


def test_temperatures_go_to_the_cases_scale(read):
    text = "T (K),Wall (°F)\n273.15,32\n373.15,212"
    points = read(text, convert=True, celsius=True)
    assert points == [pytest.approx((value, value), abs=1e-11) for value in (0, 100)]


@pytest.mark.parametrize(
    ("header", "keys"),
    [
        ("Time (min),q (W/m2)", "scale = [60, 1]."),
        ("T (°C),cp (kJ/kg/K)", "scale = [1, 1000] and offset = [273.15, 0]."),
        ("t (s),T (°F)", "scale = [1, 0.5555555556] and offset = [0, 255.3722222]."),
    ],
)
def test_a_refusal_gives_the_keys_that_convert(read, header, keys):
    assert keys in read.refusal(header + "\n1,1\n2,3")


@pytest.mark.parametrize(
    "header",
    [
        *("Time (minutes),q", "Time (hrs),q", "Time (days),q", "T (mK),k", "Temp F,k"),
        *("T,cp (J/g°C)", "T,k (W/in-K)", "t,kW/m2", "s,kW/m2\nTime,gauge", "t,q (sun/rod)"),
        *("t [a],q", "Time (ks),q"),
    ],
)
def test_units_that_a_case_may_allow_for_get_only_a_warning(read, header):
    assert read(header + "\n1,1\n2,3") == [(1, 1), (2, 3)]
    assert "scale" in read.warnings
    assert read(scale=(1, 1), offset=(0, 0)) == [(1, 1), (2, 3)]
    assert read.warnings == ""


@pytest.mark.parametrize(
    "header",
    [
        "T,k",
        "t (s),q (suns)",
        "t (s),q (mw/cm2)",
        "T (K),R (mK/W)",
        "T (K),k x 10^3 (W/m K)",
        "T (K),k (Btu/h/ft2/F/in)",
        "Time,Flux\ns,suns",
    ],
)
def test_convert_refuses_what_it_cannot_be_sure_of(read, header):
    assert read.refusal(header + "\n1,1\n2,3", convert=True).startswith("convert")


@pytest.mark.parametrize(
    "keys",
    [
        {"file": "a.csv", "convert": True, "scale": (1, 2)},
        {"file": "a.csv", "convert": True, "offset": (0, 0)},
        {"file": "a.csv", "layout": "across"},
        {"points": [(0, 1), (1, 2)], "convert": True},
        {"points": [(0, 1), (1, 2)], "clock": "h:m"},
    ],
)
def test_keys_that_do_not_go_together(keys):
    with pytest.raises(rh.CaseError) as caught:
        rh.Table(**keys)
    assert caught.value.key == list(keys)[1]


@pytest.mark.slow
def test_pint_is_not_loaded_unless_a_factor_is_needed(tmp_path):
    (tmp_path / "a.csv").write_text("T (°C),k (W/m K),cp (kJ/kg K)\n1,1,1\n2,3,4")
    script = """import sys, radheat_dolfinx as rh
rh.Table(file="a.csv").curve("k", True)
rh.Table(file="a.csv", columns=(1, 3), scale=(1, 1000), offset=(273.15, 0)).curve("k", False)
assert "pint" not in sys.modules
rh.Table(file="a.csv", columns=(1, 3), convert=True).curve("k", True)
assert "pint" in sys.modules"""
    run([sys.executable, "-c", script], cwd=tmp_path)
