"""Read volumes: raw, NPY, NIfTI, NRRD, HDF5 and MATLAB."""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from radheat_dolfinx.errors import CaseError, suggestion
from radheat_dolfinx.readers.guard import library, require_signature
from radheat_dolfinx.readers.hdf5 import is_hdf5, opened_hdf5
from radheat_dolfinx.readers.images.scan import Scan, with_spacing
from radheat_dolfinx.runtime import limits

_IN_SPACE = ("domain", "space", "none", "???")  # NRRD's kinds of axis that may be x, y or z.
_SAME_SIDE = 1e-3  # Two statements of a voxel's side agree if they differ by less than this share.


def _require_room(shape: Any) -> None:
    """Refuse a volume of this shape if it would not fit in memory."""
    limits.require_memory(16 * math.prod(map(int, shape)), "", "Crop the volume first.")


def open_raw(path: Path, shape: tuple[int, ...], dtype: str) -> Scan:
    """Map a file of bare values, whose `shape` is given as x, y, z."""
    expected = math.prod(shape) * np.dtype(dtype).itemsize
    if (size := path.stat().st_size) != expected:
        raise CaseError(
            "shape",
            f"the file has {size:,} bytes, but {list(shape)} values of {dtype} take {expected:,}. "
            "Correct shape or dtype, or copy the file again.",
        )
    return Scan(np.memmap(path, dtype, mode="r", shape=shape[::-1]))


def open_npy(path: Path) -> Scan:
    """Map a NumPy array."""
    require_signature(path, "an NPY file", b"\x93NUMPY")
    return Scan(np.load(path, mmap_mode="r", allow_pickle=False))


def open_nifti(path: Path) -> Scan:
    """The voxels in the file's own order, with their values scaled as its header says."""
    image = library("nibabel", "nibabel").load(path)
    _require_room(image.shape)
    values, header = np.asanyarray(image.dataobj), image.header
    axes = "xyztc"[: values.ndim]
    if values.dtype.names:
        values, axes = np.stack([values[name] for name in values.dtype.names], -1), axes + "s"
    # The header is in single precision, and its shortest decimal is what was typed.
    sides = [float(str(side)) for side in header.get_zooms()[:3]]
    unit = header.get_xyzt_units()[0]
    scan = with_spacing(Scan(values, axes), sides, [] if unit == "unknown" else [unit] * 3)
    if not (header["sform_code"] or header["qform_code"]):
        return scan  # The file states no directions, although nibabel assumes some.
    directions = image.affine[:3, : len(sides)].T
    lengths = np.linalg.norm(directions, axis=1)
    if not np.allclose(lengths, sides, _SAME_SIDE, 0):
        stated = " × ".join(f"{length:g}" for length in lengths)
        doubt = f"{scan.spacing_doubt} Its affine matrix gives other sides than pixdim: {stated}."
        scan = replace(scan, spacing_doubt=doubt.strip())
    return replace(scan, directions=directions)


def open_nrrd(path: Path) -> Scan:
    """The voxels, from the file itself or from the one that its header names."""
    nrrd = library("nrrd", "pynrrd")
    _require_room(nrrd.read_header(str(path))["sizes"])
    values, header = nrrd.read(str(path))
    sides = header.get("spacings", np.full(values.ndim, np.nan))
    if "space directions" in header:
        vectors = header["space directions"]
        sides = np.array([np.nan if v is None else np.linalg.norm(v) for v in vectors])
    kinds = header.get("kinds") or [
        "list" if np.isnan(side) and not np.isnan(sides).all() else "domain" for side in sides
    ]
    spatial, letters = np.isin(kinds, _IN_SPACE), iter("xyz")
    axes = "".join(
        next(letters, "?") if own else "t" if kind == "time" else "s" if "RGB" in kind else "c"
        for own, kind in zip(spatial, kinds, strict=True)
    )
    units = header.get("space units") or np.array(header.get("units", [""] * len(sides)))[spatial]
    if "space directions" in header:
        own = [v for v, inside in zip(vectors, spatial, strict=True) if inside]
        directions = None if any(v is None for v in own) else np.array(own)
    else:
        directions = np.diag(np.sign(sides[spatial]))
    axes = axes if "?" not in axes and len(set(axes)) == len(axes) else ""
    return with_spacing(Scan(values, axes, directions=directions), sides[spatial], units)


def open_hdf5(path: Path, name: str | None, open_files: ExitStack) -> Scan:
    """A dataset, with the voxel size that Fiji and ilastik keep in ``element_size_um``."""
    dataset = _dataset(path, name, open_files)
    sides = np.ravel(dataset.attrs.get("element_size_um", ()))[::-1]
    # DREAM.3D gives every array a last axis for its components, even if there is only one.
    axes = "zyxc" if dataset.shape[3:] == (1,) else ""
    return Scan(dataset, axes, spacing=tuple(1e-6 * float(str(side)) for side in sides))


def open_matlab(path: Path, name: str | None, open_files: ExitStack) -> Scan:
    """A variable, indexed as in MATLAB."""
    import scipy.io

    if is_hdf5(path):  # Version 7.3 is HDF5, and stores the axes in reverse.
        dataset = _dataset(path, name, open_files)
        _require_room(dataset.shape)
        values = dataset[()].T
    else:
        listed = scipy.io.whosmat(path)
        shapes = {n: s for n, s, kind in listed if kind not in ("struct", "cell", "char", "sparse")}
        _require_room(shapes[name := _chosen(shapes, name)])
        values = scipy.io.loadmat(path, variable_names=[name])[name]
    doubt = 'Its indices are taken as (z, y, x): set axes = "zyx", or "yxz" for MATLAB\'s pictures.'
    return Scan(values, axes_doubt=doubt if values.ndim == 3 else "")


def _dataset(path: Path, name: str | None, open_files: ExitStack) -> Any:
    """The HDF5 dataset with this name, or the file's only image. The file stays open."""
    import h5py

    if not is_hdf5(path):
        raise CaseError("", "it is not an HDF5 file, whatever its name says. Export it as one.")
    file, shapes = open_files.enter_context(opened_hdf5(path)), {}

    def collect(key: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.dtype.kind in "biuf" and key[0] != "#":
            shapes[key] = item.shape or ()

    file.visititems(collect)
    if name is not None and isinstance(file.get(name), h5py.Dataset):  # perhaps by a link
        return file[name]
    return file[_chosen(shapes, name)]


def _chosen(shapes: Mapping[str, tuple[int, ...]], name: str | None) -> str:
    """The array with this name, or the only one that is more than a list of numbers."""
    images = [key for key, shape in shapes.items() if sum(n > 1 for n in shape) > 1]
    if name is None and len(images) == 1:
        return images[0]
    if name is None or name not in shapes:
        raise CaseError("dataset", f"name the array to use. {suggestion(name or '', images)}")
    return name
