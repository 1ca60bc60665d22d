"""Run a case from its geometry to its result files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.estimation.accounting import (
    allowance,
    error_budget,
    first_samples,
    more_samples,
    shortfalls,
)
from radheat_dolfinx.estimation.budget import Budget
from radheat_dolfinx.estimation.estimates import estimate_errors
from radheat_dolfinx.estimation.step_choice import range_of_temperature, settle_steps
from radheat_dolfinx.estimation.tracing import Tracer
from radheat_dolfinx.estimation.unseen import solve_unseen
from radheat_dolfinx.geometry.body import build_body
from radheat_dolfinx.physics import PHYSICS
from radheat_dolfinx.physics.terms import Physics
from radheat_dolfinx.pipeline.assembly import assemble, claim_folder, from_geometry, survey
from radheat_dolfinx.pipeline.job import common_case, job, petsc_remarks
from radheat_dolfinx.pipeline.propagation import Propagation
from radheat_dolfinx.pipeline.publication import publish
from radheat_dolfinx.pipeline.resume import plan_run
from radheat_dolfinx.results.result import Result
from radheat_dolfinx.runtime.communicator import Communicator
from radheat_dolfinx.runtime.console import Console
from radheat_dolfinx.sampling.statistics import Statistics
from radheat_dolfinx.stepping.compiled import kernel_notes

# A switch in the parameters may first show in later samples. Once their number has grown by this
# factor, the errors are estimated again.
_NEW_SAMPLES = 8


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
    if comm.is_root and case.scheme != "picard":
        body.remarks.note(*kernel_notes(plan.space))
    for note in body.remarks.notes:
        console.say(f"note: {note}")
    if model.done:
        console.say(f"carrying on from {model.done:,} saved samples")
    console.say(str(plan.choice))

    samples, rows = Propagation(comm, console, tuned, model, plan.space), model.system.unknowns
    samples.advance(first_samples(case, model.done))
    estimates = estimate_errors(console, tracer, model, plan, timing, span, samples.statistics)

    def errors() -> Budget:
        unseen, statistics = solve_unseen(tracer, model.system, samples.done), samples.statistics
        return rows.run(
            comm,
            lambda: error_budget(
                case, estimates, plan.choice, cast(Statistics, statistics), model.system, unseen
            ),
        )

    estimated_at = samples.done
    while (more := more_samples(case, budget := errors(), samples.done)) > samples.done:
        samples.advance(more)
        if model.system.noise.inputs.functions and more >= _NEW_SAMPLES * estimated_at:
            estimates = estimate_errors(
                console, tracer, model, plan, timing, span, samples.statistics
            )
            estimated_at = more
    options = petsc_remarks(comm)
    for note in options.notes:
        body.remarks.note(note)
        console.say(f"note: {note}")
    choice = plan.choice.warning(*shortfalls(case, estimates, budget), *options.warnings)
    return publish(comm, console, case, model, choice, samples.statistics, budget, plots)
