"""The package's own shape functions are Basix's."""

import numpy as np
import pytest

from radheat_dolfinx.geometry.domain import CELL_TYPES, shape_functions, shape_values
from radheat_dolfinx.runtime.stack import basix


@pytest.mark.parametrize(("dimension", "vertices"), CELL_TYPES, ids=CELL_TYPES.values())
def test_values_and_gradients_equal_those_of_basix(dimension, vertices):
    cell = basix.CellType[CELL_TYPES[dimension, vertices]]
    points = np.random.RandomState(0).rand(5, dimension) / dimension
    table = basix.create_element(basix.ElementFamily.P, cell, 1).tabulate(1, points)[..., 0]
    assert shape_values(vertices, points.T) == pytest.approx(table[0], abs=1e-14)
    for index, point in enumerate(points):
        found = np.vstack(shape_functions(vertices, point))
        assert found == pytest.approx(table[:, index], abs=1e-14)
