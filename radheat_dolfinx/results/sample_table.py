"""Results that need the single samples: exceedance, Sobol indices, histograms and the CSV table.

`outcomes` holds each sample's probe values at the end and at the peak, (2, probes, samples). It is
None if the run resumed a checkpoint of release 1.0, which did not keep them.
"""

import csv
import io
from collections.abc import Callable
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.estimation.budget import Budget
from radheat_dolfinx.results.result_files import as_text
from radheat_dolfinx.sampling import confidence, sensitivity
from radheat_dolfinx.sampling.known import Ensemble
from radheat_dolfinx.stochastic.noise import Draws

_BINS = 40  # The most bins of a histogram.
_ROUNDING = 1e-12  # A peak must exceed a limit by this fraction of the largest peak.


def exceedance(case: Case, outcomes: Array | None, budget: Budget) -> dict[str, Any]:
    """For each limit, the fraction of the samples whose peak exceeds it, with its 95 % interval.

    The interval also counts the peaks that the errors of steps, mesh and space could move across
    the limit.
    """
    found: dict[str, Any] = {}
    for name, limit in case.output.limits.items():
        found[name] = {"limit": limit, "probability": None, "low": None, "high": None}
        if outcomes is None:
            continue
        index = list(case.output.probes).index(name)
        peaks = outcomes[1, index]
        margin = budget.of_single_peaks(index, peaks)
        # A body that starts at the limit does not pass it by rounding.
        passed = limit + case.problem.zero + _ROUNDING * np.abs(peaks).max()
        fewest, most = (int(np.sum(peaks > passed + shift)) for shift in (margin, -margin))
        low, high = (
            confidence.of_chance(fewest, most, len(peaks)) if case.is_random else (fewest, most)
        )
        found[name] |= {
            "probability": float(np.mean(peaks > passed)),
            "low": float(low),
            "high": float(high),
        }
    return found


def sensitivities(
    case: Case, ensemble: Ensemble, outcomes: Array | None, unseen: Array
) -> dict[str, Any]:
    """The Sobol indices of each probe's end and peak, if there are uncertain parameters."""
    noise, probes = ensemble.noise, list(case.output.probes)
    if not (noise.parameters and probes) or outcomes is None:
        return {}
    count = min(ensemble.count, sensitivity.MOST_SAMPLES)
    leading = sensitivity.NOISE_TERMS
    chunks = [
        (draws[0, noise.terms :], draws[:, : noise.terms].reshape(-1, draws.shape[2])[:leading])
        for draws in Draws(noise).chunks(count)
    ]
    scores, terms = (np.hstack(parts) for parts in zip(*chunks, strict=True))
    found = sensitivity.sobol_indices(
        case.scope, scores, terms, outcomes[..., :count].reshape(-1, count), unseen.ravel()
    )
    spelt = {name.lower(): name for name in case.parameters}
    found = [{spelt.get(name, name): own for name, own in indices.items()} for indices in found]
    return {
        name: {"end": found[i], "peak": found[len(probes) + i]} for i, name in enumerate(probes)
    }


def histograms(case: Case, outcomes: Array | None) -> dict[str, Any]:
    """The bin edges and counts of the peaks, for each probe whose peaks vary."""
    found = {}
    for name, peaks in zip(
        case.output.probes, () if outcomes is None else outcomes[1], strict=False
    ):
        if np.ptp(peaks) > 1e-9 * np.abs(peaks).max():
            counts, edges = np.histogram(
                peaks - case.problem.zero, min(int(len(peaks) ** 0.5) + 1, _BINS)
            )
            found[name] = {"edges": edges.tolist(), "counts": counts.tolist()}
    return found


def table(case: Case, ensemble: Ensemble, outcomes: Array) -> Callable[[Any], None]:
    """A function that writes ``samples.csv`` to a binary file, some samples at a time."""

    def write(file: Any) -> None:
        titles = [
            f"{as_text(name)}_{kind}" for name in case.output.probes for kind in ("end", "peak")
        ]
        text, start = io.StringIO(), 0
        csv.writer(text, lineterminator="\n").writerow(["sample", *case.parameters, *titles])
        file.write(text.getvalue().encode(errors="backslashreplace"))
        for stop, values in ensemble.chunks():
            given = case.scope.constants | values
            own = outcomes[..., start:stop].transpose(1, 0, 2).reshape(-1, stop - start)
            columns = [np.arange(start, stop), *(given[name.lower()] for name in case.parameters)]
            rows = np.column_stack(np.broadcast_arrays(*columns, *(own - case.problem.zero)))
            line = ",".join(["%d", *["%.15g"] * (rows.shape[1] - 1)]) + "\n"
            file.write(((line * len(rows)) % tuple(rows.ravel().tolist())).encode())
            start = stop

    return write
