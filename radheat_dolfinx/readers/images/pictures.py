"""Read PNG, JPEG and BMP files as grey values, the way a viewer shows them."""

import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.readers.guard import require_signature
from radheat_dolfinx.readers.images.scan import Scan
from radheat_dolfinx.runtime import limits

ORIENTATION_TAG = 274  # The EXIF and TIFF tag that says how a picture is turned for viewing.
# A picture with at most this many colours is taken to have one for each phase.
_SEGMENTED_COLOURS = 32


def open_picture(path: Path, open_files: ExitStack) -> Scan:
    """The picture, or the frames of an animated PNG."""
    import imagecodecs

    picture = open_files.enter_context(_opened(path))
    frames = picture.n_frames if picture.format == "PNG" else 1
    limits.require_memory(
        16 * frames * picture.width * picture.height, "", "Crop the picture first."
    )
    with warnings.catch_warnings(action="ignore"):
        picture.load()
        orientation = picture.getexif().get(ORIENTATION_TAG, 1)
    if frames > 1:
        values, axes = imagecodecs.apng_decode(path.read_bytes()), "tyxs"
    elif picture.format == "PNG" and picture.mode != "1":
        # Pillow keeps only 8 bits of 16-bit colour.
        values, axes = imagecodecs.png_decode(path.read_bytes()), "yxs"
    else:
        values, axes = np.asarray(picture.convert("L" if picture.mode in "1L" else "RGBA")), "yxs"
    return Scan(values, axes[: values.ndim], True, lambda page: upright(page, orientation))


def _opened(path: Path) -> Any:
    import PIL.Image

    # Pillow's guard takes a large micrograph for an attack. Our own asks whether it fits.
    guard, PIL.Image.MAX_IMAGE_PIXELS = PIL.Image.MAX_IMAGE_PIXELS, None
    try:
        return PIL.Image.open(path)
    except PIL.UnidentifiedImageError:
        require_signature(path, "a PNG, JPEG, BMP or TIFF picture", b"\x89PNG", b"\xff\xd8", b"BM")
        raise
    finally:
        PIL.Image.MAX_IMAGE_PIXELS = guard


def upright(values: Array, orientation: int) -> Array:
    """A page, turned and mirrored as the value of its EXIF orientation tag says."""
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
                "",
                "some pixels are transparent, so their phase is open. Flatten it, or set channel.",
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
                    "Save the phases in different greys, or set channel.",
                )
    return np.rint(values @ weights).astype(values.dtype)
