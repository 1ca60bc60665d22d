"""Start and end the ranks' joint work, and see that they all work on the same case."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.case.toml_file import load_case
from radheat_dolfinx.errors import CaseError, Interrupted
from radheat_dolfinx.remarks import Remarks
from radheat_dolfinx.runtime import petsc_options
from radheat_dolfinx.runtime.communicator import Communicator
from radheat_dolfinx.runtime.console import Console
from radheat_dolfinx.runtime.watchdog import watched
from radheat_dolfinx.storage.folder import locked

_PATH_KEYS = ("file", "facet_file", "basis", "draws")  # These paths may differ between the ranks.


@contextmanager
def job(
    mpi: Any = None, folder: Path | None = None, progress: bool = False, resumes: bool = True
) -> Iterator[tuple[Communicator, Console]]:
    """Start the ranks' joint work, in which an error on any rank is raised on all.

    Args:
        mpi: An mpi4py communicator; None for all ranks.
        folder: The output folder, which stays locked until the job ends.
        progress: Whether the root's console prints progress.
        resumes: Whether an interrupted job should say that the same command carries on.
    """
    with watched():
        comm = Communicator(mpi)
        try:
            with (
                threadpool_limits(1),
                petsc_options.users_options(),
                comm.catching_signals(),
                ExitStack() as held,
                comm.together(),
            ):
                if folder is not None and comm.is_root:
                    held.enter_context(locked(folder))
                console = Console(progress and comm.is_root)
                comm.report = console.report
                yield comm, console
                comm.tick()
        except BaseException as error:
            if isinstance(error, Interrupted) and folder is not None and resumes:
                message = "interrupted; the same command carries on from what is saved"
                error.args = error.signal_number, message
            comm.close(error)
            raise
        comm.close()


def common_case(comm: Communicator, case: Case | str | Path, settings: Iterable[str] = ()) -> Case:
    """The case that all ranks work on. Only the first rank reads a case file and its tables."""
    if isinstance(case, Case):
        require_same(comm, "cases", _without_paths(case.as_dict()))
        return case
    require_same(comm, "cases", Path(case).name)
    return comm.broadcast(load_case(case, settings) if comm.is_root else None)


def require_same(comm: Communicator, what: str, value: Any) -> None:
    """Refuse a job whose ranks were given different values, which would mix or block their work."""
    digests = comm.gather(hashlib.sha1(json.dumps(value, default=str).encode()).digest())
    other = next((rank for rank, digest in enumerate(digests) if digest != digests[0]), None)
    if (other := comm.broadcast(other)) is not None:
        raise CaseError(
            "",
            f"ranks 0 and {other} were given different {what}, but the ranks of a job share one "
            "run. Give all the same, or start a job for each (in Python, pass comm=).",
        )


def _without_paths(tables: Any) -> Any:
    if not isinstance(tables, dict):
        return tables
    return {key: _without_paths(value) for key, value in tables.items() if key not in _PATH_KEYS}


def petsc_remarks(comm: Communicator) -> Remarks:
    """The remarks on the PETSc options that the solvers of any rank have read. Collective."""
    options = [option for own in comm.gather(petsc_options.options_in_effect()) for option in own]
    return petsc_options.remark_on(comm.broadcast(options))
