"""Effective conductivities against closed forms."""

import json

import numpy as np
import pytest
import pyvista
from command import RADHEAT, write_case
from helpers import run, triangles
from scipy.ndimage import gaussian_filter

import radheat_dolfinx as rh
from radheat_dolfinx.runtime.console import Console


def voxels(kappa, size=None):
    kappa = np.array(kappa, float)
    geometry = rh.Image(array=kappa, size=size or kappa.shape[::-1])
    return rh.Case(geometry=geometry, materials={"m": {"conductivity": "values"}})


def effective(case, output=None, **options):
    return rh.conductivity(case, output, **{"progress": False, "plots": False} | options)


def felt(shape, high, low=1.0, share=0.3, seed=0):
    field = gaussian_filter(np.random.RandomState(seed).standard_normal(shape), 1.2)
    return np.where(field > np.quantile(field, 1 - share), high, low)


@pytest.fixture
def factorised(monkeypatch):
    def solve(case, **options):
        with monkeypatch.context() as patch:
            patch.setattr("radheat_dolfinx.assembly.solvers._ONE_SOLVE_FROM", {(True, 3): np.inf})
            return effective(case, **options)

    return solve


@pytest.mark.parametrize("sides", ["insulated", "periodic"])
@pytest.mark.parametrize("shape", [(3, 7), (1, 7), (2, 1, 7), (19, 23, 14)])
@pytest.mark.parametrize("contrast", [10, 1e9])
def test_a_laminate_attains_wieners_bounds(sides, shape, contrast):
    layers = np.where(np.arange(shape[-1]) % 7 < 3, contrast, 1.0)
    found = effective(voxels(np.broadcast_to(layers, shape), (2, 1, 3)[: len(shape)]), sides=sides)
    series, parallel = 1 / np.mean(1 / layers), layers.mean()
    exact = [series, *[parallel] * (len(shape) - 1)]
    np.testing.assert_allclose(found.tensor.diagonal(), exact, 1e-6)
    np.testing.assert_allclose(found.lower, exact, 1e-6)
    np.testing.assert_allclose(found.wiener, [series, parallel], 1e-12)
    assert np.isnan(found.tensor[0, 1]) == (sides == "insulated")


def test_a_tilted_laminate_on_a_mesh_that_follows_it():
    layers = lambda x: np.where((x[0] - x[1]) % 0.5 < 0.25, 10.0, 1.0)  # noqa: E731
    case = rh.Case(geometry=triangles((8, 8)), materials={"m": {"conductivity": layers}})
    found, across, along = effective(case, sides="periodic"), 20 / 11, 5.5
    exact = np.array([[along + across, along - across], [along - across, along + across]]) / 2
    np.testing.assert_allclose(found.tensor, exact, 1e-9)
    assert np.isnan(found.lower).all() and found.summary["lower"] is None


def test_a_tilted_laminate_of_pixels_converges_between_its_bounds():
    misses = []
    for n in (32, 128):
        y, x = np.mgrid[:n, :n]
        found = effective(voxels(np.where((x + y) % n < n / 2, 10, 1)), sides="periodic")
        misses.append(abs(found.tensor[0, 1] + (5.5 - 20 / 11) / 2))
        assert found.lower[0] < found.tensor[0, 0]
    assert misses[1] < min(misses[0] / 3, 0.02)


@pytest.mark.parametrize("geometry", ["grid", "mesh"])
def test_a_uniform_tensor_is_its_own(geometry):
    tensor = [[3, 1, -0.5], [1, 2, 0.2], [-0.5, 0.2, 1]]
    box = rh.Box(size=(1, 2, 3), cells=(3, 2, 1))
    body = box if geometry == "grid" else triangles((3, 2, 2), box.size)
    found = effective(
        rh.Case(geometry=body, materials={"m": {"conductivity": tensor}}), sides="periodic"
    )
    np.testing.assert_allclose(found.tensor, tensor, 1e-9)
    assert np.isnan(found.lower).all()


