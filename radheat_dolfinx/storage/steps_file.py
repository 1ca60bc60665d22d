"""Save and load the steps that a run has chosen, so that it carries on with the very same."""

from contextlib import suppress
from dataclasses import asdict
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.estimation.discretisation_error import Difference
from radheat_dolfinx.estimation.step_choice import Timing
from radheat_dolfinx.storage.files import Unreadable, packed, unpacked, write_whole
from radheat_dolfinx.storage.folder import STEPS, Folder
from radheat_dolfinx.timegrid.time_scheme import TimeScheme


def flattened(**parts: Any) -> tuple[dict[str, Any], dict[str, Array]]:
    """The fields of some dataclasses by their paths: the plain numbers, and the arrays."""
    values = {
        f"{name}/{key}": value
        for name, part in parts.items()
        for key, value in (asdict(part) if part else {}).items()
        if value is not None
    }
    arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    return {name: value for name, value in values.items() if name not in arrays}, arrays


def fields_of(name: str, values: dict[str, Any]) -> dict[str, Any]:
    """The fields of one dataclass, out of the `flattened` numbers and arrays."""
    return {key.partition("/")[2]: own for key, own in values.items() if key.startswith(f"{name}/")}


def save_timing(folder: Folder, timing: Timing) -> None:
    """Write the steps and their error: arrays as datasets, and plain numbers in the header."""
    numbers, arrays = flattened(scheme=timing.scheme, error=timing.error)
    header = {"case": folder.case, "span": timing.span, "numbers": numbers}
    write_whole({folder.path / STEPS: packed("steps", header, arrays.items())})


def load_timing(folder: Folder) -> Timing | None:
    """The steps that the folder holds for this case; None if it has none that can be read."""
    if folder.holds(STEPS) is not None:
        with suppress(Unreadable):
            header, arrays = unpacked(folder.path / STEPS, "steps")
            scheme, error = (fields_of(n, header["numbers"] | arrays) for n in ("scheme", "error"))
            # The error that release 1.1 has stored leaves out the troughs, and is found again.
            known = Difference(**error) if "judged" in error else None
            return Timing(TimeScheme(**scheme), known, header["span"])
    return None
