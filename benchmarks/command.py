"""Run the whole ``radheat`` command on a case, and measure it."""

import json
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import radheat_dolfinx as rh
from radheat_dolfinx.runtime.launch import environment_without_launcher

_BESIDE_PYTHON = Path(sys.executable).with_name("mpirun")
MPIRUN = str(_BESIDE_PYTHON) if _BESIDE_PYTHON.exists() else "mpirun"
RADHEAT = [sys.executable, "-m", "radheat_dolfinx"]
_PEAK = r"<peak (\d+)>"
_WATCH = """import os, sys
_, status, usage = os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)
print(f"<peak {usage.ru_maxrss}>")
sys.exit(bool(status))"""


def write_case(case: rh.Case, path: Path) -> Path:
    """Write a case that holds no Python functions or arrays as a file."""

    def toml(value: object) -> str:
        if isinstance(value, dict):
            return "{" + ", ".join(f"{json.dumps(k)} = {toml(v)}" for k, v in value.items()) + "}"
        return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)

    path.write_text("".join(f"{k} = {toml(v)}\n" for k, v in case.as_dict(False).items()))
    return path


@dataclass(frozen=True)
class Measured:
    """A result, the wall-clock seconds of its command, and the GB of its largest process."""

    result: rh.Result
    seconds: float
    memory: float

    def errors(self, reference: "Measured") -> tuple[float, float]:
        """The energy errors of the mean and of the standard deviation."""
        mean, std = (rh.relative_errors(self.result, reference.result, f) for f in ("mean", "std"))
        return mean.energy, std.energy


def timed(command: list, ranks: int = 1) -> tuple[float, list[float], str]:
    """A command's seconds, the peak GB of each of its ranks, and what it has written."""
    # Each rank reports its own peak: what it shares with the others counts for each.
    watched = [sys.executable, "-S", "-c", _WATCH, *map(str, command)]
    start = time.perf_counter()
    done = subprocess.run(
        [MPIRUN, "-n", str(ranks)] * (ranks > 1) + watched,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=environment_without_launcher() | {"OMP_NUM_THREADS": "1"},
    )
    seconds = time.perf_counter() - start
    if done.returncode:
        raise RuntimeError(done.stdout)
    peaks = [int(kilobytes) * 1024 / 1e9 for kilobytes in re.findall(_PEAK, done.stdout)]
    return seconds, peaks, re.sub(_PEAK, "", done.stdout)


def measure(case: rh.Case, ranks: int = 1) -> Measured:
    """Run a case in a new folder, with no pictures, and no further estimates unless it says so."""
    if "estimate" not in case.accuracy.model_fields_set:
        case = case.replace(accuracy={"estimate": []})
    with tempfile.TemporaryDirectory() as folder:
        path = write_case(case, Path(folder) / "case.toml")
        seconds, peaks, _ = timed([*RADHEAT, "run", path, "-o", folder, "--no-plots"], ranks)
        measured = Measured(rh.load_result(folder), seconds, max(peaks))
    summary = measured.result.summary
    stages = ", ".join(f"{name} {value:.2f}" for name, value in summary["seconds"].items())
    size = f"{summary['unknowns']} unknowns, {summary['samples']} samples, {ranks} rank(s)"
    print(f"  [{summary['space']}, {size}: {stages}]", file=sys.stderr, flush=True)
    return measured
