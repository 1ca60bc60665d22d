"""Draw fields with PyVista, off screen: ``python -m radheat_dolfinx.report.render JOB.npz``.

This module runs as a process of its own, because VTK crashes where there is no OpenGL.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
import PIL.PngImagePlugin
import pyvista

_HEXAHEDRON = 12  # VTK's number for this cell type.
_WIDTH = 720  # The width of a panel, in pixels.
_HEIGHTS = 120, 600  # The least and the greatest height of the body, in pixels.
_MARGINS = 200  # The height in pixels for the title, the scale bar and the colour bar.
_BODY = 660  # The greatest width of a 2D body, in pixels.
_BUSY = 60  # Outlines whose total length is over this many times the body's size are drawn fainter.
_VIEW = np.array([-1, -1.4, 0.9])  # The direction from a 3D body to the viewer.
# Outlines are moved by this fraction of _VIEW, or the faces under them would hide them.
_LIFT = 0.003


def render(job_file: Path) -> None:
    """Draw the job's pictures beside it, as 0.png, 1.png and so on."""
    arrays = np.load(job_file)
    job = json.loads(str(arrays["job"]))
    # Single precision in OpenGL, and VTK's tolerances, want a body of unit size.
    points = arrays["points"] - arrays["points"].min(axis=0)
    grid = pyvista.UnstructuredGrid({job["type"]: arrays["cells"]}, points / points.max())
    grid.cell_data["labels"] = arrays["labels"]
    for panel in (panel for panels in job["pictures"] for panel in panels):
        data = grid.cell_data if panel["on_cells"] else grid.point_data
        data[panel["array"]] = arrays[panel["array"]]
    width, height, depth = extent = points.max(axis=0) / points.max()
    shown = (_cut_open(grid, job["type"]) if depth else grid).extract_surface()
    outlines, bar = _outlines(shown), _scale_bar(extent, points.max(), *job["unit"])
    tall = _HEIGHTS[1] if depth else int(np.clip(_BODY * height / width, *_HEIGHTS))
    for number, panels in enumerate(job["pictures"]):
        size = [_WIDTH * len(panels), tall + _MARGINS]
        plotter = pyvista.Plotter(
            off_screen=True, shape=(1, len(panels)), window_size=size, border=False
        )
        for column, panel in enumerate(panels):
            plotter.subplot(0, column)
            _draw(plotter, shown.copy(), panel, column, bool(depth))
            _annotate(plotter, outlines, *bar, bool(depth))
            _aim(plotter, extent, tall)
        signature = PIL.PngImagePlugin.PngInfo()
        signature.add_text("Software", job["software"])
        picture = PIL.Image.fromarray(plotter.screenshot(return_img=True))
        picture.save(job_file.with_name(f"{number}.png"), pnginfo=signature)
        plotter.close()


def _cut_open(grid: Any, cell_type: int) -> Any:
    """A 3D body without the octant that faces the viewer; or without the half, if of tetrahedra."""
    x, y, z = np.array(grid.center) * (1 + 1e-3)
    if cell_type != _HEXAHEDRON:
        # Several planes would leave seams, which would pass for outlines.
        half = grid.clip(normal=(0, -1, 0), origin=(x, y, z))
        return half if half.n_cells else grid
    centres = grid.cell_centers().points
    kept = (centres[:, 0] > x) | (centres[:, 1] > y) | (centres[:, 2] < z)
    return grid.extract_cells(kept) if kept.any() else grid


def _outlines(surface: Any) -> Any:
    """The edges of each label's part of the surface."""
    # Cells may be inside out, and the edge between two such faces would pass for a fold.
    surface = surface.compute_normals(point_normals=False, consistent_normals=True)
    labels = surface.cell_data["labels"]
    parts = (surface.extract_cells(labels == label) for label in np.unique(labels))
    return pyvista.merge(
        [
            part.extract_feature_edges(
                60, non_manifold_edges=False, manifold_edges=False, clear_data=True
            )
            for part in parts
        ]
    )


def _scale_bar(extent: Any, size: float, unit: float, name: str) -> tuple[float, str]:
    """A round length for the scale bar: in the drawing's coordinates, and as its label."""
    most = 0.4 * max(extent[0], 0.3) * size / unit
    power = 10 ** np.floor(np.log10(most))
    length = power * max(digit for digit in (1, 2, 5) if digit * power <= most * (1 + 1e-9))
    return length * unit / size, f"{length:g} {name}"


def _draw(plotter: Any, mesh: Any, panel: dict[str, Any], column: int, solid: bool) -> None:
    """Add one panel's field, colour bar and title. `solid` says whether the body is 3D."""
    height = plotter.window_size[1]
    bar = {
        "title": " " * (column + 1),  # PyVista would merge bars of the same title
        "position_x": 0.1,
        "position_y": 15 / height,
        "width": 0.8,
        "height": 55 / height,
        "label_font_size": 18,
        "fmt": panel["numbers"],
    }
    plotter.add_mesh(
        mesh,
        scalars=panel["array"],
        cmap=panel["colours"],
        clim=panel["range"],
        log_scale=panel["logarithmic"],
        lighting=solid,
        ambient=0.6 * solid,
        diffuse=0.45 if solid else 1.0,
        scalar_bar_args=bar,
    )
    plotter.add_text(panel["title"], position=(30, height - 42), font_size=11)


def _annotate(plotter: Any, outlines: Any, length: float, words: str, solid: bool) -> None:
    """Add the outlines, and a scale bar with this length and these words."""
    if outlines.n_cells:
        total = outlines.compute_cell_sizes(area=False, volume=False)["Length"].sum()
        lifted = outlines.translate(_LIFT * solid * _VIEW)
        plotter.add_mesh(
            lifted, color="white", lighting=False, opacity=0.6 * min(_BUSY / total, 1) ** 0.5
        )
    plotter.add_mesh(pyvista.Line((0, -0.035, 0), (length, -0.035, 0)), color="black", line_width=4)
    where = [(length, -0.12, 0) if solid else (length + 0.015, -0.05, 0)]
    plotter.add_point_labels(
        where, [words], font_size=18, bold=False, shape=None, show_points=False, always_visible=True
    )


def _aim(plotter: Any, extent: Any, tall: int) -> None:
    """Point the camera at a body of this extent, which is drawn `tall` pixels high."""
    plotter.enable_parallel_projection()
    if extent[2]:
        plotter.add_axes(viewport=(0.8, 0.08, 1, 0.26))
        plotter.view_vector(_VIEW, (0, 0, 1))
        plotter.camera.zoom(0.95)
    else:
        plotter.view_xy(bounds=(0, extent[0], 0, extent[1], 0, 0))
        per_pixel = max(extent[0] / _BODY, extent[1] / tall)
        plotter.camera.parallel_scale = per_pixel * (tall + _MARGINS) / 2
    plotter.camera.SetWindowCenter(0, -70 / (tall + _MARGINS))


if __name__ == "__main__":
    render(Path(sys.argv[1]))
