"""Hand the chosen space to all ranks, and collect and save their samples on the root."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.fem.system import System
from radheat_dolfinx.output.console import Console
from radheat_dolfinx.pipeline.assembly import Model
from radheat_dolfinx.pipeline.selection import solver_tolerance
from radheat_dolfinx.runtime.communicator import Team
from radheat_dolfinx.sampling.montecarlo import MonteCarlo
from radheat_dolfinx.sampling.statistics import Recorder, Tally, merged
from radheat_dolfinx.spaces.fine import FineSpace
from radheat_dolfinx.stepping.abstract_space import Space
from radheat_dolfinx.stepping.stepper import Stepping
from radheat_dolfinx.storage.checkpoint import save_checkpoint


@dataclass(frozen=True)
class _Order:
    """What a rank needs to sample. For the fine space, each makes its own from the system."""

    equations: Space | System
    recorder: Recorder
    tolerance: float
    first: int

    def sampler(self, team: Team, case: Case, progress: Callable[[float], None]) -> MonteCarlo:
        space = FineSpace(self.equations) if isinstance(self.equations, System) else self.equations
        stepping = Stepping(case.scheme, self.tolerance, team.tick)
        return MonteCarlo(team, space, stepping, self.recorder, progress)


def help_with_samples(team: Team, case: Case) -> None:
    """On a rank other than the root: take a share of the samples."""
    order: _Order = team.share(None)
    order.sampler(team, case, lambda _: None).run(order.first, case.samples, None)


def collect_samples(
    team: Team, console: Console, case: Case, model: Model, space: Space | None
) -> Tally:
    """On the root: the tally of all samples at the nodes. No `space` means the fine one."""
    system, folder = model.system, model.folder
    recorder = Recorder.of(system, space, model.body.probes, case.saved_steps)
    # A copy leaves out the matrices that the system has cached.
    equations = space or replace(system)
    order = team.share(
        _Order(equations, recorder, solver_tolerance(case, system, space), model.done)
    )
    with console.stage("sampling"), console.progress(model.done, case.samples) as progress:
        sampler = order.sampler(team, case, progress)

        def with_earlier(new: Tally | None) -> Tally:
            total = merged(model.earlier, new and new.at_nodes(sampler.space, system.size))
            assert total is not None
            if folder is not None and new is not None and case.samples > 1:
                save_checkpoint(folder, total)
            return total

        return with_earlier(sampler.run(model.done, case.samples, with_earlier if folder else None))
