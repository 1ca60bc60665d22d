"""Turn a run's statistics into its result."""

import platform
from typing import Any

import numpy as np
import scipy

from radheat_dolfinx import __version__
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.estimation.budget import Budget
from radheat_dolfinx.inference.readings import records
from radheat_dolfinx.reduction.plan import Choice
from radheat_dolfinx.results.answer import QUANTILES, Probe
from radheat_dolfinx.results.fitted import measured
from radheat_dolfinx.results.limits import exceedance
from radheat_dolfinx.results.result import Result
from radheat_dolfinx.results.sample_table import histograms, sensitivities
from radheat_dolfinx.runtime.stack import MPI, PETSc, SLEPc, dolfinx
from radheat_dolfinx.sampling.known import Ensemble
from radheat_dolfinx.sampling.moments import Moments
from radheat_dolfinx.sampling.statistics import Statistics
from radheat_dolfinx.storage.files import FORMAT
from radheat_dolfinx.system.discretise import Discretisation
from radheat_dolfinx.system.equations import System
from radheat_dolfinx.timegrid.time_scheme import TimeScheme


def summarise(
    case: Case,
    equations: Discretisation,
    choice: Choice,
    statistics: Statistics,
    budget: Budget,
    facts: dict[str, Any],
) -> Result:
    """Build the result and its summary, with the fields on this rank's nodes.

    Args:
        case: The case that was run.
        equations: The discretised case.
        choice: The space in which the samples were solved, and its estimated error.
        statistics: The statistics of the samples.
        budget: The error budget of the probes.
        facts: Further entries for the summary.
    """
    body, system, balance = equations.body, equations.system, equations.balance
    steps = system.scheme.saved
    ensemble = Ensemble(system.noise, statistics.count)
    mean, std = _fields(case, system, ensemble, statistics)
    shown = slice(int(case.time is None), None)  # a steady state has no start
    probes = _probes(case, system.scheme, statistics, shown)
    flows, terms = balance.flows(system, statistics.last_step(ensemble.mean))
    if len(statistics.balance):
        means = iter(statistics.balance.tolist())
        flows, terms = ({name: next(means) for name in own} for own in (flows, terms))
    estimate = choice.estimate or {}
    summary = {
        "format": FORMAT,
        "samples": statistics.count,
        "space": choice.space,
        "compress": choice.compress,
        "reason": choice.reason,
        "error_estimate": estimate.get("mean"),
        "error_estimate_std": estimate.get("std"),
        "error_estimate_worst": estimate.get("worst"),
        "probes": {name: _at_end(probe) for name, probe in probes.items()},
        "quantile_samples": statistics.kept_probes.shape[2] if probes else 0,
        "heat_flow": flows,
        "energy_balance": terms,
        "picard_distance": choice.picard_distance,
        "steps": 0 if system.scheme.steady else system.steps,
        "unknowns": system.unknowns.total,
        "multiscale": choice.multiscale,
        "compression": choice.compression,
        "noise": case.noise
        and {"spatial_modes": system.noise.modes, "variance": system.noise.variance},
        "radiation": body.network and body.network.figures,
        **budget.summary(),
        **facts,
        "exceedance": exceedance(case, system.scheme, statistics, budget),
        "sensitivity": sensitivities(case, ensemble, statistics, budget.unseen),
        **measured(records(case), system.scheme, statistics.probes.mean[:-1]),
        "histograms": histograms(case, statistics),
        **body.remarks.summary(),
        "case": case.as_dict(),
        "versions": versions(),
    }
    domain, properties = body.domain, body.properties
    return Result(
        system.scheme.times[[0, *steps]][shown],
        domain.points,
        domain.cells,
        mean[shown],
        std[shown],
        domain.labels,
        properties.material,
        (properties.conductivity.T * ~body.vacuum).T
        if body.vacuum.any()
        else properties.conductivity,
        probes,
        summary,
    )


def _fields(
    case: Case, system: System, ensemble: Ensemble, statistics: Statistics
) -> tuple[Array, Array]:
    """The mean on the case's scale and the standard deviation, each (1 + saved steps, nodes).

    The start and the fixed nodes are known from the data. The samples give the free nodes.
    """
    steps = system.scheme.saved
    mean, std = ensemble.moments(system.known, np.append(0, steps))
    nominal = system.known.factors[steps] @ system.known.shapes[system.free].T
    mean[1:, system.free] = nominal + statistics.fields.mean
    std[1:, system.free] = statistics.fields.std
    mean += system.level - case.problem.zero
    return mean, std


def _probes(
    case: Case, scheme: TimeScheme, statistics: Statistics, shown: slice
) -> dict[str, Probe]:
    """The probes by name. In the statistics, the entry after the last time holds the peak."""
    probes, troughs = {}, statistics.all_troughs
    for index, (name, zero) in enumerate(zip(case.output.probes, case._zeros, strict=True)):
        mean, std = statistics.probes.mean[:, index] - zero, statistics.probes.std[:, index]
        rows = np.percentile(statistics.kept_probes[:, index], QUANTILES, axis=1) - zero
        series = [mean, std, std / np.sqrt(statistics.count), *rows]
        at = -2 if case.time is None else -1
        peak = _named([values[at] for values in series])
        # A steady checkpoint of 1.0 counts the start among its highest values.
        peak["max"] = float(statistics.highest[index] - zero) if case.is_random else peak["mean"]
        peak["time"] = None if np.isnan(when := statistics.peak_times[index]) else float(when)
        mean, std, error, *quantiles = (values[:-1][shown] for values in series)
        by_level = dict(zip(QUANTILES, quantiles, strict=True))
        times, trough = (
            scheme.times[scheme.shown][shown],
            _trough(troughs[0, index] - zero, troughs[1, index]),
        )
        probes[name] = Probe(times, mean, std, error, by_level, peak, trough)
    return probes


def _trough(values: Array, times: Array) -> dict[str, float]:
    """The statistics of the samples' lowest values, which they have at these times."""
    moments = Moments.of(values)
    spread = moments.std, moments.std / np.sqrt(len(values))
    ends = {"min": values.min(), "max": values.max(), "time": times.mean()}
    return _named([moments.mean, *spread, *np.percentile(values, QUANTILES)]) | {
        name: float(value) for name, value in ends.items()
    }


def _named(values: list[Any]) -> dict[str, Any]:
    return dict(zip(Probe.COLUMNS, map(float, values), strict=True))


def _at_end(probe: Probe) -> dict[str, Any]:
    """A probe's entry in the summary: its statistics at the end, and those of its extremes."""
    at_end = _named([values[-1] for values in probe.columns()])
    return at_end | {"peak": probe.peak, "trough": probe.trough}


def versions() -> dict[str, str]:
    """The versions of this package and of the libraries, by name."""
    return {
        "radheat_dolfinx": __version__,
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "slepc": ".".join(map(str, SLEPc.Sys.getVersion())),
        "mpi": " ".join(MPI.Get_library_version().split()[:3]).rstrip(","),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
    }
