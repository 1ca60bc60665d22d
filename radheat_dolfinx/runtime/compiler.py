"""Compile C once, with the compiler and into the cache that FFCx uses."""

import ctypes
import fcntl
import hashlib
import os
import platform
import shlex
import subprocess
import sysconfig
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from radheat_dolfinx.runtime.stack import dolfinx

_FLAGS = ["-O3", "-fno-math-errno", "-fno-trapping-math", "-shared", "-fPIC"]
_TUNINGS = ("-march=native",), ()
_PATIENCE = 120  # seconds


def cache_folder() -> Path:
    """Where compiled code is kept."""
    return Path(dolfinx.jit.get_options()["cache_dir"]) / "radheat"


@contextmanager
def locked(folder: Path) -> Iterator[bool]:
    """Keep other processes out of a folder. Tells if it could: some file systems have no locks."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)
        except OSError:
            held = False
        else:
            held = True
        yield held


def library(source: Path) -> ctypes.CDLL | None:
    """The source, compiled for this processor; None if it cannot be.

    The file appears whole or not at all, so ranks that race and jobs that are killed do no harm.
    """
    digest = hashlib.sha1(source.read_bytes() + f"{_FLAGS} {_processor()}".encode()).hexdigest()
    target = cache_folder() / f"{source.stem}-{digest}.so"
    with suppress(OSError):
        return ctypes.CDLL(target)
    with suppress(OSError, subprocess.SubprocessError), locked(target.parent):
        with suppress(OSError):  # another rank may have been first
            return ctypes.CDLL(target)
        compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
        with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
            made = Path(scratch, target.name)
            for tuning in _TUNINGS:
                command = [*compiler, *_FLAGS, *tuning, str(source), "-o", str(made), "-lm"]
                if not subprocess.run(command, capture_output=True, timeout=_PATIENCE).returncode:
                    return ctypes.CDLL(made.replace(target))
    return None


def _processor() -> str:
    """Its instructions, since the nodes of a cluster may differ and share one cache."""
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        return next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return f"{platform.machine()} {platform.node()}"
