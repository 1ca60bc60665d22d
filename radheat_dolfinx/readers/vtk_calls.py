"""Call VTK's readers, which serve both meshes and images, so that their errors are raised."""

import locale
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from radheat_dolfinx.arrays import Array


@contextmanager
def complaints_raised() -> Iterator[None]:
    """Raise VTK's errors as OSError. VTK only prints them, and returns what it has read."""
    from vtkmodules import vtkCommonCore

    complaints, window = vtkCommonCore.vtkStringOutputWindow(), vtkCommonCore.vtkOutputWindow
    previous = window.GetInstance()
    window.SetInstance(complaints)
    vtkCommonCore.vtkLogger.SetStderrVerbosity(vtkCommonCore.vtkLogger.VERBOSITY_OFF)
    own_locale = locale.setlocale(locale.LC_ALL)
    try:
        yield
    finally:
        window.SetInstance(previous)
        # VTK 9.4's legacy reader leaves the whole process with ASCII as its encoding.
        locale.setlocale(locale.LC_ALL, own_locale)
    if said := complaints.GetOutput().strip():
        raise OSError("VTK: " + " ".join(said.splitlines()[1:2]).split(": ")[-1])


def to_numpy(array: Any) -> Array:
    """A copy of a VTK array, which outlives its reader."""
    from vtkmodules.util.numpy_support import vtk_to_numpy

    return vtk_to_numpy(array).copy()
