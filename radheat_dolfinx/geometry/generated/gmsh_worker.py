"""Mesh boxes with ellipsoids by Gmsh. Each job and each answer is a pickle on a standard stream.

This script runs as a process of its own, as `readers/meshes/gmsh_process.py` does. It forks for
each job, so that no mesh depends on those before it, and a crash of Gmsh loses only one.
"""

import itertools
import os
import pickle
import sys
from typing import Any

import numpy as np

_SLACK = 1e-5  # Gmsh's bounding boxes may be this much too large. The body's size is about 1.
_NO_MORE_JOBS = 3  # The exit status of a child that finds its input closed.


def meshed(gmsh: Any, job: dict[str, Any]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points, the simplices and their phases. `fitted.py` describes the job."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    dimension, mesh = len(job["planes"]), gmsh.model.mesh
    phases = _draw(gmsh.model.occ, job)
    for axis, planes in enumerate(job["planes"] if job["periodic"] else ()):
        _match_sides(gmsh.model, dimension, axis, planes[-1])
    _set_sizes(gmsh, job)
    mesh.generate(dimension)
    numbers, points, _ = mesh.getNodes(returnParametricCoord=False)
    kind = mesh.getElementType("Triangle" if dimension == 2 else "Tetrahedron", 1)
    parts = [mesh.getElementsByType(kind, tag)[1].reshape(-1, dimension + 1) for _, tag in phases]
    if not all(map(len, parts)):
        raise ValueError("it left a part without cells")
    used, cells = np.unique(np.vstack(parts), return_inverse=True)
    points = points.reshape(-1, 3)[np.argsort(numbers)][np.searchsorted(np.sort(numbers), used)]
    labels = np.repeat([*phases.values()], [*map(len, parts)])
    return points[:, :dimension], cells.reshape(len(labels), -1), labels


def _draw(occ: Any, job: dict[str, Any]) -> dict[tuple[int, int], int]:
    """Draw the boxes between the planes, and cut them by the shapes. Gives each piece's phase."""
    dimension, boxes, shapes = len(job["planes"]), [], []
    for sides in itertools.product(*map(itertools.pairwise, job["planes"])):
        low, size = [own[0] for own in sides], [own[1] - own[0] for own in sides]
        tag = occ.addRectangle(*low, 0, *size) if dimension == 2 else occ.addBox(*low, *size)
        boxes.append((dimension, tag))
    for centre, radii in zip(job["centres"], job["radii"], strict=True):
        if dimension == 2:
            longer = [1, 0, 0] if radii[0] >= radii[1] else [0, 1, 0]
            tag = occ.addDisk(*centre, 0, max(radii), min(radii), zAxis=[0, 0, 1], xAxis=longer)
        else:
            tag = occ.addSphere(*centre, radii[0])
            if np.ptp(radii):
                occ.dilate([(3, tag)], *centre, *(radii / radii[0]))
        shapes.append((dimension, tag))
    if job["overlap"] and shapes[1:]:
        shapes = occ.fuse(shapes[:1], shapes[1:])[0]
    pieces = occ.fragment(boxes, shapes)[1] if boxes[1:] or shapes else [boxes]
    inside, filled = (
        {piece for own in part for piece in own}
        for part in (pieces[: len(boxes)], pieces[len(boxes) :])
    )
    occ.remove(sorted(filled - inside), recursive=True)
    occ.synchronize()
    return {piece: int(piece in filled) for piece in sorted(inside)}


def _match_sides(model: Any, dimension: int, axis: int, length: float) -> None:
    """Mesh the faces on two opposite sides alike, where they have the same extent."""
    shift = length * np.eye(3)[axis]
    faces = [tag for _, tag in model.getEntities(dimension - 1)]
    bounds = np.array([model.getBoundingBox(dimension - 1, tag) for tag in faces]).reshape(-1, 2, 3)
    move = np.eye(4)
    move[:3, 3] = shift
    for low in np.flatnonzero(bounds[:, 1, axis] < _SLACK):
        for high in np.flatnonzero(np.abs(bounds - bounds[low] - shift).max(axis=(1, 2)) < _SLACK):
            model.mesh.setPeriodic(dimension - 1, [faces[high]], [faces[low]], move.ravel())


def _set_sizes(gmsh: Any, job: dict[str, Any]) -> None:
    """Set the cells' sizes: by a formula and the curvature, or by their values on an older mesh."""
    field, is_first = gmsh.model.mesh.field, isinstance(job["sizes"], str)
    if is_first:
        field.setString(tag := field.add("MathEval"), "F", job["sizes"])
    else:
        rows, view = job["sizes"], gmsh.view.add("sizes")
        kind = "ST" if len(job["planes"]) == 2 else "SS"
        gmsh.view.addListData(view, kind, len(rows), rows.ravel())
        field.setNumber(tag := field.add("PostView"), "ViewTag", view)
    field.setAsBackgroundMesh(tag)
    gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", job["segments"])
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", is_first)
    gmsh.option.setNumber("Mesh.LcIntegrationPrecision", 1e-4)


def serve() -> None:
    """Answer jobs until the input ends. An answer is a mesh, or the text of an error."""
    import gmsh

    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Gmsh's libraries may print.
    while True:
        if not os.fork():
            try:
                job = pickle.load(sys.stdin.buffer)
            except EOFError:
                os._exit(_NO_MORE_JOBS)
            try:
                answer: object = meshed(gmsh, job)
            except Exception as error:  # Gmsh has no class of its own for errors.
                answer = str(error)
            pickle.dump(answer, answers)
            answers.flush()
            os._exit(0)
        if os.wait()[1]:
            return


if __name__ == "__main__":
    serve()
