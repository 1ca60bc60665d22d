"""Open HDF5 files, also those that a notebook or a script in this process holds open."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any


def is_hdf5(path: Path) -> bool:
    """Whether the file is HDF5 by its content, whatever its suffix."""
    import h5py

    return bool(h5py.is_hdf5(path))


@contextmanager
def opened_hdf5(path: Path) -> Iterator[Any]:
    """The file as an `h5py.File`, for reading.

    HDF5 refuses to open a file a second time with other settings, so a handle that this process
    already holds is borrowed, and is left open. Otherwise no lock is taken, because many cluster
    file systems have none.
    """
    import h5py

    if (held := _held_file(path)) is not None:
        yield held
    else:
        with h5py.File(path, "r", locking=False) as file:
            yield file


@contextmanager
def unlocked_folder(folder: Path, names: Sequence[str]) -> Iterator[Path]:
    """A folder in which DOLFINx can read the files with these names, relative to `folder`.

    DOLFINx may have an HDF5 library of its own, which is locked out of a file that h5py holds
    open for writing. In that case the files are copied to a temporary folder.
    """
    held = (_held_file(folder / name) for name in names)
    written = [file for file in held if file is not None and file.mode != "r"]
    if not written:
        yield folder
        return
    for file in written:
        file.flush()
    with tempfile.TemporaryDirectory() as copies:
        for name in names:
            shutil.copyfile(folder / name, Path(copies, Path(name).name))
        yield Path(copies)


def _held_file(path: Path) -> Any:
    """The `h5py.File` by which this process holds the file open, or None."""
    import h5py

    kinds = h5py.h5f.OBJ_FILE | h5py.h5f.OBJ_GROUP | h5py.h5f.OBJ_DATASET
    wanted = path.stat()
    for held in h5py.h5f.get_obj_ids(types=kinds):
        # A dataset keeps its file open after the last reference to the file has gone.
        file = h5py.File(h5py.h5i.get_file_id(held))
        with suppress(OSError):
            if file.driver == "sec2":
                own = os.fstat(file.id.get_vfd_handle())
                if os.path.samestat(own, wanted):
                    return file
    return None
