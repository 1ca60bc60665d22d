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
) -> Statistics:
    """The statistics of all samples at the nodes. With no `reduced` space, in the fine one."""
    system, folder = model.system, model.folder
    recorder = Recorder.of(system, reduced, model.body.probes, case.saved_steps)
    stepping = Stepping(case.scheme, solver_tolerance(case, system, reduced), comm.tick)
    space = reduced or FineSpace(system)

    def with_earlier(new: Statistics | None) -> Statistics:
        total = merged(model.earlier, new and new.at_nodes(space, system.size))
        assert total is not None
        if folder is not None and new is not None and case.samples > 1:
            save_checkpoint(folder, total)
        return total

    with console.stage("sampling"), console.progress(model.done, case.samples) as progress:
        sampler = MonteCarlo(comm, space, stepping, recorder, progress)
        new = sampler.run(model.done, case.samples, with_earlier if folder else None)
        return comm.once(lambda: with_earlier(new))
