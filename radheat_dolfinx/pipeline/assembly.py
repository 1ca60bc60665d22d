"""Build the body of a case, check it, claim its folder, and assemble its equations."""

from collections.abc import Callable, Sequence
from pathlib import Path

from radheat_dolfinx.algebra.layout import Layout
from radheat_dolfinx.assembly.rows import distribute
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.diagnostics.input_checks import input_warnings
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.estimation import memory
from radheat_dolfinx.estimation.memory import distributes
from radheat_dolfinx.geometry.body import Body
from radheat_dolfinx.physics.forms import Data
from radheat_dolfinx.physics.terms import Physics
from radheat_dolfinx.pipeline.migration import with_old_fingerprint
from radheat_dolfinx.pipeline.resume import most_samples
from radheat_dolfinx.radiation.irradiate import irradiated
from radheat_dolfinx.runtime.communicator import Communicator
from radheat_dolfinx.runtime.console import Console
from radheat_dolfinx.storage.fingerprint import case_fingerprint
from radheat_dolfinx.storage.folder import Folder
from radheat_dolfinx.storage.rays_file import load_rays, save_rays
from radheat_dolfinx.system.discretise import Discretisation, discretise
from radheat_dolfinx.system.formulation import Formulation, formulate


def from_geometry[T](
    comm: Communicator, console: Console, case: Case, build: Callable[[Case], T]
) -> T:
    """Call `build` on the case's geometry, and give every rank the result. Collective."""
    with console.stage("geometry"):
        # A DOLFINx mesh may lie on all ranks, which must then all help to gather it.
        if getattr(case.geometry, "mesh", None) is not None:
            return comm.share(build(case))
        return comm.once(lambda: build(case))


def with_rays(
    comm: Communicator, console: Console, case: Case, body: Body, path: Path | None
) -> Body:
    """The body with its network of radiation, from the rays that a folder holds. Collective."""
    if not case.radiation_travels:
        return body
    with console.stage("rays"):
        return irradiated(comm, case, body, lambda key: load_rays(path, key) if path else None)


def survey(
    comm: Communicator, console: Console, case: Case, body: Body, physics: Sequence[Physics]
) -> tuple[Formulation, bool]:
    """Check the case, and evaluate its terms and loads on its own times. Collective.

    Returns:
        The formulation, and whether the ranks share the mesh.
    """

    def checked() -> tuple[Formulation, bool]:
        given, shared = formulated(comm, case, body, physics)
        on_ranks = f" on {comm.size} ranks" if shared and comm.size > 1 else ""
        console.say(f"assembling {len(body.domain.cells):,} cells{on_ranks}")
        if given.events is None:  # Otherwise `settle_steps` checks the input, on the final steps.
            body.remarks.warn(*input_warnings(case, body, given.data))
        return given, shared

    with console.stage("assembly"):
        return comm.once(checked)


def formulated(
    comm: Communicator, case: Case, body: Body, physics: Sequence[Physics]
) -> tuple[Formulation, bool]:
    """What `survey` gives, on one rank and without its words. Refuses a run that cannot fit."""
    shared = distributes(case, body, comm.size, comm.on_node, comm.crowded)
    shared = shared and memory.may_share(case, comm.lossy, body.remarks)
    memory.require_room(case, body, memory.Ranks(comm.size, comm.on_node, shared))
    if (basis := case.method.basis) is not None and not basis.parent.is_dir():
        raise CaseError("method.basis", f"there is no folder {basis.parent}. Make it first.")
    return formulate(case, body, comm.tick, physics), shared


def claim_folder(
    comm: Communicator, case: Case, body: Body, data: Data, path: Path, overwrite: bool
) -> Folder:
    """Take the folder at `path` for this case, unless it holds other work. Collective."""

    def claimed() -> Folder:
        folder = Folder(path, case_fingerprint(case, body, data), overwrite)
        folder = with_old_fingerprint(folder, case, body, comm.tick)
        folder.claim(most_samples(case))
        if body.network is not None:
            save_rays(folder, body.network.traced)
        return folder

    return comm.once(claimed)


def assemble(
    comm: Communicator, console: Console, body: Body, given: Formulation, shared: bool
) -> Discretisation:
    """Assemble the equations. Each rank gets its own rows if the mesh is `shared`, and else all."""
    with console.stage("assembly"):
        nodes = distribute(comm, body.domain, body.homes) if shared else Layout(len(body.fixed))
        tick = nodes.ticker(comm)
        return nodes.run(comm, lambda: discretise(given, body, nodes, tick))
