"""Results that need the single samples: Sobol indices, histograms and the CSV table.

A run that has resumed a checkpoint of release 1.0 has none of them, since that did not keep every
sample.
"""

import csv
import io
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.results.answer import extreme
from radheat_dolfinx.results.result_files import as_text
from radheat_dolfinx.sampling import sensitivity
from radheat_dolfinx.sampling.known import Ensemble
from radheat_dolfinx.sampling.statistics import Statistics
from radheat_dolfinx.stochastic.noise import Draws

_BINS = 40  # The most bins of a histogram.


def _outcomes(case: Case, statistics: Statistics) -> dict[tuple[str, str], Array]:
    """Each sample's value of each probe and statistic, in the case's scale.

    All ends and peaks come first, probe by probe. The troughs of heat flows and of probes with a
    lower limit follow.
    """
    if (outcomes := statistics.all_outcomes) is None:
        return {}
    probes, troughs = list(enumerate(case.output.probes)), statistics.all_troughs[0]
    found = {
        (name, kind): values - case._zeros[index]
        for index, name in probes
        for kind, values in zip(("end", "peak"), outcomes[:, index], strict=True)
    }
    for index, name in probes if troughs.shape[1] == statistics.count else ():
        if case.output.side(name) == "below" or index in case.output.flows:
            found[name, "trough"] = troughs[index] - case._zeros[index]
    return found


def sensitivities(
    case: Case, ensemble: Ensemble, statistics: Statistics, unseen: Array
) -> dict[str, Any]:
    """The Sobol indices of each probe, if parameters or microstructures vary.

    The indices presume independent inputs, so there are none if several come from a file's rows.
    """
    noise, outcomes = ensemble.noise, _outcomes(case, statistics)
    if not ((noise.parameters or case.geometry.is_random) and outcomes) or case.scope.drawn[1:]:
        return {}
    count = min(ensemble.count, sensitivity.MOST_SAMPLES)
    leading = sensitivity.NOISE_TERMS
    chunks = [
        (draws[0, noise.terms :], draws[:, : noise.terms].reshape(-1, draws.shape[2])[:leading])
        for draws in Draws(noise).chunks(count)
    ]
    scores, terms = (np.hstack(parts) for parts in zip(*chunks, strict=True))
    values = np.array([own[:count] for own in outcomes.values()])
    unseen = np.pad(unseen.T.ravel(), (0, len(values) - unseen.size))
    found = sensitivity.sobol_indices(
        case.scope, scores, terms, values, unseen, case.geometry.is_random
    )
    spelt, indices = {name.lower(): name for name in case.parameters}, defaultdict[str, Any](dict)
    for (probe, kind), own in zip(outcomes, found, strict=True):
        indices[probe][kind] = {spelt.get(name, name): entry for name, entry in own.items()}
    return dict(indices)


def histograms(case: Case, statistics: Statistics) -> dict[str, Any]:
    """The bin edges and counts of the extreme that matters of each probe, if it varies."""
    found, outcomes = {}, _outcomes(case, statistics)
    for index, name in enumerate(case.output.probes if outcomes else ()):
        peaks = outcomes[name, "peak"]
        troughs, is_flow = outcomes.get((name, "trough"), peaks), index in case.output.flows
        kind = extreme(case.output.side(name), is_flow, peaks.mean(), troughs.mean())
        values = peaks if kind == "peak" else troughs
        if np.ptp(values) > 1e-9 * np.abs(values + case._zeros[index]).max():
            counts, edges = np.histogram(values, min(int(len(values) ** 0.5) + 1, _BINS))
            found[name] = {"edges": edges.tolist(), "counts": counts.tolist()}
    return found


def table(case: Case, ensemble: Ensemble, statistics: Statistics) -> Callable[[Any], None]:
    """A function that writes ``samples.csv`` to a binary file, some samples at a time."""

    def write(file: Any) -> None:
        outcomes = _outcomes(case, statistics)
        titles = [f"{as_text(name)}_{kind}" for name, kind in outcomes]
        text, start = io.StringIO(), 0
        csv.writer(text, lineterminator="\n").writerow(["sample", *case.parameters, *titles])
        file.write(text.getvalue().encode(errors="backslashreplace"))
        for stop, values in ensemble.chunks():
            given = case.scope.constants | values
            given |= {name: law(values) for name, law in case.scope.derived.items()}
            own = [column[start:stop] for column in outcomes.values()]
            columns = [np.arange(start, stop), *(given[name.lower()] for name in case.parameters)]
            rows = np.column_stack(np.broadcast_arrays(*columns, *own))
            line = ",".join(["%d", *["%.15g"] * (rows.shape[1] - 1)]) + "\n"
            file.write(((line * len(rows)) % tuple(rows.ravel().tolist())).encode())
            start = stop

    return write
