"""Small cases, and ways to run the real command."""

import signal
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
from command import MPIRUN

import radheat_dolfinx as rh
from radheat_dolfinx.geometry.body import build_body
from radheat_dolfinx.radiation.irradiate import irradiated
from radheat_dolfinx.runtime.communicator import Communicator
from radheat_dolfinx.runtime.launch import environment_without_launcher
from radheat_dolfinx.system.discretise import discretise
from radheat_dolfinx.system.formulation import formulate

ROOT = Path(__file__).parents[1]
PUBLISHED = {"space": "cem", "relaxed": False, "correctors": False}


def small(contrast=1e4, cells=24, **changes):
    """The first example with 3² inclusions, ten steps and six samples."""
    case = rh.example("periodic").replace(
        geometry={"cells": (cells, cells), "period": 1 / 3},
        materials={"inclusion": {"conductivity": contrast, "radiation": contrast}},
        time={"step": 0.01},
        sampling={"samples": 6} if changes.get("noise", True) else {},
        output={"every": 5},
        accuracy={"estimate": []},
    )
    return case.replace(**changes)


def solve(case, output=None, compressible=True, **options):
    """Quietly, and with no further estimates unless the case has an accuracy table.

    A case that asks for compression must get it, or its test would compare a space with itself.
    """
    if isinstance(case, rh.Case) and "accuracy" not in case.model_fields_set:
        case = case.replace(accuracy={"estimate": []})
    result = rh.solve(case, output, **{"progress": False, "plots": False} | options)
    if isinstance(case, rh.Case) and case.method.compress:
        assert result.summary["compress"] == compressible, result.warnings
    return result


def block(cells=(4, 4), size=(1, 1), material=None, **tables):
    """A box of one material, with a probe in its middle."""
    return rh.Case(
        geometry=rh.Box(size=size, cells=cells),
        materials={"m": material or {"conductivity": 1}},
        **{"output": {"probes": {"middle": tuple(length / 2 for length in size)}}} | tables,
    )


def triangles(cells, size=(1, 1)):
    """A box of simplices."""
    from radheat_dolfinx.runtime.stack import MPI, dolfinx

    make = dolfinx.mesh.create_rectangle if len(size) == 2 else dolfinx.mesh.create_box
    return rh.Mesh(mesh=make(MPI.COMM_SELF, [np.zeros(len(size)), np.array(size, float)], cells))


def errors(result, reference):
    """The energy errors of the mean and of the standard deviation."""
    return [rh.relative_errors(result, reference, name).energy for name in ("mean", "std")]


def fine(case, **options):
    return solve(case.replace(method=rh.Method(space="fine", tolerance=1e-5)), **options)


def assembled(case):
    body = irradiated(Communicator(), case, build_body(case))
    return body, discretise(formulate(case, body), body).system


def slope(sizes, values):
    return np.polyfit(np.log(sizes), np.log(values), 1)[0]


@contextmanager
def started(command, ranks=None, env=None, cwd=None):
    """A process, or an mpirun job, that does not outlive the block."""
    launcher = [MPIRUN, "-n", str(ranks)] if ranks else []
    process = subprocess.Popen(
        [*launcher, *map(str, command)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=environment_without_launcher() | (env or {}),
        cwd=cwd,
        # A shell starts its background jobs with SIGINT ignored, and they pass that on.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        yield process
    finally:
        kill(process)
        process.communicate()


def kill(process):
    """SIGKILL a process and all that it started, and wait until they are gone."""
    family = []
    with suppress(psutil.NoSuchProcess):
        if process.poll() is None:
            family = psutil.Process(process.pid).children(recursive=True)
    for member in family:
        with suppress(psutil.NoSuchProcess):
            member.kill()
    process.kill()
    process.wait()


def run(command, ranks=None, status=0, timeout=240, **options):
    """Standard output and error of a command that must end with this status."""
    with started(command, ranks, **options) as process:
        out, err = process.communicate(timeout=timeout)
    assert process.returncode == status, out + err
    return out, err


def assert_same(result, reference, tolerance):
    assert result.samples == reference.samples
    for name in ("mean", "std"):
        exact = getattr(reference, name)
        np.testing.assert_allclose(getattr(result, name), exact, 0, tolerance * np.abs(exact).max())
    for name, probe in reference.probes.items():
        for found, exact in zip(result.probes[name].columns(), probe.columns(), strict=True):
            np.testing.assert_allclose(found, exact, 0, tolerance * np.abs(exact).max())
