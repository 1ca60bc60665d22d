"""No job hangs: not after an error before MPI, not when it is stuck, and not on several nodes."""

import os
import signal
import subprocess
import sys
import time

import pytest
from command import MPIRUN, RADHEAT, write_case
from helpers import block, run, small, solve, started

import radheat_dolfinx as rh
from radheat_dolfinx.runtime import transport, watchdog

pytestmark = pytest.mark.slow

TWO_NODES = {"MPIR_CVAR_NUM_CLIQUES": "2"}


def failed(*commands):
    """What a job writes that has one rank for each command, and must fail."""
    parts = [word for command in commands for word in (":", "-n", "1", *command)]
    with started([MPIRUN, *parts[1:]]) as job:
        out, err = job.communicate(timeout=60)
    assert job.returncode
    return out + err


def running(case, folder):
    return [*RADHEAT, "run", case, "-o", folder / "out", "--no-plots"]


def test_ranks_that_make_different_collective_calls_fail_at_once():
    script = """from radheat_dolfinx.pipeline.job import job
with job() as (comm, _):
    if comm.is_root:
        comm.gather(1)
    else:
        comm.broadcast(1)"""
    said = failed(*[[sys.executable, "-c", script]] * 2)
    assert said.count("different collective calls") == 1
    assert "rank 0 at <string>:4 (gather" in said and "rank 1 at <string>:6 (broadcast" in said


@pytest.mark.parametrize("first", [True, False])
def test_a_rank_with_a_missing_case_ends_the_job(first, tmp_path):
    good = running(write_case(small(), tmp_path / "a.toml"), tmp_path)
    commands = [running(tmp_path / "missing.toml", tmp_path), good]
    said = failed(*commands[:: 1 if first else -1])
    assert said.count("error:") == 1 and "different" in said


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ([*RADHEAT, "run", "a.toml", "--no-such-flag"], "--no-such-flag"),
        ([sys.executable, "-c", "import radheat_dolfinx; open('absent')"], "FileNotFoundError"),
    ],
    ids=["a flag", "a script"],
)
def test_an_error_before_mpi_has_started_ends_the_job(other, words, tmp_path):
    said = failed(running(write_case(small(), tmp_path / "a.toml"), tmp_path), other)
    assert said.count(words) == 1


def test_only_the_first_rank_need_see_the_case_file(tmp_path):
    (tmp_path / "elsewhere").mkdir()
    write_case(small(), tmp_path / "a.toml")
    command = running("a.toml", tmp_path)
    ranks = [
        ["-n", "1", "-wdir", folder, *command] for folder in (tmp_path, tmp_path / "elsewhere")
    ]
    run([MPIRUN, *ranks[0], ":", *ranks[1]], timeout=120)
    assert rh.load_result(tmp_path / "out").summary["ranks"] == 2


def test_ranks_with_different_cases_are_refused():
    script = """import radheat_dolfinx as rh
from mpi4py import MPI
rh.solve(rh.example("periodic").replace(sampling={"seed": MPI.COMM_WORLD.rank}))"""
    assert failed(*[[sys.executable, "-c", script]] * 2).count("different cases") == 1


# The rank waits inside C, with Python's lock held, as in a collective call that never returns.
STUCK = """import ctypes, os, sys
import radheat_dolfinx as rh
from radheat_dolfinx.runtime import watchdog
watchdog.GRACE = 1.0
def source(x):
    print("stuck", os.getpid(), flush=True)
    libc, mutex = ctypes.PyDLL(None), ctypes.create_string_buffer(64)
    libc.pthread_mutex_lock(mutex)
    libc.pthread_mutex_lock(mutex)
rh.solve(rh.example("periodic").replace(problem={"source": source}), progress=False)"""


