"""Print the memory that ``radheat check`` expects, beside the peak of the run.

python benchmarks/memory.py
"""

import re
import tempfile
from pathlib import Path

import hard_cases
import meshio
import numpy as np
from command import RADHEAT, measure, timed, write_case

import radheat_dolfinx as rh


def simplices(case: rh.Case, folder: Path) -> rh.Case:
    """The case on a mesh file, with each cell of its grid cut into simplices."""
    from mpi4py import MPI

    # isort: split
    from dolfinx import mesh

    cells = case.geometry.cells
    make = mesh.create_unit_square if len(cells) == 2 else mesh.create_unit_cube
    box, path = make(MPI.COMM_SELF, *cells), folder / f"{len(cells)}.vtu"
    points, corners = box.geometry.x, box.geometry.dofmaps[0]
    tags = 1 * (np.sin(20 * points[corners].mean(axis=1)[:, : len(cells)]).prod(axis=1) > 0.3)
    kind = "triangle" if len(cells) == 2 else "tetra"
    meshio.write_points_cells(path, points, [(kind, corners)], cell_data={"phase": [tags]})
    return case.replace(geometry=rh.Mesh(file=path))


with tempfile.TemporaryDirectory() as name:
    folder, one, many = Path(name), {"sampling": {"samples": 1}}, {"sampling": {"samples": 100}}
    flat = rh.example("periodic").replace(geometry={"cells": (400, 400)}, time={"step": 0.01})
    solid, small = (hard_cases.balls(n, 100, 5).replace(method=rh.Method()) for n in (64, 30))
    tetrahedra = simplices(hard_cases.balls(44, 100, 5).replace(method=rh.Method()), folder)
    print("| case | ranks | expected GB | peak GB |\n" + "|---" * 4 + "|")
    for title, case, ranks in (
        ("400² pixels, one sample", flat.replace(**one), 1),
        ("400² pixels, compressed", flat.replace(**many), 1),
        ("400² × 2 triangles, one sample", simplices(flat, folder).replace(**one), 1),
        ("30³ voxels, one sample", small.replace(**one), 1),
        ("64³ voxels, one sample", solid.replace(**one), 1),
        ("64³ voxels, one sample", solid.replace(**one), 2),
        ("44³ × 6 tetrahedra, one sample", tetrahedra.replace(**one), 1),
        ("44³ × 6 tetrahedra, one sample", tetrahedra.replace(**one), 2),
    ):
        path = write_case(case, folder / "case.toml")
        said = timed([*RADHEAT, "check", path, "--ranks", ranks])[2]
        expected = re.search(r"expected memory: (\S+)", said)[1]
        print(f"| {title} | {ranks} | {expected} | {measure(case, ranks).memory:.2f} |", flush=True)
