"""Plan a run, keeping the space and the samples that its folder holds if they still stand."""

from dataclasses import replace

import numpy as np

from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.pipeline.assembly import Model
from radheat_dolfinx.pipeline.basis_source import Bases
from radheat_dolfinx.pipeline.selection import Planner, solver_tolerance
from radheat_dolfinx.reduction.estimator import Allowance
from radheat_dolfinx.reduction.plan import Plan
from radheat_dolfinx.runtime.communicator import Communicator
from radheat_dolfinx.runtime.console import Console
from radheat_dolfinx.sampling.statistics import record
from radheat_dolfinx.spaces.fine import FineSpace
from radheat_dolfinx.spaces.observer import Observer
from radheat_dolfinx.stepping.stepper import Stepping
from radheat_dolfinx.stochastic.noise import Draws, coincides
from radheat_dolfinx.storage.checkpoint import draws_alike
from radheat_dolfinx.storage.fingerprint import is_format_1, same_equations
from radheat_dolfinx.storage.folder import CHECKPOINT, SPACE
from radheat_dolfinx.storage.space_file import load_plan, save_plan
from radheat_dolfinx.storage.training_file import PilotFile
from radheat_dolfinx.system.discretise import discretise
from radheat_dolfinx.system.formulation import formulate

_AGREEMENT = 10  # times the tolerance: how closely the first sample must come out again


def plan_run(
    comm: Communicator, console: Console, case: Case, model: Model, allowance: Allowance | None
) -> tuple[Model, Plan]:
    """The model with the earlier samples that stand, and the space to sample in."""
    system, folder = model.system, model.folder
    bases = Bases(comm, case, model.body, system, folder)
    stepping = Stepping(case.scheme, solver_tolerance(case, system), system.unknowns.ticker(comm))
    journal = PilotFile(folder, system, console.report)
    planner = Planner(
        comm, console, case, system, model.balance, stepping, bases, journal, allowance
    )
    if folder is None:
        return model, planner.plan()
    old_space, old_samples = comm.once(
        lambda: [is_format_1((folder.holds(n) or {}).get("case")) for n in (SPACE, CHECKPOINT)]
    )
    plan = planner.on_system(lambda: load_plan(folder, system, case.samples, bases.stored))
    if old_space or old_samples:
        if planner.on_system(lambda: _corrected_since_format_1(case, model, stepping)):
            model, plan = _afresh(model, "this version corrects the case's answer"), None
        elif old_space and not _space_stands(planner, plan):
            plan = None
            if old_samples:
                why = "their reduced space misses an event between the saved times"
                model = _afresh(model, why)
    plan = plan or _new_plan(planner)
    return _with_confirmed_samples(planner, model, plan, old_samples), plan


def _new_plan(planner: Planner) -> Plan:
    plan, folder, samples = planner.plan(), planner.bases.folder, planner.case.samples
    if folder is not None and plan.space is not None and samples > 1:
        planner.on_system(lambda: save_plan(folder, planner.system.unknowns, plan, samples))
    if planner.journal.recalled:
        planner.console.say(f"the pilots carried on from {planner.journal.recalled:,} saved steps")
    planner.on_system(planner.journal.discard)
    return plan


def _space_stands(planner: Planner, plan: Plan | None) -> bool:
    """Whether a space of format 1, which was checked only at the saved times, holds between."""
    bases, folder = planner.bases, planner.bases.folder
    assert folder is not None
    plan = plan or planner.on_system(lambda: load_plan(folder, bases.system, None, bases.stored))
    return plan is None or planner.confirms(plan)


def _with_confirmed_samples(planner: Planner, model: Model, plan: Plan, old: bool) -> Model:
    """No fingerprint covers the faces of format 1, the user's basis, or the libraries' draws."""
    case, folder, noise = planner.case, model.folder, model.system.noise
    if model.earlier is None or folder is None:
        return model
    alike = planner.comm.once(lambda: draws_alike(folder, noise))
    if alike is False:
        why = "NumPy or SciPy now draws other values of the parameters from the same seed"
        return _afresh(model, why)

    def differs() -> bool:
        unchecked = (
            old
            or alike is None
            or (
                not case.method.correctors and model.system.nodes.first(lambda: planner.bases.given)
            )
        )
        return unchecked and not _repeats_first_sample(case, model, plan, planner.stepping)

    if planner.on_system(differs):
        return _afresh(model, "the first of them no longer comes out the same")
    if old:
        model.body.remarks.warn(
            "The checkpoint is of format 1, so its faces could not be checked. If a boundary has "
            "moved to other faces since, use another folder."
        )
    return model


def _corrected_since_format_1(case: Case, model: Model, stepping: Stepping) -> bool:
    """Whether this case's equations or random numbers differ from those of format 1."""
    noise = model.system.noise
    seed, terms = noise.seed, noise.sines.shape[1]
    if seed - 1 <= terms and seed - 2 < noise.modes and coincides(seed, seed - 1, seed - 2):
        return True
    nodes, body = model.system.nodes, model.body
    former = nodes.first(lambda: formulate(case, body, as_format_1=True))
    return not same_equations(discretise(former, body, nodes, stepping.tick)[0], model.system)


def _repeats_first_sample(case: Case, model: Model, plan: Plan, stepping: Stepping) -> bool:
    """Whether the plan gives the probes that the checkpoint holds for its first sample."""
    assert model.earlier is not None
    if not case.output.probes:
        return True
    system, stored = model.system, model.earlier.kept_probes[..., :1]
    space = plan.space or FineSpace(system)
    draws, observer = Draws(system.noise).take(0, 1), Observer.of(system, space, model.body.probes)
    found = record(system, space, observer, stepping(space, draws), 0, draws).kept_probes
    fields = system.on_all_nodes(model.earlier.fields.mean.T) + system.lifting[-1][:, None]
    scale = max(np.ptp(stored), np.ptp(system.nodes.extremes(fields)))
    return bool(np.abs(found - stored).max() <= _AGREEMENT * case.method.tolerance * scale)


def _afresh(model: Model, why: str) -> Model:
    """The model without its earlier samples, and a warning if it had any."""
    if model.earlier is not None:
        model.body.remarks.warn(
            f"The folder's {model.done:,} samples were not used, and all were sampled again: {why}."
        )
    return replace(model, earlier=None)
