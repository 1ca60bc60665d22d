"""Properties that depend on the temperature, against published values and exact solutions."""

import numpy as np
import pytest
from helpers import assert_same, block, slope, solve, triangles
from scipy.optimize import brentq
from scipy.special import erf, erfc

import radheat_dolfinx as rh


def wilson(**changes):
    return block(
        (150, 1),
        (3, 0.02),
        {"conductivity": "1 + T/2", "heat_capacity": "1 + T/2"},
        boundary={"xmin": {"flux": 1}, "xmax": {"temperature": 1}},
        time={"end": 0.25, "step": 0.005, "order": 2},
        output={"probes": {"face": (0, 0)}},
    ).replace(**changes)


@pytest.mark.parametrize("method", [{"space": "fine"}, {"space": "cem"}, {"compress": True}])
def test_wilsons_problem(method):
    result = solve(wilson(method={**method, "tolerance": 1e-4}))
    assert result.probes["face"].mean[-1] == pytest.approx(0.501395, abs=1.5e-4)
    assert result.summary["compress"] == ("compress" in method) and not result.warnings
    balance = result.summary["energy_balance"]
    assert abs(balance["imbalance"]) < 1e-3 * balance["stored"]


def test_python_functions_of_the_temperature():
    functions = {
        "conductivity": lambda x, T: 1 + T / 2 + 0 * x[0],
        "heat_capacity": lambda T: 1 + T / 2,
    }
    assert_same(solve(wilson(materials={"m": functions})), solve(wilson()), 1e-7)


@pytest.mark.parametrize(
    ("turned", "surface", "centre"), [(False, 158.63, 5.70), (True, 182.41, 20.03)]
)
def test_the_slab_and_the_cylinder_of_fds(turned, surface, centre):
    case = block(
        (320, 1),
        (0.01, 0.001),
        boundary={"xmax": {"convection": 10, "ambient": 700}},
        problem={"temperature_scale": "celsius", "initial": 0},
        time={"end": 999},
        output={"probes": {"surface": (0.01, 0), "centre": (0, 0)}},
    ).replace(
        geometry={"axisymmetric": turned},
        tables={
            "k": {"points": [[0, 0.1], [100, 0.15], [200, 0.2]]},
            "cp": {"points": [[200, 1000], [100, 1200], [0, 1000]]},
        },
        parameters={"rho": 1e4},
        materials={"m": {"conductivity": "k(T)", "heat_capacity": "rho * cp(T)"}},
        accuracy={"temperature": 0.05, "estimate": []},
    )
    result = solve(case)
    assert [p.mean[-1] for p in result.probes.values()] == pytest.approx(
        [surface, centre], abs=0.04
    )
    area = 0.001 * (2 * np.pi * 0.01 if turned else 1)
    assert result.heat_flow["xmax"] == pytest.approx(10 * area * (700 - surface), rel=1e-4)


