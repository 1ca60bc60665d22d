"""Layered walls and pipes against their closed forms."""

import numpy as np
import pytest
from features.check import sampled
from helpers import solve

import radheat_dolfinx as rh

CONDUCTIVITIES, THICKNESSES = (0.8, 0.04, 40), (0.1, 0.05, 0.002)


def wall(radius=None, cells=None, thicknesses=THICKNESSES, **tables):
    """Three layers between two fluids, with a contact behind the first."""
    layers = [{"material": n, "thickness": d} for n, d in zip("abc", thicknesses, strict=True)]
    return rh.Case(
        geometry={"kind": "layers", "layers": layers, "inner_radius": radius, "cells": cells},
        materials={n: {"conductivity": k} for n, k in zip("abc", CONDUCTIVITIES, strict=True)},
        contact={"gap": {"between": ["a", "b"], "resistance": 0.2}},
        boundary={
            "xmin": {"convection": 8, "ambient": 400},
            "xmax": {"convection": 25, "ambient": 300},
        },
        output={"probes": {"loss": {"flow": "xmin"}, "behind": {"max": "b"}}},
        **tables,
    )


def exact(radius, thicknesses=THICKNESSES):
    """The flow, and the temperature just behind the contact."""
    x = np.cumsum(np.broadcast_arrays(radius or 0, *thicknesses), axis=0)
    areas = np.ones(4) if radius is None else 2 * np.pi * x
    shapes = np.diff(x if radius is None else np.log(x) / (2 * np.pi), axis=0)
    layers = [shape / k for shape, k in zip(shapes, CONDUCTIVITIES, strict=True)]
    before = 1 / (8 * areas[0]) + layers[0] + 0.2 / areas[1]
    flow = 100 / (before + layers[1] + layers[2] + 1 / (25 * areas[3]))
    return flow, 400 - flow * before


@pytest.mark.parametrize("cells", [1, 3, None])
def test_a_plane_wall_is_exact_on_any_mesh(cells):
    result, (flow, behind) = solve(wall(cells=cells)), exact(None)
    assert result.heat_flow == pytest.approx({"xmin": flow, "xmax": -flow}, rel=1e-8)
    assert result.probes["loss"].mean[-1] == pytest.approx(flow, rel=1e-8)
    assert result.probes["behind"].mean[-1] == pytest.approx(behind, abs=1e-6)


def test_a_pipe_meets_its_accuracy_and_the_bar_of_its_flow_holds():
    result, (flow, behind) = solve(wall(0.03, accuracy={"temperature": 0.01})), exact(0.03)
    assert not result.warnings
    for name, value in ("loss", flow), ("behind", behind):
        error = result.errors[name]["end"]["total"]
        assert 0.1 * error < abs(result.probes[name].mean[-1] - value) < error
    assert result.errors["behind"]["end"]["total"] < 0.01


def test_a_solid_rod_has_its_parabola():
    case = rh.Case(
        geometry=rh.Layers(layers=[{"material": "wire", "thickness": 0.002}], inner_radius=0),
        materials={"wire": {"conductivity": 10, "source": 1e8}},
        boundary={"xmax": {"temperature": 300}},
        accuracy={"temperature": 0.01},
        output={"probes": {"axis": [0]}},
    )
    result = solve(case)
    assert result.probes["axis"].mean[-1] == pytest.approx(310, abs=0.01)
    assert result.heat_flow["xmax"] == pytest.approx(-1e8 * np.pi * 0.002**2)


@pytest.mark.parametrize("radius", [None, 0.03])
@pytest.mark.parametrize("method", [{"space": "fine"}, {"compress": True}], ids=str)
def test_each_sample_has_its_own_thicknesses(radius, method, tmp_path):
    case = wall(
        radius,
        40,
        ("d", "0.15 - d", 0.002),
        parameters={"d": {"distribution": "uniform", "low": 0.05, "high": 0.13}},
        sampling={"samples": 32},
        method=method | {"tolerance": 1e-4},
    )
    found = sampled(solve(case, tmp_path), tmp_path)
    flow, behind = exact(radius, (found["d"], 0.15 - found["d"], 0.002))
    np.testing.assert_allclose(found["loss_end"], flow, rtol=1e-3)
    np.testing.assert_allclose(found["behind_end"], behind, atol=0.02)


def test_lengths_limits_and_the_end_follow_derived_parameters():
    case = rh.Case(
        parameters={"d": 0.01, "twice": "2 * d", "hot": "300 + 1000 * twice"},
        geometry={"kind": "layers", "layers": [{"material": "m", "thickness": "twice"}]},
        materials={"m": {"conductivity": 1, "heat_capacity": 1e3}},
        problem={"initial": 300},
        boundary={"xmin": {"temperature": "hot"}, "xmax": {"temperature": 300}},
        time={"end": "1e4 * twice^2"},
        output={"probes": {"middle": ["d"]}, "limits": {"middle": "hot"}},
    )
    result = solve(case.replace(parameters={"d": 0.02}))
    assert result.times[-1] == pytest.approx(16) and result.points[:, 0].max() == 0.04
    assert result.probes["middle"].mean[-1] == pytest.approx(320, abs=0.01)
    assert result.exceedance["middle"]["limit"] == pytest.approx(340)


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"parameters": {"a": "b", "b": "a"}}, "parameters."),
        ({"geometry": {"layers": [{"material": "x", "thickness": 1}]}}, "geometry.layers"),
        ({"geometry": {"refine": 2}}, "geometry.refine"),
        ({"geometry": {"axisymmetric": True}}, "geometry.axisymmetric"),
        ({"boundary": {"ymin": {"flux": 1}}}, "boundary.ymin"),
        ({"output": {"probes": {"far": [0.2]}}}, "output.probes"),
        ({"contact": {"gap": {"conductance": 5}}}, "contact.gap"),
        ({"contact": {"again": {"between": ["b", "a"], "conductance": 5}}}, "contact.again"),
        (
            {
                "parameters": {"d": {"distribution": "normal", "mean": 0.1, "std": 0.05}},
                "geometry": {"layers": [{"material": n, "thickness": "d"} for n in "abc"]},
            },
            "geometry.layers.1.thickness",
        ),
        (
            {
                "parameters": {"d": {"distribution": "uniform", "low": 0.1, "high": 0.2}},
                "geometry": {"inner_radius": "d"},
            },
            "geometry.inner_radius",
        ),
    ],
)
def test_a_wall_that_makes_no_sense_is_refused_with_its_key(changes, key):
    with pytest.raises(rh.CaseError) as refused:
        solve(wall().replace(**changes))
    assert refused.value.key.startswith(key)


@pytest.mark.parametrize(
    ("radius", "region"), [(None, "body"), (0.03, "a"), (0.03, "c"), (0.03, "all")]
)
def test_a_mean_whose_weights_would_vary_is_refused(radius, region):
    uncertain = {"d": {"distribution": "uniform", "low": 0.05, "high": 0.13}}
    case = wall(radius, thicknesses=("d", 0.05, 0.002), parameters=uncertain)
    with pytest.raises(rh.CaseError, match="changes the weights"):
        case.replace(output={"probes": {"mean": {"mean": region}}})
