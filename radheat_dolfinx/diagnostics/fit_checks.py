"""Reasons to doubt a fit. Parameters are given by their priors' standard normal scores."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.inference.posterior import LENGTH, Chain
from radheat_dolfinx.inference.readings import Record
from radheat_dolfinx.remarks import Remark

_UNDETERMINED = (
    0.8  # The data tell little of a parameter that keeps this much of its prior's spread.
)
# Two parameters are not told apart if one keeps so much of its prior's spread, and would keep only
# this share of that if the others were known.
_LOOSE, _TIED = 0.25, 0.25
_PARTNER = 0.5  # The least partial correlation of a parameter that it is tied to.
_BOUND, _TAIL = 2.33, 3.0  # The scores at the edge of a prior that has a bound there, or has none.
_STANDARD_ERRORS = (
    2  # A misfit must exceed the stated uncertainty by so many of its standard errors.
)
_SLACK = 1.1  # It must also be this many times that uncertainty.


def indeterminate(names: list[str], covariance: Array) -> Iterator[Remark]:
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
    for index in np.flatnonzero(spread > _UNDETERMINED):
        if not any(index in group for group in groups):
            text = (
                f"The measurements cannot determine {names[index]}: its posterior is nearly "
                "as wide "
                "as its prior, so its best value says little."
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


def misfits(records: list[Record], residuals: dict[str, dict[str, float]]) -> Iterator[Remark]:
    """The probes that miss their readings by more than the stated uncertainty."""
    for own in records:
        allowed = max(1 + _STANDARD_ERRORS / np.sqrt(2 * len(own.times)), _SLACK)
        if own.uncertainty and (rms := residuals[own.name]["rms"]) > allowed * own.uncertainty:
            text = (
                f"The best fit misses the readings of {own.name!r} by {rms:.3g} in the root mean "
                f"square, which is more than their uncertainty of {own.uncertainty:g}. The case "
                "may leave something out. The posterior allows for the larger misfit."
            )
            yield Remark("fit-misses", f"measurements.{own.name}.uncertainty", text)


def unconverged(chain: Chain) -> Iterator[Remark]:
    """A warning if the chains are too short."""
    if not chain.converged:
        text = (
            f"The sampling of the posterior has not converged: its {chain.steps:,} steps are fewer "
            f"than {LENGTH} autocorrelation times of {chain.autocorrelation:.0f} steps, so the "
            "intervals may be too narrow. Fix a parameter that the measurements cannot tell from "
            "another, or state their uncertainty."
        )
        yield Remark("posterior-not-converged", "parameters", text)
