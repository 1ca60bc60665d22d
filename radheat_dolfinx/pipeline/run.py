"""Run a case from its geometry to its result files."""

from pathlib import Path
from typing import Any

from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.pipeline.job import common_case, job, petsc_remarks
from radheat_dolfinx.pipeline.model import Model, prepare
from radheat_dolfinx.pipeline.propagation import propagate
from radheat_dolfinx.pipeline.publication import publish
from radheat_dolfinx.results.result import Result
from radheat_dolfinx.runtime.console import Console


def solve(
    case: Case | str | Path,
    output: str | Path | None = None,
    *,
    overwrite: bool = False,
    plots: bool = True,
    progress: bool = True,
    comm: Any = None,
) -> Result:
    """Run a case. Under MPI every rank calls this, and every rank gets the result or the error.

    Args:
        case: The case, or its file.
        output: The folder for results and checkpoints. Without one, nothing is written. A run
            carries on from the checkpoint of the same case that it finds there.
        overwrite: Whether to replace what another case has left in the folder.
        plots: Whether to draw pictures there, and write the report.
        progress: Whether to say what is being done. Warnings are written in any case.
        comm: The mpi4py communicator whose ranks share the work; all ranks by default.

    Raises:
        CaseError: The input is wrong.
        RunError: The run failed.
        KeyboardInterrupt: SIGINT or SIGTERM came, and the progress has been saved.
    """
    path = None if output is None else Path(output)
    with job(comm, path, progress) as (ranks, console):
        case = common_case(ranks, case)
        path, overwrite, plots = ranks.broadcast((path, overwrite, plots))
        return run_model(console, prepare(ranks, console, case, path, overwrite), plots)


def run_model(console: Console, model: Model, plots: bool = False) -> Result:
    """Sample a prepared model, and write its result. Collective."""
    remarks = model.equations.body.remarks
    for note in remarks.notes:
        console.say(f"note: {note}")
    if model.resumed:
        console.say(f"carrying on from {model.resumed:,} saved samples")
    console.say(str(model.plan.choice))
    statistics, budget = propagate(console, model)
    options = petsc_remarks(model.tracer.comm)
    for note in options.notes:
        console.say(f"note: {note}")
    remarks.note(*options.notes)
    remarks.warn(*model.plan.choice.warnings, *budget.warnings, *options.warnings)
    return publish(console, model, statistics, budget, plots)
