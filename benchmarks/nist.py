"""Fit NIST's test of Kaowool PM, and predict its test of a copper disc from the posterior.

    python benchmarks/nist.py FOLDER [--plot validation.png]

The folder holds ``Black-Insulation_q50_Temp.csv`` and ``Black-Copper_q50_Temp.csv`` from the MaCFP
material database. Leventon and De Lannoye measured them at NIST (doi:10.18434/mds2-2940).
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import radheat_dolfinx as rh

_RADIUS = 0.04125  # m
_DEPTHS = {"upper": (0.02288, "5-72"), "middle": (0.01716, "11-44"), "lower": (0.01144, "17-16")}
_HEATER = [[5, 0.9401], [35, 0.9598], [90, 0.9831], [150, 0.9946], [210, 0.9987], [270, 1]]
_SHEET = [[533, 0.0576], [811, 0.085], [1089, 0.125], [1366, 0.183]]  # K, W/(m K)


def insulation(data: Path) -> rh.Case:
    """Five discs of Kaowool under the heater, with three thermocouples. The priors are wide."""
    priors = {"k_cold": (0.05, 0.02), "k_hot": (0.06, 0.03), "cp": (1070, 300), "back": (10, 8)}
    file = data.absolute() / "Black-Insulation_q50_Temp.csv"
    return rh.Case(
        geometry=rh.Box(size=(_RADIUS, 0.0286), cells=(16, 40), axisymmetric=True),
        parameters={
            name: {"distribution": "lognormal", "mean": mean, "std": std}
            for name, (mean, std) in priors.items()
        },
        tables={"heater": {"points": _HEATER}},
        materials={
            "kaowool": {
                "conductivity": "k_cold + k_hot * (T / 1000)^3",
                "heat_capacity": "256 * cp",
            }
        },
        problem={"initial": 290.3},
        boundary={
            "ymax": _heated(0.95),
            "xmax": {"emissivity": 0.8, "convection": 8, "ambient": 295},
            "ymin": {"convection": "back", "ambient": 295},
        },
        time={"end": 1200},
        output={"probes": {name: (0, y) for name, (y, _) in _DEPTHS.items()}},
        measurements={
            name: {"file": file, "columns": ("Time", f"Temperature_x_{depth}mm")}
            for name, (_, depth) in _DEPTHS.items()
        },
    )


def _heated(emissivity: float) -> dict:
    flux = f"{emissivity} * 5e4 * heater(t)"
    return {"flux": flux, "emissivity": emissivity, "convection": 8, "ambient": 295}


def copper(data: Path, draws: Path) -> rh.Case:
    """A black copper disc, 3.175 mm thick, on 26.055 mm of Kaowool from the posterior's `draws`."""
    readings = {
        "file": data.absolute() / "Black-Copper_q50_Temp.csv",
        "columns": ("Time", "Temperature"),
    }
    return insulation(data).replace(
        geometry={"size": (_RADIUS, 0.02923), "cells": None},
        tables={
            "c_copper": {"points": [[200, 356], [300, 385], [400, 397], [600, 417], [800, 433]]}
        },
        materials={
            "copper": {
                "region": "y > 0.026055",
                "conductivity": 390,
                "heat_capacity": "8933 * c_copper(T)",
            }
        },
        problem={"initial": 294.1},
        boundary={"ymax": _heated(0.92)},
        time={"end": 100},
        sampling={"draws": draws},
        accuracy={"temperature": 0.5},
        output=rh.Output(probes={"disc": (0, 0.026055)}),
        measurements=dict.fromkeys(_DEPTHS) | {"disc": readings},
    )


def _draw(path: Path, fitted: rh.Fit, predicted: rh.Result) -> None:
    figure = Figure((10, 5.5), layout="constrained")
    axes = figure.subplots(2, 2, sharex="col", height_ratios=(2, 1))
    titles = "Kaowool: the best fit", "Copper on Kaowool: the prediction"
    for (above, below), title, summary in zip(
        axes.T, titles, (fitted.summary, predicted.summary), strict=True
    ):
        for name, own in summary["measurements"].items():
            (line,) = above.plot(own["times"], own["model"], label=f"{name}, model")
            above.plot(
                own["times"][::8],
                own["readings"][::8],
                ".",
                color=line.get_color(),
                label=f"{name}, measured",
            )
            below.plot(own["times"], np.subtract(own["model"], own["readings"]))
        above.set(title=title, ylabel="temperature (K)")
        below.set(xlabel="time (s)", ylabel="model less reading (K)")
        above.legend(fontsize="small")
        below.grid(alpha=0.3)
    figure.savefig(path, dpi=90)


def main() -> None:
    """Print the misses of the data sheet, of the fit and of the prediction."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--plot", type=Path)
    args = parser.parse_args()
    case = insulation(args.data)
    # Below its first point, the sheet's conductivity is carried on in a straight line.
    sheet = case.replace(
        parameters={"k_cold": 0, "k_hot": 0, "cp": 1070, "back": 10},
        tables={"sheet": {"points": [[290, 0.0336], *_SHEET]}},
        materials={"kaowool": {"conductivity": "sheet(T)"}},
    )
    print("data sheet:", rh.solve(sheet, progress=False).summary["residuals"])
    with tempfile.TemporaryDirectory() as folder:
        print(fitted := rh.fit(case, folder, plots=False, progress=False))
        predicted = rh.solve(copper(args.data, Path(folder) / "posterior.csv"), progress=False)
    disc, error = predicted.probes["disc"], predicted.errors["disc"]["end"]["total"]
    print("copper:", predicted.summary["residuals"]["disc"])
    print(
        f"at the end: {disc.mean[-1]:.1f} ± {error:.1f} K, with 90 % of the samples from "
        f"{disc.quantiles[5][-1]:.1f} to {disc.quantiles[95][-1]:.1f} K; measured "
        f"{predicted.summary['measurements']['disc']['readings'][-1]:.1f} K"
    )
    if args.plot:
        _draw(args.plot, fitted, predicted)


if __name__ == "__main__":
    main()
