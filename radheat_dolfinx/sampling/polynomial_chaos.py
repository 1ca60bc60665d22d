"""Fit polynomials in the uncertain parameters to the samples' outputs, by least squares."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.expressions.scope import Scope

SAMPLES_PER_TERM = 4
"""The fewest samples for each term of a fit."""

_MOST_DEGREE = 16  # The highest total degree that is tried.
_GRID = np.linspace(-8, 8, 4001)  # Standard normal scores: the quadrature points for expectations.


@dataclass(frozen=True)
class Fit:
    """A polynomial chaos expansion of one total degree.

    Attributes:
        coefficients: The coefficients of the orthonormal terms, (terms, outputs).
        involved: Whether each term depends on each input, (terms, inputs). The inputs are the
            parameters, and then the noise if there is any.
        residuals: The leave-one-out residuals, (samples, outputs).
        misfit: The estimated mean square error of the fit on new samples, (outputs,).
    """

    coefficients: Array
    involved: Array
    residuals: Array
    misfit: Array


def fits(
    scope: Scope, scores: Array, noise: Array, outputs: Array, most_terms: float
) -> Iterator[Fit]:
    """Fits of degree 1, 2 and so on, for as long as there are enough samples.

    Args:
        scope: The parameters and their distributions.
        scores: The parameters' standard normal scores, (parameters, samples).
        noise: Some of the noise's draws, each of which is a linear term, (draws, samples).
        outputs: The values to fit, (outputs, samples).
        most_terms: The most terms of a fit above degree 1.
    """
    bases, count = _bases(scope, scores), scores.shape[1]
    for degree in range(1, _MOST_DEGREE + 1 if bases else 2):
        terms = math.comb(len(scores) + degree, degree) + len(noise)
        if terms > min(count / SAMPLES_PER_TERM, most_terms if degree > 1 else np.inf):
            return
        powers = _powers(len(scores), degree)
        factors = (basis[own] for basis, own in zip(bases, powers.T, strict=True))
        columns = math.prod(factors, start=np.ones((len(powers), count)))
        involved = scipy.linalg.block_diag(powers > 0, np.ones((len(noise), min(len(noise), 1))))
        yield _fit(np.vstack([columns, noise]).T, outputs.T, involved > 0)


def _bases(scope: Scope, scores: Array) -> list[Array]:
    """Each parameter's orthonormal polynomials at the samples, (degree + 1, samples).

    They are polynomials in the parameter itself if it has bounds, and else in its score.
    """
    both = np.hstack([np.tile(_GRID, (len(scores), 1)), scores])
    bases = []
    for law, z, x in zip(scope.uncertain.values(), both, scope.values(both).values(), strict=True):
        bounded = np.isfinite(law.support()).all()
        bases.append(_orthonormal(x if bounded else z)[:, len(_GRID) :])
    return bases


def _orthonormal(x: Array) -> Array:
    """Orthonormal polynomials by Stieltjes' procedure, (degree + 1, points).

    `x` holds a variable at the scores of `_GRID`, which give the inner product, and then at any
    further points.
    """
    weights = np.exp(-(_GRID**2) / 2) / np.exp(-(_GRID**2) / 2).sum()
    x = x - weights @ x[: len(_GRID)]
    found = [np.ones(len(x))]
    for _ in range(_MOST_DEGREE):
        new = x * found[-1]
        for old in found[::-1]:
            new = new - (weights @ (new * old)[: len(_GRID)]) * old
        found.append(new / (np.sqrt(weights @ new[: len(_GRID)] ** 2) or np.inf))
    return np.array(found)


def _powers(count: int, degree: int) -> Array:
    """The exponents of all terms up to a total degree, (terms, parameters), the constant first."""
    chosen = itertools.combinations_with_replacement(range(count + 1), degree)
    return np.array([np.bincount(own, minlength=count + 1)[1:] for own in chosen])


def _fit(columns: Array, values: Array, involved: Array) -> Fit:
    """Fit the terms Ψ, (samples, terms), to the values, (samples, outputs), by QR factorisation.

    The misfit is the leave-one-out error times 1 + trace((ΨᵀΨ)⁻¹), after Chapelle, Vapnik and
    Bengio (2002). That factor allows for a polynomial of high degree that fits the samples and yet
    is huge in the tails that the samples miss.
    """
    frame, triangle = scipy.linalg.qr(columns, mode="economic")
    projected = frame.T @ values
    leverage = np.minimum(np.einsum("st,st->s", frame, frame), 1 - 1e-12)
    residuals = (values - frame @ projected) / (1 - leverage[:, None])
    trace = np.sum(np.maximum(scipy.linalg.svdvals(triangle), 1e-100) ** -2.0)
    misfit = np.mean(residuals**2, axis=0) * (1 + trace)
    return Fit(np.linalg.lstsq(triangle, projected)[0], involved, residuals, misfit)
