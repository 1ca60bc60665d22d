"""The PNG pictures of a result."""

import io
import json
import math
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import RunError
from radheat_dolfinx.expressions.fields import padded
from radheat_dolfinx.geometry.domain import VTK_TYPES, Domain, swap_vertex_order
from radheat_dolfinx.geometry.flux import heat_flux
from radheat_dolfinx.geometry.materials import mean_conductivity
from radheat_dolfinx.report.raster import rasters
from radheat_dolfinx.results.effective import CURVE, PICTURE, Direction, curves
from radheat_dolfinx.results.findings import unit_of
from radheat_dolfinx.results.result import Result, require_same_mesh
from radheat_dolfinx.results.units import Units, titled, with_unit
from radheat_dolfinx.runtime.console import warn
from radheat_dolfinx.runtime.launch import environment_without_launcher
from radheat_dolfinx.storage.files import write_whole
from radheat_dolfinx.storage.folder import PICTURES, SIGNATURE

_MICROSTRUCTURE_PIXELS = 90_000
_TAIL = 0.5  # This percentage of the values at either end may lie outside the colour range.
_OUTLYING = 1.5  # They do if the full range is over this many times the range of the other values.


@dataclass(frozen=True)
class Panel:
    """A field to draw.

    Attributes:
        title: The text above the panel.
        values: The field, (nodes,) or (cells,).
        colours: The name of a colour map.
        scale: The values that set the colour range; by default, the field's own.
        on_cells: Whether the values belong to cells, and not to nodes.
        whole: Whether the colour range includes outliers.
    """

    title: str
    values: Array
    colours: str
    scale: Array | None = None
    on_cells: bool = False
    whole: bool = False

    def colour_range(self, shown: Array) -> list[float]:
        """The ends of the colour range. Outliers are cut, or a hot spot leaves all else dark."""
        values = shown if self.scale is None else self.scale
        low, inner_low, inner_high, high = np.nanpercentile(values, [0, _TAIL, 100 - _TAIL, 100])
        if not self.whole and 0 < _OUTLYING * (inner_high - inner_low) < high - low:
            low, high = inner_low, inner_high
        flat = high - low <= 1e-12 * abs(high)
        return [float(low), float(low + (1e-3 * abs(low) or 1.0) if flat else high)]


def flux_panel(axis: str, flux: Array, units: Units) -> Panel:
    """The magnitude of a flux.

    The colours end at its 99th percentile, as it is singular at corners.
    """
    size = np.linalg.norm(flux, axis=1)
    scale = np.array([0, np.percentile(size[size > 0], 99) if size.any() else 1])
    title = titled(f"heat flux for 1 degree along {axis}", units.flux)
    return Panel(title, size, "inferno", scale, on_cells=True, whole=True)


def draw_result(result: Result, folder: Path, bodies: Sequence[Domain] = ()) -> str | None:
    """Draw the microstructure, the fields and the probes. Return the reason if that fails.

    `bodies` are the first samples' microstructures if those vary, with their materials as labels.
    """
    units, conductivity = _units(result), mean_conductivity(result.conductivity)
    mean = titled("mean temperature", units.temperature) + _when(result, units)
    std = titled("standard deviation", units.difference) + _when(result, units)
    kappa = titled("conductivity", units.conductivity)
    pictures = [
        [Panel(kappa, conductivity, "cividis", on_cells=True, whole=True)],
        [Panel(mean, result._field("mean", -1), "inferno")],
        [Panel(std, result._field("std", -1), "viridis")],
    ]
    try:
        if result.probes:
            write_whole({folder / PICTURES[3]: _probes(result, units)})
        if bodies:
            write_whole({folder / PICTURES[0]: _microstructures(result, bodies, units)})
        names = PICTURES[bool(bodies) : len(pictures)]
        # One sample's outlines would mislead on the statistics of all of them.
        mesh = replace(_mesh(result), labels=result.material * (not bodies))
        drawn = rendered(mesh, pictures[bool(bodies) :], units)
        write_whole({folder / name: png for name, png in zip(names, drawn, strict=True)})
    except RunError as error:
        return f"Pictures are missing, but the results are whole: {error}"
    return None


