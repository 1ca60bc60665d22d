"""By how much a sample passes one limit, as a function of independent standard normal numbers."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from radheat_dolfinx import safety_factors
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.expressions.scope import IMPOSSIBLE
from radheat_dolfinx.inference.rare_samples import RareSampler
from radheat_dolfinx.inference.tail import Tail
from radheat_dolfinx.pipeline.studies.solver import RUNAWAY, Solver
from radheat_dolfinx.remarks import Remark

_MOST_NUMBERS = 1000  # Importance sampling cannot learn a shift in more random numbers than this.
_ORDERING = 128  # So many samples show which rows of a file of draws come nearest to the limit.
_FEW_ROWS = 5  # A chance must rest on more rows of that file than this.
_FEW_RUNAWAYS = 0.25  # A warning is given if runaways cause more than this share of a chance.
_ROUNDING = 1e-10  # A probe must pass its limit by this share of the limit.


@dataclass(frozen=True)
class Excess:
    """The peak of a probe less its upper limit, or its lower limit less its trough.

    A sample whose source runs away is past any limit, and has the excess `RUNAWAY`.

    A *point* has the scores of the parameters that have a distribution. If there is a file of
    draws, one more number picks its row. The random numbers of the noise follow.

    Attributes:
        solver: Solves the samples.
        name: The probe's name.
        order: The rows of the file of draws, from the one that passes the limit least.
    """

    solver: Solver
    name: str
    order: Array

    @classmethod
    def of(cls, solver: Solver, name: str) -> "Excess":
        """The excess of a probe. Another order of the rows would give its chance more slowly."""
        rows = np.array(list(solver.prepared.case.scope.rows.values()))
        found = cls(solver, name, np.arange(rows.shape[-1]))
        if found.shape[1] > _MOST_NUMBERS:
            raise CaseError(
                "noise",
                f"a sample has {found.shape[1]:,} random numbers, and rare samples can be found "
                f"in at most {_MOST_NUMBERS:,}. Use fewer terms or spatial modes.",
            )
        if not rows.size:
            return found
        points = np.random.RandomState(0).standard_normal((_ORDERING, found.shape[1]))
        columns = np.vstack([rows[:, found._rows(points)], points.T[: found.shape[0] - 1]]).T
        values = found(points)
        slopes = np.linalg.lstsq(columns - columns.mean(axis=0), values - values.mean())[0]
        return replace(found, order=np.argsort(slopes[: len(rows)] @ rows, kind="stable"))

    @property
    def shape(self) -> tuple[int, int]:
        """The number of a point's entries for the parameters, and that of all its entries."""
        noise = self.solver.system.noise
        count = noise.parameters - len(noise.inputs.scope.drawn) + bool(len(self.order))
        return count, count + noise.modes * noise.terms

    def sampler(self, limit: float, least: float, *stream: int) -> RareSampler:
        """A sampler of this excess, whose random numbers depend on the case's seed and `stream`."""
        case = self.solver.prepared.case
        seeds = [case.sampling.seed, 2**31 + 2, list(case.output.probes).index(self.name), *stream]
        return RareSampler(self, self.shape, limit, least, np.random.RandomState(seeds))

    def _rows(self, points: Array) -> Array:
        places = ndtr(points[:, self.shape[0] - 1]) * len(self.order)
        return self.order[np.minimum(places.astype(int), len(self.order) - 1)]

    def draws(self, points: Array) -> Array:
        """The draws of some points. No score goes beyond where the properties were checked."""
        noise, count = self.solver.system.noise, self.shape[0]
        rows, own = noise.inputs.scope.rows, iter(points.T.clip(-IMPOSSIBLE, IMPOSSIBLE))
        scores = [
            rows[i][self._rows(points)] if i in rows else next(own) for i in range(noise.parameters)
        ]
        draws = noise.with_scores(np.reshape(scores, (noise.parameters, len(points))))
        draws[:, : noise.terms] = points[:, count:].T.reshape(noise.modes, noise.terms, len(points))
        return draws

    def __call__(self, points: Array, fine: bool = False) -> Array:
        """The excess at each point."""
        case, scheme = self.solver.prepared.case, self.solver.system.scheme
        (limit, side), index = case.output.limit(self.name), self._index
        limit += case._zeros[index]

        def outcome(series: Array) -> Array:
            peaks = scheme.peaks(side * series[:, index])[0]
            excess = peaks - side * limit - _ROUNDING * abs(limit)
            return np.where(series[-1, index] == RUNAWAY, RUNAWAY, excess)[:, None]

        return self.solver(self.draws(points), outcome, f"{index} {side} {limit}", fine)[:, 0]

    @property
    def _index(self) -> int:
        return list(self.solver.prepared.case.output.probes).index(self.name)

    def doubts(self, tail: Tail, level: float) -> Iterator[Remark]:
        """The reasons to doubt the chance of passing a level that these samples give."""
        yield from self._few_rows(tail, level)
        if (share := tail.chance(RUNAWAY / 2)) > _FEW_RUNAWAYS * tail.chance(level):
            text = (
                f"A source runs away with a chance of about {share:.2g}, and such samples count "
                f"as past the limit of {self.name!r}. The interval does not cover how far the "
                "cells and the steps move a runaway, so check the result on finer ones."
            )
            yield Remark("chance-of-runaway", f"output.limits.{self.name}", text)

    def _few_rows(self, tail: Tail, level: float) -> Iterator[Remark]:
        """A warning if the samples beyond a level come from few rows of the file of draws."""
        values, weights = tail.held
        if not (len(self.order) and (beyond := values >= level).any()):
            return
        shares = np.bincount(
            self._rows(tail.points[beyond]), weights[beyond] / weights[beyond].sum()
        )
        if 1 / (shares @ shares) < min(_FEW_ROWS, len(self.order) / 2):
            text = (
                f"The chance of {self.name!r} rests on only a few of the {len(self.order):,} rows "
                "of sampling.draws. The file holds nothing rarer than its rows, so the true chance "
                "may be far higher. Use more rows, or give those parameters distributions."
            )
            yield Remark("chance-from-few-rows", "sampling.draws", text)

    def space_error(self, points: Array) -> float:
        """The largest error of the reduced space at some points."""
        if not self.solver.is_reduced:
            return 0.0
        return safety_factors.VALIDATION * float(
            np.abs(self(points) - self(points, fine=True)).max()
        )

    def other_errors(self, points: Array) -> tuple[dict[str, float | None], bool]:
        """The largest errors of the steps, the mesh and the radiation at some points.

        Returns:
            The errors, with None for one that was not estimated; and whether the mesh's error was
                left out for its cost.
        """
        case, found = self.solver.prepared.case, self.solver.errors(self.draws(points))
        place = self._index + (case.output.side(self.name) == "below") * len(case.output.probes)
        parts = {"time": found.time, "mesh": found.mesh, "radiation": found.radiation}
        errors = {
            n: float(np.abs(own.peaks[place]).max()) if own else None for n, own in parts.items()
        }
        return errors | ({} if case.radiation_travels else {"radiation": 0.0}), found.too_dear
