"""Files that earlier releases wrote. Every later version must open them as they are."""

import csv
import json
import shutil

import numpy as np
import pytest
from helpers import ROOT, assert_same, errors, fine, solve

import radheat_dolfinx as rh

STORED = ROOT / "tests/stored/format1"
METHODS = {
    "multiscale": {"space": "cem", "blocks": (3, 2), "modes": 3, "layers": 1},
    "compressed": {"space": "fine", "compress": True},
}
EACH_FOLDER = pytest.mark.parametrize("name", METHODS)


def stored_case(name):
    return rh.load_case(STORED / "case.toml").replace(method=METHODS[name])


@EACH_FOLDER
def test_a_result_opens_whole(name):
    result, now = rh.load_result(STORED / name), fine(stored_case(name))
    assert result.summary == json.loads((STORED / name / "summary.json").read_text())
    for array in ("times", "points", "cells", "phase", "material", "conductivity"):
        np.testing.assert_allclose(getattr(result, array), getattr(now, array))
    assert_same(result, now, 1e-3)
    with (STORED / name / "probes.csv").open() as file:
        written = [float(row["centre_q95"]) for row in csv.DictReader(file)]
    np.testing.assert_allclose(result.probes["centre"].quantiles[95], written)


@EACH_FOLDER
def test_a_checkpoint_takes_more_samples(name, tmp_path):
    case = stored_case(name).replace(sampling={"samples": 30})
    result = solve(case, shutil.copytree(STORED / name, tmp_path / name))
    assert result.summary["resumed_samples"] == 20
    assert "faces could not be checked" in result.warnings[0]
    assert_same(result, fine(case), 1e-3)


@EACH_FOLDER
def test_a_space_is_used_as_it_is(name, tmp_path):
    shutil.copytree(STORED / name, folder := tmp_path / name)
    (folder / "checkpoint.h5").unlink()
    result = solve(stored_case(name), folder)
    assert not {"basis", "correctors", "compression"} & set(result.summary["seconds"])
    assert_same(result, rh.load_result(STORED / name), 1e-5)


def test_a_basis_serves_another_load(tmp_path):
    method = rh.Method(space="cem", basis=shutil.copy(STORED / "basis.h5", tmp_path))
    case = stored_case("multiscale").replace(problem={"source": "30*x"}, method=method)
    result = solve(case)
    assert "basis" not in result.summary["seconds"]
    assert result.summary["multiscale"]["functions"] == 18
    assert max(errors(result, fine(case))) < 1e-3
