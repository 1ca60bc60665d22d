"""Write ``report.html`` from a stored result. The report is one file that works offline."""

import base64
import io
import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
from plotly.io.json import to_json_plotly
from plotly.offline import get_plotlyjs

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.geometry.domain import CELL_TYPES, Domain, swap_vertex_order
from radheat_dolfinx.geometry.materials import mean_conductivity
from radheat_dolfinx.report import charts, studies
from radheat_dolfinx.report.plots import Panel, flux_panel
from radheat_dolfinx.report.viewer import MOST_FRAMES, Layer, viewer
from radheat_dolfinx.results import effective, findings
from radheat_dolfinx.results.pages import page
from radheat_dolfinx.results.result import Result
from radheat_dolfinx.results.result_files import open_result, small_parts
from radheat_dolfinx.results.units import Units, titled, with_unit
from radheat_dolfinx.storage.files import opened, unpacked, write_whole
from radheat_dolfinx.storage.folder import (
    FIT,
    PICTURES,
    REPORT,
    SIGNATURE,
    SIZE,
    SOLUTION,
    is_signed,
)

_CHARTED = 8  # The charts show at most this many probes.
_PICTURE = 1400, 700  # The greatest width and height of an embedded picture, in pixels.


def report_of_folder(folder: Path, path: Path | None = None) -> Path:
    """Write the report of a stored result, conductivity, fit or sizing. It needs no DOLFINx."""
    if (folder / SOLUTION).is_file():
        return report_of_run(open_result(folder, small_parts(folder)), folder, path)
    if (folder / effective.FIELDS).is_file():
        return report_of_conductivity(folder, path)
    for stored in (folder / name for name in (FIT, SIZE) if (folder / name).is_file()):
        return report_of_study(stored, path)
    raise CaseError("", f"{folder} holds no finished result. Run its case to the end.")


def report_of_run(result: Result, folder: Path, path: Path | None = None) -> Path:
    """Write the report of a run, by default into its folder. Empty sections are left out."""
    path, summary = _free(path or folder / REPORT), result.summary
    domain, highest = Domain(result.points, result.cells, result.phase), result._highest()
    units = Units.of_run(summary, highest.max(), domain.dimension)
    names = findings.ranked(result)[:_CHARTED]
    is_random = bool(summary["case"]["geometry"].get("random"))
    sentence, scope = findings.headline(result, highest.max(), units)
    return _written(
        path,
        folder,
        summary,
        units,
        _fields_of_run(result, domain, highest, units, is_random),
        _embedded(folder, *PICTURES[is_random:2]) if domain.dimension == 3 else [],
        microstructures=_embedded(folder, PICTURES[0]) if is_random else [],
        sentence=sentence,
        scope=scope,
        answers=findings.probe_table(result) if result.probes else [],
        budget=findings.budget_table(result),
        balance=findings.balance_table(summary),
        figures=_charts(result, names, units),
        sections=studies.of_readings(summary, units),
        uncharted=len(result.probes) - len(names),
    )


def _charts(result: Result, names: list[str], units: Units) -> dict[str, list[tuple[str, str]]]:
    """The charts of these probes by the report's section, each as a caption and Plotly's JSON."""
    limits = {name: entry["limit"] for name, entry in (result.exceedance or {}).items()}
    timed = {name: result.probes[name] for name in names if len(result.probes[name].times) > 1}
    peaks, indices = result.summary.get("histograms") or {}, result.sensitivity or {}
    kinds = {name: result._extreme(name) for name in names}
    measures = {name: findings.unit_of(result, name, units) for name in names}
    warm = [name for name in names if not result._is_flow(name)]
    errors = {name: result.errors[name][kinds[name]] for name in warm} if result.errors else {}
    alike = {
        titled(*measure): {name: timed[name] for name in timed if measures[name] == measure}
        for measure in dict.fromkeys(measures[name] for name in timed)
    }
    figures = {
        "budget": [("", charts.budget(errors, units))] if errors else [],
        "probes": [
            ("", charts.probes(own, limits, result.samples > 1, title, units))
            for title, own in alike.items()
        ],
        "peaks": [
            (n, charts.histogram(peaks[n], limits.get(n), kinds[n], measures[n][1]))
            for n in names
            if n in peaks
        ],
        "sensitivity": [
            (name, charts.sensitivity(own))
            for name in names
            if (own := indices.get(name, {}).get(kinds[name]))
            and any(x["total"] for x in own.values())
        ],
    }
    return {
        section: [(findings.shortened(caption), to_json_plotly(chart)) for caption, chart in own]
        for section, own in figures.items()
    }


