"""Signals, memory limits, compilers and options, as other machines have them."""

import sys

import pytest
from command import RADHEAT, write_case
from helpers import ROOT, run, small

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
