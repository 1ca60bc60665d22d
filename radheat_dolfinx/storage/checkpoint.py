"""The statistics of a run's first samples, at the nodes, so that any space can add to them."""

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.sampling.known import Ensemble
from radheat_dolfinx.sampling.moments import Moments
from radheat_dolfinx.sampling.statistics import Statistics
from radheat_dolfinx.stochastic.noise import Expansion
from radheat_dolfinx.storage.files import Stack, Unreadable, load, save
from radheat_dolfinx.storage.folder import CHECKPOINT, Folder
from radheat_dolfinx.system.equations import System

_FIELDS = {"fields/mean": 0, "fields/squares": 0}
_WITNESSES = 32  # samples whose parameters are recorded: two from each Sobol replicate
_SAME = 1e-6  # of a parameter's range: what rounding may change it by


def save_checkpoint(folder: Folder, system: System, statistics: Statistics) -> None:
    """Replace the folder's checkpoint. Collective over the system's ranks."""
    rows, noise = system.unknowns, system.noise
    emitted, tested = _stored_forces(system, statistics.forces)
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
        "emitted": np.concatenate([rows.on_first(term) for term in emitted]),
        "sited": tested,
        "noise": statistics.noise,
        **{name: getattr(statistics, name) for name in ("peak_times", "reached", "replicates")},
        "outcomes": outcomes,
    }
    header = {**folder.stamp, "samples": statistics.count, "parameters": _first_values(noise)}
    save(rows, folder.path / CHECKPOINT, "checkpoint", header, arrays.items())


def _stored_forces(system: System, forces: Array) -> tuple[Array, Array]:
    """The nonlinear terms' forces as format 1 keeps them.

    It keeps the pointwise terms at the unknowns, or one row of zeros if there are none. Of the
    other terms it keeps only what the heat flows need: their integrals against the system's tests.
    """
    count = len(system.pointwise)
    emitted = forces[:count, system.free] if count else np.zeros((1, system.size))
    return emitted, system.nodes.sum(forces[count:] @ system.tests)


def _restored_forces(system: System, emitted: Array, tested: Array) -> Array:
    """Nodal forces for which `_stored_forces` gives these arrays."""
    tests, pointwise = system.tests, system.on_all_nodes(emitted[: len(system.pointwise)].T).T
    inverse_gram = np.linalg.pinv(system.nodes.sum(tests.T @ tests), rcond=1e-12)
    return np.vstack([pointwise, tested.reshape(-1, tests.shape[1]) @ inverse_gram @ tests.T])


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


def load_checkpoint(folder: Folder, system: System, samples: float) -> Statistics | None:
    """The folder's checkpoint, if a run of this many samples can carry on from it. Collective."""
    rows = system.unknowns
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
    emitted = rows.local(arrays["emitted"].reshape(-1, rows.total).T).T
    highest = arrays["highest"]
    when = arrays.get("peak_times", np.full(len(highest), np.nan))
    return Statistics(
        fields,
        probes,
        highest,
        kept,
        origin,
        _restored_forces(system, emitted, arrays.get("sited", np.zeros(0))),
        arrays["noise"],
        when,
        arrays.get("reached", np.zeros((0, 2))),
        {0: arrays.get("outcomes", arrays["kept"][-2:])},
        arrays.get("replicates", np.zeros((*probes.mean.shape, 0))),
    )
