"""Turn a run's statistics into its result, say what is doubtful, and write its files."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.properties import Quantity
from radheat_dolfinx.diagnostics.input_checks import is_si
from radheat_dolfinx.diagnostics.property_checks import property_warnings
from radheat_dolfinx.diagnostics.result_checks import result_warnings
from radheat_dolfinx.errors import RadheatError
from radheat_dolfinx.estimation.budget import Budget
from radheat_dolfinx.geometry.flux import heat_flux
from radheat_dolfinx.geometry.materials import properties_at
from radheat_dolfinx.pipeline.model import Model
from radheat_dolfinx.remarks import Remark, Remarks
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

_HELD_VALUES = 2_000_000  # times × nodes: past this, several ranks read a result when they need it


def publish(
    console: Console, model: Model, statistics: Statistics | None, budget: Budget, plots: bool
) -> Result:
    """The result. Each rank's is its own, and outlives the run."""
    comm, case, equations, folder = model.tracer.comm, model.case, model.equations, model.folder
    body, system = equations.body, equations.system
    nodes, scheme = system.nodes, system.scheme
    varying = any(t.origin and t.origin.quantity is Quantity.CONDUCTIVITY for t in system.general)
    facts: dict[str, Any] = {
        "varying_conductivity": varying,
        "si_units": is_si(case, body, equations.data),
        "ranks": comm.size,
        "distributed": nodes.distributed and comm.size > 1,
        "resumed_samples": model.resumed,
        "seconds": console.seconds | {"total": console.elapsed},
    }

    def flux(mean: Array) -> Array:
        properties = body.properties
        if varying:
            in_cells = mean[body.domain.cells].mean(axis=1)
            properties = properties_at(
                case, body.domain, properties.material, in_cells, checked=False
            )
        return heat_flux(body.domain, properties.conductivity, mean)

    def published() -> Result | None:
        assert statistics is not None
        result = summarise(case, equations, model.plan.choice, statistics, budget, facts)
        body.remarks.warn(*property_warnings(case, body, system, statistics.reached))
        body.remarks.warn(*result_warnings(case, equations, result, nodes.ticker(comm)))
        result.summary.update(body.remarks.summary())
        for warning in result.warnings if comm.is_root else ():
            warn(warning)
        if folder is not None:
            console.say(f"writing {folder.path}")
            outcomes, ensemble = (
                statistics.all_outcomes,
                Ensemble(system.noise, result.samples),
            )
            listed = outcomes is not None and case.is_random and (case.parameters or result.probes)
            samples = table(case, ensemble, outcomes) if listed and outcomes is not None else None
            times = scheme.times[scheme.shown][scheme.steady :]
            write_result(folder, body.domain, nodes, result, times, flux, samples)
        if comm.size > 1 and folder is not None and len(result.times) * nodes.total > _HELD_VALUES:
            return None
        mean, std = (nodes.on_first(field.T).T for field in (result.mean, result.std))
        stored = np.array([flux(own) for own in mean]) if varying and comm.is_root else None
        return replace(result, mean=mean, std=std, stored_flux=stored)

    result = comm.copied(published() if comm.is_root or nodes.distributed else None)
    if folder is None:
        assert result is not None
        return result
    result = result or open_result(folder.path, comm.broadcast(_in_folder(comm, folder)))
    if plots:
        said = _draw(console, folder, result, body.remarks) if comm.is_root else None
        result.summary.update(comm.broadcast(said))
    return result


def _in_folder(comm: Communicator, folder: Folder) -> dict[str, Any] | None:
    """The small parts of the result, which only the root is sure to be able to read."""
    return small_parts(folder.path) if comm.is_root else None


def _draw(console: Console, folder: Folder, result: Result, remarks: Remarks) -> dict[str, list]:
    """Draw the pictures and write the report. Gives the summary's remarks, with any that failed."""
    from radheat_dolfinx.report.plots import draw_result

    def report() -> Path:
        from radheat_dolfinx.report.document import report_of_run

        return report_of_run(result, folder.path)

    failures = draw_result(result, folder.path), reported(console, report)
    for reason in filter(None, failures):
        warn(reason)
        remarks.warn(Remark("output-missing", "", reason))
    if any(failures):
        result.summary.update(remarks.summary())
        write_summary(folder, result)
    return remarks.summary()


def reported(console: Console, write: Callable[[], Path]) -> str | None:
    """Write a report. Tells why, if that cannot be done."""
    try:
        console.say(f"report: {write()}")
    except (RadheatError, ImportError) as error:
        return f"The report is missing, but the results are whole: {error}"
    return None
