"""Read the columns of a file by their headings, with the rows in the file's own order."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.readers.tables.entries import NUMBER, plain_digits
from radheat_dolfinx.readers.tables.separators import read_sheet
from radheat_dolfinx.readers.text_table import Row, decimal_mark, number_in


def read_named(path: Path, wanted: Collection[str]) -> tuple[dict[str, Array], list[str]]:
    """The columns whose headings are `wanted`, in any letter case, and the other headings.

    The heading is the last line above the numbers that has a wanted name. Every later line must
    have a number in each wanted column, since a row that was dropped would bias the rest.
    """
    sheet = read_sheet(path, None, None)
    named = [line for line in sheet.lines if any(cell.lower() in wanted for cell in line.cells)]
    if not named:
        raise CaseError(
            "",
            "no heading is just a parameter's name, with no unit. Known: "
            f"{', '.join(wanted) or 'none'}.",
        )
    heading = named[-1] if all(line.comment for line in named[:-1]) else named[0]
    names = [cell.lower() for cell in heading.cells]
    for name in (name for name in wanted if names.count(name) > 1):
        raise CaseError("", f"two columns are headed {name!r}. Remove one.")
    places = {name: place for place, name in enumerate(names) if name in wanted}
    lines = [line for line in sheet.lines if line.number > heading.number and not line.comment]
    if not lines:
        raise CaseError("", "there is no row under the headings.")
    for line in lines:
        if line.width > len(names):
            raise CaseError("", f"{sheet.place(line)} has more cells than there are headings.")
        for name in (name for name, place in places.items() if line.kind(place) != NUMBER):
            raise CaseError("", f"{sheet.place(line)} has no number for {name}. Mend or remove it.")
    rows = [Row(own.number, [plain_digits(own.cells[p]) for p in places.values()]) for own in lines]
    mark = decimal_mark(rows, sheet.separator)
    values = np.array([[number_in(cell, mark, number) for cell in cells] for number, cells in rows])
    if not np.isfinite(values).all():
        raise CaseError("", "it holds a value that is not finite. Mend or remove that row.")
    others = [cell for cell in heading.cells if cell and cell.lower() not in wanted]
    return dict(zip(places, values.T, strict=True)), others
