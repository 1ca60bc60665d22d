"""Save and load the steps that a run has chosen, so that it carries on with the very same."""

from contextlib import suppress
from dataclasses import asdict
from typing import Any

import numpy as np

from radheat_dolfinx.estimation.discretisation_error import Difference
from radheat_dolfinx.estimation.step_choice import Timing
from radheat_dolfinx.storage.files import Unreadable, packed, unpacked, write_whole
from radheat_dolfinx.storage.folder import STEPS, Folder
from radheat_dolfinx.timegrid.time_scheme import TimeScheme


def save_timing(folder: Folder, timing: Timing) -> None:
    """Write the steps and their error: arrays as datasets, and plain numbers in the header."""
    parts = {
        f"{part}/{key}": v
        for part in ("scheme", "error")
        for key, v in asdict(getattr(timing, part)).items()
        if v is not None
    }
    arrays = {name: value for name, value in parts.items() if isinstance(value, np.ndarray)}
    numbers = {name: value for name, value in parts.items() if name not in arrays}
    header = {"case": folder.case, "span": timing.span, "numbers": numbers}
    write_whole({folder.path / STEPS: packed("steps", header, arrays.items())})


def load_timing(folder: Folder) -> Timing | None:
    """The steps that the folder holds for this case; None if it has none that can be read."""
    if folder.holds(STEPS) is not None:
        with suppress(Unreadable):
            header, arrays = unpacked(folder.path / STEPS, "steps")
            parts: dict[str, dict[str, Any]] = {"scheme": {}, "error": {}}
            for name, value in (header["numbers"] | arrays).items():
                part, key = name.split("/")
                parts[part][key] = value
            return Timing(
                TimeScheme(**parts["scheme"]), Difference(**parts["error"]), header["span"]
            )
    return None
