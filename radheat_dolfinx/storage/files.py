"""Write files whole or not at all, and read our HDF5 files back with care."""

import functools
import io
import json
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import h5py
import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError, RunError

if TYPE_CHECKING:
    from radheat_dolfinx.algebra.layout import Layout

FORMAT = 1
_CHUNK_BYTES = 2**24

type Content = bytes | Callable[[Any], object]
"""The bytes of a file, or what writes them to it."""


@dataclass(frozen=True)
class Stack:
    """An array of two axes that is written a slice at a time, and never held whole."""

    shape: tuple[int, int]
    axis: int
    slices: Iterable[Array]

    @classmethod
    def of(cls, rows: "Layout", local: Array, axis: int) -> "Stack":
        """Fields that lie on the ranks, one for each place along the `axis`."""
        count, fields = local.shape[axis], np.moveaxis(local, axis, 0)
        shape = (rows.total, count) if axis else (count, rows.total)
        return cls(shape, axis, (rows.on_first(np.ascontiguousarray(f)) for f in fields))


type Arrays = Iterable[tuple[str, Array | Stack]]


def partial(path: Path, tag: str = "") -> Path:
    """Where a file is written before it takes its name."""
    return path.with_name(f".{path.name}{tag}.partial")


class _Patient(io.FileIO):
    """A file that keeps a failure to write for later: HDF5 does not recover from a full disk."""

    _failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while len(rest) and self._failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = self._failure or error
            return size or 0

    def raise_failure(self) -> None:
        if self._failure is not None:
            raise self._failure


def write_whole(files: Mapping[Path, Content], tag: str = "") -> None:
    """Write all the files under other names, and only then rename them, in order."""
    try:
        for path, content in files.items():
            with _Patient(partial(path, tag), "w+") as file:
                content(file) if callable(content) else file.write(content)
                file.raise_failure()
                os.fsync(file.fileno())
        for path in files:
            partial(path, tag).replace(path)
    except BaseException as error:
        for written in files:
            with suppress(OSError):
                partial(written, tag).unlink()
        if not isinstance(error, OSError):
            raise
        raise RunError(
            f"cannot write {path}: {error.strerror}. Earlier files are whole: make room, or mend "
            "the folder, and run the same command to carry on."
        ) from None


def packed(kind: str, header: Mapping[str, Any], arrays: Arrays) -> Content:
    """An HDF5 file. Each array is asked for only when it is written."""

    def write(raw: _Patient) -> None:
        try:
            with h5py.File(raw, "w") as file:
                file.attrs.update(radheat=kind, format=FORMAT, header=json.dumps(header))
                for name, array in arrays:
                    _add(file, name, array)
                    raw.raise_failure()
        finally:
            raw.raise_failure()

    return write


def write_together(
    rows: "Layout", files: Callable[[], Mapping[Path, Content]], arrays: Arrays
) -> None:
    """The first rank writes the `files`, while the others give it their rows of the `arrays`."""
    if rows.is_first:
        write_whole(files())
    else:
        for _, array in arrays:
            for _ in array.slices if isinstance(array, Stack) else ():
                pass
    rows.first(lambda: None)  # so that all hear if it has failed


def save(rows: "Layout", path: Path, kind: str, header: Mapping[str, Any], arrays: Arrays) -> None:
    """Replace one of our files. Collective."""
    write_together(rows, lambda: {path: packed(kind, header, arrays)}, arrays)


def load(
    rows: "Layout", path: Path, kind: str, stacks: Mapping[str, int]
) -> tuple[dict[str, Any], dict[str, Array]]:
    """One of our files, with this rank's rows of the `stacks` along their axes. Collective."""
    if not rows.distributed:
        return unpacked(path, kind)
    header, arrays = rows.first(lambda: unpacked(path, kind, skip=stacks))

    def field(name: str, index: int) -> Array:
        with opened(path, kind) as file:
            return file[name][(slice(None),) * stacks[name] + (index,)]

    for name in sorted(stacks.keys() & arrays.keys()):
        local = np.empty((arrays[name][stacks[name]], len(rows.own)))
        for index, own in enumerate(local):
            own[:] = rows.local(rows.first(functools.partial(field, name, index)))
        arrays[name] = np.moveaxis(local, 0, stacks[name])
    return header, arrays


def _add(file: Any, name: str, array: Array | Stack) -> None:
    if not isinstance(array, Stack):
        whole = {"fletcher32": True, "chunks": _chunk(array)} if np.size(array) else {}
        file.create_dataset(name, data=array, **whole)
        return
    length = min(array.shape[1 - array.axis], _CHUNK_BYTES // 8)
    whole = {"fletcher32": True, "chunks": (length, 1) if array.axis else (1, length)}
    dataset = file.create_dataset(name, array.shape, float, **whole if all(array.shape) else {})
    for index, values in enumerate(array.slices):
        dataset[(slice(None),) * array.axis + (index,)] = values


def _chunk(array: Array) -> tuple[int, ...]:
    pieces, longest = -(-array.nbytes // _CHUNK_BYTES), int(np.argmax(array.shape))
    return tuple(-(-n // pieces) if axis == longest else n for axis, n in enumerate(array.shape))


class Unreadable(CaseError):
    """A file is damaged, or is not one of ours."""


def unpacked(
    path: Path, kind: str, arrays: bool = True, skip: Collection[str] = ()
) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and the arrays of one of our files. Of those to `skip` it gives the shapes."""
    found: dict[str, Array] = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            found[name] = np.array(item.shape) if name in skip else item[()]

    with opened(path, kind) as file:
        if file.attrs.get("radheat") != kind:
            raise Unreadable("", f"{path} is not a radheat {kind}.")
        if (version := int(file.attrs["format"])) > FORMAT:
            raise CaseError("", f"{path} has format {version}, from a later radheat. Upgrade.")
        if arrays:
            file.visititems(collect)
        return json.loads(file.attrs["header"]), found


@contextmanager
def opened(path: Path, kind: str, held: BinaryIO | None = None) -> Iterator[Any]:
    """One of our HDF5 files, for reading. Whatever goes wrong inside becomes one message.

    HDF5 reads through a Python file, which may be one that is already `held`. HDF5 then takes no
    lock, and does not notice a handle that the same process has on the file, as a notebook may.
    """
    with ExitStack() as stack:
        try:
            raw = held or stack.enter_context(path.open("rb"))
        except OSError as error:
            # A file that is there may well be whole, so it must not be taken for damaged.
            failure = Unreadable if isinstance(error, FileNotFoundError) else CaseError
            raise failure("", f"cannot read {path}: {error.strerror}.") from None
        try:
            yield stack.enter_context(h5py.File(raw, "r"))
        except (OSError, KeyError, ValueError, RuntimeError, OverflowError):
            raise Unreadable(
                "", f"{path} is damaged or cut short, or is not a radheat {kind}."
            ) from None
