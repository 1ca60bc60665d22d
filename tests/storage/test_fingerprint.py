"""A checkpoint belongs to what a case means. Those of release 1.0 are checked before their use."""

import shutil

import meshio
import numpy as np
import pytest
from helpers import ROOT, assert_same, small, solve

import radheat_dolfinx as rh

CORRECTED = ROOT / "tests/stored/format1-corrected"


def test_other_faces_under_the_same_name_are_refused(tmp_path):
    def case(hot):
        points = [[x, y, 0] for y in range(3) for x in range(2)]
        cells = [("quad", [[0, 1, 3, 2], [2, 3, 5, 4]]), ("line", [[0, 2], hot])]
        mesh = meshio.Mesh(np.array(points, float), cells, cell_data={"tags": [[1, 1], [2, 3]]})
        mesh.write(tmp_path / "a.vtu")
        return small(
            geometry=rh.Mesh(file=tmp_path / "a.vtu"),
            materials={"inclusion": None, "matrix": {"phase": 1}},
            boundary={"all": None, "2": {"temperature": 0}, "3": {"flux": 4}},
        )

    solve(case([1, 3]), tmp_path / "out")
    with pytest.raises(rh.CaseError, match="another case"):
        solve(case([3, 5]), tmp_path / "out")


@pytest.mark.parametrize(
    "changes",
    [
        {"problem": {"initial": "SIN(y*pi)*sin(pi * x) + 0"}},
        {"output": rh.Output(every=5, probes={"renamed": (0.5, 0.5)})},
        {"noise": {"decay": lambda k: k**-1.5}},
        {"method": {"modes": 3}},
        {"materials": {"matrix": None, "other": {"phase": 0, "conductivity": 1, "radiation": 1}}},
    ],
)
def test_what_does_not_change_the_answer_keeps_the_checkpoint(changes, tmp_path):
    case = small(method={"space": "fine"})
    solve(case, tmp_path)
    assert solve(case.replace(**changes), tmp_path).summary["resumed_samples"] == 6


@pytest.mark.parametrize("name", ["shock", "seed", "pulse", "event"])
def test_a_corrected_case_is_sampled_again(name, tmp_path):
    case = rh.load_case(CORRECTED / f"{name}.toml")
    result = solve(case, shutil.copytree(CORRECTED / name, tmp_path / name))
    assert result.summary["resumed_samples"] == 0 and "sampled again" in " ".join(result.warnings)
    assert_same(result, solve(case), 1e-4)
    assert solve(case, tmp_path / name).summary["resumed_samples"] == case.samples


@pytest.mark.slow
def test_a_python_function_resumes_from_format_1(tmp_path):
    case = rh.load_case(CORRECTED / "seed.toml").replace(
        sampling={"seed": 100}, problem={"source": lambda x, t: x[0] * np.cos(t)}
    )
    result = solve(case, shutil.copytree(CORRECTED / "function", tmp_path / "out"))
    assert result.summary["resumed_samples"] == case.samples
    assert ["faces could not be checked" in warning for warning in result.warnings] == [True]
