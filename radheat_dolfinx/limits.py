"""The stated limits on input, and the check against the memory at hand."""

from pathlib import Path

import psutil

from radheat_dolfinx.errors import CaseError

CASE_FILE_BYTES = 2**20
EXPRESSION_LENGTH = 10_000
EXPRESSION_DEPTH = 100
CELLS = 64_000_000  # PETSc counts matrix entries in 32 bits, and a 3D row has 27
INCLUSIONS = 100_000
STEPS = 1_000_000
SAMPLES = 100_000_000
NOISE_TERMS = 10_000
SPATIAL_MODES = 2_000

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> int:
    """Bytes that this machine, or the container that we run in, can still give."""
    available = int(psutil.virtual_memory().available)
    for name in _CGROUP_LIMITS:
        try:
            available = min(available, int(Path(name).read_text()))
        except (OSError, ValueError):
            continue
    return available


def require_memory(needed: float, key: str, remedy: str) -> None:
    """Refuse work that needs more bytes than there are."""
    available = available_memory()
    if needed > available:
        raise CaseError(
            key,
            f"this needs about {needed / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB "
            f"is available. {remedy}",
        )


def require_cells(count: int, key: str) -> None:
    """Refuse a mesh that is too large to lay out, before it is allocated."""
    remedy = "Use fewer cells, or crop the image."
    if count > CELLS:
        raise CaseError(key, f"{count:,} cells is past the limit of {CELLS:,}. {remedy}")
    require_memory(1000 * count, key, remedy)
