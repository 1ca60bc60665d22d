"""Find where in time the loads jump, turn a corner, or change quickly."""

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.expressions.bisection import Segments, bisect
from radheat_dolfinx.expressions.intervals import CORNER
from radheat_dolfinx.loads.pulses import INSTANT, Traces, remembered
from radheat_dolfinx.timegrid.schedule import Events

_OUTLINE = 0.03  # A polygon follows each load to this fraction of the load's magnitude.
_MOST_CORNERS = 300  # More corners than this are the roughness of a measured record, not events.
_MOST_PIECES = 5_000  # This limits the sides of a polygon, and the pieces in a search for corners.
_PLAIN_ROUNDS = 20  # So many rounds add only the worst place of each side to a polygon.
_CALLS = 16_384  # A Python function has no interval bounds, so it is sampled at this many times.


def find_events(loads: list[Traces], times: Array) -> Events:
    """The jumps, corners and step limits of some loads, between the first and the last time."""
    found = [(np.zeros((0, 2)), np.zeros((0, 2)), np.zeros((0, 3)))]
    found += (_surveyed(traces, times) for traces in loads)
    jumps, corners, limits = map(np.vstack, zip(*found, strict=True))
    sudden, bent = (_plainest(own, times[-1]) for own in (jumps, corners))
    return Events(sudden, np.setdiff1d(bent, sudden), limits)


@remembered
def _surveyed(traces: Traces, times: Array) -> tuple[Array, Array, Array]:
    """The instants of one load's jumps and of its corners, and its limits on the steps."""
    edges, jumps = traces.scan(times, _CALLS)
    return jumps, _corners(traces, times), _outline(traces, edges, jumps)


def _corners(traces: Traces, times: Array) -> Array:
    """The start and end of each instant in which most traces may have a corner, (corners, 2)."""
    points, found = traces.points, np.zeros((0, 2))

    def may_hide_corner(pieces: Segments) -> Array:
        nonlocal found
        if traces.field.expression is not None and len(pieces) <= _MOST_PIECES:
            bounds = traces.field.bounds(points, points, pieces.start[:, None], pieces.end[:, None])
            rough = (bounds.roughness >= CORNER).mean(axis=1) > 0.5
            if np.any(rough & (pieces.end - pieces.start > INSTANT * times[-1])):
                return rough
            if rough.sum() <= 2 * _MOST_CORNERS:  # A corner on an edge marks two pieces.
                found = np.column_stack([pieces.start, pieces.end])[rough]
        return np.zeros(len(pieces), bool)

    bisect(Segments.between(times), may_hide_corner)
    return found


def _outline(traces: Traces, edges: Array, jumps: Array) -> Array:
    """Limits on the steps, from a polygon that follows the traces (Douglas and Peucker, 1973).

    Each row is the start and the end of a side, and half its length as the longest step there.
    """
    values = np.nan_to_num(traces(edges))
    size = np.abs(values[edges > INSTANT**0.5 * edges[-1]]).max()
    kept = np.isin(edges, [edges[0], edges[-1], *jumps.ravel()])
    rounds = 0
    while kept.sum() < _MOST_PIECES:
        misses = np.max([np.abs(np.interp(edges, edges[kept], v[kept]) - v) for v in values.T], 0)
        side = np.cumsum(kept) - 1
        worst = np.maximum.reduceat(misses, np.flatnonzero(kept))[side]
        if not (added := (misses == worst) & (misses > _OUTLINE * size)).any():
            break
        first = np.unique(side[added], return_index=True)[1]
        places, vertices = np.flatnonzero(added)[first], np.flatnonzero(kept)
        if (rounds := rounds + 1) > _PLAIN_ROUNDS:
            # On a periodic load each round peels off a single period. So a side that is still
            # long also gets a vertex at the worst place of its middle third.
            start, end = vertices[side], np.append(vertices, len(edges))[side + 1]
            central = np.abs(np.arange(len(edges)) - (start + end) / 2) < (end - start) / 6
            worst = np.maximum.reduceat(misses * central, vertices)[side]
            kept |= (misses == worst) & (misses > size / 2) & central
        kept[places] = True
    start, end = edges[kept][:-1], edges[kept][1:]
    return np.column_stack([start, end, (end - start) / 2])[end - start > 16 * INSTANT * edges[-1]]


def _plainest(instants: Array, end: float) -> Array:
    """The time with the fewest digits in each instant, which is likely the one the user typed."""
    slack, found = 2 * INSTANT * end, [0.0]
    for low, high in sorted(instants.tolist()):
        tries = (float(f"{(low + high) / 2:.{digits}e}") for digits in range(17))
        time = next(time for time in tries if low - slack <= time <= high + slack)
        if found[-1] + 2 * slack < time < end - 2 * slack:
            found.append(time)
    return np.array(found[1:])
