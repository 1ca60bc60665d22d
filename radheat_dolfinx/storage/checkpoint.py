"""The statistics of a run's first samples, at the nodes, so that any space can add to them."""

import numpy as np

from radheat_dolfinx.algebra.layout import Layout
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.sampling.known import Ensemble
from radheat_dolfinx.sampling.moments import Moments
from radheat_dolfinx.sampling.statistics import Statistics
from radheat_dolfinx.stochastic.noise import Expansion
from radheat_dolfinx.storage.files import Stack, Unreadable, load, save
from radheat_dolfinx.storage.folder import CHECKPOINT, Folder

_FIELDS = {"fields/mean": 0, "fields/squares": 0}
_WITNESSES = 32  # samples whose parameters are recorded: two from each Sobol replicate
_SAME = 1e-6  # of a parameter's range: what rounding may change it by


def save_checkpoint(folder: Folder, rows: Layout, statistics: Statistics, noise: Expansion) -> None:
    """Replace the folder's checkpoint. Collective over the `rows` of the unknowns."""
    outcomes = statistics.all_outcomes
    outcomes = statistics.outcomes[0] if outcomes is None else outcomes
    arrays: dict[str, Array | Stack] = {
        "fields/mean": Stack.of(rows, statistics.fields.mean, 0),
        "fields/squares": Stack.of(rows, statistics.fields.squares, 0),
        "probes/mean": statistics.probes.mean,
        "probes/squares": statistics.probes.squares,
        "highest": statistics.highest,
        "kept": statistics.kept_probes,
        "before": rows.on_first(statistics.origin),
        "emitted": np.concatenate([rows.on_first(term) for term in statistics.nonlinear]),
        "noise": statistics.noise,
        **{
            name: getattr(statistics, name)
            for name in ("peak_times", "sited", "reached", "replicates")
        },
        "outcomes": outcomes,
    }
    header = {**folder.stamp, "samples": statistics.count, "parameters": _first_values(noise)}
    save(rows, folder.path / CHECKPOINT, "checkpoint", header, arrays.items())


def _first_values(noise: Expansion) -> list[list[float]]:
    """The uncertain parameters of the first samples, which tell how the libraries draw them."""
    if not noise.parameters:
        return []
    _, values = next(Ensemble(noise, _WITNESSES).chunks())
    return [own.tolist() for own in values.values()]


def draws_alike(folder: Folder, noise: Expansion) -> bool | None:
    """Whether the checkpoint's samples had the parameters that are drawn now; None if unrecorded.

    Neither NumPy's generators nor SciPy's scrambling of Sobol's sequence are promised to stay the
    same between versions.
    """
    if not noise.parameters:
        return True
    if (stored := (folder.holds(CHECKPOINT) or {}).get("parameters")) is None:
        return None
    now = np.array(_first_values(noise))
    return bool((_SAME * np.ptp(now, axis=1) >= np.abs(now - stored).T).all())


def load_checkpoint(folder: Folder, rows: Layout, samples: float) -> Statistics | None:
    """The folder's checkpoint, if a run of this many samples can carry on from it. Collective."""
    header = rows.first(lambda: folder.holds(CHECKPOINT))
    if header is None or header["samples"] > samples:
        return None
    try:
        _, arrays = load(rows, folder.path / CHECKPOINT, "checkpoint", _FIELDS)
    except Unreadable as error:
        if folder.overwrite:
            return None
        raise CaseError("output", f"{error} Delete it to sample again from the start.") from None
    fields, probes = (
        Moments(header["samples"], arrays[f"{name}/mean"], arrays[f"{name}/squares"])
        for name in ("fields", "probes")
    )
    origin, kept = rows.local(arrays["before"]), {0: arrays["kept"]}
    nonlinear = rows.local(arrays["emitted"].reshape(-1, rows.total).T).T
    highest = arrays["highest"]
    when = arrays.get("peak_times", np.full(len(highest), np.nan))
    return Statistics(
        fields,
        probes,
        highest,
        kept,
        origin,
        nonlinear,
        arrays["noise"],
        when,
        arrays.get("sited", np.zeros((0, 1))),
        arrays.get("reached", np.zeros((0, 2))),
        {0: arrays.get("outcomes", arrays["kept"][-2:])},
        arrays.get("replicates", np.zeros((*probes.mean.shape, 0))),
    )
