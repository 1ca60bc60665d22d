"""Real mpirun jobs are killed, and the same command then gives the uninterrupted answer."""

import signal
import sys
import time

import pytest
from command import RADHEAT, write_case
from helpers import assert_same, kill, run, small, solve, started

import radheat_dolfinx as rh
from radheat_dolfinx.storage.files import unpacked

pytestmark = pytest.mark.slow

# The command, but it kills its own process just as a file is about to take its name.
DYING = """
import os, sys, radheat_dolfinx.cli as cli
name = sys.argv.pop(1)
def hook(event, args):
    if event == "os.rename" and str(args[1]).endswith(name):
        os.kill(os.getpid(), 9)
sys.addaudithook(hook)
sys.exit(cli.main())
"""

# The command, with its first checkpoint after a second.
EAGER = """
import sys, radheat_dolfinx.cli as cli
from radheat_dolfinx.sampling import montecarlo
montecarlo._SAVE_EVERY = 1
sys.exit(cli.main())
"""


def arguments(case, tmp_path):
    return ["run", write_case(case, tmp_path / "a.toml"), "-o", tmp_path / "out", "--no-plots"]


def test_killed_at_each_file_in_turn(tmp_path):
    case = small(method={"space": "cem", "blocks": (4, 4), "layers": 2})
    for name in ("basis.h5", "space.h5", "checkpoint.h5", "solution.h5", "summary.json"):
        dying = [sys.executable, "-c", DYING, name, *arguments(case, tmp_path)]
        with started(dying, ranks=2) as job:
            _, err = job.communicate(timeout=120)
        assert job.returncode != 0 and not (tmp_path / "out" / name).exists()
        assert ("building the multiscale basis" in err) == (name in ("basis.h5", "space.h5"))
    run([*RADHEAT, *arguments(case, tmp_path)], ranks=3)
    assert_same(rh.load_result(tmp_path / "out"), solve(case), 1e-6)
    assert not list((tmp_path / "out").glob(".*partial"))


def test_killed_while_the_ranks_build_the_basis(tmp_path):
    case = small(cells=64, method={"space": "cem", "blocks": (8, 8), "layers": 3})
    command = [*RADHEAT, *arguments(case, tmp_path)]
    with started(command, ranks=2) as job:
        assert any("building" in line for line in job.stderr)
        kill(job)
    run(command, ranks=2)
    assert_same(rh.load_result(tmp_path / "out"), solve(case), 1e-6)


@pytest.mark.parametrize(
    ("number", "ranks"), [(signal.SIGKILL, 2), (signal.SIGTERM, 2), (signal.SIGINT, None)]
)
def test_stopped_while_sampling(number, ranks, tmp_path):
    case = small(
        cells=6, method={"space": "fine"}, sampling={"samples": 10**8}, time={"step": 2e-3}
    )
    checkpoint = tmp_path / "out/checkpoint.h5"
    with started([sys.executable, "-c", EAGER, *arguments(case, tmp_path)], ranks) as job:
        while not checkpoint.exists():
            assert job.poll() is None
            time.sleep(0.05)
        first = unpacked(checkpoint, "checkpoint")[0]["samples"]
        time.sleep(0.5)
        if number == signal.SIGKILL:
            kill(job)
        else:
            job.send_signal(number)
            assert job.communicate(timeout=30)[1].count("the same command carries on") == 1
            assert job.returncode == 128 + number
    saved = unpacked(checkpoint, "checkpoint")[0]["samples"]
    assert saved > first or number == signal.SIGKILL
    rest = case.replace(sampling={"samples": saved + 500})
    run([*RADHEAT, *arguments(rest, tmp_path)], ranks=1 if number == signal.SIGTERM else 3)
    result = rh.load_result(tmp_path / "out")
    assert result.summary["resumed_samples"] == saved
    assert_same(result, solve(rest), 1e-6)


def test_chosen_steps_survive_a_kill(tmp_path):
    accuracy = {"temperature": 0.01}
    case = small(
        cells=12,
        time={"step": None},
        sampling=rh.Sampling(),
        noise={"amplitude": 40},
        accuracy=accuracy,
    )
    for name in ("steps.h5", "checkpoint.h5", "solution.h5"):
        with started([sys.executable, "-c", DYING, name, *arguments(case, tmp_path)], 2) as job:
            _, err = job.communicate(timeout=120)
        assert job.returncode != 0 and ("choosing the steps" in err) == (name != "solution.h5")
    run([*RADHEAT, *arguments(case, tmp_path)])
    result = rh.load_result(tmp_path / "out")
    assert result.summary["resumed_samples"] > 64
    assert_same(result, solve(case), 1e-4)
