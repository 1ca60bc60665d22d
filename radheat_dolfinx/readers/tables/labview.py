"""Rewrite a LabVIEW measurement file (.lvm) as a plain table.

Such a file states its units in a header before each segment. It may leave its time column empty,
and give only the first time and the step.
"""

SIGNATURE = "LabVIEW Measurement"
_END = "***End_of_Header***"


def plain_lines(lines: list[str]) -> tuple[list[str], str]:
    """The file's lines with only units, names and rows left in them, and the separator."""
    separator = "," if any(line.startswith("Separator,") for line in lines[:10]) else "\t"
    plain: list[str] = []
    header: dict[str, list[str]] = {}
    in_header, row = True, 0
    for line in lines:
        cells = line.split(separator)
        if cells[0] == "X_Value":
            plain[-1] = separator.join(_units(cells, header))
            in_header, row = False, 0
        elif in_header or cells[0] in ("Channels", "Notes", _END):
            header[cells[0]] = cells
            in_header, cells = True, []
        elif not cells[0] and line.strip(separator + " ") and {"X0", "Delta_X"} <= header.keys():
            start, step = (float(header[key][1].replace(",", ".")) for key in ("X0", "Delta_X"))
            mark = "," if "," in header["Delta_X"][1] else "."
            cells[0] = f"{start + row * step:.15e}".replace(".", mark)
            row += 1
        plain.append(separator.join(cells))
    # A file that names no columns has no mark between its header and its rows.
    return (plain if any(plain) else lines), separator


def _units(names: list[str], header: dict[str, list[str]]) -> list[str]:
    """The unit of each column, from the segment's header."""
    labels = [*header.get("Y_Unit_Label", []), *[""] * len(names)]
    is_time = header.get("X_Dimension", [])[1:2] == ["Time"]
    across = header.get("X_Unit_Label", [])[1:2] or ["s" if is_time else ""]
    return [across[0] if name == "X_Value" else labels[i] for i, name in enumerate(names)]
