"""Pick the reader of an image file."""

from contextlib import ExitStack
from pathlib import Path
from typing import Protocol

from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.readers.hdf5 import is_hdf5
from radheat_dolfinx.readers.images import meta_image, pictures, tiff, volumes
from radheat_dolfinx.readers.images.scan import Scan
from radheat_dolfinx.readers.images.text_grid import grid_of
from radheat_dolfinx.readers.images.vtk_images import read_vtk_image
from radheat_dolfinx.readers.tables import workbook
from radheat_dolfinx.readers.text_table import read_table, table_of
from radheat_dolfinx.remarks import Remarks

PICTURES = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff")
TEXT = (".csv", ".tsv", ".txt", ".dat", ".asc")
_HDF5 = (".h5", ".hdf5", ".hdf", ".nxs")
_VTK = (".vtk", ".vti")
# The readers that need nothing but the path, by suffix.
_PLAIN = {
    ".npy": volumes.open_npy,
    **dict.fromkeys((".nii", ".nii.gz"), volumes.open_nifti),
    **dict.fromkeys((".nrrd", ".nhdr"), volumes.open_nrrd),
    **dict.fromkeys((".mha", ".mhd"), meta_image.open_meta_image),
}
SUFFIXES = (*PICTURES, *_PLAIN, *_VTK, *_HDF5, ".mat", *TEXT, *workbook.SUFFIXES)
# The suffixes of the files to which each key applies.
_ONLY_FOR = {
    "dataset": (*_HDF5, ".mat"),
    "sheet": workbook.SUFFIXES,
    "series": (".tif", ".tiff"),
    "shape": (*TEXT, *workbook.SUFFIXES),
}


class Keys(Protocol):
    """The keys of ``[geometry]`` that tell how to read a file."""

    shape: tuple[int, ...] | None
    dtype: str | None
    field: str | None
    dataset: str | None
    sheet: str | int | None
    series: int | None
    decimal: str | None
    skip_rows: int | None


def open_image(path: Path, keys: Keys, open_files: ExitStack, remarks: Remarks) -> Scan:
    """The image in a file, which may stay open until `open_files` is closed."""
    suffix = ".nii.gz" if path.name.lower().endswith(".nii.gz") else path.suffix.lower()
    if keys.shape is not None and keys.dtype is not None:
        if suffix in (*PICTURES, *_VTK, ".npy"):
            raise CaseError("shape", "shape and dtype are for raw files only. Remove them.")
        return volumes.open_raw(path, keys.shape, keys.dtype)
    if suffix != ".mat" and is_hdf5(path):  # Many programs give HDF5 a suffix of their own.
        suffix = ".h5"
    if suffix not in SUFFIXES:
        raise CaseError(
            "",
            f"unknown kind of file. Use one of {' '.join(SUFFIXES)}; or if raw, shape and dtype.",
        )
    for key, suffixes in _ONLY_FOR.items():
        if getattr(keys, key) and suffix not in suffixes:
            raise CaseError(key, f"it is for {' '.join(suffixes)} files. Remove it.")
    if suffix in PICTURES:
        with path.open("rb") as file:
            if file.read(4) in tiff.SIGNATURES:
                return tiff.open_tiff(path, keys.series, open_files, remarks)
        return pictures.open_picture(path, open_files)
    if suffix in _PLAIN:
        return _PLAIN[suffix](path)
    if suffix in _VTK:
        return read_vtk_image(path, keys.field)
    if suffix in _HDF5:
        return volumes.open_hdf5(path, keys.dataset, open_files)
    if suffix == ".mat":
        return volumes.open_matlab(path, keys.dataset, open_files)
    if suffix in TEXT:
        table = read_table(path, keys.decimal, keys.skip_rows)
    else:
        table = table_of(workbook.read_sheet(path, keys.sheet), "", keys.decimal, keys.skip_rows)
    return grid_of(table, path, keys.shape, keys.field, remarks)
