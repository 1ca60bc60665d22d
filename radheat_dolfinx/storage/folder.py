"""An output folder: locked while a run uses it, and never mixed between cases."""

import errno
import fcntl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.storage.files import Unreadable, partial, unpacked

SOLUTION, CHECKPOINT, SPACE, BASIS = "solution.h5", "checkpoint.h5", "space.h5", "basis.h5"
PILOTS, STEPS, RAYS, MESH = "pilots.h5", "steps.h5", "rays.h5", "mesh.h5"
SAMPLES, SOLVED = "samples.csv", "solved.h5"
FIT, POSTERIOR, SIZE = "fit.json", "posterior.csv", "size.json"
BESIDE_SOLUTION = ("solution.xdmf", "probes.csv", "summary.json")
PICTURES = ("microstructure.png", "mean.png", "std.png", "probes.png")
REPORT = "report.html"
SIGNATURE = "radheat_dolfinx"
"""The name of the software in each picture and report, by which radheat knows its own files."""

_KINDS = {  # The kind that each HDF5 file of a folder states in its attributes.
    SOLUTION: "result",
    CHECKPOINT: "checkpoint",
    SPACE: "space",
    BASIS: "basis",
    PILOTS: "pilots",
    STEPS: "steps",
    RAYS: "rays",
    MESH: "mesh",
    SOLVED: "solved",
}
_LOCK = ".radheat.lock"


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Make the folder, prove that it can be written, and keep other runs out of it."""
    made = [folder for folder in (path, *path.parents) if not folder.exists()]
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock = (path / _LOCK).open("ab", buffering=0)
    except OSError as error:
        raise _unwritable(path, error) from None
    with lock:
        try:
            # The system releases the lock when this process ends, however it ends.
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise CaseError(
                    "output", f"a running job is using {path}. Wait for it, or use another folder."
                ) from None
        try:
            _clear_and_try_writing(path)
            yield
        finally:
            with suppress(OSError):  # A run that was refused leaves no empty folder behind.
                if made and [file.name for file in path.iterdir()] == [_LOCK]:
                    (path / _LOCK).unlink()
                    for folder in made:
                        folder.rmdir()


def _clear_and_try_writing(path: Path) -> None:
    """Delete the temporary files that a killed run has left, and write and delete a test file."""
    try:
        for name in (*_KINDS, *BESIDE_SOLUTION, SAMPLES, *PICTURES, REPORT):
            partial(path / name).unlink(missing_ok=True)
        partial(path / SOLUTION).write_bytes(b"\n")
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        with suppress(OSError):
            partial(path / SOLUTION).unlink()


def is_signed(path: Path) -> bool:
    """Whether a file is a picture or a report that radheat has written."""
    marks = f"Software\0{SIGNATURE}", f'<meta name="generator" content="{SIGNATURE}">'
    with suppress(OSError), path.open("rb") as file:
        start = file.read(1024)
        return any(mark.encode() in start for mark in marks)
    return False


def _unwritable(path: Path, error: OSError) -> CaseError:
    return CaseError("output", f"cannot write in {path}: {error.strerror}. Use another folder.")


@dataclass(frozen=True)
class Folder:
    """A locked output folder.

    Attributes:
        path: The folder's path.
        case: The fingerprint of the case that uses the folder.
        overwrite: Whether other work in the folder may be replaced.
        former: The case's fingerprint as release 1.0 made it, if the folder has files of 1.0.
        steps: A digest of the run's steps, if the run has chosen them.
    """

    path: Path
    case: str
    overwrite: bool
    former: str | None = None
    steps: str | None = None

    @property
    def stamp(self) -> dict[str, str]:
        """The entries of a file's header that tie the file to this run."""
        return {"case": self.case} | ({"steps": self.steps} if self.steps else {})

    def fingerprints(self) -> set[str | None]:
        """The fingerprints in the folder's readable HDF5 files, with None for a missing one."""
        found = set()
        for name in _KINDS:
            with suppress(Unreadable):
                found.add((self._header(name) or {}).get("case"))
        return found

    def claim(self, samples: float) -> None:
        """Unless told to overwrite, refuse a folder in which this run would replace other work."""
        if self.overwrite:
            return
        remedy = "Use another folder, or --overwrite (in Python, overwrite=True)."
        for name in _KINDS:
            try:
                header = self._header(name)
            except Unreadable as error:
                raise CaseError("output", f"{error} Move it away. Or: {remedy}") from None
            if header is not None and header.get("case") not in (None, self.case, self.former):
                raise CaseError("output", f"{self.path} holds results of another case. {remedy}")
            if header is not None and name != SPACE and header.get("samples", 0) > samples:
                raise CaseError(
                    "output",
                    f"{self.path} holds {header['samples']:,} samples of this case, more than the "
                    f"{samples:,} asked for. {remedy}",
                )
        foreign = [name for name in PICTURES if not is_signed(self.path / name)]
        foreign += FIT, SIZE  # A run would replace their report.
        if not (self.path / SOLUTION).exists():
            foreign += BESIDE_SOLUTION
        if not self._has_own_table():
            foreign.append(SAMPLES)
        for name in foreign:
            if (self.path / name).exists():
                raise CaseError("output", f"{self.path / name} is not from this case. {remedy}")

    def holds(self, name: str) -> dict[str, Any] | None:
        """The header of a file, if it is there, readable and from this case."""
        with suppress(Unreadable):
            header = self._header(name) or {}
            alike = name in (BASIS, STEPS, RAYS) or header.get("steps") == self.steps
            if alike and header.get("case") in {self.case, self.former} - {None}:
                return header
        return None

    def remove_stale(self, table: bool) -> None:
        """Delete radheat's pictures and report, and its files of another case, for new results.

        With `table`, radheat's ``samples.csv`` is deleted too.
        """
        if table and self._has_own_table():
            (self.path / SAMPLES).unlink()
        for name in (*PICTURES, REPORT):
            if is_signed(self.path / name):
                (self.path / name).unlink()
        for name in (CHECKPOINT, SPACE, BASIS, PILOTS, STEPS, RAYS, MESH, SOLVED):
            with suppress(Unreadable):
                if (self._header(name) or {}).get("case") not in (None, self.case, self.former):
                    (self.path / name).unlink()

    def _header(self, name: str) -> dict[str, Any] | None:
        path = self.path / name
        return unpacked(path, _KINDS[name], arrays=False)[0] if path.exists() else None

    def _has_own_table(self) -> bool:
        """Whether the folder's ``samples.csv`` looks like radheat's, and lies beside a solution."""
        with suppress(OSError), (self.path / SAMPLES).open("rb") as file:
            return file.read(7) == b"sample," and (self.path / SOLUTION).exists()
        return False
