"""Run a case from its geometry to its result files."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.case.toml_file import load_case
from radheat_dolfinx.errors import Interrupted
from radheat_dolfinx.fem.terms import PHYSICS
from radheat_dolfinx.fem.terms.interface import Physics
from radheat_dolfinx.geometry.body import build_body
from radheat_dolfinx.output.budget import Budget
from radheat_dolfinx.output.console import Console
from radheat_dolfinx.output.result import Result
from radheat_dolfinx.pipeline.accounting import (
    allowance,
    error_budget,
    first_samples,
    more_samples,
    shortfalls,
)
from radheat_dolfinx.pipeline.assembly import assemble, claim_folder, from_geometry, survey
from radheat_dolfinx.pipeline.estimation import estimate_errors
from radheat_dolfinx.pipeline.propagation import Propagation
from radheat_dolfinx.pipeline.publication import publish
from radheat_dolfinx.pipeline.resume import plan_run
from radheat_dolfinx.pipeline.timing import range_of_temperature, settle_steps
from radheat_dolfinx.pipeline.tracing import Tracer
from radheat_dolfinx.runtime.communicator import Communicator
from radheat_dolfinx.storage.folder import locked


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
        case = case if isinstance(case, Case) else load_case(case)
        return run_stages(ranks, console, case, path, overwrite, plots)


def run_stages(
    comm: Communicator,
    console: Console,
    case: Case,
    path: Path | None = None,
    overwrite: bool = False,
    plots: bool = False,
    physics: Sequence[Physics] = PHYSICS,
) -> Result:
    """The stages of a run, the same on every rank."""
    comm.common = case._functions()
    body = from_geometry(comm, console, case, build_body)
    given, shared = survey(comm, console, case, body, physics)
    folder = None if path is None else claim_folder(comm, case, body, given.data, path, overwrite)
    tracer = Tracer(comm, case, body, physics, shared)
    given, timing, folder = settle_steps(console, tracer, given, folder)
    model = assemble(comm, console, case, body, given, shared, folder)
    del given

    span = range_of_temperature(console, tracer, model.system, timing)
    allowed = allowance(case, span)
    tuned = case
    if allowed is not None:
        tuned = case.model_copy(update={"method": case.method.replace(tolerance=allowed.tolerance)})
    model, plan = plan_run(comm, console, tuned, model, allowed)
    for note in body.remarks.notes:
        console.say(f"note: {note}")
    if model.done:
        console.say(f"carrying on from {model.done:,} saved samples")
    console.say(str(plan.choice))

    samples, rows = Propagation(comm, console, tuned, model, plan.space), model.system.unknowns
    samples.advance(first_samples(case, model.done))
    estimates = estimate_errors(console, tracer, model.system, plan, timing, span)

    def errors() -> Budget:
        assert samples.statistics is not None
        return error_budget(case, estimates, plan.choice, samples.statistics, rows)

    while (
        more := more_samples(case, budget := rows.run(comm, errors), samples.done)
    ) > samples.done:
        samples.advance(more)
    choice = plan.choice.warning(*shortfalls(case, estimates, budget))
    return publish(comm, console, case, model, choice, samples.statistics, budget, plots)


@contextmanager
def job(
    mpi: Any = None, folder: Path | None = None, progress: bool = False, resumes: bool = True
) -> Iterator[tuple[Communicator, Console]]:
    """The ranks of an mpi4py communicator, which hold the folder's lock and fail together."""
    comm = Communicator(mpi)
    try:
        with threadpool_limits(1), comm.catching_signals(), ExitStack() as held, comm.together():
            if folder is not None and comm.is_root:
                held.enter_context(locked(folder))
            console = Console(progress and comm.is_root)
            comm.report = console.report
            yield comm, console
            comm.tick()
    except BaseException as error:
        if isinstance(error, Interrupted):
            saved = "; the same command carries on from what is saved" * (
                folder is not None and resumes
            )
            error.args = error.signal_number, f"interrupted{saved}"
        comm.close(error)
        raise
    comm.close()
