"""Fit a case's uncertain parameters to its measurements."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.diagnostics import fit_checks
from radheat_dolfinx.diagnostics.property_checks import property_warnings
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.estimation.accounting import reducing_keys
from radheat_dolfinx.inference.posterior import Chain, sample_posterior
from radheat_dolfinx.inference.readings import Blocks, Record, records
from radheat_dolfinx.pipeline.job import common_case, job, petsc_remarks
from radheat_dolfinx.pipeline.preparation import prepare
from radheat_dolfinx.pipeline.studies.calibration import Calibration
from radheat_dolfinx.pipeline.studies.chances import SPACE_GIVEN_UP
from radheat_dolfinx.pipeline.studies.prediction import without_noise
from radheat_dolfinx.pipeline.studies.solver import Solver, for_many_samples, journal
from radheat_dolfinx.pipeline.studies.study import claim, facts, publish_study
from radheat_dolfinx.remarks import Remark, Remarks
from radheat_dolfinx.results.fitted import Fit, compared, described, posterior_table
from radheat_dolfinx.runtime.console import Console
from radheat_dolfinx.sampling.statistics import record
from radheat_dolfinx.storage.fingerprint import digest
from radheat_dolfinx.storage.folder import FIT, POSTERIOR
from radheat_dolfinx.storage.journal import Journal

_TOLERANCE = 1e-5  # The solves' relative tolerance.
_SPARE_READINGS = 3  # With no uncertainty stated, the misfit needs so many more than parameters.
# Numerical errors are lowered if they move the posterior by more than the first of these, in its
# standard deviations. They then aim at the second, and are warned of above the third.
_TOO_MUCH, _AIM, _DOUBTFUL = 0.5, 0.25, 1.0
_NEGLIGIBLE = 1e-3  # No error is lowered to resolve less than this share of a prior's spread.
_DEFAULT, _FINEST = 2e-3, 5e-5  # The first and the finest accuracy, over the range of temperature.


def fit(
    case: Case | str | Path,
    output: str | Path | None = None,
    *,
    overwrite: bool = False,
    plots: bool = True,
    progress: bool = True,
    comm: Any = None,
) -> Fit:
    """Find the posterior of a case's uncertain parameters, given its measurements.

    The parameters' distributions are the priors. The best fit is that of least squares, and the
    posterior allows for a misfit that is correlated in time. Under MPI, every rank must call this
    function, and each gets the same result or the same error.

    Args:
        case: A `Case` with measurements, or the path of a case file.
        output: The folder for ``fit.json``, ``posterior.csv`` and the report. A fit that was
            stopped carries on from there. With None, nothing is written.
        overwrite: Whether to replace the files of other work in that folder.
        plots: Whether to write the report in that folder.
        progress: Whether to print what is being done. Warnings are printed in any case.
        comm: The mpi4py communicator whose ranks share the work. The default is all ranks.

    Returns:
        The best fit, the posterior, and the misfit.

    Raises:
        CaseError: The case is invalid or has nothing to fit, or the folder cannot be used.
        RunError: A solve failed, or a file could not be written.
    """
    folder = None if output is None else Path(output)
    with job(comm, folder, progress) as (ranks, console):
        case = common_case(ranks, case)
        folder, overwrite, plots = ranks.broadcast((folder, overwrite, plots))
        blocks, remarks = Blocks(_records(case)), Remarks(without_noise(case))
        prepared = prepare(ranks, console, for_many_samples(case.replace(noise=None)))
        stated = str([(own.index, own.uncertainty) for own in blocks.records])
        readings = [np.array([own.times, own.values]) for own in blocks.records]
        owner = digest(prepared.fingerprint + stated + str(case.accuracy.estimate), readings)
        if folder is not None and not overwrite:
            ranks.once(lambda: claim(folder, FIT, owner))
        random = np.random.RandomState([case.sampling.seed, 2**31 + 3])
        with journal(ranks, folder, owner) as kept:
            console.say(str(prepared.plan.choice))
            with console.stage("fitting", "finding the best fit"):
                first = Calibration(Solver(prepared, console, kept, _TOLERANCE), blocks).fitted(
                    random
                )
                found = _refined(console, kept, first, random, remarks)
            with console.stage("sampling", "sampling the posterior"):
                chain = sample_posterior(
                    found.log_likelihood,
                    found.best.scores,
                    found.covariance,
                    lambda scores: np.array([*case.scope.values(scores).values()]),
                    random,
                )
        result = _result(console, case, found, chain, remarks, owner)
        result.summary["resumed_samples"] = kept.recalled
        if ranks.is_root:
            table = {POSTERIOR: posterior_table(result)}
            publish_study(console, result.summary, remarks, folder and folder / FIT, plots, table)
        return ranks.copied(result)


def _records(case: Case) -> list[Record]:
    """The case's readings. Refuses a case that cannot be fitted."""
    if not case.measurements:
        raise CaseError("measurements", "there are none. Add a table [measurements.PROBE].")
    if case.sampling.draws is not None:
        raise CaseError(
            "sampling.draws", "a fit takes the parameters' distributions as its priors. Remove it."
        )
    if not (count := len(case.scope.uncertain)):
        raise CaseError("parameters", "none is uncertain. Give a distribution to each one to fit.")
    found = records(case)
    if sum(len(own.times) for own in found) < count + _SPARE_READINGS:
        for own in (own for own in found if own.uncertainty is None):
            raise CaseError(
                f"measurements.{own.name}.uncertainty",
                f"there are too few readings to tell it from the misfit of {count} "
                "parameters. Add it.",
            )
    return found


