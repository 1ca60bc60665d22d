"""Every mesh format gives the exact answer, on files that Gmsh and other writers make here."""

import subprocess
import sys

import meshio
import numpy as np
import pytest
import pyvista
from helpers import solve
from scipy.io import netcdf_file

import radheat_dolfinx as rh
from radheat_dolfinx.runtime.stack import MPI, dolfinx, ufl

# A unit square or cube of two slabs. The hot side is two entities, one of them reversed and one
# in a second group; the left slab shares its name with the cold side.
MESHER = """
import sys, gmsh
gmsh.initialize(readConfigFiles=False)
option, model = gmsh.option.setNumber, gmsh.model
option("General.Terminal", 0)
def build(d, order=1, recombine=()):
    gmsh.clear()
    for x, y in ((0, 0), (0, 0.5), (0.5, 0), (0.5, 0.5)):
        if d == 2: model.occ.addRectangle(x, y, 0, 0.5, 0.5)
        else: model.occ.addBox(x, y, 0, 0.5, 0.5, 1)
    model.occ.removeAllDuplicates(); model.occ.synchronize()
    def within(dim, low, high):
        found = model.getEntitiesInBoundingBox(low - 0.01, -1, -1, high + 0.01, 2, 2, dim)
        return [tag for _, tag in found]
    first, second = within(d - 1, 1, 1)
    model.addPhysicalGroup(d - 1, [first], 3)
    model.addPhysicalGroup(d - 1, [first, -second], 4, "hot")
    model.addPhysicalGroup(d - 1, within(d - 1, 0, 0), 1, "wall")
    model.addPhysicalGroup(d, within(d, 0, 0.5), 1, "wall")
    model.addPhysicalGroup(d, within(d, 0.5, 1), 2, "wool")
    option("Mesh.MeshSizeMax", 0.3)
    for tag in recombine: model.mesh.setRecombine(2, tag)
    model.mesh.generate(d); model.mesh.setOrder(order)
def write(name, **options):
    for key, value in options.items(): option("Mesh." + key, value)
    gmsh.write(name)
    for key in options: option("Mesh." + key, 4.1 if key == "MshFileVersion" else 0)
for d in (2, 3):
    for kind in ("plain", "parametric", "all", "partitioned", "ghosts"):
        build(d, 1 + (kind == "parametric"))
        option("Mesh.PartitionCreateGhostCells", kind == "ghosts")
        if kind in ("partitioned", "ghosts"): model.mesh.partition(3)
        for version, binary in ((2.2, 0), (2.2, 1), (4.0, 0), (4.1, 0), (4.1, 1)):
            write(f"{d}-{kind}-{version}-{binary}.msh", MshFileVersion=version, Binary=binary,
                  SaveParametric=kind == "parametric", SaveAll=kind == "all" and version > 3)
    write(f"{d}-split.msh", PartitionSplitMeshFiles=1)
    for order in (1, 2):
        build(d, order)
        write(f"{d}-{order}.inp", SaveGroupsOfNodes=1); write(f"{d}-{order}.med")
        for fields in range(3):
            write(f"{d}-{order}-{fields}.bdf", BdfFieldFormat=fields, SaveElementTagType=2)
build(2, recombine=(1, 3))
write("mixed.msh"); write("mixed.inp")
"""


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("meshes")
    subprocess.run([sys.executable, "-c", MESHER], cwd=folder, check=True)
    return folder


def assert_exact(geometry, phases=("wall", "wool"), faces=("wall", "hot"), slack=1e-7, warnings=0):
    if not isinstance(geometry, rh.Mesh):
        geometry = rh.Mesh(file=geometry)
    result = solve(
        rh.Case(
            geometry=geometry,
            materials={
                "a": {"phase": phases[0], "conductivity": 2},
                "b": {"phase": phases[1], "conductivity": 0.5},
            },
            boundary={faces[0]: {"temperature": 0}, faces[1]: {"flux": 4}},
        )
    )
    x = result.points[:, 0] - result.points[:, 0].min()
    np.testing.assert_allclose(result.mean[-1], np.interp(x, (0, 0.5, 1), (0, 1, 5)), atol=slack)
    assert result.heat_flow[faces[1]] == pytest.approx(4, abs=slack)
    assert len(result.warnings) == warnings
    return result


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["plain", "parametric", "all", "partitioned", "ghosts"])
@pytest.mark.parametrize("version", ["2.2-0", "2.2-1", "4.0-0", "4.1-0", "4.1-1"])
def test_gmsh_in_every_form(made, kind, version):
    assert_exact(made / f"2-{kind}-{version}.msh")
    assert_exact(made / f"3-{kind}-{version}.msh", (1, 2), ("1", "4"))


