"""A result in a few lines of text."""

from collections.abc import Iterator
from typing import Any

from radheat_dolfinx.output.budget import in_words, rounded
from radheat_dolfinx.output.result import Result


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


def drivers(indices: dict[str, dict[str, Any]]) -> str:
    """The inputs that give a twentieth of the variance or more, the largest first."""
    known = sorted(((own["total"] or 0, name) for name, own in indices.items()), reverse=True)
    return ", ".join(f"{name} {share:.0%}" for share, name in known if share >= 0.05)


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
    if said := drivers((result.sensitivity or {}).get(name, {}).get("peak", {})):
        yield f"  its variance comes from {said}"
