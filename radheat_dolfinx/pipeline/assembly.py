"""What the root alone holds of a run: the assembled case, and what its folder has so far."""

from dataclasses import dataclass, replace
from pathlib import Path

from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.fem.discretise import discretise
from radheat_dolfinx.fem.energy_balance import Ledger
from radheat_dolfinx.fem.forms import Data
from radheat_dolfinx.fem.system import System
from radheat_dolfinx.geometry.body import Body
from radheat_dolfinx.output.console import Console
from radheat_dolfinx.pipeline import memory
from radheat_dolfinx.pipeline.slips import slips
from radheat_dolfinx.runtime.communicator import Team
from radheat_dolfinx.sampling.statistics import Tally
from radheat_dolfinx.storage.checkpoint import load_checkpoint
from radheat_dolfinx.storage.fingerprint import case_fingerprint, format_1_fingerprint, is_format_1
from radheat_dolfinx.storage.folder import Folder


@dataclass(frozen=True)
class Model:
    """A case that is ready to run.

    Attributes:
        body: Its mesh and materials.
        system: Its fine equations.
        ledger: Their terms by name, for the heat flows.
        folder: Its output folder, if it has one.
        earlier: The samples that are done there.
        data: What the case's fields come to.
        lumped: Whether some cells' mass is lumped.
    """

    body: Body
    system: System
    ledger: Ledger
    folder: Folder | None
    earlier: Tally | None
    data: Data
    lumped: bool

    @property
    def done(self) -> int:
        """The number of samples that need not be run again."""
        return self.earlier.count if self.earlier else 0


def build_model(
    team: Team, console: Console, case: Case, body: Body, path: Path | None, overwrite: bool
) -> Model:
    """Assemble the case, and claim the folder at `path` for it."""
    memory.require_room(case, body, team.on_node)
    if (basis := case.method.basis) is not None and not basis.parent.is_dir():
        raise CaseError("method.basis", f"there is no folder {basis.parent}. Make it first.")
    with console.stage("assembly", f"assembling {len(body.domain.cells):,} cells"):
        found = discretise(case, body, team.tick)
    body.remarks.warn(*slips(case, body, found.data))
    model = Model(body, found.system, found.ledger, None, None, found.data, found.lumped)
    if path is None:
        return model
    folder = Folder(path, case_fingerprint(case, body, found.data), overwrite)
    if any(map(is_format_1, folder.fingerprints())):
        former = format_1_fingerprint(
            case, body, lambda: discretise(case, body, team.tick, True).system
        )
        folder = replace(folder, former=former)
    folder.claim(case.samples)
    return replace(model, folder=folder, earlier=load_checkpoint(folder, case.samples))
