"""Find the value of one parameter at which a case just meets its limits."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from radheat_dolfinx.case import values as v
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.errors import CaseError, match_name, under_key
from radheat_dolfinx.pipeline.job import common_case, job, require_same
from radheat_dolfinx.pipeline.preparation import Prepared
from radheat_dolfinx.pipeline.studies.search import Search
from radheat_dolfinx.pipeline.studies.solver import for_many_samples, journal
from radheat_dolfinx.pipeline.studies.study import claim, publish_study
from radheat_dolfinx.results.sized import Sizing
from radheat_dolfinx.storage.fingerprint import digest
from radheat_dolfinx.storage.folder import SIZE
from radheat_dolfinx.storage.journal import Journal

_CHANCES = 1e-7, 0.999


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
        search = Search(ranks, console, case, vary, chance)
        asked = str(
            [
                vary.lower(),
                ends,
                chance,
                case.output.limits,
                case.accuracy.chance,
                case.accuracy.estimate,
            ]
        )

        def opened(first: Prepared) -> Journal:
            search.owner = digest(first.fingerprint + asked, [])
            if folder is not None and not overwrite:
                ranks.once(lambda: claim(folder, SIZE, search.owner))
            return held.enter_context(journal(ranks, folder, search.owner))

        search.scan(ends, opened)
        summary, remarks = search.answer()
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
        if vary.lower() in case.scope.from_file:
            raise CaseError("", f"{vary} comes from the file sampling.draws. Remove its column.")
        if not isinstance(case.parameters[vary], float):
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