def test_one_partition_alone_is_refused(made):
    with pytest.raises(rh.CaseError, match="only some of its partitions"):
        assert_exact(made / "2-split_1.msh")


def test_a_missing_reader_is_named_and_plain_files_need_none(made, monkeypatch):
    monkeypatch.setitem(sys.modules, "gmsh", None)
    assert_exact(made / "2-plain-4.1-1.msh")
    with pytest.raises(rh.CaseError, match=r"package gmsh.*\[formats\]"):
        assert_exact(made / "2-partitioned-4.1-0.msh")


def test_gmsh_runs_no_script(made, tmp_path):
    script = f'Printf("ran") > "{tmp_path / "ran"}";\n'
    (path := tmp_path / "a.msh").write_bytes((made / "2-partitioned-4.1-0.msh").read_bytes())
    (tmp_path / "a.msh.opt").write_text(script)
    assert_exact(path)
    path.write_text(script)
    with pytest.raises(rh.CaseError, match="no Gmsh mesh"):
        assert_exact(path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", ["2-1", "2-2", "3-1", "3-2"])
def test_what_gmsh_exports(made, name):
    assert_exact(made / f"{name}.inp")
    split = assert_exact(made / f"{name}.med", faces=("wall", "xmax"), warnings=1)
    assert "reversed entities of its physical group 4" in split.warnings[0]
    for fields in range(3):
        assert_exact(made / f"{name}-{fields}.bdf", (1, 2), ("1", "xmax"), 1e-5)


@pytest.mark.parametrize("name", ["mixed.msh", "mixed.inp"])
def test_triangles_mixed_with_quadrilaterals(made, name):
    assert "cut in two" in assert_exact(made / name).summary["notes"][0]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.msh", '(0 "GAMBIT to Fluent File")\n(2 2)\n', "ANSYS"),
        ("a.med", "MeshVersionFormatted 1\n", "not a MED file"),
        ("a.exo", "version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("a.inp", "1 2 3\n", "no Abaqus mesh"),
    ],
)
def test_other_formats_are_not_called_damaged(tmp_path, name, content, cause):
    (tmp_path / name).write_text(content)
    with pytest.raises(rh.CaseError, match=cause) as refusal:
        assert_exact(tmp_path / name)
    assert "damaged" not in refusal.value.reason.replace(str(tmp_path), "")


BRICKS = np.array([(x, y, z) for x in (0, 0.5, 1) for y, z in ((0, 0), (1, 0), (1, 1), (0, 1))])
HEXAHEDRA = np.array([np.arange(8), np.arange(4, 12)])


def test_abaqus_parts_instances_and_surfaces(tmp_path):
    # The part lies along y. Its instance is shifted, and then turned to lie along x.
    nodes = "".join(f"{i + 1}, {-y}, {x - 2}, {z}\n" for i, (x, y, z) in enumerate(BRICKS))
    (tmp_path / "nodes.txt").write_text(nodes)
    (path := tmp_path / "a.inp").write_text(
        "*Heading\n** comment\n*Part, name=Unused\n*Node\n1, 9, 9, 9\n*End Part\n"
        "*Part, name=Tile\n*Node\n*Include, input=nodes.txt\n"
        "*Element, type=DC3D8,\n elset=both\n1, 1, 2, 3, 4,\n5, 6, 7, 8\n2, 5,6,7,8,9,10,11,12\n"
        "*Elset, elset=Wall, generate\n1, 1, 1\n*End Part\n"
        "*Assembly, name=A\n*Instance, name=Tile-1, part=Tile\n0, 2, 0\n0,0,0, 0,0,1, -90\n"
        "*End Instance\n*Elset, elset=wool, instance=Tile-1\n2,\n"
        "*Nset, nset=Cold, instance=Tile-1, generate\n1, 4\n"
        '*Surface, type=ELEMENT, name="Hot face"\nwool, S2\n*End Assembly\n'
    )
    assert_exact(path, ("Wall", "wool"), ("Cold", "Hot face"))
    assert_exact(path, ("Tile-1.Wall", "wool"), ("xmin", "xmax"))


