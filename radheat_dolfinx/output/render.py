"""Draw fields with PyVista, off screen: ``python -m radheat_dolfinx.output.render JOB.npz``.

It runs as a process of its own, because VTK crashes where there is no OpenGL.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
import PIL.PngImagePlugin
import pyvista

_TYPES = {"triangle": 5, "quadrilateral": 9, "tetrahedron": 10, "hexahedron": 12}
_PANEL = (720, 760)


def render(job_file: Path) -> None:
    """Draw the job's pictures beside it, as 0.png, 1.png and so on."""
    arrays = np.load(job_file)
    job = json.loads(str(arrays["job"]))
    # Single precision in OpenGL, and VTK's tolerances, want a body of unit size.
    points = arrays["points"] - arrays["points"].min(axis=0)
    grid = pyvista.UnstructuredGrid(
        {_TYPES[job["cell_type"]]: arrays["cells"]}, points / points.max()
    )
    for panel in (panel for panels in job["pictures"] for panel in panels):
        data = grid.cell_data if panel["on_cells"] else grid.point_data
        data[panel["array"]] = arrays[panel["array"]]
    flat = not points[:, 2].any()
    shown = grid if flat else _slices(grid)
    for number, panels in enumerate(job["pictures"]):
        size = [_PANEL[0] * len(panels), _PANEL[1]]
        plotter = pyvista.Plotter(
            off_screen=True, shape=(1, len(panels)), window_size=size, border=False
        )
        for column, panel in enumerate(panels):
            plotter.subplot(0, column)
            _draw(plotter, shown.copy(), panel, column, flat)
        signature = PIL.PngImagePlugin.PngInfo()
        signature.add_text("Software", job["software"])
        picture = PIL.Image.fromarray(plotter.screenshot(return_img=True))
        picture.save(job_file.with_name(f"{number}.png"), pnginfo=signature)
        plotter.close()


def _slices(grid: Any) -> Any:
    """Three cuts through the middle, just off it so that they miss a grid's faces."""
    x, y, z = np.array(grid.center) * (1 + 1e-5)
    return grid.slice_orthogonal(x=x, y=y, z=z).combine()


def _draw(plotter: Any, mesh: Any, panel: dict[str, Any], column: int, flat: bool) -> None:
    bar = {
        "title": " " * (column + 1),  # PyVista would merge bars of the same title
        "position_x": 0.1,
        "position_y": 0.03,
        "width": 0.8,
        "height": 0.07,
        "label_font_size": 18,
        "fmt": panel["numbers"],
    }
    plotter.add_mesh(
        mesh,
        scalars=panel["array"],
        cmap=panel["colours"],
        clim=panel["range"],
        log_scale=panel["logarithmic"],
        lighting=False,
        scalar_bar_args=bar,
    )
    plotter.add_text(panel["title"], position="upper_edge", font_size=11)
    plotter.enable_parallel_projection()
    if flat:
        plotter.view_xy()
        width, height = np.ptp(mesh.points, axis=0)[:2]
        plotter.camera.parallel_scale = 0.62 * max(height, 0.9 * width)
    else:
        plotter.add_mesh(mesh.outline(), color="gray")
        plotter.add_axes(viewport=(0, 0.1, 0.2, 0.3))
        plotter.view_vector((-1, -1.4, 0.9), (0, 0, 1))
        plotter.camera.zoom(0.92)
    plotter.camera.SetWindowCenter(0, -0.07)


if __name__ == "__main__":
    render(Path(sys.argv[1]))
