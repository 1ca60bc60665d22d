"""Find the value of one parameter at which a case just meets its limits.

The case is prepared anew for each value, so the parameter may enter anything, even the mesh. The
search follows by how much each limit is passed with the allowed chance. Unlike the chance itself,
that margin is smooth, and is known far from the answer too.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from radheat_dolfinx import safety_factors
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case import values as v
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.errors import CaseError, RunError, match_name, under_key
from radheat_dolfinx.inference.crossing import Margins
from radheat_dolfinx.pipeline.job import common_case, job, petsc_remarks, require_same
from radheat_dolfinx.pipeline.preparation import Prepared, prepare
from radheat_dolfinx.pipeline.studies.chances import SPACE_GIVEN_UP
from radheat_dolfinx.pipeline.studies.solver import Solver, for_many_samples, journal
from radheat_dolfinx.pipeline.studies.study import claim, facts, publish_study
from radheat_dolfinx.pipeline.studies.trials import Trial, run_remarks
from radheat_dolfinx.remarks import Remark, Remarks
from radheat_dolfinx.results.sized import Sizing
from radheat_dolfinx.runtime.communicator import Communicator
from radheat_dolfinx.runtime.console import Console
from radheat_dolfinx.storage.fingerprint import digest
from radheat_dolfinx.storage.folder import SIZE
from radheat_dolfinx.storage.journal import Journal

_SCANNED = 5  # So many values, over the whole range, show where the answer lies.
_GEOMETRIC = (
    3  # They are spaced by ratios if the ends of the range differ by more than this factor.
)
_MOST_TRIALS = 12  # The most values that are then tried.
_NEAR = 2  # A value is near enough to the answer if its margin is below so many times its error,
_EXACT = 1e-7  # or below this share of the margins' size.
_CHANCES = 1e-7, 0.999
_DRAWN = 0.99, 0.9, 0.5, 0.1, *10.0 ** -np.arange(2, 9)  # The chances that the report's curve has.


def size(
    case: Case | str | Path,
    vary: str,
    between: Sequence[float],
    chance: float | None = None,
    output: str | Path | None = None,
    *,
    overwrite: bool = False,
    plots: bool = True,
    progress: bool = True,
    comm: Any = None,
) -> Sizing:
    """Find the value of one parameter at which the likeliest limit is passed with a given chance.

    Under MPI, every rank must call this function, and each gets the same result or the same error.

    Args:
        case: A `Case` with limits, or the path of a case file.
        vary: The name of a parameter that is a number in the case.
        between: The two ends of the range in which to look.
        chance: The chance, from 1e-7 to 0.999. A random case needs it. If nothing is random, the
            value is that at which the limit is just met.
        output: The folder for ``size.json`` and the report. A sizing that was stopped carries on
            from there. With None, nothing is written.
        overwrite: Whether to replace the files of other work in that folder.
        plots: Whether to write the report in that folder.
        progress: Whether to print what is being done. Warnings are printed in any case.
        comm: The mpi4py communicator whose ranks share the work. The default is all ranks.

    Returns:
        The value, with an interval that covers all errors of the computation.

    Raises:
        CaseError: The case or an argument is invalid, the range holds no answer, or the folder
            cannot be used.
        RunError: A solve failed, or a file could not be written.
    """
    folder = None if output is None else Path(output)
    with job(comm, folder, progress) as (ranks, console), ExitStack() as held:
        case = common_case(ranks, case)
        vary, ends, chance = _checked(case, vary, between, chance)
        require_same(ranks, "arguments", [vary, ends, chance])
        folder, overwrite, plots = ranks.broadcast((folder, overwrite, plots))
        search = _Search(ranks, console, case, vary, chance)
        first = search.prepared(ends[0])
        asked = [
            vary.lower(),
            ends,
            chance,
            case.output.limits,
            case.accuracy.chance,
            case.accuracy.estimate,
        ]
        owner = digest(first.fingerprint + str(asked), [])
        if folder is not None and not overwrite:
            ranks.once(lambda: claim(folder, SIZE, owner))
        search.journal = held.enter_context(journal(ranks, folder, owner))
        is_wide = 0 < _GEOMETRIC * ends[0] < ends[1]
        for value in (np.geomspace if is_wide else np.linspace)(*ends, _SCANNED).tolist():
            search.tried(value, first if value == ends[0] else None)
        del first
        summary, remarks = search.answer(owner)
        summary |= {"vary": vary, "between": list(ends), "chance": chance, "case": case.as_dict()}
        if ranks.is_root:
            publish_study(console, summary, remarks, folder and folder / SIZE, plots)
        return ranks.copied(Sizing(summary))


def _checked(
    case: Case, vary: str, between: Sequence[float], chance: float | None
) -> tuple[str, tuple[float, float], float | None]:
    """The arguments, with the parameter as the case spells it."""
    for_many_samples(case)
    if not case.output.limits:
        raise CaseError("output.limits", "there is none. Add the limits that the part must meet.")
    with under_key("vary"):
        vary = match_name(str(vary), case.parameters, "parameter")
        if not isinstance(case.parameters[vary], float) or vary.lower() in case.scope.from_file:
            raise CaseError(
                "",
                f"{vary} is not a plain number in the case. Vary a number that it is made of, as "
                'in d = "nominal + scatter".',
            )
    try:
        low, high = sorted(v.several(v.number, 2)(between))
        if low == high:
            raise ValueError("must be two different numbers.")
    except ValueError as error:
        raise CaseError("between", str(error)) from None
    if chance is None and case.is_random:
        raise CaseError(
            "chance", "the case is random. Give the chance that is allowed, as --chance 1e-4."
        )
    try:
        chance = None if chance is None else v.between(*_CHANCES)(chance)
    except ValueError as error:
        raise CaseError("chance", str(error)) from None
    return vary, (low, high), chance if case.is_random else None


class _Search:
    """The values that have been tried so far. All methods are collective."""

    def __init__(
        self, comm: Communicator, console: Console, case: Case, vary: str, chance: float | None
    ) -> None:
        self._comm, self._console, self._case, self._vary = comm, console, case, vary
        self._chance, self._names, self.journal = chance, list(case.output.limits), Journal()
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

    def prepared(self, value: float) -> Prepared:
        with self._at(value), self._console.stage("preparing"):
            case = self._case.replace(parameters={self._vary: value})
            return prepare(self._comm, Console(False), for_many_samples(case))

    def tried(self, value: float, prepared: Prepared | None = None, exact: bool = False) -> Solver:
        """Try a value. The first rough trial and the first exact one search for failures anew."""
        solver = Solver(prepared or self.prepared(value), self._console, self.journal)
        solver.is_reduced &= self._is_reduced
        near = min(self._trials.values(), key=lambda own: abs(own.value - value), default=None)
        if exact and len(self._trials) == _SCANNED:
            near = None
        with self._at(value), self._console.stage("sampling"):
            self._trials[value] = trial = Trial.of(value, self._chance, solver, near, exact)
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

    def answer(self, owner: str) -> tuple[dict[str, Any], Remarks]:
        """Try values until one is near the answer, and give the summary and the remarks."""
        value, remarks, errors = self._root(), Remarks(), np.zeros(0)
        for attempt in range(_MOST_TRIALS):
            solver, last = self.tried(value, exact=True), self._trials[value]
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
            "probe": self._names[ruling],
            "errors": parts[ruling],
            "tried": [self._described(self._trials[own]) for own in margins.places],
            "curve": self._curve(),
            "samples": self._samples,
            "resumed_samples": self.journal.recalled,
            **facts(self._console, solver.prepared, owner, solver.is_reduced),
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
