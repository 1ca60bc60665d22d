"""Reasons to doubt a fit. Parameters are given by their priors' standard normal scores."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import ndtr

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.inference.likelihood import FEW_READINGS
from radheat_dolfinx.inference.posterior import LENGTH, Chain
from radheat_dolfinx.inference.readings import Record
from radheat_dolfinx.remarks import Remark

_UNDETERMINED = 0.8  # An undetermined parameter keeps this much of its prior's spread.
# Two parameters are not told apart if one keeps so much of its prior's spread, and would keep only
# this share of that if the others were known.
_LOOSE, _TIED = 0.25, 0.25
_PARTNER = 0.5  # The least partial correlation of a parameter that it is tied to.
_BOUND, _TAIL = 2.33, 3.0  # The scores at the edge of a prior that has a bound there, or has none.
_STANDARD_ERRORS = 2  # A misfit must exceed the stated uncertainty by so many standard errors.
_SLACK = 1.1  # It must also be this many times that uncertainty.
# A misfit is gross if it is this share of the readings' range, and so many times their scatter.
_GROSS, _SYSTEMATIC = 0.1, 3
_HOPELESS = 10  # A few readings show no scatter, so their misfit must be so many uncertainties.


def indeterminate(names: list[str], covariance: Array, chain: Chain) -> Iterator[Remark]:
    """The parameters that the data cannot tell apart, and the others that they tell little of."""
    precision, spread = np.linalg.inv(covariance), np.sqrt(covariance.diagonal())
    alone = precision.diagonal() ** -0.5
    partial = np.abs(precision * np.outer(alone, alone)) * (spread > _LOOSE / 2)
    is_tied = (spread > _LOOSE) & (alone < _TIED * spread)
    groups = {tuple(np.flatnonzero(partial[own] > _PARTNER)) for own in np.flatnonzero(is_tied)}
    groups = {own for own in groups if own[1:] and not any(set(own) < set(g) for g in groups)}
    for group in sorted(groups):
        *others, last = (names[index] for index in group)
        text = (
            f"The measurements cannot tell {', '.join(others)} and {last} apart: they fix "
            "a combination of these parameters, and the priors do the rest. Measure one of them "
            "in another way, or add a probe or a test that separates them."
        )
        yield Remark("parameters-confounded", f"parameters.{names[group[0]]}", text)
    # Near a prior's bound a wide range of scores is a narrow one of values, so ranks are compared.
    kept = ndtr(chain.scores).std(axis=0) * np.sqrt(12)
    for index in np.flatnonzero((spread > _UNDETERMINED) & (kept > _UNDETERMINED)):
        if not any(index in group for group in groups):
            text = (
                f"The measurements cannot determine {names[index]}: its posterior is nearly "
                "as wide as its prior, so its best value says little."
            )
            yield Remark("parameter-undetermined", f"parameters.{names[index]}", text)


def at_edges(names: list[str], laws: list[Any], scores: Array) -> Iterator[Remark]:
    """The parameters whose best values press against their priors."""
    for name, law, score in zip(names, laws, scores, strict=True):
        bound = law.support()[int(score > 0)]
        is_bounded = np.isfinite(bound) and law.dist.name not in ("lognorm", "weibull_min")
        if abs(score) > (_BOUND if is_bounded else _TAIL):
            text = (
                f"The best fit of {name} lies at the {'upper' if score > 0 else 'lower'} edge of "
                "its prior, which holds it back. Widen its distribution, or look for a fault in "
                "the case or the readings."
            )
            yield Remark("fit-at-edge", f"parameters.{name}", text)


def misfits(records: list[Record], misses: list[Array]) -> Iterator[Remark]:
    """The probes that miss their readings grossly, or by more than the stated uncertainty."""
    for own, missed in zip(records, misses, strict=True):
        rms = float(np.sqrt(np.mean(missed**2)))
        if len(missed) > FEW_READINGS:
            by_chance = _SYSTEMATIC * np.sqrt(np.mean(np.diff(missed) ** 2) / 2)
        else:
            by_chance = _HOPELESS * (own.uncertainty or rms)
        if rms > max(_GROSS * own.size, by_chance, own.uncertainty or 0):
            text = (
                f"No values of the parameters come near the readings of {own.name!r}: the best fit "
                f"misses them by {rms:.3g} in the root mean square. Check the units of the times "
                "and of the readings, the sign of a heat flow, the probe's place, and the loads. "
                "Until then the other results mean nothing."
            )
            yield Remark("fit-fails", f"measurements.{own.name}", text)
        allowed = max(1 + _STANDARD_ERRORS / np.sqrt(2 * len(own.times)), _SLACK)
        if own.uncertainty and rms > allowed * own.uncertainty:
            text = (
                f"The best fit misses the readings of {own.name!r} by {rms:.3g} in the root mean "
                f"square, which is more than their uncertainty of {own.uncertainty:g}. The case "
                "may leave something out, or a prior may hold the fit back."
            )
            yield Remark("fit-misses", f"measurements.{own.name}.uncertainty", text)


def unconverged(chain: Chain) -> Iterator[Remark]:
    """A warning if the chains are too short."""
    if not chain.converged:
        text = (
            f"The sampling of the posterior has not converged: its {chain.steps:,} steps are fewer "
            f"than {LENGTH} autocorrelation times of {chain.autocorrelation:.0f} steps, so the "
            "intervals may be too narrow. Fix a parameter that the measurements cannot tell from "
            "another, or fit their combination as one parameter."
        )
        yield Remark("posterior-not-converged", "parameters", text)
