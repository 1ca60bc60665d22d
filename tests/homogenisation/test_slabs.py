"""A grid is worked on in slabs, and gives what the whole grid gives."""

import json
import sys

import h5py
import numpy as np
import pytest
from helpers import run

import radheat_dolfinx as rh
from radheat_dolfinx.geometry import domain as domains

LABELS = np.random.RandomState(0).randint(3, size=(7, 4, 5))
CASE = """
geometry = {kind = "image", file = "labels.npy", size = [1, 2, 3]}
method = {distribute = true}
[materials]
void = {phase = 0, conductivity = 0}
poor = {phase = 1, conductivity = 1}
good = {phase = 2, conductivity = 1e5}
"""


@pytest.fixture
def case_file(tmp_path):
    np.save(tmp_path / "labels.npy", LABELS)
    (path := tmp_path / "case.toml").write_text(CASE)
    return path


def arrays(folder):
    names = []
    with h5py.File(folder / "conductivity.h5") as file:
        file.visit(names.append)
        return {name: file[name][()] for name in names if isinstance(file[name], h5py.Dataset)}


def assert_same_files(folder, other):
    found, exact = arrays(folder), arrays(other)
    assert found.keys() == exact.keys()
    for name, values in exact.items():
        np.testing.assert_allclose(found[name], values, 0, 1e-7 * np.nanmax(np.abs(values)))
    figures = [json.loads((own / "conductivity.json").read_text()) for own in (folder, other)]
    for name in ("tensor", "lower"):
        np.testing.assert_allclose(*(np.array(own[name], float) for own in figures), 1e-8, 1e-8)


@pytest.mark.parametrize("sides", ["insulated", "periodic"])
def test_thin_slabs_give_the_same_files_and_no_list_is_made(case_file, sides, monkeypatch):
    options = {"sides": sides, "plots": False, "progress": False}
    rh.conductivity(case_file, case_file.parent / "whole", **options)
    monkeypatch.setattr(domains, "_SLAB", 40)
    monkeypatch.delattr(domains.Domain, "listed")
    rh.conductivity(case_file, case_file.parent / "slabs", **options)
    assert_same_files(case_file.parent / "slabs", case_file.parent / "whole")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sides", "ranks", "layers"), [("insulated", 3, 7), ("periodic", 2, 7), ("insulated", 3, 2)]
)
def test_ranks_with_a_slab_each_give_the_same_files(case_file, sides, ranks, layers):
    """With two layers, some ranks have no unknown, and one has no cell."""
    np.save((folder := case_file.parent) / "labels.npy", LABELS[:layers])
    rh.conductivity(case_file, folder / "whole", sides=sides, plots=False, progress=False)
    command = [sys.executable, "-m", "radheat_dolfinx", "conductivity", case_file, "--no-plots"]
    run([*command, "--sides", sides, "-o", folder / "slabs"], ranks)
    assert_same_files(folder / "slabs", folder / "whole")
