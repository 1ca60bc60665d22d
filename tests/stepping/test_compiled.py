"""The compiled kernel gives what NumPy gives, and leaves to NumPy what it does not know."""

import os
import sys
from dataclasses import replace

import numpy as np
import pytest
from helpers import assembled, block, run, small, triangles

import radheat_dolfinx as rh
from radheat_dolfinx.spaces.dense import CompressedSpace
from radheat_dolfinx.spaces.fine import FineSpace
from radheat_dolfinx.stepping.kernel.batch import CompiledBatch
from radheat_dolfinx.stepping.kernel.selection import compiled_batch, compiled_space
from radheat_dolfinx.stepping.points import Rule
from radheat_dolfinx.stepping.stepper import Stepping
from radheat_dolfinx.stochastic.noise import Draws

UNCERTAIN = {"a": {"distribution": "uniform", "low": 0.5, "high": 1.5}}
TABLES = {
    "k": {"points": [[350, 1], [400, 3], [500, 2]]},
    "stairs": {"points": [[250, 1], [380, 2], [450, 1.5]], "interpolation": "step"},
}


def heated(material=None, face=None, geometry=None, **tables):
    given = {
        "parameters": UNCERTAIN,
        "tables": TABLES,
        "problem": {"initial": 300, "source": "900 * a * (1 + x)"},
        "boundary": {"xmin": face or {"emissivity": 1e-2, "ambient": 300}},
        "time": {"end": 1, "step": 0.125, "order": 2},
    }
    material = {"conductivity": 1, "heat_capacity": 4} | (material or {})
    case = block((3, 2), material=material, output={}, **given | tables)
    return case.replace(geometry=geometry) if geometry else case


CASES = {
    "radiation and noise": small(cells=6),
    "in kelvin": heated(),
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
    "an uncertain melting point": heated({"heat_capacity": "4 + 100 * exp(-((T - 340 - a)/2)^2)"}),
    "a jump in the conductivity": heated({"conductivity": "a * stairs(T)"}),
    "an uncertain capacity": heated({"heat_capacity": "4 * a", "radiation": "1e-9 * a"}),
    "faces": heated(
        face={
            "convection": "a * (1 + t) * T/300",
            "emissivity": "a * T/2e5",
            "ambient": "300 + 50*a*t*y",
        }
    ),
    "an uncertain wall": heated({"conductivity": "k(T)"}, {"temperature": "300 + 99*a*t"}),
    "linear": heated(face={"convection": 3, "ambient": "300 + 9 * t"}),
    "a contrast past single precision": small(1e6, cells=12),
    "a pulse in the ambient": heated(
        face={"emissivity": "a / 200", "ambient": "300 + 900 * exp(-((t - 0.45) / 0.01)^2)"}
    ),
    "hexahedra": heated({"conductivity": "k(T)"}, geometry=rh.Box(size=(1, 1, 1), cells=(4, 3, 3))),
    "a jump in hexahedra": heated(
        {"conductivity": "stairs(T)"}, geometry=rh.Box(size=(1, 1, 1), cells=(3, 2, 2))
    ),
    "triangles": heated({"conductivity": "k(T)"}, geometry=triangles((5, 4))),
    "tetrahedra": heated({"conductivity": "k(T)"}, geometry=triangles((3, 3, 2), (1, 1, 1))),
    "Celsius": heated(
        {"conductivity": "1 + T/99"},
        problem={"initial": 20, "source": "900*a", "temperature_scale": "celsius"},
    ),
    "radiation that travels": heated({"absorption": "a / 1000", "scattering": 1}),
    "steady": heated({"conductivity": "a * k(T)"}, {"convection": 9, "ambient": 300}, time=None),
}


def whole_space(case):
    """Every node and site, in coordinates that mix them."""
    system = assembled(case)[1]
    vectors = np.linalg.qr(np.random.RandomState(0).randn(system.size, system.size))[0]
    rules = [Rule.of(term, np.arange(len(term.weights))) for term in system.nonlinear]
    return CompressedSpace(system, vectors, rules)


def fine_space(case):
    return FineSpace(assembled(case)[1])


def solved(space, samples, scheme):
    """The states, the range of temperature and the last forces."""
    draws = Draws(space.noise).take(0, samples)
    steps = list(Stepping(scheme, 1e-10)(space, draws))
    reached = np.array([own.reached for own in steps])
    extremes = reached[..., 0].min(axis=0), reached[..., 1].max(axis=0)
    states = np.vstack([np.hstack(own.stages) for own in steps])
    return states, np.array(extremes), steps[-1].ending().forces


def assert_as_numpy(space, samples, monkeypatch, scheme="newton"):
    states, reached, forces = solved(space, samples, scheme)
    monkeypatch.undo()
    monkeypatch.setenv("RADHEAT_KERNEL", "0")
    exact_states, exact_reached, exact_forces = solved(space, samples, scheme)
    for own, exact in zip(states, exact_states, strict=True):
        np.testing.assert_allclose(own, exact, 0, 1e-8 * np.abs(exact).max())
    np.testing.assert_allclose(reached, exact_reached, 1e-8)
    np.testing.assert_allclose(forces, exact_forces, 0, 1e-6 * np.abs(exact_forces).max(initial=0))


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("samples", [1, 3, 21])
@pytest.mark.parametrize("space", [whole_space, fine_space])
def test_the_kernel_alone_agrees_with_numpy(name, samples, space, monkeypatch):
    monkeypatch.delattr(Stepping, "_by_numpy")
    assert_as_numpy(space(CASES[name]), samples, monkeypatch)


