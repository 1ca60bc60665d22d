"""Exodus files: the sides of every kind of element, in every kind of netCDF file."""

import h5py
import numpy as np
import pytest
from mesh_checks import CUBE, area, assert_fills, conducted, read, refusal, warnings_of
from scipy.io import netcdf_file


def written(path, points, blocks, side_sets, version=1):
    """`blocks` has each block's type and nodes, and `side_sets` each set's elements and sides."""
    arrays = {
        f"coord{x}": np.array(values, float) for x, values in zip("xyz", points.T, strict=False)
    }
    arrays |= {"eb_prop1": list(blocks), "ss_prop1": list(side_sets)}
    types = {}
    for place, (name, nodes) in enumerate(blocks.values(), 1):
        arrays[f"connect{place}"], types[f"connect{place}"] = nodes, name
    for place, pairs in enumerate(side_sets.values(), 1):
        arrays[f"elem_ss{place}"], arrays[f"side_ss{place}"] = np.transpose(pairs)
    arrays = {name: np.array(values) for name, values in arrays.items() if len(values)}
    with (
        h5py.File(path, "w")
        if version == "HDF5"
        else netcdf_file(path, "w", version=version) as file
    ):
        for name, values in arrays.items():
            if version == "HDF5":
                file.create_dataset(name, data=values).attrs["elem_type"] = types.get(name, "")
                continue
            axes = [f"{name}_{axis}" for axis in range(values.ndim)]
            for axis, length in zip(axes, values.shape, strict=True):
                file.createDimension(axis, length)
            variable = file.createVariable(name, "d" if values.dtype == float else "i", axes)
            variable[:], variable.elem_type = values, types.get(name, "none")
    return path


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.e"


GRID = np.array([(x, y) for y in (0, 0.05, 0.1) for x in np.linspace(0, 0.1, 5)])
QUADS = [[1, 3, 13, 11, 2, 8, 12, 6], [3, 5, 15, 13, 4, 10, 14, 8]]
TRIANGLES = [
    [1, 3, 13, 2, 8, 7],
    [1, 13, 11, 7, 12, 6],
    [3, 5, 15, 4, 10, 9],
    [3, 15, 13, 9, 14, 8],
]


@pytest.mark.parametrize("version", [1, 2, "HDF5"])
@pytest.mark.parametrize(
    ("name", "axes", "hot", "cold"),
    [
        ("QUAD8", 2, (1, 4), (2, 2)),
        ("QUAD8", 3, (1, 4), (2, 2)),
        ("SHELL8", 3, (1, 6), (2, 4)),
        ("TRI6", 2, (2, 3), (3, 2)),
        ("TRI6", 3, (2, 3), (3, 2)),
        ("TRI6", 3, (2, 5), (3, 4)),
        ("TRISHELL6", 2, (2, 5), (3, 4)),
    ],
)
def test_quadratic_side_sets(path, name, axes, hot, cold, version):
    blocks = {1: (name, TRIANGLES if "TRI" in name else QUADS)}
    written(path, np.pad(GRID, ((0, 0), (0, axes - 2))), blocks, {10: [hot], 20: [cold]}, version)
    result = conducted(path, "10", "20")
    assert result.heat_flow["10"] == pytest.approx(1000)
    np.testing.assert_allclose(result.mean[-1], 400 - 1000 * result.points[:, 0])


@pytest.mark.parametrize(
    ("name", "nodes", "centres"),
    [
        ("TETRA", [1, 2, 4, 5], [(2, 0, 2), (2, 2, 2), (0, 2, 2), (2, 2, 0)]),
        ("PYRAMID5", [1, 2, 3, 4, 5], [(2, 0, 2), (4, 2, 2), (2, 4, 2), (0, 2, 2), (3, 3, 0)]),
        ("WEDGE", [1, 2, 4, 5, 6, 8], [(3, 0, 3), (3, 3, 3), (0, 3, 3), (2, 2, 0), (2, 2, 6)]),
        ("HEX", range(1, 9), [(3, 0, 3), (6, 3, 3), (3, 6, 3), (0, 3, 3), (3, 3, 0), (3, 3, 6)]),
    ],
)
def test_the_sides_of_solids(path, name, nodes, centres):
    side_sets = {side: [(1, side)] for side in range(1, len(centres) + 1)}
    domain, _ = read(written(path, 6 * CUBE, {1: (name, [nodes])}, side_sets))
    for side, centre in enumerate(centres, 1):
        assert area(domain, str(side)) > 0
        corners = domain.points[np.unique(domain.faces[str(side)])]
        assert corners.mean(axis=0) == pytest.approx(centre)


def test_a_block_of_shells_is_not_the_side_set_of_its_number(path):
    blocks = {2: ("SHELL4", [[1, 2, 3, 4]]), 1: ("HEX8", [range(1, 9)])}
    domain, _ = read(written(path, CUBE, blocks, {2: [(2, 6)]}), warning="1 SHELL4")
    assert_fills(domain, 1, 6)
    assert (domain.points[domain.faces["2"], 2] == 1).all()
    assert (domain.points[domain.faces["block2"], 2] == 0).all()


def test_what_cannot_be_used(path):
    written(path, CUBE[:4], {1: ("SHELL4", [[1, 2, 3, 4]])}, {5: [(1, 1)]})
    assert "flat sides" in warnings_of(path)
    assert "SUPER" in refusal(written(path, CUBE, {1: ("SUPER", [range(1, 9)])}, {}))
    assert "side 7" in refusal(written(path, CUBE, {1: ("HEX", [range(1, 9)])}, {1: [(1, 7)]}))
    path.write_bytes(path.read_bytes()[:-8])
    assert "cut short" in refusal(path)
