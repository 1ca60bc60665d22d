"""A mesh that the run chooses meets the accuracy, and a grid's bar covers its staircase."""

import sys

import numpy as np
import pytest
from helpers import run, solve
from scipy.special import erfc

import radheat_dolfinx as rh
from radheat_dolfinx.estimation import memory


@pytest.mark.parametrize(
    "geometry",
    [
        rh.Layers(layers=[{"material": "m", "thickness": 0.5}]),
        rh.Box(size=(0.5, 0.1)),
        rh.Box(size=(0.5, 0.1, 0.1)),
    ],
    ids=["layers", "2D", "3D"],
)
def test_a_thin_heated_skin_is_resolved_at_all_times(geometry):
    case = rh.Case(
        geometry=geometry,
        materials={"m": {"conductivity": 1, "heat_capacity": 1e6}},
        problem={"initial": 300},
        boundary={"xmin": {"convection": 200, "ambient": 800}},
        time={"end": 20},
        accuracy={"temperature": 0.5},
        output={"probes": {"face": {"mean": "xmin"}}},
    )
    result = solve(case)
    probe = result.probes["face"]
    root = 0.2 * np.sqrt(probe.times)
    np.testing.assert_allclose(probe.mean, 800 - 500 * np.exp(root**2) * erfc(root), atol=0.5)
    assert not result.warnings and len(result.points) < 3000


def array_of_discs(cells=None, **tables):
    """A unit flux through discs in a square array, whose conductivity Rayleigh found."""
    width, ratio = 2 * np.sqrt(0.4 / np.pi), 6 / 4
    case = rh.Case(
        geometry=rh.Periodic(size=(1, 1), cells=cells, period=1, shape="disc", width=width),
        materials={"m": {"phase": 0, "conductivity": 1}, "i": {"phase": 1, "conductivity": 5}},
        boundary={"xmin": {"temperature": 100}, "xmax": {"temperature": 0}},
        output={"probes": {"flow": {"flow": "xmin"}, "edge": (0.1, 0.5)}},
        **tables,
    )
    return case, 100 + 80 / (ratio - 0.4 - 0.305827 * 0.4**4 / ratio - 0.013362 * 0.4**8 / ratio)


@pytest.mark.parametrize("cells", [None, (12, 12), (20, 20), (33, 33), (50, 50)])
def test_the_bar_covers_the_true_shapes(cells):
    case, exact = array_of_discs(cells, accuracy={"estimate": ["mesh"]})
    result = solve(case)
    assert (
        0.7 * abs(result.probes["flow"].mean[-1] - exact)
        < result.errors["flow"]["end"]["total"]
        < 20
    )


def test_the_remedy_for_a_staircase_is_not_refine():
    result = solve(array_of_discs((12, 12), accuracy={"temperature": 0.01})[0])
    assert result.summary["largest_error"]["edge"]["key"] == "geometry.cells"


def test_a_mesh_stays_within_the_memory_and_says_so(monkeypatch):
    monkeypatch.setattr(memory, "most_chosen_nodes", lambda *_: 1500)
    result = solve(array_of_discs(accuracy={"temperature": 1e-6})[0])
    codes = {own["code"] for own in result.summary["warning_codes"]}
    assert {"mesh-limited-by-memory", "accuracy-not-met"} <= codes and len(result.points) < 2500


def test_a_folder_keeps_its_mesh(tmp_path):
    case = array_of_discs(accuracy={"temperature": 0.05})[0]
    first, stamp = solve(case, tmp_path), (tmp_path / "mesh.h5").read_bytes()
    again = solve(case, tmp_path)
    np.testing.assert_array_equal(again.points, first.points)
    assert again.errors == first.errors and (tmp_path / "mesh.h5").read_bytes() == stamp


@pytest.mark.slow
def test_without_gmsh_the_run_says_what_to_install():
    script = "import sys; sys.modules['gmsh'] = None; import radheat_dolfinx as rh; "
    said = run([sys.executable, "-c", script + "rh.solve(rh.example('true-tile'))"], status=1)[1]
    assert "pip install gmsh" in said and "geometry.cells" in said


def test_a_small_round_region_is_found():
    wire = {"conductivity": 1, "region": "hypot(x - 0.043, y - 0.057) < 0.001", "source": 1e7}
    case = rh.Case(
        geometry=rh.Box(size=(0.1, 0.1)),
        materials={"rest": {"conductivity": 1}, "wire": wire},
        boundary={"all": {"temperature": 300}},
        accuracy={"temperature": 1},
        output={"probes": {"hot": {"max": "body"}, "out": {"flow": "all"}}},
    )
    result = solve(case)
    assert not result.warnings and result.heat_flow["all"] == pytest.approx(-10 * np.pi, rel=0.03)


def test_the_mesh_has_lines_where_a_flux_jumps():
    case = rh.Case(
        geometry=rh.Box(size=(0.1, 0.05)),
        materials={"m": {"conductivity": 10}},
        boundary={
            "ymax": {"flux": "1e6 * (abs(x - 0.037) < 0.0005)"},
            "ymin": {"temperature": 300},
        },
        accuracy={"temperature": 0.5},
        output={"probes": {"hot": (0.037, 0.05)}},
    )
    k = np.arange(1, 10**5) * np.pi / 0.1
    exact = 350 + np.sum(4e6 * (np.cos(0.037 * k) / k) ** 2 * np.sin(5e-4 * k) * np.tanh(0.05 * k))
    result = solve(case)
    assert result.heat_flow["ymin"] == pytest.approx(-1000) and not result.warnings
    assert abs(result.probes["hot"].mean[-1] - exact) < result.errors["hot"]["end"]["total"]