def test_nastran_sets_and_names(tmp_path):
    grids = "".join(
        f"GRID,{10 * i + 10},,{10 * x}-1,{y},{z}\n" for i, (x, y, z) in enumerate(BRICKS)
    )
    text = (
        'SOL 153\nCEND\nBEGIN BULK\n$HMNAME PROP    7"wall" 5\n' + grids + "SET1,1,10,THRU,40\n"
        "CHEXA          1       7      10      20      30      40      50      60\n"
        "              70      80\nCHEXA,2,8,50,60,70,80,90,100,+A\n+A,110,120\n"
        "SET3,2,ELEM,2\nSET3,3,GRID,90,100,110,120\nENDDATA\n"
    )
    (path := tmp_path / "a.bdf").write_text(text)
    assert_exact(path, ("wall", "set2"), ("set1", "set3"))
    path.write_text(text.replace("GRID,10,,", "GRID,10,5,"))
    with pytest.raises(rh.CaseError, match="coordinate system 5"):
        assert_exact(path)


def test_exodus_blocks_side_sets_and_node_sets(tmp_path):
    with netcdf_file(path := tmp_path / "a.exo", "w") as file:
        file.createDimension("time_step", None)
        file.createVariable("time_whole", "d", ("time_step",))
        file.api_version = file.version = np.float32(5.1)
        file.floating_point_word_size, file.file_size, file.title = 8, 1, "slabs"
        sizes = {"len_string": 33, "len_name": 33, "num_dim": 3, "num_nodes": 12, "num_elem": 2}
        sizes |= {"num_el_blk": 2, "num_side_sets": 1, "num_node_sets": 1}
        sizes |= {"num_side_ss1": 1, "num_nod_ns1": 4}
        sizes |= {f"num_el_in_blk{i}": 1 for i in (1, 2)} | {
            f"num_nod_per_el{i}": 8 for i in (1, 2)
        }
        for name, size in sizes.items():
            file.createDimension(name, size)

        def put(name, kind, dimensions, values):
            variable = file.createVariable(name, kind, dimensions.split())
            variable[:] = values
            return variable

        for x, values in zip("xyz", BRICKS.T, strict=True):
            put(f"coord{x}", "d", "num_nodes", values)
        for i, nodes in enumerate(HEXAHEDRA, 1):
            put(
                f"connect{i}", "i", f"num_el_in_blk{i} num_nod_per_el{i}", nodes + 1
            ).elem_type = "HEX8"
        for short, count, names in (
            ("eb", "num_el_blk", {20: "wall", 10: "wool"}),
            ("ss", "num_side_sets", {5: "hot"}),
            ("ns", "num_node_sets", {5: "cold"}),
        ):
            put(f"{short}_prop1", "i", count, list(names)).name = "ID"
            put(f"{short}_status", "i", count, 1)
            letters = np.array(list(names.values()), "S33").view("S1").reshape(-1, 33)
            put(f"{short}_names", "c", f"{count} len_name", letters)
        put("elem_ss1", "i", "num_side_ss1", 2)
        put("side_ss1", "i", "num_side_ss1", 6)
        put("node_ns1", "i", "num_nod_ns1", [1, 2, 3, 4])
    assert_exact(path, faces=("cold", "hot"))
    assert_exact(path, (20, 10), ("xmin", "5"))


def test_vtu(tmp_path):
    grid = pyvista.UnstructuredGrid({12: HEXAHEDRA, 9: np.array([[8, 9, 10, 11]])}, BRICKS)
    grid.cell_data["region"] = np.where(
        grid.celltypes == 9, 5, 7 + (grid.cell_centers().points[:, 0] > 0.5)
    )
    grid.save(path := tmp_path / "a.vtu")
    assert_exact(path, (7, 8), ("xmin", "5"))
    voxels = pyvista.ImageData(
        dimensions=(3, 2, 2), spacing=(0.5, 1, 1)
    ).cast_to_unstructured_grid()
    voxels.cell_data.update({"region": np.array([7, 8]), "rank": np.array([0, 1])})
    voxels.save(path)
    with pytest.raises(rh.CaseError, match=r"geometry\.field.*region"):
        assert_exact(path)
    assert_exact(rh.Mesh(file=path, field="region"), (7, 8), ("xmin", "xmax"))


