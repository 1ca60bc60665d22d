"""Write a result to its folder, and read it back."""

import csv
import io
import json
import re
from pathlib import Path

import numpy as np

from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.geometry.domain import CELL_TYPES, swap_vertex_order
from radheat_dolfinx.output import xdmf
from radheat_dolfinx.output.result import QUANTILES, Probe, Result
from radheat_dolfinx.storage.files import packed, unpacked, write_whole
from radheat_dolfinx.storage.folder import BESIDE_SOLUTION, SOLUTION, Folder


def write_result(folder: Folder, result: Result, probe_times: np.ndarray) -> None:
    """Replace the folder's results. The HDF5 file alone holds all of them."""
    fields = xdmf.field_arrays(result)
    series = np.array([probe.columns() for probe in result.probes.values()])
    series = series.reshape(len(series), len(Probe.COLUMNS), len(probe_times))
    header = {
        "case": folder.case,
        "samples": result.samples,
        "dimension": result.points.shape[1],
        "summary": result.summary,
    }
    arrays = fields | {"times": result.times, "probes/times": probe_times, "probes/series": series}
    beside = xdmf.describe(result, fields), _table(result, probe_times), _summary(result)
    contents = {SOLUTION: packed("result", header, arrays)}
    contents |= zip(BESIDE_SOLUTION, beside, strict=True)
    write_whole({folder.path / name: content for name, content in contents.items()})
    folder.remove_stale()


def write_summary(folder: Folder, result: Result) -> None:
    """Replace the summary alone."""
    write_whole({folder.path / BESIDE_SOLUTION[2]: _summary(result)})


def _summary(result: Result) -> bytes:
    return json.dumps(result.summary, indent=2, allow_nan=False).encode() + b"\n"


def _table(result: Result, times: np.ndarray) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    titles = [f"{_as_text(name)}_{column}" for name in result.probes for column in Probe.COLUMNS]
    writer.writerow(["time", *titles])
    columns = [column for probe in result.probes.values() for column in probe.columns()]
    writer.writerows(
        [f"{value:.15g}" for value in row] for row in zip(times, *columns, strict=True)
    )
    return text.getvalue().encode(errors="backslashreplace")


def _as_text(name: str) -> str:
    """A name that no spreadsheet takes for a formula, whichever separator it splits at."""
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    return re.sub(r"""(^|[;,])(?=[\s"]*[=+\-@])""", r"\1'", name)


def load_result(folder: str | Path) -> Result:
    """Read the result that a run wrote to `folder`. It needs no DOLFINx."""
    path = Path(folder) / SOLUTION
    if not path.is_file():
        raise CaseError("", f"{folder} holds no finished result. Run its case to the end.")
    header, arrays = unpacked(path, "result")
    dimension, summary, times = header["dimension"], header["summary"], arrays["times"]
    cells, conductivity = arrays["mesh/cells"], arrays["cell/conductivity"]
    if (tensors := arrays.get("cell/conductivity_tensor")) is not None:
        conductivity = tensors.reshape(-1, 3, 3)[:, :dimension, :dimension]
    mean, std = (
        np.array([arrays[f"{name}/{i}"] for i in range(len(times))]) for name in ("mean", "std")
    )
    probes = {
        name: Probe(
            arrays["probes/times"],
            rows[0],
            rows[1],
            rows[2],
            dict(zip(QUANTILES, rows[3:], strict=True)),
            end["peak"],
        )
        for (name, end), rows in zip(
            summary["probes"].items(), arrays["probes/series"], strict=True
        )
    }
    return Result(
        times,
        arrays["mesh/points"][:, :dimension],
        swap_vertex_order(cells, CELL_TYPES[dimension, cells.shape[1]]),
        mean,
        std,
        arrays["cell/phase"],
        arrays["cell/material"],
        conductivity,
        probes,
        summary,
    )
