"""Save the progress of the training paths in ``pilots.h5``, until the run has its space."""

import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.reduction.references import Journal, Progress
from radheat_dolfinx.stepping.right_side import padded
from radheat_dolfinx.storage.files import Stack, Unreadable, load, save
from radheat_dolfinx.storage.folder import PILOTS, Folder
from radheat_dolfinx.system.equations import System

SAVE_EVERY = 30.0
"""The seconds between two saves."""


class TrainingFile(Journal):
    """Saves the training paths in a folder, if there is one, and reports their steps. Collective.

    Attributes:
        recalled: The number of finished steps that were read back from the folder.
    """

    def __init__(
        self, folder: Folder | None, system: System, report: Callable[[str], None]
    ) -> None:
        self._folder, self._rows, self._steps = folder, system.unknowns, system.steps
        self._report, self._due = report, time.monotonic() + SAVE_EVERY
        self.recalled = 0

    def recall(self) -> Progress:
        """The saved progress. A damaged file counts as none, so its paths are solved again."""
        folder, rows = self._folder, self._rows
        if folder is None or rows.first(lambda: folder.holds(PILOTS)) is None:
            return Progress()
        with suppress(Unreadable):
            header, arrays = load(rows, folder.path / PILOTS, "pilots", {"vectors": 1})
            stages = {key: [list(s) for s in arrays[f"{key}/stages"]] for key in header["batches"]}
            unresolved = {key: list(map(tuple, arrays[f"{key}/unresolved"])) for key in stages}
            self.recalled = sum(map(len, stages.values()))
            return Progress(arrays["vectors"], stages, unresolved)
        return Progress()

    def note(self, progress: Progress, step: int | None) -> None:
        """Report a finished step, and save if that is due. With no `step`, save at once."""
        assert progress.vectors is not None
        size = progress.vectors.shape[1]
        if step is not None:
            self._report(f"training paths at step {step:,} of {self._steps:,}, in {size} fields")
        if self._folder is None or not self._rows.any(step is None or time.monotonic() > self._due):
            return
        batches = [key for key, steps in progress.stages.items() if steps]
        arrays: dict[str, Array | Stack] = {"vectors": Stack.of(self._rows, progress.vectors, 1)}
        for key in batches:
            steps = [[padded(state, size) for state in stages] for stages in progress.stages[key]]
            arrays[f"{key}/stages"] = np.array(steps)
            arrays[f"{key}/unresolved"] = np.array(progress.unresolved[key])
        header = {**self._folder.stamp, "batches": batches}
        save(self._rows, self._folder.path / PILOTS, "pilots", header, arrays.items())
        self._due = time.monotonic() + SAVE_EVERY

    def discard(self) -> None:
        """Delete the file, once the run has no more use for it."""
        if (folder := self._folder) is not None and self._rows.is_first and folder.holds(PILOTS):
            (folder.path / PILOTS).unlink()