def test_single_precision_finds_the_whole_side(tmp_path):
    points = (BRICKS + np.array([20.7, 0, 0])).astype(np.float32)
    points[[1, 9], 0] = np.nextafter(points[[1, 9], 0], np.float32(21))
    mesh = meshio.Mesh(points, [("hexahedron", HEXAHEDRA)], cell_data={"tags": [np.array([7, 8])]})
    mesh.write(path := tmp_path / "a.xdmf")
    assert_exact(path, (7, 8), ("xmin", "xmax"), 1e-4)
    case = rh.Case(
        geometry=rh.Mesh(file=path),
        materials={"a": {"conductivity": 1}},
        boundary={"xmin": {"temperature": 3}},
        output={"probes": {"on the face": (20.7, 1, 0)}},
    )
    assert solve(case).probes["on the face"].mean[-1] == pytest.approx(3)


def tagged_square():
    meshes = dolfinx.mesh
    mesh = meshes.create_unit_square(MPI.COMM_SELF, 4, 3)
    return mesh, *tags_of(mesh)


def tags_of(mesh):
    meshes, numbers = dolfinx.mesh, np.arange(24, dtype=np.int32)
    x = meshes.compute_midpoints(mesh, 2, numbers)[:, 0]
    cells = meshes.meshtags(mesh, 2, numbers, np.where(x < 0.5, 7, 8).astype(np.int32))
    facets = meshes.meshtags(
        mesh, 1, meshes.locate_entities_boundary(mesh, 1, lambda x: x[0] > 0.99), 5
    )
    cells.name, facets.name = "cells", "facets"
    mesh.topology.create_connectivity(1, 2)
    return cells, facets


@pytest.mark.parametrize("second", ["tags alone", "mesh and tags", "meshio"])
def test_xdmf_with_functions_and_a_facet_file(second, tmp_path):
    mesh, cells, facets = tagged_square()
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, path := tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(mesh)
        for element in (("Lagrange", 1), ("DG", 0)):
            space = dolfinx.fem.functionspace(mesh, element)
            file.write_function(dolfinx.fem.Function(space, name=element[0]), 0.0)
        file.write_meshtags(cells, mesh.geometry)
    other = tmp_path / "facets.xdmf"
    if second == "meshio":
        lines = [("line", np.array([[0, 1], [1, 2], [2, 3]]))]
        points = np.linspace((1, 0), (1, 1), 4)
        meshio.Mesh(points, lines, cell_data={"name_to_read": [np.full(3, 5)]}).write(other)
    else:
        with dolfinx.io.XDMFFile(MPI.COMM_SELF, other, "w") as file:
            if second == "mesh and tags":
                file.write_mesh(mesh)
            file.write_meshtags(facets, mesh.geometry)
    assert_exact(rh.Mesh(file=path, facet_file=other), (7, 8), ("xmin", "5"))


def test_a_second_mesh_in_an_xdmf_file_is_warned_of(tmp_path):
    mesh, cells, _ = tagged_square()
    other = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 1, 1)
    other.name = "lid"
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, path := tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(mesh)
        file.write_meshtags(cells, mesh.geometry)
        file.write_mesh(other)
    assert "left out: lid" in assert_exact(path, (7, 8), ("xmin", "xmax"), warnings=1).warnings[0]


def test_a_submesh():
    meshes = dolfinx.mesh
    parent = meshes.create_rectangle(MPI.COMM_SELF, [np.array([-1, 0]), np.ones(2)], [8, 3])
    half = meshes.create_submesh(
        parent, 2, meshes.locate_entities(parent, 2, lambda x: x[0] > -0.01)
    )[0]
    cells, facets = tags_of(half)
    result = assert_exact(
        rh.Mesh(mesh=half, cell_tags=cells, facet_tags=facets), (7, 8), ("xmin", "5")
    )
    mean = dolfinx.fem.assemble_scalar(dolfinx.fem.form(result.function() * ufl.dx))
    assert mean == pytest.approx(1.75)
    with pytest.raises(rh.CaseError, match="another mesh"):
        assert_exact(rh.Mesh(mesh=half, cell_tags=tags_of(parent)[0]))
