"""The time scheme: the only part of the equations that knows the length of a step."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array, Sparse

_SAME_STEP = 1e-9  # Steps that differ by less than this fraction differ only by rounding.
_LEVELLING = 4  # A smooth peak's curvature falls by at most this factor in one step.


@dataclass(frozen=True)
class TimeScheme:
    """Backward differences: at the end of step n, du/dt is Σ_j coefficients[n, j] u[n − j].

    Attributes:
        times: The start, and the end of each step. A steady state is one step of no length.
        orders: The order of the step that ends at each time: 1 for backward Euler, 2 for BDF2.
        corners: Whether a load has a jump or a corner at each time.
        shown: The indices of the times at which probes are reported.
        saved: The indices of the times whose fields are kept.
        lumped_for: The length of step that decides where, and how far, the mass is lumped.
        plain: Whether these are the user's own steps of backward Euler. Those take a fixed
            temperature exactly at their ends. All other schemes take the value just before a jump
            there.
    """

    times: Array
    orders: Array
    corners: Array
    shown: Array
    saved: Array
    lumped_for: float
    plain: bool = False

    @classmethod
    def euler(cls, times: Array, saved: Array) -> "TimeScheme":
        """Backward Euler on equal steps."""
        count = len(times)
        ones, none = np.ones(count, int), np.zeros(count, bool)
        return cls(times, ones, none, np.arange(count), saved, float(times[1]), plain=True)

    def split(self, parts: Array | int = 2) -> "TimeScheme":
        """The scheme with each step cut into equal parts. The mass is lumped as before."""
        parts = np.broadcast_to(parts, self.steps)
        ends = np.append(0, np.cumsum(parts))
        places = np.arange(ends[-1] + 1)
        return replace(
            self,
            times=np.interp(places, ends, self.times),
            orders=np.repeat(self.orders, np.append(1, parts)),
            corners=np.isin(places, ends[self.corners]),
            shown=ends[self.shown],
            saved=ends[self.saved],
        )

    def thinned(self, stride: int, kept: Array) -> "TimeScheme":
        """The scheme with every `stride` steps joined into one.

        The times that the mask `kept` marks remain, as do corners, restarts and saved times.
        """
        restarts = (self.orders == 1) & (self.order == 2)
        kept = kept | self.corners | restarts | (np.arange(self.steps + 1) % stride == 0)
        places = np.union1d(np.flatnonzero(kept), self.saved)
        times, orders, corners = (a[places] for a in (self.times, self.orders, self.corners))
        shown, saved = np.arange(len(places)), np.searchsorted(places, self.saved)
        return replace(self, times=times, orders=orders, corners=corners, shown=shown, saved=saved)

    @property
    def order(self) -> int:
        """The highest order of any step."""
        return int(self.orders.max())

    @property
    def steps(self) -> int:
        """The number of steps."""
        return len(self.times) - 1

    @property
    def end(self) -> float:
        """The last time."""
        return float(self.times[-1])

    @property
    def steady(self) -> bool:
        """Whether nothing is stored, so that du/dt is 0."""
        return self.end == 0

    @cached_property
    def lengths(self) -> Array:
        """The length of each step, (steps,). Equal steps are equal to the last bit."""
        lengths = np.diff(self.times)
        changes = np.append(True, np.abs(np.diff(lengths)) > _SAME_STEP * lengths[1:])
        return lengths[changes][np.cumsum(changes) - 1]

    @cached_property
    def ages(self) -> Array:
        """At the end of each step, the time since the start or the last jump, (times,)."""
        restarts = np.where(self.corners[:-1] & (self.orders[1:] == 1), self.times[:-1], 0)
        return self.times - np.append(0, np.maximum.accumulate(restarts))

    @cached_property
    def coefficients(self) -> Array:
        """The weights of u[n], u[n − 1] and u[n − 2] in du/dt at each time, (times, 3).

        Variable-step BDF2 differentiates the parabola through these three states.
        """
        coefficients = np.zeros((len(self.times), 3))
        if not self.steady:
            lengths = self.lengths
            ratio = lengths / np.append(np.inf, lengths[:-1]) * (self.orders[1:] == 2)
            rows = (1 + 2 * ratio) / (1 + ratio), -1 - ratio, ratio**2 / (1 + ratio)
            coefficients[1:] = np.column_stack(rows) / lengths[:, None]
        return coefficients

    @cached_property
    def from_means(self) -> Sparse:
        """The map, (steps, steps), from a load's step means to the loads that put in that heat.

        It is the identity for backward Euler. BDF2 carries a part of each step's heat over to the
        next step, and the map makes up for that.
        """
        if self.order == 1:
            return sp.eye_array(self.steps, format="csr")
        own, _, before = self.coefficients[1:].T
        bands = [own * self.lengths, -before[1:] * self.lengths[:-1]]
        return sp.diags_array(bands, offsets=[0, -1], format="csr")

    def peaks(self, series: Array) -> tuple[Array, Array]:
        """The peak over time of a series, (times, ...), and the time of that peak.

        At order 2 the peak is that of `crests`. At order 1 it is the highest value. A steady
        state has only its last value.
        """
        if self.steady:
            return series[-1], 0 * series[-1]
        if self.order == 2:
            return self.crests(series)
        return series.max(axis=0), self.times[series.argmax(axis=0)]

    def crests(self, series: Array) -> tuple[Array, Array]:
        """The top of the parabola through a series' highest value and its neighbours, and its time.

        Where a load has a corner, the highest value itself is taken. If the series levels off
        beside that value, the sample has a corner of its own, and the parabola counts for less.
        """
        top = series.argmax(axis=0)
        highest = np.take_along_axis(series, top[None], 0)[0]
        if self.steps < 2:
            return highest, self.times[top]
        middle = np.clip(top, 1, self.steps - 1)
        slope, bend = self._parabola(series, middle)
        inside = (middle == top) & ~self.corners[middle] & (bend < 0) & (top > 1)
        slope, bend = np.where(inside, slope, 0), np.where(inside, bend, -1)
        beside = np.clip(middle + np.sign(slope).astype(int), 1, self.steps - 1)
        rounded = np.clip(_LEVELLING * self._parabola(series, beside)[1] / bend, 0, 1)
        offset = -slope / (2 * bend) * rounded
        return highest + slope * offset / 2, self.times[top] + offset

    def _parabola(self, series: Array, middle: Array) -> tuple[Array, Array]:
        """The slope and half the second derivative of the parabola about the `middle` times."""
        (t0, u0), (t1, u1), (t2, u2) = (
            (self.times[middle + k], np.take_along_axis(series, middle[None] + k, 0)[0])
            for k in (-1, 0, 1)
        )
        rise, fall = (u1 - u0) / (t1 - t0), (u2 - u1) / (t2 - t1)
        bend = (fall - rise) / (t2 - t0)
        return rise + bend * (t1 - t0), bend

    def shift(self, step: int) -> float:
        """The factor on the mass matrix in a step's Jacobian, as PETSc calls it."""
        return float(self.coefficients[step, 0])

    @cached_property
    def derivative(self) -> Sparse:
        """The scheme's d/dt, (times, times); 0 at the start."""
        bands = [weights[lag:] for lag, weights in enumerate(self.coefficients.T)]
        return sp.diags_array(
            bands, offsets=[0, -1, -2], shape=(len(self.times),) * 2, format="csr"
        )

    def origin(self, step: int, earlier: list[Array]) -> Array:
        """The state w with du/dt = shift × (u − w), from the `earlier` states, the latest first."""
        shift, *weights = self.coefficients[step]
        if not any(weights[1:]):
            return earlier[0]
        return earlier[0] + weights[1] / shift * (earlier[0] - earlier[1])
