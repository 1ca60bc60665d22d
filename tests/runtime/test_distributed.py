"""The ranks share the mesh, and the answer and the files stay the same."""

import pickle
import sys

import h5py
import numpy as np
import pytest
from command import RADHEAT, write_case
from helpers import assert_same, run, small, solve, started

import radheat_dolfinx as rh

pytestmark = pytest.mark.slow

# Solves pickled cases with every system taken for large, and keeps what the last rank is given.
SCRIPT = """
import pickle, sys, radheat_dolfinx as rh
from radheat_dolfinx.assembly import solvers
from radheat_dolfinx.pipeline import publication
from radheat_dolfinx.runtime.stack import MPI
solvers.MULTIGRID_FROM, publication._HELD_VALUES = 100, 2000
folder, found = sys.argv[1], {}
for name, case in pickle.load(open(f"{folder}/cases", "rb")).items():
    found[name] = rh.solve(case, f"{folder}/{name}", plots=False, progress=False)
    if name == "mesh":
        found["tensor"] = rh.conductivity(case, sides="periodic", progress=False).tensor
if MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
    pickle.dump(found, open(f"{folder}/found", "wb"))
"""

# The command, saving its pilots at every step. The last rank dies at a file's nth renaming.
DYING = """
import os, sys, radheat_dolfinx.cli as cli, radheat_dolfinx.storage.training_file as pilots
from radheat_dolfinx.sampling import montecarlo
pilots.SAVE_EVERY = montecarlo._SAVE_EVERY = montecarlo._WORK_PER_SAVE = 0
name, left = sys.argv.pop(1), [int(sys.argv.pop(1))]
def hook(event, args):
    if event == "os.rename" and str(args[1]).endswith(name):
        left[0] -= 1
        if not left[0]:
            os.kill(os.getpid(), int(os.environ["SIGNAL"]))
sys.addaudithook(hook)
sys.exit(cli.main())
"""


def block(cells, **changes):
    dimension = len(cells)
    return rh.Case(
        geometry=rh.Inclusions(size=(1,) * dimension, cells=cells, count=3, radius=(0.15, 0.2)),
        materials={
            "a": {"phase": 0, "conductivity": 1, "radiation": 0.5},
            "b": {"phase": 1, "conductivity": 1e5, "heat_capacity": 30},
        },
        problem={"initial": "1 + x", "source": "5 * exp(-10 * (x - 5*t)^2)", "ambient": 1},
        boundary={
            "xmin": {"temperature": "1 + 3*t"},
            "ymin": {"temperature": 1},
            "xmax": {"convection": 2, "ambient": 3},
        },
        time={"end": 0.1, "step": 0.02},
        noise={"amplitude": "2 * y", "terms": 4},
        sampling={"samples": 3},
        accuracy={"estimate": []},
        output={"probes": {"near": (0.2,) * dimension, "far": (0.9,) * dimension}},
    ).replace(**changes)


def mesh_file(folder):
    import meshio

    x, y = np.mgrid[:13, :13].reshape(2, -1) / 12
    corner = np.arange(169).reshape(13, 13)[:-1, :-1].reshape(-1, 1)
    cells = np.vstack([corner + np.array([0, 13, 14]), corner + np.array([0, 14, 1])])
    order = np.random.RandomState(0).permutation(169)
    tags = 1 * (np.hypot(x[cells].mean(axis=1) - 0.5, y[cells].mean(axis=1) - 0.5) < 0.3)
    points = np.column_stack([x, y, 0 * x])[order]
    meshio.write_points_cells(
        folder / "a.vtu",
        points,
        [("triangle", np.argsort(order)[cells])],
        cell_data={"tag": [tags]},
    )
    return rh.Mesh(file=folder / "a.vtu")


def cases(folder):
    many = {"sampling": {"samples": 20}, "method": {"compress": True, "tolerance": 1e-5}}
    return {
        "grid": block((14, 11)),
        "compressed": block((14, 11), **many),
        "multigrid": block((7, 6, 5), **many),
        "two_planes": block((9, 8, 1)),
        "steady": block(
            (7, 6, 5),
            time=None,
            noise=None,
            problem=rh.Problem(source=1),
            boundary={"xmin": rh.Boundary(temperature=2)},
            sampling=rh.Sampling(),
        ),
        "chosen": block(
            (8, 6),
            problem={"source": "5 * (t > 0.03)"},
            time={"step": None},
            accuracy={"estimate": ["time", "mesh"]},
            output={"probes": {"hottest": {"max": "b"}}},
        ),
        "uncertain": block(
            (6, 5, 4),
            parameters={"k": {"distribution": "uniform", "low": 1, "high": 2}},
            materials={"a": {"conductivity": "k * (1 + T/4)", "heat_capacity": "1 + T"}},
            problem={"initial": "k + x", "source": 3},
            sampling={"samples": 20},
            method={"compress": True},
            accuracy={"temperature": 1e-4},
        ),
        "abrupt": block(
            (14, 11),
            materials={"a": {"conductivity": "where(T < 1.4, 5, 1)"}},
            method={"tolerance": 1e-6},
        ),
        "picard": block((14, 11), time={"scheme": "picard"}),
        "mesh": block((14, 11), geometry=mesh_file(folder), **many),
    }


