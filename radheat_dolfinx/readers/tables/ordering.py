"""Put a table's points in order, and tell rows that are out of order from separate tables."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.readers.tables.headings import Heading
from radheat_dolfinx.remarks import Remark, Remarks

_JITTER = 0.02  # A measured argument may step back by this fraction of its range.


@dataclass(frozen=True)
class Columns:
    """The points of a table.

    Attributes:
        values: The arguments and the values, (2, points).
        places: Where each point stands in the file, as in "line 7", (points,).
        headings: The headings of the two columns.
        stamped: Whether the arguments were dates or clock times, and are now seconds.
    """

    values: Array
    places: Array
    headings: tuple[Heading, ...]
    stamped: bool

    def __getitem__(self, rows: Array | slice) -> "Columns":
        return replace(self, values=self.values[:, rows], places=self.places[rows])

    def rising(self) -> "Columns":
        """The points, reversed if the last argument is below the first."""
        return self if self.values[0, 0] <= self.values[0, -1] else self[::-1]


def one_table(pieces: list[Columns], block: int | None, remarks: Remarks) -> Columns:
    """Choose or assemble one table with a rising argument and no gaps.

    Args:
        pieces: The stretches of rows between lines of words, with NaN for a missing value.
        block: Which run of rising or falling rows to take, from 1. Without it, the runs must be
            copies of each other, or parts of one table.
        remarks: Receives what was decided.
    """
    runs = [run for piece in pieces for run in _runs(piece)]
    if block is not None and block > len(runs):
        raise CaseError("block", f"the file holds only {len(runs)} table(s), which count from 1.")
    first = runs[0].rising().values
    if block or all(np.array_equal(first, r.rising().values, equal_nan=True) for r in runs):
        table = runs[(block or 1) - 1].rising()
    else:
        table = _merged(pieces, runs, remarks)
    if table.stamped:
        table = replace(table, values=table.values - [[table.values[0, 0]], [0]])
        remarks.note(
            Remark(
                "table-time-origin",
                "",
                f"The times count from {table.places[0]}, and end at {table.values[0, -1]:.10g} s.",
            )
        )
    return table[~np.isnan(table.values[1])]


def _runs(piece: Columns) -> list[Columns]:
    """Cut the points wherever the argument turns back."""
    starts, direction = [0], 0.0
    for row, step in enumerate(np.sign(np.diff(piece.values[0])).tolist(), 1):
        if step * direction < 0:
            starts.append(row)
            direction = 0.0
        else:
            direction = direction or step
    return [piece[start:end] for start, end in pairwise([*starts, len(piece.places)])]


def _merged(pieces: list[Columns], runs: list[Columns], remarks: Remarks) -> Columns:
    """Join the pieces and sort their rows, unless that would interleave different tables."""
    whole = replace(
        pieces[0],
        values=np.hstack([piece.values for piece in pieces]),
        places=np.concatenate([piece.places for piece in pieces]),
    ).rising()
    arguments = whole.values[0]
    behind = np.maximum.accumulate(arguments) - arguments
    ordered = whole[np.argsort(arguments, kind="stable")]
    is_alike = len({tuple(h.text for h in piece.headings) for piece in pieces}) == 1
    if is_alike and not behind.any():
        return whole
    said = f"The rows are sorted, because {whole.places[(behind > 0).argmax()]} is out of order."
    if is_alike and behind.max() <= _JITTER * np.ptp(arguments) and not whole.stamped:
        remarks.note(Remark("table-rows-sorted", "", said))
    elif len(pieces) == 1 and _is_one_curve(whole):
        remarks.warn(
            Remark(
                "table-rows-out-of-order",
                "",
                f"{said} Check its argument; or set block, if another table starts there.",
            )
        )
    else:
        starts = ", ".join(run.places[0] for run in runs[:5]) + ", …" * (len(runs) > 5)
        raise CaseError(
            "block",
            f"the file holds {len(runs)} tables, or runs of rising or falling rows, that differ "
            f"in these columns. They start at {starts}. Set block to one of them, from 1, or "
            "sort the rows if they are one table.",
        )
    return ordered


def _is_one_curve(table: Columns) -> bool:
    """Whether sorting neither brings clashing rows together nor makes the values zigzag."""
    arguments, values = table.values[:, ~np.isnan(table.values[1])]
    order = np.argsort(arguments, kind="stable")
    steps = np.diff(values[order])
    clashes = (np.diff(arguments[order]) == 0) & (steps != 0) & (np.diff(order) != 1)
    zigzags = np.abs(steps).sum() > (1 + 1e-9) * np.abs(np.diff(values)).sum()
    return not clashes.any() and (not zigzags or _is_one_row_off(arguments))


def _is_one_row_off(arguments: Array) -> bool:
    """Whether the arguments rise once a single row is taken out."""
    turn = int((np.diff(arguments) < 0).argmax())
    return any((np.diff(np.delete(arguments, row)) >= 0).all() for row in (turn, turn + 1))


def without_repeats(table: Columns) -> Columns:
    """Allow each argument twice, which is a jump, and more often only in copies of a row."""
    arguments, values = table.values
    is_copy = np.append(False, (np.diff(arguments) == 0) & (np.diff(values) == 0))
    if (arguments[2:] == arguments[:-2]).any():
        table = table[~is_copy]
        arguments = table.values[0]
    if (thrice := arguments[2:] == arguments[:-2]).any():
        row = int(thrice.argmax())
        what = "time" if table.stamped else f"argument, {arguments[row]:g},"
        raise CaseError(
            "columns",
            f"{table.places[row]} has the same {what} as two other rows, with different values. "
            "An argument may come twice, for a jump. Average those rows, or take another column.",
        )
    return table
