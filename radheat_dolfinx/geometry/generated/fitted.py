"""Meshes of triangles or tetrahedra that follow discs and balls, by Gmsh."""

import atexit
import functools
import itertools
import math
import pickle
import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.case.geometry_table import Box, Inclusions, Periodic
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.geometry.domain import Domain, for_each_axis
from radheat_dolfinx.geometry.generated import graded
from radheat_dolfinx.geometry.generated.particles import Seed, balls
from radheat_dolfinx.geometry.interfaces import interfaces
from radheat_dolfinx.runtime import launch, limits

_SEGMENTS = {2: 14, 3: 9}  # By dimension: a first mesh has this many edges around a circle.
# By dimension: for a wanted size h, Gmsh's cells have on average this times h² or h³ of volume.
_VOLUME = {2: 0.43, 3: 0.21}
_BYTES_PER_CELL = 2000  # Gmsh needs about this much memory.
_SHALLOW = 1e-4  # A shape that enters the box by less than this share of its radius is left out.
_SQUEEZED = 0.2  # Moving nodes onto a shape must leave each cell this share of its volume.
_ON_A_PLANE = 1e-9  # A node this close to a plane, as a share of the body, lies on it.
_GIVE_CELLS = "Or give geometry.cells, for a grid."


@dataclass(frozen=True)
class Curved:
    """A box with ellipsoids, whose axes are those of the box.

    Attributes:
        planes: Along each axis, the box's faces and the flat borders between regions.
        centres: The ellipsoids' centres, (count, dimension).
        radii: Their radii along each axis, in the same shape.
    """

    planes: list[Array]
    centres: Array
    radii: Array

    @classmethod
    def of(cls, case: Case, seed: Seed) -> "Curved":
        """The shapes of a case that `has_curves`."""
        box = case.geometry
        assert isinstance(box, Periodic | Inclusions)
        size = np.array(box.size)
        if isinstance(box, Periodic):
            periods = for_each_axis(box.period, len(size), "period")
            counts = np.ceil(size / periods).astype(int)
            if counts.prod(dtype=float) > limits.INCLUSIONS:
                raise CaseError("period", f"it gives over {limits.INCLUSIONS:,} shapes. Raise it.")
            centres = (np.indices(counts).reshape(len(size), -1).T + 0.5) * periods
            radii = np.tile(periods * box.width / 2, (len(centres), 1))
        else:
            placed = balls(box, seed)
            centres = np.reshape([own.centre for own in placed], (-1, len(size)))
            radii = np.outer([own.radius for own in placed], np.ones(len(size)))
        outside = np.linalg.norm((centres - centres.clip(0, size)) / radii, axis=1)
        return cls(graded.planes(case), centres[kept := outside < 1 - _SHALLOW], radii[kept])


def has_curves(body: object) -> bool:
    """Whether a geometry has discs or balls."""
    has_discs = isinstance(body, Periodic) and body.shape == "disc" and body.width > 0
    return has_discs or isinstance(body, Inclusions)


def first_mesh(case: Case, seed: Seed, fineness: float) -> Domain:
    """A mesh that is finer on the shapes and at faces with a condition, times `fineness`."""
    box = case.geometry
    assert isinstance(box, Box)
    unit, loaded = max(box.size), graded.loaded_sides(case)
    formula = repr(size := graded.first_size(box) / unit)
    for axis, end in np.argwhere(loaded[: len(box.size)]).tolist():
        distance = f"abs({'xyz'[axis]} - {end * box.size[axis] / unit!r})"
        formula = f"min({formula}, {graded.AT_A_FACE * size!r} + {graded.GROWTH} * {distance})"
    segments = _SEGMENTS[len(box.size)] / fineness
    return _meshed(case, seed, f"{fineness!r} * {formula}", segments)


def finer_mesh(case: Case, seed: Seed, domain: Domain, shrink: Array) -> Domain:
    """A mesh whose cells are smaller than the `domain`'s by the factors `shrink`, (cells,)."""
    dimension, cells, count = domain.dimension, domain.cells, domain.node_count
    limits.require_cells(int(np.sum(shrink ** -float(dimension))), "", _BYTES_PER_CELL)
    wanted = np.log(shrink * (domain.volumes / _VOLUME[dimension]) ** (1 / dimension))
    sums = np.bincount(cells.ravel(), np.repeat(wanted, cells.shape[1]), count)
    sizes = np.exp(sums / np.bincount(cells.ravel()))
    first, second = np.vstack(
        [cells[:, own] for own in itertools.permutations(range(dimension + 1), 2)]
    ).T
    growth = graded.GROWTH * np.linalg.norm(domain.points[first] - domain.points[second], axis=1)
    for _ in range(3):
        np.minimum.at(sizes, first, sizes[second] + growth)
    corners = np.pad(domain.points[cells], ((0, 0), (0, 0), (0, 3 - dimension))).swapaxes(1, 2)
    rows = np.hstack([corners.reshape(len(cells), -1), sizes[cells]]) / domain.extent.max()
    return _meshed(case, seed, rows, _SEGMENTS[dimension])


