"""Turn pictures, scans and arrays into a grid of labelled cells."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.geometry_table import Image
from radheat_dolfinx.errors import CaseError, under_key
from radheat_dolfinx.geometry.domain import Domain, for_each_axis, grid_domain
from radheat_dolfinx.readers.guard import reading
from radheat_dolfinx.readers.images.image_files import PICTURES, TEXT, open_image
from radheat_dolfinx.readers.images.pictures import to_grey
from radheat_dolfinx.readers.images.scan import Scan
from radheat_dolfinx.readers.images.slices import ordered_slices
from radheat_dolfinx.remarks import Remark, Remarks
from radheat_dolfinx.runtime import limits

_ALIGNED = 1.0  # An axis within so many degrees of the file's own is not called turned.


@dataclass(frozen=True)
class _Stack:
    """The pages along z of one channel at one time, and the scan that they come from."""

    pages: int
    page: Callable[[int], Array]
    scan: Scan


def image_domain(image: Image, remarks: Remarks | None = None) -> Domain:
    """The grid with one cell for each voxel that `image` selects."""
    remarks = remarks or Remarks()
    with ExitStack() as open_files:
        if image.file is None:
            stack = _stacked(Scan(image.array), image, remarks)
            labels = _selected(stack, image)
        else:
            with reading(image.file):
                stack = _opened(image.file, image, open_files, remarks)
                labels = _selected(stack, image)
    if not np.isfinite(labels).all():
        raise CaseError("file", "the image holds NaN or infinity. Fill or crop those cells.")
    _remark_on_directions(stack.scan, image, labels.ndim, remarks)
    if image.size is not None:
        return grid_domain(list(for_each_axis(image.size, labels.ndim, "size")), labels)
    side = image.voxel_size or _stated_side(stack.scan, labels.ndim, remarks)
    if image.slice is not None and isinstance(side, tuple):
        side = side[:2]
    sides = for_each_axis(side, labels.ndim, "voxel_size")
    return grid_domain(list(sides * labels.shape[::-1]), labels)


def _remark_on_directions(scan: Scan, image: Image, dimension: int, remarks: Remarks) -> None:
    """Say so if a viewer shows the file flipped or turned, since the body follows the array."""
    if scan.directions is None:
        return
    changes = []
    for axis, direction in enumerate(scan.directions[:dimension]):
        if not 0 < (length := np.linalg.norm(direction)) < math.inf:
            continue
        nearest = int(np.abs(direction).argmax())
        angle = math.degrees(math.acos(min(abs(direction[nearest]) / length, 1)))
        if nearest != axis or direction[nearest] < 0 or angle > _ALIGNED:
            along = f"{angle:.0f}° off" if angle > _ALIGNED else "along"
            sign = "-" if direction[nearest] < 0 else "+"
            changes.append(f"{'xyz'[axis]} runs {along} {sign}{'xyzt'[nearest]}")
    if not changes:
        return
    said = (
        f"The file flips, swaps or turns its axes: in its own space, the array's "
        f"{', '.join(changes)}. The body follows the array, so a viewer may show other sides as "
        "xmin to zmax."
    )
    if image.axes is not None:
        remarks.note(Remark("image-axes-turned", "geometry.axes", said))
    else:
        axes = scan.axes.replace("s", "c") or "zyx"[-len(scan.values.shape) :]
        text = f'{said} Check the boundaries, and set geometry.axes = "{axes}" to confirm.'
        remarks.warn(Remark("image-axes-turned", "geometry.axes", text))


def _stated_side(scan: Scan, dimension: int, remarks: Remarks) -> tuple[float, ...]:
    """The sides of a voxel as the file states them, in metres."""
    sides = scan.spacing[:dimension]
    if len(sides) < dimension or not all(0 < side < math.inf for side in sides):
        raise CaseError(
            "size", "the file states no voxel size with a unit. Give either size or voxel_size."
        )
    said = f"The voxel size is the file's: {' × '.join(f'{side:g}' for side in sides)} m."
    if scan.spacing_doubt:
        text = f"{said} {scan.spacing_doubt} Set geometry.voxel_size to settle it."
        remarks.warn(Remark("voxel-size-in-doubt", "geometry.voxel_size", text))
    else:
        remarks.note(Remark("voxel-size-from-file", "geometry.voxel_size", said))
    return sides


def _opened(path: Path, image: Image, open_files: ExitStack, remarks: Remarks) -> _Stack:
    """Open an image file, or a folder with one file for each slice."""
    if not path.is_dir():
        of_reader = Remarks()
        scan = open_image(path, image, open_files, of_reader)
        remarks.add(of_reader.under("geometry.file"))
        return _stacked(scan, image, remarks)
    files = [f for f in path.iterdir() if f.is_file() and not f.name.startswith(".")]
    # Scanners leave notes and logs beside their pictures.
    kinds = (PICTURES, (".npy",), TEXT)
    found = next(filter(None, ([f for f in files if f.suffix.lower() in k] for k in kinds)), None)
    if found is None:
        raise CaseError("", "the folder holds no pictures, NPY files or text grids.")
    left = {"channel": image.channel, "frame": image.frame}
    slices = ordered_slices(found, left)
    each = image.replace(**{key: left.get(key) for key in ("channel", "frame")})

    def opened(index: int, remarks: Remarks) -> tuple[Array, Scan]:
        with ExitStack() as open_files, reading(slices[index]):
            stack = _opened(slices[index], each, open_files, remarks)
            if stack.pages != 1:
                raise CaseError("", f"a slice in a folder must have one page, not {stack.pages}.")
            return stack.page(0), stack.scan

    return _Stack(len(slices), lambda index: opened(index, Remarks())[0], opened(0, remarks)[1])


def _stacked(scan: Scan, image: Image, remarks: Remarks) -> _Stack:
    """The scan's pages along z, at the channel and the frame that the case selects."""
    axes = _axes(scan, image, remarks)
    counts = dict(zip(axes, scan.values.shape, strict=True))
    fixed = {"t": _index(counts.get("t", 1), "frame", image.frame, axes)}
    if "c" in axes:
        fixed["c"] = _index(counts["c"], "channel", image.channel, axes)
    left = [axis for axis in axes if axis in "yxs"]

    def page(z: int) -> Array:
        values = np.asarray(
            scan.values[tuple((fixed | {"z": z}).get(a, slice(None)) for a in axes)]
        )
        if values.dtype.kind not in "biuf":
            raise CaseError("", f"it holds {values.dtype}. Give an array of real numbers.")
        values = scan.shown(values.transpose([left.index(a) for a in "yxs" if a in left]))
        if image.channel is None or "c" in axes:
            return values
        values = np.atleast_3d(values)
        return values[..., _index(values.shape[2], "channel", image.channel, axes)]

    if image.axes is not None and scan.axes and set(axes) == set(scan.axes):
        # A voxel's sides belong to the array's axes, whatever those are now called.
        sides = dict(zip("xyz", scan.spacing, strict=False))
        moved = (sides.get(scan.axes[axes.index(x)], math.nan) for x in "xyz" if x in axes)
        scan = replace(scan, spacing=tuple(moved))
    elif image.axes is not None and not scan.axes and axes not in ("zyx", "yx"):
        scan = replace(scan, spacing=())
    return _Stack(counts.get("z", 1), page, scan)


