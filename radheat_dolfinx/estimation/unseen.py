"""Solve the rare events that no sample meets, and find what they would add to the statistics."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from radheat_dolfinx import safety_factors
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError, RunError
from radheat_dolfinx.estimation.tracing import Tracer
from radheat_dolfinx.remarks import Remark
from radheat_dolfinx.sampling.known import Ensemble
from radheat_dolfinx.sampling.rare_events import RareEvent, unseen_events
from radheat_dolfinx.system.equations import System

_WORTH_SAYING = 0.25  # An event that makes up more than this of the sampling error gets a warning.
# A likelier event gets no warning. Only a run of very few samples misses it, and such a run has a
# wide error bar anyway.
_RARE = 0.1


@dataclass(frozen=True)
class Unseen:
    """A rare event, and the probes of its members.

    Attributes:
        event: The event.
        probes: The members' probes at the shown times and then at their peaks, (times + 1, probes,
            members); None if the members cannot be solved.
        troughs: The members' negated troughs, (1, probes, members).
    """

    event: RareEvent
    probes: Array | None
    troughs: Array | None = None

    def mirrored(self) -> "Unseen":
        """The event as it goes with `Statistics.mirrored`."""
        return Unseen(self.event, self.troughs)

    def shift(self, means: Array) -> Array:
        """A bound on what the event would add to the samples' means, (times + 1, probes)."""
        return safety_factors.UNSEEN_EVENT * self._moment(means, 1)

    def variance(self, means: Array) -> Array:
        """A bound on what the event would add to the samples' variances, (times + 1, probes)."""
        return safety_factors.UNSEEN_EVENT * self._moment(means, 2)

    def _moment(self, means: Array, power: int) -> Array:
        if self.probes is None:
            return 0 * means
        return self.event.chance * np.mean(np.abs(self.probes - means[..., None]) ** power, axis=2)


def solve_unseen(tracer: Tracer, system: System, samples: int) -> list[Unseen]:
    """The events that none of the run's first samples meets, solved in the fine space."""
    if not (system.noise.inputs.functions and tracer.case.output.probes):
        return []

    def solved(own: Tracer, event: RareEvent) -> Unseen:
        draws = system.noise.with_scores(event.scores)
        try:
            paths = own(system, draws=draws)
        except (CaseError, RunError):
            return Unseen(event, None)
        both = np.vstack([paths.series[system.scheme.shown], paths.peaks[None]])
        probes, negated = np.split(both, 2, axis=1)
        return Unseen(event, probes, negated[-1:])

    events = unseen_events(Ensemble(system.noise, samples))
    return tracer.side_by_side([(1, partial(solved, event=event)) for event in events])


def unseen_warnings(
    unseen: list[Unseen], means: Array, errors: Array, count: int
) -> Iterator[Remark]:
    """A warning for each event that matters beside the sampling `errors` of the `means`."""
    for own in unseen:
        event, shift = own.event, own.shift(means)[-2:]
        what = (
            f"None of the {count:,} samples meets the rare values of "
            f"{' and '.join(event.parameters)} that change the case sharply. Their chance is about "
            f"{event.chance:.1g}"
        )
        if own.probes is None:
            text = f"{what}, and they could not be solved, so the error bar leaves them out."
            yield Remark("rare-event-unsolved", "parameters", text)
        elif event.chance < _RARE and (shift > _WORTH_SAYING * errors[-2:]).any():
            effect = np.abs(own.probes - means[..., None])[-2:].max()
            yield Remark(
                "rare-event-unsampled",
                "sampling.samples",
                f"{what}, and they move a probe by up to {effect:.3g}. The sampling error allows "
                "for them, but the standard deviation does not. To meet them, raise "
                f"sampling.samples to about {float(f'{5 / event.chance:.1g}'):,.0f}.",
            )
