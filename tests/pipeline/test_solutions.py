"""Boundaries, materials and units, against benchmarks and exact solutions."""

import hard_cases
import numpy as np
import pytest
from helpers import PUBLISHED, errors, fine, small, solve

import radheat_dolfinx as rh

SPACES = pytest.mark.parametrize("space", ["fine", "cem"])


def bar(cells, material, **tables):
    geometry = rh.Box(size=(0.1, 0.01), cells=(cells, 2))
    return rh.Case(geometry=geometry, materials={"steel": material}, **tables)


@SPACES
def test_nafems_t2(space):
    case = bar(
        20,
        {"conductivity": 55.6},
        boundary={"xmin": {"temperature": 1000}, "xmax": {"emissivity": 0.98, "ambient": 300}},
        method={"space": space},
        output={"probes": {"end": (0.1, 0.005)}},
    )
    result = solve(case)
    end = result.probes["end"].mean[-1]
    assert end == pytest.approx(927.0, abs=0.05)
    assert result.heat_flow["xmin"] == pytest.approx(55.6 * (1000 - end) / 0.1 * 0.01, rel=1e-6)


@pytest.mark.slow
@SPACES
def test_nafems_t3(space):
    case = bar(
        100,
        {"conductivity": 35, "heat_capacity": 7200 * 440.5},
        boundary={"xmin": {"temperature": 0}, "xmax": {"temperature": "100 * sin(pi*t/40)"}},
        time={"end": 32, "step": 0.01},
        method={"space": space},
        output={"probes": {"p": (0.08, 0.005)}},
    )
    assert solve(case).probes["p"].mean[-1] == pytest.approx(36.60, abs=0.01)


@pytest.mark.slow
@SPACES
def test_nafems_t4(space):
    result = solve(rh.example("plate").replace(method={"space": space}))
    assert result.probes["edge"].mean[-1] == pytest.approx(18.25, abs=0.005)


@pytest.mark.slow
@SPACES
def test_an_insulated_body_cools_by_radiation(space):
    case = rh.Case(
        geometry=rh.Box(size=(1, 2), cells=(8, 8)),
        materials={"a": {"conductivity": 1, "radiation": 0.5}},
        problem={"initial": 2},
        time={"end": 1, "step": 1e-3},
        method={"space": space},
    )
    result = solve(case)
    exact = (2.0**-3 + 3 * 0.5 * result.times) ** (-1 / 3)
    np.testing.assert_allclose(result.mean, np.tile(exact, (81, 1)).T, rtol=2e-3)
    assert not result.warnings


@pytest.mark.slow
def test_effective_conductivity_of_a_square_array_of_cylinders():
    """Perrins, McKenzie and McPhedran (1979) give 1.652; the staircase errs by O(h)."""
    found = []
    for cells in (200, 400):
        case = rh.Case(
            geometry=rh.Periodic(
                size=(1, 1),
                cells=(cells, cells),
                period=1,
                shape="disc",
                width=(1.2 / np.pi) ** 0.5,
            ),
            materials={"a": {"phase": 0, "conductivity": 1}, "b": {"phase": 1, "conductivity": 10}},
            boundary={"xmin": {"temperature": 1}, "xmax": {"temperature": 0}},
        )
        found.append(solve(case).heat_flow["xmin"])
    assert found[1] == pytest.approx(1.652, rel=3e-3)
    assert abs(found[1] - 1.652) < abs(found[0] - 1.652)


def every_boundary(**changes):
    case = rh.Case(
        geometry=rh.Inclusions(
            size=(0.03, 0.02, 0.01), cells=(12, 9, 5), count=4, radius=(3e-3, 4e-3)
        ),
        materials={
            "a": {"phase": 0, "conductivity": (1, 2, 0.5), "heat_capacity": 1e6, "radiation": 1e-6},
            "b": {"phase": 1, "conductivity": 80, "heat_capacity": 3e6},
        },
        problem={"initial": "400 + 2000*x", "source": "1e6 * (1 + 50*y)", "ambient": 350},
        boundary={
            "xmin": {"temperature": "400 + 5*t + 3000*y"},
            "ymin": {"temperature": 420},
            "xmax": {"flux": "4e4 * (1 + sin(t/5 + 100*z))"},
            "ymax": {"convection": 200, "ambient": "300 + t"},
            "zmax": {"emissivity": 0.9, "convection": 20, "flux": 1e4, "ambient": 900},
        },
        time={"end": 20, "step": 2},
        noise={"amplitude": 5e6},
        sampling={"samples": 8},
        output={"every": 1},
    )
    return case.replace(**changes)


