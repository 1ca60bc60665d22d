"""Propagate the uncertainty through a prepared model: sample it, and estimate the errors."""

from dataclasses import replace
from typing import cast

from radheat_dolfinx.estimation.accounting import error_budget, first_samples, more_samples
from radheat_dolfinx.estimation.budget import Budget
from radheat_dolfinx.estimation.estimates import Estimates, estimate_errors
from radheat_dolfinx.estimation.unseen import solve_unseen
from radheat_dolfinx.pipeline.microstructures import Microstructures
from radheat_dolfinx.pipeline.preparation import Prepared
from radheat_dolfinx.runtime.console import Console
from radheat_dolfinx.sampling.montecarlo import MonteCarlo
from radheat_dolfinx.sampling.statistics import Statistics, merged
from radheat_dolfinx.storage.checkpoint import save_checkpoint

# A switch in the parameters may first show in later samples. Once their number has grown by this
# factor, the errors are estimated again.
_NEW_SAMPLES = 8


def propagate(console: Console, model: Prepared) -> tuple[Statistics | None, Budget]:
    """Solve samples until there are enough. Collective.

    Returns:
        The statistics at the nodes, on the ranks that hold the fine equations and None on the
        others; and the error budget.
    """
    case = model.case
    run = _Sampling(console, model)
    has_switches = bool(model.equations.system.noise.inputs.functions)
    run.advance(first_samples(case, run.done))
    estimates, estimated_at = run.estimates(), run.done
    while True:
        budget = run.budget(estimates)
        more = more_samples(case, budget, run.done)
        if more <= run.done:
            return run.statistics, budget
        run.advance(more)
        if has_switches and more >= _NEW_SAMPLES * estimated_at:
            estimates, estimated_at = run.estimates(), more


class _Sampling:
    """The samples of a run so far: their number `done`, and their `statistics` at the nodes."""

    def __init__(self, console: Console, model: Prepared) -> None:
        self._console, self._model, self._comm = console, model, model.tracer.comm
        self._system = model.equations.system
        self.done, self.statistics = model.resumed, model.earlier

    def advance(self, samples: int) -> None:
        """Go on until there are this many samples."""
        console, model = self._console, self._model
        save = self._with_earlier if model.folder else None
        brief = model.case.chooses_samples
        with console.stage("sampling"), console.progress(self.done, samples, brief) as progress:
            given = self._comm, self._system, model.space, model.stepping, model.observer, progress
            with self._comm.alone() as own:
                sampler = MonteCarlo(*given)
                if model.case.geometry.is_random:
                    sampler = Microstructures(*given, replace(model.tracer, comm=own))
                new = sampler.run(self.done, samples, save)
            self.statistics = self._with_earlier(new)
        self.done = samples

    def estimates(self) -> Estimates:
        """The errors of the steps and the mesh."""
        model = self._model
        known = (
            model.plan,
            model.timing,
            model.span,
            self.statistics,
            model.mesh.error if model.mesh else None,
        )
        return estimate_errors(self._console, model.tracer, model.equations, *known)

    def budget(self, estimates: Estimates) -> Budget:
        """All the errors of the samples so far."""
        model, system = self._model, self._system
        statistics = cast(Statistics, self.statistics)
        unseen = solve_unseen(model.tracer, system, self.done)
        return system.unknowns.run(
            self._comm,
            lambda: error_budget(
                model.case, estimates, model.plan.choice, statistics, system, unseen
            ),
        )

    def _with_earlier(self, new: Statistics | None) -> Statistics | None:
        """Merge new samples with the earlier ones at the nodes, and save a checkpoint. Collective.

        Ranks that do not hold the fine equations get None.
        """
        model, system = self._model, self._system
        if system.unknowns.distributed and not model.space.layout.distributed:
            new = self._comm.broadcast(new)
        elif not (system.unknowns.distributed or self._comm.is_root):
            return None
        total = merged(self.statistics, new and new.at_nodes(model.space, system))
        if model.folder and total and new and model.case.samples > 1:
            save_checkpoint(model.folder, system, total)
        return total
