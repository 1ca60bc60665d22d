"""Correct and compress a space until it meets the tolerance on samples that it never saw."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.fem.system import System
from radheat_dolfinx.linear import LinearSolver
from radheat_dolfinx.reduction.check import Estimate, estimate
from radheat_dolfinx.reduction.cubature import cubature
from radheat_dolfinx.reduction.paths import Paths, References, follow, snapshot_steps, spaced
from radheat_dolfinx.reduction.pod import decompose
from radheat_dolfinx.reduction.trials import pilot_draws, trial_draws
from radheat_dolfinx.spaces.dense import CompressedSpace
from radheat_dolfinx.spaces.growing import NoLowRank
from radheat_dolfinx.spaces.multiscale import Galerkin, MultiscaleSpace
from radheat_dolfinx.spaces.span import Span
from radheat_dolfinx.stepping.space import Space
from radheat_dolfinx.stepping.stepper import Stepping

MARGIN = 0.6
"""A space passes if its estimated errors are below this share of the tolerance."""

MANY_SHAPES = 40
"""From this many shapes of noise, the solutions are taken to have no low rank."""

_REFERENCE = 0.02  # the references' own error, as a share of the tolerance
_SHARES = (0.2, 0.05, 0.05, 0.01)  # of the tolerance, for POD and cubature at each attempt
_PILOT_SETS = (1, 1, 2, 3)
_MOST_MODES = 200


@dataclass(frozen=True)
class Candidate[S: Space]:
    """A space and its errors against the fine one."""

    space: S
    estimate: Estimate


class Reducer:
    """Builds and checks the reduced spaces of one run.

    Args:
        system: The fine equations.
        stepping: The time stepping.
        samples: How many samples the run has.
        saved_steps: The steps whose fields it keeps.
        tolerance: The error allowed.
        compressing: Whether compression will be tried.
    """

    def __init__(
        self,
        system: System,
        stepping: Stepping,
        samples: int,
        saved_steps: Array,
        tolerance: float,
        compressing: bool,
    ) -> None:
        self._system, self._stepping, self._tolerance = system, stepping, tolerance
        self._control = spaced(saved_steps, 10)
        self._trials = trial_draws(system.noise, samples, extremes=compressing)
        low_rank = system.steps > 1 and (compressing or system.noise_shapes.shape[1] < MANY_SHAPES)
        self._references = References(system, _REFERENCE * tolerance, low_rank)
        self._pilots: list[Paths] = []
        self._exact: Paths | None = None

    def passes(self, candidate: Candidate[Space] | Candidate[MultiscaleSpace]) -> bool:
        """Whether a candidate is safely within the tolerance."""
        return candidate.estimate.worst <= MARGIN * self._tolerance

    def corrected(self, galerkin: Galerkin, correctors: bool) -> Candidate[MultiscaleSpace]:
        """The multiscale space: with the response to each load, and to what is then still missed."""
        system, span = self._system, Span(self._system.inner, galerkin.basis)
        # A body that no temperature holds can warm evenly, which a local basis misses.
        even = np.ones((system.size, int(system.size == len(system.level))))
        span.extend(self._unit(even), 1e-7)
        if correctors:
            span.extend(self._responses, 1e-3 * self._tolerance)
        best = self._checked(
            MultiscaleSpace(system, galerkin, span.vectors.copy(), self._tolerance)
        )
        for share, sets in zip(_SHARES[:3], _PILOT_SETS, strict=False):
            if self.passes(best) or not correctors:
                break
            limit, tick = share * self._tolerance, self._stepping.tick
            try:
                pod = decompose(
                    system, self._fine_pilots(sets), self._control, limit, tick, galerkin.basis
                )
            except NoLowRank:
                break
            span.extend(pod.modes, 1e-3)
            trial = self._checked(MultiscaleSpace(system, galerkin, span.vectors.copy(), limit))
            gain, best = best.estimate.worst / trial.estimate.worst, trial
            if gain < 1.5 and not self._references.low_rank:
                break
        return best

    def compressed(
        self, base: Candidate[MultiscaleSpace] | None, tests: Array
    ) -> Candidate[Space] | None:
        """The compressed form of the multiscale space, or of the fine one; None if none passes.

        Its cubature also integrates the radiation against `tests`.
        """
        system, stepping, control = self._system, self._stepping, self._control
        if base is None and not self._start_small():
            return None
        own: list[Paths] = []
        for share, sets in zip(_SHARES, _PILOT_SETS, strict=True):
            if base is not None and len(own) < sets:
                steps = snapshot_steps(system, control, base.space.size)
                own.append(follow(base.space, stepping, pilot_draws(system.noise, len(own)), steps))
            limit = share * self._tolerance
            try:
                pod = decompose(
                    system, own or self._fine_pilots(sets), control, limit, stepping.tick
                )
            except NoLowRank:
                return None
            if pod.modes.shape[1] > _MOST_MODES:
                return None
            rule = cubature(system, pod, tests, limit, stepping.tick)
            space = CompressedSpace(system, pod.modes, *rule)
            found = follow(space, stepping, self._trials.draws, control)
            candidate = Candidate[Space](space, self._estimate(found, self._reference()))
            if self.passes(candidate):
                return candidate
            if base is not None and not self.passes(base):  # then it only has to match its base
                same = follow(base.space, stepping, self._trials.draws, control)
                if self._estimate(found, same).worst <= MARGIN * self._tolerance / 2:
                    return candidate
        return None

    def _start_small(self) -> bool:
        """Run the first pilots and the trials as one batch, if they fit a small space."""
        pilots = pilot_draws(self._system.noise, 0)
        draws = np.concatenate([pilots, self._trials.draws], axis=2)
        if (paths := self._references.small(self._stepping, draws, self._control)) is None:
            return False
        self._pilots = [paths.only(slice(pilots.shape[2]))]
        self._exact = paths.only(slice(pilots.shape[2], None))
        return True

    def _fine_pilots(self, sets: int) -> list[Paths]:
        if not self._system.noise.sines.size and self._references.low_rank:
            return [self._reference()]
        while len(self._pilots) < sets:
            draws = pilot_draws(self._system.noise, len(self._pilots))
            self._pilots.append(self._references(self._stepping, draws, self._control, pilots=True))
        return self._pilots[:sets]

    def _reference(self) -> Paths:
        if self._exact is None:
            self._exact = self._references(self._stepping, self._trials.draws, self._control, False)
        return self._exact

    def _checked(self, space: MultiscaleSpace) -> Candidate[MultiscaleSpace]:
        found = follow(space, self._stepping, self._trials.draws, self._control)
        return Candidate(space, self._estimate(found, self._reference()))

    def _estimate(self, found: Paths, reference: Paths) -> Estimate:
        return estimate(self._system, found, reference, self._trials.typical)

    @cached_property
    def _responses(self) -> Array:
        """The quasi-static response to each shape of load and noise, by its weight in the run."""
        system = self._system
        inverse = LinearSolver(system.inner, system.multigrid)
        groups = []
        for shapes, factors in (
            (system.loads.shapes, system.loads.factors[1:]),
            (system.noise_shapes, np.diag(system.noise.typical())),
        ):
            self._stepping.tick()
            if shapes.size:
                fields = inverse(shapes, relative=1e-3 * self._tolerance)
                squares = np.abs(np.einsum("ik,ik->k", fields, shapes))
                fields = fields[:, squares > 0] / np.sqrt(squares[squares > 0])
                weights = (np.sqrt(squares) * np.abs(factors).max(axis=0))[squares > 0]
                # The load of a first step can dwarf the others, and they still matter later.
                groups.append(fields * np.minimum(weights / np.median(np.sort(weights)[-3:]), 1))
        return np.hstack([np.zeros((system.size, 0)), *groups])

    def _unit(self, fields: Array) -> Array:
        return fields / np.sqrt(np.einsum("ik,ik->k", fields, self._system.inner @ fields))
