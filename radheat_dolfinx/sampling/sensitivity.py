"""Sobol indices from the samples that a run has, each with the half-width of its interval.

They come from a polynomial chaos where that fits well. A step or a rare event defeats polynomials,
and the indices then come from the ranks of the samples, which need no fit.
"""

from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.expressions.scope import Scope
from radheat_dolfinx.sampling.polynomial_chaos import SAMPLES_PER_TERM, Fit, fits

MOST_SAMPLES = 8192
"""The most samples that the indices are found from."""

MICROSTRUCTURE = "microstructure"
"""The name of the input that a random microstructure is."""
NOISE_TERMS = 64
"""The most draws of the noise that a fit takes as linear terms."""

_MOST_TERMS = 500  # The most terms of a polynomial fit, to bound its cost.
_EXPLAINED = 1e-5  # The degree stops growing once a fit leaves less than this of the variance.
_POOR = 0.02  # If a fit leaves more than this of the variance, the ranks are tried as well.
# The half-width of an index from ranks is this many standard errors, since its errors have long
# tails.
_STANDARD_ERRORS = 2.5
_BLOCK = 4  # The differences of this many neighbours in rank count as one independent value.
_UNKNOWN = 0.5  # With this half-width an index may lie anywhere from 0 to 1, so none is given.

type _Indices = Array
"""The first-order indices, the total ones, and the half-widths of both, (4, inputs)."""


