"""Run a case from its geometry to its result files."""

import time
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from radheat_dolfinx import sizing
from radheat_dolfinx.bases import Bases, help_with_bases
from radheat_dolfinx.case.case import Case
from radheat_dolfinx.case.reader import load_case
from radheat_dolfinx.errors import CaseError, Interrupted
from radheat_dolfinx.fem.balance import Ledger
from radheat_dolfinx.fem.discretise import discretise
from radheat_dolfinx.fem.system import System
from radheat_dolfinx.geometry.body import Body, build_body
from radheat_dolfinx.output.console import Console, warn
from radheat_dolfinx.output.pictures import draw_result
from radheat_dolfinx.output.results import write_result, write_summary
from radheat_dolfinx.output.summary import summarise
from radheat_dolfinx.parallel import Team
from radheat_dolfinx.planner import Planner, solver_tolerance
from radheat_dolfinx.reduction.plan import Plan
from radheat_dolfinx.result import Result
from radheat_dolfinx.sampling.montecarlo import MonteCarlo
from radheat_dolfinx.sampling.tally import Recorder, Tally, merged
from radheat_dolfinx.spaces.fine import FineSpace
from radheat_dolfinx.stepping.space import Space
from radheat_dolfinx.stepping.stepper import Stepping
from radheat_dolfinx.storage.checkpoint import load_checkpoint, save_checkpoint
from radheat_dolfinx.storage.fingerprint import case_fingerprint
from radheat_dolfinx.storage.folder import Folder, locked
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
    except Interrupted as signal:
        saved = "; the same command carries on from what is saved" * (output is not None)
        signal.args = signal.signal_number, f"interrupted{saved}"
        raise
    # After an error, its traceback may still hold arrays in shared memory, so that stays.
    team.close()
    return result


@dataclass(frozen=True)
class _Model:
    """What the root alone holds."""

    body: Body
    system: System
    ledger: Ledger
    folder: Folder | None
    earlier: Tally | None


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
        _sample(team, console, case, None, None)
        return team.broadcast(None)

    assert body is not None
    model = _model(team, console, case, body, path, overwrite)
    plan = _plan(team, console, case, model)
    console.say(str(plan.choice))
    tally = _sample(team, console, case, model, plan)
    assert tally is not None
    facts = {
        "ranks": team.size,
        "resumed_samples": model.earlier.count if model.earlier else 0,
        "seconds": console.seconds | {"total": time.perf_counter() - start},
    }
    result = summarise(case, body, model.system, model.ledger, plan.choice, tally, facts)
    for warning in result.warnings:
        warn(warning)
    if model.folder is not None:
        _write(console, model.folder, result, case, plots)
    return team.broadcast(result)


def _model(
    team: Team, console: Console, case: Case, body: Body, path: Path | None, overwrite: bool
) -> _Model:
    sizing.require_room(case, body, team.on_node)
    if (basis := case.method.basis) is not None and not basis.parent.is_dir():
        raise CaseError("method.basis", f"there is no folder {basis.parent}. Make it first.")
    with console.stage("assembly", f"assembling {len(body.domain.cells):,} cells"):
        system, ledger = discretise(case, body, team.tick)
    if path is None:
        return _Model(body, system, ledger, None, None)
    folder = Folder(path, case_fingerprint(case, body, system), overwrite)
    folder.claim(case.samples)
    if (earlier := load_checkpoint(folder, case.samples)) is not None:
        console.say(f"carrying on from {earlier.count:,} saved samples")
    return _Model(body, system, ledger, folder, earlier)


def _plan(team: Team, console: Console, case: Case, model: _Model) -> Plan:
    """The plan: the folder's, if the same run has made one there before."""
    system, folder = model.system, model.folder
    bases = Bases(team, case, model.body, system, folder)
    plan = load_plan(folder, system, case.samples, bases.stored) if folder else None
    if plan is None:
        stepping = Stepping(case.scheme, solver_tolerance(case, system), team.tick)
        plan = Planner(console, case, system, model.ledger, stepping, bases).plan()
        if folder is not None and plan.space is not None and case.samples > 1:
            save_plan(folder, plan, case.samples)
    bases.dismiss()
    return plan


def _sample(
    team: Team,
    console: Console,
    case: Case,
    model: _Model | None,
    plan: Plan | None,
) -> Tally | None:
    """All samples' tally at the nodes, on the root, which alone has `model` and `plan`."""
    parcel: tuple[Space | System, Recorder, float, int] | None = None
    if model is not None and plan is not None:
        system = model.system
        recorder = Recorder.of(system, plan.space, model.body.probes, case.saved_steps)
        # A copy leaves out the matrices that the system has cached.
        parcel = (
            plan.space or replace(system),
            recorder,
            solver_tolerance(case, system, plan.space),
            model.earlier.count if model.earlier else 0,
        )
    equations, recorder, tolerance, first = team.share(parcel)
    space = FineSpace(equations) if isinstance(equations, System) else equations

    def whole(new: Tally | None) -> Tally | None:
        assert model is not None
        total = merged(model.earlier, new and new.at_nodes(space, model.system.size))
        if model.folder is not None and total is not None and new is not None and case.samples > 1:
            save_checkpoint(model.folder, total)
        return total

    with console.stage("sampling"), console.progress(first, case.samples) as progress:
        saves = model is not None and model.folder is not None
        sampler = MonteCarlo(
            team, space, Stepping(case.scheme, tolerance, team.tick), recorder, progress
        )
        new = sampler.run(first, case.samples, whole if saves else None)
        return whole(new) if team.is_root else None


def _write(console: Console, folder: Folder, result: Result, case: Case, plots: bool) -> None:
    console.say(f"writing {folder.path}")
    probe_times = np.array(case.times[case.time is None :])
    write_result(folder, result, probe_times)
    if plots and (reason := draw_result(result, folder.path)):
        warn(reason)
        result.warnings.append(reason)
        write_summary(folder, result)