def plot_comparison(
    result: Result, reference: Result, path: str | Path, name: str = "mean"
) -> bool:
    """Draw a reference, a result and their difference at the last time, side by side.

    Args:
        result: The result to judge.
        reference: A result on the same mesh, with the same end time.
        path: The PNG file to write. Missing folders are made.
        name: The field: ``"mean"`` (the default) or ``"std"``.

    Returns:
        Whether the picture was drawn. Without OpenGL it is not, and a warning is printed.

    Raises:
        CaseError: The two results differ in their meshes or in their end times.
    """
    require_same_mesh(result, reference, -1)
    exact, found = reference._field(name, -1), result._field(name, -1)
    both, difference = np.append(exact, found), found - exact
    label = "multiscale" if result.summary["space"] == "cem" else "result"
    units = _units(reference)
    panels = [
        Panel(
            titled(f"reference {name}", units.temperature) + _when(result, units),
            exact,
            "inferno",
            both,
        ),
        Panel(f"{label} {name}", found, "inferno", both),
        Panel("difference", difference, "coolwarm", np.append(difference, -difference)),
    ]
    try:
        (png,) = rendered(_mesh(reference), [panels], units)
    except RunError as error:
        warn(f"{path} is not drawn: {error}")
        return False
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    write_whole({Path(path): png})
    return True


def _mesh(result: Result) -> Domain:
    return Domain(result.points, result.cells, result.material)


def _units(result: Result) -> Units:
    return Units.of_run(result.summary, result._highest().max(), result.points.shape[1])


def _when(result: Result, units: Units) -> str:
    """The end of a title that names the last time; empty for a steady state."""
    return with_unit(f" at t = {result.times[-1]:g}", units.time) if len(result.times) > 1 else ""


def rendered(domain: Domain, pictures: list[list[Panel]], units: Units) -> list[bytes]:
    """Draw each list of panels side by side as a PNG file, with the domain's labels outlined.

    A process of its own does the drawing, by `render.py`. Raises RunError if that fails.
    """
    arrays: dict[str, Any] = {
        "points": padded(domain.points),
        "cells": swap_vertex_order(domain.cells, domain.cell_type),
        "labels": domain.labels,
    }

    def described(panel: Panel) -> dict[str, Any]:
        arrays[name := f"field{len(arrays)}"] = panel.values
        low, high = panel.colour_range(panel.values)
        # The colour bar's labels need enough digits to differ, and to show 1500 with no exponent.
        digits = 3 + int(np.log10(max(abs(low), abs(high)) / (high - low)) + 0.5)
        fewest_digits = 4 if 1e3 <= high < 1e4 else 3
        return {
            "array": name,
            "title": panel.title,
            "colours": panel.colours,
            "range": [low, high],
            "numbers": f"%.{max(digits, fewest_digits)}g",
            "on_cells": panel.on_cells,
            "logarithmic": panel.on_cells and high > 30 * low > 0,
        }

    panels = [[described(panel) for panel in picture] for picture in pictures]
    unit = units.length(domain.extent.max())
    job = json.dumps(
        {
            "type": VTK_TYPES[domain.cell_type],
            "pictures": panels,
            "software": SIGNATURE,
            "unit": unit,
        }
    )
    return _run_renderer(job, arrays, len(pictures))


def _run_renderer(job: str, arrays: dict[str, Any], count: int) -> list[bytes]:
    """Run `render.py` on a job in JSON and its arrays, and read the `count` pictures back."""
    try:
        with tempfile.TemporaryDirectory() as folder:
            np.savez(job_file := Path(folder) / "job.npz", job=job, **arrays)
            command = [sys.executable, "-m", "radheat_dolfinx.report.render", str(job_file)]
            done = subprocess.run(
                command,
                env=environment_without_launcher(),
                capture_output=True,
                stdin=subprocess.DEVNULL,
            )
            if done.returncode == 0:
                return [(Path(folder) / f"{n}.png").read_bytes() for n in range(count)]
    except OSError as error:
        raise RunError(f"the temporary folder cannot be used ({error.strerror}).") from None
    said = done.stderr.decode(errors="replace").strip().splitlines()
    cause = said[-1][:200] if done.returncode > 0 and said else "it found no OpenGL"
    raise RunError(
        f"PyVista cannot draw here ({cause}). Install EGL or OSMesa (on Debian: libegl1 "
        "libgl1-mesa-dri), or open solution.xdmf in ParaView."
    )


