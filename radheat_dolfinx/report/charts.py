"""The report's charts, as Plotly figures. Users' names are escaped, since Plotly reads tags."""

import html
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.colors import hex_to_rgb

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.estimation.budget import shown_parts
from radheat_dolfinx.report.raster import Raster
from radheat_dolfinx.results.answer import Probe
from radheat_dolfinx.results.effective import curves
from radheat_dolfinx.results.findings import shortened
from radheat_dolfinx.results.units import Units, titled

_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#5d3a9b", "#555555"]
_LIMIT = "#b00020"  # The colour of a limit, and of the samples above it.
# A long series is cut into this many intervals, of which only the extremes are drawn.
_INTERVALS = 200
_MOST_INPUTS = 12  # A chart of Sobol indices shows at most this many inputs.
_LABEL = 28  # The most characters of a name in a chart.


def _text(name: str) -> str:
    return html.escape(shortened(name, _LABEL), quote=False)


def _figure(height: int, x: str, y: str = "", **layout: Any) -> go.Figure:
    axis = {"gridcolor": "#e6e6e6", "zeroline": False, "automargin": True, "linecolor": "#999"}
    figure = go.Figure(
        layout={
            "template": "none",
            "height": height,
            "margin": {"l": 10, "r": 10, "t": 30, "b": 10},
            "font": {"family": "system-ui, sans-serif", "size": 13},
            "legend": {"orientation": "h", "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
            "xaxis": axis | {"title": {"text": x, "standoff": 8}, "exponentformat": "e"},
            "yaxis": axis | {"title": {"text": y, "standoff": 8}, "exponentformat": "e"},
        }
    )
    return figure.update_layout(**layout)


def _rows(figure: go.Figure, names: list[str]) -> go.Figure:
    """Name the rows of a bar chart, from the top."""
    ticks = {"tickvals": list(range(len(names))), "ticktext": [f"{_text(n)} " for n in names]}
    return figure.update_yaxes(**ticks, autorange="reversed", showgrid=False)


def budget(errors: dict[str, dict[str, Any]], units: Units) -> go.Figure:
    """The parts of each probe's error, stacked."""
    title = titled("error of the mean peak", units.difference)
    figure = _figure(100 + 30 * len(errors), title, barmode="stack")
    for part, colour in zip(shown_parts(*errors.values()), _COLOURS, strict=False):
        sizes = [own[part] for own in errors.values()]
        if any(size is not None for size in sizes):
            hover = f"{part} %{{x:.2g}}<extra></extra>"
            figure.add_bar(
                x=sizes, name=part, orientation="h", marker_color=colour, hovertemplate=hover
            )
    return _rows(figure.update_layout(showlegend=True), list(errors))


def probes(
    shown: dict[str, Probe], limits: dict[str, float], banded: bool, title: str, units: Units
) -> go.Figure:
    """Each probe's mean in time, its band from 5 to 95 %, and its limit."""
    titles = titled("time", units.time), title
    figure = _figure(400, *titles, hovermode="x unified", showlegend=True)
    for index, (name, probe) in enumerate(shown.items()):
        low, high, colour = probe.quantiles[5], probe.quantiles[95], _COLOURS[index % len(_COLOURS)]
        kept = _thinned(probe.mean, low, high)
        common = {"x": probe.times[kept], "mode": "lines", "legendgroup": str(index)}
        hover = "%{y:.6g}"
        if banded:
            hover += " (%{customdata[0]:.5g} to %{customdata[1]:.5g})"
            edge = common | {"line_width": 0, "showlegend": False, "hoverinfo": "skip"}
            figure.add_scatter(y=low[kept], **edge)
            figure.add_scatter(
                y=high[kept], fill="tonexty", fillcolor=f"rgba{(*hex_to_rgb(colour), 0.22)}", **edge
            )
        band = np.column_stack([low, high])[kept].tolist()
        figure.add_scatter(
            y=probe.mean[kept],
            name=_text(name),
            line_color=colour,
            customdata=band,
            hovertemplate=hover,
            **common,
        )
        if name in limits:
            label = {"annotation_text": f"limit of {_text(name)}", "annotation_font_color": colour}
            figure.add_hline(
                limits[name],
                line={"dash": "dash", "color": colour, "width": 1.5},
                opacity=1,
                **label,
            )
    return figure


def conductivity(summary: dict[str, Any], units: Units) -> go.Figure:
    """The effective conductivity against the temperature, with and without radiation."""
    titles = titled("temperature", units.temperature), titled("conductivity", units.conductivity)
    figure = _figure(360, *titles, showlegend=True)
    for colour, (name, x, total, conduction) in zip(_COLOURS, curves(summary), strict=False):
        figure.add_scatter(x=x, y=total, name=f"{name}, with radiation", line_color=colour)
        dashed = {"color": colour, "dash": "dash"}
        figure.add_scatter(
            x=x, y=conduction, name=f"{name}, conduction alone", mode="lines", line=dashed
        )
    return figure.update_yaxes(rangemode="tozero")


def _thinned(*series: Array) -> Array:
    """The indices to draw: all of a short series, or else the ends and each interval's extremes."""
    count = len(series[0])
    if count <= 4 * _INTERVALS:
        return np.arange(count)
    kept = [0, count - 1]
    for places in np.array_split(np.arange(count), _INTERVALS):
        kept += [places[pick(own[places])] for own in series for pick in (np.argmin, np.argmax)]
    return np.unique(kept)


def histogram(
    found: dict[str, list[float]], limit: float | None, kind: str, unit: str
) -> go.Figure:
    """The histogram of the samples' peaks or troughs, with the limit if it lies near them."""
    edges = np.array(found["edges"])
    figure = _figure(240, titled(kind, unit), "samples", bargap=0.05)
    middles = (edges[1:] + edges[:-1]) / 2
    side = 1 if kind == "peak" else -1
    colours = [
        _LIMIT if limit is not None and side * (x - limit) > 0 else _COLOURS[0] for x in middles
    ]
    hover = "%{y} near %{x:.6g}<extra></extra>"
    figure.add_bar(x=middles, y=found["counts"], marker_color=colours, hovertemplate=hover)
    if limit is not None and abs(limit - middles.mean()) < 2 * np.ptp(edges):
        line = {"dash": "dash", "color": _LIMIT, "width": 1.5}
        figure.add_vline(
            limit, line=line, opacity=1, annotation_text="limit", annotation_position="top"
        )
    return figure


def sensitivity(indices: dict[str, dict[str, Any]]) -> go.Figure:
    """The Sobol indices of the most influential inputs, with their errors."""
    names = sorted(indices, key=lambda name: -(indices[name]["total"] or 0))[:_MOST_INPUTS]
    figure = _figure(110 + 30 * len(names), "share of the variance", xaxis_tickformat=".0%")
    for kind, label, colour in (
        ("total", "total", _COLOURS[0]),
        ("first", "first order", _COLOURS[5]),
    ):
        figure.add_bar(
            x=[indices[name][kind] for name in names],
            error_x={"array": [indices[name][f"{kind}_error"] for name in names], "thickness": 1},
            name=label,
            orientation="h",
            marker_color=colour,
            hovertemplate=f"{label} %{{x:.1%}}<extra></extra>",
        )
    return _rows(figure, names)


def field(raster: Raster, size: float, units: Units) -> go.Figure:
    """An empty heat map of a plane, with its outlines. The page fills in values and colours."""
    length, unit = units.length(size)
    figure = _figure(400, *(titled("xyz"[axis], unit) for axis in raster.axes), showlegend=False)
    x, y = (centres / length for centres in raster.centres)
    bar = {
        "orientation": "h",
        "y": 1.02,
        "thickness": 12,
        "exponentformat": "e",
    }
    figure.add_heatmap(
        x=x,
        y=y,
        colorbar=bar,
        hoverongaps=False,
        hovertemplate="%{z:.6g} at (%{x:.4g}, %{y:.4g})<extra></extra>",
    )
    broken = np.pad(raster.outlines / length, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
    ends = broken.reshape(-1, 2).T.astype(np.float32)
    line = {"color": "rgba(255,255,255,0.6)", "width": 0.8}
    figure.add_scatter(x=ends[0], y=ends[1], mode="lines", line=line, hoverinfo="skip")
    for update, own in ((figure.update_xaxes, x), (figure.update_yaxes, y)):
        half = (own[1] - own[0]) / 2
        update(
            range=[own[0] - half, own[-1] + half],
            constrain="domain",
            showgrid=False,
            ticks="outside",
        )
    slender = max(np.ptp(x), np.ptp(y)) > 20 * min(np.ptp(x), np.ptp(y))
    return figure.update_yaxes(scaleanchor=None if slender else "x", constraintoward="top")


def readings(
    shown: dict[str, dict[str, list]], title: str, units: Units, misses: bool, steady: bool
) -> go.Figure:
    """The measured readings beside the model's values, or the model's `misses` of them.

    They are drawn against the time, or in a `steady` case against the names of their probes.
    """
    along = "" if steady else titled("time", units.time)
    figure = _figure(260 if misses else 400, along, title, showlegend=not (steady and misses))
    if steady:
        ticks = {"tickvals": list(range(len(shown))), "ticktext": list(map(_text, shown))}
        figure.update_xaxes(**ticks, range=[-0.5, len(shown) - 0.5])
    for index, (name, own) in enumerate(shown.items()):
        colour = _COLOURS[index % len(_COLOURS)]
        x = [index] * len(own["times"]) if steady else own["times"]
        common = {"x": x, "legendgroup": name, "line_color": colour}
        size = 9 if steady else 4
        dots = {"mode": "markers", "marker": {"size": size, "color": colour, "opacity": 0.6}}
        if misses:
            figure.add_scatter(
                y=np.subtract(own["model"], own["readings"]), name=_text(name), **common, **dots
            )
            continue
        figure.add_scatter(y=own["readings"], name=f"{_text(name)}, measured", **common, **dots)
        line = {"mode": "lines" if np.ptp(x) else "markers", "marker": {"symbol": "x", "size": 9}}
        figure.add_scatter(y=own["model"], name=f"{_text(name)}, model", **common, **line)
    return figure.update_yaxes(zeroline=misses, rangemode="tozero" if misses else "normal")


def posterior(densities: dict[str, list], best: float) -> go.Figure:
    """A parameter's prior and posterior, each over its highest density, and its best fit."""
    below = {"y": -0.2, "yanchor": "top"}  # The chart is narrow, and its buttons lie above it.
    figure = _figure(260, "", "relative density", showlegend=True, bargap=0, legend=below)
    edges = np.array(densities["edges"])
    prior, found = (
        np.array(densities[key]) / np.max(densities[key]) for key in ("prior", "posterior")
    )
    figure.add_bar(
        x=(edges[1:] + edges[:-1]) / 2,
        y=found,
        name="posterior",
        marker={"color": _COLOURS[0], "line_width": 0},
    )
    figure.add_scatter(
        x=densities["places"], y=prior, name="prior", mode="lines", line_color=_COLOURS[1]
    )
    line = {"dash": "dash", "color": "black", "width": 2}
    return figure.add_scatter(x=[best] * 2, y=[0, 1.05], name="best", mode="lines", line=line)


def sizing(summary: dict[str, Any], probe: str | None, unit: str = "") -> go.Figure:
    """Against the sized parameter: how far a probe passes its limit, or with None the chance."""
    if probe is None:
        (x, y), level = zip(*summary["curve"], strict=True), summary["chance"]
        figure = _figure(
            340, _text(summary["vary"]), "chance of the likeliest limit", yaxis_type="log"
        )
    else:
        x, y = zip(
            *((own["value"], own["margins"][probe]) for own in summary["tried"]), strict=True
        )
        figure, level = _figure(280, _text(summary["vary"]), titled("past the limit", unit)), 0
    figure.add_scatter(x=x, y=y, mode="lines+markers", line_color=_COLOURS[0], name="")
    band = {"fillcolor": _COLOURS[1], "opacity": 0.3, "line": {"color": _COLOURS[1], "width": 1}}
    figure.add_vrect(summary["low"], summary["high"], **band)
    return figure.add_hline(level, line={"dash": "dash", "color": _LIMIT, "width": 1.5}, opacity=1)
