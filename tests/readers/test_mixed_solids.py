"""Wedges, pyramids and mixed solids become tetrahedra that conform, in every format."""

import subprocess
import sys

import meshio
import numpy as np
import pytest
import pyvista
from helpers import solve
from mesh_checks import CUBE, area, assert_fills, conducted, read, refusal, warnings_of

import radheat_dolfinx as rh
from radheat_dolfinx.homogenisation.sides import opposite_sides
from radheat_dolfinx.readers.meshes.elements import meshio_library

# A box of 2 × 1 × 2. Its lower half is hexahedra beside wedges, and its upper half is tetrahedra,
# which Gmsh joins to the hexahedra by pyramids.
MESHER = """
import gmsh
gmsh.initialize(readConfigFiles=False)
option, model = gmsh.option.setNumber, gmsh.model
option("General.Terminal", 0); option("Mesh.MeshSizeMax", 0.6); option("Mesh.MeshSizeMin", 0.5)
for name, order, incomplete in (("1", 1, 0), ("2", 2, 1), ("2-full", 2, 0), ("3", 3, 0)):
    gmsh.clear()
    geo = model.geo
    edge = geo.extrude([(0, geo.addPoint(0, 0, 0))], 0, 1, 0, [2])[1]
    left = geo.extrude([edge], 1, 0, 0, [2], recombine=True)
    right = geo.extrude([left[0]], 1, 0, 0)
    lower = geo.extrude([left[1], right[1]], 0, 0, 1, [2], recombine=True)
    geo.extrude([lower[0], lower[6]], 0, 0, 1)
    geo.synchronize()
    def group(dim, tag, name, *box):
        box = [x + slack for x, slack in zip(box, [-0.01] * 3 + [0.01] * 3)]
        found = model.getEntitiesInBoundingBox(*box, dim)
        model.addPhysicalGroup(dim, [own for _, own in found], tag, name)
    group(3, 1, "lower", 0, 0, 0, 2, 1, 1); group(3, 2, "upper", 0, 0, 1, 2, 1, 2)
    group(2, 3, "bottom", 0, 0, 0, 2, 1, 0); group(2, 4, "top", 0, 0, 2, 2, 1, 2)
    group(2, 5, "front", 0, 0, 0, 2, 0, 2); group(2, 6, "joint", 0, 0, 1, 2, 1, 1)
    option("Mesh.SecondOrderIncomplete", incomplete); option("Mesh.SaveElementTagType", 2)
    model.mesh.generate(3); model.mesh.setOrder(order)
    assert len(model.mesh.getElementTypes(3)) == 4
    for suffix in ["msh", "inp", "med", "bdf", "vtk"][: {"2-full": 1, "3": 1}.get(name, 5)]:
        gmsh.write(f"{name}.{suffix}")
    option("Mesh.MshFileVersion", 2.2); gmsh.write(f"{name}-old.msh")
    option("Mesh.MshFileVersion", 4.1)
"""


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mixed")
    subprocess.run([sys.executable, "-c", MESHER], cwd=folder, check=True)
    for order in "12":
        pyvista.read(folder / f"{order}.vtk").save(folder / f"{order}.vtu")
        mesh = meshio_library().read(folder / f"{order}.msh")
        tags = {"tags": mesh.cell_data["gmsh:physical"]}
        meshio.Mesh(mesh.points, mesh.cells, cell_data=tags).write(folder / f"{order}.xdmf")
    return folder


FORMATS = [".msh", "-old.msh", ".inp", ".med", ".bdf", ".vtu", ".xdmf"]


@pytest.mark.parametrize(
    "name", [*(order + suffix for order in "12" for suffix in FORMATS), "2-full.msh", "3.msh"]
)
def test_all_four_solids_with_their_groups(made, name):
    names = ["lower", "upper", "bottom", "top", "front", "joint"]
    lower, upper, bottom, top, front, joint = names if name[-3:] in "msh inp med" else "123456"
    domain, notes = read(made / name)
    assert "split into tetrahedra" in notes
    assert_fills(domain, 4, 16)
    assert [area(domain, face) for face in (bottom, top, front, joint)] == pytest.approx(
        [2, 2, 4, 2]
    )
    result = solve(
        rh.Case(
            geometry=rh.Mesh(file=made / name),
            materials={
                "a": {"phase": lower, "conductivity": 2},
                "b": {"phase": upper, "conductivity": 0.5},
            },
            boundary={bottom: {"flux": 4}, top: {"temperature": 0}},
        )
    )
    exact = np.interp(result.points[:, 2], (0, 1, 2), (10, 8, 0))
    np.testing.assert_allclose(result.mean[-1], exact, atol=1e-7)


def test_second_order_needs_no_gmsh(made, monkeypatch):
    monkeypatch.setitem(sys.modules, "gmsh", None)
    assert_fills(read(made / "2.msh")[0], 4, 16)


