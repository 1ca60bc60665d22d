"""Read PNG, JPEG, BMP and TIFF files as grey values, the way a viewer shows them."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from radheat_dolfinx import limits
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError

SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff")
_ORIENTATION_TAG = 274
_SEGMENTED_COLOURS = 32


def open_pages(path: Path, open_files: ExitStack) -> tuple[int, Callable[[int], Array]]:
    """The number of pages, and a reader of one as (rows, columns) or (rows, columns, channels)."""
    with path.open("rb") as file:
        is_tiff = file.read(2) in (b"II", b"MM")
    return _tiff_pages(path, open_files) if is_tiff else (1, lambda _: _picture(path))


def _picture(path: Path) -> Array:
    import imagecodecs
    import PIL.Image

    with warnings.catch_warnings(action="ignore"), PIL.Image.open(path) as picture:
        limits.require_memory(16 * picture.width * picture.height, "", "Crop the picture first.")
        picture.load()
        if picture.format == "PNG" and picture.mode != "1":
            # Pillow keeps only 8 bits of 16-bit colour.
            values = imagecodecs.png_decode(path.read_bytes())
        else:
            values = np.asarray(picture.convert("L" if picture.mode in "1L" else "RGBA"))
        return _upright(values, picture.getexif().get(_ORIENTATION_TAG, 1))


@contextmanager
def _tiff_complaints_raised() -> Iterator[None]:
    """Turn tifffile's logged errors into real ones: it reads a cut stack as a shorter one."""

    def escalate(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR or "page offset" in record.getMessage():
            raise OSError(record.getMessage())
        return False

    logging.getLogger("tifffile").addFilter(escalate)
    try:
        yield
    finally:
        logging.getLogger("tifffile").removeFilter(escalate)


def _tiff_pages(path: Path, open_files: ExitStack) -> tuple[int, Callable[[int], Array]]:
    import tifffile

    open_files.enter_context(_tiff_complaints_raised())
    file = open_files.enter_context(tifffile.TiffFile(path))
    pages = [page for page in file.pages if not getattr(page, "is_reduced", False)]
    series, first = file.series[0], pages[0].keyframe
    limits.require_memory(4 * first.nbytes, "", "Crop the picture first.")
    stacked = [
        (axis, n) for axis, n in zip(series.axes, series.shape, strict=True) if axis not in "YXS"
    ]
    if sum(n > 1 for _, n in stacked) > 1:
        raise CaseError("", f"it has the axes {series.axes}. Save one channel at one time.")
    if len(pages) == 1 and stacked:  # ImageJ writes a large stack under one page header
        limits.require_memory(2 * series.nbytes, "", "Crop the stack first.")
        volume = series.asarray().reshape(-1, *first.shape[-2 - ("S" in first.axes) :])
        return len(volume), lambda index: _as_shown(volume[index], first)
    return len(pages), lambda index: _as_shown(pages[index].asarray(), pages[index].keyframe)


def _as_shown(values: Array, page: Any) -> Array:
    kind = page.photometric.name
    if page.axes.startswith("S"):
        values = np.moveaxis(values, 0, -1)
    if kind == "PALETTE":
        table = page.colormap.T
        values = (table >> 8 if table.max() > 255 else table).astype(np.uint8)[values.astype(int)]
    elif kind not in ("MINISBLACK", "MINISWHITE", "RGB", "YCBCR"):
        raise CaseError("", f"its colours are {kind}. Save it as grey or RGB.")
    elif values.dtype == bool:
        values = values.astype(np.uint8) * 255
    if kind == "MINISWHITE" and values.dtype.kind == "u":
        white = 255 if page.bitspersample == 1 else 2**page.bitspersample - 1
        values = white - values
    return _upright(values, int(page.tags.valueof(_ORIENTATION_TAG, 1)))


def _upright(values: Array, orientation: int) -> Array:
    if orientation in (5, 6, 7, 8):
        values = values.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        values = values[:, ::-1]
    return values[::-1] if orientation in (3, 4, 7, 8) else values


def to_grey(values: Array) -> Array:
    """One value for each pixel: the grey level, or a colour's luminance (ITU-R BT.601)."""
    if values.ndim == 2:
        return values
    if values.shape[2] in (2, 4):
        values, opacity = values[..., :-1], values[..., -1]
        if opacity.min() != opacity.max():
            raise CaseError(
                "", "some pixels are transparent, so their phase is open. Flatten or crop it."
            )
    if (values == values[..., :1]).all():
        return values[..., 0]
    weights = np.array([0.299, 0.587, 0.114])
    if values.dtype.kind == "f":
        return values @ weights
    colours = np.unique(values.reshape(-1, 3), axis=0)
    greys = np.rint(colours @ weights)
    if len(colours) <= _SEGMENTED_COLOURS:
        for grey in greys:
            if np.ptp(alike := colours[greys == grey], axis=0).max() > 16:
                raise CaseError(
                    "",
                    f"the colours {alike.tolist()} have the same grey value {grey:.0f}. "
                    "Save the phases in different greys.",
                )
    return np.rint(values @ weights).astype(values.dtype)
