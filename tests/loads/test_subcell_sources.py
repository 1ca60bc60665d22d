"""What leaves a steady body is the heat of its spot, however small that is beside the cells."""

import numpy as np
import pytest
from helpers import block, solve, triangles

COLD = {"all": {"temperature": 0}}


def gaussian(axes, width=0.004, centre=0.523):
    squares = " + ".join(f"({axis} - {centre})^2" for axis in axes)
    return f"exp(-({squares}) / {width}^2) / (sqrt(pi) * {width})^{len(axes)}"


@pytest.mark.parametrize("simplices", [False, True])
@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("on_face", [False, True])
def test_a_small_spot(dimension, simplices, on_face):
    cells, size = (5,) * dimension, (1,) * dimension
    case = block(cells, size, boundary=COLD, problem={"source": gaussian("xyz"[:dimension])})
    if on_face:
        flux = {"xmin": {"flux": gaussian("xyz"[1:dimension])}}
        case = block(cells, size, boundary=COLD | flux)
    result = solve(case.replace(geometry=triangles(cells, size)) if simplices else case)
    assert result.heat_flow["all"] == pytest.approx(-1, rel=3e-3)
    assert "smaller than the cells" in result.warnings[0]


@pytest.mark.parametrize(
    ("source", "heat"),
    [
        ("(hypot(x - 0.31, y - 0.47) < 1e-4) * 1e8", np.pi),
        ("exp(-y / 0.002) / 0.002", 1),
        (f"100 * (1 + 0.005 * {gaussian('xy')})", 100.5),
        (lambda x: np.exp(-((x[0] - 0.52) ** 2 + (x[1] - 0.52) ** 2) / 1e-4) * 1e4, np.pi),
    ],
)
def test_other_shapes(source, heat):
    result = solve(block((10, 10), boundary=COLD, problem={"source": source}))
    assert result.heat_flow["all"] == pytest.approx(-heat, abs=4e-3)


def test_a_moving_spot():
    source = "exp(-((x - 0.2 - 0.5*t)^2 + (y - 0.52)^2) / 1e-4) * 1e4"
    result = solve(block((10, 10), problem={"source": source}, time={"end": 1, "step": 0.05}))
    assert np.sum(result._norms[0] @ result.mean[-1]) == pytest.approx(np.pi, rel=3e-3)


@pytest.mark.parametrize("source", ["x < 0.5", "x < 0.505", gaussian("xy", 0.03), "exp(-x/0.02)"])
def test_resolved_loads_are_not_warned_of(source):
    problem = {"source": source, "initial": source}
    assert not solve(block((50, 50), problem=problem, time={"end": 1, "step": 1})).warnings


def test_temperatures_between_the_nodes_are_warned_of():
    start = block(problem={"initial": gaussian("xy")}, time={"end": 1, "step": 1})
    assert "do not resolve problem.initial" in solve(start).warnings[0]
    held = block(boundary={"xmin": {"temperature": gaussian("y")}})
    assert "do not resolve boundary.xmin.temperature" in solve(held).warnings[0]