def lattice(count, random, jitter=0.0):
    """A unit cube of hexahedra, with nodes in random order and the inner ones moved."""
    axis = np.linspace(0, 1, count + 1)
    points = np.stack(np.meshgrid(axis, axis, axis, indexing="ij"), -1).reshape(-1, 3)
    inner = ((points > 0) & (points < 1)).all(axis=1)
    points[inner] += random.uniform(-jitter, jitter, (inner.sum(), 3)) / count
    numbers = random.permutation(len(points))
    grid = numbers.reshape([count + 1] * 3)
    cells = [grid[tuple((at + CUBE).astype(int).T)] for at in np.ndindex(*[count] * 3)]
    return points[np.argsort(numbers)], np.array(cells)


def saved(path, points, cells):
    meshio.Mesh(points, [(kind, np.array(rows)) for kind, rows in cells.items()]).write(path)
    return path


@pytest.mark.parametrize("seed", range(8))
def test_random_mixes_conform(tmp_path, seed):
    # Each hexahedron stays, or becomes six pyramids, or two wedges, which may be written as
    # collapsed hexahedra. So triangles also meet whole quadrilaterals.
    random = np.random.default_rng(seed)
    points, bricks = lattice(4, random, 0.25)
    cells = {"hexahedron": [], "wedge": [], "pyramid": []}
    for index, brick in enumerate(bricks):
        wedges = brick[[[0, 1, 2, 4, 5, 6], [2, 0, 3, 6, 4, 7]]]
        if (choice := random.integers(4) if index > 3 else index) == 0:
            cells["hexahedron"].append(brick)
        elif choice == 1:
            cells["wedge"] += list(wedges)
        elif choice == 2:
            cells["hexahedron"] += list(wedges[:, [0, 1, 2, 2, 3, 4, 5, 5]])
        else:
            for face in ("0123", "4567", "0154", "1265", "2376", "3047"):
                cells["pyramid"].append([*brick[list(map(int, face))], len(points)])
            points = np.vstack([points, points[brick].mean(axis=0)])
    path = saved(tmp_path / "a.vtu", points, cells)
    assert_fills(read(path)[0], 1, 6)
    result = conducted(path)
    np.testing.assert_allclose(result.mean[-1], 400 - 100 * result.points[:, 0], atol=1e-6)


def test_a_regular_mesh_gets_no_new_nodes_and_stays_periodic(tmp_path):
    points, bricks = lattice(3, np.random.default_rng(0))
    wedges = bricks[:, [0, 1, 2, 4, 5, 6, 0, 2, 3, 4, 6, 7]].reshape(-1, 6)
    domain, _ = read(saved(tmp_path / "a.vtu", points, {"wedge": wedges}))
    np.testing.assert_array_equal(domain.points, points)
    assert len(domain.cells) == 3 * len(wedges)
    for axis in range(3):
        low, high = opposite_sides(domain, axis, periodic=True).nodes
        np.testing.assert_allclose(points[high] - points[low], np.tile(np.eye(3)[axis], (16, 1)))


def test_a_set_of_nodes_takes_only_whole_faces(tmp_path):
    nodes = "".join(f"{i}, {x}, {y}, {z}\n" for i, (x, y, z) in enumerate(CUBE, 1))
    text = f"*Node\n{nodes}*Element, type=DC3D6\n1, 1,2,3, 5,6,7\n2, 1,3,4, 5,7,8\n"
    for extra in range(5, 9):
        domain, _ = read(tmp_path / "a.inp", f"{text}*Nset, nset=base\n1, 2, 3, 4, {extra}\n")
        assert area(domain, "base") == pytest.approx(1)


def test_a_tangled_cell_is_warned_of(tmp_path):
    points = CUBE.copy()
    points[6] = 0.1, 0.1, -0.5
    path = saved(tmp_path / "a.vtu", points, {"wedge": [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]})
    assert "tetrahedra overlap" in warnings_of(path)


def test_points_and_lines_in_a_mixed_xdmf_file(tmp_path):
    cells = {"vertex": [[6], [2]], "line": [[0, 1]], "hexahedron": [np.arange(8)]}
    domain, notes = read(saved(tmp_path / "a.xdmf", CUBE, cells))
    assert_fills(domain, 1, 6)
    assert "1 line element(s)" in notes


@pytest.mark.parametrize(("kind", "nodes"), [("line", [0, 8]), ("quad", [0, 1, 9, 8])])
def test_elements_off_the_body_are_warned_of(tmp_path, kind, nodes):
    points = np.vstack([CUBE, CUBE[:2] - (0, 1, 0)])
    path = saved(tmp_path / "a.vtu", points, {"hexahedron": [np.arange(8)], kind: [nodes]})
    assert_fills(read(path, warning=f"no 3D cell, and conduct no heat: 1 {kind}")[0], 1, 6)


def test_a_polyhedron_is_refused(tmp_path):
    prism = [(np.cos(angle), np.sin(angle), z) for z in (0, 1) for angle in 1.2 * np.arange(5)]
    pyvista.UnstructuredGrid([10, *range(10)], [15], prism).save(path := tmp_path / "a.vtu")
    assert "polyhedron" in refusal(path)


def test_a_dolfinx_mesh_of_wedges(tmp_path):
    from radheat_dolfinx.runtime.stack import MPI, dolfinx

    mesh = dolfinx.mesh.create_unit_cube(MPI.COMM_SELF, 2, 2, 2, dolfinx.mesh.CellType.prism)
    assert conducted(None, mesh=mesh).heat_flow["xmin"] == pytest.approx(1000)
