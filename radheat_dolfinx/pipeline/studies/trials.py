"""Try one value of the parameter that is sized: prepare the case there, and judge its limits."""

from dataclasses import dataclass, replace

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.tables import Accuracy
from radheat_dolfinx.errors import Runaway
from radheat_dolfinx.inference.mixture import Mixture
from radheat_dolfinx.inference.tail import Tail
from radheat_dolfinx.pipeline.preparation import Prepared
from radheat_dolfinx.pipeline.propagation import propagate
from radheat_dolfinx.pipeline.publication import doubts
from radheat_dolfinx.pipeline.studies.chances import CHECKED_SAMPLES
from radheat_dolfinx.pipeline.studies.excess import Excess
from radheat_dolfinx.pipeline.studies.solver import RUNAWAY, Solver
from radheat_dolfinx.remarks import Remarks
from radheat_dolfinx.runtime.console import Console

_ACCURACY = 0.15  # The default of ``accuracy.chance``.
_PLAIN_SAMPLES = 16  # So many ordinary samples are checked for what a run would warn of.


@dataclass(frozen=True)
class Trial:
    """The limits at one value of the parameter.

    Attributes:
        value: The value.
        chance: The chance that is allowed; None if nothing is random.
        tails: Samples of each limit's excess. With nothing random, each has one.
        mixtures: The distributions that lead to each limit, if anything is random.
    """

    value: float
    chance: float | None
    tails: list[Tail]
    mixtures: list[Mixture]

    @classmethod
    def of(
        cls, value: float, chance: float | None, solver: Solver, near: "Trial | None", exact: bool
    ) -> "Trial":
        """Sample the limits, roughly or to the case's accuracy. Collective.

        The samples start from those of a `near` trial. With none, they start from a new search.
        """
        case, tails, mixtures = solver.prepared.case, [], []
        for index, name in enumerate(case.output.limits):
            excess = Excess.of(solver, name)
            if chance is None:
                point = np.zeros((1, 0))
                tails.append(Tail(excess(point), np.ones(1), np.zeros(1, int), point))
                continue
            sampler = excess.sampler(np.inf, chance, exact)
            mixture, rough = sampler.adapted(near.mixtures[index] if near else None)
            # A large chance is found as closely as the chance of meeting the limit would be.
            accuracy = (case.accuracy.chance or _ACCURACY) * min((1 - chance) / chance, 1)
            tails.append(sampler.converged(mixture, accuracy) if exact else rough)
            mixtures.append(mixture)
            if tails[-1].level(chance) == RUNAWAY:
                raise Runaway(f"thermal runaway, with a chance of more than {chance:g}.")
        return cls(value, chance, tails, mixtures)

    def levels(self, chance: float | None) -> Array:
        """By how much each limit is passed with a chance."""
        return np.array([own.level(chance or 0.5) for own in self.tails])

    @property
    def margins(self) -> Array:
        """By how much each limit is passed with the chance that is allowed."""
        return self.levels(self.chance)

    @property
    def sampling_errors(self) -> Array:
        """How far the sampling may have moved the `margins`."""
        if (chance := self.chance) is None:
            return np.zeros(len(self.tails))
        found = []
        for tail, level in zip(self.tails, self.margins, strict=True):
            error = min(tail.error(level), 0.9 * chance, 0.9 * (1 - chance))
            ends = np.array([tail.level(chance + side * error) for side in (-1, 1)])
            found.append(np.abs(ends - level).max())
        return np.array(found)

    def errors(self, solver: Solver) -> tuple[list[dict[str, float | None]], bool]:
        """The parts of each margin's error, and whether the mesh's was left out for its cost."""
        found, too_dear = [], False
        limits = solver.prepared.case.output.limits
        for name, tail, level, sampling in zip(
            limits, self.tails, self.margins, self.sampling_errors, strict=True
        ):
            excess, points = Excess.of(solver, name), tail.nearest(level, CHECKED_SAMPLES)
            others, too_dear = excess.other_errors(points)
            found.append(
                others | {"space": excess.space_error(points), "sampling": float(sampling)}
            )
        return found, too_dear


def run_remarks(prepared: Prepared) -> Remarks:
    """What a short run of the prepared case would remark on. Collective."""
    case = prepared.case
    samples = {"samples": _PLAIN_SAMPLES if case.is_random else 1}
    case = case.replace(sampling=samples, accuracy=Accuracy(estimate=()))
    short = replace(prepared, case=case, tracer=replace(prepared.tracer, case=case))
    quiet = Console(False)
    doubts(quiet, short, *propagate(quiet, short))
    return prepared.equations.body.remarks