def test_energy_balances_with_every_kind_of_boundary():
    case = every_boundary(noise=None)
    result = solve(case)
    cells, volume = result.cells, 0.0025 * (0.02 / 9) * 0.002
    stored = (
        np.array([1e6, 3e6])[result.phase] @ np.diff(result.mean[-2:], axis=0)[0][cells].mean(1) / 2
    )
    radiated = 1e-6 * np.sum((result.mean[-1][cells[result.phase == 0]] ** 4).mean(axis=1) - 350**4)
    source = 1e6 * 1.5 * 6e-6
    flows = result.heat_flow
    assert sum(flows.values()) + source == pytest.approx((stored + radiated) * volume, rel=1e-7)
    assert flows["xmax"] == pytest.approx(8e2 * (0.01 + (np.cos(4) - np.cos(5)) / 100), rel=1e-5)
    assert result.summary["energy_balance"]["stored"] == pytest.approx(stored * volume)


@pytest.mark.parametrize("method", [{"space": "cem"}, {"compress": True}])
def test_reduced_spaces_give_the_heat_flows(method):
    reference, result = fine(every_boundary()), solve(every_boundary(method=method))
    assert result.error_estimate is not None
    assert max(errors(result, reference)) < 1e-3
    scale = max(map(abs, reference.heat_flow.values()))
    assert result.heat_flow == pytest.approx(reference.heat_flow, abs=1e-3 * scale)
    assert abs(reference.summary["energy_balance"]["imbalance"]) < 1e-6 * scale


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_linear_field_under_a_full_tensor(dimension):
    tensor = np.array([[3, 1, 0.5], [1, 2, -0.4], [0.5, -0.4, 4]])[:dimension, :dimension]
    gradient, size = np.array([1, -2, 3])[:dimension], np.array([2, 1, 0.5])[:dimension]
    flux = tensor @ gradient
    boundary = {f"{x}max": {"flux": q} for x, q in zip("xyz", flux, strict=False)}
    boundary["all"] = {"temperature": lambda x: gradient @ x[:dimension]}
    case = rh.Case(
        geometry=rh.Box(size=size, cells=(5, 4, 3)[:dimension]),
        materials={"a": {"conductivity": tensor}},
        boundary=boundary,
    )
    result = solve(case)
    np.testing.assert_allclose(result.mean[-1], result.points @ gradient, atol=1e-9)
    assert result.heat_flow["all"] == pytest.approx(-flux @ (size.prod() / size))


def test_values_from_the_image_add_up_in_series():
    values = np.tile([1.0, 4.0, 0.5, 8.0], (3, 1))
    case = rh.Case(
        geometry=rh.Image(array=values, voxel_size=(1, 2)),
        materials={"a": {"conductivity": "values"}},
        boundary={"xmin": {"temperature": 1}, "xmax": {"temperature": 0}},
    )
    assert solve(case).heat_flow["xmin"] == pytest.approx(6 / (1 / values[0]).sum())


@SPACES
def test_a_steady_body_that_only_radiates(space):
    case = bar(
        20,
        {"conductivity": 5},
        boundary={"xmin": {"flux": 2e4}, "xmax": {"emissivity": 0.5, "ambient": 0}},
        method={"space": space},
    )
    result = solve(case)
    exact = (2e4 / (0.5 * 5.670374419e-8)) ** 0.25 + 4e3 * (0.1 - result.points[:, 0])
    np.testing.assert_allclose(result.mean[-1], exact, rtol=1e-6)


BOUNDARIES = {
    "insulated": {"all": None},
    "hot": {"all": {"temperature": "300 + x*y + 5*t"}},
    "flux": {"all": {"temperature": None, "flux": "3*x - 20*t"}},
    "convection": {"all": None, "xmin": {"convection": 30, "ambient": "2*y"}},
    "radiation": {"all": None, "xmin": {"emissivity": 1, "ambient": 90}},
}


