"""Read Gmsh's MSH files.

meshio reads plain files. These need no further package, and keep their order of nodes and cells.
Gmsh itself reads the rest: format 4.0, and partitioned, parametric and partly grouped files.
"""

import contextlib
import io
import mmap
import re
import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path

import numpy as np

from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.readers.guard import Damaged, missing
from radheat_dolfinx.readers.meshes.elements import (
    Elements,
    MeshFile,
    from_meshio,
    kind_of,
    meshio_library,
    rows_of,
)
from radheat_dolfinx.readers.text import read_text
from radheat_dolfinx.runtime import launch

_HEADER = re.compile(
    rb"(?:\$Comments.*?\$EndComments\s+)*\$MeshFormat\s+([\d.]+) ([01]) (\d)", re.S
)
_SECTION = re.compile(rb"\n\$([A-Z][A-Za-z]{3,30})(?=\r?\n|\Z)")
_NAME = re.compile(r'^\s*(\d)\s+(-?\d+)\s+"(.*)"\s*$', re.MULTILINE)
# The sections of files that meshio cannot read.
_NOT_PLAIN = {"PartitionedEntities", "ParametricNodes"}
_START = 4096  # The header lies within so many bytes.


def read_gmsh(path: Path, array: str | None) -> MeshFile:
    """The mesh and its physical groups."""
    with tempfile.TemporaryDirectory() as folder:
        copy = _plain_copy(path, Path(folder))
        with copy.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            starts = [(match[1].decode(), match.end() + 1) for match in _SECTION.finditer(data)]
            sections = dict(starts)
            _require_whole(sections)
            names = data[sections.get("PhysicalNames", 0) : sections.get("EndPhysicalNames", 0)]
            _require_one_list_of_elements(data, starts)
        mesh = None if _NOT_PLAIN & set(sections) else _by_meshio(copy, sections, array)
        mesh = mesh or _by_gmsh(copy)
    # meshio keeps one group of each name, though a face and a body may share it.
    found = _NAME.findall(names.decode(errors="replace"))
    return replace(mesh, names=[(int(d), abs(int(tag)), name) for d, tag, name in found])


def _plain_copy(path: Path, folder: Path) -> Path:
    """A copy of the file in `folder`, checked to be a mesh, and in UTF-8 if it is text.

    Gmsh would run a script that is given in place of a mesh, or an options file beside one.
    """
    copy = folder / "mesh.msh"
    with path.open("rb") as file:
        start = file.read(_START)
    if (header := _HEADER.match(start)) and header[2] == b"1":
        return shutil.copyfile(path, copy)
    if re.match(rb"\s*\(\s*\d+[\s(]", start):
        raise CaseError(
            "",
            "it is an ANSYS Fluent mesh, which shares the ending .msh with Gmsh. Export it as "
            "Abaqus .inp or Nastran .bdf.",
        )
    # An editor may have saved it in any encoding.
    text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", read_text(path).strip()).encode() + b"\n"
    if not _HEADER.match(text[:_START]):
        raise CaseError("", "it is no Gmsh mesh of format 2.2, 4.0 or 4.1. Save it as one.")
    copy.write_bytes(text)
    return copy


def _require_whole(sections: dict[str, int]) -> None:
    """Refuse a file that is cut short. `sections` has the offset of each ``$`` line."""
    for name in ("Entities", "Nodes", "ParametricNodes", "Elements", "ElementData"):
        if name in sections and sections.get(f"End{name}", 0) < sections[name]:
            raise Damaged(f"its section ${name} does not end")
    if "Elements" not in sections:
        raise CaseError("", "it holds no elements. Mesh the geometry, and save or copy it again.")


def _require_one_list_of_elements(data: mmap.mmap, starts: list[tuple[str, int]]) -> None:
    """Refuse a file from which meshio and Gmsh would take only some of the elements."""
    if sum(name == "Elements" for name, _ in starts) > 1:
        raise CaseError("", "it has several sections $Elements. Save it as one mesh.")
    header = _HEADER.match(data[:_START])
    if header is None or header[2] == b"1":
        return
    for (name, start), (_, end) in pairwise(starts):
        if name == "Elements":
            lines = [line for line in data[start:end].split(b"\n")[:-2] if line]
            # Format 2.2 counts the elements. Later ones count the blocks too, each with a line.
            announced = sum(map(int, lines[0].split()[:2]))
            if len(lines) - 1 > announced:
                raise CaseError(
                    "", "it lists more elements than the line below $Elements says. Correct that."
                )


def _by_meshio(path: Path, sections: dict[str, int], array: str | None) -> MeshFile | None:
    """The mesh as meshio reads it, or None if meshio cannot."""
    from meshio.gmsh._gmsh41 import _read_entities

    meshio = meshio_library()
    with path.open("rb") as file:
        header = _HEADER.match(file.read(_START))
        assert header is not None
        if header[1] in (b"4", b"4.0"):
            return None
        try:
            with contextlib.redirect_stderr(io.StringIO()):
                mesh = meshio.gmsh.read(path)
        except MemoryError:
            raise
        except Exception:  # Gmsh will tell whether the file is at fault
            return None
        if array is not None or "gmsh:physical" not in mesh.cell_data:
            return from_meshio(mesh, array)
        if "Entities" not in sections:
            plain = from_meshio(mesh)
            return replace(
                plain, elements=[replace(e, group=np.abs(e.group)) for e in plain.elements]
            )
        # meshio keeps only an entity's first group.
        file.seek(sections["Entities"])
        groups, _ = _read_entities(file, header[2] == b"0", int(header[3]))
    return MeshFile(
        mesh.points,
        [
            elements
            for block, entities in zip(mesh.cells, mesh.cell_data["gmsh:geometrical"], strict=True)
            if len(entities)
            for elements in _in_groups(block.type, block.data, groups[block.dim][entities[0]])
        ],
    )


def _in_groups(meshio_type: str, nodes: np.ndarray, tags: list[int]) -> list[Elements]:
    """An entity's elements, once for each of its groups. A negative tag only reverses them."""
    return [Elements(kind_of(meshio_type), nodes, np.full(len(nodes), abs(t))) for t in tags or [0]]


def _by_gmsh(path: Path) -> MeshFile:
    """The mesh as Gmsh reads it, in a process of its own."""
    if find_spec("gmsh") is None:
        raise missing("gmsh")
    script, dump = Path(__file__).with_name("gmsh_process.py"), path.with_suffix(".npz")
    done = subprocess.run(
        [sys.executable, "-P", script, path, dump],
        env=launch.environment_without_launcher(),
        capture_output=True,
        stdin=subprocess.DEVNULL,
    )
    if done.returncode:
        said = (done.stderr.decode(errors="replace").strip() or "it crashed").splitlines()[-1]
        if "shared object" in said:
            raise CaseError(
                "",
                f"reading it takes Gmsh, which does not start ({said}). {launch.GMSH_LIBRARIES}",
            )
        raise OSError(f"Gmsh: {said.removeprefix('Exception: ')}")
    with np.load(dump) as arrays:
        if arrays["absent_partitions"]:
            raise CaseError(
                "",
                "it holds only some of its partitions. Save it with PartitionSplitMeshFiles = 0.",
            )
        numbers, elements = arrays["numbers"], []
        for index, kind in enumerate(arrays["kinds"].tolist()):
            nodes, tags = rows_of(numbers, arrays[f"nodes{index}"]), arrays[f"tags{index}"].tolist()
            elements += _in_groups(kind, nodes, tags)
        return MeshFile(arrays["points"], elements)
