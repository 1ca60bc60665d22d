"""Names for the array types used throughout the package."""

from typing import Any

from numpy.typing import NDArray

type Array = NDArray[Any]
type Sparse = Any
"""A SciPy sparse array in CSR form."""
