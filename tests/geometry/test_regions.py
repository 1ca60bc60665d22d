"""Probes over a region take each sample's own extreme."""

import numpy as np
import pytest
from helpers import assert_same, block, small, solve, triangles

import radheat_dolfinx as rh

PROBES = {
    "hottest": {"max": "body"},
    "coldest": {"min": "inclusion"},
    "wall": {"max": "ymin"},
    "average": {"mean": "matrix"},
}


@pytest.mark.parametrize("mesh", [False, True])
def test_a_linear_field(mesh):
    probes = {"a": {"max": "ymax"}, "b": {"min": "XMAX"}, "c": {"mean": "xmin"}, "d": {"mean": "m"}}
    held = {"all": {"temperature": "1 + x + 2*y + 4*z"}}
    case = block((3, 4, 2), (1, 1, 1), boundary=held, output={"probes": probes})
    result = solve(case.replace(geometry=triangles((3, 4, 2), (1, 1, 1))) if mesh else case)
    assert [probe.mean[-1] for probe in result.probes.values()] == pytest.approx([8, 2, 4, 4.5])


def test_the_extreme_is_taken_in_each_sample():
    """Noise tilts the body either way: the mean field is flat, but each sample has a hot end."""
    probes = {"hottest": {"max": "body"}, "left": (0, 0.5)}
    noise = {"amplitude": "cos(pi*x)", "terms": 1, "span": 2}
    time = {"end": 1, "step": 0.1}
    result = solve(
        block(time=time, noise=noise, sampling={"samples": 50}, output={"probes": probes})
    )
    draws = np.random.RandomState([100, 1]).standard_normal(50)
    scale = result.probes["left"].std[-1] / draws.std(ddof=1)
    assert result.probes["hottest"].mean[-1] == pytest.approx(scale * np.abs(draws).mean())


@pytest.mark.parametrize("method", [{"space": "cem"}, {"compress": True}])
def test_reduced_spaces(method):
    case = small(boundary={"ymin": {"flux": "5*x"}}, output={"probes": PROBES})
    assert_same(solve(case.replace(method=method)), solve(case), 2e-3)


def test_an_unknown_region():
    with pytest.raises(rh.CaseError, match=r"output.probes.p: .*Did you mean 'ymin'"):
        solve(block(time={"end": 1}, output={"probes": {"p": {"max": "ymn"}}}))
