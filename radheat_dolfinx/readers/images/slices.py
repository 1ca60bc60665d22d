"""Put the files of a folder in the order of its slices."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np

from radheat_dolfinx.errors import CaseError

_WHOLE, _DECIMAL = re.compile(r"(\d+)"), re.compile(r"(\d+(?:\.\d+)?)")
_LABELS = {"channel": r"(?<![a-z])(c|ch|channel)[_\- ]?$", "frame": r"(?<![a-z])(t|time)[_\- ]?$"}


class _Gap(CaseError):
    """A number counts the slices, and some are missing."""


def ordered_slices(files: list[Path], chosen: dict[str, int | None]) -> list[Path]:
    """Sort the files by the number that varies in their names.

    A preview among the slices, or a missing slice, would silently shift the volume, so both are
    refused.

    Args:
        files: The folder's image files.
        chosen: The case's ``channel`` and ``frame``, for file names that count those too. An entry
            that is used here is removed from the dict.
    """
    try:
        return _ordered(files, chosen, _WHOLE)
    except CaseError as whole:
        try:
            return _ordered(files, chosen, _DECIMAL)
        except CaseError as decimal:
            raise (whole if isinstance(whole, _Gap) else decimal) from None


def _ordered(
    files: list[Path], chosen: dict[str, int | None], number: re.Pattern[str]
) -> list[Path]:
    """Sort the files by the numbers that the pattern finds, after picking a channel and frame."""
    parts = {file: number.split(file.stem.lower()) for file in sorted(files)}
    if all(len(name) == 1 for name in parts.values()):
        return sorted(files, key=lambda file: (parts[file], file.name))
    for before, file in pairwise(parts):
        if parts[file][::2] != parts[before][::2] or parts[file] == parts[before]:
            raise CaseError(
                "", f"{file.name} and {before.name} are not one series. Move other files out."
            )
    numbers = {file: tuple(map(float, name[1::2])) for file, name in parts.items()}
    for place, label in enumerate(parts[files[0]][:-1:2]):
        for key, pattern in _LABELS.items():
            values = sorted({own[place] for own in numbers.values()})
            if re.search(pattern, label) and 1 < len(values) < len(numbers):
                if (index := chosen.pop(key, None)) is None or index >= len(values):
                    raise CaseError(
                        key, f"the names count {len(values)} of these. Set {key}, from 0."
                    )
                numbers = {f: own for f, own in numbers.items() if own[place] == values[index]}
    return _by_counter(numbers)


def _by_counter(numbers: dict[Path, tuple[float, ...]]) -> list[Path]:
    """Sort by the number that counts the slices; a date or a position may change along with it."""
    files, table = list(numbers), np.array(list(numbers.values()))
    counters = [column for column in table.T if len(set(column)) == len(files)]
    if not counters:
        raise CaseError(
            "", "no one number in the files' names counts the slices. Renumber, or move some out."
        )
    counter = min(counters, key=lambda column: (bool((column % 1).any()), np.ptp(column)))
    order = np.argsort(counter)
    steps = np.diff(counter[order])
    if (jumps := np.flatnonzero(~np.isclose(steps, steps.min(initial=np.inf), 1e-6))).size:
        before, after = (files[order[jumps[0] + side]].name for side in (0, 1))
        raise _Gap(
            "", f"the numbers jump from {before} to {after}. Add the missing slices, or renumber."
        )
    return [files[index] for index in order]
