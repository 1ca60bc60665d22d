"""Pick a few samples to represent a run when the errors of its steps and mesh are estimated."""

import warnings
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array

_REPRESENTATIVES = 8  # The most samples that are picked: the kernel solves as many together.
_FEWEST = 6  # Room is left for further samples, but never at the cost of having fewer than this.
_LOOKED_AT = 4096  # At most this many samples are clustered, to bound the cost.
# At most this many probes get samples of their own: the one at the 95 % quantile of the peak, and
# the two beside a limit.
_MOST_QUANTILES = 3


@dataclass(frozen=True)
class Representatives:
    """Some samples of a run.

    Attributes:
        numbers: The samples' numbers, in rising order.
        shares: The share of all samples that each one stands for. The shares sum to 1.
    """

    numbers: Array
    shares: Array

    def with_unweighted(self, numbers: Array) -> "Representatives":
        """Add samples with a share of 0: they are solved, but represent no other samples."""
        joined = np.union1d(self.numbers, numbers)
        shares = np.zeros(len(joined))
        shares[np.searchsorted(joined, self.numbers)] = self.shares
        return Representatives(joined, shares)


def representatives(outcomes: Array, further: int = 0) -> Representatives:
    """One sample from each k-means cluster of the outcomes, and the samples at the 95 % quantiles.

    Args:
        outcomes: Each sample's probes at the end and at their peaks, (2, probes, samples).
        further: The number of other samples that will be solved with these.
    """
    from scipy.cluster.vq import kmeans2, vq

    outcomes = outcomes[..., :_LOOKED_AT]
    rows = outcomes.reshape(-1, outcomes.shape[2])
    spread = rows.std(axis=1)
    varies = spread > 1e-9 * np.abs(rows).max(axis=1)
    points = (rows.T - rows.mean(axis=1)) / np.where(varies, spread, np.inf)

    ranks = np.argsort(outcomes[1, :_MOST_QUANTILES], axis=1, kind="stable")
    at_quantiles = np.unique(ranks[:, round(0.95 * (len(points) - 1))])
    room = _REPRESENTATIVES - further
    count = room if room >= _FEWEST else _REPRESENTATIVES
    clusters = min(count - len(at_quantiles), len(np.unique(points, axis=0)))
    with warnings.catch_warnings(action="ignore"):  # An empty cluster does no harm.
        centres, _ = kmeans2(points, clusters, minit="++", seed=0)
    numbers = np.union1d(at_quantiles, vq(centres, points)[0])
    counts = np.bincount(vq(points, points[numbers])[0], minlength=len(numbers))
    return Representatives(numbers[counts > 0], counts[counts > 0] / len(points))


def beside_limits(peaks: Array, limits: dict[int, float]) -> Array:
    """The numbers of the samples whose peaks lie just below and just above each limit.

    The errors of these samples matter most to the probability of exceeding the limit.

    Args:
        peaks: Each sample's peaks, (probes, samples).
        limits: The limit of some probes, by their rows in `peaks`.
    """
    found = [np.zeros(0, int)]
    for probe, limit in list(limits.items())[:_MOST_QUANTILES]:
        order = np.argsort(peaks[probe], kind="stable")
        place = np.searchsorted(peaks[probe, order], limit)
        found.append(order[max(place - 1, 0) : place + 1])
    return np.unique(np.concatenate(found))
