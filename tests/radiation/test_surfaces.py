"""Radiation between surfaces, against exact and published values."""

import sys

import h5py
import numpy as np
import pytest
import radiating_cases as known
from command import write_case
from helpers import assert_same, block, run, solve, triangles
from radiating_cases import SIGMA, VACUUM

import radheat_dolfinx as rh
from radheat_dolfinx.geometry.generated.grids import box_domain
from radheat_dolfinx.geometry.interfaces import interfaces
from radheat_dolfinx.geometry.staircase import area_factors, smooth_normals
from radheat_dolfinx.radiation.scene import Scene


def plates(gaps=1, emissivity=0.4, **tables):
    """A stack of plates that conduct very well, with a vacuum between them."""
    given = {"boundary": {"xmin": {"temperature": 1200}, "xmax": {"temperature": 500}}}
    return rh.Case(
        geometry=rh.Image(array=np.tile([0, 1, 1] * gaps + [0], (3, 1)), size=(0.1, 1)),
        materials={
            "plate": {"phase": 0, "conductivity": 1e7, "emissivity": emissivity},
            "gap": {"phase": 1} | VACUUM,
        },
        **given | tables,
    )


@pytest.mark.slow
def test_the_hollow_block():
    result = solve(known.hollow_block().replace(accuracy={}))
    assert result.heat_flow["xmin"] == pytest.approx(212.45, rel=5e-3)
    errors = result.errors["cold"]["end"]
    assert abs(result.probes["cold"].mean[0] - 832.8) < errors["total"] < 0.5
    assert errors["radiation"] > 0 and not result.warnings
    assert result.summary["energy_balance"]["carried_by_radiation"] > 212.45


@pytest.mark.parametrize("cells", [(20, 15), pytest.param((200, 150), marks=pytest.mark.slow)])
def test_the_duct_needs_few_links_on_any_grid(cells):
    result = solve(known.duct(cells))
    assert result.heat_flow["ymin"] == pytest.approx(4224.6, rel=2e-3)
    assert result.summary["radiation"]["patches"] < 100 and not result.warnings


