"""What all readers share: turning their errors into CaseError, and importing optional libraries."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from radheat_dolfinx.errors import CaseError

HDF5_SIGNATURE = b"\x89HDF"


class Damaged(Exception):
    """The file is of the expected format, but is corrupt or cut short."""


@contextmanager
def reading(path: Path, key: str = "file") -> Iterator[None]:
    """Turn any error that is raised while `path` is read into a CaseError under `key`."""
    try:
        if not path.exists():
            raise CaseError("", "there is no such file. Paths are relative to the case file.")
        if path.is_file() and not path.stat().st_size:
            raise CaseError("", "the file is empty. Save or copy it again.")
        yield
    except CaseError as error:
        raise CaseError(error.key or key, f"{path}: {error.reason}") from None
    except MemoryError:
        raise CaseError(key, f"{path} does not fit in memory. Crop or coarsen it.") from None
    except PermissionError:
        raise CaseError(key, f"{path}: you have no permission to read it.") from None
    except Damaged as error:
        raise CaseError(
            key, f"{path} is damaged or cut short ({error}). Save or copy it again."
        ) from None
    except Exception as error:  # each library has its own errors, which seldom tell the cause
        raise CaseError(
            key,
            f"cannot read {path} ({str(error) or type(error).__name__}). Save or copy it again, "
            "or convert it to another of the formats in the manual.",
        ) from None


def require_signature(path: Path, what: str, *signatures: bytes) -> None:
    """Refuse a file that starts with none of the `signatures`. `what` names the format."""
    with path.open("rb") as file:
        start = file.read(64)
    if start.startswith(signatures):
        return
    if start.startswith(b"version https://git-lfs"):
        raise CaseError("", "it is a Git LFS pointer, not the data. Run git lfs pull.")
    raise CaseError("", f"it is not {what}, whatever its name says. Export it as one.")


def library(module: str, package: str) -> Any:
    """Import a module of the extra ``formats``, or raise a CaseError that names its `package`."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise missing(package) from None


def missing(package: str) -> CaseError:
    """The error for a reader that is not installed."""
    return CaseError(
        "",
        f"reading it takes the package {package}, which is missing. Run pip install '.[formats]' "
        f"in this project's folder, or pip install {package}.",
    )
