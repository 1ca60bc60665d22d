"""Set the probes' histories against their measured readings."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.timegrid.time_scheme import TimeScheme

# Consecutive readings are averaged into about this many blocks in all, and each probe keeps at
# least so many.
_BLOCKS, _FEWEST_BLOCKS = 300, 12
_TYPICAL = 0.01  # With no uncertainty stated, a reading's unit is this share of the readings' size.


def interpolation(scheme: TimeScheme, at: Array) -> Sparse:
    """The matrix that takes a probe's values at the shown times to its values `at` other times.

    A step of order 2 has the parabola through its own ends and the time before, as BDF2 has.
    """
    times, rows = scheme.times[scheme.shown], np.arange(len(at))
    if scheme.steady:
        return sp.csr_array((np.ones(len(at)), (rows, 0 * rows + 1)), (len(at), 2))
    step = np.clip(np.searchsorted(times, at), 1, len(times) - 1)
    kinks = np.cumsum(scheme.orders == 1)[scheme.shown]
    columns = np.maximum(step - np.arange(3)[:, None], 0)
    is_smooth = (step > 1) & (kinks[step] == kinks[step - 1])
    last, before, earliest = times[columns]
    share = (at - before) / (last - before)
    # The parabola adds the second divided difference to the straight line.
    bend = is_smooth * (at - last) * (at - before) / (last - earliest)
    ahead, behind = bend / (last - before), bend / np.where(is_smooth, before - earliest, 1)
    weights = np.concatenate([share + ahead, 1 - share - ahead - behind, behind])
    return sp.csr_array((weights, (np.tile(rows, 3), columns.ravel())), (len(at), len(times)))


@dataclass(frozen=True)
class Record:
    """The readings of one probe.

    Attributes:
        name: The probe's name.
        index: Its index among the probes.
        times: The readings' times.
        values: The readings, on the case's scale.
        zero: What the probe's absolute value exceeds its reported one by.
        uncertainty: The stated standard deviation of a reading, if there is one.
        size: The range of all readings of its kind.
    """

    name: str
    index: int
    times: Array
    values: Array
    zero: float
    uncertainty: float | None
    size: float

    def misses(self, scheme: TimeScheme, series: Array) -> Array:
        """The probe less each reading, from all probes' absolute values, (shown times, probes)."""
        return interpolation(scheme, self.times) @ series[:, self.index] - self.zero - self.values


def records(case: Case) -> list[Record]:
    """The case's readings."""
    found, names, kinds = case._measured[0], list(case.output.probes), case.output.is_temperature
    warm = [own[1] for name, own in found.items() if kinds[names.index(name)]]
    listed = []
    for (name, (times, values)), table in zip(
        found.items(), case.measurements.values(), strict=True
    ):
        index = names.index(name)
        size = np.ptp(np.concatenate(warm)) if kinds[index] else np.abs(values).max()
        listed.append(
            Record(name, index, times, values, case._zeros[index], table.uncertainty, size or 1.0)
        )
    return listed


def residuals(
    found: list[Record], scheme: TimeScheme, series: Array
) -> dict[str, dict[str, float]]:
    """The root mean square and the largest size of each record's `Record.misses`."""
    misses = {own.name: np.abs(own.misses(scheme, series)) for own in found}
    return {
        name: {"rms": float(np.sqrt(np.mean(own**2))), "max": float(own.max())}
        for name, own in misses.items()
    }


@dataclass(frozen=True)
class Blocks:
    """The means of consecutive readings, which stand for the readings in a fit.

    A block's *residual* is its miss over its probe's unit, times the root of its number of
    readings. The residuals so have about the sum of squares of the readings' own misses.
    """

    records: list[Record]

    @cached_property
    def _means(self) -> list[Sparse]:
        """For each record, the matrix that takes its readings to the means of its blocks."""
        most, found = max(_BLOCKS // len(self.records), _FEWEST_BLOCKS), []
        for count in (len(own.times) for own in self.records):
            block = np.arange(count) * min(most, count) // count
            found.append(sp.csr_array((1 / np.bincount(block)[block], (block, np.arange(count)))))
        return found

    @cached_property
    def owners(self) -> Array:
        """The record of each block."""
        return np.repeat(np.arange(len(self.records)), [own.shape[0] for own in self._means])

    @cached_property
    def roots(self) -> Array:
        """The root of each block's number of readings."""
        return np.sqrt(np.concatenate([np.diff(own.indptr) for own in self._means]))

    @cached_property
    def times(self) -> Array:
        """The mean time of each block."""
        return np.concatenate(
            [m @ own.times for m, own in zip(self._means, self.records, strict=True)]
        )

    @cached_property
    def units(self) -> Array:
        """Each record's uncertainty. One that states none takes the others' share of its size."""
        shares = [own.uncertainty / own.size for own in self.records if own.uncertainty]
        share = np.mean(shares or _TYPICAL)
        return np.array([own.uncertainty or share * own.size for own in self.records])

    def linear(self, scheme: TimeScheme, probes: int) -> tuple[Sparse, Array]:
        """The map from the probes' absolute values at the shown times to the residuals.

        Returns:
            The matrix, (blocks, times × probes), and the vector that is then subtracted.
        """
        rows, wanted = [], []
        for means, own in zip(self._means, self.records, strict=True):
            one = sp.csr_array(([1.0], ([0], [own.index])), (1, probes))
            rows.append(sp.kron(means @ interpolation(scheme, own.times), one))
            wanted.append(means @ own.values + own.zero)
        weights = self.roots / self.units[self.owners]
        return sp.csr_array(sp.diags_array(weights) @ sp.vstack(rows)), weights * np.concatenate(
            wanted
        )
