"""A new piece of physics is one small function: nothing in the package changes."""

import sys
from dataclasses import dataclass

import numpy as np
import pytest
from helpers import ROOT, block, run
from mirror_exchange import mirror_case, mirror_exchange

import radheat_dolfinx as rh
from radheat_dolfinx.assembly.bilinear import Mass
from radheat_dolfinx.physics import PHYSICS
from radheat_dolfinx.physics.terms import Linear, Nonlinear, ScalarLaw, Term
from radheat_dolfinx.pipeline.job import job
from radheat_dolfinx.pipeline.preparation import prepare
from radheat_dolfinx.pipeline.run import run_model

BLOOD, RATE, OPENING = 310.0, 2.0, 0.5


class Pennes(ScalarLaw):
    """Perfusion whose rate grows as the tissue leaves the blood's temperature."""

    def value_and_slope(self, u):
        rise = u - BLOOD
        return rise * (1 + OPENING * rise**2), 1 + 3 * OPENING * rise**2


def perfusion(forms):
    yield Nonlinear.at_nodes(Pennes(), forms.volume.lumped(RATE), name="perfused")


def solved(case, physics=perfusion):
    case = case.replace(accuracy={"estimate": []})
    with job() as (comm, console):
        return run_model(console, prepare(comm, console, case, physics=(*PHYSICS, physics)))


METHODS = {
    "fine": rh.Method(space="fine"),
    "multiscale": rh.Method(space="cem", blocks=(4, 1), tolerance=1e-5),
    "compressed": rh.Method(space="fine", compress=True, tolerance=1e-5),
}


@pytest.mark.parametrize("space", METHODS)
@pytest.mark.parametrize("radiation", [0, 1e-9])
def test_perfusion_gives_the_exact_solution(space, radiation):
    rise = "(3*t*cos(pi*x))"  # linear in t, so that backward Euler is exact
    source = f"3*cos(pi*x) + pi^2*{rise} + {RATE}*{rise}*(1 + {OPENING}*{rise}^2)"
    source += f" + {radiation}*(({BLOOD} + {rise})^4 - {BLOOD}^4)"
    result = solved(
        block(
            (200, 2),
            (1, 0.01),
            {"conductivity": 1, "heat_capacity": 1, "radiation": radiation},
            problem={"initial": BLOOD, "ambient": BLOOD, "source": source},
            time={"end": 1, "step": 0.05},
            method=METHODS[space],
        )
    )
    exact = BLOOD + 3 * np.outer(result.times, np.cos(np.pi * result.points[:, 0]))
    assert np.abs(result.mean - exact).max() < 3e-4
    assert result.summary["compress"] == (space == "compressed")
    if space == "compressed":
        assert result.summary["compression"]["points"] < 60


@pytest.mark.parametrize("space", ["fine", "multiscale"])
def test_it_has_its_own_entry_in_the_balance_of_a_steady_state(space):
    heat = RATE * 2 * (1 + OPENING * 2**2)
    result = solved(block((16, 4), problem={"source": heat}, method=METHODS[space]))
    assert result.mean == pytest.approx(BLOOD + 2)
    assert result.summary["energy_balance"]["perfused"] == pytest.approx(heat)
    assert abs(result.summary["energy_balance"]["imbalance"]) < 1e-6


def mirror_error(**method):
    result = solved(mirror_case(**method), mirror_exchange)
    exact = 2 + np.outer(result.times, np.cos(np.pi * result.points[:, 1]))
    assert result.summary["compress"] == method.get("compress", False)
    assert abs(result.summary["energy_balance"]["imbalance"]) < 1e-6
    return np.abs(result.mean - exact).max(), result.summary


@pytest.mark.parametrize(
    "method",
    [
        {"space": "fine"},
        {"space": "cem", "blocks": (1, 4), "tolerance": 1e-5},
        {"space": "fine", "compress": True, "tolerance": 1e-4},
    ],
    ids=METHODS,
)
def test_a_term_that_joins_distant_nodes_gives_the_exact_solution(method):
    error, summary = mirror_error(**method)
    assert error < 1e-4 and summary["space"] == method["space"]
    assert not summary["compress"] or summary["compression"]["points"] < 30


@pytest.mark.slow
@pytest.mark.alone
def test_that_term_joins_nodes_on_different_ranks():
    paths = [str(ROOT / folder) for folder in ("tests", "tests/physics", "benchmarks")]
    script = f"""import sys; sys.path[:0] = {paths!r}
from test_new_term import mirror_error
for compress in (False, True):
    error, summary = mirror_error(space="fine", distribute=True, compress=compress, tolerance=1e-4)
    assert error < 1e-4 and summary["distributed"], error"""
    run([sys.executable, "-c", script], ranks=2, timeout=120)


def test_picard_refuses_that_term():
    with pytest.raises(rh.CaseError, match=r"time\.scheme"):
        solved(mirror_case().replace(time={"scheme": "picard"}), mirror_exchange)


def test_a_subclass_of_a_known_term_takes_effect_and_an_unknown_term_is_an_error():
    class Leak(Linear):
        pass

    @dataclass(frozen=True)
    class Unknown(Term):
        pass

    case = block(problem={"source": 6})
    assert solved(case, lambda _: [Leak(Mass(2.0))]).mean == pytest.approx(3)
    with pytest.raises(TypeError, match="Unknown is no"):
        solved(case, lambda _: [Unknown()])


def test_a_prepared_model_maps_parameters_to_probes():
    case = block(
        parameters={"q": {"distribution": "normal", "mean": 4, "std": 2}},
        boundary={"xmin": {"flux": "q"}, "xmax": {"temperature": 1}},
    )
    with job() as (comm, console):
        model, draws = prepare(comm, console, case), np.array([[[-1.0, 0.0, 3.0]]])
        probes = model.observer.series(model.space, model.stepping, draws)
    assert probes[-1, 0] == pytest.approx(1 + np.array([2, 4, 10]) / 2)
