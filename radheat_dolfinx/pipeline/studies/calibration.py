"""The best fit of one prepared case, with the likelihood around it and its numerical errors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.estimation.estimates import steps_for_mesh
from radheat_dolfinx.inference.least_squares import Optimum, optima, starts
from radheat_dolfinx.inference.likelihood import Likelihood
from radheat_dolfinx.inference.readings import Blocks
from radheat_dolfinx.pipeline.studies.solver import Solver
from radheat_dolfinx.storage.fingerprint import digest

_RIVAL = 3.0  # Another optimum rivals the best if its log posterior is lower by less than this,
_APART = 25.0  # and its squared distance in standard deviations is over this for each parameter.


@dataclass(frozen=True)
class Calibration:
    """A case's readings and its best fit. All methods that solve anything are collective.

    Attributes:
        solver: Solves the case.
        blocks: The readings.
        found: The optimum from each start, with the best first.
    """

    solver: Solver
    blocks: Blocks
    found: tuple[Optimum, ...] = ()

    def fitted(
        self, random: np.random.RandomState, earlier: "Calibration | None" = None
    ) -> "Calibration":
        """The calibration with its optima, from new starts or from the `earlier` optima."""
        if earlier is None:
            first = starts(self.residuals, self.solver.system.noise.parameters, random)
        else:
            first = np.array([own.scores for own in (earlier.best, *earlier.rivals)])
        are_scaled = all(own.uncertainty for own in self.blocks.records)
        return replace(self, found=tuple(optima(self.residuals, first, are_scaled)))

    @property
    def best(self) -> Optimum:
        """The best fit."""
        return self.found[0]

    @property
    def rivals(self) -> list[Optimum]:
        """The other optima that lie far from the best fit, and fit about as well."""
        scores = np.array([own.scores for own in self.found])
        rows = self.likelihood.statistics(np.array([own.residuals for own in self.found]))
        densities = self.likelihood(rows) - np.sum(scores**2, axis=1) / 2
        is_far = self.distances(self.best, scores) > _APART * scores.shape[1]
        return [self.found[i] for i in np.flatnonzero(is_far & (densities > densities[0] - _RIVAL))]

    def distances(self, optimum: Optimum, scores: Array) -> Array:
        """The squared distance of each row of scores from an optimum, in standard deviations."""
        offsets = (scores - optimum.scores).T
        along = self.likelihood.directions.T @ optimum.jacobian @ offsets
        of_readings = along * np.linalg.solve(self.likelihood.typical, along)
        return np.sum(offsets**2, axis=0) + np.sum(of_readings, axis=0)

    @cached_property
    def _linear(self) -> tuple:
        solver = self.solver
        return self.blocks.linear(solver.system.scheme, len(solver.prepared.case.output.probes))

    def _residuals_of(self, series: Array) -> Array:
        (matrix, wanted), shown = self._linear, series[self.solver.system.scheme.shown]
        return (matrix @ shown.reshape(-1, series.shape[2])).T - wanted

    def residuals(self, scores: Array) -> Array:
        """The blocks' residuals for each row of scores."""
        return self.solver.smooth(scores, self._residuals_of, "residuals")

    @property
    def draws(self) -> Array:
        """The draws of the best fit."""
        return self.solver.system.noise.with_scores(self.best.scores[:, None])

    @cached_property
    def series(self) -> Array:
        """The best fit's probes in the fine space, at the shown times, (times, probes)."""
        shown = self.solver.system.scheme.shown
        row = self.solver(self.draws, lambda own: own[shown].reshape(1, -1), "series", fine=True)
        return row.reshape(len(shown), -1)

    @cached_property
    def likelihood(self) -> Likelihood:
        """The likelihood."""
        scheme, best = self.solver.system.scheme, self.best
        misses = (own.misses(scheme, self.series) for own in self.blocks.records)
        misfits = np.array([np.sqrt(np.mean(own**2)) for own in misses])
        return Likelihood.of(self.blocks, best.residuals, best.jacobian, misfits)

    def log_likelihood(self, scores: Array) -> Array:
        """The logarithm of the likelihood of each row of scores."""
        likelihood = self.likelihood

        def outcome(series: Array) -> Array:
            return likelihood.statistics(self._residuals_of(series))

        return likelihood(self.solver.smooth(scores, outcome, self._meaning))

    @cached_property
    def _meaning(self) -> str:
        return digest("statistics", [self.likelihood.directions])

    @cached_property
    def _gain(self) -> Array:
        """The linearised data's precision times their Jacobian, (parameters, blocks)."""
        directions = self.likelihood.directions
        return (
            np.linalg.solve(self.likelihood.typical, directions.T @ self.best.jacobian).T
            @ directions.T
        )

    @cached_property
    def covariance(self) -> Array:
        """The covariance of the scores in the linearised posterior."""
        precision = self._gain @ self.best.jacobian
        values, vectors = np.linalg.eigh((precision + precision.T) / 2)
        return vectors / (1 + np.maximum(values, 0)) @ vectors.T

    @cached_property
    def shifts(self) -> dict[str, Array]:
        """How far each numerical error that was estimated moves the best scores."""
        solver, prepared = self.solver, self.solver.prepared
        found, scheme = solver.errors(self.draws), solver.system.scheme
        (matrix, wanted), count = self._linear, len(prepared.case.output.probes)
        errors = {"space": self.best.residuals - (matrix @ self.series.ravel() - wanted)}
        steps = {"time": scheme, "radiation": scheme}
        steps["mesh"] = steps_for_mesh(prepared.tracer, solver.system)[0]
        for name, own in steps.items():
            if (error := getattr(found, name)) is not None:
                errors[name] = (
                    self.blocks.linear(own, count)[0] @ error.series[:, :count, 0].ravel()
                )
        return {name: self.covariance @ self._gain @ own for name, own in errors.items()}

    def weight_of(self, *parts: str, least: float = 0.0) -> float:
        """How far some numerical errors move any combination of scores, in its standard deviations.

        A combination may be known far better than any one score. A standard deviation counts as at
        `least` so large.
        """
        variances, vectors = np.linalg.eigh(self.covariance)
        spreads = np.sqrt(np.maximum(variances, max(least**2, np.finfo(float).eps)))
        shifts = (own for name, own in self.shifts.items() if name in parts)
        return float(sum(np.linalg.norm(own @ vectors / spreads) for own in shifts))
