"""What a report says of a result: its sentences and the rows of its tables, all as plain text."""

import json
from collections.abc import Iterator
from typing import Any

from radheat_dolfinx.estimation.budget import rounded, shown_parts, size_in_words
from radheat_dolfinx.results.answer import Answer
from radheat_dolfinx.results.units import Units, with_unit
from radheat_dolfinx.results.wording import TAILS, chance, drivers, passage

type Row = list[str]

MOST_ROWS = 100  # A table or a list shows at most this many probes, boundaries or remarks.
_NAME = 80  # The most characters that are shown of a name.
_VALUE = 2_000  # The most characters of a remark, or of one key of the case with its value.
_CASE = 100_000  # The most characters of the whole case.
_STATISTICS = {
    "peak": "mean peak",
    "peak_q95": "95 % peak",
    "trough": "mean trough",
    "trough_q05": "5 % trough",
    "end": "mean at the end",
}
_NORMAL = 1.96  # Half of a 95 % interval is this many standard errors.
# What the report calls each part of the error budget.
_COVERS = {
    "time": "the time step",
    "mesh": "the mesh",
    "space": "the reduced space",
    "sampling": "the sampling",
    "radiation": "the rays and the ordinates",
}


def shortened(text: str, most: int = _NAME) -> str:
    """The text, cut to at most `most` characters with an ellipsis."""
    return text if len(text) <= most else text[: most - 1] + "…"


def ranked(result: Answer) -> list[str]:
    """The probes' names, with the most critical first.

    Probes with a limit lead, by their chance of exceeding it. The others follow by their peaks,
    with the heat flows last.
    """
    limited = result.exceedance or {}

    def concern(name: str) -> tuple[bool, float, bool, float]:
        likelihood = limited.get(name, {}).get("probability") or 0
        return (
            name in limited,
            likelihood,
            not result._is_flow(name),
            result.probes[name].peak["mean"],
        )

    return sorted(result.probes, key=concern, reverse=True)


def _with_error(result: Answer, name: str, statistic: str) -> str:
    """A statistic ± its total error. A result of release 1.0 has only a sampling error."""
    end = result.summary["probes"][name]
    kind, _, tail = statistic.partition("_")
    own = end if kind == "end" else end[kind]
    sampling = None if tail else _NORMAL * own["standard_error"]
    error = result.errors[name][statistic]["total"] if result.errors else sampling
    return rounded(own[tail or "mean"], error)


def _statistics(result: Answer, name: str) -> tuple[str, str, str]:
    """The statistics to show of a probe: its extreme, that extreme's tail, and its end."""
    kind = result._extreme(name)
    return kind, f"{kind}_{TAILS[kind][0]}", "end"


def unit_of(result: Answer, name: str, units: Units) -> tuple[str, str]:
    """What a probe measures, and its unit."""
    return (
        ("heat flow", units.power) if result._is_flow(name) else ("temperature", units.temperature)
    )


def headline(result: Answer, hottest: float, units: Units) -> tuple[str, str]:
    """The answer in a sentence, and further sentences on what its error bar covers.

    `hottest` is the highest mean temperature in the fields, which is the answer if there is no
    probe.
    """
    if not result.probes:
        highest = with_unit(f"{hottest:.5g}", units.temperature)
        return (
            f"The highest mean temperature in the saved fields is {highest}.",
            "It has no error bar, because the case has no probe. Add one under output.probes.",
        )
    name = ranked(result)[0]
    return _peak_sentence(result, name, units), _scope(result, name)


