"""The files of a run, the command, and the result in Python."""

import csv
import json
import os
import pty
import subprocess
import sys

import hard_cases
import numpy as np
import PIL.Image
import pytest
import pyvista
from command import RADHEAT, write_case
from helpers import assert_same, run, small, solve

import radheat_dolfinx as rh
from radheat_dolfinx.cli import main
from radheat_dolfinx.runtime.stack import dolfinx, ufl

CASES = {
    "quadrilaterals": small,
    "triangles": lambda: hard_cases.triangles(12, 10, 3),
    "hexahedra": lambda: hard_cases.balls(5, 10, 3).replace(
        materials={"matrix": {"conductivity": (1, 2, 3)}}
    ),
    "steady": lambda: small(time=None, noise=None, problem={"source": 1}),
}


@pytest.mark.parametrize("name", CASES)
def test_xdmf_is_one_grid_with_all_fields_at_all_times(name, tmp_path):
    result = solve(CASES[name]().replace(sampling={"samples": 3}), tmp_path)
    reader = pyvista.get_reader(tmp_path / "solution.xdmf")
    assert reader.time_values == pytest.approx(result.times)
    for index, time in enumerate(reader.time_values):
        reader.set_active_time_value(time)
        grid = reader.read()
        assert isinstance(grid, pyvista.UnstructuredGrid)
        for field in ("mean", "std", "standard_error"):
            np.testing.assert_array_equal(grid.point_data[field], getattr(result, field)[index])
        np.testing.assert_array_equal(grid.cell_data["phase"], result.phase)
        assert grid.cell_data["conductivity"].min() > 0
    sizes = grid.compute_cell_sizes()["Volume" if name == "hexahedra" else "Area"]
    assert sizes.sum() == pytest.approx(0.71 if name == "triangles" else 1, rel=0.01)

    again = rh.load_result(tmp_path)
    assert_same(again, result, 0)
    assert again.summary == result.summary == json.loads((tmp_path / "summary.json").read_text())
    for key in ("times", "points", "cells", "conductivity", "material"):
        np.testing.assert_array_equal(getattr(again, key), getattr(result, key))


def test_functions_and_errors():
    def linear(formula):
        case = small(
            1,
            4,
            time=None,
            noise=None,
            problem=rh.Problem(),
            boundary={"all": {"temperature": formula}},
        )
        return solve(case.replace(materials={name: {"radiation": 0} for name in case.materials}))

    result, reference = linear("x + y/2"), linear("x")
    u = result.function()
    x = ufl.SpatialCoordinate(u.function_space.mesh)
    assert dolfinx.fem.assemble_scalar(dolfinx.fem.form(u * x[0] * ufl.dx)) == pytest.approx(
        11 / 24
    )
    assert rh.relative_errors(result, reference) == pytest.approx((0.5, 0.5))
    with pytest.raises(rh.CaseError, match="different meshes"):
        rh.relative_errors(result, solve(small(noise=None)))


@pytest.mark.slow
def test_the_command_writes_the_whole_folder(tmp_path):
    names = ["=1+1", "a;=b", '<c> & "d"', "../$\\frac$"]
    case = small(output={"probes": dict.fromkeys(names, (0.5, 0.4))}, method={"space": "cem"})
    write_case(case, tmp_path / "my case.toml")
    out, err = run([*RADHEAT, "run", "my case.toml", "--set", "time.step=5e-3"], cwd=tmp_path)
    assert "Λ = " in err and "sampling: 100%" in err and "\r" not in err and "probe =1+1" in out
    folder = tmp_path / "results/my case"
    summary = json.loads((folder / "summary.json").read_text())
    assert (summary["format"], summary["samples"], summary["space"]) == (1, 6, "cem")
    assert summary["warnings"] == [] and summary["case"]["time"]["step"] == 5e-3
    assert list(summary["probes"]) == names and {"basis", "sampling"} < set(summary["seconds"])
    with (folder / "probes.csv").open() as file:
        titles, *rows = csv.reader(file)
    assert titles[:3] == ["time", "'=1+1_mean", "'=1+1_std"] and "a;'=b_q95" in titles
    assert len(rows) == 21 and float(rows[-1][1]) == pytest.approx(
        summary["probes"]["=1+1"]["mean"]
    )
    for name in ("microstructure", "mean", "std", "probes"):
        colours = np.asarray(PIL.Image.open(folder / f"{name}.png").convert("RGB")).astype(int)
        assert np.mean(np.ptp(colours, axis=2) > 30) > (0.002 if name == "probes" else 0.2)