@pytest.mark.slow
@pytest.mark.parametrize("cylinder", [10, 0])
def test_the_square_array_of_cylinders(cylinder):
    share, ratio = 0.3, (cylinder + 1) / (cylinder - 1)
    rayleigh = 1 + 2 * share / (ratio - share - 0.305827 * share**4 / ratio)
    width = np.sqrt(4 * share / np.pi)
    case = rh.Case(
        geometry=rh.Periodic(size=(1, 1), cells=(330, 330), period=1, shape="disc", width=width),
        materials={
            "a": {"phase": 0, "conductivity": 1},
            "b": {"phase": 1, "conductivity": cylinder},
        },
    )
    found = effective(case, sides="periodic", axes="x")
    assert found.lower[0] < found.tensor[0, 0] == pytest.approx(rayleigh, rel=4e-3)
    assert found.lower[0] == pytest.approx(rayleigh, rel=4e-3)
    assert np.isnan(found.tensor[1]).all()


def test_kellers_duality():
    """k_x(κ) k_y(1/κ) = 1, so the upper bounds give more and the lower ones less."""
    gaps = []
    for split in (2, 8):
        kappa = np.kron(felt((12, 12), 5.0), np.ones((split, split)))
        first, dual = effective(voxels(kappa), axes="x"), effective(voxels(1 / kappa), axes="y")
        gaps.append(first.tensor[0, 0] * dual.tensor[1, 1] - 1)
        assert -8 * gaps[-1] < first.lower[0] * dual.lower[1] - 1 < 0 < gaps[-1]
    assert gaps[1] < min(gaps[0] / 4, 5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("sides", ["insulated", "periodic"])
@pytest.mark.parametrize(
    "kappa",
    [
        felt((17, 19, 23), 500.0),
        felt((17, 19, 23), 1e9, share=0.08),
        felt((17, 19, 23), 1e9),
        felt((17, 19, 23), 1.0, 0.0, share=0.55),
        felt((17, 19, 23), 1e4, share=0.1) * felt((17, 19, 23), 1e5, share=0.05, seed=1),
    ],
    ids=["mild", "islands", "network", "voids", "three phases"],
)
def test_multigrid_equals_factorisation(kappa, sides, factorised):
    found, exact = (f(voxels(kappa), sides=sides, axes="xz") for f in (effective, factorised))
    scale = np.sqrt(np.outer(*[exact.tensor.diagonal()] * 2))
    np.testing.assert_allclose(found.tensor / scale, exact.tensor / scale, 0, 1e-5)
    np.testing.assert_allclose(found.lower, exact.lower, 1e-5)


@pytest.mark.parametrize("sides", ["insulated", "periodic"])
def test_voids_islands_and_paths(sides, tmp_path, capsys):
    kappa = np.zeros((8, 8))
    kappa[1], kappa[4:6, 3:5] = 2, 7  # a bar along x, and an island
    kappa[[0, 2, 3, 6, 7], [0, 1, 2, 5, 6]] = 2  # a chain across y that touches only at corners
    kappa[0, 0] = kappa[2, 1] = 0
    found = effective(voxels(kappa), tmp_path, sides=sides)
    assert found.tensor.diagonal() == pytest.approx([2 / 8, 0]) == found.lower
    assert found.wiener[0] == 0
    assert "crosses the body along y" in capsys.readouterr().err
    grid = pyvista.get_reader(tmp_path / "conductivity.xdmf").read()
    assert np.nanmax(grid["temperature_x"]) - np.nanmin(grid["temperature_x"]) == pytest.approx(1)
    np.testing.assert_allclose(
        grid["heat_flux_x"][:, 0].reshape(8, 8), np.eye(8)[1, :, None] * np.ones(8) / 4, atol=1e-12
    )


def test_a_path_of_corners_is_none():
    assert effective(voxels(np.eye(6)), axes="x").tensor[0, 0] == 0


def test_a_periodic_path_must_come_round_to_itself():
    kappa = np.zeros((6, 6))
    kappa[1, :3] = kappa[1:5, 2] = kappa[4, 2:] = 1  # it leaves in another row than it enters
    assert effective(voxels(kappa), axes="x").tensor[0, 0] > 0
    assert effective(voxels(kappa), axes="x", sides="periodic").tensor[0, 0] == 0


def test_what_is_refused(tmp_path):
    body = triangles((4, 4))
    x = body.mesh.geometry.x
    x[:, 1] += 0.1 * x[:, 0] * np.sin(np.pi * x[:, 1])
    case = rh.Case(geometry=body, materials={"m": {"conductivity": 2}})
    assert effective(case).tensor[0, 0] == pytest.approx(2)
    with pytest.raises(rh.CaseError, match="xmin and xmax do not match"):
        effective(case, sides="periodic")
    with pytest.raises(rh.CaseError, match="axes"):
        effective(case, axes="z")
    with pytest.raises(rh.CaseError, match="only radheat conductivity takes voids"):
        rh.solve(voxels(np.eye(3)))
    (tmp_path / "conductivity.json").write_text("mine")
    with pytest.raises(rh.CaseError, match="overwrite"):
        effective(case, tmp_path)
    assert (tmp_path / "conductivity.json").read_text() == "mine"


@pytest.mark.slow
@pytest.mark.alone
@pytest.mark.parametrize("sides", ["insulated", "periodic"])
@pytest.mark.parametrize(("shape", "low"), [((19, 23, 29), 1.0), ((2, 60, 70), 0.0)])
def test_the_command_on_two_ranks(shape, low, sides, tmp_path):
    np.save(tmp_path / "scan.npy", kappa := felt(shape, 1e6, low, share=0.1 if low else 0.7))
    case = voxels(kappa).replace(geometry={"array": None, "file": tmp_path / "scan.npy"})
    path = write_case(case.replace(method={"distribute": True}), tmp_path / "a.toml")
    plots = ["--no-plots"] * (sides == "periodic")
    out, _ = run([*RADHEAT, "conductivity", path, "-o", tmp_path, "--sides", sides, *plots], 2)
    stored, alone = (
        json.loads((tmp_path / "conductivity.json").read_text()),
        effective(case, sides=sides),
    )
    scale = 1e-5 * np.nanmax(alone.tensor)
    np.testing.assert_allclose(np.array(stored["tensor"], float), alone.tensor, 0, scale)
    np.testing.assert_allclose(stored["lower"], alone.lower, 0, scale)
    assert out.count("Wiener") == 1 and (tmp_path / "flux.png").exists() == (not plots)


@pytest.mark.parametrize(("long", "reported"), [(0.0, True), (np.inf, False)])
def test_only_a_long_solve_reports_its_iterations(monkeypatch, capsys, long, reported):
    monkeypatch.setattr("radheat_dolfinx.algebra.linear.LONG_SOLVE", long)
    monkeypatch.setattr("radheat_dolfinx.runtime.console.Console.report", Console.say)
    case = rh.Case(
        geometry=rh.Inclusions(size=(1, 1, 1), cells=(20, 20, 20), count=3, radius=(0.15, 0.2)),
        materials={"a": {"phase": 0, "conductivity": 1}, "b": {"phase": 1, "conductivity": 9}},
    )
    rh.conductivity(case, axes="x")
    assert ("iteration 1 of a linear solve" in capsys.readouterr().err) == reported


def test_a_temperature_past_the_tables_or_below_absolute_zero():
    case = rh.Case(
        geometry=rh.Box(size=(1, 1), cells=(2, 2)),
        tables={"k": {"points": [[300, 1], [400, 2]]}},
        materials={"m": {"conductivity": "k(T)", "extinction": 1e3}},
    )
    assert not effective(case, temperature=350).summary["warnings"]
    assert "tables.k runs from" in effective(case, temperature=2000).summary["warnings"][0]
    with pytest.raises(rh.CaseError, match="below absolute zero"):
        effective(case, temperature=-50)