def _axes(scan: Scan, image: Image, remarks: Remarks) -> str:
    """A letter for each axis of the array: x, y, z, t (frame), c (channel) or s (colour sample)."""
    shape = tuple(scan.values.shape)
    if not math.prod(shape) or len(shape) < 2:
        raise CaseError("", f"it holds an array of shape {shape}. Give a 2D or 3D one.")
    if image.axes is not None:
        if len(image.axes) != len(shape):
            raise CaseError(
                "axes", f"the array has the shape {shape}. Give a letter for each axis."
            )
        named = zip(image.axes, scan.axes.ljust(len(shape)), strict=True)
        return "".join("s" if pair == ("c", "s") else pair[0] for pair in named)
    if not scan.axes and len(shape) > 3:
        raise CaseError("axes", f'the array has the shape {shape}. Name its axes, as in "zyxc".')
    if scan.axes_doubt and scan.axes == "syx" and image.channel is None:
        lengths = np.size(image.size or image.voxel_size or ())
        if lengths == 3:
            return "zyx"
        if lengths != 2:
            raise CaseError("axes", scan.axes_doubt)
    if scan.axes_doubt and image.channel is not None and scan.axes == "zyx":
        return "cyx"
    if scan.axes_doubt and image.channel is None:
        text = f"geometry.axes is open for {image.file}. {scan.axes_doubt}"
        remarks.warn(Remark("image-axes-in-doubt", "geometry.axes", text))
    return scan.axes or "zyx"[-len(shape) :]


def _index(count: int, key: str, given: int | None, axes: str) -> int:
    """The channel or frame that the case selects among `count`. One must be given if several."""
    if given is None and count > 1:
        stacked = axes.replace("c" if key == "channel" else "t", "z").replace("s", "c")
        other = "" if "z" in axes else f' If they are slices, set axes = "{stacked}".'
        raise CaseError(key, f"it has {count} {key}s. Set {key} to one of them, from 0.{other}")
    if (given or 0) >= count:
        raise CaseError(key, f"it has only {count} {key}(s), which count from 0.")
    return given or 0


def _selected(stack: _Stack, image: Image) -> Array:
    """Crop, slice and orient the pages: [y, x] or [z, y, x] with row 0 at y = 0."""
    crop = image.crop or ()
    pages = _cropped(crop, 2, stack.pages)
    if image.slice is not None:
        if image.slice not in pages:
            raise CaseError("slice", f"pick a page from {pages.start} to {pages.stop - 1}.")
        pages = range(image.slice, image.slice + 1)
    first = stack.page(pages[0])
    columns, rows = _cropped(crop, 0, first.shape[1]), _cropped(crop, 1, first.shape[0])
    with under_key("file"):
        limits.require_cells(
            math.prod(map(len, (pages, rows, columns))), "", limits.BYTES_PER_LABEL
        )

    def values(index: int) -> Array:
        page = first if index == pages[0] else stack.page(index)
        if page.shape[:2] != first.shape[:2] or page.dtype.itemsize != first.dtype.itemsize:
            raise CaseError(
                "",
                f"page {index} is {page.dtype} {page.shape}, but page {pages[0]} is "
                f"{first.dtype} {first.shape}. Save all pages alike.",
            )
        grey = to_grey(page[rows.start : rows.stop, columns.start : columns.stop])
        return grey[::-1] if stack.scan.top_down else grey

    volume = np.array([values(index) for index in pages])
    volume = volume.astype(float if volume.dtype.kind == "f" else np.int64)
    spans_z = np.size(image.size or image.voxel_size or ()) == 3
    return volume[0] if image.slice is not None or (stack.pages == 1 and not spans_z) else volume


def _cropped(crop: tuple[tuple[int, int], ...], axis: int, count: int) -> range:
    start, stop = crop[axis] if axis < len(crop) else (0, count)
    if not start < stop <= count:
        what = ("columns", "rows", "pages")[axis]
        raise CaseError("crop", f"[{start}, {stop}] must be a range within the {count} {what}.")
    return range(start, stop)
