"""Print how often the intervals cover the truth, for two responses with a step.

    python benchmarks/coverage_at_steps.py --seeds 200

Each interval is meant to cover it 95 % of the time.
"""

import argparse
from dataclasses import dataclass

import radheat_dolfinx as rh

_LUCK = {"distribution": "uniform", "low": 0, "high": 1}


@dataclass(frozen=True)
class Known:
    """A case with the probe ``hot``, the probe's exact mean, and its exact Sobol indices."""

    case: rh.Case
    mean: float
    indices: dict[str, float]

    def covered(self, seed: int) -> dict[str, bool]:
        """Whether each interval of a run covers the truth. An unknown index covers nothing."""
        result = rh.solve(self.case.replace(sampling={"seed": seed}), progress=False)
        miss = abs(result.probes["hot"].mean[-1] - self.mean)
        found = {"the mean": miss <= result.errors["hot"]["end"]["sampling"]}
        for name, exact in self.indices.items():
            own = result.summary["sensitivity"]["hot"]["end"][name]
            for kind in ("first", "total"):
                covers = own[kind] is not None and abs(own[kind] - exact) <= own[f"{kind}_error"]
                found[f"the {kind} index of {name}"] = covers
        return found


def _plate(length: float, conductivity: float, samples: int, **tables: dict) -> rh.Case:
    return rh.Case(
        geometry=rh.Box(size=(length, length / 10), cells=(2, 1)),
        materials={"plate": {"conductivity": conductivity}},
        problem={"temperature_scale": "celsius"},
        sampling={"samples": samples},
        accuracy={"estimate": []},
        output={"probes": {"hot": {"max": "body"}}},
        **tables,
    )


def fan() -> Known:
    """A fan fails with a chance of 6.5 %. The plate is at 20.1 + 2000 / h."""
    cooled = {"convection": "where(u < 0.065, 5, 100)", "ambient": 20}
    boundary = {"xmin": {"flux": 2000}, "xmax": cooled}
    case = _plate(0.01, 200, 256, parameters={"u": _LUCK}, boundary=boundary)
    return Known(case, 20.1 + 2000 * (0.065 / 5 + 0.935 / 100), {"u": 1.0})


def shutter() -> Known:
    """A shutter sticks open with a chance of 3 %. The plate is at Tc + q / 10 + 300 (u < 0.03)."""
    parameters = {
        "u": _LUCK,
        "q": {"distribution": "normal", "mean": 200, "std": 20},
        "Tc": {"distribution": "uniform", "low": 19, "high": 21},
    }
    boundary = {"xmin": {"flux": "q + 3000 * (u < 0.03)"}, "xmax": {"temperature": "Tc"}}
    variances = {"u": 300**2 * 0.03 * 0.97, "q": 2.0**2, "Tc": 2**2 / 12}
    indices = {name: own / sum(variances.values()) for name, own in variances.items()}
    return Known(_plate(0.1, 1, 1024, parameters=parameters, boundary=boundary), 49.0, indices)


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=200, help="how many, from 100 on")
    seeds = range(100, 100 + parser.parse_args().seeds)
    print("| case | interval of | covers the truth |\n|---|---|---|")
    for make in (fan, shutter):
        runs = [make().covered(seed) for seed in seeds]
        for name in runs[0]:
            share = sum(run[name] for run in runs) / len(runs)
            print(f"| {make.__name__} | {name} | {share:.1%} |", flush=True)


if __name__ == "__main__":
    main()
