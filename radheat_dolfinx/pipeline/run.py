"""Run a case from its geometry to its result files."""

from pathlib import Path
from typing import Any

from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.pipeline.job import common_case, job, petsc_remarks
from radheat_dolfinx.pipeline.preparation import Prepared, prepare
from radheat_dolfinx.pipeline.propagation import propagate
from radheat_dolfinx.pipeline.publication import publish
from radheat_dolfinx.pipeline.studies.chances import small_chances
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
    """Solve a case, and return its temperatures with their statistics and error bars.

    The run builds the mesh, chooses the steps and the space unless the case gives them, solves the
    samples, and estimates the errors. Under MPI, every rank must call this function, and each gets
    the same result or the same error.

    Args:
        case: A `Case`, or the path of a case file.
        output: The folder for the results and the checkpoints. If it holds a checkpoint of the same
            case, the run carries on from there. With None, nothing is written.
        overwrite: Whether to replace the files of another case in that folder, or a run of this
            case with more samples.
        plots: Whether to draw the pictures and write the report in that folder.
        progress: Whether to print what is being done. Warnings are printed in any case.
        comm: The mpi4py communicator whose ranks share the work. The default is all ranks.

    Returns:
        The mean and the standard deviation of the temperature at the saved times, the probes, the
            heat flows, the errors and the warnings. Temperatures are in the case's scale.

    Raises:
        CaseError: The case is invalid, or the folder cannot be used.
        RunError: A solve failed, or a file could not be written.
        KeyboardInterrupt: The process got SIGINT or SIGTERM. With an output folder, the progress
            has been saved there.
    """
    path = None if output is None else Path(output)
    with job(comm, path, progress) as (ranks, console):
        case = common_case(ranks, case)
        path, overwrite, plots = ranks.broadcast((path, overwrite, plots))
        return run_model(console, prepare(ranks, console, case, path, overwrite), plots)


def run_model(console: Console, model: Prepared, plots: bool = False) -> Result:
    """Sample a prepared model, and write its result. Collective."""
    remarks = model.equations.body.remarks
    for note in remarks.notes:
        console.say(f"note: {note.text}")
    if model.resumed:
        console.say(f"carrying on from {model.resumed:,} saved samples")
    console.say(str(model.plan.choice))
    statistics, budget = propagate(console, model)
    chances = small_chances(console, model)
    options = petsc_remarks(model.tracer.comm)
    for note in options.notes:
        console.say(f"note: {note.text}")
    remarks.note(*options.notes)
    remarks.warn(*model.plan.choice.warnings, *budget.warnings, *options.warnings)
    return publish(console, model, statistics, budget, chances, plots)