def _microstructures(result: Result, bodies: Sequence[Domain], units: Units) -> bytes:
    """A PNG picture of the materials of some samples. A 3D body is cut across z."""
    from matplotlib import colormaps
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    names, size = list(result.summary["case"]["materials"]), bodies[0].extent
    (length, unit), colours = (
        units.length(size.max()),
        colormaps["cividis"].resampled(max(len(names), 2)),
    )
    rows = math.ceil(len(bodies) / 3)
    figure = Figure(
        (9, 0.8 + rows * (0.6 + np.clip(2.6 * size[1] / size[0], 0.7, 4))), layout="constrained"
    )
    for number, body in enumerate(bodies):
        axes = figure.add_subplot(rows, 3, number + 1, title=f"sample {number}")
        picture = rasters(body, body.labels, _MICROSTRUCTURE_PIXELS)[0](body.labels, True)
        extent = 0, size[0] / length, 0, size[1] / length
        axes.imshow(picture, colours, vmin=0, vmax=colours.N - 1, origin="lower", extent=extent)
        axes.set(xlabel=titled("x", unit), ylabel=titled("y", unit))
        axes.label_outer()
    keys = [Patch(color=colours(i), label=n[:40].replace("$", r"\$")) for i, n in enumerate(names)]
    figure.legend(handles=keys, loc="outside lower center", ncols=4)
    return _png(figure)


def _png(figure: Any) -> bytes:
    figure.savefig(png := io.BytesIO(), dpi=120, metadata={"Software": SIGNATURE})
    return png.getvalue()


def _probes(result: Result, units: Units) -> bytes:
    """A PNG chart of each probe's mean in time, with its 5 to 95 % band, limit and readings."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.2), layout="constrained")
    measures = {name: titled(*unit_of(result, name, units)) for name in result.probes}
    titles, lines = list(dict.fromkeys(measures.values())), []
    steady = len(result.times) == 1  # The probes then stand side by side.
    panels = figure.subplots(len(titles), sharex=True, squeeze=False)[:, 0]
    for number, (name, probe) in enumerate(result.probes.items()):
        axes, times = panels[titles.index(measures[name])], [number] if steady else probe.times
        (line,) = axes.plot(times, probe.mean, marker="o" * steady, color=f"C{number}")
        band, shade = (
            (probe.quantiles[5], probe.quantiles[95]),
            {"color": f"C{number}", "alpha": 0.25},
        )
        if steady:
            axes.vlines(times, *band, linewidth=12, **shade)
        else:
            axes.fill_between(times, *band, linewidth=0, **shade)
        if (entry := (result.exceedance or {}).get(name)) is not None:
            axes.axhline(entry["limit"], color=line.get_color(), linestyle="--", linewidth=1)
        if (own := result.summary.get("measurements", {}).get(name)) is not None:
            axes.plot(
                np.add(own["times"], number * steady),
                own["readings"],
                ".",
                color=line.get_color(),
                markersize=3,
            )
        lines.append(line)
    names = [name[:40].replace("$", r"\$") for name in result.probes]
    for axes in panels if len(lines) <= 12 else ():
        named = [(line, f" {n}") for line, n in zip(lines, names, strict=True) if line.axes is axes]
        axes.legend(*zip(*named, strict=True))
    title = f"mean, and 5 to 95 % of {result.samples:,} samples" if result.samples > 1 else ""
    panels[0].set_title(title)
    if steady:
        panels[-1].set(xticks=[], xlim=(-1, len(lines)), xlabel="steady state")
    else:
        panels[-1].set_xlabel(titled("time", units.time))
    for axes, label in zip(panels, titles, strict=True):
        axes.set_ylabel(label)
        axes.grid(alpha=0.3)
    return _png(figure)


def draw_flux(
    folder: Path, domain: Domain, material: Array, directions: dict[str, Direction]
) -> str | None:
    """Draw the flux's magnitude for the gradient along each axis. Return why if that fails."""
    units = Units.of_body(domain.extent.max())
    panels = [
        flux_panel(name, heat_flux(domain, own.conductivity, own.temperature), units)
        for name, own in directions.items()
    ]
    try:
        write_whole(
            {folder / PICTURE: rendered(replace(domain, labels=material), [panels], units)[0]}
        )
    except RunError as error:
        return f"The picture is missing, but the results are whole: {error}"
    return None


def draw_curve(folder: Path, summary: dict[str, Any], domain: Domain) -> str | None:
    """Draw the conductivity against the temperature. Return why if that fails."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.add_subplot()
    for name, temperatures, total, conduction in curves(summary):
        (line,) = axes.plot(temperatures, total, "o-", label=f"along {name}, with radiation")
        color, label = line.get_color(), f"along {name}, conduction alone"
        axes.plot(temperatures, conduction, "--", color=color, label=label)
    units = Units.of_body(domain.extent.max(), summary)
    axes.set_xlabel(titled("temperature", units.temperature))
    axes.set(ylabel=titled("conductivity", units.conductivity), ylim=0)
    axes.legend()
    axes.grid(alpha=0.3)
    try:
        write_whole({folder / CURVE: _png(figure)})
    except RunError as error:
        return f"The picture is missing, but the results are whole: {error}"
    return None
