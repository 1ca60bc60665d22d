"""Decide whether the compiled kernel solves a batch of samples, and which build of it."""

import ctypes
from weakref import WeakKeyDictionary

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.remarks import Remark
from radheat_dolfinx.runtime.compiler import BuildFailed
from radheat_dolfinx.stepping.abstract_space import Space
from radheat_dolfinx.stepping.kernel.batch import CompiledBatch
from radheat_dolfinx.stepping.kernel.equations import CompiledSpace
from radheat_dolfinx.stepping.kernel.structures import BUILDS, LANES, Unsupported, built, is_wanted

_BATCH_WORK = 3e6  # A batch does about this many multiplications in an iteration, so that Python's
_BATCH = 2 * LANES, 4800  # share is small. These are the fewest and the most samples in a batch.
_KEPT = 4_000_000  # A batch holds the probes and loads of at most this many steps × samples.

# These are kept beside the spaces, which are sent to other ranks and should stay small.
_compiled = WeakKeyDictionary[object, CompiledSpace | None]()


def _kernel(samples: int) -> tuple[ctypes.CDLL | BuildFailed | None, int]:
    """The build for so many samples, or why there is none; and its number of lanes."""
    lanes = next((lanes for lanes in BUILDS if samples <= lanes), LANES)
    return (built(lanes) if is_wanted() else None), lanes


def compiled_space(space: Space, samples: int) -> CompiledSpace | None:
    """A space's equations for the kernel, or None if NumPy must solve so many samples in it."""
    if not (space.compiles and space.size):
        return None
    if not isinstance(kernel := _kernel(samples)[0], ctypes.CDLL):
        return None
    if (key := space.identity) not in _compiled:
        try:
            _compiled[key] = space.compile(kernel)
        except Unsupported:
            _compiled[key] = None
    return _compiled[key]


def compiled_batch(
    space: Space, draws: Array, tolerance: float, stages: int = 1
) -> CompiledBatch | None:
    """The samples in the kernel, or None if NumPy must solve them."""
    if (compiled := compiled_space(space, draws.shape[2])) is None:
        return None
    kernel, lanes = _kernel(draws.shape[2])
    assert isinstance(kernel, ctypes.CDLL)
    return CompiledBatch(kernel, lanes, space, compiled, draws, tolerance, stages)


def compiled_batch_size(space: Space, samples: int) -> int | None:
    """The samples that the kernel best takes together, out of so many; None if it cannot serve."""
    if (compiled := compiled_space(space, samples)) is None:
        return None
    count = min(_BATCH_WORK / compiled.iteration_work, _KEPT / space.scheme.steps)
    return int(min(max(count // LANES * LANES, _BATCH[0]), _BATCH[1]))


def kernel_notes(space: Space, samples: int) -> list[Remark]:
    """A note for the user, if the kernel could solve the samples but cannot be compiled."""
    if not space.compiles or not isinstance(failure := _kernel(samples)[0], BuildFailed):
        return []
    text = (
        f"The C kernel could not be compiled ({failure}). NumPy solves the samples in its place, "
        "with the same result but more slowly."
    )
    return [Remark("kernel-not-compiled", "", text)]
