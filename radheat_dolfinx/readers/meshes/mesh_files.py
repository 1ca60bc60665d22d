"""Pick the reader of a mesh file."""

from collections.abc import Callable
from pathlib import Path

from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.readers.meshes.abaqus.reader import read_abaqus
from radheat_dolfinx.readers.meshes.elements import MeshFile
from radheat_dolfinx.readers.meshes.exodus import read_exodus
from radheat_dolfinx.readers.meshes.gmsh_file import read_gmsh
from radheat_dolfinx.readers.meshes.med import read_med
from radheat_dolfinx.readers.meshes.nastran.reader import read_nastran
from radheat_dolfinx.readers.meshes.vtu import read_vtu
from radheat_dolfinx.readers.meshes.xdmf_mesh import read_xdmf
from radheat_dolfinx.runtime import limits

_XDMF = (".xdmf", ".xmf")
# The readers of formats whose groups may be in a cell array that the user names.
_WITH_ARRAYS: dict[str, Callable[[Path, str | None], MeshFile]] = {
    ".msh": read_gmsh,
    ".vtu": read_vtu,
}
# The readers of formats whose groups are named sets.
_WITH_SETS: dict[str, Callable[[Path], MeshFile]] = {
    ".inp": read_abaqus,
    ".med": read_med,
    **dict.fromkeys((".bdf", ".nas"), read_nastran),
    **dict.fromkeys((".e", ".exo", ".ex2", ".g"), read_exodus),
}
SUFFIXES = (*_WITH_ARRAYS, *_XDMF, *_WITH_SETS)
_BYTES_PER_BYTE = 20  # The memory that reading takes, for each byte of the file.


def read_mesh(path: Path, array: str | None, facet_file: Path | None) -> MeshFile:
    """The mesh in a file. `array` names the cell array that holds the groups, if any."""
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise CaseError("", f"unknown kind of mesh. Use one of {' '.join(SUFFIXES)}.")
    limits.require_memory(_BYTES_PER_BYTE * path.stat().st_size, "", "Use a coarser mesh.")
    if suffix in _XDMF:
        return read_xdmf(path, array, facet_file)
    if facet_file is not None:
        raise CaseError("facet_file", "only an XDMF mesh takes one. Remove it.")
    if suffix in _WITH_ARRAYS:
        return _WITH_ARRAYS[suffix](path, array)
    if array is not None:
        raise CaseError("field", "this kind of file has named sets, not arrays. Remove the key.")
    return _WITH_SETS[suffix](path)
