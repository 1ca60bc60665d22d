"""Bad input ends in status 2 and one message, which names the file and the key."""

import re

import pytest
from command import write_case
from helpers import small, solve

import radheat_dolfinx as rh
from radheat_dolfinx.case.toml_file import example_text
from radheat_dolfinx.cli import main

BAD = [
    ("time.stepp=0.01", "time.stepp", "Did you mean 'step'"),
    ("nois.terms=3", "nois", "Did you mean 'noise'"),
    ("method.space=cme", "method.space", "Did you mean 'cem'"),
    ("time=3", "time", "must be a table"),
    ("time.end=true", "time.end", "must be a number"),
    ("sampling.samples=2.5", "sampling.samples", "whole number"),
    ("sampling.samples=0", "sampling.samples", "from 1"),
    ("sampling.samples=1e12", "sampling.samples", "100,000,000"),
    ("geometry.cells=[24]", "geometry.cells", "2 or 3"),
    ("geometry.cells=[100000,100000]", "geometry.cells", "limit"),
    ("time.end=nan", "time.end", "finite"),
    ("time.step=0.03", "time.step", "does not divide"),
    ("time.step=1e-12", "time.step", "1,000,000 steps"),
    ("materials.matrix.conductivity=0", "materials.matrix.conductivity", "above 0"),
    ("materials.matrix.conductivity=[[1,2],[2,1]]", "matrix.conductivity", "positive definite"),
    ("materials.matrix.conductivity=[[1,0],[0.5,1]]", "matrix.conductivity", "symmetric"),
    ("materials.matrix.conductivity=[1,2,3]", "matrix.conductivity", "2 axes"),
    ("materials.matrix.radiation=-1", "matrix.radiation", "at least 0"),
    ("output.probes.centre=[1.5,0.5]", "output.probes.centre", "outside"),
    ("method={space='cem',blocks=[12,12],modes=9}", "method.modes", "only 4 free nodes"),
    ("method={space='cem',blocks=[30,30]}", "method.blocks", "fewer"),
    ("problem.source=1/(x-x)", "problem.source", "not finite"),
    ("problem.source=log(0.05-t)", "problem.source", "not finite"),
    ("problem.source=9^9^9^9", "problem.source", "finite"),
    ("problem.source=x*9^9^9^9", "problem.source", "not finite"),
    ("problem.source=z", "problem.source", "2D"),
    ("problem.source=__import__('os')", "problem.source", "unknown function"),
    ("problem.source=x.real", "problem.source", "only numbers"),
    ("problem.source=2x", "problem.source", "products with"),
    ("problem.source=" + "x+" * 9000 + "x", "problem.source", "10,000 characters"),
    ("problem.source=" + "sin(" * 150 + "x" + ")" * 150, "problem.source", "100 deep"),
    ("noise.decay=1/(k-2)", "noise.decay", "not finite"),
    ("boundary.top.flux=1", "boundary.top", "ymax"),
    ("boundary.all.flux=1", "boundary.all.temperature", "Remove one"),
    ("boundary.xmin.convection=1", "boundary.xmin.ambient", "Add it"),
    ("boundary.xmin={emissivity=0.5,ambient=-20}", "boundary.xmin.ambient", "kelvin"),
    ("boundary.xmin={emissivity=0.5,ambient=20} problem.initial=-5", "problem.initial", "kelvin"),
    ("geometry.cells=[3000,3000] time.step=1e-5 output.every=1", "", "memory"),
]


def refusal(capsys, *arguments):
    assert main(list(map(str, arguments))) == 2
    message = capsys.readouterr().err
    assert message.startswith("error: ") and message.count("\n") == 1
    return message


@pytest.mark.slow
@pytest.mark.parametrize(("settings", "key", "remedy"), BAD, ids=[bad[0][:40] for bad in BAD])
def test_bad_keys(settings, key, remedy, tmp_path, capsys):
    path = write_case(small(), tmp_path / "case.toml")
    for command in (["check"], ["run", "--quiet", "-o", tmp_path / "out"])[
        : 2 - (remedy == "memory")
    ]:
        message = refusal(capsys, *command, path, "--set", *settings.split())
        assert "case.toml: " in message and f"{key}: " in message and remedy in message
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("\0\1\2" * 9, "not text"),
        (example_text("plate")[:150], "not valid TOML|required"),
        (example_text("plate").replace("0.6, 1.0", "0,6, 1,0"), "geometry.size"),
        (example_text("plate").split("[boundary]")[0] + "[problem]\nsource = 1", "no steady state"),
        (example_text("discs").replace("count = 40", "count = 400"), "geometry.count.*overlap"),
        (example_text("plate") + "[noise]", "Add .time."),
        (example_text("plate").replace("100.0", '"t"'), "steady state has no time"),
    ],
)
def test_bad_files(text, cause, tmp_path, capsys):
    (path := tmp_path / "case.toml").write_text(text)
    assert re.search(cause, refusal(capsys, "check", path))


def test_missing_files(tmp_path, capsys):
    assert "No such file" in refusal(capsys, "run", tmp_path / "case.toml")
    case = small(geometry=rh.Image(file="scan.png", size=(1, 1)))
    assert "geometry.file" in refusal(capsys, "check", write_case(case, tmp_path / "case.toml"))
    assert "periodic" in refusal(capsys, "example", "periodical")


def test_a_body_that_loses_more_than_it_can_has_no_steady_state():
    boundary = {"all": None, "xmin": {"flux": -1e3}, "xmax": {"emissivity": 1, "ambient": 10}}
    with pytest.raises(rh.CaseError, match="no steady state"):
        solve(small(time=None, noise=None, problem=rh.Problem(), boundary=boundary))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_case_files_as_windows_saves_them(encoding, tmp_path):
    text = """# Wärme
[Geometry]
Kind = "IMAGE"
FILE = "scans\\new\\tile.npy"
size = [1, 2]
[Materials."Füllung"]
Conductivity = 2
[METHOD]
Space = "Cem"
relaxed = False
"""
    (path := tmp_path / "case.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert rh.load_case(path) == rh.Case(
        geometry=rh.Image(file=tmp_path / "scans/new/tile.npy", size=(1, 2)),
        materials={"Füllung": {"conductivity": 2}},
        method={"space": "cem", "relaxed": False},
    )
