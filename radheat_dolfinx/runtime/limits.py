"""The stated limits on input, and the check against the memory at hand."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from radheat_dolfinx.errors import CaseError

CASE_FILE_BYTES = 2**20
EXPRESSION_LENGTH = 10_000
EXPRESSION_DEPTH = 100
CELLS = 2**31 - 1  # Cells and nodes are numbered in 32 bits.
INCLUSIONS = 100_000
STEPS = 1_000_000
SAMPLES = 100_000_000
NOISE_TERMS = 10_000
SPATIAL_MODES = 2_000
RAYS = 1_000_000
ORDINATES = 8
INDICES = 2**31 - 1  # PETSc and MPI count in 32 bits.

BYTES_PER_LABEL = 60  # The memory for each cell of a grid with its materials,
_BYTES_PER_VOXEL = 150  # and the memory once its nodes and cells are listed too.
_TRIFLE = 1e6  # So few bytes are not worth the time that it takes to ask for the free memory.

# The files of each version of cgroups: the limit, the usage, and the cache that can be dropped.
_CGROUP_2 = "memory.max", "memory.current", "inactive_file"
_CGROUP_1 = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"


def available_memory(root: Path = Path("/")) -> int:
    """The bytes that are free on the machine, within the limits of its container or job."""
    return min(int(psutil.virtual_memory().available), *_cgroup_room(root), sys.maxsize)


def _cgroup_room(root: Path) -> Iterator[int]:
    """The bytes that are left in this process's memory cgroup, and in each one above it."""
    groups = {("", "/"), ("memory", "/")}
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                groups.add((controllers and "memory", path))
    for mount, path in groups:
        limit, usage, cache = _CGROUP_1 if mount else _CGROUP_2
        for group in (Path(path), *Path(path).parents):
            folder, room = root / "sys/fs/cgroup" / mount / group.relative_to("/"), sys.maxsize
            with suppress(OSError, ValueError):
                room = int((folder / limit).read_text())
                room -= int((folder / usage).read_text())
                statistics = (folder / "memory.stat").read_text().split()
                room += int(statistics[statistics.index(cache) + 1])
            yield max(room, 0)


def require_memory(needed: float, key: str, remedy: str) -> None:
    """Raise a CaseError under `key` if more bytes are `needed` than are available."""
    available = available_memory()
    if needed > available:
        raise CaseError(
            key,
            f"this needs about {needed / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB "
            f"is available. {remedy}",
        )


def require_cells(count: int, key: str, bytes_each: int = _BYTES_PER_VOXEL) -> None:
    """Refuse a mesh that is too large to lay out, before it is allocated."""
    remedy = "Use fewer cells, or crop the image."
    if count > CELLS:
        raise CaseError(key, f"{count:,} cells is past the limit of {CELLS:,}. {remedy}")
    if bytes_each * count > _TRIFLE:
        require_memory(bytes_each * count, key, remedy)


def require_entries(count: int, key: str) -> None:
    """Refuse a matrix whose entries PETSc cannot count."""
    if count > INDICES:
        raise CaseError(
            key,
            f"a rank's part of its matrix has {count:,} entries, past PETSc's {INDICES:,}. Use "
            "more ranks, or fewer cells.",
        )
