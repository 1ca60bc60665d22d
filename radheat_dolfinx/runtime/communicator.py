"""The MPI ranks of a run, which wait without spinning, share memory, and fail together."""

import copy
import io
import os
import pickle
import shutil
import signal
import sys
import threading
import time
import traceback
from collections import ChainMap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, cast

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import Interrupted, RunError
from radheat_dolfinx.runtime import call_sites, transport
from radheat_dolfinx.runtime.launch import abort, cores, launched_ranks
from radheat_dolfinx.runtime.stack import MPI, PETSc, pkl5

_PATIENCE = 8.0  # The seconds that a failed rank waits for the others before it aborts the job.
# A waiting rank only yields its core for these seconds, as waking from sleep takes longer.
_AWAKE = 3e-4
_CHUNK = 2**30  # The most bytes in one broadcast, since MPI counts them in 32 bits.
_ALIGN = 64  # Arrays in shared memory start at multiples of this many bytes.
_ALARM = 1  # The tag of the message which says that a rank has failed.


class _PeerFailed(Exception):
    """Another rank has failed, and holds the error."""


class Communicator:
    """A private MPI communicator. Each collective call first checks that no rank has failed.

    Attributes:
        rank: This process's rank. Rank 0 is the root.
        size: The number of ranks.
        on_node: The number of ranks on this rank's node.
        crowded: Whether a node has more ranks than cores. PETSc is then slow, since its waits spin.
        lossy: Whether MPI's transport between the nodes has the fault that makes PETSc hang.
        common: Objects that every rank has in the same order. `share` and `sent` pass only a
            reference to each.
        report: A function that long loops call with a line about their progress.
    """

    def __init__(self, comm: Any = None) -> None:
        if MPI.COMM_WORLD.size == 1 and (ranks := launched_ranks()) > 1:
            library = " ".join(MPI.Get_library_version().split()[:3]).rstrip(",")
            error = RunError(
                f"the launcher started {ranks} processes, but each is alone in MPI: it belongs to "
                f"another MPI than mpi4py's ({library}). Use the mpirun beside this Python, in "
                f"{os.path.dirname(sys.executable)}, or srun --mpi=pmi2."
            )
            error.first_rank = 0  # type: ignore[attr-defined]
            raise error
        self._mpi, request = (MPI.COMM_WORLD if comm is None else comm).Idup()
        _wait(request)
        self._large = pkl5.Intracomm(self._mpi)  # for pickles past 2 GB
        self.rank: int = self._mpi.rank
        self.size: int = self._mpi.size
        self._node = self._mpi.Split_type(MPI.COMM_TYPE_SHARED, self.rank)
        self._leaders = self._mpi.Split(self._node.rank, self.rank)
        self.on_node: int = self._node.size
        crowded = self.on_node > len(set().union(*self._node.allgather(cores())))
        self.crowded: bool = self._mpi.allreduce(crowded, MPI.LOR)
        lossy = self._node.rank == 0 and transport.loses_messages(self._leaders, MPI.ANY_SOURCE)
        self.lossy: bool = self._mpi.allreduce(lossy, MPI.LOR)
        self._checking = self.size > 1 and self._mpi.bcast(call_sites.is_checking())
        self.common: list[Any] = []
        self.report: Callable[[str], None] = lambda _: None
        self._algebra = self._mpi.Dup() if self.size > 1 else MPI.COMM_SELF
        self._windows: list[Any] = []
        self._signal = 0  # The number of a deferred signal; 0 for none, and −1 once it is raised.
        self._parent: Communicator | None = None
        self._agreed: BaseException | None = None

    @property
    def is_root(self) -> bool:
        """Whether this is the rank that does the serial work."""
        return self.rank == 0

    @property
    def algebra(self) -> Any:
        """The plain mpi4py communicator for PETSc and for sums. It detects no failed rank."""
        return self._algebra

    def in_step(self, shape: tuple[int, ...] = ()) -> None:
        """If collective calls are checked, compare the ranks' call sites and an array's shape.

        Code calls this just before it communicates on `algebra`.
        """
        if self._checking:
            self._agree(detail=f" with the shape {shape}" if shape else "")

    def tick_together(self) -> None:
        """A collective `tick`, between calls on `algebra`: all ranks raise, or none does."""
        with self.together():
            self.tick()
        if self.size > 1:
            PETSc.garbage_cleanup(self._algebra)

    def tick(self) -> None:
        """Raise if a signal has come or another rank has failed. Long loops call this."""
        if self._parent is not None:
            self._parent.tick()
        if self._signal > 0:
            number, self._signal = self._signal, -1
            raise Interrupted(number)
        if self.size > 1 and self._mpi.Iprobe(tag=_ALARM):
            raise _PeerFailed

    @contextmanager
    def together(self) -> Iterator[None]:
        """If any rank raises inside the block, raise the same error on all ranks."""
        try:
            yield
            self._agree()
        except BaseException as error:
            if error is not self._agreed:
                self._agree(error)
            raise

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Defer SIGINT and SIGTERM to the next `tick`, where the state is fit to save."""

        def defer(number: int, _: Any) -> None:
            self._signal = self._signal or number

        in_main = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGINT, signal.SIGTERM) if in_main else ()
        heeded = [number for number in numbers if signal.getsignal(number) != signal.SIG_IGN]
        previous = {number: signal.signal(number, defer) for number in heeded}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
            if self._signal > 0:  # it came after the last tick
                signal.raise_signal(self._signal)

    def _agree(self, error: BaseException | None = None, detail: str = "") -> None:
        """Raise the error of the lowest rank that has one, on all ranks. Collective.

        Args:
            error: This rank's error, if it has one.
            detail: Text that must be the same on all ranks, if collective calls are being checked.
        """
        if self.size == 1:
            return
        own = None if isinstance(error, _PeerFailed) else error
        others = [rank for rank in range(self.size) if rank != self.rank]
        alarms = [self._mpi.Isend(b"", rank, _ALARM) for rank in others] if own else []
        site = call_sites.call_site() + detail if self._checking else ""
        mark = call_sites.checksum(site)
        # One maximum tells whether any rank has failed, and gives the greatest and the least mark.
        largest = np.array([own is not None, mark, -mark], np.int64)
        patience = _PATIENCE + min(self.rank, 4) if isinstance(own, Exception) else np.inf
        if not _wait(self._mpi.Iallreduce(MPI.IN_PLACE, largest, MPI.MAX), patience):
            assert own is not None
            abort(own)
        if largest[0]:
            self._raise_first_error(own, alarms)
        if largest[1] != -largest[2]:
            self._raise_out_of_step(site)

    def _raise_first_error(self, own: BaseException | None, alarms: list[Any]) -> None:
        """Exchange the ranks' errors, complete their alarm messages, and raise the first error."""
        errors = self._mpi.allgather(own and _portable(own))
        for rank in range(self.size):
            if rank != self.rank and errors[rank] is not None:
                self._mpi.Recv(bytearray(), rank, _ALARM)
        MPI.Request.Waitall(alarms)
        first = next(rank for rank, found in enumerate(errors) if found is not None)
        self._agreed = agreed = own if first == self.rank and own else errors[first]
        agreed.first_rank = self._mpi.group.Translate_ranks([first], MPI.COMM_WORLD.group)[0]  # type: ignore[union-attr]
        if isinstance(agreed, Interrupted):
            self._signal = -1
        raise agreed from None

    def _raise_out_of_step(self, site: str) -> None:
        places = (f"rank {rank} at {own}" for rank, own in enumerate(self._mpi.allgather(site)))
        self._agreed = RunError(f"the ranks make different collective calls: {'; '.join(places)}.")
        self._agreed.first_rank = 0  # type: ignore[attr-defined]
        raise self._agreed

    def once[T](self, work: Callable[[], T]) -> T:
        """Call `work` on the root only, and `share` its result with all ranks."""
        return self.share(work() if self.is_root else None)

    def side_by_side[T](self, works: Sequence[Callable[[], T]], costs: Sequence[float]) -> list[T]:
        """Call each of the `works` on one rank, and give all their results to every rank.

        The costliest goes first, and each goes to the rank that has the least to do so far.
        """
        if self.size == 1:
            return [work() for work in works]
        loads, own = np.zeros(self.size), {}
        for index in np.argsort(np.negative(costs), kind="stable").tolist():
            loads[rank := loads.argmin()] += costs[index]
            if rank == self.rank:
                own[index] = works[index]()
        found = self.broadcast(dict(ChainMap(*self.gather(own))))
        return [found[index] for index in range(len(works))]

    @contextmanager
    def alone(self) -> Iterator["Communicator"]:
        """A communicator of this rank only, whose `tick` also calls this one's."""
        own = Communicator(MPI.COMM_SELF)
        own.report, own._parent = self.report, self
        try:
            yield own
        finally:
            own.close()

    def gather(self, value: Any) -> list[Any]:
        """Every rank's value on the root, and an empty list elsewhere."""
        self._agree()
        return (self._large.gather(value) or []) if self.size > 1 else [value]

    def broadcast[T](self, value: T | None) -> T:
        """The root's value, on every rank."""
        self._agree()
        return cast(T, self._large.bcast(value) if self.size > 1 else value)

    def copied[T](self, value: T | None) -> T:
        """The root's value on every rank, with no array in the shared memory that `close` frees."""
        return self.broadcast(copy.deepcopy(value) if self._windows and self.is_root else value)

    def reduce[T](self, value: T, merge: Callable[[T, T], T]) -> T:
        """Merge all ranks' values in their order, by a binary tree.

        Only the root gets the total.
        """
        self._agree()
        distance = 1
        while distance < self.size and self.rank % (2 * distance) == 0:
            if self.rank + distance < self.size:
                value = merge(value, self._large.recv(source=self.rank + distance, tag=0))
            distance *= 2
        if self.rank:
            self._large.send(value, self.rank - distance)
        return value

    def share[T](self, value: T | None) -> T:
        """The root's value on every rank, with its arrays held once on each node in shared memory.

        The arrays are read-only, and are valid until `close`.
        """
        if self.size == 1:
            return cast(T, value)
        buffers: list[Any] = []
        frame = self._packed(value, lambda buffer: buffers.append(buffer.raw()))
        frame, sizes = self.broadcast((frame, [len(buffer) for buffer in buffers]))
        if not sizes:
            return self._unpacked(frame)
        starts = np.cumsum([0, *(-(-size // _ALIGN) * _ALIGN for size in sizes)])
        total = int(starts[-1]) + _ALIGN
        memory, window = self._allocate(total)
        shared = window is not None
        pieces = [memory[start : start + size] for start, size in zip(starts, sizes, strict=False)]
        for piece, buffer in zip(pieces, buffers, strict=False):
            piece[:] = np.frombuffer(buffer, np.uint8)
        self._agree()
        if not shared or self._node.rank == 0:
            for start in range(0, total, _CHUNK):
                (self._leaders if shared else self._mpi).Bcast(memory[start : start + _CHUNK])
        # MPI shows one rank's writes to another only with a memory barrier on each side of a wait.
        _memory_barrier(window)
        self._agree()
        _memory_barrier(window)
        return self._unpacked(frame, [memoryview(piece).toreadonly() for piece in pieces])

    def _allocate(self, size: int) -> tuple[Array, Any]:
        """Bytes that the node's ranks share, and their MPI window; or private bytes, and None."""
        # A container's shared memory is often tiny, and running past its end is a bus error.
        room = shutil.disk_usage("/dev/shm").free if os.path.isdir("/dev/shm") else np.inf
        if not self._mpi.allreduce(room > 2 * size + 2**25, MPI.LAND):
            return np.empty(size, np.uint8), None
        window = MPI.Win.Allocate_shared(size if self._node.rank == 0 else 0, comm=self._node)
        self._windows.append(window)
        return np.frombuffer(window.Shared_query(0)[0], np.uint8), window

    def sent[T](self, value: T | None) -> T:
        """The root's value on every rank. Its references to `common` objects stay references."""
        return (
            self._unpacked(self.broadcast(self._packed(value))) if self.size > 1 else cast(T, value)
        )

    def _packed(self, value: Any, buffers: Callable[[Any], None] | None = None) -> bytes:
        """Pickle a value. `buffers` receives its arrays, which then stay out of the pickle."""
        places, frame = {id(known): place for place, known in enumerate(self.common)}, io.BytesIO()

        class Packer(pickle.Pickler):
            def persistent_id(self, part: Any) -> int | None:
                return places.get(id(part))

        (Packer if places else pickle.Pickler)(frame, 5, buffer_callback=buffers).dump(value)
        return frame.getvalue()

    def _unpacked(self, frame: bytes, buffers: list[Any] | None = None) -> Any:
        class Unpacker(pickle.Unpickler):
            persistent_load = staticmethod(self.common.__getitem__)

        return Unpacker(io.BytesIO(frame), buffers=buffers).load()

    def close(self, error: BaseException | None = None) -> None:
        """Free communicators and shared memory. Collective, also after an agreed `error`."""
        if error is not None and self.size > 1 and error is not self._agreed:
            return
        while error is not None and self._windows:  # its frames hold arrays in that memory
            traceback.clear_frames(error.__traceback__)
            error = error.__context__
        if self.size > 1:
            PETSc.garbage_cleanup(self._algebra)
            self._algebra.Free()
        for handle in (*self._windows, self._leaders, self._node, self._mpi):
            handle.Free()


def _memory_barrier(window: Any) -> None:
    if window is not None:
        window.Lock_all(MPI.MODE_NOCHECK)
        window.Sync()
        window.Unlock_all()


def _wait(request: Any, patience: float = np.inf) -> bool:
    """Wait for an MPI request, and tell whether it completed within `patience` seconds.

    This sleeps between tests. MPI's own wait spins, and starves the ranks that share the core.
    """
    start = time.monotonic()
    while not request.Test():
        if (waited := time.monotonic() - start) > patience:
            return False
        if waited < _AWAKE:
            os.sched_yield()
        else:
            time.sleep(min(waited / 20, 2e-3))
    return True


def _portable(error: BaseException) -> BaseException:
    """The error if it survives pickling, or else a RunError with its text."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RunError(f"{type(error).__name__}: {error}")
