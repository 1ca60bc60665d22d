"""Signals, memory limits, compilers and options, as other machines have them."""

import sys

import numpy as np
import pytest
from command import RADHEAT, write_case
from helpers import ROOT, assert_same, run, small, started

import radheat_dolfinx as rh
from radheat_dolfinx.runtime.limits import available_memory

pytestmark = pytest.mark.slow

PRELUDE = (
    f"import os, signal, sys; sys.path[:0] = {[str(ROOT / 'tests'), str(ROOT / 'benchmarks')]}\n"
)


@pytest.mark.parametrize("first", ["", "from mpi4py import MPI; from petsc4py import PETSc"])
def test_nohup_outlasts_the_solver(first):
    script = f"""{first}
from helpers import small, solve
solve(small(problem={{"source": lambda x: os.kill(os.getpid(), signal.SIGHUP) or 1}}))
print("alive")"""
    assert "alive" in run(["nohup", sys.executable, "-c", PRELUDE + script])[0]


def test_a_signal_after_the_last_step_is_not_dropped(tmp_path):
    script = f"""from helpers import small, solve
def late(event, paths):
    if event == "os.rename" and "summary" in str(paths[1]): os.kill(os.getpid(), 15)
sys.addaudithook(late)
try: solve(small(), {str(tmp_path)!r})
except KeyboardInterrupt: print("stopped")"""
    assert "stopped" in run([sys.executable, "-c", PRELUDE + script])[0]
    assert (tmp_path / "summary.json").exists()


@pytest.mark.parametrize(
    ("line", "mount", "names"),
    [
        ("0::/slurm/job/step", "", ("memory.max", "memory.current", "inactive_file")),
        (
            "4:memory:/slurm/job/step",
            "memory",
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
        ),
    ],
)
def test_the_jobs_own_memory_limit_less_what_it_uses(line, mount, names, tmp_path):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"{line}\n")
    job = tmp_path / "sys/fs/cgroup" / mount / "slurm/job"
    (job / "step").mkdir(parents=True)
    (job / "step" / names[0]).write_text("max\n")
    (job / names[0]).write_text("5000\n")
    (job / names[1]).write_text("3000\n")
    (job / "memory.stat").write_text(f"anon 2500\n{names[2]} 400\n")
    assert available_memory(tmp_path) == 2400


@pytest.mark.parametrize(
    ("variable", "value", "words"),
    [
        ("CC", "no-such-compiler", "C compiler"),
        ("PETSC_OPTIONS", "-pc_type absent", "PETSC_OPTIONS"),
        ("PETSC_OPTIONS", "-modes_eps_type absent", "PETSC_OPTIONS"),
        ("PETSC_OPTIONS", "-patch_pc_type absent", "PETSC_OPTIONS"),
        ("PETSC_OPTIONS", "-patch_pc_type none -patch_ksp_max_it 1", "PETSC_OPTIONS"),
    ],
)
def test_what_the_machine_lacks_gets_one_message(variable, value, words, tmp_path):
    case = write_case(small(method={"space": "cem"}), tmp_path / "a.toml")
    env = {variable: value} | ({"XDG_CACHE_HOME": str(tmp_path)} if variable == "CC" else {})
    _, err = run([*RADHEAT, "run", case, "-o", tmp_path / "out"], status=1, env=env)
    assert words in err.splitlines()[-1] and "Traceback" not in err


def test_failing_solves_leak_no_communicators():
    script = """from helpers import rh, small, solve
case = small(cells=2, output={"probes": {"far": (9, 9)}})
for _ in range(1100):
    try: solve(case)
    except rh.CaseError: pass
print(solve(small()).samples)"""
    assert run([sys.executable, "-c", PRELUDE + script], ranks=2)[0].count("6") == 2


def test_a_serial_task_of_a_slurm_step_runs(tmp_path):
    case = write_case(small(), tmp_path / "a.toml")
    step = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "2"}
    out, _ = run([*RADHEAT, "run", case, "-o", tmp_path / "out", "--no-plots"], env=step)
    assert "probe centre" in out