def sobol_indices(
    scope: Scope, scores: Array, noise: Array, outputs: Array, unseen: Array, shapes: bool = False
) -> list[dict[str, Any]]:
    """For each output, the indices of each parameter and of the noise. Unknown ones are None.

    Args:
        scope: The parameters and their distributions.
        scores: The parameters' standard normal scores, (parameters, samples).
        noise: The noise's leading draws, (terms, samples).
        outputs: The values whose variance is to be explained, (outputs, samples).
        unseen: The variance of each output from rare events that no sample meets, (outputs,).
        shapes: Whether each sample has its own microstructure, which is then a further input.
    """
    names = [*scope.uncertain, "noise"] if len(noise) else [*scope.uncertain]
    names += [MICROSTRUCTURE] * shapes
    # The noise takes at most a quarter of the terms that the samples allow.
    noise = noise[: max(scores.shape[1] // (4 * SAMPLES_PER_TERM), 1)]
    spread = outputs.std(axis=1)
    varies = spread > 1e-12 * np.abs(outputs).max(axis=1)
    values = ((outputs.T - outputs.mean(axis=1)) / np.where(varies, spread, np.inf)).T
    tried = []
    for fit in fits(scope, scores, noise, values, _MOST_TERMS):
        tried.append(fit)
        if fit.misfit.max() < _EXPLAINED:
            break
    found = []
    for output, own in enumerate(values):
        indices = np.ones((4, len(names)))
        if varies[output] and len(names) == 1 and (tried or shapes):
            indices = np.array(
                [[1.0], [1.0], [0.0], [0.0]]
            )  # The only input gives all the variance.
        elif tried and varies[output]:
            if shapes:
                indices = _with_microstructure(
                    tried, output, np.vstack([scores, noise]), len(scores)
                )
            else:
                indices = _best(tried, output, scores, own, bool(len(noise)))
            if len(names) > 1:  # The variance that no sample shows may belong to any input.
                indices[2:] += unseen[output] / (unseen[output] + spread[output] ** 2)
        found.append(dict(zip(names, map(_entry, indices.T.tolist()), strict=True)))
    return found


def _best(tried: list[Fit], output: int, scores: Array, values: Array, noisy: bool) -> _Indices:
    """Each index from the best fit or from the ranks, whichever has the smaller half-width."""
    fit = min(tried, key=lambda fit: fit.misfit[output])
    indices = _from_fit(fit, output, len(values), noisy)
    if fit.misfit[output] > _POOR:
        ranked = _from_ranks(scores, values, noisy)
        indices = np.where(np.tile(ranked[2:] < indices[2:], (2, 1)), ranked, indices)
    return indices


def _with_microstructure(tried: list[Fit], output: int, draws: Array, parameters: int) -> _Indices:
    """The indices of the parameters, of the noise if there is any, and of the microstructure.

    The microstructure has no coordinates to fit, so its total index is the variance that the best
    fit leaves. An input that scales the microstructure's effect by 1 + b z makes the squared
    residuals grow as 2 b z, and shares b² of that effect's variance.

    Args:
        tried: The fits.
        output: The output's index in the fits.
        draws: The parameters' scores and then the noise's draws, (inputs, samples).
        parameters: The number of the parameters.
    """
    fit, count = min(tried, key=lambda fit: fit.misfit[output]), draws.shape[1]
    misfit, involved = min(fit.misfit[output], 1.0), fit.involved
    # Each coefficient's square holds about misfit / count of the residuals' variance by chance.
    squares = (fit.coefficients[:, output] ** 2 - misfit / count) * involved.any(axis=1)
    variance = max(squares.sum(), 0) + misfit
    shares, left = squares / variance, misfit / variance
    residuals = fit.residuals[:, output] ** 2 / np.mean(fit.residuals[:, output] ** 2)
    chance = np.var(residuals) / count
    shared = left * np.maximum((draws @ (residuals - 1) / count) ** 2 - chance, 0) / 4
    if len(draws) > parameters:
        shared = np.append(shared[:parameters], shared[parameters:].sum())
    first = np.append(
        shares @ (involved & (involved.sum(axis=1) == 1)[:, None]), left - shared.sum()
    )
    indices = np.clip([first, np.append(shares @ involved + shared, left)], 0, 1)
    # These are two standard errors: of a coefficient's square, and of the residuals' variance.
    own = np.append(4 * np.sqrt((indices[1, :-1] + len(shares) * left / count) * left / count), 0)
    own[-1] = 4 * left * np.sqrt((1 - left) / count)
    errors = own + 2 * np.sqrt(chance) * left * np.minimum(indices[1], 1 - indices[1])
    return np.vstack(
        [indices, errors + np.append(shared, shared.sum()), errors + np.append(shared, 0)]
    )


def _entry(figures: list[float]) -> dict[str, float | None]:
    """One input's entry in the summary. An index that is unknown is None, and so is its error."""
    known = [error < _UNKNOWN for error in figures[2:]]
    keys = "first", "total", "first_error", "total_error"
    return {k: v if own else None for k, v, own in zip(keys, figures, 2 * known, strict=True)}


def _from_fit(fit: Fit, output: int, count: int, noisy: bool) -> _Indices:
    """The indices from a fit's coefficients. Each half-width includes the unexplained variance."""
    involved, misfit = fit.involved, min(fit.misfit[output], 1.0)
    squares = fit.coefficients[:, output] ** 2 * involved.any(axis=1)
    variance = squares.sum() + misfit
    shares, left = squares / variance, misfit / variance
    has_one_input = involved.sum(axis=1) == 1
    first = shares @ (involved & has_one_input[:, None])
    total = shares @ involved
    if noisy:  # The unexplained variance is put down to the noise, which is fitted only linearly.
        total[-1] += left
    indices = np.array([first, total])
    errors = left + 4 * np.sqrt((indices + len(shares) * left / count) * left / count)
    return np.vstack([indices, errors])


def _from_ranks(scores: Array, values: Array, noisy: bool) -> _Indices:
    """The indices by the differences between neighbours in each parameter.

    Neighbours share that parameter and nothing else, so half their mean square difference is the
    variance that the parameter leaves (Gamboa, Gremaud, Klein and Lagnoux, 2022). A total index
    lies between the input's first-order index and what the other inputs' indices leave of 1.
    """
    first, errors = np.zeros(len(scores) + noisy), np.ones(len(scores) + noisy)
    for parameter, own in enumerate(scores):
        ordered = values[np.argsort(own)]
        halves = np.diff(ordered) ** 2 / 2
        squares = (ordered[1:] ** 2 + ordered[:-1] ** 2) / 2
        left = halves.sum() / squares.sum()
        blocks = np.add.reduceat(halves - left * squares, np.arange(0, len(halves), _BLOCK))
        first[parameter] = np.clip(1 - left, 0, 1)
        # One sample more or less in a rare event would move the index by about its own share.
        heaviest = squares.max() / squares.sum()
        errors[parameter] = _STANDARD_ERRORS * np.linalg.norm(blocks) / squares.sum() + heaviest
    least = np.maximum(first - errors, 0)
    most = np.maximum(1 - (least.sum() - least), least)
    first = np.minimum(first, most)
    errors = np.minimum(errors, np.maximum(first - least, most - first))
    return np.array([first, first, errors, np.maximum(first - least, most - first)])
