"""End a process that does not stop after SIGINT or SIGTERM.

A run puts these signals off until its state is fit to save. If the run is stuck inside MPI, PETSc
or a user's function, that moment never comes, and no Python thread is sure to run either. So a
small separate process hears of each signal through Python's wake-up pipe, and kills the run if
the run has not stopped in time.
"""

import functools
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from radheat_dolfinx.runtime import launch

GRACE = 20.0
"""The seconds that a run has to save its progress and stop, after a signal."""

# The other ranks' watchdogs wait these further seconds, so that only the first prints.
_LATER_RANKS = 3.0
_ALL_CLEAR = b"\0"  # The byte that cancels the watchdog's countdown.

# Each byte on standard input is a signal's number, or 0 for the all-clear.
_PROGRAM = """
import os, select, sys, time
process, grace, *heeded = map(float, sys.argv[1:])
deadline = None
while select.select([0], [], [], deadline and max(deadline - time.monotonic(), 0))[0]:
    if not (byte := os.read(0, 1)):
        sys.exit()
    if byte[0] in heeded:
        deadline = deadline or time.monotonic() + grace
    elif not byte[0]:
        deadline = None
try:
    print(f"error: the run had not stopped {grace:g} s after the signal, so it is killed. "
          "Its last checkpoint is whole.", file=sys.stderr, flush=True)
finally:
    time.sleep(0.1)
    os.kill(int(process), 9)
"""

_watching = False  # Whether this process is inside `watched` already.


@contextmanager
def watched(until_exit: bool = False) -> Iterator[None]:
    """Kill this process if it is still inside the block `GRACE` seconds after a signal.

    With `until_exit` the watch goes on after the block, since MPI's shutdown may hang too.
    """
    global _watching
    in_main = threading.current_thread() is threading.main_thread()
    if _watching or not in_main or (watchdog := _watchdog(os.getpid())) is None:
        yield
        return
    previous = signal.set_wakeup_fd(watchdog[1], warn_on_full_buffer=False)
    _watching = True
    try:
        yield
    finally:
        if not until_exit:
            signal.set_wakeup_fd(previous)
            _watching = False
            with suppress(OSError):
                os.write(watchdog[1], _ALL_CLEAR)


@functools.cache
def _watchdog(process: int) -> tuple[subprocess.Popen, int] | None:
    """The watchdog of a process and the pipe to it. The watchdog ends when that pipe closes."""
    # In a notebook or at a prompt, Ctrl-C must not cost the user the interpreter.
    interactive = hasattr(sys, "ps1") or sys.flags.interactive
    heeded = [signal.SIGTERM] if interactive else [signal.SIGTERM, signal.SIGINT]
    grace = GRACE if launch.is_first_rank() else GRACE + _LATER_RANKS
    arguments = [str(float(number)) for number in (process, grace, *heeded)]
    listening, speaking = os.pipe()
    try:
        child = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _PROGRAM, *arguments],
            stdin=listening,
            stdout=subprocess.DEVNULL,
            start_new_session=True,  # so that the signals for the run do not end the watchdog
        )
    except OSError:
        os.close(speaking)
        return None
    finally:
        os.close(listening)
    os.set_blocking(speaking, False)
    return child, speaking