def _peak_sentence(result: Answer, name: str, units: Units) -> str:
    """A probe's extreme with its error and its time, and the chance that it passes its limit."""
    probe, kind = result.probes[name], result._extreme(name)
    (quantity, unit), time = unit_of(result, name, units), getattr(probe, kind).get("time")
    what = "mean " if result.samples > 1 else ""
    if len(probe.times) > 1:
        what += "peak " if kind == "peak" else "lowest "
    value = with_unit(_with_error(result, name, kind), unit)
    sentence = f"The {what}{quantity} of “{shortened(name)}” is {value}"
    if len(probe.times) > 1 and time is not None:
        sentence += f", at t = {with_unit(format(time, '.4g'), units.time)}"
    if (entry := (result.exceedance or {}).get(name)) is not None:
        limit = with_unit(f"{entry['limit']:g}", unit)
        passes = "passes" if kind == "peak" else "falls below"
        sentence += f", and the chance that it {passes} {limit} is {chance(entry)}"
        if when := passage(entry, result.samples > 1, units.time):
            sentence += f". {when[0].upper()}{when[1:]}"
    return f"{sentence}."


def _scope(result: Answer, name: str) -> str:
    """Where the variance of a probe's peak comes from, and which errors its error bar covers."""
    parts: dict[str, Any] = (
        result.errors[name][result._extreme(name)] if result.errors else {"sampling": 0}
    )
    shown = shown_parts(parts)
    left = [_COVERS[part] for part in shown if parts.get(part) is None]
    scope = (
        f"The error bar covers {_listed([_COVERS[p] for p in shown if _COVERS[p] not in left])}."
    )
    if left:
        scope += f" It leaves out {_listed(left)}, which the run did not estimate."
    if said := drivers(result, name):
        scope = f"Its variance comes from {shortened(said, _VALUE)}. {scope}"
    return scope


def _listed(words: list[str]) -> str:
    """The words as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]])) or "nothing"


def probe_table(result: Answer) -> list[Row]:
    """A row of headings, and then a row of statistics for each probe."""
    random, limited = result.samples > 1, result.exceedance or {}
    steady = all(len(probe.times) == 1 for probe in result.probes.values())
    rows = [
        [
            "probe",
            "mean" if steady else "mean peak",
            "std",
            "95 % below",
            "at the end",
            "limit",
            "chance of passing it",
        ]
    ]
    for name in ranked(result)[:MOST_ROWS]:
        peak, upper, end = (_with_error(result, name, own) for own in _statistics(result, name))
        entry, kind = limited.get(name), result._extreme(name)
        spread = f"{getattr(result.probes[name], kind)['std']:.3g}"
        limit = [f"{entry['limit']:g}", chance(entry)] if entry else ["", ""]
        if kind == "trough":
            peak = peak if steady else f"trough {peak}"
            upper, limit[0] = f"above {upper}", limit[0] and f"below {limit[0]}"
        rows.append([shortened(name), peak, spread, upper, end, *limit])
    wanted = [True, True, random, random, not steady, bool(limited), bool(limited)]
    return [[cell for cell, shown in zip(row, wanted, strict=True) if shown] for row in rows]


def budget_table(result: Answer) -> list[Row]:
    """A row of headings, and the parts of each error. It is empty for release 1.0."""
    parts = shown_parts(*(own["peak"] for own in (result.errors or {}).values()))
    rows = [["probe", "error of the", *parts, "total", "to reduce the largest"]]
    for name in ranked(result)[:MOST_ROWS] if result.errors else ():
        remedy = result.summary["largest_error"][name]["key"]
        steady = len(result.probes[name].times) == 1
        extreme, tail, end = _statistics(result, name)
        for statistic in [extreme, *[tail] * (result.samples > 1), *[end] * (not steady)]:
            entry, words = result.summary["errors"][name][statistic], _STATISTICS[statistic]
            sizes = (size_in_words(entry[part]) for part in (*parts, "total"))
            if statistic == extreme:  # Only a probe's first row names the probe and the remedy.
                rows.append([shortened(name), words, *sizes, remedy])
            else:
                rows.append(["", words, *sizes, ""])
    return rows if len(rows) > 1 else []


def balance_table(summary: dict[str, Any]) -> list[Row]:
    """The heat flows through the boundaries at the end, and the terms of the energy balance."""
    flows = [(f"in through {shortened(n)}", flow) for n, flow in summary["heat_flow"].items()]
    words = {"boundaries": "in through all boundaries", "source": "from the sources"}
    words["carried_by_radiation"] = "carried by radiation within the body or the enclosure"
    terms = [(words.get(n, n), flow) for n, flow in (summary.get("energy_balance") or {}).items()]
    return [[name, f"{flow:.6g}"] for name, flow in flows[:MOST_ROWS] + terms]


def run_table(summary: dict[str, Any]) -> list[Row]:
    """The run's size, space and duration, and the versions of the software."""
    rows = [
        [key, f"{summary[key]:,}"]
        for key in ("samples", "steps", "unknowns", "ranks")
        if summary.get(key)
    ]
    if "space" in summary:
        rank = (
            f", compressed to rank {summary['compression']['rank']}" if summary["compress"] else ""
        )
        rows.append(["space", f"{summary['space']}{rank} ({summary['reason']})"])
    rows.append(["seconds", f"{summary['seconds']['total']:.1f}"])
    return rows + [list(entry) for entry in summary["versions"].items()]


