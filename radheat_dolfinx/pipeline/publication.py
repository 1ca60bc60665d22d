"""Turn a run's statistics into its result, check that result, and write its files."""

import functools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from radheat_dolfinx.algebra.layout import Layout
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.properties import Quantity
from radheat_dolfinx.diagnostics.input_checks import is_si
from radheat_dolfinx.diagnostics.pores import unheeded_pores
from radheat_dolfinx.diagnostics.property_checks import property_warnings
from radheat_dolfinx.diagnostics.result_checks import result_warnings
from radheat_dolfinx.errors import RadheatError
from radheat_dolfinx.estimation.budget import Budget
from radheat_dolfinx.geometry.flux import heat_flux
from radheat_dolfinx.geometry.materials import assign_materials, properties_at
from radheat_dolfinx.pipeline.preparation import Prepared
from radheat_dolfinx.remarks import Remark
from radheat_dolfinx.results.limits import sharpen
from radheat_dolfinx.results.result import Result
from radheat_dolfinx.results.result_files import (
    open_result,
    small_parts,
    write_result,
    write_summary,
)
from radheat_dolfinx.results.sample_table import table
from radheat_dolfinx.results.summary import summarise
from radheat_dolfinx.runtime.communicator import Communicator
from radheat_dolfinx.runtime.console import Console, warn
from radheat_dolfinx.sampling.known import Ensemble
from radheat_dolfinx.sampling.statistics import Statistics
from radheat_dolfinx.storage.folder import Folder

OUTPUT_MISSING = "output-missing"
"""The code of the warning that a picture or the report could not be written."""

# Past this many saved times × nodes, several ranks do not each get a copy of the fields, but read
# them from the folder on demand.
_HELD_VALUES = 2_000_000
_DRAWN_SAMPLES = 6  # So many random microstructures are drawn.


def publish(
    console: Console,
    model: Prepared,
    statistics: Statistics | None,
    budget: Budget,
    chances: dict[str, dict[str, Any]],
    plots: bool,
) -> Result:
    """Make, check and write the result. Collective. Each rank gets a copy that outlives the run.

    `chances` holds what rare samples have shown of each limit.
    """
    comm, folder, nodes = model.tracer.comm, model.folder, _mesh_nodes(model)
    facts = _facts(console, model)

    def published() -> Result | None:
        assert statistics is not None
        result = _checked_result(console, model, statistics, budget, facts)
        for name, entry in chances.items():
            sharpen(result.summary["exceedance"][name], entry)
        if comm.is_root:
            for warning in result.warnings:
                warn(warning)
        if folder is not None:
            console.say(f"writing {folder.path}")
            _write(model, folder, statistics, result)
        if comm.size > 1 and folder is not None and len(result.times) * nodes.total > _HELD_VALUES:
            return None
        return _with_whole_fields(model, result)

    result = comm.copied(published() if comm.is_root or nodes.distributed else None)
    if folder is None:
        assert result is not None
        return result
    result = result or open_result(folder.path, comm.broadcast(_in_folder(comm, folder)))
    if plots:
        said = _draw(console, model, folder, result) if comm.is_root else None
        result.summary.update(comm.broadcast(said))
    return result


def doubts(
    console: Console, model: Prepared, statistics: Statistics | None, budget: Budget
) -> None:
    """Add to the body's remarks what the checks of a result find. Collective."""
    facts = _facts(console, model)
    if statistics is not None:
        _checked_result(console, model, statistics, budget, facts)


def _facts(console: Console, model: Prepared) -> dict[str, Any]:
    """The entries of the summary that describe how the run went."""
    comm, equations = model.tracer.comm, model.equations
    return {
        "varying_conductivity": _conductivity_varies(model),
        "si_units": is_si(model.case, equations.body, equations.data),
        "ranks": comm.size,
        "distributed": equations.system.nodes.distributed and comm.size > 1,
        "resumed_samples": model.resumed,
        "seconds": console.seconds | {"total": console.elapsed},
    }


def _conductivity_varies(model: Prepared) -> bool:
    terms = model.equations.system.general
    return any(term.origin and term.origin.quantity is Quantity.CONDUCTIVITY for term in terms)


