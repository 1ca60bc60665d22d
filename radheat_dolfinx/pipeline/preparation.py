"""Prepare a case: build all that its samples need, and give what solves them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.estimation.accounting import space_target
from radheat_dolfinx.estimation.mesh_choice import ChosenMesh
from radheat_dolfinx.estimation.step_choice import Timing
from radheat_dolfinx.estimation.tracing import Tracer
from radheat_dolfinx.geometry.body import build_body
from radheat_dolfinx.physics import PHYSICS
from radheat_dolfinx.physics.terms import Physics
from radheat_dolfinx.pipeline.assembly import (
    assemble,
    claim_folder,
    from_geometry,
    survey,
    with_rays,
)
from radheat_dolfinx.pipeline.meshing import settle_mesh
from radheat_dolfinx.pipeline.resume import plan_run
from radheat_dolfinx.pipeline.selection import solver_tolerance
from radheat_dolfinx.pipeline.timing import range_of_temperature, settle_steps
from radheat_dolfinx.reduction.plan import Plan
from radheat_dolfinx.reduction.target import Target
from radheat_dolfinx.runtime.communicator import Communicator
from radheat_dolfinx.runtime.console import Console
from radheat_dolfinx.sampling.statistics import Statistics
from radheat_dolfinx.spaces.fine import FineSpace
from radheat_dolfinx.spaces.observer import Observer
from radheat_dolfinx.stepping.abstract_space import Space
from radheat_dolfinx.stepping.kernel.selection import kernel_notes
from radheat_dolfinx.stepping.stepper import Stepping
from radheat_dolfinx.storage.fingerprint import case_fingerprint
from radheat_dolfinx.storage.folder import Folder
from radheat_dolfinx.storage.mesh_file import save_mesh
from radheat_dolfinx.system.discretise import Discretisation


@dataclass(frozen=True)
class Prepared:
    """A case that is ready to be sampled.

    Attributes:
        case: The case.
        equations: The assembled equations, with the body that they belong to.
        plan: The space in which samples are solved, and why.
        target: The error that the space may have.
        tracer: Solves the case again on other steps or cells, and holds the ranks.
        timing: The steps and their error, if the run has chosen them.
        span: The range of temperature in degrees, if it is known.
        folder: The output folder, if there is one.
        earlier: The statistics of the samples that the folder already holds.
        mesh: The mesh and its error, if the run has chosen it.
    """

    case: Case
    equations: Discretisation
    plan: Plan
    target: Target
    tracer: Tracer
    timing: Timing | None
    span: float | None
    folder: Folder | None
    earlier: Statistics | None
    mesh: ChosenMesh | None

    @property
    def resumed(self) -> int:
        """The number of samples that need not be solved again."""
        return self.earlier.count if self.earlier else 0

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that the samples depend on. Collective."""
        body, data = self.equations.body, self.equations.data
        return self.tracer.comm.once(lambda: case_fingerprint(self.case, body, data))

    @cached_property
    def space(self) -> Space:
        """The reduced space of the plan, or else the fine space."""
        return self.plan.space or FineSpace(self.equations.system, self.case.samples)

    @cached_property
    def observer(self) -> Observer:
        """Evaluates the probes from a state of the space."""
        return Observer.of(self.equations.system, self.space, self.equations.body.probes)

    @cached_property
    def stepping(self) -> Stepping:
        """The time stepping of the samples."""
        system, reduced = self.equations.system, self.plan.space
        tolerance = solver_tolerance(self.case, self.target, system, reduced)
        return Stepping(self.case.scheme, tolerance, self.space.layout.ticker(self.tracer.comm))


def prepare(
    comm: Communicator,
    console: Console,
    case: Case,
    path: Path | None = None,
    overwrite: bool = False,
    physics: Sequence[Physics] = PHYSICS,
) -> Prepared:
    """Build the body, choose the steps, assemble, and choose and check a space. Collective.

    Work that the folder at `path` already holds is reused, and new work is saved there.
    """
    comm.common = case._functions()
    mesh = settle_mesh(comm, console, case, physics, path) if case.geometry.chooses_mesh else None
    specimen, timing = (mesh.specimen, mesh.timing) if mesh else (None, None)
    body = from_geometry(comm, console, case, partial(build_body, specimen=specimen))
    body = with_rays(comm, console, case, body, path)
    given, shared = survey(comm, console, case, body, physics)
    folder = None if path is None else claim_folder(comm, case, body, given.data, path, overwrite)
    if mesh and folder:
        comm.once(partial(save_mesh, folder, case, mesh))
    tracer = Tracer(comm, case, body, physics, shared)
    given, timing, folder = settle_steps(console, tracer, given, folder, timing)
    equations = assemble(comm, console, body, given, shared)
    del given  # It holds arrays on all nodes, and building a space needs the memory.

    span = range_of_temperature(console, tracer, equations.system, timing)
    target = space_target(case, span)
    plan, earlier = plan_run(comm, console, case, equations, target, folder)
    model = Prepared(case, equations, plan, target, tracer, timing, span, folder, earlier, mesh)
    space = model.space  # This is collective.
    if comm.is_root:
        body.remarks.note(*kernel_notes(space, case.samples))
    return model