def case_text(case: dict[str, Any]) -> str:
    """Every key of the case as it was run, including the defaults, laid out as in a case file."""
    tables = ([f"[{name}]", *_lines(table), ""] for name, table in case.items() if table)
    text = "\n".join(line for lines in tables for line in lines)
    return text if len(text) <= _CASE else f"{text[:_CASE]}\n… The summary has the rest."


def _lines(table: dict[str, Any], above: str = "") -> Iterator[str]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _lines(value, f"{above}{key}.")
        else:
            yield shortened(f"{above}{key} = {json.dumps(value, ensure_ascii=False)}", _VALUE)


def remarks(texts: list[str]) -> list[str]:
    """The warnings or notes that fit on a page, and a last line that counts the others."""
    shown = [shortened(text, _VALUE) for text in texts[:MOST_ROWS]]
    if len(texts) > MOST_ROWS:
        shown.append(f"And {len(texts) - MOST_ROWS} more, in the summary.")
    return shown


def of_conductivity(summary: dict[str, Any], units: Units) -> tuple[str, str, list[Row]]:
    """An effective conductivity in a sentence, its bounds in words, and its tensor's table."""
    tensor, lower = summary["tensor"], summary["lower"] or [None] * 3
    names = "xyz"[: len(tensor)]
    found = [(axis, name) for axis, name in enumerate(names) if tensor[axis][axis] is not None]

    def number(value: float | None) -> str:
        return "" if value is None else f"{value:.5g}"

    values = []
    for axis, name in found:
        value = with_unit(number(tensor[axis][axis]), units.conductivity)
        bound = "" if lower[axis] is None else f" (at least {number(lower[axis])})"
        values.append(f"{value} along {name}{bound}")
    scope = "Finite elements give an upper bound for the body as it is meshed"
    scope += (
        ", and finite volumes a lower one" if summary["lower"] else "; no lower one was computed"
    )
    scope += ". Wiener's bounds are {:.5g} and {:.5g}.".format(*summary["wiener"])
    if summary.get("mean_chord"):
        added = (
            rounded(summary["radiative"][a], summary["radiative_error"][a]) + f" along {name}"
            for a, name in found
        )
        scope = (
            f"Radiation across the pores adds {_listed(list(added))}, where the error is that of "
            f"the rays. The pores' mean chord is {summary['mean_chord']:.3g} m. A lower bound "
            "counts conduction alone."
        )
    if spread := summary.get("std"):
        sizes = (f"{spread[axis][axis]:.2g} along {name}" for axis, name in found)
        scope += (
            f" The values are the means of {summary['samples']:,} microstructures, whose standard "
            f"deviation is {_listed(list(sizes))}. The fields are those of the first."
        )
    rows = [["flux along", *(f"gradient along {name}" for name in names), "lower bound"]]
    rows += [[name, *map(number, tensor[axis]), number(lower[axis])] for axis, name in found]
    at = (
        "" if summary["temperature"] is None else f" at a temperature of {summary['temperature']:g}"
    )
    return (
        f"With {summary['sides']} sides, the effective conductivity{at} is {_listed(values)}.",
        scope,
        rows,
    )
