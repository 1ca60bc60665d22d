"""Name the place from which a collective call is made, so that the ranks can compare places.

A hang comes from ranks that take different branches. With the environment variable
RADHEAT_CHECK_COLLECTIVES set, as the tests have it, the ranks compare their places at every
collective call, and the run fails at once if they differ.
"""

import contextlib
import os
import sys
import zlib
from pathlib import Path
from types import FrameType

_PACKAGE = str(Path(__file__).parents[1])
_WRAPPERS = (str(Path(__file__).parent), contextlib.__file__)


def is_checking() -> bool:
    """Whether the ranks are to compare the places of their collective calls."""
    return os.environ.get("RADHEAT_CHECK_COLLECTIVES", "") not in ("", "0")


def call_site() -> str:
    """The file and line of the innermost caller outside `runtime`, and the calls from there."""
    frame: FrameType | None = sys._getframe(1)
    functions = []
    while frame is not None and frame.f_code.co_filename.startswith(_WRAPPERS):
        functions.append(frame.f_code.co_name)
        frame = frame.f_back
    file, line = (frame.f_code.co_filename, frame.f_lineno) if frame is not None else ("", 0)
    return f"{file.removeprefix(_PACKAGE + os.sep)}:{line} ({' > '.join(functions[::-1])})"


def checksum(site: str) -> int:
    """A checksum of a call site, which the ranks can compare by one reduction."""
    return zlib.crc32(site.encode())
