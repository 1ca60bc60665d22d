"""The fields of a report: pictures of a few planes at some times, packed to a bounded size."""

import base64
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from plotly.colors import get_colorscale

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.geometry.domain import Domain
from radheat_dolfinx.report import charts
from radheat_dolfinx.report.plots import Panel
from radheat_dolfinx.report.raster import Raster, rasters
from radheat_dolfinx.results.units import Units, with_unit

MOST_FRAMES = 21  # The viewer shows at most this many saved times.
_PIXELS = 20_000  # The pixels of one frame. All frames of two fields then take 2.3 MB.
# Values are stored as 16-bit levels, and this level marks a pixel outside the body.
_OUTSIDE = 2**16 - 1


@dataclass(frozen=True)
class Layer:
    """A field that the viewer can show: a frame for each time, or one frame for all times."""

    title: str
    frames: Iterable[Panel]


def viewer(domain: Domain, material: Array, layers: list[Layer], units: Units) -> dict[str, Any]:
    """The data from which ``report.js`` draws the layers: the planes, and each frame's pixels."""
    planes, size = rasters(domain, material, _PIXELS), float(domain.extent.max())
    length, unit = units.length(size)

    def packed(panel: Panel) -> dict[str, Any]:
        pictures = [plane(panel.values, panel.on_cells) for plane in planes]
        values = np.concatenate([picture[np.isfinite(picture)] for picture in pictures])
        low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
        levels = ((picture - low) / (high - low or 1) * (_OUTSIDE - 1) for picture in pictures)
        whole = (np.nan_to_num(np.rint(own), nan=_OUTSIDE).astype("<u2") for own in levels)
        return {
            "low": low,
            "step": (high - low) / (_OUTSIDE - 1),
            "range": panel.colour_range(values if len(values) else np.zeros(1)),
            "colours": get_colorscale(panel.colours),
            "levels": [base64.b64encode(own.tobytes()).decode() for own in whole],
        }

    def title(plane: Raster) -> str:
        if plane.level is None:
            return ""
        normal = "xyz"[3 - sum(plane.axes)]
        return with_unit(f"Cut at {normal} = {plane.level / length:.4g}", unit)

    return {
        "planes": [
            {
                "title": title(plane),
                "shape": plane.cells.shape,
                "figure": charts.field(plane, size, units),
            }
            for plane in planes
        ],
        "layers": [{"title": own.title, "frames": list(map(packed, own.frames))} for own in layers],
    }
