"""Every demo runs, at a small size, and what it prints is sound."""

import csv
import json
import re
import sys
from pathlib import Path

import pytest
from helpers import ROOT, run, solve

import radheat_dolfinx as rh

pytestmark = pytest.mark.slow


def demo(name, folder, *flags, ranks=None):
    out, err = run([sys.executable, ROOT / "demos" / name, "--output", folder, *flags], ranks)
    assert "warning" not in err
    return out


def numbers(label, text):
    return [float(found) for found in re.findall(rf"{label}:? +([\d.e+-]+)", text)]


def test_example1_has_the_error_of_the_published_method(tmp_path):
    out = demo("example1.py", tmp_path, "--samples", 14, ranks=2)
    published, default, _ = out.split("energy error of the mean:")[1].split()[:3]
    assert float(published) == pytest.approx(7.6e-2, rel=0.1) and float(default) < 1e-3
    assert (tmp_path / "comparison.png").exists()
    assert Path(out.split()[-1]).samefile(tmp_path / "default/report.html")


def test_example2_meets_the_tolerance_when_improved(tmp_path):
    out = demo("example2.py", tmp_path, "--cells", 40, "--samples", 2, "--modes", 4, "--improved")
    separate, overlapping = numbers("energy error of the mean", out)
    assert 0 < separate < 1e-3 and 0 < overlapping < 1e-3


def test_the_heat_shield_radiates_most_of_its_load(tmp_path):
    out = demo("heat_shield.py", tmp_path)
    face, middle, bond = (numbers(f"\n{name}", out)[0] for name in ("face", "middle", "bond"))
    equilibrium = (2e5 / (0.85 * 5.67e-8) + 300**4) ** 0.25
    assert 0.95 * equilibrium < face < equilibrium
    assert 300 < bond < middle < face


def test_the_plug_is_driven_by_its_conductivity(tmp_path):
    out = demo("uncertain_plug.py", tmp_path)
    shares = {
        name: numbers(f"  {name}", out)[0] for name in ("flux", "k_factor", "density", "emissivity")
    }
    assert max(shares, key=shares.get) == "k_factor" and 0.95 < sum(shares.values()) <= 1.002
    assert 0 < numbers("K", out.split("chance above 560")[1])[0] < 0.5


def test_the_felt_conducts_best_along_its_fibres(tmp_path):
    out = demo("fibres_3d.py", tmp_path, "--cells", 20, "--samples", 4)
    (along,), (across,) = numbers("along the fibres", out), numbers("across them", out)
    fraction = numbers("fibres fill", out)[0] / 100
    in_series = 1 / (fraction / 12 + (1 - fraction) / 0.0257)
    assert in_series < across < along < 12 * fraction + 0.0257 * (1 - fraction)


def test_the_quick_reproduction(tmp_path):
    demo("reproduce_paper.py", tmp_path, "--quick")
    assert len(list(tmp_path.glob("*.csv"))) == len(list(tmp_path.glob("*.png"))) == 9
    with (tmp_path / "layers.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 4
    assert all(float(row["defaults"]) < 1e-3 < float(row["published"]) for row in rows)


@pytest.mark.parametrize(
    ("script", "scheme"), [("plain_dolfinx", "picard"), ("tuned_scipy", "newton")]
)
def test_the_baselines_of_the_benchmarks_solve_the_first_example(script, scheme):
    baseline = [sys.executable, ROOT / f"benchmarks/{script}.py", "--cells", 32]
    case = rh.example("periodic").replace(
        geometry={"cells": (32, 32)}, time={"scheme": scheme}, sampling={"samples": 1}
    )
    (centre,) = json.loads(run(baseline)[0])["centre"]
    assert solve(case).probes["centre"].mean[-1] == pytest.approx(centre, rel=1e-4)


def test_radiation_raises_the_felts_conductivity_and_the_shield_reads_it(tmp_path):
    command = [sys.executable, ROOT / "demos/scan_to_shield.py", "--output", tmp_path]
    out, _ = run([*command, "--cells", 20], 2)
    found = numbers("k =", out)
    gas = [0.0257 * (temperature / 300) ** 0.75 for temperature in (300, 700, 1100, 1500, 2000)]
    assert found == sorted(found) and all(k > own for k, own in zip(found, gas, strict=True))
    assert 300 < numbers("back face", out)[0] < 1700
    assert (tmp_path / "felt/conductivity.png").exists()


def test_a_test_leads_to_a_thickness_that_meets_its_chance(tmp_path):
    out = demo("test_to_thickness.py", tmp_path, "--chance", 0.01, ranks=2)
    fitted = json.loads((tmp_path / "fit/fit.json").read_text())["parameters"]
    for name, truth in {"k_cold": 0.06, "k_hot": 0.09, "cp": 1100}.items():
        assert abs(fitted[name]["best"] - truth) < 3 * fitted[name]["std"] < 0.5 * truth
    sized = json.loads((tmp_path / "size/size.json").read_text())
    part = rh.Case(**sized["case"]).replace(
        parameters={"d": sized["value"]}, sampling={"samples": 8192}
    )
    assert 0.006 < solve(part).exceedance["skin"]["probability"] < 0.015 and "At d = " in out
