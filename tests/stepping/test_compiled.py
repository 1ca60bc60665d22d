"""The compiled kernel gives what NumPy gives, and leaves to NumPy what it does not know."""

import os
import sys

import numpy as np
import pytest
from helpers import assembled, block, run, small

import radheat_dolfinx as rh
from radheat_dolfinx.spaces.dense import CompressedSpace
from radheat_dolfinx.stepping import compiled
from radheat_dolfinx.stepping.points import Rule
from radheat_dolfinx.stepping.stepper import Stepping
from radheat_dolfinx.stochastic.noise import Draws

UNCERTAIN = {"a": {"distribution": "uniform", "low": 0.5, "high": 1.5}}
TABLES = {
    "k": {"points": [[350, 1], [400, 3], [500, 2]]},
    "stairs": {"points": [[250, 1], [380, 2], [450, 1.5]], "interpolation": "step"},
}


def heated(material=None, face=None, **tables):
    given = {
        "parameters": UNCERTAIN,
        "tables": TABLES,
        "problem": {"initial": 300, "source": "900 * a * (1 + x)"},
        "boundary": {"xmin": face or {"emissivity": 1e-2, "ambient": 300}},
        "time": {"end": 1, "step": 0.125, "order": 2},
    }
    return block(
        (3, 2),
        material={"conductivity": 1, "heat_capacity": 4} | (material or {}),
        **given | tables,
    )


CASES = {
    "radiation and noise": small(cells=6),
    "a table": heated({"conductivity": "a * k(T)", "extinction": 50}),
    "a stepped table of T": heated(face={"convection": "1 + stairs(T) / 1000", "ambient": 300}),
    "functions": heated(
        {
            "conductivity": "exp(T/900) + log(T)/log10(T) + sqrt(abs(T-a))"
            " + sin(T/99)^2 + cos(T/99) + tanh(T/400) + erf(T/500) + (T/300)^a"
        }
    ),
    "choices": heated(
        {
            "conductivity": "where(T < 380, T/380, 1) + min(T/350, 1, a) + max(a, T/400)"
            " + (T > 9) + (T <= 9) + (T >= 9)"
        }
    ),
    "latent heat": heated({"heat_capacity": "a * (4 + 100 * exp(-((T - 350)/2)^2)) + T/300"}),
    "an uncertain capacity": heated({"heat_capacity": "4 * a", "radiation": "1e-9 * a"}),
    "faces": heated(
        face={
            "convection": "a * (1 + t) * T/300",
            "emissivity": "a * T/2e5",
            "ambient": "300 + 50*a*t*y",
        }
    ),
    "an uncertain wall": heated({"conductivity": "k(T)"}, {"temperature": "300 + 99*a*t"}),
    "Celsius": heated(
        {"conductivity": "1 + T/99"},
        problem={"initial": 20, "source": "900*a", "temperature_scale": "celsius"},
    ),
    "steady": heated({"conductivity": "a * k(T)"}, {"convection": 9, "ambient": 300}, time=None),
}


def whole_space(case):
    """Every node and site, in coordinates that mix them."""
    system = assembled(case)[1]
    vectors = np.linalg.qr(np.random.RandomState(0).randn(system.size, system.size))[0]
    rules = [Rule.of(term, np.arange(len(term.weights))) for term in system.nonlinear]
    return CompressedSpace(system, vectors, rules)


def assert_as_numpy(space, samples):
    draws, stepping = Draws(space.noise).take(0, samples), Stepping("newton", 1e-10)
    found = list(stepping(space, draws))
    space.dense_gather = None
    expected = list(stepping(space, draws))
    for own, exact in zip(found, expected, strict=True):
        np.testing.assert_allclose(own.state, exact.state, 0, 1e-8 * np.abs(exact.state).max())
        np.testing.assert_allclose(own.reached, exact.reached, 1e-8)
    np.testing.assert_allclose(
        own.terms.forces, exact.terms.forces, 0, 1e-6 * np.abs(exact.terms.forces).max()
    )


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("samples", [1, 53])
def test_the_kernel_alone_agrees_with_numpy(name, samples, monkeypatch):
    monkeypatch.delattr(compiled.CompiledSolver, "_by_numpy")
    space = whole_space(CASES[name])
    assert compiled.compiled_batch(space)
    assert_as_numpy(space, samples)


def test_numpy_finishes_what_the_kernel_leaves(monkeypatch):
    monkeypatch.setattr(compiled, "_PASSES", (3,))
    assert_as_numpy(whole_space(CASES["latent heat"]), 15)


@pytest.mark.parametrize("law", ["1 + atan(T)", "stairs(T)", lambda T: 1 + T / 300])
def test_other_laws_are_left_to_numpy(law):
    assert compiled.compiled_batch(whole_space(heated({"conductivity": law}))) is None


def test_a_temperature_that_overflows_is_an_error():
    space = whole_space(small(cells=6, problem={"source": "1e200 * (t > 0.05)"}))
    with pytest.raises(rh.RunError, match="step 6"):
        list(Stepping("newton", 1e-6)(space, Draws(space.noise).take(0, 3)))


@pytest.mark.slow
def test_the_cache_bears_racing_ranks_a_damaged_file_and_no_compiler(tmp_path):
    script = "from radheat_dolfinx.stepping.compiled import kernel; print(kernel() is not None)"
    command, env = [sys.executable, "-c", script], {"XDG_CACHE_HOME": str(tmp_path)}
    assert run(command, env=env | {"CC": "false"})[0] == "False\n"
    assert run(command, ranks=3, env=env)[0].count("True") == 3
    (library,) = tmp_path.rglob("*.so")
    assert run(command, env=env | {"CC": "false"})[0] == "True\n"
    os.truncate(library, 20)
    assert run(command, env=env)[0] == "True\n"
