"""A linear temperature has exact flows, also where boundaries of fixed temperature meet."""

import numpy as np
import pytest
from helpers import block, solve, triangles

SIDES = [axis + end for axis in "xyz" for end in ("min", "max")]


@pytest.mark.parametrize("simplices", [False, True])
@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("tensor", [False, True])
def test_linear_temperature(dimension, simplices, tensor):
    size, cells = np.array([1, 2, 0.5])[:dimension], (4, 3, 5)[:dimension]
    kappa = (2 * np.eye(3) + 0.5 * tensor)[:dimension, :dimension]
    held = {"temperature": " + ".join(["1*x", "2*y", "3*z"][:dimension])}
    material = {"conductivity": kappa.tolist() if tensor else 2}
    case = block(cells, size, material, boundary=dict.fromkeys(SIDES[: 2 * dimension], held))
    result = solve(case.replace(geometry=triangles(cells, size)) if simplices else case)
    inflow = kappa @ np.arange(1, dimension + 1) * size.prod() / size
    assert list(result.heat_flow.values()) == pytest.approx(np.outer(inflow, [-1, 1]).ravel())


def test_a_named_side_beside_all():
    held = {"temperature": "1 - x"}
    flows = solve(block(boundary={"xmin": held, "all": held})).heat_flow
    assert flows == pytest.approx({"xmin": 1, "all": -1})


def test_a_curved_temperature_converges_at_second_order():
    held = {side: {"temperature": "exp(x) * cos(y)"} for side in SIDES[:4]}
    misses = [solve(block((n, n), boundary=held)).heat_flow["xmin"] + np.sin(1) for n in (8, 16)]
    assert misses[0] / misses[1] == pytest.approx(4, rel=0.15)
