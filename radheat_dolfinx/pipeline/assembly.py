"""Build the body of a case, assemble its equations, and find what its folder has so far."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.fem.discretise import Discretisation, discretise
from radheat_dolfinx.fem.energy_balance import EnergyBalance
from radheat_dolfinx.fem.forms import Data
from radheat_dolfinx.fem.system import System
from radheat_dolfinx.fem.terms.interface import Physics
from radheat_dolfinx.geometry.body import Body, build_body
from radheat_dolfinx.output.console import Console
from radheat_dolfinx.pipeline import memory
from radheat_dolfinx.pipeline.slips import slips
from radheat_dolfinx.runtime.communicator import Communicator
from radheat_dolfinx.sampling.statistics import Statistics
from radheat_dolfinx.storage.checkpoint import load_checkpoint
from radheat_dolfinx.storage.fingerprint import case_fingerprint, format_1_fingerprint, is_format_1
from radheat_dolfinx.storage.folder import Folder


@dataclass(frozen=True)
class Model:
    """A case that is ready to run.

    Attributes:
        body: Its mesh and materials.
        system: Its fine equations.
        balance: Their terms by name, for the heat flows.
        folder: Its output folder, if it has one.
        earlier: The samples that are done there.
        data: What the case's fields come to.
        lumped: Whether some cells' mass is lumped.
    """

    body: Body
    system: System
    balance: EnergyBalance
    folder: Folder | None
    earlier: Statistics | None
    data: Data
    lumped: bool

    @property
    def done(self) -> int:
        """The number of samples that need not be run again."""
        return self.earlier.count if self.earlier else 0


def read_geometry(comm: Communicator, console: Console, case: Case) -> Body:
    """The body, on every rank."""
    with console.stage("geometry"):
        # A DOLFINx mesh may lie on all ranks, which must then all help to gather it.
        if getattr(case.geometry, "mesh", None) is not None:
            return comm.share(build_body(case))
        return comm.once(lambda: build_body(case))


def assemble(
    comm: Communicator, console: Console, case: Case, body: Body, physics: Sequence[Physics]
) -> Model:
    """The case's equations, with no folder yet."""

    def assembled() -> Discretisation:
        memory.require_room(case, body, comm.on_node)
        if (basis := case.method.basis) is not None and not basis.parent.is_dir():
            raise CaseError("method.basis", f"there is no folder {basis.parent}. Make it first.")
        with console.stage("assembly", f"assembling {len(body.domain.cells):,} cells"):
            found = discretise(case, body, comm.tick, physics)
        body.remarks.warn(*slips(case, body, found.data))
        return found

    found = comm.once(assembled)
    return Model(body, found.system, found.balance, None, None, found.data, found.lumped)


def claim_folder(
    comm: Communicator, case: Case, model: Model, path: Path, overwrite: bool
) -> Model:
    """The model with the folder at `path`, and the samples that are done there."""

    def as_format_1() -> System:
        return discretise(case, model.body, comm.tick, as_format_1=True).system

    def claimed() -> tuple[Folder, Statistics | None]:
        folder = Folder(path, case_fingerprint(case, model.body, model.data), overwrite)
        if any(map(is_format_1, folder.fingerprints())):
            folder = replace(folder, former=format_1_fingerprint(case, model.body, as_format_1))
        folder.claim(case.samples)
        return folder, load_checkpoint(folder, case.samples)

    folder, earlier = comm.once(claimed)
    return replace(model, folder=folder, earlier=earlier)
