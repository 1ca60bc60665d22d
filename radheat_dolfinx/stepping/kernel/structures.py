"""Load the kernel, and mirror the structures of ``c/kernel.h`` that Python fills in."""

import ctypes
import functools
import os
from pathlib import Path
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.runtime.compiler import BuildFailed, library

LANES = 8
"""The most samples that the kernel advances together."""

BUILDS = 1, 4, LANES
"""The lanes of each build. A few samples take the narrowest that holds them."""

SOURCES = Path(__file__).with_name("c")

_INT, _REAL, _POINTER = ctypes.c_int64, ctypes.c_double, ctypes.c_void_p


class Unsupported(Exception):
    """The kernel does not know a law, so NumPy must solve the case."""


def is_wanted() -> bool:
    """Whether the kernel may be used. ``RADHEAT_KERNEL=0`` leaves all work to NumPy and PETSc."""
    return os.environ.get("RADHEAT_KERNEL") != "0"


@functools.cache
def built(lanes: int) -> ctypes.CDLL | BuildFailed:
    """The kernel for so many lanes, which is compiled on first use; or why that has failed."""
    try:
        kernel = library("kernel", SOURCES, f"-DLANES={lanes}")
    except BuildFailed as failure:
        return failure
    kernel.create.argtypes, kernel.create.restype = [_POINTER, _INT], _POINTER
    kernel.advance.argtypes, kernel.advance.restype = [_POINTER] * 2, _INT
    kernel.effort.argtypes, kernel.destroy.argtypes = [_POINTER] * 2, [_POINTER]
    kernel.count_entries.argtypes = [_INT, *[_POINTER] * 5]
    kernel.list_rows.argtypes = [_INT, *[_POINTER] * 6]
    return kernel


def _fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class Structure(ctypes.Structure):
    """A C structure that keeps alive the arrays which it points to."""

    def set(self, **values: Any) -> None:
        """Set some fields. A field that is given an array points to its data."""
        vars(self).update({f"_{name}": value for name, value in values.items()})
        for name, value in values.items():
            if isinstance(value, np.ndarray):
                assert value.flags.c_contiguous
                value = value.ctypes.data
            elif isinstance(value, ctypes.Array):
                value = ctypes.addressof(value)
            setattr(self, name, value)


class Input(Structure):
    """Numbers by step, point and sample."""

    _fields_ = _fields(_POINTER, "data") + _fields(_INT, "per_step per_point per_sample")

    @classmethod
    def of(cls, values: Array) -> "Input":
        """The input for an array of up to three axes. An axis of length 1 is repeated."""
        values = np.ascontiguousarray(values, float)
        values = values.reshape((1,) * (3 - values.ndim) + values.shape)
        pairs = zip(values.strides, values.shape, strict=True)
        step, point, sample = (stride // values.itemsize * (n > 1) for stride, n in pairs)
        own = cls()
        own.set(data=values, per_step=step, per_point=point, per_sample=sample)
        return own


class Term(Structure):
    """A nonlinear term."""

    _fields_ = (
        _fields(_INT, "kind stored power points first width nodes length entries")
        + _fields(_POINTER, "columns gather weights jacobian places program inputs polygons")
        + _fields(_REAL, "constant zero typical")
    )


class Pattern(Structure):
    """The pattern of the factor."""

    _fields_ = _fields(_INT, "size panels entries") + _fields(
        _POINTER, "first starts places rows panel"
    )


class Equations(Structure):
    """What does not change in a run."""

    _fields_ = (
        _fields(_INT, "size extended points count noise_shapes known_shapes stages single")
        + _fields(_POINTER, "starts columns mass stiffness places order noise known typical")
        + _fields(_POINTER, "floors terms")
        + _fields(Pattern, "pattern")
        + _fields(_REAL, "renewal tolerance share")
    )


class Block(Structure):
    """Some consecutive steps."""

    _fields_ = (
        _fields(_INT, "first count samples")
        + _fields(_POINTER, "times coefficients lifted loads base")
        + _fields(Input, "noise known")
        + _fields(_POINTER, "states reached hints")
    )
