"""Write files whole or not at all, and read our HDF5 files back with care."""

import io
import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError, RunError

FORMAT = 1

type Bytes = bytes | memoryview


def partial(path: Path, tag: str = "") -> Path:
    """Where a file is written before it takes its name."""
    return path.with_name(f".{path.name}{tag}.partial")


def write_whole(files: Mapping[Path, Bytes], tag: str = "") -> None:
    """Write all the files under other names, and only then rename them, in order."""
    try:
        for path, content in files.items():
            with partial(path, tag).open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        for path in files:
            partial(path, tag).replace(path)
    except OSError as error:
        for written in files:
            with suppress(OSError):
                partial(written, tag).unlink()
        raise RunError(
            f"cannot write {path}: {error.strerror}. Earlier files are whole: make room, or mend "
            "the folder, and run the same command to carry on."
        ) from None


def packed(kind: str, header: Mapping[str, Any], arrays: Mapping[str, Array]) -> Bytes:
    """An HDF5 file. It is built in memory, because HDF5 does not recover from a full disk."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs.update(radheat=kind, format=FORMAT, header=json.dumps(header))
        for name, array in arrays.items():
            whole = {"fletcher32": True, "chunks": _chunk(array)} if np.size(array) else {}
            file.create_dataset(name, data=array, **whole)
    return buffer.getbuffer()


def _chunk(array: Array) -> tuple[int, ...]:
    pieces = -(-array.nbytes // 2**24)
    return (-(-len(array) // pieces), *array.shape[1:])


class Unreadable(CaseError):
    """A file is damaged, or is not one of ours."""


def unpacked(path: Path, kind: str, arrays: bool = True) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and the arrays of one of our files."""
    found: dict[str, Array] = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            found[name] = item[()]

    try:
        with h5py.File(path, "r", locking=False) as file:
            if file.attrs.get("radheat") != kind:
                raise Unreadable("", f"{path} is not a radheat {kind}.")
            if (version := int(file.attrs["format"])) > FORMAT:
                raise CaseError("", f"{path} has format {version}, from a later radheat. Upgrade.")
            if arrays:
                file.visititems(collect)
            return json.loads(file.attrs["header"]), found
    except (OSError, KeyError, ValueError, RuntimeError):
        raise Unreadable(
            "", f"{path} is damaged or cut short, or is not a radheat {kind}."
        ) from None
