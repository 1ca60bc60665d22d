"""Write a result to its folder, and read it back."""

import csv
import io
import json
import re
import weakref
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.expressions.fields import padded
from radheat_dolfinx.geometry.domain import CELL_TYPES, Domain, swap_vertex_order
from radheat_dolfinx.results import xdmf
from radheat_dolfinx.results.answer import QUANTILES, Probe
from radheat_dolfinx.results.result import FIELDS, Result
from radheat_dolfinx.storage.files import (
    Content,
    Pieces,
    opened,
    packed,
    unpacked,
    write_together,
    write_whole,
)
from radheat_dolfinx.storage.folder import BESIDE_SOLUTION, SAMPLES, SOLUTION, Folder

if TYPE_CHECKING:
    from radheat_dolfinx.algebra.layout import Layout

type Transform = Callable[[Array], Array]


def write_result(
    folder: Folder,
    domain: Domain,
    nodes: "Layout",
    result: Result,
    probe_times: Array,
    flux: Transform,
    samples: Content | None,
) -> None:
    """Replace the result in a folder. Collective.

    The HDF5 file alone holds the whole result, apart from the table of samples.

    Args:
        folder: The output folder.
        domain: The whole mesh.
        nodes: How the nodes are shared among the ranks.
        result: The result, with its fields on this rank's nodes.
        probe_times: The times of the probes' values.
        flux: Gives the heat flux in the cells from a temperature on the nodes.
        samples: The content of ``samples.csv``, or None if there is no such file.
    """
    description = xdmf.Description(SOLUTION, domain.cell_type)
    arrays = description.noting(_arrays(domain, nodes, result, probe_times, flux))
    header = {
        "case": folder.case,
        "samples": result.samples,
        "dimension": domain.dimension,
        "summary": result.summary,
    }
    centres = dict.fromkeys(FIELDS, "Node") | {"heat_flux": "Cell"}
    fields = [{n: (c, f"{n}/{i}") for n, c in centres.items()} for i in range(len(result.times))]

    def files() -> dict[Path, Content]:
        contents: list[Content] = [
            packed("result", header, arrays),
            lambda file: file.write(description.text(result.times.tolist(), fields)),
            _table(result, probe_times),
            _summary(result),
        ]
        paths = (folder.path / name for name in (SOLUTION, *BESIDE_SOLUTION))
        table = {} if samples is None else {folder.path / SAMPLES: samples}
        return dict(zip(paths, contents, strict=True)) | table

    write_together(nodes, files, arrays)
    nodes.first(lambda: folder.remove_stale(samples is None))


def _arrays(
    domain: Domain, nodes: "Layout", result: Result, probe_times: Array, flux: Transform
) -> Iterator[tuple[str, Array | Pieces]]:
    """The HDF5 file's arrays by path. Fields are gathered one at a time, to save memory."""
    if nodes.is_first:
        series = np.array([probe.columns() for probe in result.probes.values()])
        yield "times", result.times
        yield "probes/times", probe_times
        yield "probes/series", series.reshape(len(series), len(Probe.COLUMNS), len(probe_times))
        yield from xdmf.mesh_arrays(domain, result.material, result.conductivity)
    for index, own in enumerate(zip(result.mean, result.std, strict=True)):
        mean, std = map(nodes.on_first, own)
        if nodes.is_first:
            yield f"mean/{index}", mean
            yield f"std/{index}", std
            yield f"standard_error/{index}", std / np.sqrt(result.samples)
            yield f"heat_flux/{index}", padded(flux(mean))


def write_summary(folder: Folder, result: Result) -> None:
    """Replace ``summary.json``, and no other file."""
    write_whole({folder.path / BESIDE_SOLUTION[2]: _summary(result)})


def _summary(result: Result) -> bytes:
    return json.dumps(result.summary, indent=2, allow_nan=False).encode() + b"\n"


def _table(result: Result, times: np.ndarray) -> bytes:
    """The content of ``probes.csv``."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    titles = [f"{as_text(name)}_{column}" for name in result.probes for column in Probe.COLUMNS]
    writer.writerow(["time", *titles])
    columns = [column for probe in result.probes.values() for column in probe.columns()]
    writer.writerows(
        [f"{value:.15g}" for value in row] for row in zip(times, *columns, strict=True)
    )
    return text.getvalue().encode(errors="backslashreplace")


def as_text(name: str) -> str:
    """Escape a name so that no spreadsheet takes it for a formula, at any separator."""
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    return re.sub(r"""(^|[;,])(?=[\s"]*[=+\-@])""", r"\1'", name)


def load_result(folder: str | Path) -> Result:
    """Read the result that a run wrote to a folder, into memory. This needs no DOLFINx.

    Args:
        folder: The output folder of a finished run, of this release or an earlier one.

    Raises:
        CaseError: The folder holds no finished result.
    """
    path = Path(folder) / SOLUTION
    if not path.is_file():
        raise CaseError("", f"{folder} holds no finished result. Run its case to the end.")
    result = open_result(path.parent, small_parts(path.parent))
    flux = result.heat_flux if result.summary.get("varying_conductivity") else None
    return replace(result, stored_flux=flux)  # Copying the result reads every array.


def small_parts(folder: Path) -> dict[str, Any]:
    """The times, probes and summary of the folder's result."""
    path = folder / SOLUTION
    summary = unpacked(path, "result", arrays=False)[0]["summary"]
    with opened(path, "result") as file:
        times, steps, series = (file[n][()] for n in ("times", "probes/times", "probes/series"))
    probes = {
        name: Probe(
            steps,
            rows[0],
            rows[1],
            rows[2],
            dict(zip(QUANTILES, rows[3:], strict=True)),
            end["peak"],
            end.get("trough"),
        )
        for (name, end), rows in zip(summary["probes"].items(), series, strict=True)
    }
    return {"times": times, "probes": probes, "summary": summary}


def open_result(folder: Path, parts: dict[str, Any]) -> Result:
    """A result from its `small_parts`, which reads each large array on first use."""
    result = object.__new__(Result)
    vars(result).update(parts, _read=_Reader(folder / SOLUTION))
    return result


class _Reader:
    """Reads the large arrays of a result from its file.

    The file is held open, so that it stays readable even if another run replaces it.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._file = path, None
        with suppress(OSError):  # another node may not see it yet, and may never need it
            self._file = path.open("rb")
            weakref.finalize(self, self._file.close)

    def __call__(self, name: str, times: int | slice) -> Array:
        with opened(self._path, "result", self._file) as file:
            dimension = json.loads(file.attrs["header"])["dimension"]
            if name in FIELDS:
                chosen = range(len(file["times"]))[times]
                if isinstance(chosen, int):
                    return file[f"{name}/{chosen}"][()]
                return np.array([file[f"{name}/{index}"][()] for index in chosen])
            if name == "heat_flux":
                return np.array(
                    [file[f"{name}/{i}"][:, :dimension] for i in range(len(file["times"]))]
                )
            if name == "points":
                return file["mesh/points"][()][:, :dimension]
            if name == "cells":
                cells = file["mesh/cells"][()]
                return swap_vertex_order(cells, CELL_TYPES[dimension, cells.shape[1]])
            if name == "conductivity" and (tensors := file.get("cell/conductivity_tensor")):
                return tensors[()].reshape(-1, 3, 3)[:, :dimension, :dimension]
            return file[f"cell/{name}"][()]
