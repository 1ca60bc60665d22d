"""Sobol indices from the samples that a run has, by a polynomial chaos of growing degree.

The degree is chosen by leave-one-out validation, and what the polynomial leaves unexplained is
counted in each index's error.
"""

import itertools
import math
from typing import Any

import numpy as np
import scipy.linalg

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.scope import Scope

MOST_SAMPLES = 8192
"""That a fit uses."""

NOISE_TERMS = 64
"""Of the noise's draws, that it takes as linear terms."""

_PER_TERM = 4  # samples
_MOST_TERMS = 500
_MOST_DEGREE = 16
_EXPLAINED = 1e-5  # of the variance: with less left, the degree does not grow
_GRID = np.linspace(-8, 8, 4001)  # standard normal scores, on which moments are taken


def sobol_indices(
    scope: Scope, scores: Array, noise: Array, outputs: Array
) -> list[dict[str, Any]]:
    """For each output, the indices of each parameter and of the noise.

    Args:
        scope: The parameters.
        scores: Their standard normal scores, (parameters, samples).
        noise: The noise's leading draws, (terms, samples).
        outputs: (outputs, samples).
    """
    names, count = [*scope.uncertain, *["noise"] * bool(len(noise))], scores.shape[1]
    noise = noise[: max(count // (4 * _PER_TERM), 1)]
    spread = outputs.std(axis=1)
    varies = spread > 1e-12 * np.abs(outputs).max(axis=1)
    values = ((outputs.T - outputs.mean(axis=1)) / np.where(varies, spread, np.inf)).T
    bases, best = _bases(scope, scores), [(np.inf, np.zeros(0), np.zeros(0))] * len(outputs)
    for degree in range(1, _MOST_DEGREE + 1):
        terms = math.comb(len(scores) + degree, degree) + len(noise)
        if terms > min(count / _PER_TERM, _MOST_TERMS if degree > 1 else np.inf):
            break
        powers = _powers(len(scores), degree)
        columns = np.prod([basis[own] for basis, own in zip(bases, powers.T, strict=True)], axis=0)
        coefficients, left = _fit(np.vstack([columns, noise]).T, values.T)
        involved = scipy.linalg.block_diag(powers > 0, np.ones((len(noise), min(len(noise), 1))))
        tried = zip(left.tolist(), coefficients.T, [involved > 0] * len(left), strict=True)
        best = [min(old, new, key=lambda fit: fit[0]) for old, new in zip(best, tried, strict=True)]
        if left.max() < _EXPLAINED:
            break
    return [
        _indices(names, *fit, count) if own else _indices(names, np.inf, *fit[1:], count)
        for fit, own in zip(best, varies, strict=True)
    ]


def _bases(scope: Scope, scores: Array) -> list[Array]:
    """Each parameter's orthonormal polynomials at the samples, (degree + 1, samples).

    They are in the parameter itself if it has bounds, and else in its score.
    """
    both = np.hstack([np.tile(_GRID, (len(scores), 1)), scores])
    weights = np.exp(-(_GRID**2) / 2) / np.exp(-(_GRID**2) / 2).sum()
    bases = []
    for law, z, x in zip(scope.uncertain.values(), both, scope.values(both).values(), strict=True):
        x = x if np.isfinite(law.support()).all() else z
        x, found = x - weights @ x[: len(_GRID)], [np.ones(len(x))]
        for _ in range(_MOST_DEGREE):  # Stieltjes' procedure
            new = x * found[-1]
            for old in found[::-1]:
                new = new - (weights @ (new * old)[: len(_GRID)]) * old
            found.append(new / (np.sqrt(weights @ new[: len(_GRID)] ** 2) or np.inf))
        bases.append(np.array(found)[:, len(_GRID) :])
    return bases


def _powers(count: int, degree: int) -> Array:
    """The powers of each parameter in all terms up to a total degree, the constant first."""
    chosen = itertools.combinations_with_replacement(range(count + 1), degree)
    return np.array([np.bincount(own, minlength=count + 1)[1:] for own in chosen])


def _fit(columns: Array, values: Array) -> tuple[Array, Array]:
    """The least-squares coefficients, and the mean square of each leave-one-out residual."""
    frame, triangle = scipy.linalg.qr(columns, mode="economic")
    projected = frame.T @ values
    leverage = np.minimum(np.einsum("st,st->s", frame, frame), 1 - 1e-12)
    left = np.mean(((values - frame @ projected) / (1 - leverage[:, None])) ** 2, axis=0)
    return np.linalg.lstsq(triangle, projected)[0], left


def _indices(
    names: list[str], left: float, coefficients: Array, involved: Array, count: int
) -> dict[str, Any]:
    if not np.isfinite(left):
        return {
            name: dict.fromkeys(("first", "total", "first_error", "total_error")) for name in names
        }
    squares = coefficients**2 * involved.any(axis=1)
    left = min(left, 1.0)
    shares, left = squares / (squares.sum() + left), left / (squares.sum() + left)
    first, total = shares @ (involved & (involved.sum(axis=1) == 1)[:, None]), shares @ involved
    if names[-1] == "noise":  # all that is left changes with the noise, but for the misfit
        total[-1] += left

    def error(index: float) -> float:
        return float(
            min(left + 4 * np.sqrt((index + len(shares) * left / count) * left / count), 1)
        )

    return {
        name: {
            "first": float(a),
            "total": float(b),
            "first_error": error(a),
            "total_error": error(b),
        }
        for name, a, b in zip(names, first, total, strict=True)
    }
