"""The statistics of a run's first samples, at the nodes, so that any space can add to them."""

from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.sampling.moments import Moments
from radheat_dolfinx.sampling.statistics import Tally
from radheat_dolfinx.storage.files import Unreadable, packed, unpacked, write_whole
from radheat_dolfinx.storage.folder import CHECKPOINT, Folder

_MEANS = ("before", "emitted", "noise")


def save_checkpoint(folder: Folder, tally: Tally) -> None:
    """Replace the folder's checkpoint."""
    arrays = {name: getattr(tally, name) for name in ("highest", *_MEANS)}
    for name, moments in (("fields", tally.fields), ("probes", tally.probes)):
        arrays |= {f"{name}/mean": moments.mean, f"{name}/squares": moments.squares}
    header = {"case": folder.case, "samples": tally.count}
    content = packed("checkpoint", header, arrays | {"kept": tally.kept_probes})
    write_whole({folder.path / CHECKPOINT: content})


def load_checkpoint(folder: Folder, samples: int) -> Tally | None:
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
    return Tally(
        fields, probes, arrays["highest"], {0: arrays["kept"]}, *map(arrays.__getitem__, _MEANS)
    )