def _meshed(case: Case, seed: Seed, sizes: str | Array, segments: float) -> Domain:
    """Mesh the case's shapes, which Gmsh gets in units of the box's longest side.

    Args:
        case: The case.
        seed: The seed of the shapes.
        sizes: The size of the cells, as a formula in x, y and z, or as the rows of a Gmsh view.
        segments: The fewest edges around a circle.
    """
    shapes = Curved.of(case, seed)
    unit = max(own[-1] for own in shapes.planes)
    job = {
        "planes": [own / unit for own in shapes.planes],
        "centres": shapes.centres / unit,
        "radii": shapes.radii / unit,
        "overlap": getattr(case.geometry, "overlap", False),
        "periodic": isinstance(case.geometry, Periodic),
        "sizes": sizes,
        "segments": math.ceil(segments),
    }
    points, cells, labels = _answer(job)
    domain = Domain(points * unit, cells.astype(np.int32), labels.astype(np.int32))
    return on_true_shapes(shapes, domain)


@functools.cache
def _worker() -> tuple[subprocess.Popen[bytes], IO[bytes]]:
    """The process that runs Gmsh, and the file of its messages. It ends when its input closes."""
    if find_spec("gmsh") is None:
        raise CaseError(
            "cells",
            "it is left out, and a mesh that follows curved shapes takes the package gmsh, which "
            f"is missing. Run pip install gmsh. {_GIVE_CELLS}",
        )
    messages = tempfile.TemporaryFile()  # noqa: SIM115 (it lasts as long as the process)
    process = subprocess.Popen(
        [sys.executable, "-P", Path(__file__).with_name("gmsh_worker.py")],
        env=launch.environment_without_launcher() | {"OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=messages,
        start_new_session=True,  # An interruption is for the run to heed, and not for Gmsh.
    )
    atexit.register(_stop, process, messages)
    return process, messages


def _stop(process: subprocess.Popen[bytes], messages: IO[bytes]) -> None:
    """End the worker, with the child that may be meshing."""
    if process.returncode is None:
        launch.end_group(process)
    messages.close()


def _answer(job: dict[str, Any]) -> tuple[Array, Array, Array]:
    process, messages = _worker()
    assert process.stdin is not None
    assert process.stdout is not None
    answer = None
    try:
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            pickle.dump(job, process.stdin)
            process.stdin.flush()
            answer = pickle.load(process.stdout)
    finally:
        if answer is None:
            messages.seek(0)
            said = (messages.read().decode(errors="replace").strip() or "it crashed").splitlines()
            _worker.cache_clear()
            _stop(process, messages)
    if isinstance(answer, tuple):
        return answer
    reason = answer or said[-1]
    remedy = launch.GMSH_LIBRARIES if "shared object" in reason else "Try another seed or width."
    raise CaseError("cells", f"it is left out, but Gmsh failed ({reason}). {remedy} {_GIVE_CELLS}")


def on_true_shapes(shapes: Curved, domain: Domain) -> Domain:
    """The mesh with the nodes between its two phases moved so that the shapes have their volume.

    Flat facets between nodes on a sphere lie inside it. So each node is put as far outside the
    sphere as its facets would on average lie inside.
    """
    from scipy.spatial import KDTree

    found = interfaces(domain, domain.labels == 1)
    if not len(found := found[found.others >= 0]):
        return domain
    nodes, places = np.unique(found.facets.ravel(), return_inverse=True)
    vertices = found.facets.shape[1]
    edges = itertools.combinations(found.corners.swapaxes(0, 1), 2)
    depths = sum(np.sum((a - b) ** 2, axis=1) for a, b in edges) / (2 * vertices * (vertices + 1))
    areas = np.repeat(np.linalg.norm(found.vectors, axis=1), vertices)
    depths = np.bincount(places, areas * np.repeat(depths, vertices)) / np.bincount(places, areas)
    points, size = domain.points[nodes], domain.extent.max()
    near = KDTree(shapes.centres).query(points, range(1, min(len(shapes.centres), 12) + 1))[1]
    scaled = (points[:, None] - shapes.centres[near]) / shapes.radii[near]
    distances = np.abs(np.linalg.norm(scaled, axis=2) - 1) * shapes.radii[near].min(axis=2)
    best = np.arange(len(nodes)), distances.argmin(axis=1)
    scaled, radii = scaled[best], shapes.radii[near[best]]
    # A node on a face of the box, or on the border of a region, moves within that plane.
    offsets = (np.abs(x[:, None] - own) for x, own in zip(points.T, shapes.planes, strict=True))
    free = np.column_stack([own.min(axis=1) > _ON_A_PLANE * size for own in offsets])
    held, moving = (np.sum(scaled**2, axis=1, where=own) for own in (~free, free))
    wanted = (1 + depths / np.mean(radii**2, axis=1)) ** 2
    factors = np.sqrt(
        np.divide(np.abs(wanted - held), moving, out=np.ones(len(held)), where=moving > 0)
    )
    moves = np.zeros(domain.points.shape)
    moves[nodes] = (factors[:, None] - 1) * scaled * radii * free

    def volumes(points: Array) -> Array:
        return np.linalg.det(points[domain.cells[:, 1:]] - points[domain.cells[:, :1]])

    # In the thin gap between two shapes, a whole move may turn a cell over.
    before = volumes(domain.points)
    while (squeezed := volumes(domain.points + moves) / before < _SQUEEZED).any():
        moves[np.unique(domain.cells[squeezed])] /= 2
    return replace(domain, points=domain.points + moves)