@pytest.mark.parametrize("name", ["radiation and noise", "a contrast past single precision"])
@pytest.mark.parametrize("samples", [1, 21])
@pytest.mark.parametrize("space", [whole_space, fine_space])
def test_the_kernel_agrees_on_both_stages_of_picard(name, samples, space, monkeypatch):
    monkeypatch.delattr(Stepping, "_by_numpy")
    assert_as_numpy(space(CASES[name]), samples, monkeypatch, "picard")


@pytest.mark.parametrize("taken", [0, 1, 7])
@pytest.mark.parametrize(("name", "scheme"), [("latent heat", "newton"), ("in kelvin", "picard")])
def test_numpy_carries_on_from_a_step_that_the_kernel_leaves(taken, name, scheme, monkeypatch):
    def giving_up(batch):
        batch.done = taken
        return batch._run(1, taken), False

    monkeypatch.setattr(CompiledBatch, "advance", giving_up)
    assert_as_numpy(whole_space(CASES[name]), 15, monkeypatch, scheme)


def test_each_sample_may_have_its_own_coefficient_in_each_cell():
    """The interface between two materials lies at x = a / 2, so the flux is known."""
    case = block(
        (8, 2),
        material={"conductivity": "a"},
        parameters=UNCERTAIN,
        boundary={"xmin": {"flux": 1}, "xmax": {"temperature": 0}},
    )
    system = assembled(case)[1]
    (term,) = system.nonlinear
    layers = case.scope.bound("where(x < a / 2, 1, 10)")
    space = FineSpace(replace(system, nonlinear=[replace(term, law=replace(term.law, law=layers))]))
    draws = Draws(space.noise).take(0, 16)
    (hottest,) = compiled_batch(space, draws, 1e-10).advance()[0][0].max(axis=1)
    poor = np.ceil(4 * space.noise.realised(draws).parameters["a"] - 0.5) / 8
    np.testing.assert_allclose(hottest, poor + (1 - poor) / 10, 1e-8)
    assert len(set(poor)) > 3


@pytest.mark.parametrize("law", ["1 + atan(T)", lambda T: 1 + T / 300])
@pytest.mark.parametrize("space", [whole_space, fine_space])
def test_other_laws_are_left_to_numpy(law, space):
    assert compiled_space(space(heated({"conductivity": law})), 8) is None


def test_a_temperature_that_overflows_is_an_error():
    space = whole_space(small(cells=6, problem={"source": "1e200 * (t > 0.05)"}))
    with pytest.raises(rh.RunError, match="step 6"):
        list(Stepping("newton", 1e-6)(space, Draws(space.noise).take(0, 3)))


@pytest.mark.slow
def test_the_cache_bears_racing_ranks_a_damaged_file_and_no_compiler(tmp_path):
    script = "from radheat_dolfinx.stepping.kernel.structures import built\n"
    script += "print(hasattr(built(8), 'advance'))"
    command, env = [sys.executable, "-c", script], {"XDG_CACHE_HOME": str(tmp_path)}
    assert run(command, env=env | {"CC": "false"})[0] == "False\n"
    assert run(command, ranks=3, env=env)[0].count("True") == 3
    (library,) = tmp_path.rglob("*.so")
    assert run(command, env=env | {"CC": "false"})[0] == "True\n"
    os.truncate(library, 20)
    assert run(command, env=env)[0] == "True\n"


@pytest.mark.slow
def test_the_kernel_is_clean_under_the_sanitizers(tmp_path):
    """Every case runs in all builds and both kinds of space. A finding ends the process."""
    runtime = run(["gcc", "-print-file-name=libasan.so"])[0].strip()
    environment = {
        "CC": "gcc -fsanitize=address,undefined -fno-sanitize-recover=all",
        "LD_PRELOAD": runtime,
        "ASAN_OPTIONS": "detect_leaks=0:detect_odr_violation=0",
        "PYTHONPATH": os.pathsep.join(sys.path),
    }
    script = f"""
from pathlib import Path
from radheat_dolfinx.runtime import compiler
from radheat_dolfinx.stepping.stepper import Stepping
from {__name__} import CASES, fine_space, solved, whole_space

compiler.cache_folder = lambda: Path({str(tmp_path)!r})
compiler._FLAGS[0] = "-O1"
del Stepping._by_numpy
for case in CASES.values():
    for space in (fine_space(case), whole_space(case)):
        for samples in (1, 3, 11):
            solved(space, samples, "newton")
            if not space.points.general:
                solved(space, samples, "picard")
"""
    run([sys.executable, "-c", script], env=environment)
    libraries = list(tmp_path.glob("*.so"))
    assert len(libraries) == 3
    assert all(b"__asan_report" in library.read_bytes() for library in libraries)
