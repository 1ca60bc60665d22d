"""Save and load what a run's rays have found, so that it need not trace them again."""

from contextlib import suppress
from pathlib import Path

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.storage.files import Unreadable, packed, unpacked, write_whole
from radheat_dolfinx.storage.folder import RAYS, Folder


def save_rays(folder: Folder, traced: dict[str, dict[str, Array]]) -> None:
    """Write the arrays of each set of walls under its digest, unless the folder has them."""
    header = {"case": folder.case, "walls": sorted(traced)}
    if traced and folder.holds(RAYS) != header:
        arrays = ((f"{key}/{name}", own[name]) for key, own in traced.items() for name in own)
        write_whole({folder.path / RAYS: packed("rays", header, arrays)})


def load_rays(path: Path, key: str) -> dict[str, Array] | None:
    """The arrays that a folder holds for the walls with this digest, from any case; else None."""
    with suppress(Unreadable):
        arrays = unpacked(path / RAYS, "rays")[1]
        own = {name.partition("/")[2]: arrays[name] for name in arrays if name.startswith(key)}
        return own or None
    return None
