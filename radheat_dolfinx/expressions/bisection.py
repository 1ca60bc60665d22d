"""Adaptive bisection: halve pieces, round after round, until a test accepts all of them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from radheat_dolfinx.arrays import Array


class Pieces(Protocol):
    """A set of pieces that a mask can select from, and that can be cut in two."""

    def __len__(self) -> int: ...

    def __getitem__(self, chosen: Array) -> Self: ...

    def halved(self) -> Self:
        """The lower half of every piece, followed by the upper half of every piece."""


@dataclass(frozen=True)
class Segments:
    """Pieces of a line. Each array is (pieces,).

    Attributes:
        start: The lower end of each segment.
        end: The upper end of each segment.
        owner: The index of the first-round segment that each segment was cut from.
    """

    start: Array
    end: Array
    owner: Array

    @classmethod
    def between(cls, edges: Array) -> "Segments":
        """The segments between rising edges."""
        return cls(edges[:-1], edges[1:], np.arange(len(edges) - 1))

    @property
    def middle(self) -> Array:
        """The midpoint of each segment."""
        return (self.start + self.end) / 2

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, chosen: Array) -> "Segments":
        return Segments(self.start[chosen], self.end[chosen], self.owner[chosen])

    def halved(self) -> "Segments":
        """The lower half of every segment, followed by the upper half of every segment."""
        middle = self.middle
        owner = np.concatenate([self.owner, self.owner])
        return Segments(np.append(self.start, middle), np.append(middle, self.end), owner)


def bisect[P: Pieces](
    pieces: P, too_coarse: Callable[[P], Array], most_splits: float = math.inf
) -> list[P]:
    """Halve the pieces that a test marks, and test their halves, until it marks none.

    Args:
        pieces: The pieces to start from.
        too_coarse: Gives the mask of the pieces to halve, (pieces,). It is called once in each
            round, with the halves that the previous round made.
        most_splits: No new round begins after this many pieces have been halved.

    Returns:
        The final pieces, in one set for each round. Together they cover the first pieces.
    """
    final = []
    while len(pieces) and most_splits > 0:
        split = too_coarse(pieces)
        final.append(pieces[~split])
        most_splits -= np.count_nonzero(split)
        pieces = pieces[split].halved()
    return [*final, pieces] if len(pieces) else final


def bisected_edges(
    edges: Array, too_coarse: Callable[[Segments], Array], most_splits: float
) -> Array:
    """Rising edges, with the midpoints that `bisect` adds to the segments between them."""
    final = bisect(Segments.between(edges), too_coarse, most_splits)
    return np.unique(np.concatenate([edges, *(segments.start for segments in final)]))