def _checked_result(
    console: Console, model: Prepared, statistics: Statistics, budget: Budget, facts: dict[str, Any]
) -> Result:
    """The result on this rank's nodes, with all the run's warnings."""
    comm, case, equations = model.tracer.comm, model.case, model.equations
    body, system = equations.body, equations.system
    result = summarise(case, equations, model.plan.choice, statistics, budget, facts)
    body.remarks.warn(*property_warnings(case, body, system, statistics.reached))
    body.remarks.warn(*result_warnings(case, equations, result, system.nodes.ticker(comm)))
    hottest = system.nodes.extremes(result.mean)[1] + case.problem.zero
    if comm.is_root and facts["si_units"]:
        cells = body.properties.material, body.properties.conductivity
        for note in unheeded_pores(case, body.domain, *cells, hottest):
            body.remarks.note(note)
            console.say(f"note: {note.text}")
    result.summary.update(body.remarks.summary())
    if body.network is None:
        return result
    void = body.void[_mesh_nodes(model).own]
    mean, std = (np.where(void, np.nan, own[:, : len(void)]) for own in (result.mean, result.std))
    return replace(result, mean=mean, std=std)


def _mesh_nodes(model: Prepared) -> Layout:
    """How the mesh's own nodes lie on the ranks. A result has no other unknowns."""
    system = model.equations.system
    return (
        system.nodes if system.homes is None else system.nodes.subset(np.arange(system.mesh_nodes))
    )


def _write(model: Prepared, folder: Folder, statistics: Statistics, result: Result) -> None:
    """Write the result's files, with the table of samples if there is anything to list."""
    case, system = model.case, model.equations.system
    outcomes, scheme = statistics.all_outcomes, system.scheme
    samples = None
    if outcomes is not None and case.is_random and (case.parameters or result.probes):
        samples = table(case, Ensemble(system.noise, result.samples), statistics)
    times = scheme.times[scheme.shown][scheme.steady :]
    flux = functools.partial(_flux, model)
    write_result(
        folder, model.equations.body.domain, _mesh_nodes(model), result, times, flux, samples
    )


def _flux(model: Prepared, mean: Array) -> Array:
    """The heat flux in each cell, for a mean temperature on all nodes.

    The mean over random microstructures has no conductivity that would give it, so it is NaN.
    """
    domain, properties = model.equations.body.domain, model.equations.body.properties
    if model.case.geometry.is_random:
        return np.full((domain.cell_count, domain.dimension), np.nan)
    if _conductivity_varies(model):
        in_cells = mean[domain.cells].mean(axis=1)
        properties = properties_at(model.case, domain, properties.material, in_cells, checked=False)
    return heat_flux(domain, properties.conductivity, mean) * ~model.equations.body.vacuum[:, None]


def _with_whole_fields(model: Prepared, result: Result) -> Result:
    """The result with its fields collected on the root, and their flux if it needs the case."""
    nodes = _mesh_nodes(model)
    mean, std = (nodes.on_first(field.T).T for field in (result.mean, result.std))
    stored = None
    needs_case = _conductivity_varies(model) or model.case.geometry.is_random
    if needs_case and model.tracer.comm.is_root:
        stored = np.array([_flux(model, own) for own in mean])
    return replace(result, mean=mean, std=std, stored_flux=stored)


def _in_folder(comm: Communicator, folder: Folder) -> dict[str, Any] | None:
    """The small parts of the result, which only the root is sure to be able to read."""
    return small_parts(folder.path) if comm.is_root else None


def _draw(console: Console, model: Prepared, folder: Folder, result: Result) -> dict[str, list]:
    """Draw the pictures and write the report, and warn of each that fails.

    Returns the summary's entries for all remarks, including these warnings.
    """
    from radheat_dolfinx.report.plots import draw_result

    def report() -> Path:
        from radheat_dolfinx.report.document import report_of_run

        return report_of_run(result, folder.path)

    case, body = model.case, model.equations.body
    count = min(result.samples, _DRAWN_SAMPLES) * case.geometry.is_random
    domains = (replace(body.specimen, sample=number).domain(case) for number in range(count))
    bodies, remarks = (
        [replace(own, labels=assign_materials(case, own)) for own in domains],
        body.remarks,
    )
    failures = draw_result(result, folder.path, bodies), reported(console, report)
    for reason in filter(None, failures):
        warn(reason)
        remarks.warn(Remark(OUTPUT_MISSING, "", reason))
    if any(failures):
        result.summary.update(remarks.summary())
        write_summary(folder, result)
    return remarks.summary()


def reported(console: Console, write: Callable[[], Path]) -> str | None:
    """Write a report and print its path. Returns the reason if that fails, and else None."""
    try:
        console.say(f"report: {write()}")
    except (RadheatError, ImportError) as error:
        return f"The report is missing, but the results are whole: {error}"
    return None
