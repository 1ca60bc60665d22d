"""Read TIFF files, with their axes and their voxel size."""

import logging
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.readers.guard import Damaged
from radheat_dolfinx.readers.images.pictures import ORIENTATION_TAG, upright
from radheat_dolfinx.readers.images.scan import Pages, Scan, metres
from radheat_dolfinx.remarks import Remark, Remarks
from radheat_dolfinx.runtime import limits

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# Our letter for each of tifffile's axes.
_LETTERS = {"X": "x", "Y": "y", "Z": "z", "Q": "z", "I": "z", "C": "c", "T": "t", "S": "s"}
_MOST_CHANNELS = 7  # ImageJ shows at most this many channels together, so more are probably slices.
_JPEG = (6, 7, 33007, 34892)  # The compressions whose decoder turns YCbCr into RGB.


@contextmanager
def _complaints_raised() -> Iterator[None]:
    """Turn tifffile's logged errors into real ones: it reads a cut stack as a shorter one."""

    def escalate(record: logging.LogRecord) -> bool:
        message = record.getMessage()
        if record.levelno >= logging.ERROR or "page offset" in message or "missing" in message:
            raise Damaged(message)
        return False

    logging.getLogger("tifffile").addFilter(escalate)
    try:
        yield
    finally:
        logging.getLogger("tifffile").removeFilter(escalate)


def open_tiff(path: Path, number: int | None, open_files: ExitStack, remarks: Remarks) -> Scan:
    """Open the series with this `number` in a TIFF file, or by default its only series."""
    import tifffile

    open_files.enter_context(_complaints_raised())
    file = open_files.enter_context(tifffile.TiffFile(path))
    len(file.pages)  # walks the whole chain of pages, which shows whether it is cut
    series = _series(file, number, remarks)
    first, shape, axes = series[0].keyframe, series[0].shape, series[0].axes
    pages = [page for own in series for page in own.pages]
    if len(series) > 1:
        shape, axes = (len(series), *shape), "Z" + axes
    limits.require_memory(4 * first.nbytes, "", "Crop the picture first.")
    if len(pages) * first.size != math.prod(shape):  # ImageJ gives a large stack one page header
        limits.require_memory(2 * series[0].nbytes, "", "Crop the stack first.")
        values = series[0].asarray()
    else:
        inner = next(i for i in range(len(shape) + 1) if math.prod(shape[:i]) == len(pages))
        values = Pages(shape, inner, lambda index: pages[index].asarray().reshape(shape[inner:]))
    if first.photometric.name == "MINISWHITE" and first.dtype.kind == "f":
        remarks.warn(
            Remark(
                "image-inverted",
                "",
                f"{path.name} is shown inverted, but its floating-point values have no white to "
                "count from. They are taken as stored: check the phases.",
            )
        )
    scan = Scan(values, _axes(axes, first), True, lambda page: _as_shown(page, first))
    return _with_ambiguous_axes(
        replace(scan, spacing=_spacing(file, first, number or 0)), series[0]
    )


def _series(file: Any, number: int | None, remarks: Remarks) -> list[Any]:
    """One series; or all, if each is one slice, as when a stack is written page by page."""
    found = [own for own in file.series if not own.keyframe.is_reduced] or file.series
    if number is not None and number < len(found):
        return [found[number]]
    if number is None and len(found) == 1:
        return found
    alike = len({(own.shape, own.dtype) for own in found}) == 1
    if number is None and alike and len(found[0].pages) == 1 and not file.is_ome:
        remarks.note(
            Remark(
                "image-series-as-slices",
                "",
                f"The {len(found)} series of {file.filename} are taken as its slices. "
                "geometry.series picks one.",
            )
        )
        return found
    shapes = ", ".join(f"{index}: {own.shape}" for index, own in enumerate(found[:12]))
    raise CaseError("series", f"it holds the series {shapes}. Set series to one of these numbers.")


def _axes(axes: str, page: Any) -> str:
    """The letters for `Scan.axes` from tifffile's, or none if they are ambiguous.

    Further samples of a grey pixel are channels, unless the file calls them its opacity.
    """
    colours = 1 if page.photometric.name.startswith("MINIS") else 3
    extra = [int(kind) for kind in page.extrasamples]
    opacity = page.samplesperpixel == colours + 1 and extra in ([1], [2])
    letters = _LETTERS | {"S": "s" if opacity or page.samplesperpixel == colours else "c"}
    named = "".join(letters.get(axis, "?") for axis in axes)
    return named if "?" not in named and len(set(named)) == len(named) else ""


def _with_ambiguous_axes(scan: Scan, series: Any) -> Scan:
    """Mark a first axis that may be slices, although tifffile calls it colours or channels."""
    if scan.axes == "syx" and series.kind == "shaped":
        doubt = f'Its {series.shape[0]} planes may be colours or slices: set axes = "cyx" or "zyx".'
        return replace(scan, axes_doubt=doubt)
    if series.axes == "CYX" and series.shape[0] > _MOST_CHANNELS:
        doubt = f'Its {series.shape[0]} channels are taken as slices: set axes = "zyx" or "cyx".'
        return replace(scan, axes="zyx", axes_doubt=doubt)
    return scan


def _as_shown(values: Array, page: Any) -> Array:
    """A page's values as a viewer shows them: with its palette, inversion and orientation."""
    kind = page.photometric.name
    if kind == "PALETTE":
        table = page.colormap.T
        values = (table >> 8 if table.max() > 255 else table).astype(np.uint8)[values.astype(int)]
    elif kind not in ("MINISBLACK", "MINISWHITE", "RGB", "YCBCR"):
        raise CaseError("", f"its colours are {kind}. Save it as grey or RGB.")
    elif kind == "YCBCR" and page.compression not in _JPEG and values.ndim == 3:
        values = values[..., 0]  # the luminance
    elif values.dtype == bool:
        values = values.astype(np.uint8) * 255
    if kind == "MINISWHITE" and values.dtype.kind == "u":
        white = 255 if page.bitspersample == 1 else 2**page.bitspersample - 1
        values = white - values
    elif kind == "MINISWHITE" and values.dtype.kind == "i":
        values = ~values
    return upright(values, int(page.tags.valueof(ORIENTATION_TAG, 1)))


def _spacing(file: Any, page: Any, series: int) -> tuple[float, ...]:
    """The voxel's sides in metres, from OME or ImageJ metadata. Resolution tags alone are dpi."""
    if file.is_ome:
        pixels = ElementTree.fromstring(file.ome_metadata).findall(".//{*}Pixels")[series]
        return tuple(
            float(pixels.get(f"PhysicalSize{x}", "nan"))
            * metres(pixels.get(f"PhysicalSize{x}Unit", "µm"))
            for x in "XYZ"
        )
    if not file.is_imagej:
        return ()
    stated = file.imagej_metadata
    sides = (*(1 / dots if dots else math.nan for dots in page.resolution), stated.get("spacing"))
    return tuple(
        (side or math.nan) * metres(stated.get(key, stated.get("unit")))
        for side, key in zip(sides, ("unit", "yunit", "zunit"), strict=True)
    )
