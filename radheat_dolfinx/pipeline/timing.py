"""Settle the time steps of a run, and find its range of temperature."""

from dataclasses import replace

from radheat_dolfinx.diagnostics.input_checks import input_warnings
from radheat_dolfinx.estimation.step_choice import Timing, choose_steps
from radheat_dolfinx.estimation.tracing import Tracer
from radheat_dolfinx.reduction.plan import FEW_SAMPLES
from radheat_dolfinx.runtime.console import Console
from radheat_dolfinx.storage.folder import Folder
from radheat_dolfinx.storage.steps_file import load_timing, save_timing
from radheat_dolfinx.system.equations import System
from radheat_dolfinx.system.formulation import Formulation, formulate
from radheat_dolfinx.timegrid.schedule import restarted

_ROUGH = 1e-3  # The relative tolerance of the solves that find the range of temperature.


def settle_steps(
    console: Console,
    tracer: Tracer,
    given: Formulation,
    folder: Folder | None,
    timing: Timing | None = None,
) -> tuple[Formulation, Timing | None, Folder | None]:
    """Choose the steps, or fit the given ones to the loads' jumps. Collective.

    A `timing` holds steps that have been chosen together with the mesh.

    Returns:
        The formulation on the final steps; their timing, if the run has chosen them; and the
            folder, which then knows their digest.
    """
    comm, case, body = tracer.comm, tracer.case, tracer.body
    if given.events is None:
        return given, None, folder
    if case.chooses_steps:
        timing = _stored_or_chosen(console, tracer, given, folder, timing)
        folder = folder and replace(folder, steps=timing.digest)
    scheme = timing.scheme if timing else restarted(case, given.events)

    def formulated() -> Formulation:
        final = formulate(case, body, comm.tick, tracer.physics, scheme)
        body.remarks.warn(*input_warnings(case, body, final.data))
        return final

    with console.stage("assembly"):
        return comm.once(formulated), timing, folder


def range_of_temperature(
    console: Console, tracer: Tracer, system: System, timing: Timing | None
) -> float | None:
    """The range of temperature in a few paths, if errors are judged in degrees; else None."""
    case = tracer.case
    varies = system.general or case.scope.uncertain
    may_reduce = case.method.compress or (
        case.samples > FEW_SAMPLES and case.method.space != "fine"
    )
    if case.accuracy.temperature is None and not (varies and may_reduce):
        return None
    if timing is not None:
        return timing.span
    with console.stage("range", "finding the range of temperature"):
        return tracer.run(lambda own: replace(own, tolerance=_ROUGH)(system).span)


def _stored_or_chosen(
    console: Console,
    tracer: Tracer,
    given: Formulation,
    folder: Folder | None,
    known: Timing | None,
) -> Timing:
    """The steps that the folder holds, or else newly chosen steps, which are then saved."""
    comm = tracer.comm
    if folder is None or (timing := comm.once(lambda: load_timing(folder))) is None:
        with console.stage("steps", "choosing the steps"):
            timing = new = known or choose_steps(tracer, given)
        if folder is not None:
            comm.once(lambda: save_timing(folder, new))
    lengths = timing.scheme.lengths
    console.say(f"time: {len(lengths):,} steps of {lengths.min():.2g} to {lengths.max():.2g}")
    return timing
