"""Place random discs, balls and fibres in a box, and find the points of a lattice inside them.

For a `fraction`, the shapes are drawn from a larger region than the box. So the box is a window on
a uniform material, and its faces are like any other cut.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.geometry_table import Fibres, Inclusions
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.runtime import limits

_TRIES = 100_000  # An inclusion that fits at none of this many random places is taken not to fit.
# A fraction is measured on a lattice that does not depend on the mesh. It has this many points
# along the least radius, and at most so many in all.
_PER_RADIUS, _MOST_POINTS = 4, 2**21

type Seed = int | list[int]


@dataclass(frozen=True)
class Ball:
    """A disc or a ball."""

    centre: Array
    radius: float

    def window(self, axes: list[Array]) -> tuple[tuple[slice, ...], Array]:
        """A part of the lattice with these coordinates, and which of its points lie inside.

        Both are indexed as [y, x] or [z, y, x]. The part reaches one point past the ball.
        """
        parts = []
        for x, middle in zip(axes, self.centre, strict=True):
            low, high = x.searchsorted((middle - self.radius, middle + self.radius))
            parts.append(slice(max(low - 1, 0), high + 1))
        squares = [(x[own] - c) ** 2 for x, own, c in zip(axes, parts, self.centre, strict=True)]
        return tuple(parts[::-1]), np.asarray(sum(np.ix_(*squares[::-1])) < self.radius**2)

    def covered(self, axes: list[Array]) -> tuple[Array, ...]:
        """The indices, [y, x] or [z, y, x], of the lattice's points that lie inside."""
        parts, inside = self.window(axes)
        return tuple(i + own.start for i, own in zip(inside.nonzero(), parts, strict=True))


@dataclass(frozen=True)
class Fibre:
    """A straight cylinder without ends, through a `point` and along a unit `direction`."""

    point: Array
    direction: Array
    radius: float

    def covered(self, axes: list[Array]) -> tuple[Array, ...]:
        """The indices, [z, y, x], of the lattice's points that lie inside.

        Each plane across the fibre's main axis cuts it in an ellipse. Only the points near these
        ellipses are tried.
        """
        main = int(np.abs(self.direction).argmax())
        steps = (axes[main] - self.point[main]) / self.direction[main]
        reach = self.radius / abs(self.direction[main])
        indices: list[Array] = []
        for axis, x in enumerate(axes):
            if axis == main:
                indices.append(np.arange(len(x))[:, None, None])
                continue
            middles = self.point[axis] + steps * self.direction[axis]
            low, high = x.searchsorted(middles - reach), x.searchsorted(middles + reach)
            width = (high - low).max()
            own = np.minimum(low, len(x) - width)[:, None] + np.arange(width)
            indices.append(np.expand_dims(own, 1 + (axis == min({0, 1, 2} - {main}))))
        offsets = [x[own] - start for x, own, start in zip(axes, indices, self.point, strict=True)]
        along = sum(offset * part for offset, part in zip(offsets, self.direction, strict=True))
        inside = sum(offset**2 for offset in offsets) - along**2 < self.radius**2
        return tuple(own[inside] for own in np.broadcast_arrays(*indices[::-1]))


def cell_centres(size: tuple[float, ...], counts: tuple[int, ...]) -> list[Array]:
    """The coordinates of a grid's cell centres along each axis."""
    return [(np.arange(n) + 0.5) * (length / n) for length, n in zip(size, counts, strict=True)]


def balls(box: Inclusions, seed: Seed) -> list[Ball]:
    """The inclusions of a box. They depend only on the seed, and not on any mesh."""
    random = np.random.RandomState(seed)
    if box.count is not None:
        return [Ball(own[:-1], own[-1]) for own in _counted(box, box.count, random)]
    return _filled(box, _endless_balls(box, random))


def fibres(box: Fibres, seed: Seed) -> list[Fibre]:
    """The fibres of a box, as a Poisson process of lines."""
    return _filled(box, _endless_fibres(box, np.random.RandomState(seed)))