def refined(case, blocks):
    """The errors with no correctors, as the modes rise."""
    reference, method = fine(case), PUBLISHED | {"relaxed": True, "blocks": blocks}
    results = (solve(case.replace(method=method | {"modes": n})) for n in (4, 16, 44))
    return [rh.relative_errors(result, reference).energy for result in results]


@pytest.mark.slow
@pytest.mark.parametrize("kind", BOUNDARIES)
def test_multiscale_converges_with_each_boundary(kind):
    case = small(
        100, noise=None, boundary=BOUNDARIES[kind], geometry={"cells": (29, 23), "size": (1, 0.7)}
    )
    if kind == "hot":
        case = case.replace(
            problem={"initial": "300 + x*y", "ambient": 300},
            materials={"inclusion": {"radiation": 1e-6}, "matrix": {"radiation": 0}},
        )
    found = refined(case, (4, 3))
    assert found[0] > found[1] > found[2] and found[2] < found[0] / 3
    assert (
        rh.relative_errors(solve(case.replace(method={"space": "cem"})), fine(case)).energy < 1e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("build", "blocks"),
    [
        (lambda: hard_cases.balls(11, 1e3, 5), (2, 2, 2)),
        (lambda: hard_cases.triangles(36, 1e3, 5), 4),
    ],
    ids=["3D grid", "triangles"],
)
def test_multiscale_converges_on_other_meshes(build, blocks):
    found = refined(build().replace(noise=None), blocks)
    assert found[0] > found[1] > found[2] and found[2] < found[0] / 3


@pytest.mark.parametrize("method", [{"space": "fine"}, {"space": "cem"}, {"compress": True}])
def test_units_do_not_change_the_answer(method):
    def case(length, time, kelvin, conductivity):
        capacity = conductivity * time / length**2
        power = capacity * kelvin / time
        bump = f"sin(pi*x/{length}) * sin(pi*y/{length})"
        return rh.Case(
            geometry=rh.Periodic(size=(length,) * 2, cells=(24, 24), period=length / 3),
            materials={
                name: rh.Material(
                    phase=phase,
                    conductivity=k * conductivity,
                    radiation=k * power / kelvin**4,
                    heat_capacity=capacity,
                )
                for name, phase, k in (("a", 0, 1), ("b", 1, 1e3))
            },
            problem={"initial": f"{kelvin} * (0.3 + {bump})", "source": f"{30 * power} * {bump}"},
            boundary={
                "xmin": {"temperature": 0.3 * kelvin},
                "all": {"convection": 5 * conductivity / length, "ambient": 0.2 * kelvin},
            },
            time={"end": 0.1 * time, "step": 0.01 * time},
            noise={"amplitude": power * time**0.5},
            sampling={"samples": 8},
            method=method,
        )

    plain, si = solve(case(1, 1, 1, 1)), solve(case(3e-6, 2e-7, 900, 0.03))
    np.testing.assert_allclose(si.mean / 900, plain.mean, atol=1e-7)
    np.testing.assert_allclose(si.std / 900, plain.std, atol=1e-5 * plain.std.max())
    assert si.heat_flow["xmin"] / (900 * 0.03) == pytest.approx(plain.heat_flow["xmin"], rel=1e-5)
    assert (
        si.summary["multiscale"] is None
        or si.summary["multiscale"]["functions"] == plain.summary["multiscale"]["functions"]
    )


@pytest.mark.slow
@pytest.mark.parametrize("contrast", [1e2, 1e9])
def test_multigrid_equals_factorisation(contrast, monkeypatch):
    case = hard_cases.balls(16, contrast, 5).replace(
        sampling={"samples": 3}, method={"space": "fine"}
    )
    direct = solve(case)
    monkeypatch.setattr("radheat_dolfinx.assembly.solvers.MULTIGRID_FROM", 1000)
    assert max(errors(solve(case), direct)) < 1e-5
    assert max(errors(solve(case.replace(method={"compress": True})), direct)) < 1e-3
