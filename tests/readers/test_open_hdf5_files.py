"""Every reader of HDF5 can read a file that this process holds open, and leaves it open."""

import h5py
import meshio
import numpy as np
import pytest
from mesh_checks import CUBE, assert_fills, read
from test_exodus import written

import radheat_dolfinx as rh
from radheat_dolfinx.geometry.image_domain import image_domain
from radheat_dolfinx.runtime.stack import MPI, dolfinx

MODES = pytest.mark.parametrize(
    "options",
    [{"mode": "r"}, {"mode": "r+"}, {"mode": "r", "locking": False}, {"mode": "r", "swmr": True}],
    ids=str,
)


@MODES
@pytest.mark.parametrize("name", ["a.h5", "a.mat", "a.dream3d"])
def test_volumes(tmp_path, name, options):
    with h5py.File(path := tmp_path / name, "w") as file:
        file["scan"] = np.eye(3)
    with h5py.File(path, **options) as held:
        assert image_domain(rh.Image(file=path, voxel_size=1)).labels.sum() == 3
        assert held["scan"][1, 1] == 1


def test_a_volume_of_which_only_the_dataset_is_held(tmp_path):
    held = h5py.File(path := tmp_path / "a.h5", "w").create_dataset("scan", data=np.eye(3))
    assert image_domain(rh.Image(file=path, voxel_size=1)).labels.sum() == 3
    assert held[1, 1] == 1


@MODES
@pytest.mark.parametrize("name", ["a.med", "a.e", "meshio.xdmf", "dolfinx.xdmf"])
def test_meshes(tmp_path, name, options):
    path = tmp_path / name
    if name == "a.e":
        written(path, CUBE, {1: ("HEX", [range(1, 9)])}, {}, "HDF5")
    elif name == "dolfinx.xdmf":
        mesh = dolfinx.mesh.create_unit_cube(MPI.COMM_SELF, 1, 1, 1)
        with dolfinx.io.XDMFFile(MPI.COMM_SELF, path, "w") as file:
            file.write_mesh(mesh)
            file.write_meshtags(dolfinx.mesh.meshtags(mesh, 3, np.arange(6), 7), mesh.geometry)
    else:
        meshio.Mesh(CUBE, [("hexahedron", [np.arange(8)])]).write(path)
    with h5py.File(path.with_suffix(".h5") if "xdmf" in name else path, **options) as held:
        assert_fills(read(path)[0], 1, 6)
        assert len(held)
