"""The statistics of a run's first samples, at the nodes, so that any space can add to them."""

from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.sampling.moments import Moments
from radheat_dolfinx.sampling.statistics import Statistics
from radheat_dolfinx.storage.files import Unreadable, packed, unpacked, write_whole
from radheat_dolfinx.storage.folder import CHECKPOINT, Folder


def save_checkpoint(folder: Folder, statistics: Statistics) -> None:
    """Replace the folder's checkpoint."""
    arrays = {
        "highest": statistics.highest,
        "before": statistics.origin,
        "emitted": statistics.nonlinear.ravel(),
        "noise": statistics.noise,
    }
    for name, moments in (("fields", statistics.fields), ("probes", statistics.probes)):
        arrays |= {f"{name}/mean": moments.mean, f"{name}/squares": moments.squares}
    header = {"case": folder.case, "samples": statistics.count}
    content = packed("checkpoint", header, arrays | {"kept": statistics.kept_probes})
    write_whole({folder.path / CHECKPOINT: content})


def load_checkpoint(folder: Folder, samples: int) -> Statistics | None:
    """The folder's checkpoint, if a run of this many samples can carry on from it."""
    header = folder.holds(CHECKPOINT)
    if header is None or header["samples"] > samples:
        return None
    try:
        _, arrays = unpacked(folder.path / CHECKPOINT, "checkpoint")
    except Unreadable as error:
        if folder.overwrite:
            return None
        raise CaseError("output", f"{error} Delete it to sample again from the start.") from None
    fields, probes = (
        Moments(header["samples"], arrays[f"{name}/mean"], arrays[f"{name}/squares"])
        for name in ("fields", "probes")
    )
    origin, kept = arrays["before"], {0: arrays["kept"]}
    nonlinear = arrays["emitted"].reshape(-1, len(origin))
    return Statistics(fields, probes, arrays["highest"], kept, origin, nonlinear, arrays["noise"])