def _fields_of_run(
    result: Result, domain: Domain, highest: Array, units: Units, is_random: bool
) -> dict[str, Any]:
    """The data of the field viewer: evenly spaced saved times, and the hottest, which opens first.

    `highest` is the highest mean temperature at each saved time. If the microstructure
    `is_random`, neither the first sample's conductivity nor its outlines are shown.
    """
    count = len(result.times)
    hottest = count - 1 - int(np.argmax(highest[:0:-1])) if count > 1 else 0
    shown = np.union1d(np.rint(np.linspace(0, count - 1, MOST_FRAMES - 1)).astype(int), hottest)

    def frames(name: str, colours: str) -> Iterator[Panel]:
        return (Panel("", result._field(name, index), colours) for index in shown.tolist())

    layers = [Layer(titled("mean temperature", units.temperature), frames("mean", "inferno"))]
    if result.samples > 1:
        layers.append(
            Layer(titled("standard deviation", units.difference), frames("std", "viridis"))
        )
    kappa = Panel("", mean_conductivity(result.conductivity), "cividis", on_cells=True, whole=True)
    if not is_random:
        layers.append(Layer(titled("conductivity", units.conductivity), [kappa]))
    times = [f"t = {with_unit(format(time, '.6g'), units.time)}" for time in result.times[shown]]
    first = int(np.searchsorted(shown, hottest))
    return viewer(domain, result.material * (not is_random), layers, units) | {
        "times": times,
        "first": first,
    }


def report_of_conductivity(folder: Path, path: Path | None = None) -> Path:
    """Write the report of a stored effective conductivity, by default into its folder."""
    path, stored = _free(path or folder / REPORT), folder / effective.FIELDS
    summary = unpacked(stored, "conductivity", arrays=False)[0]["summary"]
    with opened(stored, "conductivity") as file:
        dimension = len(summary["tensor"])
        cells, material = file["mesh/cells"][()], file["cell/material"][()]
        cells = swap_vertex_order(cells, CELL_TYPES[dimension, cells.shape[1]])
        domain = Domain(file["mesh/points"][()][:, :dimension], cells, material)
        units = Units.of_body(domain.extent.max(), summary)
        layers = _layers_of_conductivity(file, units)
        fields = viewer(domain, material, layers, units) | {"times": [], "first": 0}
    sentence, scope, table = findings.of_conductivity(summary, units)
    pictures = _embedded(folder, effective.PICTURE) if dimension == 3 else []
    return _written(
        path,
        folder,
        summary,
        units,
        fields,
        pictures,
        sentence=sentence,
        scope=scope,
        answers=table,
        figures={"curve": [("", to_json_plotly(charts.conductivity(summary, units)))]}
        if summary.get("table")
        else {},
    )


def _layers_of_conductivity(file: Any, units: Units) -> list[Layer]:
    """The fields in an open ``conductivity.h5``. Each is read only when it is drawn."""

    def flux(axis: str) -> Iterator[Panel]:
        yield flux_panel(axis, file[f"heat_flux/{axis}"][()], units)

    def stored(name: str, colours: str, on_cells: bool = False) -> Iterator[Panel]:
        yield Panel("", file[name][()], colours, on_cells=on_cells, whole=True)

    axes = list(file.get("temperature", ()))
    layers = [Layer(titled(f"heat flux for 1 degree along {x}", units.flux), flux(x)) for x in axes]
    for x in axes:
        temperature = stored(f"temperature/{x}", "inferno")
        layers.append(Layer(f"temperature for 1 degree along {x}", temperature))
    conductivity = stored("cell/conductivity", "cividis", on_cells=True)
    return [*layers, Layer(titled("conductivity", units.conductivity), conductivity)]


def report_of_study(stored: Path, path: Path | None = None) -> Path:
    """Write the report of a stored ``fit.json`` or ``size.json``, by default beside it."""
    path = _free(path or stored.with_name(REPORT))
    try:
        summary = json.loads(stored.read_bytes())
        units = Units.of_run(summary, np.inf, summary["dimension"])
        parts = (studies.of_fit if stored.name == FIT else studies.of_sizing)(summary, units)
    except (OSError, ValueError, KeyError, TypeError):
        raise CaseError("", f"{stored} is damaged, or is not from radheat.") from None
    return _written(path, stored.parent, summary, units, {}, [], figures={}, **parts)


def _free(path: Path) -> Path:
    """The path, unless a file that this package did not write is already there."""
    if path.exists() and not is_signed(path):
        raise CaseError(
            "output", f"{path} is not a report of ours. Move it away, and run radheat report."
        )
    return path


def _embedded(folder: Path, *names: str) -> list[str]:
    """The named pictures as JPEG in base 64, if they exist and this package drew them."""
    found = []
    for path in (folder / name for name in names if is_signed(folder / name)):
        with suppress(OSError), PIL.Image.open(path) as picture:
            picture.thumbnail(_PICTURE)
            picture.convert("RGB").save(packed := io.BytesIO(), "JPEG", quality=80)
            found.append(base64.b64encode(packed.getvalue()).decode())
    return found


def _written(
    path: Path,
    folder: Path,
    summary: dict[str, Any],
    units: Units,
    fields: dict[str, Any],
    pictures: list[str],
    **sections: Any,
) -> Path:
    """Fill in the report's template, write the file, and return its path."""
    text = page(
        "radheat_dolfinx.report",
        "report.html",
        signature=SIGNATURE,
        title=findings.shortened(folder.resolve().name),
        summary=summary,
        units=units,
        warnings=findings.remarks(summary["warnings"]),
        notes=findings.remarks(summary.get("notes", [])),
        fields=fields,
        fields_json=to_json_plotly(fields),
        pictures=pictures,
        run=findings.run_table(summary),
        case=findings.case_text(summary["case"]),
        plotly=get_plotlyjs(),
        **sections,
    )
    write_whole({path: text.encode(errors="backslashreplace")})
    return path
