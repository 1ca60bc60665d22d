"""Read the arrays of a netCDF file, which is the container of an Exodus mesh.

netCDF 4 is HDF5. The three classic formats are parsed here, because SciPy's reader lacks the one
with 64-bit counts, and the netCDF4 package would load one more HDF5 library into the process.
"""

import math
import mmap
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.readers.guard import Damaged
from radheat_dolfinx.readers.hdf5 import is_hdf5, opened_hdf5

# NumPy's type for each of netCDF's type numbers.
_TYPES = ("", "i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8")


@dataclass(frozen=True)
class Variable:
    """An array with its attributes.

    Attributes:
        values: The array, which is read from the disk when it is indexed.
        attributes: The attributes by name, where text is bytes or a string.
    """

    values: Any
    attributes: Any


@contextmanager
def opened_netcdf(path: Path) -> Iterator[dict[str, Variable]]:
    """The variables by name. Of a classic file, those that grow with time are left out."""
    if is_hdf5(path):
        with opened_hdf5(path) as file:
            yield {name: Variable(item, item.attrs) for name, item in file.items()}
    else:
        with path.open("rb") as file:
            data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        yield dict(_classic_variables(_Header(data)))


class _Header:
    """Reads the header of a classic file, entry by entry."""

    def __init__(self, data: mmap.mmap) -> None:
        self.data, self.position = data, 4
        version = data[3]
        self.count_type = ">i8" if version == 5 else ">i4"
        self.offset_type = ">i4" if version == 1 else ">i8"

    def array_at(self, position: int, dtype: str, count: int) -> Array:
        if count < 0 or position + count * np.dtype(dtype).itemsize > len(self.data):
            raise Damaged("an array lies beyond its end")
        return np.frombuffer(self.data, dtype, count, position)

    def array(self, dtype: str, count: int) -> Array:
        values = self.array_at(self.position, dtype, count)
        self.position += 4 * math.ceil(values.nbytes / 4)
        return values

    def number(self, dtype: str = "") -> int:
        return int(self.array(dtype or self.count_type, 1)[0])

    def names(self) -> Iterator[str]:
        """The name of each entry of a list. The caller reads the rest of the entry."""
        self.number(">i4")  # A tag for the kind of list.
        for _ in range(self.number()):
            yield self.array("S1", self.number()).tobytes().decode(errors="replace")

    def attributes(self) -> dict[str, Array | bytes]:
        found: dict[str, Array | bytes] = {}
        for name in self.names():
            values = self.array(_TYPES[self.number(">i4")], self.number())
            found[name] = values.tobytes() if values.dtype == "S1" else values
        return found


def _classic_variables(header: _Header) -> Iterator[tuple[str, Variable]]:
    header.number()  # The number of times.
    lengths = [header.number() for _ in header.names()]  # The dimension of time has length 0.
    header.attributes()
    for name in header.names():
        shape = [lengths[index] for index in header.array(header.count_type, header.number())]
        attributes, dtype = header.attributes(), _TYPES[header.number(">i4")]
        header.number()  # The size in bytes.
        position = header.number(header.offset_type)
        if all(shape):
            values = header.array_at(position, dtype, math.prod(shape))
            yield name, Variable(values.reshape(shape), attributes)
