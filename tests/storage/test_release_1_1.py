"""Folders that release 1.1.0 wrote, with chosen steps and uncertain parameters."""

import json
import shutil

import h5py
import numpy as np
import pytest
from helpers import ROOT, assert_same, solve

import radheat_dolfinx as rh

STORED = ROOT / "tests/stored/release-1.1"
METHODS = {
    "fine": {"space": "fine"},
    "compressed": {"space": "fine", "compress": True},
    "multiscale": {"space": "cem"},
}
pytestmark = pytest.mark.parametrize("name", METHODS)


def stored_case(name):
    return rh.load_case(STORED / "case.toml").replace(method=METHODS[name])


def contents(file):
    """The shape of each array."""
    with h5py.File(file) as opened:
        names = []
        opened.visit(names.append)
        return {name: getattr(opened[name], "shape", None) for name in names}


def test_a_result_opens_whole(name):
    result = rh.load_result(STORED / name)
    assert result.summary == json.loads((STORED / name / "summary.json").read_text())
    table = np.genfromtxt(STORED / name / "samples.csv", delimiter=",", names=True)
    assert result.probes["face"].peak["mean"] == pytest.approx(table["face_peak"].mean())
    assert result.heat_flux.shape == (len(result.times), len(result.cells), 2)


def test_a_finished_run_gives_the_same_result_from_its_checkpoint(name, tmp_path):
    stored = rh.load_result(STORED / name)
    result = solve(stored_case(name), shutil.copytree(STORED / name, tmp_path / name))
    assert result.summary["resumed_samples"] == 32
    assert not {"steps", "basis", "correctors", "compression"} & set(result.summary["seconds"])
    assert_same(result, stored, 1e-12)
    assert result.heat_flow == pytest.approx(stored.heat_flow, rel=1e-9)
    assert result.summary.keys() >= stored.summary.keys()


def test_a_checkpoint_takes_more_samples(name, tmp_path):
    case = stored_case(name).replace(sampling={"samples": 64})
    result = solve(case, shutil.copytree(STORED / name, tmp_path / name))
    assert result.summary["resumed_samples"] == 32
    afresh = solve(case.replace(method=rh.Method(space="fine")))
    for probe, own in result.probes.items():
        assert own.peak["mean"] == pytest.approx(afresh.probes[probe].peak["mean"], abs=1)
    assert result.heat_flow == pytest.approx(afresh.heat_flow, rel=0.02)


def test_a_stored_space_gives_the_same_samples_and_the_same_arrays(name, tmp_path):
    shutil.copytree(STORED / name, folder := tmp_path / name)
    (folder / "checkpoint.h5").unlink()
    result, stored = solve(stored_case(name), folder), rh.load_result(STORED / name)
    assert_same(result, stored, 1e-3)
    assert result.heat_flow == pytest.approx(stored.heat_flow, rel=1e-3)
    written, released = (contents(own / "checkpoint.h5") for own in (folder, STORED / name))
    assert {name: written[name] for name in released} == released
