"""What an MPI launcher such as mpirun tells a process, and how a process ends the whole job."""

import os
import signal
import stat
import subprocess
import sys
import time
import traceback
from contextlib import suppress
from typing import Any, NoReturn

from radheat_dolfinx.errors import Interrupted, RadheatError

# The environment variables in which launchers give the number of ranks, and a process's rank.
_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE")
_RANKS = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK", "PMIX_RANK", "SLURM_PROCID")
_SLURM_TASKS = ("SLURM_STEP_NUM_TASKS",)

GMSH_LIBRARIES = "On Debian, install libglu1-mesa libxcursor1 libxft2 libxinerama1 libgomp1."
"""The remedy if Gmsh's process does not start."""


def _first(names: tuple[str, ...], default: int) -> int:
    """The first whole number that one of these environment variables holds."""
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), default)


def launched_ranks() -> int:
    """The number of MPI ranks that the launcher says it started.

    Slurm also starts tasks that are independent serial programs. Its count of tasks therefore
    stands for ranks only where Slurm has set up MPI for them, through PMIx.
    """
    return _first(_SIZES + _SLURM_TASKS if "PMIX_RANK" in os.environ else _SIZES, 1)


def ranks_on_this_node() -> int | None:
    """The number of ranks on this node, or None unless MPICH's launcher started them."""
    return _first(("MPI_LOCALNRANKS",), 0) or None


def cores() -> set[int]:
    """The processor cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def _world() -> Any:
    """MPI's world communicator, or None if MPI is not running."""
    mpi = sys.modules.get("mpi4py.MPI")
    running = mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized()
    return mpi.COMM_WORLD if mpi is not None and running else None


def rank_and_size() -> tuple[int, int]:
    """This process's rank and the number of ranks, also before MPI has started."""
    if (world := _world()) is not None and world.size > 1:
        return world.rank, world.size
    size = launched_ranks()
    return (_first(_RANKS, 0) if size > 1 else 0), size


def is_first_rank() -> bool:
    """Whether this process is rank 0, or runs alone."""
    return rank_and_size()[0] == 0


def environment_without_launcher() -> dict[str, str]:
    """The environment for a child process that must not take itself for a rank."""
    prefixes = ("PMI_", "PMIX_", "OMPI_", "MV2_", "HYDRA_", "MPI_LOCAL", "SLURM_STEP", "SLURM_PROC")
    return {name: value for name, value in os.environ.items() if not name.startswith(prefixes)}


def report(error: BaseException) -> None:
    """Print our own errors as one message, and any other with its traceback."""
    with suppress(OSError):
        if isinstance(error, RadheatError | Interrupted):
            print(f"error: {error}", file=sys.stderr, flush=True)
        else:
            traceback.print_exception(error)


def abort(error: BaseException) -> NoReturn:
    """Report an error, and end every rank of the job."""
    report(error)
    with suppress(OSError):
        sys.stdout.flush()
        sys.stderr.flush()
    time.sleep(0.1)  # the launcher drops what it has not yet passed on
    status = getattr(error, "exit_status", 1)
    if _world() is None:
        _ask_launcher_to_abort(status)
    # A launcher ends the job when a rank leaves without finalising, and adds no message of its own.
    os._exit(status)


def _ask_launcher_to_abort(status: int) -> None:
    """Send the abort command of the Process Management Interface (PMI-1) to the launcher.

    MPICH's launcher ignores a process that ends before it has started MPI. The other ranks would
    then wait in MPI_Init for ever.
    """
    with suppress(OSError, KeyError, ValueError):
        channel = int(os.environ["PMI_FD"])
        if stat.S_ISSOCK(os.fstat(channel).st_mode):
            os.write(channel, f"cmd=abort exitcode={status}\n".encode())


def abort_in_turn(error: BaseException) -> NoReturn:
    """End the job with one message, for an error that any number of the ranks may have.

    The ranks wait in turn, so that the first one with the error ends the others before they speak.
    """
    rank = rank_and_size()[0]
    if rank != getattr(error, "first_rank", 0):
        time.sleep(2 + min(rank, 20) / 4)
    abort(error)


def end_job_on_uncaught_error() -> None:
    """End the whole job when one rank's script raises, or the others would wait for ever."""

    def hook(kind: Any, error: BaseException, trace: Any) -> None:
        if rank_and_size()[1] > 1:
            abort_in_turn(error)
        sys.__excepthook__(kind, error, trace)

    may_have_peers = max(rank_and_size()[1], _first(_SLURM_TASKS, 1)) > 1
    if may_have_peers and sys.excepthook is sys.__excepthook__:
        sys.excepthook = hook


def end_group(process: subprocess.Popen[bytes]) -> None:
    """Kill a process that leads a session of its own, with all its children, and wait for it."""
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    with suppress(OSError, ValueError):
        process.communicate()
