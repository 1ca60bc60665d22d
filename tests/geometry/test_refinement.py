"""Split cells fill the old ones, fit each other, and inherit what those had."""

import numpy as np
import pytest
from helpers import assert_same, block, solve

import radheat_dolfinx as rh
from radheat_dolfinx.geometry.body import build_medium
from radheat_dolfinx.geometry.refinement import refined
from radheat_dolfinx.runtime.stack import MPI, dolfinx


def test_a_refined_grid_is_the_finer_grid():
    kappa, tables = np.array([[1.0, 5, 2], [7, 1, 3]]), {"problem": {"source": "x"}}
    tables["boundary"] = {"xmin": {"temperature": 1}}
    coarse = block((3, 2), material={"conductivity": kappa.ravel()}, **tables)
    fine = block((9, 6), material={"conductivity": np.kron(kappa, np.ones((3, 3)))}, **tables)
    assert_same(solve(coarse.replace(geometry={"refine": 3})), solve(fine), 1e-12)


@pytest.mark.parametrize("parts", [2, 3])
@pytest.mark.parametrize("kind", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_a_refined_mesh(kind, parts):
    cell, dimension = dolfinx.mesh.CellType[kind], 2 + kind.endswith("hedron")
    make = dolfinx.mesh.create_unit_square if dimension == 2 else dolfinx.mesh.create_unit_cube
    mesh = make(MPI.COMM_SELF, *[2] * dimension, cell)
    top = dolfinx.mesh.locate_entities_boundary(mesh, dimension - 1, lambda x: x[1] == 1)
    tags = dolfinx.mesh.meshtags(mesh, dimension - 1, top, 7)
    layers = {"m": {"conductivity": lambda x: np.where(x[1] < 0.5, 1.0, 3.0)}}
    held = {"7": {"temperature": 1}, "ymin": {"temperature": 0}}
    case = rh.Case(geometry=rh.Mesh(mesh=mesh, facet_tags=tags), materials=layers, boundary=held)
    domain, properties, _ = build_medium(case)
    finer, _, nodes = refined(domain, properties, parts)
    assert len(finer.points) == (2 * parts + 1) ** dimension
    assert len(finer.exterior) == len(domain.exterior) * parts ** (dimension - 1)
    np.testing.assert_allclose(finer.volumes, 1 / len(finer.cells))
    np.testing.assert_allclose(finer.points[nodes], domain.points, atol=1e-15)
    assert solve(case.replace(geometry={"refine": parts})).heat_flow["7"] == pytest.approx(1.5)
