"""Share the samples among the ranks, and collect and save their statistics."""

from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.output.console import Console
from radheat_dolfinx.pipeline.assembly import Model
from radheat_dolfinx.pipeline.selection import solver_tolerance
from radheat_dolfinx.runtime.communicator import Communicator
from radheat_dolfinx.sampling.montecarlo import MonteCarlo
from radheat_dolfinx.sampling.statistics import Recorder, Statistics, merged
from radheat_dolfinx.spaces.fine import FineSpace
from radheat_dolfinx.stepping.abstract_space import Space
from radheat_dolfinx.stepping.stepper import Stepping
from radheat_dolfinx.storage.checkpoint import save_checkpoint


def propagate(
    comm: Communicator, console: Console, case: Case, model: Model, reduced: Space | None
) -> Statistics | None:
    """The statistics of all samples at the nodes, on the ranks that `Layout.run` uses.

    With no `reduced` space, the samples are solved in the fine one.
    """
    system, folder, rows = model.system, model.folder, model.system.unknowns
    space = reduced or FineSpace(system)
    recorder = Recorder.of(system, space, model.body.probes, case.saved_steps)
    tolerance = solver_tolerance(case, system, reduced)
    stepping = Stepping(case.scheme, tolerance, space.layout.ticker(comm))

    def with_earlier(new: Statistics | None) -> Statistics | None:
        if rows.distributed and not space.layout.distributed:
            new = comm.broadcast(new)
        elif not (rows.distributed or comm.is_root):
            return None
        total = merged(model.earlier, new and new.at_nodes(space, system))
        if folder is not None and total is not None and new is not None and case.samples > 1:
            save_checkpoint(folder, rows, total)
        return total

    with console.stage("sampling"), console.progress(model.done, case.samples) as progress:
        sampler = MonteCarlo(comm, space, stepping, recorder, progress)
        return with_earlier(sampler.run(model.done, case.samples, with_earlier if folder else None))
