"""Meet ``accuracy.chance``: find the chance of passing each limit from samples drawn towards it."""

from dataclasses import replace
from typing import Any

from radheat_dolfinx.inference.rare_samples import NEGLIGIBLE
from radheat_dolfinx.inference.tail import Tail
from radheat_dolfinx.pipeline.preparation import Prepared
from radheat_dolfinx.pipeline.resume import plan_run
from radheat_dolfinx.pipeline.studies.excess import Excess
from radheat_dolfinx.pipeline.studies.solver import Solver, for_many_samples, journal
from radheat_dolfinx.remarks import Remark, Remarks
from radheat_dolfinx.runtime.console import Console

CHECKED_SAMPLES = 6
"""So many samples at a limit are solved again in the fine space, and on finer steps and cells."""

SPACE_GIVEN_UP = Remark(
    "space-given-up",
    "method.space",
    "The reduced space was too far off in the samples that matter here, so the fine space "
    "was used.",
)

_LEAST = 1e-8  # No level is sought that is passed more rarely than this.


def small_chances(console: Console, prepared: Prepared) -> dict[str, dict[str, Any]]:
    """The entries of the summary's ``exceedance`` that the rare samples give. Collective."""
    case, comm, folder = prepared.case, prepared.tracer.comm, prepared.folder
    if not (case.accuracy.chance and case.is_random):
        return {}
    if prepared.plan.space is None:  # A reduced space may pay for these, if not for the others.
        many = for_many_samples(case)
        plan = plan_run(comm, console, many, prepared.equations, prepared.target, None)[0]
        prepared = replace(prepared, case=many, plan=plan)
    path, owner = (folder.path, folder.case) if folder else (None, "")
    with journal(comm, path, owner) as kept:
        solver, found = Solver(prepared, console, kept), {}
        for name in case.output.limits:
            with console.stage("chances", f"drawing samples towards the limit of {name!r}"):
                found[name] = _chance(Excess.of(solver, name), prepared.equations.body.remarks)
    return found


def _chance(excess: Excess, remarks: Remarks) -> dict[str, Any]:
    """One limit's entry. The reduced space is given up if it moves the chance past the accuracy."""
    solver, before = excess.solver, excess.solver.solved
    accuracy, sampler = solver.prepared.case.accuracy.chance or 1.0, excess.sampler(0.0, _LEAST)
    mixture = None
    while True:
        mixture = sampler.adapted(mixture)[0]
        tail = sampler.converged(mixture, accuracy)
        level = sampler.level(tail)
        points = tail.nearest(level, CHECKED_SAMPLES)
        space = excess.space_error(points)
        moved = tail.chance(level - space) - tail.chance(level + space)
        if moved / 2 <= accuracy * tail.chance(level) or level + 3 * space < 0:
            break
        solver.is_reduced = False
        remarks.note(SPACE_GIVEN_UP)
    samples, errors = solver.solved - before, excess.other_errors(points)[0] | {"space": space}
    remarks.warn(*excess.doubts(tail, level))
    entry = _entry(tail, level, sum(filter(None, errors.values())))
    if entry["sampling_error"] > accuracy * entry["probability"] and entry["high"] > NEGLIGIBLE:
        text = (
            f"accuracy.chance = {accuracy:g} is not met for {excess.name!r}: after {samples:,} "
            f"samples, its chance lies between {entry['low']:.2g} and {entry['high']:.2g}. "
            + (
                "Ask for less, or raise sampling.samples."
                if entry["probability"]
                else "No sample passed the limit, or came nearer to it than the others did."
            )
        )
        remarks.warn(Remark("chance-not-met", "accuracy.chance", text))
    return entry | {"samples": samples, "errors": errors}


def _entry(tail: Tail, level: float, margin: float) -> dict[str, Any]:
    """The chance and its interval, if each sample may be off by the `margin`.

    The samples were drawn about the `level`, which is below 0 if the limit is hardly ever passed.
    """
    nearest = min(level, -margin)
    return {
        "probability": tail.chance(0.0),
        "low": max(tail.chance(margin) - tail.error(margin), 0.0),
        "high": min(tail.chance(nearest) + tail.error(nearest), 1.0),
        "sampling_error": tail.error(level),
    }
