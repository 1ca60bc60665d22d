"""The program that the ranks run: it solves some mixes, each into a folder of its own.

    mpirun -n 2 python -m features.runner FOLDER

The folder holds ``mixes.json``. For each mix this leaves ``NAME.txt``, which is empty or holds the
error. A mix with no such file has ended the job.
"""

import json
import os
import signal
import sys
import traceback
from pathlib import Path

import radheat_dolfinx as rh
from features.problem import Problem
from features.questions import ask
from features.table import STUDIES, Mix
from radheat_dolfinx.assembly import solvers
from radheat_dolfinx.inference import posterior
from radheat_dolfinx.pipeline import selection
from radheat_dolfinx.runtime.stack import MPI

_stop_at_next_file = False


def _signal_on_rename(event: str, arguments: tuple) -> None:
    global _stop_at_next_file
    if _stop_at_next_file and event == "os.rename" and str(arguments[1]).endswith(".h5"):
        _stop_at_next_file = False
        os.kill(os.getpid(), signal.SIGTERM)


def solve(mix: Mix, folder: Path) -> None:
    """Solve a mix. One that is to be stopped gets SIGTERM at its first file, and carries on."""
    global _stop_at_next_file
    world, problem = MPI.COMM_WORLD, Problem(mix)
    body = world.bcast(problem.wall(folder) if world.rank == 0 else None)

    def run() -> None:
        if mix["study"] not in STUDIES:
            rh.solve(problem.case(body), folder, plots=False, progress=False)
        elif (answer := ask(problem, body, folder)) and world.rank == 0:
            folder.with_suffix(".json").write_text(json.dumps(answer))

    # The walls are tiny, so the thresholds that set large cases apart are lowered for them.
    solvers.MULTIGRID_FROM = 0 if mix["solver"] == "multigrid" else 10**9
    selection._LITTLE_WORK = selection._OVERHEAD_OF_A_SPACE = selection._PATHS_OF_A_SPACE = 0
    os.environ["RADHEAT_KERNEL"] = "1" if mix["kernel"] == "on" else "0"
    posterior._BURN_IN = posterior._BETWEEN_CHECKS = posterior._MOST_STEPS = 8
    if mix["stopped"] == "yes" and mix["study"] != "model":
        _stop_at_next_file = True
        try:
            run()
        except KeyboardInterrupt:
            pass
        else:
            raise AssertionError("the signal did not stop the run")
        finally:
            _stop_at_next_file = False
    run()


def main() -> None:
    """Solve the mixes that have no outcome yet."""
    folder = Path(sys.argv[1])
    sys.addaudithook(_signal_on_rename)
    mixes = json.loads((folder / "mixes.json").read_text())
    for name in MPI.COMM_WORLD.bcast([n for n in mixes if not (folder / f"{n}.txt").exists()]):
        error = ""
        try:
            solve(mixes[name], folder / name)
        except Exception:
            error = traceback.format_exc()
        if MPI.COMM_WORLD.rank == 0:
            (folder / f"{name}.txt").write_text(error)


if __name__ == "__main__":
    main()
