"""The standard normal scores of each sample's uncertain parameters."""

import functools
import pickle
import warnings

import numpy as np

from radheat_dolfinx.arrays import Array

REPLICATES = 16
"""The number of independently scrambled Sobol sequences. Their spread gives the sampling error."""

_STREAM = 2**31  # This entry of the seeds keeps the parameters' streams apart from the noise's.
_SKIPPED = 2**20  # A stream skips ahead by this many numbers at a time, to bound the memory.
_BITS = 30  # Each coordinate of a Sobol point has this many bits.


class Scores:
    """The scores of `count` parameters, read in the samples' order. The seed alone fixes them.

    With `sobol`, sample i is point i // 16 of the scrambled replicate i % 16. Parameters that come
    from a file have the scores of its `rows`, by their indices. The samples go through those rows
    in one shuffled order, over and over.
    """

    def __init__(
        self, count: int, seed: int, sobol: bool, rows: dict[int, Array] | None = None
    ) -> None:
        self._count, self._position = count, 0
        self._rows = {
            index: np.random.RandomState([seed, _STREAM + 1]).permutation(own)
            for index, own in (rows or {}).items()
        }
        self._sobol = sobol and count > 0
        self._streams = [np.random.RandomState([seed, _STREAM, j]) for j in range(count)]
        if self._sobol:
            self._sequences = pickle.loads(_scrambled(count, (seed, _STREAM)))

    def take(self, start: int, stop: int) -> Array:
        """The scores of the samples from `start` up to `stop`, (parameters, samples)."""
        scores = np.empty((self._count, stop - start))
        if self._sobol:
            self._from_sequences(start, stop, scores)
        else:
            for stream, row in zip(self._streams, scores, strict=True):
                for skipped in range(self._position, start, _SKIPPED):
                    stream.standard_normal(min(_SKIPPED, start - skipped))
                row[:] = stream.standard_normal(len(row))
        for index, own in self._rows.items():
            scores[index] = own[np.arange(start, stop) % len(own)]
        self._position = stop
        return scores

    def _from_sequences(self, start: int, stop: int, scores: Array) -> None:
        from scipy.special import ndtri

        for replicate, sequence in enumerate(self._sequences):
            first, last = (-((replicate - end) // REPLICATES) for end in (start, stop))
            if first > sequence.num_generated:
                sequence.fast_forward(first - sequence.num_generated)
            if last > first:
                # SciPy warns of counts that are not powers of 2. Half a bit keeps points off 0.
                with warnings.catch_warnings(action="ignore"):
                    points = sequence.random(last - first) + 2.0 ** -(_BITS + 1)
                scores[:, (replicate - start) % REPLICATES :: REPLICATES] = ndtri(points).T


@functools.lru_cache(maxsize=1)  # Scrambling takes far longer than copying.
def _scrambled(count: int, seeds: tuple[int, int]) -> bytes:
    """Each replicate's Sobol sequence, at its start, as a pickle."""
    from scipy.stats import qmc

    generators = (np.random.default_rng([*seeds, r]) for r in range(REPLICATES))
    return pickle.dumps([qmc.Sobol(count, bits=_BITS, seed=random) for random in generators])
