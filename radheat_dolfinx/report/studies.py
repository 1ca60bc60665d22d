"""What the reports of a fit and of a sizing hold, and the readings in the report of a run."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

from plotly.io.json import to_json_plotly

from radheat_dolfinx.estimation.budget import size_in_words
from radheat_dolfinx.report import charts
from radheat_dolfinx.results.findings import Row, shortened
from radheat_dolfinx.results.fitted import figures
from radheat_dolfinx.results.sized import Sizing
from radheat_dolfinx.results.units import Units, titled, with_unit

_CHARTED = 8  # The charts show at most this many probes.


@dataclass(frozen=True)
class Section:
    """A part of a report: its title, charts with their captions, a table, and a line of help."""

    title: str
    charts: list[tuple[str, Any]]
    table: list[Row] = field(default_factory=list)
    aside: str = ""

    @property
    def figures(self) -> list[tuple[str, str]]:
        """The captions, and the charts as Plotly's JSON."""
        return [(shortened(caption), to_json_plotly(chart)) for caption, chart in self.charts]


def _is_flow(summary: dict[str, Any], name: str) -> bool:
    return "flow" in summary["case"]["output"]["probes"][name]


def of_readings(summary: dict[str, Any], units: Units) -> list[Section]:
    """The readings against the model, and the residuals. There are none without measurements."""
    shown = dict(list(summary.get("measurements", {}).items())[:_CHARTED])
    kinds = {
        False: ("temperature", units.temperature, units.difference),
        True: ("heat flow", units.power, units.power),
    }
    beside, misses, steady = [], [], not summary["case"].get("time")
    for is_flow, (quantity, unit, difference) in kinds.items():
        if own := {
            name: entry for name, entry in shown.items() if _is_flow(summary, name) == is_flow
        }:
            chart = partial(charts.readings, own, units=units, steady=steady)
            beside.append(("", chart(titled(quantity, unit), misses=False)))
            misses.append(("", chart(titled("model less reading", difference), misses=True)))
    rows = [
        [shortened(n), f"{e['rms']:.3g}", f"{e['max']:.3g}"]
        for n, e in summary.get("residuals", {}).items()
    ]
    table = [["probe", "root mean square", "largest"], *rows]
    return [
        Section("Measurements against the model", beside),
        Section("Residuals", misses, table),
    ] * bool(shown)


def of_fit(summary: dict[str, Any], units: Units) -> dict[str, Any]:
    """The parts of a fit's report."""
    parameters, chain = summary["parameters"], summary["chain"]
    keys = "best", "mean", "std", "q05", "q95", "error"
    headings = ["parameter", "best", "mean", "std", "5 %", "95 %", "numerical error"]
    names = [shortened(name) for name in parameters]
    rows = (
        [name, *(f"{own:.2f}" for own in row)]
        for name, row in zip(names, summary["correlation"], strict=True)
    )
    is_flow = all(_is_flow(summary, name) for name in summary["residuals"])
    rms = with_unit(f"{summary['rms']:.3g}", units.power if is_flow else units.difference)
    densities = [
        (n, charts.posterior(summary["densities"][n], own["best"])) for n, own in parameters.items()
    ]
    return {
        "sentence": f"The best fit misses the readings by {rms} in the root mean square.",
        "scope": (
            "The posterior allows for a misfit that is correlated in time. It was sampled by "
            f"{chain['walkers']} walkers of {chain['steps']:,} steps, with an autocorrelation time "
            f"of {chain['autocorrelation']:.1f} steps. The model is drawn from the fine space."
        ),
        "answers": [
            headings,
            *([shortened(n), *figures(own, *keys)] for n, own in parameters.items()),
        ],
        "sections": [
            *of_readings(summary, units),
            Section(
                "Priors against posteriors",
                densities,
                [["correlation", *names], *rows] * bool(names[1:]),
            ),
        ],
    }


def of_sizing(summary: dict[str, Any], units: Units) -> dict[str, Any]:
    """The parts of a sizing's report."""
    sentence, scope = Sizing(summary)._sentences()
    margins = [
        (
            name,
            charts.sizing(
                summary, name, units.power if _is_flow(summary, name) else units.difference
            ),
        )
        for name in list(summary["tried"][0]["margins"])[:_CHARTED]
    ]
    band = "The band is the interval of the answer."
    how = "value that is passed with the allowed chance," if summary["chance"] else "extreme"
    aside = (
        f"Each point is a value that was tried. It shows the probe's {how} less its limit. {band}"
    )
    sections = [Section(f"The limits against {shortened(summary['vary'])}", margins, aside=aside)]
    if summary["curve"]:
        title, chart = (
            f"The chance against {shortened(summary['vary'])}",
            charts.sizing(summary, None),
        )
        sections.insert(
            0, Section(title, [("", chart)], aside=f"The curve is interpolated. {band}")
        )
    errors = [
        ["error of", *summary["errors"]],
        [shortened(summary["probe"]), *map(size_in_words, summary["errors"].values())],
    ]
    return {"sentence": sentence, "scope": scope, "answers": errors, "sections": sections}
