"""The table of features: every pair of features meets, and agrees with an independent solver."""

import dataclasses
import functools
import itertools
import random

import fresh_error_bars
import numpy as np
import pytest
from features import check, table
from features.problem import PROBES, Problem, Sizes
from features.questions import ask

import radheat_dolfinx as rh

covering_array = functools.cache(table.covering_array)
PLAIN = {axis: values[0] for axis, values in table.AXES.items()} | {"time": "euler"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "ranks", ["1", *(pytest.param(own, marks=pytest.mark.alone) for own in check.LAUNCHES[1:])]
)
def test_the_covering_array(ranks, tmp_path):
    mixes = [mix for mix in covering_array() if check.launch_of(mix) == ranks]
    outcomes = list(check.faults(mixes, tmp_path))
    assert len(outcomes) == len(mixes)
    wrong = [f"{mix}\n" + "\n".join(faults) for mix, faults in outcomes if faults]
    assert not wrong, "\n\n".join(wrong)


@pytest.mark.slow
@pytest.mark.alone
def test_ranks_with_unequal_rows_agree_on_whether_a_compressed_space_pays(tmp_path):
    mix = PLAIN | {"body": "quadrilaterals", "travel": "transparent", "source": "of T"}
    mix |= {"questions": "flow and trough", "study": "draws", "time": "bdf2"}
    mix |= {"randomness": "parameter", "ranks": "2, shared"}
    assert list(check.faults([mix], tmp_path)) == [(mix, [])]


@pytest.mark.slow
@pytest.mark.alone
def test_rough_reference_paths_do_not_fail_every_compressed_space(tmp_path):
    mix = PLAIN | {"body": "tetrahedra", "material": "uncertain", "front": "uncertain emissivity"}
    mix |= {"joint": "resistance(T)", "source": "of T", "questions": "flow and trough"}
    mix |= {"time": "bdf2", "randomness": "noise", "space": "compressed", "solver": "multigrid"}
    mix |= {"ranks": "2, shared"}
    assert list(check.faults([mix], tmp_path)) == [(mix, [])]


@pytest.mark.slow
def test_the_array_holds_every_pair_and_triple():
    held = {
        frozenset(part)
        for mix in covering_array()
        for size in (2, 3)
        for part in itertools.combinations(mix.items(), size)
    }
    assert all(frozenset(part.items()) in held for part in table.required())
    assert {check.launch_of(mix) for mix in covering_array()} == set(check.LAUNCHES)


def refused_mixes():
    """One mix for each pair of values that the table says is refused."""
    for first, second in itertools.combinations(table.AXES, 2):
        for values in itertools.product(table.AXES[first], table.AXES[second]):
            if table.refusal(pair := dict(zip((first, second), values, strict=True))):
                body = {"body": "layers"} if "thickness" in values else {}
                body |= {"randomness": "parameter"} if "study" in pair else {}
                yield pytest.param(PLAIN | body | pair, id=" and ".join(values))


@pytest.mark.parametrize("mix", list(refused_mixes()))
def test_a_mix_that_cannot_run_is_refused_with_its_key(mix, tmp_path):
    problem = Problem(mix)
    with pytest.raises(rh.CaseError) as refused:
        body = problem.wall(tmp_path / "wall")
        if mix["study"] in table.STUDIES:
            ask(problem, body, tmp_path)
        rh.solve(problem.case(body), progress=False)
    assert table.refusal(mix) in str(refused.value)


def truth(mix, folder):
    """The front's last temperature in two samples, by the independent solver."""
    problem = Problem(mix)
    values = {"gain": 1.2, "kf": 0.7, "cf": 1.3, "eps": 0.5, "luck": 0.1}
    if mix["randomness"] not in ("parameter", "both"):
        del values["gain"]
    slab = problem.slab(problem.wall(folder), {k: np.full(2, v) for k, v in values.items()}, 2)
    places = [share * problem.sizes.thickness for share in PROBES.values()]
    return slab.solved(places, 20, 5)(np.linspace(0, problem.end, 6))


