"""Build the body of a case, assemble its equations, and find what its folder has so far."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from radheat_dolfinx.algebra.layout import Layout
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.assembly.rows import distribute
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.diagnostics.input_checks import slips
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.estimation import memory
from radheat_dolfinx.estimation.memory import distributes
from radheat_dolfinx.geometry.body import Body
from radheat_dolfinx.physics.forms import Data
from radheat_dolfinx.physics.terms import Physics
from radheat_dolfinx.runtime.communicator import Communicator
from radheat_dolfinx.runtime.console import Console
from radheat_dolfinx.sampling.statistics import Statistics
from radheat_dolfinx.storage.checkpoint import load_checkpoint
from radheat_dolfinx.storage.fingerprint import case_fingerprint, format_1_fingerprint, is_format_1
from radheat_dolfinx.storage.folder import Folder
from radheat_dolfinx.system.discretise import discretise
from radheat_dolfinx.system.energy_balance import EnergyBalance
from radheat_dolfinx.system.equations import System
from radheat_dolfinx.system.formulation import Formulation, formulate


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
        parts: The parts into which each step must be cut to see the loads, (steps,).
    """

    body: Body
    system: System
    balance: EnergyBalance
    folder: Folder | None
    earlier: Statistics | None
    data: Data
    lumped: bool
    parts: Array

    @property
    def done(self) -> int:
        """The number of samples that need not be run again."""
        return self.earlier.count if self.earlier else 0


def from_geometry[T](
    comm: Communicator, console: Console, case: Case, build: Callable[[Case], T]
) -> T:
    """What is built from the case's geometry, on every rank."""
    with console.stage("geometry"):
        # A DOLFINx mesh may lie on all ranks, which must then all help to gather it.
        if getattr(case.geometry, "mesh", None) is not None:
            return comm.share(build(case))
        return comm.once(lambda: build(case))


def survey(
    comm: Communicator, console: Console, case: Case, body: Body, physics: Sequence[Physics]
) -> tuple[Formulation, bool]:
    """Check the case and evaluate it on its own times. Also tells if the ranks share the mesh."""

    def formulated() -> tuple[Formulation, bool]:
        shared = distributes(case, body, comm.size, comm.on_node, comm.crowded)
        shared = shared and memory.may_share(case, comm.lossy, body.remarks)
        memory.require_room(case, body, memory.Ranks(comm.size, comm.on_node, shared))
        if (basis := case.method.basis) is not None and not basis.parent.is_dir():
            raise CaseError("method.basis", f"there is no folder {basis.parent}. Make it first.")
        on_ranks = f" on {comm.size} ranks" * (shared and comm.size > 1)
        console.say(f"assembling {len(body.domain.cells):,} cells{on_ranks}")
        given = formulate(case, body, comm.tick, physics)
        if given.events is None:
            body.remarks.warn(*slips(case, body, given.data))
        return given, shared

    with console.stage("assembly"):
        return comm.once(formulated)


def claim_folder(
    comm: Communicator, case: Case, body: Body, data: Data, path: Path, overwrite: bool
) -> Folder:
    """The folder at `path`, for this case."""

    def as_format_1() -> System:
        return discretise(formulate(case, body, comm.tick, as_format_1=True), body)[0]

    def claimed() -> Folder:
        folder = Folder(path, case_fingerprint(case, body, data), overwrite)
        if any(map(is_format_1, folder.fingerprints())):
            folder = replace(folder, former=format_1_fingerprint(case, body, as_format_1))
        folder.claim(_most_samples(case))
        return folder

    return comm.once(claimed)


def assemble(
    comm: Communicator,
    console: Console,
    case: Case,
    body: Body,
    given: Formulation,
    shared: bool,
    folder: Folder | None,
) -> Model:
    """The case's equations, and the samples that are done in its folder."""
    with console.stage("assembly"):
        nodes = distribute(comm, body.domain) if shared else Layout(len(body.fixed))
        tick = nodes.ticker(comm)
        system, balance = nodes.run(comm, lambda: discretise(given, body, nodes, tick))
    rows, most = system.unknowns, _most_samples(case)
    earlier = rows.run(comm, lambda: load_checkpoint(folder, rows, most)) if folder else None
    return Model(body, system, balance, folder, earlier, given.data, given.lumped, given.parts)


def _most_samples(case: Case) -> float:
    return math.inf if case.chooses_samples else case.samples