def test_neumanns_solution_of_the_stefan_problem():
    """The latent heat lies in a spike a hundredth of a degree wide, which every step jumps over."""
    material = {"conductivity": 1, "heat_capacity": "1 + 2 * exp(-(T/0.005)^2) / (0.005*sqrt(pi))"}
    case = block(
        (200, 1),
        (1, 0.005),
        material,
        problem={"initial": -0.03},
        boundary={"xmin": {"temperature": 1}},
        time={"end": 0.2, "step": 0.004},
    )
    result = solve(case)

    def balance(root):
        ahead = 0.03 * np.exp(-(root**2)) / (1 - erf(root))
        return np.exp(-(root**2)) / erf(root) - ahead - 2 * root * np.sqrt(np.pi)

    root, x = brentq(balance, 0.1, 2), result.points[:201, 0]
    molten = x < 2 * root * 0.2**0.5
    exact = 1 - erf(x[molten] / (2 * 0.2**0.5)) / erf(root)
    np.testing.assert_allclose(result.mean[-1, :201][molten], exact, atol=0.012)
    assert x[result.mean[-1, :201] > 0].max() == pytest.approx(2 * root * 0.2**0.5, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("method", [{"space": "fine"}, {"space": "cem"}, {"compress": True}])
@pytest.mark.parametrize("solid", [4, 0.2])
def test_the_stefan_problem_with_a_conductivity_that_jumps(solid, method):
    material = {
        "conductivity": f"where(T < 0, {solid}, 1)",
        "heat_capacity": "1 + 200 * (abs(T) < 0.005)",
    }
    held = {"xmin": {"temperature": 1}}
    case = block((100, 2), (1, 0.02), material, problem={"initial": -0.5}, boundary=held)
    result = solve(case.replace(time={"end": 0.02, "step": 5e-4}, method=method))

    def balance(root):
        ahead = 0.5 * solid**0.5 * np.exp(-(root**2) / solid) / erfc(root / solid**0.5)
        return np.exp(-(root**2)) / erf(root) - ahead - 2 * root * np.sqrt(np.pi)

    root, depth = brentq(balance, 0.1, 1), result.points[:, 0] / (2 * 0.02**0.5)
    ahead = 0.5 * erfc(depth / solid**0.5) / erfc(root / solid**0.5) - 0.5
    exact = np.where(depth < root, 1 - erf(depth) / erf(root), ahead)
    assert np.abs(result.mean[-1] - exact)[depth < 2].mean() < 0.01


@pytest.mark.parametrize(
    "geometry",
    [rh.Box(size=(1, 1), cells=(7, 2)), rh.Box(size=(1, 1, 1), cells=(7, 2, 2)), "triangles"],
)
@pytest.mark.parametrize(
    ("conductivity", "integral"),
    [
        ("where(T < 460, 10, 1)", 2140),
        ("where(abs(T - 620) < 1, 101, 1)", 900),
        ("where(abs(T - 620) < 10, 0.01, 1)", 680.2),
        ("stairs(T)", 100 + 1.2 * 200 + 2 * 400),
        (lambda T: np.where(T < 460, 10, 1), 2140),
    ],
)
def test_the_flow_through_a_conductivity_that_jumps(conductivity, integral, geometry):
    case = rh.Case(
        geometry=triangles((7, 1)) if geometry == "triangles" else geometry,
        tables={
            "stairs": {
                "points": [[300, 1], [400, 1.2], [600, 2], [1000, 2]],
                "interpolation": "step",
            }
        },
        materials={"m": {"conductivity": conductivity}},
        boundary={"xmin": {"temperature": 1000}, "xmax": {"temperature": 300}},
    )
    assert solve(case).summary["heat_flow"]["xmin"] == pytest.approx(integral, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "way",
    [
        {"method": {"space": "fine"}},
        {"method": {"space": "cem"}},
        # The few steady training solutions do not span the moving kink, but their histories do.
        {"method": {"compress": True}, "time": {"end": 8, "step": 0.25}},
    ],
)
def test_samples_of_a_conductivity_that_jumps(way):
    """The face's temperature is where ∫ κ dT has reached the flux."""
    case = block(
        (12, 12),
        material={"conductivity": "f * where(T < 1, 3, 1)"},
        parameters={"f": {"distribution": "uniform", "low": 1, "high": 2}},
        boundary={"xmin": {"flux": 9}, "xmax": {"temperature": 0}},
        sampling={"samples": 256},
        output={"probes": {"face": (0, 0.5)}},
        **way,
    )
    assert solve(case).probes["face"].mean[-1] == pytest.approx(9 * np.log(2) - 2, abs=1e-2)


@pytest.mark.parametrize("method", [{"space": "fine"}, {"compress": True}])
@pytest.mark.parametrize(
    "capacity",
    [
        "1 + 500 * (tm < T < tm + 0.01)",
        "f * (1 / f + 5 / f / (0.002 * sqrt(pi)) * exp(-((T - tm) / 0.002)^2))",
        "where(abs(T - tm) < 0.005, 501, 1)",
    ],
)
def test_an_uncertain_melting_point_takes_the_same_heat(capacity, method):
    spread = {"distribution": "uniform", "low": 2, "high": 9}
    case = block(
        material={"conductivity": 1, "heat_capacity": capacity},
        parameters={"tm": spread, "f": spread} if "f" in capacity else {"tm": spread},
        problem={"source": 20},
        time={"end": 1, "step": 0.25},
        sampling={"samples": 16},
        method=method,
    )
    probe = solve(case).probes["middle"]
    assert probe.mean[-1] == pytest.approx(15, abs=1e-2) and probe.std[-1] < 1e-2 < probe.std[1]


def test_the_flow_past_an_uncertain_melting_point():
    case = block(
        (9, 1),
        material={"conductivity": "where(T < tm, 3, 1)"},
        parameters={"tm": {"distribution": "uniform", "low": 0.2, "high": 0.4}},
        boundary={"xmin": {"temperature": 1}, "xmax": {"temperature": 0}},
        sampling={"samples": 256},
    )
    assert solve(case).summary["heat_flow"]["xmin"] == pytest.approx(1.6, abs=1e-3)


def test_a_property_that_is_impossible_only_in_hot_samples():
    def heated(std):
        return block(
            material={"conductivity": "1 + b * T"},
            parameters={"b": {"distribution": "normal", "mean": 0, "std": std}},
            problem={"source": 10},
            time={"end": 1, "step": 0.5},
            sampling={"samples": 4},
        )

    with pytest.raises(rh.CaseError, match="distribution of b with low or high"):
        solve(heated(0.05))
    assert "distribution of b" in solve(heated(0.02)).warnings[0]
    assert not solve(heated(0.01)).warnings


def test_a_capacity_is_not_cut_off_in_silence():
    case = block(material={"conductivity": 1, "heat_capacity": "1 + T"}, problem={"source": 1e9})
    with pytest.raises(rh.CaseError, match="followed only to"):
        solve(case.replace(time={"end": 1, "step": 1}))


@pytest.mark.slow
def test_a_thermostat_with_no_solution_is_named():
    held = {"xmin": {"flux": 1, "convection": "where(T > 0.1, 100, 0)", "ambient": 0}}
    with pytest.raises(rh.RunError, match=r"boundary\.xmin\.convection jumps with T"):
        solve(block(boundary=held, time={"end": 1, "step": 0.1}))


@pytest.mark.parametrize("order", [1, 2])
def test_one_step_cannot_jump_over_a_latent_heat(order):
    spike = {"conductivity": 1, "heat_capacity": "1 + 500 * (4.99 < T < 5)"}
    case = block(
        (2, 2), material=spike, problem={"source": 20}, time={"end": 1, "step": 1, "order": order}
    )
    assert solve(case).mean[-1] == pytest.approx(15, abs=1e-4)


def manufactured(cells, step, simplices=False):
    u, slope_x = "(1 + sin(2*t)*sin(pi*x))", "(pi*sin(2*t)*cos(pi*x))"
    source = f"(1 + {u}^2)*2*cos(2*t)*sin(pi*x) - {slope_x}^2 + (1 + {u})*pi^2*({u} - 1)"
    case = block(
        (cells, 2),
        (1, 1),
        {"conductivity": "1 + T", "heat_capacity": "1 + T^2"},
        problem={"initial": 1, "source": source},
        boundary={"xmin": {"temperature": 1}, "xmax": {"temperature": 1}},
        time={"end": 1, "step": step, "order": 2},
    )
    result = solve(case.replace(geometry=triangles((cells, cells // 2))) if simplices else case)
    exact = 1 + np.outer(np.sin(2 * result.times), np.sin(np.pi * result.points[:, 0]))
    return np.abs(result.mean - exact)[len(exact) // 2 :].max()


@pytest.mark.slow
@pytest.mark.parametrize("simplices", [False, True])
def test_order_two_in_space(simplices):
    cells = np.array([12, 24, 48])
    assert slope(1 / cells, [manufactured(n, 1 / 200, simplices) for n in cells]) == pytest.approx(
        2, abs=0.15
    )


def test_order_two_in_time():
    steps = 1 / np.array([20, 40, 80])
    assert slope(steps, [manufactured(600, step) for step in steps]) == pytest.approx(2, abs=0.15)


def wall(material, **changes):
    held = {"xmin": {"temperature": 1500}, "xmax": {"temperature": 300}}
    return block((100, 1), (0.05, 1), material, boundary=held).replace(**changes)


def test_rosselands_conductivity():
    result = solve(wall({"conductivity": 0.05, "extinction": 3000}))
    flux = (0.05 * 1200 + 4 * 5.670374419e-8 * (1500**4 - 300**4) / 9000) / 0.05
    assert result.heat_flow["xmin"] == pytest.approx(flux, rel=1e-4) and not result.warnings
    np.testing.assert_allclose(result.heat_flux[-1, :, 0], flux, rtol=1e-4)
    assert (
        "optical thickness of only 1."
        in solve(wall({"conductivity": 0.05, "extinction": 20})).warnings[0]
    )


def test_each_axis_has_its_own_and_the_flux_is_stored(tmp_path):
    result = solve(wall({"conductivity": ["T / 300", 7]}), tmp_path)
    assert result.heat_flow["xmin"] == pytest.approx((1500**2 - 300**2) / 600 / 0.05)
    np.testing.assert_allclose(rh.load_result(tmp_path).heat_flux, result.heat_flux)
    tensor = rh.conductivity(
        wall({"conductivity": ["T / 300", 7]}), temperature=600, progress=False
    ).tensor
    assert tensor.diagonal() == pytest.approx([2, 7])
    with pytest.raises(rh.CaseError, match="--temperature"):
        rh.conductivity(wall({"conductivity": "T"}))


def test_faces_and_volumes_whose_exchange_depends_on_the_temperature():
    face = {"convection": "1.3 * abs(T - 300)^(1/3)", "emissivity": "0.3 + T/4000", "ambient": 300}
    material = {"conductivity": 1e9, "radiation": "1e-11 * T"}
    case = block(
        material=material, problem={"source": 2e4, "ambient": 400}, boundary={"ymax": face}
    )

    def lost(u):
        radiated = (0.3 + u / 4000) * 5.670374419e-8 * (u**4 - 300**4) + 1e-11 * u * (u**4 - 400**4)
        return 1.3 * (u - 300) ** (4 / 3) + radiated - 2e4

    result = solve(case)
    assert result.mean == pytest.approx(brentq(lost, 300, 2000), rel=1e-6)
    assert abs(result.summary["energy_balance"]["imbalance"]) < 1e-2


def test_convection_that_switches_on():
    face = {"convection": "3 * (t > 0.37)", "ambient": 0}
    case = block(
        (2, 2),
        material={"conductivity": 1e6},
        problem={"initial": 1},
        boundary={"xmax": face},
        time={"end": 1},
    )
    probe = solve(case).probes["middle"]
    np.testing.assert_allclose(
        probe.mean, np.exp(-3 * np.maximum(probe.times - 0.37, 0)), atol=1e-3
    )


def test_a_pipe_turns_about_its_axis():
    tube = triangles((40, 2))
    tube.mesh.geometry.x[:, 0] += 1
    held = {"xmin": {"temperature": 1}, "xmax": {"temperature": 0}}
    case = block(boundary=held, output={}).replace(geometry=tube.replace(axisymmetric=True))
    assert solve(case).heat_flow["xmin"] == pytest.approx(2 * np.pi / np.log(2), rel=1e-4)
    rod = block((20, 20), problem={"source": 1}, boundary={"all": {"temperature": 0}})
    result = solve(rod.replace(geometry={"axisymmetric": True}))
    assert (
        result.heat_flow["all"] == pytest.approx(-np.pi)
        and result.points[result.mean.argmax(), 0] == 0
    )
    with pytest.raises(rh.CaseError, match="lies on the axis"):
        solve(block(boundary=held).replace(geometry={"axisymmetric": True}))


def test_what_the_temperature_runs_into():
    heated = block((2, 2), problem={"source": 100}, time={"end": 1, "step": 0.1})
    short = heated.replace(
        tables={"k": {"points": [[0, 1], [50, 2]]}}, materials={"m": {"conductivity": "k(T)"}}
    )
    assert "tables.k runs from 0 to 50" in solve(short).warnings[0]
    with pytest.raises(rh.CaseError, match=r"m\.conductivity: it falls to -1 between"):
        solve(heated.replace(materials={"m": {"conductivity": "1 - T/50"}}))
    with pytest.raises(rh.CaseError, match="picard takes constant properties"):
        short.replace(time={"scheme": "picard"})
