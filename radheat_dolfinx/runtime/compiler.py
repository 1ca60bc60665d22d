"""Compile C once, with the compiler and into the cache that FFCx uses."""

import atexit
import ctypes
import fcntl
import functools
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sysconfig
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from radheat_dolfinx.runtime.stack import dolfinx

_FLAGS = ["-O3", "-fno-math-errno", "-fno-trapping-math", "-fvisibility=hidden", "-shared", "-fPIC"]
# Further flags to try in turn, since some compilers reject -march=native.
_TUNINGS = ("-march=native",), ()
_PATIENCE = 120  # The seconds that the compiler may take.


class BuildFailed(Exception):
    """A C file could not be compiled. The message says why."""


def cache_folder() -> Path:
    """Where compiled code is kept. The folder may be read-only, as in a container's image."""
    return Path(dolfinx.jit.get_options()["cache_dir"]) / "radheat"


def build_folder() -> Path:
    """Where new code is compiled: the cache, or a temporary folder if the cache is read-only."""
    try:
        (cache := cache_folder()).mkdir(parents=True, exist_ok=True)
        (cache / "lock").open("a").close()
    except OSError:
        return _temporary_folder()
    return cache if os.access(cache, os.W_OK) else _temporary_folder()


@functools.cache
def _temporary_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="radheat-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


@contextmanager
def locked(folder: Path) -> Iterator[bool]:
    """Keep other processes out of a folder, and tell whether that was possible.

    A read-only folder cannot be locked, and some file systems have no locks.
    """
    with ExitStack() as stack:
        try:
            fcntl.flock(stack.enter_context((folder / "lock").open("a")), fcntl.LOCK_EX)
        except OSError:
            held = False
        else:
            held = True
        yield held


def library(stem: str, sources: Path, *flags: str) -> ctypes.CDLL:
    """The C files of a folder, compiled for this processor. Raises BuildFailed if that fails.

    The compiled file appears whole or not at all, so racing ranks and killed jobs do no harm.
    """
    arguments = [*_FLAGS, *flags]
    text = b"".join(file.read_bytes() for file in sorted(sources.glob("*.[ch]")))
    name = f"{stem}-{hashlib.sha1(text + f'{arguments} {_processor()}'.encode()).hexdigest()}.so"
    with suppress(OSError):
        return ctypes.CDLL(cache_folder() / name)
    try:
        with locked(folder := build_folder()):
            with suppress(OSError):  # another rank may have been first
                return ctypes.CDLL(folder / name)
            _compile([*arguments, *map(str, sorted(sources.glob("*.c")))], folder / name)
            return ctypes.CDLL(folder / name)
    except (OSError, subprocess.SubprocessError) as error:
        raise BuildFailed(str(error)) from None


def _compile(given: list[str], target: Path) -> None:
    """Run the compiler, unless it has failed on these files before. A failure leaves a log."""
    command = os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc"
    log = target.with_suffix(f".{hashlib.sha1(command.encode()).hexdigest()[:8]}.failed")
    if not log.exists():
        with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
            made = Path(scratch, target.name)
            for tuning in _TUNINGS:
                arguments = [*tuning, *given, "-o", str(made), "-lm"]
                done = subprocess.run(
                    [*shlex.split(command), *arguments], capture_output=True, timeout=_PATIENCE
                )
                if not done.returncode:
                    made.replace(target)
                    return
        log.write_bytes(done.stdout + done.stderr)
    raise BuildFailed(f"the compiler's messages are in {log}; delete that file to try again")


def _processor() -> str:
    """The processor's instruction sets. Nodes that share a cache may differ in these."""
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        return next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return f"{platform.machine()} {platform.node()}"
