"""Write files atomically, and read radheat's HDF5 files back with clear errors.

Each HDF5 file has a kind, such as ``"checkpoint"``, a format number, a JSON header, and arrays with
checksums.
"""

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
"""The version of the stored files. A file with a higher number is refused."""

_CHUNK_BYTES = 2**24  # HDF5 holds a whole chunk in memory for its checksum, so chunks are bounded.

type Content = bytes | Callable[[Any], object]
"""The bytes of a file, or a function that writes them to the open file."""


@dataclass(frozen=True)
class Stack:
    """A two-dimensional array that is written a slice at a time, and never held whole.

    Attributes:
        shape: The shape of the whole array.
        axis: The axis along which the slices are stacked.
        slices: The slices in order. Taking one may be collective.
    """

    shape: tuple[int, int]
    axis: int
    slices: Iterable[Array]

    @classmethod
    def of(cls, rows: "Layout", local: Array, axis: int) -> "Stack":
        """Fields stacked along an `axis` of `local`, of which each rank holds its own `rows`."""
        count, fields = local.shape[axis], np.moveaxis(local, axis, 0)
        shape = (rows.total, count) if axis else (count, rows.total)
        return cls(shape, axis, (rows.on_first(np.ascontiguousarray(f)) for f in fields))


@dataclass(frozen=True)
class Pieces:
    """An array that is made and written some rows at a time, and never held whole.

    Attributes:
        shape: The shape of the whole array.
        rows: Its consecutive parts. All but the last should have the same number of rows.
        dtype: The type of its entries.
    """

    shape: tuple[int, ...]
    rows: Iterable[Array]
    dtype: Any = float


type Arrays = Iterable[tuple[str, Array | Stack | Pieces]]


def partial(path: Path, tag: str = "") -> Path:
    """The temporary name under which a file is written, until it is complete."""
    return path.with_name(f".{path.name}{tag}.partial")


class _DeferringFile(io.FileIO):
    """A file that defers a failed write to `raise_failure`, as HDF5 cannot survive a full disk."""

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
    """Write all the files under temporary names with this `tag`, and then rename them in order."""
    try:
        for path, content in files.items():
            with _DeferringFile(partial(path, tag), "w+") as file:
                if callable(content):
                    content(file)
                else:
                    file.write(content)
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
    """The content of an HDF5 file. Each array is asked for only when it is written."""

    def write(raw: _DeferringFile) -> None:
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
    """The first rank writes the `files`, while the others send it their rows of the `arrays`."""
    if rows.is_first:
        write_whole(files())
    else:
        # Taking each slice of a stack sends this rank's rows to the first rank.
        for _, array in arrays:
            for _ in array.slices if isinstance(array, Stack) else ():
                pass
    rows.first(lambda: None)  # Every rank learns here if the writing has failed.


def save(rows: "Layout", path: Path, kind: str, header: Mapping[str, Any], arrays: Arrays) -> None:
    """Write one HDF5 file atomically. Collective."""
    write_together(rows, lambda: {path: packed(kind, header, arrays)}, arrays)


def load(
    rows: "Layout", path: Path, kind: str, stacks: Mapping[str, int]
) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and the arrays of an HDF5 file. Collective.

    `stacks` names the arrays that are stacks of fields, each with the axis along which it is
    stacked. Every rank gets only its own rows of those fields.
    """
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


def _add(file: Any, name: str, array: Array | Stack | Pieces) -> None:
    """Write a dataset, with a checksum unless it is empty."""
    if isinstance(array, Pieces):
        start = 0
        for piece in array.rows:
            if not start:
                options = {"fletcher32": True, "chunks": _chunk(piece)}
                dataset = file.create_dataset(name, array.shape, array.dtype, **options)
            dataset[start : start + len(piece)] = piece
            start += len(piece)
        return
    if not isinstance(array, Stack):
        options = {"fletcher32": True, "chunks": _chunk(array)} if np.size(array) else {}
        file.create_dataset(name, data=array, **options)
        return
    length = min(array.shape[1 - array.axis], _CHUNK_BYTES // 8)
    chunk = (length, 1) if array.axis else (1, length)
    options = {"fletcher32": True, "chunks": chunk} if all(array.shape) else {}
    dataset = file.create_dataset(name, array.shape, float, **options)
    for index, values in enumerate(array.slices):
        dataset[(slice(None),) * array.axis + (index,)] = values


def _chunk(array: Array) -> tuple[int, ...]:
    """The shape of an array's chunks: its longest axis is cut to give about `_CHUNK_BYTES`."""
    pieces, longest = -(-array.nbytes // _CHUNK_BYTES), int(np.argmax(array.shape))
    return tuple(-(-n // pieces) if axis == longest else n for axis, n in enumerate(array.shape))


class Unreadable(CaseError):
    """A file is missing or damaged, or is not a radheat file of the expected kind."""


def unpacked(
    path: Path, kind: str, arrays: bool = True, skip: Collection[str] = ()
) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header of an HDF5 file, and its `arrays` if wanted, but only the shapes of `skip`."""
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
    """Open an HDF5 file for reading. Any failure to read it inside the block raises `Unreadable`.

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
