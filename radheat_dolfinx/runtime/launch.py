"""What the launcher tells a process, and how a process ends the whole job."""

import os
import sys
import time
import traceback
from typing import Any, NoReturn

from radheat_dolfinx.errors import Interrupted, RadheatError

_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK", "PMIX_RANK", "SLURM_PROCID")


def _first(names: tuple[str, ...], default: int) -> int:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), default)


def launched_ranks() -> int:
    """The number of processes that the launcher says it started."""
    return _first(_SIZES, 1)


def is_first_rank() -> bool:
    """Whether the launcher, if there is one, says that this process is."""
    return launched_ranks() == 1 or _first(_RANKS, 0) == 0


def speaks_for(error: BaseException) -> bool:
    """Whether this process is the one to report an error that all of them have."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is not None and mpi.COMM_WORLD.size > 1:
        return mpi.COMM_WORLD.rank == getattr(error, "first_rank", 0)
    return is_first_rank()


def let_the_speaker_finish(error: BaseException) -> None:
    """Wait a little, if need be: the launcher ends the job as soon as one process has failed."""
    if "mpi4py.MPI" not in sys.modules and not speaks_for(error):
        time.sleep(2)


def environment_without_launcher() -> dict[str, str]:
    """The environment for a child process that must not take itself for a rank."""
    prefixes = ("PMI_", "PMIX_", "OMPI_", "MV2_", "HYDRA_", "MPI_LOCAL", "SLURM_STEP", "SLURM_PROC")
    return {name: value for name, value in os.environ.items() if not name.startswith(prefixes)}


def report(error: BaseException) -> None:
    """Print our own errors as one message, and any other with its traceback."""
    if isinstance(error, RadheatError | Interrupted):
        print(f"error: {error}", file=sys.stderr, flush=True)
    else:
        traceback.print_exception(error)


def abort(error: BaseException) -> NoReturn:
    """Report an error, and end every rank of the job."""
    report(error)
    sys.stdout.flush()
    sys.stderr.flush()
    time.sleep(0.1)  # the launcher drops what it has not yet passed on
    # A launcher ends the job when a rank leaves without finalising, and adds no message of its own.
    os._exit(getattr(error, "exit_status", 1))


def end_job_on_uncaught_error() -> None:
    """Keep the other ranks from waiting for ever for one whose script has raised."""

    def hook(_: Any, error: BaseException, __: Any) -> None:
        if not speaks_for(error):
            time.sleep(2 + min(_first(_RANKS, 0), 20) / 4)  # a lower rank may be saying the same
        abort(error)

    if launched_ranks() > 1 and sys.excepthook is sys.__excepthook__:
        sys.excepthook = hook
