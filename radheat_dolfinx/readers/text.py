"""Read text files, and the paths in them, as editors and spreadsheets save them."""

import codecs
import os
import re
from pathlib import Path

from radheat_dolfinx.errors import CaseError

# Byte-order marks and their encodings. UTF-32 comes first, as its mark begins like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DEEPEST_INCLUDE = 20  # Includes that nest deeper than this are taken for a loop.


def read_text(path: Path) -> str:
    """The text of a file, with plain line ends and plain spaces.

    The encoding is the one that a byte-order mark names, else UTF-16 if every other byte is
    zero, else UTF-8, else Windows-1252. Numbers and keys are ASCII in every code page, so the
    last guess can only affect names and comments.
    """
    try:
        data = path.read_bytes()
    except OSError as error:
        raise CaseError("", f"cannot read the file: {error.strerror}. Check the path.") from None
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise CaseError("", "the file is not text, or is cut short. Save it again as UTF-8.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\ufeff", "").replace("\u00a0", " ").rstrip("\x1a")
    if not text.strip():
        raise CaseError("", "the file is empty. Save or copy it again.")
    return text


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if data[1::2].count(0) > len(data) / 4:
        return "utf-16-le"
    if data[::2].count(0) > len(data) / 4:
        return "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def included_lines(path: Path, include: re.Pattern[str], depth: int = 0) -> list[str]:
    """The lines of a file, with each match of `include` replaced by the file that it names."""
    if depth > _DEEPEST_INCLUDE:
        raise CaseError("", f"{path.name} includes itself. Remove that line.")
    lines = []
    for line in read_text(path).split("\n"):
        if not (match := include.match(line.strip())):
            lines.append(line)
        elif (other := resolve_path(match[1], path.parent)).is_file():
            lines += included_lines(other, include, depth + 1)
        else:
            raise CaseError("", f"it includes {match[1]}, which is missing. Copy that too.")
    return lines


def resolve_path(name: str, folder: Path) -> Path:
    """The path that `name` means in a file inside `folder`.

    Backslashes separate too, and spaces around it are dropped, unless a file has just that name.
    """
    if os.path.exists(folder / name):
        return folder / name
    return folder / Path(os.path.expanduser(re.sub(r"\\+", "/", name.strip())))
