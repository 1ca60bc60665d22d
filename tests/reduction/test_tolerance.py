"""The reduced spaces meet their tolerance, and know their own error."""

import hard_cases as hard
import numpy as np
import pytest
from helpers import errors, fine, small, solve
from scipy.ndimage import gaussian_filter

import radheat_dolfinx as rh


def fibres(contrast):
    """Like a slice of a felt: irregular islands, a sixth of the area."""
    field = gaussian_filter(np.random.RandomState(1).standard_normal((36, 36)), (1, 2.5))
    return hard.two_phase(rh.Image(array=field > field.std(), size=(1, 1)), contrast, 10)


TWO_PHASE = {
    "squares": lambda contrast: hard.squares(32, contrast, 10),
    "discs": lambda contrast: hard.discs(36, contrast, 10),
    "channels": lambda contrast: hard.channels(40, contrast, 10),
    "fibres": fibres,
    "triangles": lambda contrast: hard.triangles(36, contrast, 10),
    "moving source": lambda contrast: hard.moving_source(32, contrast, 10),
    "3D": lambda contrast: hard.balls(10, contrast, 10),
}
CASES = {f"{n} {c:.0e}": (lambda b=b, c=c: b(c)) for n, b in TWO_PHASE.items() for c in (1e2, 1e9)}
CASES["log-normal"] = lambda: hard.log_normal(36, 10)
CASES["spatial noise"] = lambda: hard.spatial_noise(32, 1e4, 10, modes=50)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_multiscale_meets_the_tolerance(name):
    case = CASES[name]().replace(sampling={"samples": 16})
    reference = fine(case)
    for tolerance in (1e-2, 1e-3):
        result = solve(case.replace(method={"space": "cem", "tolerance": tolerance}))
        mean, std = errors(result, reference)
        assert max(mean, std) < tolerance
        assert mean / 3 <= result.error_estimate <= 10 * mean
        assert result.warnings == reference.warnings  # ten steps are too few for a moving spot


@pytest.mark.slow
@pytest.mark.parametrize("contrast", [1e4, 1e9])
def test_correctors_cut_the_error(contrast):
    case = hard.squares(48, contrast, 10).replace(
        sampling={"samples": 4}, method={"space": "cem", "blocks": (6, 6), "modes": 6, "layers": 4}
    )
    reference, bare = fine(case), solve(case.replace(method={"correctors": False}))
    without = errors(bare, reference)[0]
    assert errors(solve(case), reference)[0] < without / 20
    assert bare.error_estimate == pytest.approx(without, rel=0.1)
    assert "misses the tolerance" in bare.warnings[0]


@pytest.mark.parametrize("space", ["fine", "cem"])
@pytest.mark.parametrize("scheme", ["newton", "picard"])
@pytest.mark.parametrize(("contrast", "amplitude"), [(1e3, 1), (1e3, 100), (1e9, 1)])
@pytest.mark.slow
def test_compression_meets_the_tolerance(space, scheme, contrast, amplitude):
    case = small(
        contrast,
        time={"scheme": scheme, "step": 0.005},
        noise=rh.Noise(amplitude=amplitude),
        sampling={"samples": 60},
    )
    reference, result = fine(case), solve(case.replace(method={"space": space, "compress": True}))
    assert (reference.probes["centre"].quantiles[5].min() < 0) == (amplitude > 1)
    assert max(errors(result, reference)) < 1e-3
    assert result.probes["centre"].peak == pytest.approx(
        reference.probes["centre"].peak, rel=2e-3, abs=1e-5
    )
    if scheme == "newton":
        assert result.summary["compress"]
        assert result.error_estimate >= errors(result, reference)[0] / 3


@pytest.mark.slow
@pytest.mark.parametrize("amplitude", [1, 100])
def test_training_in_the_adaptive_basis_meets_the_tolerance(amplitude, monkeypatch):
    """Without the kernel, a small mesh is trained as a large one is."""
    case = small(1e3, noise=rh.Noise(amplitude=amplitude), sampling={"samples": 30})
    reference = fine(case)
    monkeypatch.setenv("RADHEAT_KERNEL", "0")
    result = solve(case.replace(method={"space": "fine", "compress": True}))
    assert result.summary["compress"]
    assert max(errors(result, reference)) < 1e-3


def test_a_compressed_space_that_misses_the_tolerance_matches_its_base():
    method = {"space": "cem", "blocks": (4, 4), "modes": 4, "correctors": False}
    case = small(method=method, sampling={"samples": 30})
    result = solve(case.replace(method={"compress": True}))
    assert result.summary["compress"] and "misses the tolerance" in result.warnings[0]
    assert max(errors(result, solve(case))) < 1e-3


@pytest.mark.slow
def test_solutions_of_high_rank_run_uncompressed():
    noise = {"correlation_length": 0.03, "spatial_modes": 400, "terms": 8, "decay": "1"}
    case = small(1, time={"step": 0.0025}, noise=rh.Noise(**noise), method={"space": "fine"})
    result = solve(case.replace(method={"compress": True}), compressible=False)
    assert not result.summary["compress"] and result.error_estimate is None
    assert "no low rank" in result.warnings[0]
    assert max(errors(result, solve(case))) < 1e-12


@pytest.mark.slow
def test_auto_says_which_way_it_takes_and_why():
    def taken(case):
        summary = solve(case).summary
        return summary["space"], summary["compress"], summary["reason"]

    assert taken(small()) == ("fine", False, "too few samples to repay a reduced space")
    assert taken(small(sampling={"samples": 5000})) == ("fine", True, "the solutions have low rank")
    varied = hard.spatial_noise(72, 1e2, 10, modes=60).replace(
        sampling={"samples": 400}, method={"tolerance": 1e-2}
    )
    space, compress, reason = taken(varied)
    assert (space, compress) == ("cem", False) and "60 shapes" in reason


@pytest.mark.parametrize("method", [{"space": "cem"}, {"compress": True}])
@pytest.mark.parametrize(
    "changes",
    [
        {"problem": rh.Problem()},
        {"problem": rh.Problem(), "noise": None},
        {"noise": {"amplitude": 0}},
        {
            "noise": {"amplitude": "t > 0.065"},
            "problem": {"initial": 0, "source": "9 * (t > 0.025)"},
        },
        {"materials": {"matrix": {"radiation": 0}, "inclusion": {"radiation": 0}}},
        {"time": {"step": 0.1}},
        {"sampling": {"samples": 2}},
    ],
    ids=["only noise", "nothing", "silent", "late", "linear", "one step", "two samples"],
)
def test_reduced_spaces_bear_degenerate_cases(method, changes):
    case = small(**changes)
    result, reference = solve(case.replace(method=method)), fine(case)
    for name in ("mean", "std"):
        exact = getattr(reference, name)
        np.testing.assert_allclose(
            getattr(result, name), exact, atol=1e-3 * np.abs(exact).max() + 1e-12
        )
