"""The chance that each probe passes its limit, and the time at which it first does."""

from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.estimation.budget import Budget
from radheat_dolfinx.results.answer import QUANTILES
from radheat_dolfinx.sampling import confidence
from radheat_dolfinx.sampling.statistics import Statistics
from radheat_dolfinx.timegrid.time_scheme import TimeScheme

_ROUNDING = 1e-12  # A peak must exceed a limit by this fraction of a typical peak.
_NORMAL = 1.96  # Half of a 95 % interval is this many standard errors.


def exceedance(
    case: Case, scheme: TimeScheme, statistics: Statistics, budget: Budget
) -> dict[str, Any]:
    """For each limit, the fraction of the samples that pass it, with its 95 % interval.

    The interval also counts the samples that the errors of steps, mesh and space could move across
    the limit. A lower limit is treated as an upper one on the negated probe.
    """
    found: dict[str, Any] = {}
    for name in case.output.limits:
        (limit, side), index = case.output.limit(name), list(case.output.probes).index(name)
        found[name] = {"limit": limit, "probability": None, "low": None, "high": None}
        found[name] |= {"side": case.output.side(name), "time": None}
        if (outcomes := statistics.all_outcomes) is None:
            continue
        peaks = outcomes[1, index] if side > 0 else -statistics.all_troughs[0, index]
        margin = budget.of_single_peaks(index, peaks, side)
        # A body that starts at the limit does not pass it by rounding.
        passed = side * (limit + case._zeros[index]) + _ROUNDING * np.median(np.abs(peaks))
        fewest, most = (int(np.sum(peaks > passed + shift)) for shift in (margin, -margin))
        low, high = (
            confidence.of_chance(fewest, most, len(peaks)) if case.is_random else (fewest, most)
        )
        found[name] |= {
            "probability": float(np.mean(peaks > passed)),
            "low": float(low),
            "high": float(high),
        }
        if not scheme.steady:
            excess = side * statistics.kept_probes[:-1, index] - passed
            # A peak may lie between the steps, so each sample's highest value is raised to it.
            count = min(excess.shape[1], len(peaks))
            top = excess.argmax(axis=0)[:count], np.arange(count)
            excess[top] = np.where(excess[top] > 0, excess[top], peaks[:count] - passed)
            error = budget.of_history(index)
            found[name]["time"] = _time(
                scheme.times[scheme.shown],
                scheme.corners[scheme.shown],
                excess,
                error,
                case.is_random,
            )
    return found


def _time(
    times: Array, corners: Array, excess: Array, error: float, is_random: bool
) -> dict[str, float | None]:
    """The quantiles of the time at which samples first pass a limit, with their errors.

    Args:
        times: The times of the probe's values.
        corners: Whether a load has a jump or a corner at each time. A kink there is no bend.
        excess: How far each sample is past the limit, (times, samples).
        error: How far the probe may be off at any time.
        is_random: Whether the quantiles have a sampling error.
    """
    lengths = np.diff(times)[:, None]
    # Between two steps a straight line stands in for the probe, and misses by up to u″ Δt² / 8.
    kinks = np.abs(np.diff(np.diff(excess, axis=0) / lengths, axis=0))
    bends = kinks * np.maximum(lengths[1:], lengths[:-1]) / 8 * ~corners[1:-1, None]
    margin = error + np.pad(bends, ((1, 1), (0, 0)), "edge" if len(bends) else "constant")
    margin[0] = 0  # The start is given.
    levels = np.array(QUANTILES) / 100
    spread = is_random * _NORMAL * np.sqrt(levels * (1 - levels) / excess.shape[1])
    early, found, late = (
        np.quantile(
            _first_passage(times, excess - sign * margin),
            np.clip(levels + sign * spread, 0, 1),
            method="inverted_cdf",
        )
        for sign in (-1, 0, 1)
    )
    entry: dict[str, float | None] = {}
    errors = {}
    for level, low, time, high in zip(QUANTILES, early, found, late, strict=True):
        entry[name := f"q{level:02}"] = float(time) if np.isfinite(time) else None
        if np.isfinite(time):
            errors[name] = float(max(time - low, min(high, times[-1]) - time))
    each = {f"{name}_error": errors.get(name) for name in entry}
    return entry | {"error": max(errors.values(), default=None)} | each


def _first_passage(times: Array, excess: Array) -> Array:
    """The time at which each sample's excess first rises above 0; infinity if it never does."""
    after, samples = (excess > 0).argmax(axis=0), np.arange(excess.shape[1])
    before = np.maximum(after - 1, 0)
    low, high = excess[before, samples], excess[after, samples]
    share = np.divide(low, low - high, out=np.zeros(len(low)), where=after > 0)
    return np.where(high > 0, times[before] + share * (times[after] - times[before]), np.inf)


def sharpen(entry: dict[str, Any], rare: dict[str, Any]) -> None:
    """Put the chance from rare samples into a limit's entry, unless the plain samples do better.

    They do so only if their whole interval is narrower than the rare samples' sampling error.
    """
    is_sharper = entry["low"] is None or 2 * rare["sampling_error"] <= entry["high"] - entry["low"]
    entry |= rare if is_sharper else {"samples": 0}