@pytest.mark.parametrize(
    ("number", "ranks"), [(signal.SIGINT, None), (signal.SIGTERM, None), (signal.SIGTERM, 2)]
)
def test_a_signal_ends_a_run_that_is_stuck(number, ranks):
    assert watchdog.GRACE + watchdog._LATER_RANKS < 30
    with started([sys.executable, "-c", STUCK], ranks) as job:
        assert job.stdout.readline().startswith("stuck")
        time.sleep(0.2)
        os.kill(job.pid, number)
        _, err = job.communicate(timeout=20)
    assert job.returncode and err.count("so it is killed") == 1


def radiating_cube(**method):
    """Only the last rank's part of a shared mesh has the radiating face."""
    return block(
        (6, 6, 6),
        (4e-5,) * 3,
        {"conductivity": 0.5, "heat_capacity": 2e5},
        problem={"initial": 300},
        boundary={
            "zmax": {"flux": 6e5, "emissivity": 0.8, "ambient": 300},
            "zmin": {"temperature": 300},
        },
        time={"end": 0.02, "step": 2e-3},
        noise={"amplitude": "2e8 * exp((z - 4e-5) / 2e-5)"},
        sampling={"samples": 40},
        method={"compress": True, "space": "fine"} | method,
        accuracy={"estimate": []},
        output={"probes": {"top": (2e-5, 2e-5, 4e-5)}},
    )


@pytest.mark.alone
@pytest.mark.parametrize("env", [{}, TWO_NODES], ids=["one node", "two nodes"])
def test_a_term_on_one_ranks_part_of_a_shared_mesh(env, tmp_path):
    case = write_case(radiating_cube(distribute=True), tmp_path / "a.toml")
    run(running(case, tmp_path), ranks=2, env=env, timeout=90)
    shared, alone = rh.load_result(tmp_path / "out"), solve(radiating_cube())
    assert shared.summary["distributed"] and shared.summary["compress"]
    # The face passes 6e5 W/m² through 40 µm at 0.5 W/(m K), and radiates 0.05 % of that.
    assert shared.probes["top"].mean[-1] == pytest.approx(347.97, abs=0.05)
    assert shared.probes["top"].std[-1] == pytest.approx(alone.probes["top"].std[-1], rel=0.02)


def has_ucx():
    version = os.path.join(os.path.dirname(MPIRUN), "mpichversion")
    return "ucx" in subprocess.run([version, "--device"], capture_output=True, text=True).stdout


def test_a_transport_that_the_user_chose_is_kept_and_does_not_hang(tmp_path):
    if not has_ucx():
        pytest.skip("this MPICH has no UCX transport")
    case = write_case(radiating_cube(distribute=True), tmp_path / "a.toml")
    env = TWO_NODES | {"MPIR_CVAR_CH4_NETMOD": "ucx"}
    with started(running(case, tmp_path), 2, env) as job:
        _, err = job.communicate(timeout=90)
    if job.returncode:  # as with MPICH 5.0, whose UCX transport has the fault
        assert err.count("method.distribute") == 1 and "MPIR_CVAR_CH4_NETMOD=ofi" in err
    else:
        assert rh.load_result(tmp_path / "out").summary["distributed"]


@pytest.mark.parametrize(
    ("given", "transport_set"),
    [
        ({"MPI_LOCALNRANKS": "1"}, "ofi"),
        ({"MPI_LOCALNRANKS": "2"}, None),
        ({"MPI_LOCALNRANKS": "1", "MPIR_CVAR_CH4_NETMOD": "ucx"}, "ucx"),
        ({"MPI_LOCALNRANKS": "1", "MPICH_CH4_NETMOD": "ucx"}, None),
        ({"MPI_LOCALNRANKS": "1", "UCX_TLS": "rc"}, None),
    ],
)
def test_the_transport_is_set_only_for_several_nodes_and_no_choice(
    given, transport_set, monkeypatch
):
    if not has_ucx():
        pytest.skip("this MPICH has no UCX transport")
    monkeypatch.setattr(os, "environ", {"PATH": os.environ["PATH"], "PMI_SIZE": "2"} | given)
    transport.configure_mpich()
    assert os.environ.get("MPIR_CVAR_CH4_NETMOD") == transport_set
