"""Meshes from Gmsh, XDMF and DOLFINx, on two slabs whose heat flow is known exactly."""

from pathlib import Path

import meshio
import numpy as np
import pytest
from helpers import solve

import radheat_dolfinx as rh
from radheat_dolfinx.runtime.stack import MPI, dolfinx

MESHES = sorted((Path(__file__).parent / "meshes").glob("*.msh"))
FLUX = 100 / (0.01 / 2 + 0.02 / 0.5 + 1 / 40)


def slabs(geometry, phases=("brick", "wool"), faces=("hot face", "cold"), **tables):
    return rh.Case(
        geometry=geometry,
        materials={
            "a": {"phase": phases[0], "conductivity": 2},
            "b": {"phase": phases[1], "conductivity": 0.5},
        },
        boundary={faces[0]: {"temperature": 400}, faces[1]: {"convection": 40, "ambient": 300}},
        **tables,
    )


def assert_exact(case):
    result = solve(case)
    area = 0.01 ** (result.points.shape[1] - 1)
    assert list(result.heat_flow.values()) == pytest.approx([FLUX * area, -FLUX * area], rel=1e-6)
    joint = np.isclose(result.points[:, 0], 0.01)
    assert result.mean[-1, joint] == pytest.approx(400 - FLUX * 0.005, rel=1e-6)


@pytest.mark.parametrize("path", MESHES, ids=lambda path: path.stem)
def test_gmsh(path, tmp_path):
    geometry = rh.Mesh(file=path, scale=1e-3)
    assert_exact(slabs(geometry))
    assert_exact(slabs(geometry, (7, 8), ("xmin", "2"), method={"space": "cem"}))
    (cut := tmp_path / "cut.msh").write_bytes(path.read_bytes()[:-200])
    with pytest.raises(rh.CaseError, match=r"cut\.msh"):
        solve(slabs(rh.Mesh(file=cut)))


@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_gmsh_text_from_windows(version, tmp_path):
    text = (MESHES[0].parent / f"slabs2d-{version}-text.msh").read_text()
    (path := tmp_path / "a.MSH").write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    assert_exact(slabs(rh.Mesh(file=path, scale=1e-3)))


def test_gmsh_text_that_was_edited_loses_no_element(tmp_path):
    text = (MESHES[0].parent / "slabs2d-2.2-text.msh").read_text()
    head, rest = text.split("$Elements\n")
    count, *lines, last, end = rest.splitlines(keepends=True)
    fewer = f"{head}$Elements\n{int(count) - 1}\n{''.join(lines)}"
    (path := tmp_path / "a.msh").write_text(fewer + last + end)
    with pytest.raises(rh.CaseError, match="more elements than"):
        solve(slabs(rh.Mesh(file=path)))
    path.write_text(f"{fewer}{end}$Elements\n1\n{last}{end}")
    with pytest.raises(rh.CaseError, match="several sections"):
        solve(slabs(rh.Mesh(file=path)))


def test_a_source_on_an_inner_face():
    case = slabs(rh.Mesh(file=MESHES[0], scale=1e-3)).replace(boundary={"joint": {"flux": 500}})
    flows = solve(case).heat_flow
    assert flows["joint"] == pytest.approx(5)
    assert flows["hot face"] == pytest.approx(FLUX * 0.01 - 5 * 0.065 / 0.07)


def test_unknown_and_uncovered_groups_are_listed():
    geometry = rh.Mesh(file=MESHES[0])
    with pytest.raises(rh.CaseError, match=r"materials\.b\.phase.*Did you mean 'wool'"):
        solve(slabs(geometry, ("brick", "wol")))
    with pytest.raises(rh.CaseError, match=r"boundary\.hot.*hot face"):
        solve(slabs(geometry, faces=("hot", "cold")))
    with pytest.raises(rh.CaseError, match="no material covers the groups 8, wool"):
        solve(slabs(geometry).replace(materials={"b": None}))


def test_xdmf_from_meshio(tmp_path):
    mesh = meshio.read(MESHES[0])
    tags = mesh.get_cell_data("gmsh:physical", "triangle")
    cells = [("triangle", mesh.get_cells_type("triangle"))]
    meshio.write(
        path := tmp_path / "a.xdmf", meshio.Mesh(mesh.points, cells, cell_data={"regions": [tags]})
    )
    assert_exact(slabs(rh.Mesh(file=path, scale=1e-3), (7, 8), ("xmin", "xmax")))


@pytest.mark.parametrize("kind", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_dolfinx_meshes_and_their_xdmf(kind, tmp_path):
    meshes, cell = dolfinx.mesh, getattr(dolfinx.mesh.CellType, kind)
    d = 2 if kind in ("triangle", "quadrilateral") else 3
    create = meshes.create_rectangle if d == 2 else meshes.create_box
    mesh = create(
        MPI.COMM_SELF, [np.zeros(d), np.array([0.03, 0.01, 0.01][:d])], [6, 3, 2][:d], cell
    )
    numbers = np.arange(mesh.topology.index_map(d).size_local, dtype=np.int32)
    x = meshes.compute_midpoints(mesh, d, numbers)[:, 0]
    cells = meshes.meshtags(mesh, d, numbers, np.where(x < 0.01, 7, 8).astype(np.int32))
    facets = meshes.meshtags(
        mesh, d - 1, meshes.locate_entities_boundary(mesh, d - 1, lambda x: x[0] < 1e-9), 5
    )
    assert_exact(
        slabs(rh.Mesh(mesh=mesh, cell_tags=cells, facet_tags=facets), (7, 8), ("5", "xmax"))
    )
    cells.name, facets.name = "cells", "facets"
    mesh.topology.create_connectivity(d - 1, d)
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(mesh)
        for tags in (cells, facets):
            file.write_meshtags(tags, mesh.geometry)
    assert_exact(slabs(rh.Mesh(file=tmp_path / "a.xdmf"), (7, 8), ("5", "xmax")))
