"""The few lines of text in which the command prints a result."""

from collections.abc import Iterator
from typing import Any

from radheat_dolfinx.estimation.budget import in_words, rounded
from radheat_dolfinx.results.answer import QUANTILES, Answer
from radheat_dolfinx.results.fitted import missed

TAILS = {"peak": ("q95", "below"), "trough": ("q05", "above")}
"""For each extreme: its quantile that has an error bar, and where 95 % of the samples lie."""

_SMALL_CHANCE = 1e-3  # A chance below this is given as a plain number, and not in per cent.
_LEAST_INDEX = 0.05  # An input is named if its total Sobol index is at least this large.
_ROUNDING = 1e-6  # A standard deviation below this fraction of the mean is only the solvers' error.
_LEAST_LOWER_END = 0.01  # The index minus its error must also be at least this large.


def answer(result: Answer) -> str:
    """Each probe with its error budget, the heat flows, and the number of samples and seconds."""
    summary = result.summary
    lines = [line for name in result.probes for line in _probe(result, name)]
    lines += [f"heat flow in through {name}: {flow:.6g}" for name, flow in result.heat_flow.items()]
    samples = f"{result.samples:,} samples" if result.samples > 1 else f"{result.samples} sample"
    return "\n".join([*lines, f"{samples} in {summary['seconds']['total']:.1f} s"])


def chance(entry: dict[str, Any]) -> str:
    """An entry of `Answer.exceedance` in words: the probability and its interval."""
    if entry["probability"] is None:
        return "not known, since a checkpoint of 1.0 has not kept every sample"
    if entry["high"] < _SMALL_CHANCE and entry["high"]:
        return "{probability:.2g} (from {low:.2g} to {high:.2g})".format(**entry)
    shares = (100 * entry[key] for key in ("probability", "low", "high"))
    middle, low, high = (f"{share:.{2 + (share >= 10)}g}" for share in shares)
    if entry["low"] == entry["high"]:  # Nothing is random, and the errors leave no doubt.
        return f"{middle} %"
    return f"{middle} % (from {low} to {high} %)"


def passage(entry: dict[str, Any], is_random: bool, unit: str = "") -> str:
    """When an entry of `Answer.exceedance` is first passed, in words; empty if it seldom is."""
    times = entry.get("time") or {}
    if times.get("q05") is None:
        return ""
    said = {
        level: f"t = {rounded(times[name], times[f'{name}_error'])} {unit}".rstrip()
        for level in QUANTILES
        if times[name := f"q{level:02}"] is not None
    }
    if not is_random:
        return f"it is first passed at {said[50]}"
    shares = ", ".join(f"{level} % by {time}" for level, time in said.items())
    return f"the share of the samples that have passed it is {shares}"


def drivers(result: Answer, probe: str) -> str:
    """The inputs that cause the variance of a probe's peak or trough, in words.

    The text is empty if the probe has no Sobol indices, or no variance to speak of.
    """
    indices = (result.sensitivity or {}).get(probe, {}).get(extreme := result._extreme(probe), {})
    peak = getattr(result.probes[probe], extreme)
    if not indices or peak["std"] <= _ROUNDING * abs(peak["mean"]):
        return ""
    named = [
        (own["total"], own["total_error"], name)
        for name, own in indices.items()
        if own["total"] is not None
        and own["total"] >= max(_LEAST_INDEX, own["total_error"] + _LEAST_LOWER_END)
    ]
    if not named:
        return "inputs that these samples cannot tell apart"
    shares = (
        f"{name} {share:.0%} ± {error:.0%}" if error >= 0.005 else f"{name} {share:.0%}"
        for share, error, name in sorted(named, reverse=True)
    )
    return f"{', '.join(shares)} (total Sobol indices)"


def _probe(result: Answer, name: str) -> Iterator[str]:
    """The lines about one probe."""
    probe, errors = result.probes[name], result.summary["errors"][name]
    end = rounded(probe.mean[-1], errors["end"]["total"])
    is_random = result.samples > 1
    if len(probe.times) == 1:
        spread = f", std {probe.std[-1]:.3g}" if is_random else ""
        yield f"probe {name}: {end}{spread}"
    else:
        kind = result._extreme(name)
        own, (tail, side) = getattr(probe, kind), TAILS[kind]
        extreme = rounded(own["mean"], errors[kind]["total"])
        bound = rounded(own[tail], errors[f"{kind}_{tail}"]["total"])
        when = "" if own["time"] is None else f" at t = {float(format(own['time'], '.3g')):g}"
        spread = f", 95 % {side} {bound}" if is_random else ""
        yield f"probe {name}: {end} at the end; {kind} {extreme}{when}{spread}"
        yield f"  error of the {kind}: {in_words(errors[kind])}"
    yield f"  error at the end: {in_words(errors['end'])}"
    if errors["end"]["total"] or errors["peak"]["total"]:
        yield "  the largest is {part}, which {key} reduces".format(
            **result.summary["largest_error"][name]
        )
    if (entry := (result.exceedance or {}).get(name)) is not None:
        passing = "falling below" if entry.get("side") == "below" else "passing"
        yield f"  the chance of {passing} {entry['limit']:g} is {chance(entry)}"
        if when := passage(entry, is_random):
            yield f"  {when}"
    if (entry := result.summary.get("residuals", {}).get(name)) is not None:
        yield f"  {'its mean' if is_random else 'it'} {missed(entry)}"
    if said := drivers(result, name):
        yield f"  its variance comes from {said}"