def _refined(
    console: Console,
    kept: Journal,
    found: Calibration,
    random: np.random.RandomState,
    remarks: Remarks,
) -> Calibration:
    """Fit again more accurately, if errors that the run controls move the parameters."""
    prepared = found.solver.prepared
    case, comm = prepared.case, prepared.tracer.comm
    chosen = ["time"] * case.chooses_steps + ["mesh"] * case.geometry.chooses_mesh
    chosen += ["space"] * ("tolerance" not in case.method.model_fields_set)
    weight = found.weight_of(*chosen, least=_NEGLIGIBLE)
    if weight > _TOO_MUCH and case.accuracy.temperature is None and prepared.span:
        accuracy = float(f"{prepared.span * max(_DEFAULT * _AIM / weight, _FINEST):.1e}")
        text = f"The measurements are precise, so the fit took accuracy.temperature = {accuracy:g}."
        remarks.note(Remark("fit-accuracy-chosen", "accuracy.temperature", text))
        console.say(f"preparing the case again, for an accuracy of {accuracy:g}")
        finer = prepare(comm, console, case.replace(accuracy={"temperature": accuracy}))
        solver = Solver(finer, console, kept, _TOLERANCE)
        solver.solved = found.solver.solved
        found = Calibration(solver, found.blocks).fitted(random, found)
    if found.solver.is_reduced and found.weight_of("space", least=_NEGLIGIBLE) > _TOO_MUCH:
        remarks.note(SPACE_GIVEN_UP)
        found.solver.is_reduced = False
        found = Calibration(found.solver, found.blocks).fitted(random, found)
    return found


def _rivals(found: Calibration, chain: Chain) -> Iterator[Remark]:
    """A warning if the chains have not reached another optimum that fits about as well."""
    count = len(found.best.scores)
    left_out = [own for own in found.rivals if found.distances(own, chain.scores).min() > count]
    for other in left_out[:1]:
        values = found.solver.prepared.case.scope.values(other.scores[:, None])
        said = ", ".join(f"{name} = {own[0]:.4g}" for name, own in values.items())
        text = (
            f"Quite other values fit about as well: {said}. The posterior is only that around the "
            "best fit. Narrow the priors to the values that you mean."
        )
        yield Remark("fit-ambiguous", "parameters", text)


def _result(
    console: Console, case: Case, found: Calibration, chain: Chain, remarks: Remarks, owner: str
) -> Fit:
    """The result, whose warnings are added to the `remarks`. Collective."""
    solver, best, scope, readings = (
        found.solver,
        found.best.scores,
        case.scope,
        found.blocks.records,
    )
    prepared, scheme = solver.prepared, solver.system.scheme
    names = [name for name in case.parameters if name.lower() in scope.uncertain]
    misses = [own.misses(scheme, found.series) for own in readings]
    remarks.warn(*fit_checks.misfits(readings, misses), *_rivals(found, chain))
    remarks.add(prepared.equations.body.remarks)
    remarks.add(petsc_remarks(prepared.tracer.comm))
    remarks.warn(*prepared.plan.choice.warnings * solver.is_reduced, *_of_best_fit(found))
    remarks.warn(*fit_checks.indeterminate(names, found.covariance, chain))
    remarks.warn(*fit_checks.at_edges(names, list(scope.uncertain.values()), best))
    remarks.warn(*fit_checks.unconverged(chain))
    posterior = dict(zip(names, scope.values(chain.scores.T).values(), strict=True))
    summary = {
        **described(scope, posterior, best, np.abs([*found.shifts.values()]).sum(axis=0)),
        **compared(case, readings, scheme, found.series),
        "samples": solver.solved,
        "chain": {
            "walkers": chain.walkers,
            "steps": chain.steps,
            "autocorrelation": chain.autocorrelation,
        },
        "errors_estimated": sorted(found.shifts),
        **facts(console, prepared, owner, solver.is_reduced),
        "case": case.as_dict(),
    }
    return Fit(posterior, summary)


def _of_best_fit(found: Calibration) -> Iterator[Remark]:
    """The warnings about the best fit's properties and about its numerical errors. Collective."""
    solver, (space, observer) = found.solver, found.solver.fine
    prepared, system = solver.prepared, solver.system

    def of_properties() -> list[Remark]:
        steps = prepared.stepping(space, found.draws)
        reached = record(system, space, observer, steps, 0, found.draws).reached
        return list(property_warnings(prepared.case, prepared.equations.body, system, reached))

    yield from system.unknowns.run(prepared.tracer.comm, of_properties)
    if (weight := found.weight_of(*found.shifts)) > _DOUBTFUL:
        part = max(found.shifts, key=found.weight_of)
        key = reducing_keys(prepared.case, redrawn=False)[part]
        text = (
            "The numerical errors may move a parameter, or a combination of parameters, by "
            f"{weight:.2g} of its standard deviations. The posterior leaves that out. The largest "
            f"error is {part}, which {key} reduces."
        )
        yield Remark("fit-numerical-error", key, text)
