"""The pictures of a result."""

import io
import json
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.fields import padded
from radheat_dolfinx.errors import RunError
from radheat_dolfinx.geometry.domain import Domain, swap_vertex_order
from radheat_dolfinx.geometry.materials import mean_conductivity
from radheat_dolfinx.output.console import warn
from radheat_dolfinx.output.result import Result, require_same_mesh
from radheat_dolfinx.runtime.launch import environment_without_launcher
from radheat_dolfinx.storage.files import write_whole
from radheat_dolfinx.storage.folder import PICTURES, SIGNATURE


@dataclass(frozen=True)
class Panel:
    """A field to draw."""

    title: str
    values: Array
    colours: str
    scale: Array | None = None  # the values that set the colour range, if not its own
    on_cells: bool = False


def draw_result(result: Result, folder: Path) -> str | None:
    """Draw the microstructure, the fields and the probes. Tells why, if some could not be."""
    when = _when(result)
    conductivity = mean_conductivity(result.conductivity)
    pictures = [
        [Panel("conductivity", conductivity, "cividis", on_cells=True)],
        [Panel(f"mean temperature{when}", result._field("mean", -1), "inferno")],
        [Panel(f"standard deviation{when}", result._field("std", -1), "viridis")],
    ]
    try:
        if result.probes:
            write_whole({folder / PICTURES[3]: _probes(result)})
        write_whole(
            {
                folder / n: png
                for n, png in zip(PICTURES, rendered(_mesh(result), pictures), strict=False)
            }
        )
    except RunError as error:
        return f"Pictures are missing, but the results are whole: {error}"
    return None


def plot_comparison(
    result: Result, reference: Result, path: str | Path, name: str = "mean"
) -> bool:
    """Draw the reference, the result and their difference at the end, side by side, as a PNG.

    Args:
        result: The result to judge.
        reference: A result on the same mesh.
        path: The picture's file.
        name: The field: ``"mean"`` or ``"std"``.

    Returns:
        Whether it was drawn. Where there is no OpenGL it is not, and a warning says so.
    """
    require_same_mesh(result, reference, -1)
    exact, found = reference._field(name, -1), result._field(name, -1)
    both, difference = np.append(exact, found), found - exact
    label = "multiscale" if result.summary["space"] == "cem" else "result"
    panels = [
        Panel(f"reference {name}{_when(result)}", exact, "inferno", both),
        Panel(f"{label} {name}", found, "inferno", both),
        Panel("difference", difference, "coolwarm", np.append(difference, -difference)),
    ]
    try:
        (png,) = rendered(_mesh(reference), [panels])
    except RunError as error:
        warn(f"{path} is not drawn: {error}")
        return False
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    write_whole({Path(path): png})
    return True


def _mesh(result: Result) -> Domain:
    return Domain(result.points, result.cells, result.phase)


def _when(result: Result) -> str:
    return f" at t = {result.times[-1]:g}" if len(result.times) > 1 else ""


def rendered(domain: Domain, pictures: list[list[Panel]]) -> list[bytes]:
    """PNG files of fields on a mesh, each with its panels side by side."""
    arrays: dict[str, Any] = {
        "points": padded(domain.points),
        "cells": swap_vertex_order(domain.cells, domain.cell_type),
    }

    def described(panel: Panel) -> dict[str, Any]:
        arrays[name := f"field{len(arrays)}"] = panel.values
        scale = panel.values if panel.scale is None else panel.scale
        low, high = float(scale.min()), float(scale.max())
        high = high if high > low else low + (abs(low) or 1.0)
        digits = 3 + int(np.log10(max(abs(low), abs(high)) / (high - low)) + 0.5)
        return {
            "array": name,
            "title": panel.title,
            "colours": panel.colours,
            "range": [low, high],
            "numbers": f"%.{max(digits, 4 * (1e3 <= high < 1e4), 3)}g",
            "on_cells": panel.on_cells,
            "logarithmic": panel.on_cells and high > 30 * low > 0,
        }

    panels = [[described(panel) for panel in picture] for picture in pictures]
    job = json.dumps({"cell_type": domain.cell_type, "pictures": panels, "software": SIGNATURE})
    try:
        with tempfile.TemporaryDirectory() as folder:
            np.savez(job_file := Path(folder) / "job.npz", job=job, **arrays)
            command = [sys.executable, "-m", "radheat_dolfinx.output.render", str(job_file)]
            done = subprocess.run(
                command,
                env=environment_without_launcher(),
                capture_output=True,
                stdin=subprocess.DEVNULL,
            )
            if done.returncode == 0:
                return [(Path(folder) / f"{n}.png").read_bytes() for n in range(len(pictures))]
    except OSError as error:
        raise RunError(f"the temporary folder cannot be used ({error.strerror}).") from None
    said = done.stderr.decode(errors="replace").strip().splitlines()
    cause = said[-1][:200] if done.returncode > 0 and said else "it found no OpenGL"
    raise RunError(
        f"PyVista cannot draw here ({cause}). Install EGL or OSMesa (on Debian: libegl1 "
        "libgl1-mesa-dri), or open solution.xdmf in ParaView."
    )


def _probes(result: Result) -> bytes:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.add_subplot()
    lines = []
    for probe in result.probes.values():
        (line,) = axes.plot(probe.times, probe.mean, marker="o" * (len(probe.times) == 1))
        band = probe.quantiles[5], probe.quantiles[95]
        axes.fill_between(probe.times, *band, color=line.get_color(), alpha=0.25, linewidth=0)
        lines.append(line)
    names = [name[:40].replace("$", r"\$") for name in result.probes]
    if len(lines) <= 12:
        axes.legend(lines, [f" {name}" for name in names])
    title = f"mean, and 5 to 95 % of {result.samples:,} samples" * (result.samples > 1)
    axes.set(xlabel="time", ylabel="temperature", title=title)
    axes.grid(alpha=0.3)
    png = io.BytesIO()
    figure.savefig(png, dpi=120, metadata={"Software": SIGNATURE})
    return png.getvalue()
