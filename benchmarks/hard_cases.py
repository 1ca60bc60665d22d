"""The cases on which the tolerance is tried. The tests run them at a small size."""

from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

import radheat_dolfinx as rh

MOVING_SOURCE = (
    "2000 * exp(-((x - 0.5 - 0.3*cos(20*pi*t))^2 + (y - 0.5 - 0.3*sin(20*pi*t))^2) / 0.005)"
)


def two_phase(geometry: object, contrast: float, steps: int, **tables: object) -> rh.Case:
    """The paper's problem on any geometry of phases 0 and 1."""
    return rh.example("periodic").replace(
        geometry=geometry,
        materials={"inclusion": {"conductivity": contrast, "radiation": contrast}},
        time={"step": 0.1 / steps},
        noise=rh.Noise(),
        output=rh.Output(),
        **tables,
    )


def squares(cells: int, contrast: float, steps: int) -> rh.Case:
    """Periodic squares."""
    return two_phase(rh.Periodic(size=(1, 1), cells=(cells, cells), period=0.125), contrast, steps)


def discs(cells: int, contrast: float, steps: int) -> rh.Case:
    """Thirty overlapping discs."""
    geometry = rh.Inclusions(
        size=(1, 1), cells=(cells, cells), count=30, radius=(0.05, 0.1), overlap=True
    )
    return two_phase(geometry, contrast, steps)


def channels(cells: int, contrast: float, steps: int) -> rh.Case:
    """Five thin channels that wind across nearly the whole body."""
    x, y = np.meshgrid(*[(np.arange(cells) + 0.5) / cells] * 2)
    lanes = (y + 0.07 * np.sin(7 * np.pi * x) - 0.07) / 0.17
    inside = (np.abs(lanes % 1 - 0.5) < 0.13) & (lanes > 0) & (lanes < 5) & (np.abs(x - 0.5) < 0.44)
    return two_phase(rh.Image(array=inside, size=(1, 1)), contrast, steps)


def log_normal(cells: int, steps: int) -> rh.Case:
    """A smooth random field whose logarithm has standard deviation 2.5."""
    field = gaussian_filter(np.random.RandomState(0).standard_normal((cells, cells)), cells / 40)
    geometry = rh.Image(array=np.exp(2.5 * field / field.std()), size=(1, 1))
    medium = rh.Material(conductivity="values", radiation="values")
    only = {"matrix": None, "inclusion": None, "medium": medium}
    return two_phase(geometry, 1, steps).replace(materials=only)


def scan_slice(file: Path, contrast: float, steps: int) -> rh.Case:
    """The middle slice of a scan whose grey values from 90 up are fibre."""
    case = two_phase(rh.Image(file=file, slice=50, size=(1, 1)), contrast, steps)
    return case.replace(materials={"matrix": {"phase": (0, 89)}, "inclusion": {"phase": (90, 255)}})


def ring_mesh(rings: int) -> rh.Mesh:
    """Triangles on a disc with a hole; phase 1 is a set of spots."""
    from mpi4py import MPI

    # isort: split
    import basix.ufl
    import ufl
    from dolfinx import mesh
    from scipy.spatial import Delaunay

    circles = []
    for radius in np.linspace(0.15, 0.5, rings + 1):
        angles = np.linspace(0, 2 * np.pi, round(18 * rings * radius), endpoint=False) + 40 * radius
        circles.append(0.5 + radius * np.column_stack([np.cos(angles), np.sin(angles)]))
    points = np.concatenate(circles)
    cells = Delaunay(points).simplices.astype(np.int64)
    cells = cells[cells.max(axis=1) >= len(circles[0])]
    element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    ring = mesh.create_mesh(MPI.COMM_SELF, cells, element, points)
    numbers = np.arange(len(cells), dtype=np.int32)
    x, y, _ = mesh.compute_midpoints(ring, 2, numbers).T
    phases = (np.sin(23 * x) * np.sin(19 * y) > 0.5).astype(np.int32)
    return rh.Mesh(mesh=ring, cell_tags=mesh.meshtags(ring, 2, numbers, phases))


def triangles(cells: int, contrast: float, steps: int) -> rh.Case:
    """The disc with a hole, at about the resolution of a grid with this many cells a side."""
    return two_phase(ring_mesh(round(0.35 * cells)), contrast, steps)


def moving_source(cells: int, contrast: float, steps: int) -> rh.Case:
    """A small hot spot that goes once round the periodic composite."""
    return squares(cells, contrast, steps).replace(problem={"source": MOVING_SOURCE})


def spatial_noise(cells: int, contrast: float, steps: int, modes: int = 200) -> rh.Case:
    """The moving source, under noise that varies in space."""
    noise = rh.Noise(
        amplitude=10, correlation_length=0.1, covariance="exponential", spatial_modes=modes
    )
    return moving_source(cells, contrast, steps).replace(noise=noise)


def balls(cells: int, contrast: float, steps: int) -> rh.Case:
    """Twenty balls in a cube."""
    geometry = rh.Inclusions(size=(1, 1, 1), cells=(cells,) * 3, count=20, radius=(0.1, 0.16))
    bump = "sin(pi*x) * sin(pi*y) * sin(pi*z)"
    problem = {"initial": bump, "source": f"3*pi^2 * exp(pi^2*t) * {bump}"}
    return two_phase(geometry, contrast, steps, problem=problem)
