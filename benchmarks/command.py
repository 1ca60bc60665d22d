"""Run the whole ``radheat`` command on a case, and measure it."""

import json
import os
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


def write_case(case: rh.Case, path: Path) -> Path:
    """Write a case that holds no Python functions or arrays as a file."""

    def toml(value: object) -> str:
        if isinstance(value, dict):
            return "{" + ", ".join(f"{json.dumps(k)} = {toml(v)}" for k, v in value.items()) + "}"
        return json.dumps(value)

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


def measure(case: rh.Case, ranks: int = 1) -> Measured:
    """Run a case in a new folder, with no pictures."""
    with tempfile.TemporaryDirectory() as folder:
        path, launcher = write_case(case, Path(folder) / "case.toml"), [MPIRUN, "-n", str(ranks)]
        command = [*launcher * (ranks > 1), *RADHEAT, "run", path, "-o", folder, "--no-plots"]
        start = time.perf_counter()
        with (log := Path(folder) / "log").open("w") as said:
            process = subprocess.Popen(
                command, stdout=said, stderr=said, env=environment_without_launcher()
            )
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        if status:
            raise RuntimeError(log.read_text())
        measured = Measured(rh.load_result(folder), seconds, usage.ru_maxrss * 1024 / 1e9)
    summary = measured.result.summary
    stages = ", ".join(f"{name} {value:.2f}" for name, value in summary["seconds"].items())
    size = f"{summary['unknowns']} unknowns, {summary['samples']} samples, {ranks} rank(s)"
    print(f"  [{summary['space']}, {size}: {stages}]", file=sys.stderr, flush=True)
    return measured
