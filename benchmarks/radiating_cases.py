"""Cases of radiation that travels, whose answers are known, for the tests and the benchmark."""

from collections.abc import Callable
from pathlib import Path

import meshio
import numpy as np

import radheat_dolfinx as rh

SIGMA = 5.670374419e-8
VACUUM = {"conductivity": 0, "transparent": True}
CYLINDERS = {(0.9, 0.9): 44.12, (0.1, 0.9): 5.15, (0.9, 0.1): 8.29, (0.1, 0.1): 3.42}
"""The exact flow in W/m between cylinders of 0.08 and 0.14 m at 20 and 0 °C, by emissivities."""

SHELLS = {0.4: 1155.64, 0.5: 1130.20, 0.9: 1081.71, 1.0: 551.19}
"""The exact temperature at each radius of `shells`."""

EQUILIBRIUM = {0.1: 0.9157, 0.5: 0.7042, 1: 0.5534, 2: 0.3901, 5: 0.2077}
"""The flux through a grey slab over that between its bare walls, by its optical thickness (Heaslet
and Warming, 1965)."""

CONDUCTING = {0.01: (0.5675, 0.8456), 0.1: (0.7694, 0.8032), 1: (2.5724, 0.7588)}
"""The flux over σT₁⁴, and the middle's T / T₁, by the ratio N of conduction to radiation (Crosbie
and Viskanta, 1971)."""


def hollow_block(cells: tuple[int, int] = (100, 40)) -> rh.Case:
    """A block with two cavities. It passes 212.45 W/m, and its cold face's middle has 832.8 K."""
    x, y = np.meshgrid(*((np.arange(n) + 0.5) / n for n in cells))
    cavity = (abs(abs(x - 0.5) - 0.23) < 0.17) & (abs(y - 0.5) < 0.4)
    return rh.Case(
        geometry=rh.Image(array=1 * cavity, size=(0.1, 0.04)),
        materials={
            "brick": {"phase": 0, "conductivity": 0.8, "emissivity": 0.85, "heat_capacity": 1.5e6},
            "air": {"phase": 1, "conductivity": 0.05, "transparent": True, "heat_capacity": 1e3},
        },
        boundary={
            "xmin": {"convection": 100, "ambient": 1200},
            "xmax": {"convection": 10, "ambient": 300},
        },
        output={"probes": {"cold": (0.1, 0.02)}},
    )


def duct(cells: tuple[int, int] = (20, 15)) -> rh.Case:
    """An empty duct, each of whose long walls gives off 4224.6 W/m."""
    long, short = {"temperature": 1000, "emissivity": 0.3}, {"temperature": 600, "emissivity": 0.8}
    return rh.Case(
        geometry=rh.Box(size=(0.4, 0.3), cells=cells),
        materials={"inside": VACUUM},
        boundary={"ymin": long, "ymax": long, "xmin": short, "xmax": short},
    )


def rings(path: Path, radii: list[tuple[float, float]], around: int, half: bool = False) -> Path:
    """Write a mesh of concentric rings of quadrilaterals, or of their halves in x ≥ 0.

    Ring i is the group of cells i + 1. Its inner and outer faces are the groups 10 i + 11 and 12.
    """
    angles = np.linspace(-0.5, 0.5 if half else 1.5, around + 1)[: around + half] * np.pi
    points, cells, lines, layers = [], [], [], 8
    here, there = np.arange(around), (np.arange(around) + 1) % len(angles)
    for ring, ends in enumerate(radii):
        nodes = sum(map(len, points)) + len(angles) * np.arange(layers + 1)[:, None]
        circle = np.column_stack([np.cos(angles).round(15), np.sin(angles), 0 * angles])
        points.append(np.vstack([radius * circle for radius in np.linspace(*ends, layers + 1)]))
        corners = [nodes[:-1] + here, nodes[1:] + here, nodes[1:] + there, nodes[:-1] + there]
        cells.append(("quad", np.reshape(corners, (4, -1)).T, ring + 1))
        for side, row in enumerate(nodes[[0, -1]]):
            lines.append(
                ("line", np.column_stack([row + here, row + there]), 10 * ring + 11 + side)
            )
    tags = [np.full(len(nodes), tag) for _, nodes, tag in cells + lines]
    blocks, data = [own[:2] for own in cells + lines], ("gmsh:physical", "gmsh:geometrical")
    mesh = meshio.Mesh(np.vstack(points), blocks, cell_data=dict.fromkeys(data, tags))
    meshio.write(path, mesh, "gmsh22", binary=False)
    return path


