"""The batches of samples that a search has solved, so that the same search can repeat them at once.

A search takes the same turns whenever it gets the same answers. So it carries on after a kill by
starting again, and finding its earlier batches here.
"""

import hashlib
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.storage.files import Unreadable, packed, unpacked, write_whole
from radheat_dolfinx.storage.folder import SOLVED

_KIND = "solved"
_SAVE_EVERY = 3.0  # The least number of seconds between two saves.
_WORK_PER_SAVE = 20  # The search goes on for at least this many times as long as a save takes.


class Journal:
    """What some batches gave, by a digest of all that each depends on. One rank holds it.

    Args:
        folder: The output folder; with None, nothing is kept.
        owner: The fingerprint of the work that uses the folder.

    Attributes:
        recalled: The number of samples that the folder held.
    """

    def __init__(self, folder: Path | None = None, owner: str = "") -> None:
        self._path, self._owner, self.recalled = folder and folder / SOLVED, owner, 0
        self._batches: dict[bytes, Array] = {}
        self._due, self._is_saved = time.monotonic() + _SAVE_EVERY, True
        if self._path is not None:
            with suppress(Unreadable):
                header, arrays = unpacked(self._path, _KIND)
                if header["case"] == owner:
                    pieces = np.split(arrays["values"], np.cumsum(arrays["shapes"].prod(axis=1)))
                    for key, shape, own in zip(
                        arrays["keys"], arrays["shapes"], pieces, strict=False
                    ):
                        self._batches[key.tobytes()] = own.reshape(shape)
                    self.recalled = int(arrays["shapes"][:, 0].sum())

    @staticmethod
    def key(meaning: str, draws: Array) -> bytes:
        """The digest of a batch's draws, and of a text that stands for what is done with them."""
        return hashlib.sha1(meaning.encode() + np.ascontiguousarray(draws).tobytes()).digest()

    def find(self, key: bytes) -> Array | None:
        """What a batch gave, (samples, values); None if it is not here."""
        return self._batches.get(key)

    def add(self, key: bytes, values: Array) -> None:
        """Keep what a batch gave, and save the file if that is due."""
        if self._path is not None:
            self._batches[key], self._is_saved = values, False
            if time.monotonic() > self._due:
                self.save()

    def save(self) -> None:
        """Write the file, if there is anything new."""
        if self._path is None or self._is_saved:
            return
        began, batches = time.monotonic(), self._batches.values()
        arrays = {
            "keys": np.array([np.frombuffer(key, np.uint8) for key in self._batches]),
            "shapes": np.array([own.shape for own in batches]),
            "values": np.concatenate([own.ravel() for own in batches]),
        }
        write_whole({self._path: packed(_KIND, {"case": self._owner}, arrays.items())})
        now, self._is_saved = time.monotonic(), True
        self._due = now + max(_SAVE_EVERY, _WORK_PER_SAVE * (now - began))
