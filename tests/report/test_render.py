"""The lines drawn on a body are its edges and those of its phases, and no others."""

import numpy as np
import pytest


@pytest.mark.filterwarnings("ignore:The default value of")
def test_cells_that_are_inside_out_get_no_outlines():
    import pyvista

    from radheat_dolfinx.report.render import _cut_open, _outlines

    cube = pyvista.ImageData(dimensions=(5, 5, 5), spacing=(0.25,) * 3).triangulate()
    cells = cube.cells.reshape(-1, 5)[:, 1:].copy()
    cells[::2] = cells[::2, [1, 0, 2, 3]]
    grid = pyvista.UnstructuredGrid({pyvista.CellType.TETRA: cells}, cube.points)
    grid.cell_data["labels"] = np.zeros(len(cells), int)
    lines = _outlines(_cut_open(grid, pyvista.CellType.TETRA).extract_surface())
    assert lines.compute_cell_sizes()["Length"].sum() == pytest.approx(8 + 4 / 2, rel=1e-3)
