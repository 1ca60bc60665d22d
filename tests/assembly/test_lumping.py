"""A thermal shock stays between its data, and still heats the body as the exact solution does."""

import numpy as np
import pytest
from helpers import assembled, block, solve, triangles
from scipy.special import erfc

BRICK = {"conductivity": 1.2, "heat_capacity": 1.8e6}


def shocked(cells, start, wall, face="all", **changes):
    return block(
        cells,
        (0.2,) * len(cells),
        BRICK,
        problem={"initial": start},
        boundary={face: {"temperature": wall}},
        time={"end": 5, "step": 0.5},
        output={"every": 1},
    ).replace(**changes)


@pytest.mark.parametrize(("start", "wall"), [(300, 1800), (1800, 300)])
@pytest.mark.parametrize("cells", [(20, 20), (8, 8, 8), (30, 6)])
@pytest.mark.parametrize("simplices", [False, True])
def test_a_shock_stays_in_bounds(cells, start, wall, simplices):
    case = shocked(cells, start, wall)
    if simplices:
        case = case.replace(geometry=triangles(cells, (0.2,) * len(cells)))
    result = solve(case)
    inside = result.mean.min() > 300 - 1.5 and result.mean.max() < 1800 + 1.5
    assert inside != any("overshoots" in warning for warning in result.warnings)
    assert inside or len(set(cells)) > 1


@pytest.mark.parametrize("method", [{"space": "cem"}, {"compress": True}])
def test_reduced_spaces_stay_in_bounds(method):
    noise, sampling = {"amplitude": 1.0}, {"samples": 20}
    result = solve(shocked((20, 20), 300, 1800, noise=noise, sampling=sampling, method=method))
    assert result.mean.min() > 300 - 1.5 and not result.warnings


def test_a_lumped_run_follows_the_exact_solution():
    result = solve(shocked((100, 2), 300, 1800, "xmin", time={"end": 300}, output={"every": 600}))
    exact = 300 + 1500 * erfc(result.points[:, 0] / np.sqrt(4 * 300 * 1.2 / 1.8e6))
    np.testing.assert_allclose(result.mean[-1], exact, atol=1.5)


def test_resolved_cells_keep_their_consistent_mass():
    case = shocked((20, 20), 300, 1800, time={"end": 50, "step": 50})
    _, system = assembled(case)
    assert system.mass.diagonal() == pytest.approx(4 / 9 * 1.8e6 * 1e-4)


def test_what_remains_is_warned_of():
    """Strong anisotropy across the cells has no maximum principle."""
    tilted = {"m": {"conductivity": [[1.2, 1.19], [1.19, 1.2]]}}
    case = shocked((20, 20), 300, "300 + 1500 * (abs(y - 0.1) < 0.031)", "xmin", materials=tilted)
    result = solve(case.replace(time={"end": 5000, "step": 500}))
    assert f"overshoots to {result.mean.min():.6g}" in result.warnings[0]
