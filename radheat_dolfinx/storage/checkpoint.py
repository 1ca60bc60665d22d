"""Save and load the statistics of a run's first samples.

The fields are stored at the nodes, so that a run in any space can add samples to them.
"""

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

_FIELDS = {"fields/mean": 0, "fields/squares": 0}  # Stacks of fields, and the axis of each stack.
_RECORDED = 32  # The parameters of this many samples are recorded: two from each Sobol replicate.
_SAME = 1e-6  # Rounding may change a parameter by this fraction of its range.


def save_checkpoint(folder: Folder, system: System, statistics: Statistics) -> None:
    """Replace the folder's checkpoint. Collective over the system's ranks."""
    rows, noise = system.unknowns, system.noise
    emitted, tested = _stored_forces(system, statistics.forces)
    outcomes = statistics.all_outcomes
    if outcomes is None:  # Only the first samples' outcomes are known without a gap.
        outcomes = statistics.outcomes[0]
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
        "peak_times": statistics.peak_times,
        "reached": statistics.reached,
        "replicates": statistics.replicates,
        "outcomes": outcomes,
        "troughs": statistics.all_troughs,
        "balance": statistics.balance,
    }
    header = {**folder.stamp, "samples": statistics.count, "parameters": _first_values(noise)}
    save(rows, folder.path / CHECKPOINT, "checkpoint", header, arrays.items())


def _stored_forces(system: System, forces: Array) -> tuple[Array, Array]:
    """The nonlinear terms' nodal forces, (terms, nodes), as the two arrays that format 1 keeps.

    The first array holds the pointwise terms at the unknowns, or one row of zeros if there are no
    such terms. The second holds only what the heat flows need of the other terms: their integrals
    against the system's test fields.
    """
    count = len(system.pointwise)
    emitted = forces[:count, system.free] if count else np.zeros((1, system.size))
    return emitted, system.nodes.sum(forces[count:] @ system.tests)


def _restored_forces(system: System, emitted: Array, tested: Array) -> Array:
    """Nodal forces for which `_stored_forces` gives these arrays."""
    tests = system.tests
    pointwise = system.on_all_nodes(emitted[: len(system.pointwise)].T).T
    inverse_gram = np.linalg.pinv(system.nodes.sum(tests.T @ tests), rcond=1e-12)
    return np.vstack([pointwise, tested.reshape(-1, tests.shape[1]) @ inverse_gram @ tests.T])


def _first_values(noise: Expansion) -> list[list[float]]:
    """The first samples' uncertain parameters, which show if NumPy or SciPy draws differently."""
    if not noise.parameters:
        return []
    _, values = next(Ensemble(noise, _RECORDED).chunks())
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
    origin = rows.local(arrays["before"])
    emitted = rows.local(arrays["emitted"].reshape(-1, rows.total).T).T
    if "troughs" not in arrays:
        shown, scheme = arrays["kept"][system.scheme.steady : -1], system.scheme
        arrays["troughs"] = np.array(
            [shown.min(axis=0), scheme.times[scheme.shown][shown.argmin(axis=0)]]
        )
    # The arrays that have a default here are missing from the checkpoints of earlier releases.
    return Statistics(
        fields=fields,
        probes=probes,
        highest=arrays["highest"],
        kept={0: arrays["kept"]},
        origin=origin,
        forces=_restored_forces(system, emitted, arrays.get("sited", np.zeros(0))),
        noise=arrays["noise"],
        peak_times=arrays.get("peak_times", np.full(len(arrays["highest"]), np.nan)),
        reached=arrays.get("reached", np.zeros((0, 2))),
        outcomes={0: arrays.get("outcomes", arrays["kept"][-2:])},
        replicates=arrays.get("replicates", np.zeros((*probes.mean.shape, 0))),
        troughs={0: arrays["troughs"]},
        balance=arrays.get("balance", np.zeros(0)),
    )
