"""The likelihood of the parameters, for a misfit that may be correlated in time.

The best fit is that of least squares. What the readings say of the parameters then lies in the
residuals' components along the few directions in which the parameters can move them. The other
components show the misfit, and so tell how large those few may be by chance. The misfit is white
noise plus a Gaussian process, whose size and correlation are integrated out with the restricted
likelihood. To first order, the posterior has the "sandwich" covariance of least squares.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.inference.least_squares import misfit
from radheat_dolfinx.inference.readings import Blocks

FEW_READINGS = 8
"""With fewer readings than this beyond the parameters, the errors are taken to be independent."""

_SPANS = np.geomspace(0.005, 1, 7)  # The correlation times to try, as shares of the test's length.
_COMMON = 0.0, 0.8  # The correlations that are tried between the misfits of two probes.
_RATIOS = np.geomspace(1e-2, 1e6, 17)  # The variances of the process, over that of the white noise.
_KEPT = 128  # The likeliest so many of these covariances are kept.
_FINEST = 1e-4  # No reading is taken to be finer than this share of the readings' size.
_ALIKE = 0.3  # No probe's misfit is taken to be below this share of that of all probes.
_SHOWN = 2  # A misfit accounts for a stated variance of up to this many times its own.
_GAUSSIAN = 1e6  # Degrees of freedom that make Student's distribution a normal one.


@dataclass(frozen=True)
class Likelihood:
    """A mixture of Student's distributions for the residuals' components along some directions.

    Attributes:
        directions: Orthonormal vectors that span the residuals' Jacobian, (blocks, k).
        covariances: The components' covariance in each member of the mixture, (members, k, k).
        shares: The share of each member.
        freedom: The degrees of freedom.
        across: A bound on the variance along any other direction.
    """

    directions: Array
    covariances: Array
    shares: Array
    freedom: float
    across: float

    @classmethod
    def of(cls, blocks: Blocks, residuals: Array, jacobian: Array, misfits: Array) -> "Likelihood":
        """The likelihood, from the best fit's residuals and their Jacobian, (blocks, parameters).

        `misfits` is the root mean square miss of each record's readings.
        """
        directions, records = np.linalg.qr(jacobian)[0], blocks.records
        freedom, misfits = len(residuals) - directions.shape[1], misfits / blocks.units
        is_stated = np.array([own.uncertainty is not None for own in records])
        if freedom < FEW_READINGS and is_stated.all():
            variance = max(misfit(residuals, jacobian), 1.0) ** 2
            white = variance * np.eye(directions.shape[1])[None]
            return cls(directions, white, np.ones(1), _GAUSSIAN, variance)
        finest = _FINEST * np.array([own.size for own in records]) / blocks.units
        sizes = np.maximum(misfits, np.maximum(_ALIKE * np.sqrt(np.mean(misfits**2)), finest))
        members = _members(blocks, residuals, directions, sizes[blocks.owners])
        evidence, covariances, largest = map(np.concatenate, zip(*members, strict=True))
        kept = np.argsort(-evidence, kind="stable")[:_KEPT]
        # What the misfit does not show of a stated uncertainty may be a constant offset.
        hidden = is_stated * np.maximum(1 - _SHOWN * misfits**2, 0)
        offsets = (
            (blocks.owners == np.arange(len(records))[:, None])
            * blocks.roots
            * hidden[:, None] ** 0.5
        )
        floors = (hidden + finest**2)[blocks.owners]
        further = (directions.T * floors) @ directions + (offsets @ directions).T @ (
            offsets @ directions
        )
        shares = softmax(evidence[kept])
        across = (
            np.exp(shares @ np.log(largest[kept])) + floors.max() + (offsets**2).sum(axis=1).max()
        )
        return cls(directions, covariances[kept] + further, shares, freedom, across)

    @property
    def typical(self) -> Array:
        """The median member's covariance."""
        order = np.argsort(np.linalg.slogdet(self.covariances)[1])
        return self.covariances[order[np.searchsorted(np.cumsum(self.shares[order]), 0.5)]]

    def statistics(self, residuals: Array) -> Array:
        """For each row of residuals: their components, and the sum of the squares of the rest."""
        along = residuals @ self.directions
        return np.column_stack(
            [along, np.sum((residuals - along @ self.directions.T) ** 2, axis=1)]
        )

    def __call__(self, statistics: Array) -> Array:
        """The logarithm of the likelihood of each row of `statistics`, but for a constant."""
        along, count = statistics[:, :-1].T, self.directions.shape[1]
        squares = np.sum(along * np.linalg.solve(self.covariances, along), axis=1)
        members = (self.freedom + count) * np.log1p(squares / self.freedom)
        members += np.linalg.slogdet(self.covariances)[1][:, None]
        mixed = logsumexp(-members / 2, axis=0, b=self.shares[:, None])
        return mixed - statistics[:, -1] / (2 * self.across)


def _members(
    blocks: Blocks, residuals: Array, directions: Array, sizes: Array
) -> Iterator[tuple[Array, Array, Array]]:
    """For each shape of correlation, and for each of the `_RATIOS`: a member of the mixture.

    A member has the logarithm of its posterior chance, its covariance of the components, and its
    largest variance in any direction. White noise alone has half of the prior chance.
    """
    lags = np.abs(blocks.times - blocks.times[:, None]) / (np.ptp(blocks.times) or 1)
    alike, freedom = blocks.owners == blocks.owners[:, None], len(residuals) - directions.shape[1]

    def member(
        values: Array, vectors: Array, ratios: Array, prior: float
    ) -> tuple[Array, Array, Array]:
        variances = 1 + ratios[:, None] * np.maximum(values, 0)
        scaled = vectors.T @ (np.column_stack([directions, residuals]) / sizes[:, None])
        # The last diagonal entry is the root of the generalised least squares.
        pivots = np.abs(
            np.linalg.qr(scaled / np.sqrt(variances)[:, :, None], "r").diagonal(0, 1, 2)
        )
        pivots, spread = np.maximum(pivots, 1e-100), vectors.T @ (directions * sizes[:, None])
        evidence = -np.log(variances).sum(axis=1) / 2 - np.log(pivots[:, :-1]).sum(axis=1)
        variances *= pivots[:, -1:] ** 2 / freedom
        return (
            evidence - freedom * np.log(pivots[:, -1]) + np.log(prior),
            (spread.T * variances[:, None]) @ spread,
            variances.max(axis=1) * sizes.max() ** 2,
        )

    yield member(np.zeros(len(sizes)), np.eye(len(sizes)), np.zeros(1), 1.0)
    shapes = list(itertools.product(_SPANS, (0, 1), _COMMON[: len(blocks.records)]))
    for span, smooth, common in shapes if lags.any() else ():
        # These are Matérn's correlations of the orders 1/2 and 3/2.
        correlation = (1 + smooth * lags / span) * np.exp(-lags / span) * np.where(alike, 1, common)
        values, vectors = np.linalg.eigh(correlation * np.outer(blocks.roots, blocks.roots))
        yield member(values, vectors, _RATIOS, 1 / (len(shapes) * len(_RATIOS)))
