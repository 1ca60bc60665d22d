"""Share the samples among the ranks, and collect and save their statistics."""

from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.pipeline.assembly import Model
from radheat_dolfinx.pipeline.selection import solver_tolerance
from radheat_dolfinx.runtime.communicator import Communicator
from radheat_dolfinx.runtime.console import Console
from radheat_dolfinx.sampling.montecarlo import MonteCarlo
from radheat_dolfinx.sampling.statistics import Statistics, merged
from radheat_dolfinx.spaces.fine import FineSpace
from radheat_dolfinx.spaces.observer import Observer
from radheat_dolfinx.stepping.abstract_space import Space
from radheat_dolfinx.stepping.stepper import Stepping
from radheat_dolfinx.storage.checkpoint import save_checkpoint


class Propagation:
    """The samples of a run. With no `reduced` space, they are solved in the fine one.

    Attributes:
        done: How many there are so far.
        statistics: Theirs at the nodes, on the ranks that `Layout.run` uses.
    """

    def __init__(
        self, comm: Communicator, console: Console, case: Case, model: Model, reduced: Space | None
    ) -> None:
        self._comm, self._console, self._case, self._model = comm, console, case, model
        self._space = space = reduced or FineSpace(model.system, case.samples)
        self._observer = Observer.of(model.system, space, model.body.probes)
        tolerance = solver_tolerance(case, model.system, reduced)
        self._stepping = Stepping(case.scheme, tolerance, space.layout.ticker(comm))
        self.done, self.statistics = model.done, model.earlier

    def advance(self, samples: int) -> None:
        """Go on until there are this many."""
        console, save = self._console, self._with_earlier if self._model.folder else None
        brief = self._case.chooses_samples
        with console.stage("sampling"), console.progress(self.done, samples, brief) as progress:
            sampler = MonteCarlo(
                self._comm,
                self._model.system,
                self._space,
                self._stepping,
                self._observer,
                progress,
            )
            self.statistics = self._with_earlier(sampler.run(self.done, samples, save))
        self.done = samples

    def _with_earlier(self, new: Statistics | None) -> Statistics | None:
        comm, space, system, folder = (
            self._comm,
            self._space,
            self._model.system,
            self._model.folder,
        )
        if system.unknowns.distributed and not space.layout.distributed:
            new = comm.broadcast(new)
        elif not (system.unknowns.distributed or comm.is_root):
            return None
        total = merged(self.statistics, new and new.at_nodes(space, system))
        if folder is not None and total is not None and new is not None and self._case.samples > 1:
            save_checkpoint(folder, system.unknowns, total, system.noise)
        return total
