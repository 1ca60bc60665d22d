"""The effective conductivity with radiation across the pores."""

import json
import sys

import numpy as np
import pytest
from helpers import run, solve
from radiating_cases import SIGMA, VACUUM

import radheat_dolfinx as rh
from radheat_dolfinx.cli import main
from radheat_dolfinx.geometry.generated.grids import box_domain
from radheat_dolfinx.radiation.scene import Scene

QUIET = {"plots": False, "progress": False}
LAYERS = """
geometry = {kind = "image", file = "layers.npy", size = [0.01, 0.008]}
materials.gap = {phase = 0, conductivity = 0.03, transparent = true}
materials.sheet = {phase = 1, conductivity = 2, emissivity = "0.2 + T / 5000"}
"""


def across_layers(temperature, gas=0.03):
    """Each 5 mm hold a sheet of 2 mm and a gap of 3 mm."""
    radiative = 4 * SIGMA * temperature**3 / (2 / (0.2 + temperature / 5000) - 1)
    return 0.005 / (0.002 / 2 + 1 / (gas / 0.003 + radiative))


@pytest.fixture
def layers(tmp_path):
    np.save(tmp_path / "layers.npy", np.tile([1, 0, 0, 0, 1], (4, 2)))
    (path := tmp_path / "layers.toml").write_text(LAYERS)
    return path


@pytest.mark.parametrize("sides", ["insulated", "periodic"])
@pytest.mark.parametrize("gas", [0.03, 0])
def test_layers_in_closed_form(layers, sides, gas):
    case = rh.load_case(layers).replace(
        materials={"gap": {"conductivity": gas}}, method={"rays": 2000}
    )
    found = rh.conductivity(case, axes="x", sides=sides, temperature=1500, **QUIET)
    assert found.tensor[0, 0] == pytest.approx(across_layers(1500, gas), rel=1e-3)
    conduction = 0.005 / (0.001 + 0.003 / gas) if gas else 0
    assert found.radiative[0] == pytest.approx(found.tensor[0, 0] - conduction)
    assert found.mean_chord == pytest.approx(np.pi / 2 * 0.003)


def test_a_pore_that_meets_a_solid_of_the_next_copy_has_a_wall_there(layers):
    np.save(layers.with_suffix(".npy"), np.tile([0, 0, 0, 1, 1], (4, 2)))
    case = rh.load_case(layers).replace(method={"rays": 2000})
    found = rh.conductivity(case, axes="x", sides="periodic", temperature=1500, **QUIET)
    assert found.tensor[0, 0] == pytest.approx(across_layers(1500), rel=1e-3)


def test_several_temperatures_give_a_table_that_a_case_reads(layers, monkeypatch):
    folder, scenes, build = layers.parent / "out", [], Scene.__init__
    monkeypatch.setattr(Scene, "__init__", lambda *given: scenes.append(build(*given)))
    flags = ["--axes", "x", "--no-plots", "--quiet", "-o", str(folder), "--set", "method.rays=2000"]
    assert not main(["conductivity", "--temperature", "2000", "300", "1e3", str(layers), *flags])
    assert len(scenes) == 1
    summary = json.loads((folder / "conductivity.json").read_text())
    assert summary["temperature"] == 2000
    assert summary["tensor"][0][0] == pytest.approx(across_layers(2000), rel=1e-3)
    table = rh.Table(file=folder / "conductivity.csv", columns=("T", "k_x")).curve("k", False)
    assert list(table.knots) == [300, 1000, 2000]
    assert table.values == pytest.approx(across_layers(table.knots), rel=1e-3)
    assert not main(["conductivity", str(layers), "--temperature", "300", *flags])
    assert not (folder / "conductivity.csv").exists()


def test_a_run_across_a_small_difference_passes_as_much_heat():
    """A run has other rays, patches and solvers. The sides are solid, so it has no wall there."""
    case = rh.Case(
        geometry=rh.Periodic(size=(0.02, 0.01), cells=(40, 20), period=0.01, width=0.7),
        materials={
            "solid": {"phase": 0, "conductivity": 0.3, "emissivity": 0.6},
            "pore": {"phase": 1} | VACUUM,
        },
        boundary={"xmin": {"temperature": 1201}, "xmax": {"temperature": 1199}},
    )
    found = rh.conductivity(case, axes="x", temperature=1200, **QUIET)
    assert found.radiative[0] > 2 * (found.tensor[0, 0] - found.radiative[0])
    assert solve(case).heat_flow["xmin"] == pytest.approx(found.tensor[0, 0], rel=0.01)


@pytest.mark.slow
def test_the_mean_chord_between_overlapping_spheres():
    geometry = rh.Inclusions(
        size=(1,) * 3, cells=(96,) * 3, count=400, radius=(0.08, 0.08), overlap=True
    )
    # The box lacks the spheres whose centres lie outside it, so only its core is typical.
    core = box_domain(geometry).labels.reshape(96, 96, 96)[8:-8, 8:-8, 8:-8]
    geometry = rh.Image(array=core, voxel_size=1 / 96)
    solid = {"phase": 1, "conductivity": 1, "emissivity": 0.9}
    gas = {"phase": 0, "conductivity": 1, "transparent": True}
    case = rh.Case(geometry=geometry, materials={"solid": solid, "gas": gas}, method={"rays": 1})
    found = rh.conductivity(case, axes="x", temperature=300, lower_bound=False, **QUIET)
    porosity = 1 - core.mean()
    assert found.mean_chord == pytest.approx(-4 * 0.08 / (3 * np.log(porosity)), rel=0.05)


def test_rosseland_counts_as_radiation():
    geometry = rh.Box(size=(1, 1), cells=(2, 2))
    for optics in ({"extinction": 500}, {"absorption": 100, "scattering": 400}):
        case = rh.Case(geometry=geometry, materials={"m": {"conductivity": 0.1} | optics})
        found = rh.conductivity(case, temperature=[1000, 2000], **QUIET)
        exact = 16 * SIGMA * np.array([1e9, 8e9]) / 1500
        assert found.radiative == pytest.approx([exact[0]] * 2)
        assert found.table["k_y"] == pytest.approx(0.1 + exact)


def test_a_small_body_and_a_missing_temperature_are_remarked_on(layers):
    case = rh.load_case(layers).replace(method={"rays": 10})
    found = rh.conductivity(case, axes="x", temperature=300, **QUIET).summary
    assert [own["code"] for own in found["warning_codes"]] == ["small-for-its-pores"]
    found = rh.conductivity(case, axes="x", **QUIET).summary
    assert [own["code"] for own in found["note_codes"]] == ["radiation-left-out"]


@pytest.mark.slow
@pytest.mark.parametrize("sides", ["insulated", "periodic"])
def test_ranks_that_share_the_rays_and_the_mesh_agree_with_one(layers, sides):
    np.save(layers.with_suffix(".npy"), np.random.RandomState(0).randint(2, size=(12, 14)))
    alone = rh.conductivity(layers, sides=sides, temperature=1500, **QUIET)
    command = [sys.executable, "-m", "radheat_dolfinx", "conductivity", layers, "--no-plots"]
    flags = ["--sides", sides, "--temperature", "1500", "--set", "method.distribute=true"]
    run([*command, *flags, "-o", layers.parent / "out"], 2)
    found = json.loads((layers.parent / "out/conductivity.json").read_text())
    np.testing.assert_allclose(np.array(found["tensor"], float), alone.tensor, 1e-6)
