"""Folders that release 1.2.0 wrote: a run with a small chance, a fit and a sizing."""

import json
import shutil

import pytest
from helpers import ROOT, assert_same, solve

import radheat_dolfinx as rh
from radheat_dolfinx.report.document import report_of_folder

STORED = ROOT / "tests/stored/release-1.2"


def test_a_run_opens_whole_and_carries_on(tmp_path):
    case, stored = rh.load_case(STORED / "case.toml"), rh.load_result(STORED / "run")
    assert stored.summary == json.loads((STORED / "run/summary.json").read_text())
    shutil.copytree(STORED / "run", tmp_path, dirs_exist_ok=True)
    again = solve(case, tmp_path)
    assert again.summary["resumed_samples"] == 16 and not again.warnings
    assert_same(again, stored, 1e-9)
    assert again.probes["skin"].trough == pytest.approx(stored.probes["skin"].trough)
    assert (
        stored.exceedance["skin"]["low"]
        < again.exceedance["skin"]["probability"]
        < stored.exceedance["skin"]["high"]
    )


@pytest.mark.parametrize(("name", "said"), [("fit", "The best fit misses"), ("size", "At d = ")])
def test_a_study_has_its_report(name, said, tmp_path):
    assert said in report_of_folder(STORED / name, tmp_path / "report.html").read_text()


def test_a_posterior_serves_as_draws():
    case = rh.load_case(STORED / "case.toml", ["sampling.draws=fit/posterior.csv"])
    fitted = json.loads((STORED / "fit/fit.json").read_text())["parameters"]
    assert case.scope.nominal == pytest.approx({name: own["mean"] for name, own in fitted.items()})