@pytest.mark.slow
@pytest.mark.parametrize("emissivities", known.CYLINDERS)
@pytest.mark.parametrize("meshed", [True, False])
def test_concentric_cylinders(tmp_path, emissivities, meshed):
    flows = solve(known.cylinders(tmp_path / "rings.msh", emissivities, meshed)).heat_flow
    exact = known.CYLINDERS[emissivities]
    assert sorted(flows.values()) == pytest.approx([-exact, exact], rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("emissivities", known.CYLINDERS)
def test_concentric_cylinders_on_pixels(emissivities):
    core = solve(known.pixel_cylinders(emissivities)).probes["core"].mean[0] + 273.15
    assert core**4 - 273.15**4 == pytest.approx(293.15**4 - 273.15**4, rel=0.02)


@pytest.mark.slow
def test_concentric_cylinders_as_regions_on_triangles():
    case, radius = known.pixel_cylinders((0.1, 0.1)), "hypot(x - 0.15, y - 0.15)"
    regions = {"core": None, "gap": f"{radius} > 0.08", "shell": f"{radius} > 0.14"}
    case = case.replace(
        geometry=triangles((48, 48), (0.3, 0.3)),
        materials={name: {"phase": None, "region": own} for name, own in regions.items()},
    )
    core = solve(case).probes["core"].mean[0] + 273.15
    assert core**4 - 273.15**4 == pytest.approx(293.15**4 - 273.15**4, rel=0.02)


@pytest.mark.slow
def test_spherical_shells(tmp_path):
    result = solve(known.shells(tmp_path / "shells.msh"))
    found = [probe.mean[0] for probe in result.probes.values()]
    assert found == pytest.approx(list(known.SHELLS.values()), abs=0.3)
    assert result.heat_flow["21"] == pytest.approx(3e4, rel=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("tetrahedra", [False, True])
def test_the_view_factor_between_opposite_faces_of_a_cube(tetrahedra):
    geometry = (
        triangles((3, 3, 3), (1, 1, 1)) if tetrahedra else rh.Box(size=(1, 1, 1), cells=(3, 3, 3))
    )
    cold = {"temperature": 500}
    case = rh.Case(
        geometry=geometry,
        materials={"inside": VACUUM},
        boundary={"xmin": {"temperature": 1000}, "xmax": cold, "all": cold},
    )
    result, black = solve(case), SIGMA * (1000**4 - 500**4)
    assert -result.heat_flow["xmax"] / black == pytest.approx(0.199825, rel=5e-3)
    assert not result.warnings


@pytest.mark.parametrize("gaps", [1, 4])
def test_a_stack_of_plates(gaps):
    exact = known.between_plates([0.4] * 2 * gaps)(1200, 500)
    assert solve(plates(gaps)).heat_flow["xmin"] == pytest.approx(exact, rel=2e-4)


def test_an_emissivity_that_depends_on_temperature():
    exact = known.between_plates([0.6, 0.25])(1200, 500)
    assert solve(plates(1, "T / 2000")).heat_flow["xmin"] == pytest.approx(exact, rel=2e-4)


@pytest.mark.parametrize("method", [{"space": "fine"}, {"space": "fine", "compress": True}])
def test_an_uncertain_emissivity(method):
    case = plates(
        emissivity="eps",
        parameters={"eps": {"distribution": "uniform", "low": 0.2, "high": 0.9}},
        boundary={"xmin": {"flux": 2e4}, "xmax": {"temperature": 500}},
        sampling={"samples": 256},
        output={"probes": {"hot": (0, 0.5)}},
        method=method,
    )
    exact = (500**4 + 2e4 / SIGMA * (2 / np.linspace(0.2, 0.9, 100_001) - 1)) ** 0.25
    hot = solve(case).probes["hot"]
    assert hot.mean[0] == pytest.approx(exact.mean(), abs=1)
    assert hot.std[0] == pytest.approx(exact.std(), rel=0.02)


def test_the_inside_of_a_vacuum_has_no_temperature(tmp_path):
    result = solve(plates(), tmp_path)
    inside = np.isclose(result.points[:, 0], 0.05)
    assert (np.isnan(result.mean[-1]) == inside).all()
    with h5py.File(tmp_path / "solution.h5") as file:
        assert (np.isnan(file["mean/0"][:]) == inside).all()


@pytest.mark.parametrize("rays", [1, 3])
def test_very_few_rays_conserve_energy_and_keep_a_body_isothermal(rays):
    case = known.hollow_block((20, 10)).replace(method={"rays": rays})
    flows = solve(case).heat_flow
    assert flows["xmin"] == pytest.approx(-flows["xmax"], rel=1e-7)
    even = case.replace(boundary={"xmax": {"ambient": 1200}}, problem={"initial": 1200})
    assert solve(even.replace(time={"end": 1e3, "step": 500})).mean == pytest.approx(1200, 1e-12)


def test_a_black_groove_emits_as_its_opening_would():
    phases = np.zeros((8, 8), int)
    phases[2:, 2:6] = 1
    case = rh.Case(
        geometry=rh.Image(array=phases, size=(1, 1)),
        materials={
            "solid": {"phase": 0, "conductivity": 1e8, "emissivity": 1},
            "groove": {"phase": 1} | VACUUM,
        },
        boundary={"ymin": {"temperature": 1000}, "ymax": {"open": True, "ambient": 500}},
    )
    exact = 0.5 * SIGMA * (1000**4 - 500**4)
    assert solve(case).heat_flow == pytest.approx({"ymin": exact, "ymax": -exact}, rel=5e-3)


def test_a_convex_enclosure_radiates_to_its_ambient_as_plain_faces_do():
    face = {"emissivity": 0.6, "ambient": 300}
    plain = block(problem={"source": 4e3}, boundary={"all": face})
    assert_same(solve(plain.replace(boundary={"all": {"enclosure": True}})), solve(plain), 2e-3)


def test_a_resumed_run_traces_no_rays(tmp_path, monkeypatch):
    case = known.hollow_block((20, 10)).replace(
        parameters={"eps": {"distribution": "uniform", "low": 0.5, "high": 0.9}},
        materials={"brick": {"emissivity": "eps"}},
        sampling={"samples": 6},
    )
    whole = solve(case)
    solve(case.replace(sampling={"samples": 3}), tmp_path)
    with pytest.raises(rh.CaseError, match="another case"):
        solve(case.replace(method={"rays": 7}), tmp_path)
    monkeypatch.delattr(Scene, "trace")
    resumed = solve(case, tmp_path)
    assert resumed.summary["resumed_samples"] == 3
    assert_same(resumed, whole, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("shared", ["true", "false"])
def test_two_ranks_trace_the_same_rays(tmp_path, shared):
    case = known.hollow_block((40, 20)).replace(method={"rays": 1500}, accuracy={"estimate": []})
    np.save(tmp_path / "block.npy", case.geometry.array)
    case = case.replace(geometry=rh.Image(file=tmp_path / "block.npy", size=case.geometry.size))
    path = write_case(case, tmp_path / "block.toml")
    flags = ["-o", tmp_path / "out", "--no-plots", "--set", f"method.distribute={shared}"]
    run([sys.executable, "-m", "radheat_dolfinx", "run", path, *flags], 2)
    assert_same(rh.load_result(tmp_path / "out"), solve(case), 1e-6)


@pytest.mark.parametrize(
    ("shape", "cells", "exact", "tolerance"),
    [
        ("disc", (64, 64), np.pi * 0.75, 0.01),
        ("disc", (32, 32, 32), np.pi * 0.75**2, 0.02),
        ("square", (16, 16), 4 * 0.75, 1e-12),
        ("square", (16, 16, 16), 6 * 0.75**2, 1e-12),
    ],
)
def test_a_staircase_gets_the_area_of_its_smooth_shape(shape, cells, exact, tolerance):
    geometry = rh.Periodic(size=(1,) * len(cells), cells=cells, period=1, shape=shape, width=0.75)
    domain = box_domain(geometry)
    found = interfaces(domain, inside := domain.labels == 1)
    case = rh.Case(geometry=geometry, materials={"all": {"conductivity": 1}})
    normals = smooth_normals(case, domain, 0 * domain.labels, inside, found)
    factors = area_factors(domain, found, normals)
    assert np.linalg.norm(found.vectors, axis=1) @ factors == pytest.approx(exact, rel=tolerance)
