"""The fine space against published values, exact solutions and convergence orders."""

import numpy as np
import pytest
from helpers import slope, solve

import radheat_dolfinx as rh


@pytest.mark.parametrize(
    ("contrast", "newton_max", "newton_norm", "picard_max", "distance"),
    [  # from an independent NumPy and SciPy code
        (1e4, 0.4797, 0.2807, 0.4788, 0.0013),
        (1e5, 0.3019, 0.1747, 1.183, 1.93),
        (1e6, 0.2038, 0.1101, 1.806, 7.18),
        (1e9, 0.0988, 0.0371, 1.852, 24.1),
    ],
)
@pytest.mark.slow
def test_reference_table(contrast, newton_max, newton_norm, picard_max, distance, capsys):
    case = rh.example("periodic").replace(
        noise=None, materials={"inclusion": {"conductivity": contrast, "radiation": contrast}}
    )
    newton, picard = (solve(case.replace(time={"scheme": s})) for s in ("newton", "picard"))
    u = newton.mean[-1]
    assert u.max() == pytest.approx(newton_max, abs=6e-5)
    assert np.sqrt(u @ newton._norms[0] @ u) == pytest.approx(newton_norm, abs=6e-5)
    assert picard.mean[-1].max() == pytest.approx(picard_max, rel=5e-4)
    assert rh.relative_errors(picard, newton).l2 == pytest.approx(distance, rel=2e-3, abs=5e-5)
    lost = contrast > 1e4
    assert bool(picard.warnings) == lost
    assert ("lost the radiation" in capsys.readouterr().err) == lost
    assert not newton.warnings


def manufactured(cells, steps, scheme, growth, rate):
    bump = "sin(pi*x) * sin(pi*y)"
    case = rh.Case(
        geometry=rh.Box(size=(1, 1), cells=(cells, cells)),
        materials={"a": rh.Material(conductivity=0.5, radiation=3, heat_capacity=2)},
        problem={
            "initial": bump,
            "source": f"(2*{rate} + pi^2*{growth}) * {bump} + 3*({growth} * {bump})^4",
        },
        boundary={"all": {"temperature": 0}},
        time={"end": 0.5, "step": 0.5 / steps, "scheme": scheme},
    )
    result = solve(case)
    shape = np.sin(np.pi * result.points).prod(axis=1)
    return result.mean[-1], shape


@pytest.mark.parametrize("scheme", ["newton", "picard"])
def test_second_order_in_space(scheme):
    # Backward Euler is exact for a solution that is linear in time.
    cells = np.array([8, 16, 32])
    steps = 10 if scheme == "newton" else 100  # the lagged radiation needs short steps
    runs = [manufactured(n, steps, scheme, "(1 + t)", "1") for n in cells]
    found = [np.abs(u - 1.5 * shape).max() for u, shape in runs]
    assert slope(1 / cells, found) == pytest.approx(2, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["newton", "picard"])
def test_first_order_in_time(scheme):
    steps = np.array([10, 20, 40])
    runs = [manufactured(64, n, scheme, "exp(-4*t)", "(-4*exp(-4*t))") for n in steps]
    found = [np.abs(u - np.exp(-2) * shape).max() for u, shape in runs]
    assert slope(1 / steps, found) == pytest.approx(1, abs=0.06)
