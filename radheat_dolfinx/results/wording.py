"""A result in a few lines of text."""

from collections.abc import Iterator
from typing import Any

from radheat_dolfinx.estimation.budget import in_words, rounded
from radheat_dolfinx.results.result import Result

_DRIVES = 0.05  # the least index of an input that is named
_ROUNDING = 1e-6  # of a mean: a smaller standard deviation is what the solves leave
_SURELY = 0.01  # the least lower end of the interval of an input that is named


def answer(result: Result) -> str:
    """Each probe with its error budget, the heat flows, and what the run took."""
    summary = result.summary
    lines = [line for name in result.probes for line in _probe(result, name)]
    lines += [f"heat flow in through {name}: {flow:.6g}" for name, flow in result.heat_flow.items()]
    samples = f"{result.samples:,} sample{'s' * (result.samples > 1)}"
    return "\n".join([*lines, f"{samples} in {summary['seconds']['total']:.1f} s"])


def chance(entry: dict[str, Any]) -> str:
    """That of passing a limit, with its interval."""
    if entry["probability"] is None:
        return "not known, since a checkpoint of 1.0 has not kept every sample"
    shares = (100 * entry[key] for key in ("probability", "low", "high"))
    middle, low, high = (f"{share:.{2 + (share >= 10)}g}" for share in shares)
    return f"{middle} % (from {low} to {high} %)"


def drivers(result: Result, probe: str) -> str:
    """Where the variance of a probe's peak comes from; empty if it has no Sobol indices.

    It names the inputs whose total Sobol index is at least a twentieth, and is above 0 throughout
    its interval.
    """
    indices = (result.sensitivity or {}).get(probe, {}).get("peak", {})
    peak = result.probes[probe].peak
    if not indices or peak["std"] <= _ROUNDING * abs(peak["mean"]):
        return ""
    named = [
        (own["total"], own["total_error"], name)
        for name, own in indices.items()
        if own["total"] is not None and own["total"] >= max(_DRIVES, own["total_error"] + _SURELY)
    ]
    if not named:
        return "inputs that these samples cannot tell apart"
    shares = (
        f"{name} {share:.0%}" + f" ± {error:.0%}" * (error >= 0.005)
        for share, error, name in sorted(named, reverse=True)
    )
    return f"{', '.join(shares)} (total Sobol indices)"


def _probe(result: Result, name: str) -> Iterator[str]:
    probe, errors = result.probes[name], result.summary["errors"][name]
    end, peak, upper = (
        rounded(value, errors[statistic]["total"])
        for statistic, value in (
            ("end", probe.mean[-1]),
            ("peak", probe.peak["mean"]),
            ("peak_q95", probe.peak["q95"]),
        )
    )
    if len(probe.times) == 1:
        yield f"probe {name}: {end}" + f", std {probe.std[-1]:.3g}" * (result.samples > 1)
    else:
        when = "" if probe.peak["time"] is None else f" at t = {probe.peak['time']:.3g}"
        yield f"probe {name}: {end} at the end; peak {peak}{when}" + f", 95 % below {upper}" * (
            result.samples > 1
        )
        yield f"  error of the peak: {in_words(errors['peak'])}"
    yield f"  error at the end: {in_words(errors['end'])}"
    if errors["end"]["total"] or errors["peak"]["total"]:
        yield "  the largest is {part}, which {key} reduces".format(
            **result.summary["largest_error"][name]
        )
    if (entry := (result.exceedance or {}).get(name)) is not None:
        yield f"  the chance of passing {entry['limit']:g} is {chance(entry)}"
    if said := drivers(result, name):
        yield f"  its variance comes from {said}"
