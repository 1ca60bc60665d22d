"""Read a sheet of an Excel or OpenDocument workbook."""

from pathlib import Path

from radheat_dolfinx.errors import CaseError, suggestion
from radheat_dolfinx.readers.guard import library, require_signature
from radheat_dolfinx.readers.text_table import Row
from radheat_dolfinx.runtime import limits

SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_BYTES_PER_BYTE = 200  # The memory that reading takes, for each byte of the compressed file.


def read_sheet(path: Path, sheet: str | int | None) -> list[Row]:
    """The non-empty rows of a sheet, as text. Without `sheet`, only one sheet may be filled."""
    require_signature(path, "a workbook", b"PK", b"\xd0\xcf\x11\xe0")
    limits.require_memory(_BYTES_PER_BYTE * path.stat().st_size, "", "Save the grid as NPY.")
    calamine = library("python_calamine", "python-calamine")
    with calamine.CalamineWorkbook.from_path(str(path)) as book:
        names = book.sheet_names
        if sheet is None:
            found = [name for name in names if book.get_sheet_by_name(name).height] or names[:1]
        elif isinstance(sheet, int):
            found = names[sheet - 1 : sheet]
        else:
            found = [name for name in names if name.strip().lower() == sheet.strip().lower()]
        if len(found) != 1:
            raise CaseError(
                "sheet", f"name the sheet to use. {suggestion(str(sheet or ''), names)}"
            )
        values = book.get_sheet_by_name(found[0]).to_python(skip_empty_area=False)
    rows = [Row(number, [*map(_text, row)]) for number, row in enumerate(values, 1)]
    return [row for row in rows if any(row.cells)]


def _text(value: object) -> str:
    """A cell as text. A number gets an exponent, so that its point is never a thousands mark."""
    return f"{value:.17e}" if isinstance(value, float) else str(value).strip()
