"""Turn pictures, scans and arrays into a grid of labelled cells."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from radheat_dolfinx import limits
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.geometries import Image
from radheat_dolfinx.errors import CaseError, under_key
from radheat_dolfinx.geometry.domain import Domain, grid_domain
from radheat_dolfinx.geometry.shapes import for_each_axis
from radheat_dolfinx.readers import pictures, volumes
from radheat_dolfinx.readers.text_grid import read_grid

_TEXT = (".csv", ".tsv", ".txt", ".dat", ".asc")
_KNOWN = (*pictures.SUFFIXES, ".npy", ".vtk", ".vti", *_TEXT)


@dataclass(frozen=True)
class _Stack:
    """Pages that are read one at a time, so that a crop of a huge scan stays small."""

    pages: int
    page: Callable[[int], Array]
    top_down: bool = False


def image_domain(image: Image) -> Domain:
    """The grid with one cell for each voxel that `image` selects."""
    with ExitStack() as open_files:
        if image.file is None:
            assert image.array is not None
            labels = _selected(_whole(image.array), image)
        else:
            with reading(image.file):
                labels = _selected(_opened(image.file, image, open_files), image)
    if not np.isfinite(labels).all():
        raise CaseError("file", "the image holds NaN or infinity. Fill or crop those cells.")
    if image.size is not None:
        size = for_each_axis(image.size, labels.ndim, "size")
    else:
        side = image.voxel_size
        if image.slice is not None and isinstance(side, tuple):
            side = side[:2]
        size = for_each_axis(side, labels.ndim, "voxel_size") * labels.shape[::-1]
    return grid_domain(list(size), labels)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report whatever a reader of `path` raises as an error in the key ``file``."""
    try:
        if not path.exists():
            raise CaseError("", "there is no such file. Paths are relative to the case file.")
        if path.is_file() and not path.stat().st_size:
            raise CaseError("", "the file is empty. Save or copy it again.")
        yield
    except CaseError as error:
        raise CaseError(error.key or "file", f"{path}: {error.reason}") from None
    except Exception as error:  # each library has its own errors for a damaged file
        raise CaseError(
            "file",
            f"cannot read {path} ({str(error) or type(error).__name__}). If it is damaged or cut "
            "short, save or copy it again.",
        ) from None


def _whole(array: Array, top_down: bool = False) -> _Stack:
    if array.ndim not in (2, 3) or array.dtype.kind not in "biuf" or not array.size:
        raise CaseError(
            "", f"it holds {array.dtype} of shape {array.shape}. Give a 2D or 3D array of numbers."
        )
    pages = array if array.ndim == 3 else array[None]
    return _Stack(len(pages), pages.__getitem__, top_down)


def _opened(path: Path, image: Image, open_files: ExitStack) -> _Stack:
    suffix = path.suffix.lower()
    if path.is_dir():
        return _folder(path, image)
    if image.shape is not None and image.dtype is not None:
        if suffix in _KNOWN and suffix not in _TEXT:
            raise CaseError("shape", "shape and dtype are for raw files only. Remove them.")
        return _whole(volumes.read_raw(path, image.shape, image.dtype))
    if suffix in pictures.SUFFIXES:
        return _Stack(*pictures.open_pages(path, open_files), top_down=True)
    if suffix == ".npy":
        return _whole(np.load(path, mmap_mode="r", allow_pickle=False))
    if suffix in (".vtk", ".vti"):
        return _whole(volumes.read_vtk(path, image.field))
    if suffix in _TEXT:
        return _whole(read_grid(path, image.decimal, image.skip_rows), top_down=True)
    raise CaseError(
        "", f"unknown kind of file. Use one of {' '.join(_KNOWN)}, or give shape and dtype if raw."
    )


def _folder(folder: Path, image: Image) -> _Stack:
    files = [f for f in folder.iterdir() if f.is_file() and not f.name.startswith(".")]
    # Scanners leave notes and logs beside their pictures.
    kinds = (pictures.SUFFIXES, (".npy",), _TEXT)
    slices = next(filter(None, ([f for f in files if f.suffix.lower() in k] for k in kinds)), None)
    if slices is None:
        raise CaseError("", "the folder holds no pictures, NPY files or text grids.")
    slices.sort(key=lambda file: (_natural_order(file.stem), file.name))
    _require_one_series(slices)

    def opened(index: int) -> tuple[Array, bool]:
        with ExitStack() as open_files, reading(slices[index]):
            stack = _opened(slices[index], image, open_files)
            if stack.pages != 1:
                raise CaseError("", f"a slice in a folder must have one page, not {stack.pages}.")
            return stack.page(0), stack.top_down

    return _Stack(len(slices), lambda index: opened(index)[0], opened(0)[1])


def _natural_order(name: str) -> list[int | str]:
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name.lower()))]


def _require_one_series(slices: list[Path]) -> None:
    """A preview among the slices, or a missing one, would shift the volume in silence."""
    names = [_natural_order(file.stem) for file in slices]
    if all(len(name) == 1 for name in names):
        return
    step = None
    for file, before, name in zip(slices[1:], names, names[1:], strict=False):
        if name[::2] != before[::2] or name == before:
            raise CaseError(
                "", f"{file.name} and the slice before it are not one series. Move other files out."
            )
        if name[:-2] == before[:-2]:
            step = step or int(name[-2]) - int(before[-2])
            if int(name[-2]) - int(before[-2]) != step:
                raise CaseError(
                    "", f"the numbers jump near {file.name}. Add the missing slices, or renumber."
                )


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
        limits.require_cells(math.prod(map(len, (pages, rows, columns))), "")

    def values(index: int) -> Array:
        page = first if index == pages[0] else stack.page(index)
        if page.shape[:2] != first.shape[:2] or page.dtype.itemsize != first.dtype.itemsize:
            raise CaseError(
                "",
                f"page {index} is {page.dtype} {page.shape}, but page {pages[0]} is "
                f"{first.dtype} {first.shape}. Save all pages alike.",
            )
        grey = pictures.to_grey(page[rows.start : rows.stop, columns.start : columns.stop])
        return grey[::-1] if stack.top_down else grey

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
