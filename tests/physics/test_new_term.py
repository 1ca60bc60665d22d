"""A new piece of physics is one small function: nothing in the package changes."""

import numpy as np
import pytest
from helpers import block

import radheat_dolfinx as rh
from radheat_dolfinx.physics import PHYSICS
from radheat_dolfinx.physics.terms import Nonlinearity, Pointwise
from radheat_dolfinx.pipeline.job import job
from radheat_dolfinx.pipeline.run import run_stages

BLOOD, RATE, OPENING = 310.0, 2.0, 0.5


class Pennes(Nonlinearity):
    """Perfusion whose rate grows as the tissue leaves the blood's temperature."""

    def __call__(self, u, weights):
        rise = u - BLOOD
        return weights * rise * (1 + OPENING * rise**2), weights * (1 + 3 * OPENING * rise**2)


def perfusion(forms):
    yield Pointwise(forms.volume.lumped(RATE), Pennes(), name="perfused")


def solved(case):
    with job() as (comm, console):
        return run_stages(comm, console, case, physics=(*PHYSICS, perfusion))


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
