"""The search for the value at which a case just meets its limits.

The case is prepared anew for each value, so the parameter may enter anything, even the mesh. The
search follows by how much each limit is passed with the allowed chance. Unlike the chance itself,
that margin is smooth, and is known far from the answer too.
"""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from radheat_dolfinx import safety_factors
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.errors import CaseError, Runaway, RunError
from radheat_dolfinx.inference.crossing import Margins
from radheat_dolfinx.pipeline.job import petsc_remarks
from radheat_dolfinx.pipeline.preparation import Prepared, prepare
from radheat_dolfinx.pipeline.studies.chances import SPACE_GIVEN_UP
from radheat_dolfinx.pipeline.studies.excess import Excess
from radheat_dolfinx.pipeline.studies.solver import Solver, for_many_samples
from radheat_dolfinx.pipeline.studies.study import facts
from radheat_dolfinx.pipeline.studies.trials import Trial, run_remarks
from radheat_dolfinx.remarks import Remark, Remarks
from radheat_dolfinx.runtime.communicator import Communicator
from radheat_dolfinx.runtime.console import Console
from radheat_dolfinx.storage.journal import Journal

_SCANNED = 5  # So many values, over the whole range, show where the answer lies.
_GEOMETRIC = 3  # The values are spaced by ratios if the range spans more than this factor.
_BEFORE_RUNAWAY = 8  # The bisections that look for an answer short of a thermal runaway.
_MOST_TRIALS = 12  # The most values that are then tried.
_NEAR = 2  # A value is near enough to the answer if its margin is below so many times its error,
_EXACT = 1e-7  # or below this share of the margins' size.
_DRAWN = 0.99, 0.9, 0.5, 0.1, *10.0 ** -np.arange(2, 9)  # The chances that the report's curve has.


