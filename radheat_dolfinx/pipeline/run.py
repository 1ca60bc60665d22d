"""Run a case from its geometry to its result files."""

import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.case.toml_file import load_case
from radheat_dolfinx.errors import Interrupted
from radheat_dolfinx.geometry.body import build_body
from radheat_dolfinx.output.console import Console, warn
from radheat_dolfinx.output.plots import draw_result
from radheat_dolfinx.output.result import Result
from radheat_dolfinx.output.result_files import write_result, write_summary
from radheat_dolfinx.output.summary import summarise
from radheat_dolfinx.pipeline.assembly import Model, build_model
from radheat_dolfinx.pipeline.basis_source import Bases, help_with_bases
from radheat_dolfinx.pipeline.doubts import doubts
from radheat_dolfinx.pipeline.propagation import collect_samples, help_with_samples
from radheat_dolfinx.pipeline.resume import afresh, corrected_since_format_1, repeats_first_sample
from radheat_dolfinx.pipeline.selection import Planner, solver_tolerance
from radheat_dolfinx.reduction.plan import Plan
from radheat_dolfinx.runtime.communicator import Team
from radheat_dolfinx.stepping.stepper import Stepping
from radheat_dolfinx.storage.fingerprint import is_format_1
from radheat_dolfinx.storage.folder import CHECKPOINT, SPACE, Folder, locked
from radheat_dolfinx.storage.space_file import load_plan, save_plan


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
        plots: Whether to draw pictures there.
        progress: Whether to say what is being done. Warnings are written in any case.
        comm: The mpi4py communicator whose ranks share the work; all ranks by default.

    Raises:
        CaseError: The input is wrong.
        RunError: The run failed.
        KeyboardInterrupt: SIGINT or SIGTERM came, and the progress has been saved.
    """
    team = Team(comm)
    console = Console(progress and team.is_root)
    try:
        with threadpool_limits(1), team.catching_signals(), ExitStack() as held, team.together():
            start = time.perf_counter()
            case = case if isinstance(case, Case) else load_case(case)
            path = None if output is None else Path(output)
            if path is not None and team.is_root:
                held.enter_context(locked(path))
            result = _run(team, console, case, path, overwrite, plots, start)
            team.tick()
    except BaseException as error:
        if isinstance(error, Interrupted):
            saved = "; the same command carries on from what is saved" * (output is not None)
            error.args = error.signal_number, f"interrupted{saved}"
        team.close(error)
        raise
    team.close()
    return result


def _run(
    team: Team,
    console: Console,
    case: Case,
    path: Path | None,
    overwrite: bool,
    plots: bool,
    start: float,
) -> Result:
    # A DOLFINx mesh may lie on all ranks, which must then all help to gather it.
    spread_out = getattr(case.geometry, "mesh", None) is not None
    with console.stage("geometry"):
        body = build_body(case) if team.is_root or spread_out else None
    if not team.is_root:
        help_with_bases(team, case)
        help_with_samples(team, case)
        return team.broadcast(None)

    assert body is not None
    model = build_model(team, console, case, body, path, overwrite)
    model, plan = _plan(team, console, case, model)
    for note in body.remarks.notes:
        console.say(f"note: {note}")
    if model.done:
        console.say(f"carrying on from {model.done:,} saved samples")
    console.say(str(plan.choice))
    tally = collect_samples(team, console, case, model, plan.space)
    facts = {
        "ranks": team.size,
        "resumed_samples": model.done,
        "seconds": console.seconds | {"total": time.perf_counter() - start},
    }
    result = summarise(case, body, model.system, model.ledger, plan.choice, tally, facts)
    result.warnings.extend(doubts(case, model, result, team.tick))
    for warning in result.warnings:
        warn(warning)
    if model.folder is not None:
        _write(console, model.folder, result, case, plots)
    return team.broadcast(result)


def _plan(team: Team, console: Console, case: Case, model: Model) -> tuple[Model, Plan]:
    """The plan, which is the folder's if that holds, and the model with the samples that stand."""
    system, folder = model.system, model.folder
    bases = Bases(team, case, model.body, system, folder)
    stepping = Stepping(case.scheme, solver_tolerance(case, system), team.tick)
    planner = Planner(console, case, system, model.ledger, stepping, bases)
    plan = load_plan(folder, system, case.samples, bases.stored) if folder else None
    old_space, old_samples = (
        folder is not None and is_format_1((folder.holds(name) or {}).get("case"))
        for name in (SPACE, CHECKPOINT)
    )
    if (old_space or old_samples) and corrected_since_format_1(case, model, stepping):
        model, plan = afresh(model, "this version corrects the case's answer"), None
    elif old_space and folder is not None:
        stored = plan or load_plan(folder, system, None, bases.stored)
        if stored is not None and not planner.confirms(stored):
            plan = None
            if old_samples:
                model = afresh(model, "their reduced space misses an event between the saved times")
    if plan is None:
        plan = planner.plan()
        if folder is not None and plan.space is not None and case.samples > 1:
            save_plan(folder, plan, case.samples)
    bases.dismiss()
    # No fingerprint covers the faces of format 1, nor the content of the user's basis.
    unchecked = old_samples or (bases.given and not case.method.correctors)
    if model.earlier and unchecked and not repeats_first_sample(case, model, plan, stepping):
        model = afresh(model, "the first of them no longer comes out the same")
    if model.earlier and old_samples:
        model.body.remarks.warn(
            "The checkpoint is of format 1, so its faces could not be checked. If a boundary has "
            "moved to other faces since, use another folder."
        )
    return model, plan


def _write(console: Console, folder: Folder, result: Result, case: Case, plots: bool) -> None:
    console.say(f"writing {folder.path}")
    probe_times = np.array(case.times[case.time is None :])
    write_result(folder, result, probe_times)
    if plots and (reason := draw_result(result, folder.path)):
        warn(reason)
        result.warnings.append(reason)
        write_summary(folder, result)
