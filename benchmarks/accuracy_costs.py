"""Print what an accuracy costs: steps, the estimates' time, and how often intervals cover.

python benchmarks/accuracy_costs.py
"""

import numpy as np
from command import measure

import radheat_dolfinx as rh


def steps_for_the_tile(accuracy: float = 0.5) -> None:
    """Beside the equal steps of backward Euler that err by as much."""
    tile = rh.example("tile").replace(noise=None, sampling=rh.Sampling())
    tile = tile.replace(accuracy={"temperature": accuracy, "estimate": ["time"]})
    chosen = rh.solve(tile, progress=False)
    euler = rh.solve(tile.replace(time={"step": 1}, accuracy={"temperature": None}), progress=False)
    sharp = rh.solve(
        tile.replace(time={"step": 1, "order": 2}, accuracy={"temperature": None, "estimate": []}),
        progress=False,
    )
    pairs = zip(euler.probes.values(), sharp.probes.values(), strict=True)
    error, steps = max(np.abs(p.mean - q.mean).max() for p, q in pairs), euler.summary["steps"]
    print(
        f"For {accuracy} K on the tile: {chosen.summary['steps']} chosen steps. Backward Euler "
        f"errs by {error:.2f} K in {steps:,}, so it needs {steps * error / accuracy:,.0f}.\n"
    )


def estimates() -> None:
    """The seconds of the default estimates, and of the rest of a run of 1,000 samples."""
    print("| example | estimates | the rest | mesh estimated |\n" + "|---" * 4 + "|")
    for name in ("periodic", "discs", "tile", "plate"):
        case = rh.example(name).replace(accuracy={"estimate": None})
        run = measure(case.replace(sampling={"samples": 1000}) if case.noise else case)
        own, (errors, *_) = run.result.summary["seconds"]["estimates"], run.result.errors.values()
        meshed = errors["end"]["mesh"] is not None
        print(f"| {name} | {own:.1f} | {run.seconds - own:.1f} | {meshed} |")


def coverage(seeds: int = 1000) -> None:
    """A lump that the noise heats, with 100 samples, against a million of them."""
    case = rh.Case(
        geometry=rh.Box(size=(1, 1), cells=(1, 1)),
        materials={"m": rh.Material(conductivity=1, radiation=0.1)},
        problem={"source": "3 * (t < 0.5)"},
        time={"end": 1, "step": 0.1},
        noise={"terms": 4},
        output={"probes": {"p": (0, 0)}},
        accuracy={"estimate": []},
    )
    truth = rh.solve(case.replace(sampling={"samples": 10**6, "seed": 10**6}), progress=False)
    covered = []
    for seed in range(seeds):
        result = rh.solve(case.replace(sampling={"seed": seed}), progress=False)
        misses = (result.probes["p"].peak[k] - truth.probes["p"].peak[k] for k in ("mean", "q95"))
        widths = (result.errors["p"][k]["sampling"] for k in ("peak", "peak_q95"))
        covered.append([abs(miss) <= width for miss, width in zip(misses, widths, strict=True)])
    print(
        "\nIntervals cover the mean peak {:.1%} of the time, and its quantile {:.1%}.".format(
            *np.mean(covered, axis=0)
        )
    )


if __name__ == "__main__":
    steps_for_the_tile()
    estimates()
    coverage()