def _counted(box: Inclusions, count: int, random: np.random.RandomState) -> Array:
    """A row of centre and radius for each inclusion, by random sequential addition."""
    low, high = [*np.zeros(len(box.size)), box.radius[0]], [*box.size, box.radius[1]]
    placed = random.uniform(low, high, (count, len(low)))
    for done in range(0 if box.overlap else count):
        found = _apart(random, placed[done], placed[:done], (low, high))
        if found is None:
            raise CaseError(
                "count",
                f"only {done} of {count} inclusions could be placed apart. Lower count or radius, "
                "or set overlap = true.",
            )
        placed[done] = found
    return placed


def _apart(
    random: np.random.RandomState,
    first: Array,
    placed: Array,
    bounds: tuple[list[float], list[float]],
    period: Array | None = None,
) -> Array | None:
    """A row of centre and radius that misses all the `placed` rows; None if none is found.

    Each try after the `first` draws both anew, so a crowded box ends with more small inclusions.
    With a `period`, distances are those on a torus.
    """
    tries, tried = first[None], 0
    while tried <= _TRIES:
        gaps = np.abs(tries[:, None, :-1] - placed[:, :-1])
        if period is not None:
            gaps = np.minimum(gaps, period - gaps)
        clear = np.all((gaps**2).sum(axis=2) > (tries[:, -1:] + placed[:, -1]) ** 2, axis=1)
        if clear.any():
            return tries[clear.argmax()]
        tried += len(tries)
        tries = random.uniform(*bounds, (min(4 * len(tries), 256), len(first)))
    return None


def _endless_balls(box: Inclusions, random: np.random.RandomState) -> Iterator[Ball]:
    """Balls whose centres lie in the box or near it. They end only if no more fit apart."""
    least, most = box.radius
    period = np.array(box.size) + 2 * most
    bounds = [*np.full(len(period), -most), least], [*(period - most), most]
    placed = np.zeros((0, len(period) + 1))
    while (own := _apart(random, random.uniform(*bounds), placed, bounds, period)) is not None:
        yield Ball(own[:-1], own[-1])
        if not box.overlap:
            placed = np.vstack([placed, own])


def _endless_fibres(box: Fibres, random: np.random.RandomState) -> Iterator[Fibre]:
    """Fibres through the ball around the box, equally likely in all directions within the tilt."""
    middle = np.array(box.size) / 2
    reach, steepest = np.linalg.norm(middle) + box.radius[1], math.sin(math.radians(box.tilt))
    while True:
        turn, around = random.uniform(0, 2 * np.pi, 2)
        rise, distance = random.uniform(-steepest, steepest), reach * math.sqrt(random.uniform())
        level = np.array([math.cos(turn), math.sin(turn), 0])
        direction = math.sqrt(1 - rise**2) * level + [0, 0, rise]
        sideways = np.array([-level[1], level[0], 0])
        offset = math.cos(around) * sideways + math.sin(around) * np.cross(direction, sideways)
        yield Fibre(middle + distance * offset, direction, random.uniform(*box.radius))


def _filled[S: (Ball, Fibre)](box: Inclusions | Fibres, shapes: Iterator[S]) -> list[S]:
    """The first so many shapes that the share of the box which they fill is nearest the wanted."""
    assert box.fraction is not None
    size = np.array(box.size)
    counts = np.ceil(_PER_RADIUS * size / box.radius[0])
    counts = np.ceil(counts * min(_MOST_POINTS / counts.prod(), 1) ** (1 / len(size))).astype(int)
    axes, inside = cell_centres(box.size, tuple(counts)), np.zeros(counts[::-1], bool)
    missing, taken = box.fraction * inside.size, list[S]()
    for shape in shapes:
        points = shape.covered(axes)
        gain = np.count_nonzero(~inside[points])
        if gain >= 2 * missing:
            return taken
        inside[points], missing = True, missing - gain
        taken.append(shape)
        if len(taken) > limits.INCLUSIONS:
            raise CaseError(
                "radius", f"it takes over {limits.INCLUSIONS:,} shapes. Raise it, or lower size."
            )
    raise CaseError(
        "fraction",
        f"inclusions that are placed apart at random fill only {inside.mean():.2f} of the box. "
        "Lower it, give a wider range of radii, or set overlap = true.",
    )
