"""Plan a run, and keep the space and the samples in its folder if they are still valid."""

import math

import numpy as np

from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.pipeline import migration
from radheat_dolfinx.pipeline.basis_source import Bases
from radheat_dolfinx.pipeline.selection import Planner, solver_tolerance
from radheat_dolfinx.reduction.plan import Plan
from radheat_dolfinx.reduction.target import Target
from radheat_dolfinx.remarks import Remark
from radheat_dolfinx.runtime.communicator import Communicator
from radheat_dolfinx.runtime.console import Console
from radheat_dolfinx.sampling.statistics import Statistics
from radheat_dolfinx.spaces.fine import FineSpace
from radheat_dolfinx.spaces.observer import Observer
from radheat_dolfinx.stepping.stepper import Stepping
from radheat_dolfinx.stochastic.noise import Draws
from radheat_dolfinx.storage.checkpoint import draws_alike, load_checkpoint
from radheat_dolfinx.storage.folder import Folder
from radheat_dolfinx.storage.space_file import load_plan, save_plan
from radheat_dolfinx.storage.training_file import TrainingFile
from radheat_dolfinx.system.discretise import Discretisation

_AGREEMENT = 10  # The first sample must come out again to within this times the tolerance.


def most_samples(case: Case) -> float:
    """The most samples that a run of the case can carry on from."""
    return math.inf if case.chooses_samples else case.samples


def plan_run(
    comm: Communicator,
    console: Console,
    case: Case,
    equations: Discretisation,
    target: Target,
    folder: Folder | None,
) -> tuple[Plan, Statistics | None]:
    """The space to sample in, and the folder's samples if they can be kept. Collective."""
    system, remarks = equations.system, equations.body.remarks
    bases = Bases(comm, case, equations.body, system, folder)
    tolerance = solver_tolerance(case, target, system)
    stepping = Stepping(case.scheme, tolerance, system.unknowns.ticker(comm))
    journal = TrainingFile(folder, system, console.report)
    planner = Planner(comm, console, case, equations, stepping, bases, journal, target)
    if folder is None:
        return planner.plan(), None

    earlier = planner.on_system(lambda: load_checkpoint(folder, system, most_samples(case)))
    plan = planner.on_system(lambda: load_plan(folder, system, case.samples, bases.stored))
    verdict = migration.review(planner, folder, plan)
    if plan is None or not verdict.space_stands:
        plan = _new_plan(planner, folder)
    if earlier is None:
        return plan, None
    if why := verdict.against_samples or _against_samples(planner, folder, plan, earlier, verdict):
        text = (
            f"The folder's {earlier.count:,} samples were not used, and all were sampled again: "
            f"{why}."
        )
        remarks.warn(Remark("checkpoint-discarded", "", text))
        return plan, None
    remarks.warn(*verdict.warnings)
    return plan, earlier


def _new_plan(planner: Planner, folder: Folder) -> Plan:
    """Choose and build a space, and save it in place of the training paths' progress."""
    plan, samples = planner.plan(), planner.case.samples
    if plan.space is not None and samples > 1:
        planner.on_system(lambda: save_plan(folder, planner.system, plan, samples))
    if planner.journal.recalled:
        planner.console.say(
            f"the training paths carried on from {planner.journal.recalled:,} saved steps"
        )
    planner.on_system(planner.journal.discard)
    return plan


def _against_samples(
    planner: Planner, folder: Folder, plan: Plan, earlier: Statistics, verdict: migration.Verdict
) -> str | None:
    """A reason to discard the stored samples that no fingerprint covers; None if there is none."""
    system = planner.system
    alike = planner.comm.once(lambda: draws_alike(folder, system.noise))
    if alike is False:
        return "NumPy or SciPy now draws other values of the parameters from the same seed"

    def differs() -> bool:
        users_basis = not planner.case.method.correctors and system.nodes.first(
            lambda: planner.bases.given
        )
        unchecked = verdict.old_samples or alike is None or users_basis
        return unchecked and not _repeats_first_sample(planner, plan, earlier)

    return "the first of them no longer comes out the same" if planner.on_system(differs) else None


def _repeats_first_sample(planner: Planner, plan: Plan, earlier: Statistics) -> bool:
    """Whether the plan gives the probes that the checkpoint holds for its first sample."""
    if not planner.case.output.probes:
        return True
    system, stored = planner.system, earlier.kept_probes[:-1, :, :1]
    space = plan.space or FineSpace(system)
    observer = Observer.of(system, space, planner.equations.body.probes)
    found = observer.series(space, planner.stepping, Draws(system.noise).take(0, 1))
    fields = system.on_all_nodes(earlier.fields.mean.T) + system.lifting[-1][:, None]
    scale = max(np.ptp(stored), np.ptp(system.nodes.extremes(fields)))
    miss = np.abs(found[system.scheme.shown] - stored).max()
    return bool(miss <= _AGREEMENT * planner.target.tolerance * scale)
