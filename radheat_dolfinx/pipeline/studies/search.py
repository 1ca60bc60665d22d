"""The search for the value at which a case just meets its limits.

The case is prepared anew for each value, so the parameter may enter anything, even the mesh. The
search follows by how much each limit is passed with the allowed chance. Unlike the chance itself,
that margin is smooth, and is known far from the answer too.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from radheat_dolfinx import safety_factors
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.errors import CaseError, Runaway, RunError
from radheat_dolfinx.estimation.accounting import reducing_keys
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
_BISECTIONS = 8  # If they show none, so many further values may be tried to find one.
_FOR_OTHER_ANSWERS = 3  # The most values that are tried near each answer but the lowest.
_MOST_TRIALS = 12  # The most values that are tried near the lowest answer.
_NEAR = 2  # A value is near enough to the answer if its margin is below so many times its error,
_EXACT = 1e-7  # or below this share of the margins' size.
_TOUCHING = 1e-3  # A margin below this share of that size is checked for being level,
_NUDGE = 0.01  # at a value that lies this share of the way to where a limit is passed.
_DRAWN = 0.99, 0.9, 0.5, 0.1, *10.0 ** -np.arange(2, 9)  # The chances that the report's curve has.
_APART = 0.25  # The curve's values lie at least this share of the first spacing apart.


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

        A value at which a source runs away is past any limit, and gives no margin. If the values
        hold no answer, one is sought short of such a value, or in a dip of the margin.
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
        spaced = np.geomspace if is_wide else np.linspace
        for value in spaced(*ends, _SCANNED).tolist():
            attempt(value)
        for _ in range(_BISECTIONS):
            if self._roots or not (gap := self._likeliest_gap(failures)):
                break
            attempt(float(spaced(*gap, 3)[1]))
        if failures and not self._roots:
            raise self._runaway_comes_first(failures)
        for root in self._roots[:1]:
            self._require_slope(root)
        for root in self._roots[1:]:
            self._approach(root)

    def _require_slope(self, root: float) -> None:
        """Refuse a margin that is level at 0 beside a root, since any value there would pass."""
        margins = self._margins(self._chance)
        safe, passed = margins.bracket(root)
        own = self._trials[safe].margins / margins.scales
        if own.max() < -_TOUCHING:
            return
        self._tried(nudged := safe + _NUDGE * (passed - safe))
        if self._margins(self._chance).is_level(nudged):
            name = self._names[own.argmax()]
            raise CaseError(
                f"output.limits.{name}",
                f"{name!r} just touches its limit over a whole range of {self._vary}, as a probe "
                "does that starts at its limit. Move the limit a little away from that start.",
            )

    @property
    def _roots(self) -> list[float]:
        """The values at which the worst margin is 0, as far as the trials show."""
        return self._margins(self._chance).crossings() if len(self._trials) > 1 else []

    def _other_roots(self, value: float) -> list[float]:
        """All roots but the one that is nearest to a value."""
        return sorted(sorted(self._roots, key=lambda own: abs(own - value))[1:])

    def _likeliest_gap(self, failures: Iterable[float]) -> tuple[float, float] | None:
        """Two neighbouring values between which an answer may hide."""
        if pairs := list(itertools.product(failures, self._trials)):
            return min(pairs, key=lambda pair: abs(pair[0] - pair[1]))
        return self._margins(self._chance).beside_dip() if self._trials else None

    def _runaway_comes_first(self, failures: dict[float, Runaway]) -> Runaway:
        """The error for a range in which no limit is just met before a source runs away."""
        if not (gap := self._likeliest_gap(failures)):
            return Runaway(f"the source runs away at every value tried; {failures[min(failures)]}")
        is_met = self._trials[gap[1]].margins.max() <= 0
        return Runaway(
            f"no answer was found short of a runaway. At {self._vary} = {gap[1]:.6g}, "
            f"{'all limits are still met' if is_met else 'a limit is passed'}; {failures[gap[0]]}"
        )

    def _approach(self, root: float) -> None:
        """Try a few values near an answer other than the lowest, until it is roughly known."""
        for _ in range(_FOR_OTHER_ANSWERS):
            self._tried(root)
            trial, scales = self._trials[root], self._margins(self._chance).scales
            ruling = (trial.margins / scales).argmax()
            if abs(trial.margins[ruling]) <= _NEAR * trial.sampling_errors[ruling]:
                return
            root = self._root(root)

    def _tried(self, value: float, exact: bool = False, searches: bool = False) -> Solver:
        """Try a value. The samples start from the nearest trial's, unless this one `searches`."""
        with self._at(value), self._console.stage("preparing"):
            case = for_many_samples(self._case.replace(parameters={self._vary: value}))
            prepared = prepare(self._comm, Console(False), case)
        self._journal = self._journal or self._open(prepared)
        solver = Solver(prepared, self._console, self._journal, survives_runaway=bool(self._chance))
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

    def _margins(self, chance: float | None, among: Iterable[float] | None = None) -> Margins:
        places = sorted(among or self._trials)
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
        own = margins.values[best, worst]
        likely = (
            f", once the worst {self._chance:g} of the samples are set aside"
            if self._chance
            else ""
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
            if margins.is_level((around := margins.bracket(value))[0]):
                value = sum(around) / 2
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
        remarks.warn(*excess.doubts(last.tails[ruling], last.margins[ruling]))
        remarks.add(petsc_remarks(self._comm))
        shift = (
            safety_factors.INTERPOLATED_SIZE * errors
            + max(miss / 4, floor) * margins.scales / margins.scales[ruling]
        )
        largest = max(parts[ruling], key=lambda part: parts[ruling][part] or 0)
        keys = reducing_keys(solver.prepared.case, redrawn=False) | {"sampling": "accuracy.chance"}
        low, high = self._interval(margins, value, shift, keys[largest], remarks)
        if too_dear:
            remarks.warn(_MESH_SKIPPED)
        return {
            "value": value,
            "low": low,
            "high": high,
            "safe": "below" if margins.rises_at(value) else "above",
            "other_answers": self._other_roots(value),
            "probe": self._names[ruling],
            "errors": parts[ruling],
            "tried": [self._described(self._trials[own]) for own in margins.places],
            "curve": self._curve(),
            "samples": self._samples,
            "resumed_samples": self._journal.recalled if self._journal else 0,
            **facts(self._console, solver.prepared, self.owner, solver.is_reduced),
        }, remarks

    def _interval(
        self, margins: Margins, value: float, shift: Array, key: str, remarks: Remarks
    ) -> tuple[float, float]:
        """The values at which the limits are just met, if the margins are off by ± `shift`.

        The case's `key` reduces the largest part of that error.
        """
        places, others, ends = margins.places, self._other_roots(value), [value]
        for side in (-1, 1):
            # A shifted crossing belongs to the answer if no other answer lies nearer to it.
            shifted = margins.crossings(side * shift)
            ends += [x for x in shifted if all(abs(x - value) <= abs(x - r) for r in others)]
        low, high = min(ends), max(ends)
        if margins.is_level((around := margins.bracket(value))[0]):
            low, high = min(low, *around), max(high, *around)
        if len(ends) < 3:
            is_doubtful = np.abs(margins.worst()) <= np.max(shift / margins.scales)
            low, high = (
                min(low, *places[is_doubtful], value),
                max(high, *places[is_doubtful], value),
            )
            text = (
                "The errors of the computation could move the answer out of the range, so its "
                f"interval is cut short. Widen the range, or reduce the errors with {key}."
            )
            remarks.warn(Remark("interval-cut-short", "between", text))
        rough = np.array([self._trials[own].sampling_errors for own in places]) + shift
        if others or not margins.is_monotone(rough):
            listed = ", ".join(f"{own:.4g}" for own in others)
            what = "chance" if self._chance else "worst margin"
            text = f"The {what} is not monotone in {self._vary} over the range. "
            text += (
                f"The limits are also just met at about {listed}."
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
        # Larger chances are known only roughly, so two close values would give a false slope.
        tried, kept = list(self._trials), list[float]()
        scanned = np.sort(tried[:_SCANNED])
        for value in reversed(tried):
            gap = np.interp(value, scanned, np.gradient(scanned))
            if all(abs(value - other) > _APART * gap for other in kept):
                kept.append(value)
        curves = ((own, self._margins(own, kept)) for own in chances if kept[1:])
        return sorted([x, float(own)] for own, margins in curves for x in margins.crossings())


_MESH_SKIPPED = Remark(
    "mesh-error-skipped",
    "accuracy.estimate",
    "The interval leaves out the mesh's error, for its cost. Set accuracy.estimate to "
    '["time", "mesh"], or to ["time"] to do without.',
)
