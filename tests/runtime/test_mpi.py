"""Real mpirun jobs: any number of ranks agrees, and they fail together."""

import sys

import pytest
from command import RADHEAT, write_case
from helpers import PUBLISHED, ROOT, assert_same, run, small, solve

import radheat_dolfinx as rh

pytestmark = pytest.mark.slow


def invocation(case, tmp_path):
    return [
        *RADHEAT,
        "run",
        write_case(case, tmp_path / "a.toml"),
        "-o",
        tmp_path / "out",
        "--no-plots",
    ]


@pytest.mark.parametrize(
    "changes",
    [
        {"method": {"space": "fine"}},
        {
            "method": PUBLISHED | {"blocks": (4, 4), "modes": 4, "layers": 2},
            "time": {"scheme": "picard"},
        },
        {"method": {"space": "cem"}, "noise": {"correlation_length": 0.5}},
        {"sampling": {"samples": 4000}},
    ],
    ids=["fine", "published", "cem", "compressed"],
)
def test_one_and_three_ranks_agree(changes, tmp_path):
    case = small(sampling={"samples": 7}).replace(**changes)
    out, _ = run(invocation(case, tmp_path), ranks=3)
    assert out.count("probe centre") == 1
    result, alone = rh.load_result(tmp_path / "out"), solve(case)
    assert result.summary["ranks"] == 3
    assert_same(result, alone, 1e-6)
    assert result.heat_flow == pytest.approx(alone.heat_flow, rel=1e-6)


def test_more_ranks_than_blocks_and_samples_on_an_empty_form_cache(tmp_path):
    case = small(sampling={"samples": 3}, method={"space": "cem", "blocks": (2, 2)})
    (cache := tmp_path / "cache/fenics/radheat").mkdir(parents=True)
    run(invocation(case, tmp_path), ranks=8, env={"XDG_CACHE_HOME": str(tmp_path / "cache")})
    assert_same(rh.load_result(tmp_path / "out"), solve(case), 1e-6)
    # A job that is killed while it compiles leaves a source without its module.
    for finished in [*cache.glob("*.cached"), *cache.glob("*.so")]:
        finished.unlink()
    assert list(cache.glob("*.c"))
    run(invocation(case, tmp_path), env={"XDG_CACHE_HOME": str(tmp_path / "cache")}, timeout=60)


@pytest.mark.parametrize("setting", ["time.step=0.03", "output.probes.centre=[9,9]"])
def test_bad_input_gives_one_message(setting, tmp_path):
    out, err = run(
        [*invocation(small(), tmp_path), "--set", setting], ranks=3, status=2, timeout=60
    )
    assert (out + err).count("\n") == 1 and setting.split("=")[0] in err


SCRIPT = """
import sys, time
sys.path[:0] = {paths!r}
from mpi4py import MPI
from helpers import rh, small, solve
from radheat_dolfinx.stochastic.noise import Draws
rank = MPI.COMM_WORLD.rank
long = small(method={{"space": "fine"}}, sampling={{"samples": 10**7}})
def fail(*_):
    raise ValueError("only here")
"""


def script(body):
    paths = [str(ROOT / "tests"), str(ROOT / "benchmarks")]
    return [sys.executable, "-c", SCRIPT.format(paths=paths) + body]


@pytest.mark.parametrize(
    "body",
    [
        "if rank == 1: fail()\nsolve(long)",
        "if rank == 2: Draws.take = fail\nsolve(long)",
        "solve(long.replace(problem={'source': lambda x: fail()}))",
    ],
    ids=["before the run", "while sampling", "in a function of the case"],
)
def test_an_error_on_one_rank_ends_a_script(body):
    with pytest.raises(AssertionError) as ended:  # with whichever status the launcher picks
        run(script(body), ranks=3, timeout=60)
    assert str(ended.value).count("ValueError: only here") == 1


def test_a_script_can_catch_an_error_and_go_on_with_any_communicator():
    body = """
try:
    solve(small(output={"probes": {"far": (9, 9)}}))
except rh.CaseError as error:
    keys = MPI.COMM_WORLD.gather(error.key)
from dolfinx import mesh
def on(comm):
    square = rh.Mesh(mesh=mesh.create_unit_square(comm, 8, 8))
    return solve(small(geometry=square, materials={"inclusion": None}), comm=comm).probes["centre"]
shared, alone = on(MPI.COMM_WORLD), on(MPI.COMM_SELF)
assert abs(shared.std[-1] / alone.std[-1] - 1) < 1e-6
if rank == 0: print(keys)
"""
    assert run(script(body), ranks=2, timeout=120)[0].count("output.probes.far") == 2


def test_a_launcher_of_another_mpi_is_explained(tmp_path):
    for rank in (0, 1):
        foreign = {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": str(rank)}
        _, err = run(invocation(small(), tmp_path), status=1, env=foreign)
        assert ("another MPI" in err) == (rank == 0) and not (tmp_path / "out").exists()
