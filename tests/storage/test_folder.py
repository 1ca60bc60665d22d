"""An output folder loses nothing, and mixes nothing."""

import sys

import h5py
import pytest
from command import write_case
from helpers import assert_same, run, small, solve

import radheat_dolfinx as rh
from radheat_dolfinx.storage.folder import locked


def contents(folder):
    return {f.name: f.read_bytes() for f in folder.iterdir() if f.name != ".radheat.lock"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "tolerance"),
    [
        ({"space": "fine"}, 1e-6),
        ({"space": "cem"}, 1e-4),
        ({"compress": True, "tolerance": 1e-4}, 1e-4),
    ],
)
def test_raising_the_samples_adds_only_the_new_ones(method, tolerance, tmp_path):
    case = small(method=method)
    solve(case, tmp_path)
    more = case.replace(sampling={"samples": 15})
    result = solve(more, tmp_path)
    assert result.summary["resumed_samples"] == 6 and "basis" not in result.summary["seconds"]
    assert_same(result, solve(more), tolerance)
    again = solve(more, tmp_path)
    assert_same(again, result, 0)
    assert again.heat_flow == result.heat_flow and again.error_estimate == result.error_estimate
    assert not {"compression", "correctors"} & set(again.summary["seconds"])
    with pytest.raises(rh.CaseError, match="15 samples"):
        solve(case, tmp_path)
    assert_same(solve(case, tmp_path, overwrite=True), solve(case), 1e-9)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({}, {"sampling": {"seed": 1}}),
        ({}, {"materials": {"inclusion": {"radiation": 1}}}),
        ({}, {"output": {"probes": {"centre": (0.5, 0.4)}}}),
        ({"problem": {"source": lambda x: x[0]}}, {"problem": {"source": lambda x: x[1]}}),
        ({"noise": {"decay": lambda k: 1 / k}}, {"noise": {"decay": lambda k: 2 / k}}),
        (
            {"geometry": rh.Image(array=[[0, 1], [0, 0]], size=(1, 1))},
            {"geometry": rh.Image(array=[[1, 0], [0, 0]], size=(1, 1))},
        ),
    ],
)
def test_another_case_is_refused(first, second, tmp_path):
    solve(small(**first), tmp_path)
    before = contents(tmp_path)
    with pytest.raises(rh.CaseError, match=r"another case.*--overwrite"):
        solve(small(**second), tmp_path)
    assert contents(tmp_path) == before
    assert solve(small(**first), tmp_path).summary["resumed_samples"] == 6


@pytest.mark.slow
def test_overwriting_removes_only_our_own_files(tmp_path):
    solve(small(method={"space": "cem"}), tmp_path, plots=True)
    mine = {"notes.txt": b"keep", "std.png": b"my own picture"}
    for name, content in mine.items():
        (tmp_path / name).write_bytes(content)
    solve(small(noise=None), tmp_path, overwrite=True)
    after = contents(tmp_path)
    assert set(after) == {*mine, "solution.h5", "solution.xdmf", "probes.csv", "summary.json"}
    assert mine.items() <= after.items()


@pytest.mark.parametrize(
    "name", ["summary.json", "probes.csv", "solution.h5", "mean.png", "basis.h5"]
)
def test_a_file_of_the_users_with_one_of_our_names_is_kept(name, tmp_path):
    (tmp_path / name).write_text("mine")
    with pytest.raises(rh.CaseError, match=name):
        solve(small(), tmp_path)
    assert contents(tmp_path) == {name: b"mine"}


def test_a_folder_in_use_is_refused(tmp_path):
    with locked(tmp_path), pytest.raises(rh.CaseError, match="running job"):
        solve(small(), tmp_path, overwrite=True)


def test_an_unwritable_folder_is_found_first(tmp_path, capsys):
    (tmp_path / "file").touch()
    with pytest.raises(rh.CaseError, match="cannot write in"):
        solve(small(), tmp_path / "file/out", progress=True)
    assert not capsys.readouterr().err


@pytest.mark.parametrize("damage", ["cut", "flipped"])
def test_a_damaged_checkpoint_leaves_the_results_whole(damage, tmp_path):
    result, path = solve(small(), tmp_path), tmp_path / "checkpoint.h5"
    with h5py.File(path) as file:
        offset = file["fields/mean"].id.get_chunk_info(0).byte_offset + 100
    data = bytearray(path.read_bytes())
    data[offset] ^= 1
    path.write_bytes(data[:offset] if damage == "cut" else data)
    with pytest.raises(rh.CaseError, match=r"checkpoint\.h5 is damaged"):
        solve(small(sampling={"samples": 9}), tmp_path)
    assert_same(rh.load_result(tmp_path), result, 0)
    assert_same(solve(small(), tmp_path, overwrite=True), result, 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("room", "file"), [(5_000, "checkpoint.h5"), (70_000, "solution.h5")])
def test_a_full_disk_leaves_the_results_whole(room, file, tmp_path):
    result = solve(small(), folder := tmp_path / "out")
    script = (
        "import resource, sys, radheat_dolfinx.pipeline.run, radheat_dolfinx.cli as cli\n"
        f"resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room})); sys.exit(cli.main())"
    )
    more = small(sampling={"samples": 9})
    command = [
        sys.executable,
        "-c",
        script,
        "run",
        write_case(more, tmp_path / "a.toml"),
        "-o",
        folder,
    ]
    _, err = run(command, status=1)
    assert f"cannot write {folder / file}" in err and "Traceback" not in err
    assert_same(rh.load_result(folder), result, 0)
    assert not list(folder.glob(".*partial"))
    assert_same(solve(more, folder), solve(more), 1e-6)


def test_a_later_format_is_refused(tmp_path):
    solve(small(), tmp_path)
    with h5py.File(tmp_path / "solution.h5", "a") as file:
        file.attrs["format"] = 99
    with pytest.raises(rh.CaseError, match="Upgrade"):
        rh.load_result(tmp_path)


def test_a_checkpoint_that_a_notebook_holds_open_is_still_resumed(tmp_path):
    solve(case := small(), tmp_path)
    with h5py.File(tmp_path / "checkpoint.h5") as held:
        result = solve(case.replace(sampling={"samples": 9}), tmp_path)
        assert result.summary["resumed_samples"] == 6 and held["kept"][()].shape[-1] == 6
    with h5py.File(tmp_path / "solution.h5"):
        assert_same(rh.load_result(tmp_path), result, 0)
