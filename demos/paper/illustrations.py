"""The paper's pictures of its coefficients, solutions and noise."""

import numpy as np

from paper import published
from paper.setting import Setting, panels
from paper.studies import DECAYS


def _show(plot: object, values: np.ndarray, title: str, **style: object) -> object:
    side = round(len(values) ** 0.5)
    plot.set(title=title, xticks=[], yticks=[])
    return plot.imshow(values.reshape(side, side), origin="lower", extent=(0, 1, 0, 1), **style)


def maps(setting: Setting) -> None:
    """The coefficients; and the fine mean, the published method's, and their difference."""
    fields = {"periodic squares": setting.periodic()}
    fields |= {f"{n} {kind} discs": setting.discs(kind, n) for kind, n in published.DISCS}
    figure, axes = panels(3, 4, 2.4, 2.5)
    for plot, (title, case) in zip(axes, fields.items(), strict=False):
        at_rest = case.replace(time=None, noise=None, problem={"source": 0})
        _show(plot, setting.solve(at_rest).phase, title, cmap="cividis")
    axes[-1].set_axis_off()
    setting.figure("coefficients", figure)

    figure, axes = panels(3, 3, 3.6, 3)
    for row, title in enumerate(("periodic squares", "40 separate discs", "80 overlapping discs")):
        found, exact = (result.mean[-1] for result in setting.pair(fields[title], "published"))
        largest = np.abs(found - exact).max()
        same = {"cmap": "inferno", "vmin": 0, "vmax": max(exact.max(), found.max())}
        pictures = (
            (exact, "fine mean", same),
            (found, "multiscale mean", same),
            (found - exact, "difference", {"cmap": "coolwarm", "vmin": -largest, "vmax": largest}),
        )
        for plot, (values, name, style) in zip(axes[3 * row :], pictures, strict=False):
            figure.colorbar(_show(plot, values, name, **style))
        axes[3 * row].set_ylabel(title)
    setting.figure("means", figure)


def noises(setting: Setting) -> None:
    """A Brownian path, and the first sample's noise for each truncation and decay, with P = 1."""
    times = np.linspace(0, 1, 1001)
    steps = np.random.RandomState(100).standard_normal(len(times) - 1) * times[1] ** 0.5
    series = {"time": times, "brownian": np.append(0, np.cumsum(steps))}
    figure, axes = panels(2, 2, 5, 3)
    axes[0].plot(times, series["brownian"], "k", linewidth=0.8)
    axes[0].set(title="a Brownian path", xlabel="time")
    k = np.arange(1, 33)
    eta = np.array([np.random.RandomState([100, j]).standard_normal() for j in k])
    sines = np.sqrt(2) * np.sin(np.pi * np.outer(times, k))
    for plot, decay, weights in zip(axes[1:], DECAYS, (1, k**-1.5, 2.0**-k), strict=True):
        for terms in (32, 16, 8, 4):
            series[f"decay {decay}, {terms} terms"] = noise = sines @ (weights * eta * (k <= terms))
            plot.plot(times, noise, linewidth=1, label=f"n = {terms}")
        plot.set(title=f"truncated noise, decay {decay}", xlabel="time")
    axes[-1].legend()
    setting.table(
        "noises",
        [dict(zip(series, row, strict=True)) for row in zip(*series.values(), strict=True)],
    )
    setting.figure("noises", figure)