@pytest.mark.slow
def test_without_opengl_the_results_stay(tmp_path):
    blind = {
        "__EGL_VENDOR_LIBRARY_FILENAMES": "/none.json",
        "VTK_DEFAULT_OPENGL_WINDOW": "vtkEGLRenderWindow",
        "DISPLAY": "",
    }
    path = write_case(small(noise=None), tmp_path / "a.toml")
    _, err = run([*RADHEAT, "run", path, "-o", tmp_path], env=blind)
    (warning,) = json.loads((tmp_path / "summary.json").read_text())["warnings"]
    assert "EGL" in warning and warning in err
    assert rh.load_result(tmp_path).mean.max() == 1 and not (tmp_path / "mean.png").exists()


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar(tmp_path):
    ours, theirs = pty.openpty()
    command = [
        *RADHEAT,
        "run",
        write_case(small(), tmp_path / "a.toml"),
        "--no-plots",
        "-o",
        tmp_path,
    ]
    subprocess.run(["stty", "cols", "80", "rows", "24"], stdin=theirs, check=True)
    subprocess.run(command, stderr=theirs, stdout=subprocess.DEVNULL, timeout=120, check=True)
    assert b"sampling 100%|" in os.read(ours, 2**16)


def test_check_and_example(tmp_path, capsys):
    assert main(["example"]) == 0
    names = [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    assert "periodic" in names
    for name in sorted(names, key="periodic".__eq__):
        assert main(["example", name]) == 0
        (path := tmp_path / f"{name}.toml").write_text(capsys.readouterr().out)
        assert main(["check", str(path)]) == 0
        said = capsys.readouterr().out
    assert "inclusion: phase 1, volume fraction 23.040%" in said
    assert "unknowns: 9,801" in said and "expected memory" in said


@pytest.mark.slow
def test_petsc_options_are_honoured(tmp_path):
    command = [
        *RADHEAT,
        "run",
        write_case(small(), tmp_path / "a.toml"),
        "--no-plots",
        "--overwrite",
    ]
    out, _ = run(
        [*command, "-o", tmp_path / "a"],
        env={"PETSC_OPTIONS": "-pc_type icc -ksp_converged_reason"},
    )
    assert "solve converged due to CONVERGED_RTOL" in out and "not used" not in out
    assert_same(rh.load_result(tmp_path / "a"), solve(small()), 1e-5)
    starved = {"PETSC_OPTIONS": "-pc_type none -ksp_max_it 2"}
    _, err = run([*command, "-o", tmp_path / "b"], status=1, env=starved)
    assert "did not converge" in err and "Traceback" not in err and not (tmp_path / "b").exists()


def test_without_dolfinx_one_sentence_says_how_to_get_it(tmp_path):
    solve(small(), tmp_path)
    script = (
        "import sys; sys.modules.update(dolfinx=None, petsc4py=None, mpi4py=None)\n"
        "import radheat_dolfinx.cli as cli, radheat_dolfinx as rh\n"
        "print(rh.load_result(sys.argv[1]).samples); sys.exit(cli.main(['run', sys.argv[2]]))"
    )
    out, err = run(
        [sys.executable, "-c", script, tmp_path, write_case(small(), tmp_path / "a.toml")], status=1
    )
    assert out == "6\n" and "[binary]" in err and err.count("\n") == 1