@pytest.fixture(scope="module")
def given(tmp_path_factory):
    return cases(tmp_path_factory.mktemp("cases"))


@pytest.fixture(scope="module")
def serial(given):
    return {name: solve(case) for name, case in given.items()}


@pytest.mark.parametrize(
    ("ranks", "distribute"),
    [(1, None), (2, False), *(pytest.param(n, True, marks=pytest.mark.alone) for n in (2, 3))],
)
def test_the_same_answer_and_files(ranks, distribute, given, serial, tmp_path):
    if ranks == 3:  # on two cores each message then costs a time slice
        brief = {"time": {"end": 0.04}, "method": {"compress": None}, "sampling": {"samples": 3}}
        given = {name: given[name].replace(**brief) for name in ("grid", "two_planes", "mesh")}
        serial = {name: solve(case) for name, case in given.items()}
    changed = {
        name: case.replace(method={"distribute": distribute}) for name, case in given.items()
    }
    (tmp_path / "cases").write_bytes(pickle.dumps(changed))
    run([sys.executable, "-c", SCRIPT, tmp_path], ranks)
    found = pickle.loads((tmp_path / "found").read_bytes())
    for name, case in given.items():
        alone = serial[name]
        assert found[name].summary["distributed"] == bool(distribute)
        assert (
            found[name].summary["compress"]
            == alone.summary["compress"]
            == bool(case.method.compress)
        )
        assert len(found[name].warnings) == len(alone.warnings)
        for probe, errors in alone.errors.items() if name == "chosen" else ():
            assert found[name].errors[probe]["end"] == pytest.approx(errors["end"], rel=0.05)
        for result in (found[name], rh.load_result(tmp_path / name)):
            assert_same(result, alone, 1e-3 if name == "uncertain" else 2e-5)
            assert result.heat_flow == pytest.approx(alone.heat_flow, rel=1e-3)
            np.testing.assert_array_equal(result.cells, alone.cells)
        with h5py.File(tmp_path / name / "solution.h5") as file:
            flux = file[f"heat_flux/{len(alone.times) - 1}"][:, : alone.points.shape[1]]
        np.testing.assert_allclose(flux, alone.heat_flux[-1], atol=1e-2 * np.abs(flux).max())
    exact = rh.conductivity(given["mesh"], sides="periodic", progress=False).tensor
    np.testing.assert_allclose(found["tensor"], exact, atol=1e-8)


@pytest.mark.alone
@pytest.mark.parametrize(
    ("file", "method", "signal"),
    [
        ("pilots.h5", {"compress": True}, 9),
        ("pilots.h5", {"compress": True}, 15),
        ("checkpoint.h5", {"space": "fine"}, 9),
    ],
)
def test_a_killed_run_carries_on_with_other_ranks(file, method, signal, tmp_path):
    samples = 40 if "compress" in method else 500
    case = block((14, 11), sampling={"samples": samples}, time={"step": 0.0125}, method=method)
    case = case.replace(method={"tolerance": 1e-4}, problem={"source": 3})
    path = write_case(case.replace(method={"distribute": True}), tmp_path / "a.toml")
    arguments = ["run", path, "-o", tmp_path / "out", "--no-plots"]
    count = 5 if "compress" in method else 2
    with started(
        [sys.executable, "-c", DYING, file, count, *arguments], 2, {"SIGNAL": str(signal)}
    ) as job:
        job.communicate(timeout=120)
    assert job.returncode != 0 and not (tmp_path / "out/solution.h5").exists()
    # On one rank the kernel would solve so small a mesh again, and not read the saved steps.
    ranks = 3 if signal == 9 and "compress" in method else 1
    _, err = run([*RADHEAT, *arguments], ranks, env={"RADHEAT_KERNEL": "0"} if signal == 15 else {})
    saved = (
        {9: "4 saved steps", 15: "5 saved steps"}[signal]
        if "compress" in method
        else "250 saved samples"
    )
    assert saved in err and not (tmp_path / "out/pilots.h5").exists()
    assert_same(
        rh.load_result(tmp_path / "out"), solve(case), 1e-3 if "compress" in method else 1e-6
    )


def test_a_basis_is_refused_on_a_shared_mesh():
    with pytest.raises(rh.CaseError, match="whole mesh"):
        small(method={"space": "cem", "distribute": True})
