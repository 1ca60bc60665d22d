"""A fit, a sizing and a small chance are the same on any ranks, and carry on after a kill."""

import json
import sys

import pytest
from command import RADHEAT, write_case
from helpers import run, started
from studies import SLAB, synthetic_test

import radheat_dolfinx as rh

pytestmark = pytest.mark.slow

# The command, but it saves every batch, and kills its own process at the twelfth save.
DYING = """
import itertools, os, sys, radheat_dolfinx.cli as cli
from radheat_dolfinx.storage import journal
journal._SAVE_EVERY = journal._WORK_PER_SAVE = 0
saves = itertools.count(1)
def hook(event, args):
    if event == "os.rename" and str(args[1]).endswith("solved.h5") and next(saves) == 12:
        os.kill(os.getpid(), 9)
sys.addaudithook(hook)
sys.exit(cli.main())
"""


@pytest.mark.parametrize(
    ("command", "flags", "file", "keys"),
    [
        ("fit", [], "fit.json", ["parameters", "correlation", "rms"]),
        (
            "size",
            ["--vary", "h", "--between", 5, 300, "--chance", 1e-3],
            "size.json",
            ["value", "low", "high"],
        ),
        ("run", ["--set", "accuracy.chance=0.2"], "summary.json", ["exceedance"]),
    ],
)
def test_a_killed_job_carries_on_to_the_answer_of_one_rank(command, flags, file, keys, tmp_path):
    case = synthetic_test(rh.Model(SLAB), 0, True)[0].replace(
        output={"limits": {"back": 450}}, accuracy=rh.Accuracy(), method={"compress": True}
    )
    path = write_case(
        case.replace(parameters={"h": 50} if command == "size" else {}), tmp_path / "a.toml"
    )
    arguments = [command, path, *flags, "--no-plots", "-o"]
    run([*RADHEAT, *arguments, tmp_path / "one"])
    with started([sys.executable, "-c", DYING, *arguments, tmp_path / "many"], ranks=2) as job:
        job.communicate(timeout=120)
    assert job.returncode != 0 and not (tmp_path / "many" / file).exists()
    run([*RADHEAT, *arguments, tmp_path / "many"], ranks=3)
    one, many = (json.loads((tmp_path / own / file).read_text()) for own in ("one", "many"))
    assert many["resumed_samples"] > 0

    def numbers(text):
        return json.loads(
            json.dumps(text), parse_float=lambda own: pytest.approx(float(own), rel=1e-6, abs=1e-9)
        )

    assert [many[key] for key in keys] == numbers([one[key] for key in keys])