def test_a_warm_cache_may_be_read_only(tmp_path):
    """Root may write anywhere, so there an unusable lock file stands for a read-only mount."""
    case = write_case(small(method={"compress": True}), tmp_path / "a.toml")
    command, env = [*RADHEAT, "run", case, "--no-plots", "-o"], {"XDG_CACHE_HOME": str(tmp_path)}
    run([*command, tmp_path / "first"], env=env)
    (lock := tmp_path / "fenics/radheat/lock").unlink()
    lock.mkdir()
    lock.parent.chmod(0o555)
    before = sorted(lock.parent.iterdir())
    # With no compiler, all code must come from the cache.
    run([*command, tmp_path / "second"], env=env | {"CC": "no-such-compiler"})
    assert sorted(lock.parent.iterdir()) == before
    first, second = (rh.load_result(tmp_path / name) for name in ("first", "second"))
    assert_same(second, first, 1e-12)
    assert second.summary["notes"] == first.summary["notes"]


def test_a_failed_build_of_the_kernel_is_recorded_and_noted(tmp_path):
    compiler = tmp_path / "cc"
    compiler.write_text(
        f'#!/bin/sh\ncase "$*" in *kernel/c/*) echo >> {tmp_path}/tries; echo "no vectors" >&2; '
        'exit 1;; esac\nexec cc "$@"\n'
    )
    compiler.chmod(0o755)
    case = write_case(small(method={"compress": True}), tmp_path / "a.toml")
    env, tries = {"XDG_CACHE_HOME": str(tmp_path), "CC": str(compiler)}, []
    for name in ("first", "second"):
        run([*RADHEAT, "run", case, "--no-plots", "-o", tmp_path / name], env=env)
        notes = rh.load_result(tmp_path / name).summary["notes"]
        assert any("C kernel could not be compiled" in note for note in notes)
        tries.append((tmp_path / "tries").read_text())
    assert tries[0] == tries[1]
    assert "no vectors" in next(tmp_path.rglob("*.failed")).read_text()


@pytest.mark.parametrize("prefix", ["", "radheat_"])
def test_petsc_options_that_take_effect_are_reported(prefix, tmp_path):
    case = write_case(small(method={"space": "cem"}), tmp_path / "a.toml")
    options = f"-{prefix}modes_eps_tol 1e-3 -mine_ksp_rtol 1e-2 -snes_rtol 0.1"
    run([*RADHEAT, "run", case, "--no-plots", "-o", tmp_path], env={"PETSC_OPTIONS": options})
    result = rh.load_result(tmp_path)
    (note,) = (note for note in result.summary["notes"] if "PETSc" in note)
    assert f"-{prefix}modes_eps_tol 1e-3" in note and "mine_" not in note and "snes" not in note
    assert ("no prefix" in note) == (not prefix)
    assert any("modes_eps_tol" in said for said in result.warnings)


def test_a_reader_that_leaves_early_causes_no_traceback(tmp_path):
    with started([*RADHEAT, "check", write_case(small(), tmp_path / "a.toml")]) as command:
        command.stdout.close()
        assert not command.stderr.read()
        assert command.wait(60) == 141
        command.stdout = None


def test_check_accepts_a_conductivity_case_with_voids(tmp_path):
    np.save(tmp_path / "scan.npy", np.tile(np.array([[0], [1], [0], [1]], np.uint8), 4))
    (tmp_path / "a.toml").write_text(
        '[geometry]\nkind = "image"\nfile = "scan.npy"\nsize = [1, 1]\n[materials]\n'
        "solid = { phase = 0, conductivity = 2 }\ngas = { phase = 1, conductivity = 0 }\n"
    )
    assert "radheat conductivity" in run([*RADHEAT, "check", tmp_path / "a.toml"])[0]