@pytest.mark.parametrize(
    "axis", ["material", "front", "travel", "joint", "source", "back", "load", "randomness"]
)
def test_each_value_moves_the_answer_past_the_tolerance(axis, tmp_path):
    """Otherwise a run that ignored the feature would pass."""
    plain = truth(PLAIN, tmp_path / "wall")
    for value in table.AXES[axis][1:]:
        mix = PLAIN | {axis: value} | ({"travel": "transparent"} if value == "open" else {})
        moved = np.abs(truth(mix, tmp_path / "wall") - plain).max()
        assert moved > 2 * check.TOLERANCE * np.ptp(plain), value


def test_a_compressed_space_within_its_wider_allowance_blames_no_multiscale_space(tmp_path):
    mix = PLAIN | {"body": "tetrahedra", "material": "k(T)", "front": "switch", "back": "held"}
    mix |= {"time": "steady", "randomness": "parameter", "space": "compressed cem"}
    problem = Problem(mix | {"scale": "celsius"})
    result = rh.solve(problem.case(problem.wall(tmp_path / "wall")), progress=False)
    assert result.summary["compress"] and not result.warnings


@pytest.mark.parametrize("space", ["compressed", "cem"])
def test_a_space_serves_samples_that_get_far_hotter_than_the_nominal_one(space, tmp_path):
    mix = PLAIN | {"body": "layers", "material": "orthotropic k(T)", "front": "switch"}
    mix |= {"travel": "semi-transparent", "source": "constant", "shape": "thickness"}
    mix |= {"load": "table", "time": "steady", "refine": "chosen", "estimates": "yes"}
    problem = Problem(mix := mix | {"space": space})
    rh.solve(
        problem.case(problem.wall(tmp_path / "a")), tmp_path / "a", plots=False, progress=False
    )
    assert not list(check.misses(mix, tmp_path / "a"))


@pytest.mark.slow
def test_a_compressed_space_whose_solve_fails_gives_way_to_another(tmp_path):
    mix = PLAIN | {"body": "wedges", "material": "jump in k", "front": "radiation", "back": "held"}
    sizes = Sizes(0.0685, 1800.0, (3.48, 52.2), (2.87e6, 5395600.0), cells=24, steps=10)
    problem = Problem(mix | {"load": "pulse", "refine": "2", "space": "compressed cem"}, sizes)
    case = problem.case(problem.wall(tmp_path / "wall"))
    found, fine = (
        rh.solve(own, progress=False).probes["inside"].mean
        for own in (case, case.replace(method=rh.Method(space="fine")))
    )
    np.testing.assert_allclose(found, fine, 0, 1e-3 * np.ptp(fine))


@pytest.mark.slow
def test_the_error_bar_holds_where_two_halvings_of_the_cells_cancel(tmp_path):
    mix = PLAIN | {"body": "rod", "material": "latent heat", "front": "held", "load": "pulse"}
    mix |= {"time": "bdf2", "randomness": "parameter", "refine": "2", "estimates": "yes"}
    sizes = Sizes(0.00934, 71.0, (0.222, 0.99678), (1.41e6, 981360.0), convection=187.77)
    sizes = dataclasses.replace(sizes, cells=8, steps=10, under_pulse=1, samples=32, seed=428)
    bars = list(fresh_error_bars.compared(Problem(mix, sizes), tmp_path))
    assert len(bars) == 6 and all(stated > 0.7 * true for _, stated, true in bars)


def test_the_check_finds_a_result_that_is_slightly_wrong(tmp_path):
    mix = table.completed(PLAIN | {"material": "k(T)", "space": "fine"}, random.Random(0))
    for name, flux, wrong in (("right", 1.0, False), ("wrong", 1.03, True)):
        problem = Problem(mix, dataclasses.replace(Sizes(), flux=flux * Sizes().flux))
        case = problem.case(problem.wall(tmp_path / name))
        rh.solve(case, tmp_path / name, plots=False, progress=False)
        assert bool(list(check.misses(mix, tmp_path / name))) == wrong