def cylinders(path: Path, emissivities: tuple[float, float], meshed: bool) -> rh.Case:
    """Concentric cylinders: as the faces of two solids, or as the walls of a `meshed` gap.

    The inner one is the boundary 11 if the gap is meshed, and else 12.
    """
    radii = [(0.08, 0.14)] if meshed else [(0.07, 0.08), (0.14, 0.15)]
    names, more = (("11", "12"), {}) if meshed else (("12", "21"), {"enclosure": True})
    return rh.Case(
        geometry=rh.Mesh(file=rings(path, radii, 96)),
        materials={"all": VACUUM if meshed else {"conductivity": 10}},
        problem={"temperature_scale": "celsius"},
        boundary={
            name: {"temperature": degrees, "emissivity": emissivity} | more
            for name, degrees, emissivity in zip(names, (20, 0), emissivities, strict=True)
        },
    )


def pixel_cylinders(emissivities: tuple[float, float], pixels: int = 96) -> rh.Case:
    """The cylinders on pixels. The inner one makes the exact flow, so it should have 20 °C."""
    centres = (np.arange(pixels) + 0.5) / pixels * 0.3 - 0.15
    phases = np.digitize(np.hypot(*np.meshgrid(centres, centres)), [0.08, 0.14])
    source = CYLINDERS[emissivities] / (np.pi * 0.05**2)
    return rh.Case(
        geometry=rh.Image(array=phases, size=(0.3, 0.3)),
        materials={
            "core": {"phase": 0, "conductivity": 1e4, "emissivity": emissivities[0]},
            "gap": {"phase": 1} | VACUUM,
            "shell": {"phase": 2, "conductivity": 1e4, "emissivity": emissivities[1]},
        },
        problem={
            "temperature_scale": "celsius",
            "source": f"2 * {source} * max(1 - ((x - 0.15)^2 + (y - 0.15)^2) / 0.05^2, 0)",
        },
        boundary={"all": {"temperature": 0}},
        output={"probes": {"core": {"mean": "core"}}},
    )


def shells(path: Path) -> rh.Case:
    """Two spherical shells, of which the inner makes 30 kW (nemocrys' verification of Elmer)."""
    source = 3e4 / (4 / 3 * np.pi * (0.5**3 - 0.4**3))
    geometry = rh.Mesh(file=rings(path, [(0.4, 0.5), (0.9, 1)], 256, half=True), axisymmetric=True)
    return rh.Case(
        geometry=geometry,
        materials={
            "heater": {"phase": 1, "conductivity": 20},
            "lagging": {"phase": 2, "conductivity": 0.5},
        },
        problem={"source": f"{source} * (x^2 + y^2 < 0.5)"},
        boundary={
            "12": {"emissivity": 0.8, "enclosure": True},
            "21": {"emissivity": 0.5, "enclosure": True},
            "22": {"emissivity": 0.5, "ambient": 300},
        },
        output={
            "probes": {
                str(r): {"mean": name}
                for r, name in zip(SHELLS, ("11", "12", "21", "22"), strict=True)
            }
        },
    )


def slab(
    thickness: float, ratio: float, cold: float, albedo: float = 0, cells: int = 200
) -> rh.Case:
    """A grey slab between black walls, the hot one at 1000 K.

    Args:
        thickness: Its optical thickness.
        ratio: N = kβ / 4σT₁³.
        cold: The cold wall's temperature.
        albedo: The share of the extinction that is scattering.
        cells: The cells through the slab, which is 1 m thick and 1 m high.
    """
    conductivity = 4 * SIGMA * 1e9 * ratio / thickness
    optics = {"absorption": thickness * (1 - albedo), "scattering": thickness * albedo}
    return rh.Case(
        geometry=rh.Box(size=(1, 1), cells=(cells, 1)),
        materials={"medium": {"conductivity": conductivity, "heat_capacity": 1e3} | optics},
        boundary={"xmin": {"temperature": 1000}, "xmax": {"temperature": cold}},
        output={"probes": {str(x): (x, 0.5) for x in (0.25, 0.5, 0.75)}},
    )


def square(cells: int = 40) -> rh.Case:
    """A unit square in radiative equilibrium, with one black wall at 1000 K and three at 0 K."""
    heights = 0.2545, 0.5, 0.7455
    return rh.Case(
        geometry=rh.Box(size=(1, 1), cells=(cells, cells)),
        materials={"medium": {"conductivity": 0, "absorption": 1}},
        problem={"temperature_scale": "kelvin"},
        boundary={"ymin": {"temperature": 1000}, "all": {"temperature": 0}},
        output={"probes": {str(y): (0.5, y) for y in heights}},
    )


def between_plates(emissivities: list[float]) -> Callable[[float, float], float]:
    """The exact flux through a stack of gaps, from the emissivities of all their faces."""
    resistance = sum(1 / own for own in emissivities) - len(emissivities) / 2
    return lambda hot, cold: SIGMA * (hot**4 - cold**4) / resistance