class Search:
    """The values that have been tried so far. All methods are collective.

    Attributes:
        owner: The fingerprint of this work, which the function that opens the journal sets.
    """

    def __init__(
        self, comm: Communicator, console: Console, case: Case, vary: str, chance: float | None
    ) -> None:
        self._comm, self._console, self._case, self._vary = comm, console, case, vary
        self._chance, self._names, self.owner = chance, list(case.output.limits), ""
        self._journal: Journal | None = None
        self._open: Callable[[Prepared], Journal] = lambda _: Journal()
        self._trials: dict[float, Trial] = {}
        self._is_reduced, self._samples = True, 0

    @contextmanager
    def _at(self, value: float) -> Iterator[None]:
        """Name the value in any error."""
        try:
            yield
        except CaseError as error:
            raise CaseError(error.key, f"at {self._vary} = {value:.6g}, {error.reason}") from None
        except RunError as error:
            raise type(error)(f"at {self._vary} = {value:.6g}: {error}") from None

    def scan(self, ends: tuple[float, float], opened: Callable[[Prepared], Journal]) -> None:
        """Try values over the whole range. `opened` takes the first prepared case to the journal.

        A value at which a source runs away is past any limit, and gives no margin. If the other
        values hold no answer, one is sought between them and that value.
        """
        self._open, failures = opened, dict[float, Runaway]()

        def attempt(value: float) -> None:
            try:
                with self._comm.together():
                    self._tried(value)
            except Runaway as error:
                failures[value] = error
                self._console.say(f"{self._vary} = {value:.6g}: thermal runaway")

        is_wide = 0 < _GEOMETRIC * ends[0] < ends[1]
        for value in (np.geomspace if is_wide else np.linspace)(*ends, _SCANNED).tolist():
            attempt(value)
        for left in range(_BEFORE_RUNAWAY if failures else -1, -1, -1):
            if len(self._trials) > 1 and self._margins(self._chance).crossings():
                return
            if not (left and self._trials):
                raise Runaway(f"no answer was found short of a runaway; {[*failures.values()][-1]}")
            pairs = itertools.product(failures, self._trials)
            attempt(min((abs(a - b), (a + b) / 2) for a, b in pairs)[1])

    def _tried(self, value: float, exact: bool = False, searches: bool = False) -> Solver:
        """Try a value. The samples start from the nearest trial's, unless this one `searches`."""
        with self._at(value), self._console.stage("preparing"):
            case = for_many_samples(self._case.replace(parameters={self._vary: value}))
            prepared = prepare(self._comm, Console(False), case)
        self._journal = self._journal or self._open(prepared)
        solver = Solver(prepared, self._console, self._journal)
        solver.is_reduced &= self._is_reduced
        near = min(self._trials.values(), key=lambda own: abs(own.value - value), default=None)
        with self._at(value), self._console.stage("sampling"):
            trial = Trial.of(value, self._chance, solver, None if searches else near, exact)
        self._trials[value] = trial
        self._samples += solver.solved
        said = (
            f"{name} is {abs(own):.3g} {'past' if own > 0 else 'within'} its limit"
            for name, own in zip(self._names, trial.margins, strict=True)
        )
        self._console.say(f"{self._vary} = {value:.6g}: {', '.join(said)}")
        return solver

    def _margins(self, chance: float | None) -> Margins:
        places = sorted(self._trials)
        return Margins(
            np.array(places), np.array([self._trials[own].levels(chance) for own in places])
        )

    def _root(self, near: float | None = None) -> float:
        """The lowest value at which the worst margin is 0, or the one that is `near` another."""
        margins = self._margins(self._chance)
        if roots := margins.crossings():
            return roots[0] if near is None else min(roots, key=lambda own: abs(own - near))
        best = np.abs(margins.worst()).argmin()
        worst = (margins.values[best] / margins.scales).argmax()
        own, likely = (
            margins.values[best, worst],
            f" with a chance of {self._chance:g}" if self._chance else "",
        )
        raise CaseError(
            "between",
            "the range holds no answer: "
            f"{'a limit is passed' if own > 0 else 'all limits are met'} "
            f"at each of the values tried. The nearest miss is at {self._vary} = "
            f"{margins.places[best]:.6g}, where {self._names[worst]!r} is {abs(own):.3g} "
            f"{'past' if own > 0 else 'within'} its limit{likely}. Move or widen the range.",
        )

    def answer(self) -> tuple[dict[str, Any], Remarks]:
        """Try values until one is near the answer, and give the summary and the remarks."""
        value, remarks, errors = self._root(), Remarks(), np.zeros(0)
        for attempt in range(_MOST_TRIALS):
            solver, last = self._tried(value, exact=True, searches=not attempt), self._trials[value]
            margins = self._margins(self._chance)
            ruling = int((last.margins / margins.scales).argmax())
            miss, floor = abs(last.margins[ruling]), _EXACT * margins.scales[ruling]
            value = self._root(value)
            if 0 < attempt < _MOST_TRIALS - 1 and miss > max(_NEAR * errors[ruling], floor):
                continue
            with self._console.stage("estimates"):
                parts, too_dear = last.errors(solver)
            errors = np.array([sum(filter(None, own.values())) for own in parts])
            if (parts[ruling]["space"] or 0) > max(
                errors[ruling] / 2, solver.prepared.target.degrees or 0
            ):
                self._is_reduced = False
                remarks.note(SPACE_GIVEN_UP)
                del self._trials[last.value]
            elif miss <= max(_NEAR * errors[ruling], floor):
                break
        remarks.add(run_remarks(solver.prepared))
        excess = Excess.of(solver, self._names[ruling])
        remarks.warn(*excess.few_rows(last.tails[ruling], last.margins[ruling]))
        remarks.add(petsc_remarks(self._comm))
        shift = (
            safety_factors.INTERPOLATED_SIZE * errors
            + max(miss / 4, floor) * margins.scales / margins.scales[ruling]
        )
        low, high = self._interval(margins, value, shift, remarks)
        if too_dear:
            remarks.warn(_MESH_SKIPPED)
        return {
            "value": value,
            "low": low,
            "high": high,
            "safe": "below" if margins.rises_at(value) else "above",
            "other_answers": [own for own in margins.crossings() if own != value],
            "probe": self._names[ruling],
            "errors": parts[ruling],
            "tried": [self._described(self._trials[own]) for own in margins.places],
            "curve": self._curve(),
            "samples": self._samples,
            "resumed_samples": self._journal.recalled if self._journal else 0,
            **facts(self._console, solver.prepared, self.owner, solver.is_reduced),
        }, remarks

    def _interval(
        self, margins: Margins, value: float, shift: Array, remarks: Remarks
    ) -> tuple[float, float]:
        """The values at which the limits are just met, if the margins are off by ± `shift`."""
        places, roots, ends = margins.places, margins.crossings(), [value]
        for side in (-1, 1):
            # A shifted crossing belongs to the answer if no other answer lies nearer to it.
            own = [
                x
                for x in margins.crossings(side * shift)
                if abs(x - value) <= min(abs(x - r) for r in roots)
            ]
            ends += own
        low, high = min(ends), max(ends)
        if len(ends) < 3:
            is_doubtful = np.abs(margins.worst()) <= np.max(shift / margins.scales)
            low, high = (
                min(low, *places[is_doubtful], value),
                max(high, *places[is_doubtful], value),
            )
            text = (
                "The errors of the computation could move the answer out of the range, so its "
                "interval is cut short. Widen the range, or lower accuracy.temperature."
            )
            remarks.warn(Remark("interval-cut-short", "between", text))
        rough = np.array([self._trials[own].sampling_errors for own in places]) + shift
        if roots[1:] or not margins.is_monotone(rough):
            others = ", ".join(f"{own:.4g}" for own in roots if own != value)
            what = "chance" if self._chance else "worst margin"
            text = f"The {what} is not monotone in {self._vary} over the range. "
            text += (
                f"The limits are also just met at about {others}."
                if others
                else "Between the values that were tried, there may be further answers."
            )
            remarks.warn(Remark("size-not-monotone", "between", text))
        return float(low), float(high)

    def _described(self, trial: Trial) -> dict[str, Any]:
        margins = dict(zip(self._names, trial.margins.tolist(), strict=True))
        return {"value": trial.value, "margins": margins}

    def _curve(self) -> list[list[float]]:
        """Pairs of a value and of the likeliest limit's chance there, by rising value."""
        if (allowed := self._chance) is None:
            return []
        chances = {allowed, *(own for own in _DRAWN if own >= allowed / 10.5)}
        return sorted([x, float(own)] for own in chances for x in self._margins(own).crossings())


_MESH_SKIPPED = Remark(
    "mesh-error-skipped",
    "accuracy.estimate",
    "The interval leaves out the mesh's error, for its cost. Set accuracy.estimate to "
    '["time", "mesh"], or to ["time"] to do without.',
)
