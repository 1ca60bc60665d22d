"""Print stated against true errors, for cases whose answers are known independently.

    python benchmarks/error_bars.py --plot stated-against-true.png

Each case is run with a given step, and with an accuracy in its place. The stated error is the
budget's time + mesh + space. The true one is against an exact solution, or `slab_solver`, with the
same draws. It takes about two minutes.
"""

import argparse
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI
from slab_solver import Slab

# isort: split
from dolfinx import mesh

import radheat_dolfinx as rh

type Truth = Callable[[np.ndarray], np.ndarray]
"""The probes at some times, (probes, times, samples)."""


@dataclass(frozen=True)
class Known:
    """A case with a step, an accuracy to try in its place, and its true answer."""

    name: str
    case: rh.Case
    accuracy: float
    truth: Callable[[int], Truth]
    breaks: tuple[float, ...] = ()


def body(size: tuple[float, ...], cells: tuple[int, ...], simplices: bool) -> rh.Box | rh.Mesh:
    """A box, as a grid or as a mesh."""
    if not simplices:
        return rh.Box(size=size, cells=cells)
    make = mesh.create_rectangle if len(size) == 2 else mesh.create_box
    return rh.Mesh(mesh=make(MPI.COMM_SELF, [np.zeros(len(size)), np.array(size, float)], cells))


def layered(
    name: str,
    slab: Slab,
    load: str,
    cells: tuple[int, ...],
    step: float,
    accuracy: float,
    **more: object,
) -> Known:
    """A slab as a body, with probes at its front, a quarter in, and its back."""
    thickness, k, c = np.array(slab.layers).T
    length, edges = thickness.sum(), np.cumsum(thickness)
    size = (length, *(length / cells[0] * n for n in cells[1:]))
    places = [0, length / 4, length][slab.held is not None :]
    front = {"temperature": load} if slab.held else {"flux": load}
    if slab.emissivity:
        front |= {"emissivity": slab.emissivity, "ambient": slab.start}
    material = {
        "conductivity": lambda x: k[np.searchsorted(edges, x[0])],
        "heat_capacity": lambda x: c[np.searchsorted(edges, x[0])],
        "radiation": slab.radiation,
    }
    case = rh.Case(
        geometry=body(size, cells, bool(more.pop("simplices", False))),
        materials={"m": material},
        problem={"initial": slab.start, "ambient": slab.start},
        boundary={"xmin": front, "xmax": {"convection": slab.convection, "ambient": slab.start}},
        time={"end": slab.end, "step": step},
        output={"probes": {f"p{i}": (x, *np.zeros(len(size) - 1)) for i, x in enumerate(places)}},
    ).replace(**more)
    quiet = functools.cache(lambda: slab.solved(places))

    @functools.cache
    def responses() -> list[Callable]:
        """To each term of the noise, which is a flux on the front of a linear slab."""
        noise, found = case.noise, []
        for term in range(1, noise.terms + 1):
            height = noise.amplitude * term**-1.5 * np.sqrt(2 / slab.end)
            sine = lambda t, a=height, n=term: a * np.sin(n * np.pi * t / slab.end)  # noqa: E731
            found.append(replace(slab, flux=sine, start=0.0, breaks=[]).solved(places, 240))
        return found

    def truth(samples: int) -> Truth:
        def at(times: np.ndarray) -> np.ndarray:
            total = quiet()(times)
            for term, response in enumerate(responses() if case.noise else [], 1):
                draws = np.random.RandomState([case.sampling.seed, term]).standard_normal(samples)
                total = total + response(times) * draws
            return total

        return at

    return Known(name, case, accuracy, truth, tuple(slab.breaks))


def quenched(
    name: str, cells: tuple[int, ...], step: float, simplices: bool, **more: object
) -> Known:
    """A unit box at 1000 whose faces are held at 300: a product of Fourier series."""
    places = np.array([[0.5, 0.5, 0.5], [0.25, 0.5, 0.25]])[:, : len(cells)]
    case = rh.Case(
        geometry=body((1,) * len(cells), cells, simplices),
        materials={"m": {"conductivity": 1, "heat_capacity": 1}},
        problem={"initial": 1000},
        boundary={"all": {"temperature": 300}},
        time={"end": 0.06, "step": step},
        output={"probes": {f"p{i}": tuple(place) for i, place in enumerate(places)}},
    ).replace(**more)

    def at(times: np.ndarray) -> np.ndarray:
        k = np.pi * np.arange(1, 4000, 2)[:, None]
        factors = (4 / k.T * np.sin(places[..., None] * k.T)) @ np.exp(
            -(k**2) * np.maximum(times, 1e-6)
        )
        return 300 + 700 * factors.prod(axis=1)[..., None]

    return Known(name, case, 40, lambda _: at)


def manufactured(
    name: str, cells: tuple[int, ...], step: float, simplices: bool, **more: object
) -> Known:
    """U = 2 sin(3t) Π sin(πx) in a radiating unit box."""
    u = "2*sin(3*t)*" + (shape := "*".join(f"sin(pi*{x})" for x in "xyz"[: len(cells)]))
    case = rh.Case(
        geometry=body((1,) * len(cells), cells, simplices),
        materials={"m": {"conductivity": 0.1, "radiation": 0.5}},
        problem={"source": f"6*cos(3*t)*{shape} + {0.1 * len(cells)}*pi^2*{u} + 0.5*({u})^4"},
        boundary={"all": {"temperature": 0}},
        time={"end": 0.9, "step": step},
        output={"probes": {"centre": (0.5,) * len(cells), "hottest": {"max": "body"}}},
    ).replace(**more)
    return Known(name, case, 0.1, lambda _: lambda t: np.array([2 * np.sin(3 * t)] * 2)[..., None])


def cases() -> Iterator[Known]:
    """Pulses, shocks, radiation and contrast, in 2D and 3D, on grids and meshes."""
    steel, brick, foam = (0.02, 40, 3.6e6), (0.02, 1.2, 1.8e6), (0.02, 0.08, 1.8e5)
    second, noise = {"time": {"order": 2}}, {"amplitude": 1e5, "terms": 6, "boundary": "xmin"}
    box = Slab([brick], 300, flux=lambda t: 5e4 * (t <= 60), convection=50, breaks=[60])
    yield layered("box pulse", box, "5e4 * (t <= 60)", (40, 1), 5, 2)
    yield layered("box pulse, order 2", box, "5e4 * (t <= 60)", (80, 1), 10, 2, **second)
    yield layered("box pulse, coarse cells", box, "5e4 * (t <= 60)", (8, 1), 0.25, 2)
    yield layered("box pulse, triangles", box, "5e4 * (t <= 60)", (40, 2), 4, 5, simplices=True)
    yield layered("box pulse, 3D", box, "5e4 * (t <= 60)", (32, 1, 1), 3, 8)
    many = {"noise": noise, "sampling": {"samples": 200}}
    yield layered("box pulse, noise", box, "5e4 * (t <= 60)", (60, 1), 5, 20, **many)
    small = {"method": {"compress": True}, **many, **second}
    yield layered("box pulse, noise, compressed", box, "5e4 * (t <= 60)", (60, 2), 10, 20, **small)
    hump = "2e5 * sin(pi*t/200)^2 * (t < 200)"
    tile = Slab(
        [foam],
        800,
        flux=lambda t: 2e5 * np.sin(np.pi * t / 200) ** 2 * (t < 200),
        emissivity=0.85,
        convection=10,
        breaks=[200],
    )
    yield layered("radiating face", tile, hump, (80, 1), 8, 3)
    yield layered("radiating face, order 2", tile, hump, (160, 1), 10, 1, **second)
    yield layered("radiating face, tetrahedra", tile, hump, (40, 1, 1), 5, 20, simplices=True)
    yield layered("radiating face, multiscale", tile, hump, (80, 4), 8, 3, method={"space": "cem"})
    flash = Slab(
        [steel], 3600, flux=lambda t: 3e6 * (1000 < t <= 1001), convection=20, breaks=[1000, 1001]
    )
    yield layered("one second in an hour", flash, "3e6 * (1000 < t <= 1001)", (100, 1), 0.5, 6)
    shock = Slab([brick], 200, held=lambda _: 1300.0, convection=20)
    yield layered("hot shock", shock, "1300", (40, 1), 2, 5)
    yield layered("hot shock, order 2", shock, "1300", (120, 1), 20, 2, **second)
    ramp = Slab(
        [brick], 300, held=lambda t: 300 + 20 * min(t, 45) - 900 * (t > 130), breaks=[45, 130]
    )
    yield layered(
        "ramp, then cold shock", ramp, "300 + 20*min(t, 45) - 900*(t > 130)", (60, 1), 5, 4
    )
    sandwich = Slab(
        [(0.005, 1e3, 2e6), (0.005, 0.05, 1e5), (0.005, 2e4, 1e6), (0.005, 0.5, 1e6)],
        600,
        flux=lambda t: 1e5 * np.exp(-(((t - 60) / 20) ** 2)),
        emissivity=0.5,
        convection=30,
    )
    yield layered("contrast 4e5", sandwich, "1e5 * exp(-((t - 60)/20)^2)", (32, 1), 6, 0.5)
    glowing = replace(box, radiation=2e-5)
    yield layered("radiating volume", glowing, "5e4 * (t <= 60)", (40, 1), 6, 3)
    yield layered(
        "radiating volume, picard",
        glowing,
        "5e4 * (t <= 60)",
        (40, 1),
        6,
        3,
        time={"scheme": "picard"},
    )
    yield quenched("quenched square", (24, 24), 2e-3, False)
    yield quenched("quenched square, triangles, order 2", (16, 16), 3e-3, True, **second)
    yield quenched("quenched cube", (8, 8, 8), 2e-3, False)
    yield manufactured("manufactured", (20, 20), 0.03, False)
    yield manufactured("manufactured, triangles, order 2", (12, 12), 0.03, True, **second)
    yield manufactured("manufactured, 3D, order 2", (8, 8, 8), 0.09, False, **second)


def true_errors(known: Known, result: rh.Result) -> tuple[dict[str, np.ndarray], float]:
    """Those of each probe's statistics, and the largest that an accuracy applies to."""
    truth, probes = known.truth(result.samples), list(result.probes.values())
    times = probes[0].times
    near = np.concatenate(
        [
            np.linspace(t * 0.95, min(t * 1.05, times[-1]), 200)
            for t in (p.peak["time"] for p in probes)
        ]
    )
    peaks = truth(np.union1d(np.linspace(0, times[-1], 1500), [*known.breaks, *near])).max(axis=1)
    series = np.array([p.mean for p in probes]) - truth(times).mean(axis=2)
    errors = {
        "end": series[:, -1],
        "peak": [p.peak["mean"] for p in probes] - peaks.mean(axis=1),
        "peak_q95": [p.peak["q95"] for p in probes] - np.percentile(peaks, 95, axis=1),
    }
    worst = max(np.abs(series).max(), np.abs(errors["peak"]).max())
    return {name: np.abs(values) for name, values in errors.items()}, worst


def compared(known: Known, result: rh.Result) -> Iterator[tuple[float, float, bool]]:
    """Each stated error, the true one, and whether one part has nine tenths of the stated."""
    true = true_errors(known, result)[0]
    for index, entries in enumerate(result.errors.values()):
        for statistic in list(true)[: 2 + (result.samples > 1)]:
            parts = [entries[statistic][part] for part in ("time", "mesh", "space")]
            # The references themselves are good to about this.
            if max(sum(parts), true[statistic][index]) > 2e-5 * np.ptp(result.mean):
                yield sum(parts), true[statistic][index], max(parts) > 0.9 * sum(parts)


def runs(known: Known) -> tuple[rh.Result, rh.Result]:
    """With the given step, and with the accuracy."""
    case = known.case.replace(accuracy={"estimate": ["time", "mesh"]})
    free = case.replace(time=rh.Time(end=case.time.end), accuracy={"temperature": known.accuracy})
    return rh.solve(case, progress=False), rh.solve(free, progress=False)


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plot", type=Path, help="draw stated against true errors into this file")
    parser.add_argument("--only", default="", help="the cases whose names hold this")
    args, points = parser.parse_args(), {"given steps": [], "chosen steps": []}
    print("| case | stated / true: given step | chosen | accuracy | steps | true error | warns |")
    print("|---" * 7 + "|")
    for known in (known for known in cases() if args.only in known.name):
        results, spans = runs(known), []
        for own, result in zip(points.values(), results, strict=True):
            own += (found := list(compared(known, result)))
            ratios = [stated / true for stated, true, _ in found]
            spans.append(f"{min(ratios):.1f} to {max(ratios):.1f}" if ratios else "")
        worst, said = true_errors(known, results[1])[1], "yes" if results[1].warnings else ""
        figures = f"{known.accuracy:g} | {results[1].summary['steps']} | {worst:.2g} | {said}"
        print(f"| {known.name} | {' | '.join(spans)} | {figures} |", flush=True)
    stated, true, alone = np.array([point for own in points.values() for point in own]).T
    ratios, alone = stated / true, alone > 0
    print(
        f"\nOf {len(ratios)} errors, {np.sum(ratios < 0.7)} are stated below 0.7 of the truth. Of "
        f"the {alone.sum()} in which one part dominates, {np.sum(ratios[alone] > 3)} are above 3."
    )
    if args.plot:
        figure = Figure(figsize=(5.5, 5), layout="constrained")
        axes, ends = figure.add_subplot(), np.array([stated.min() / 3, stated.max() * 2])
        axes.fill_between(ends, 0.7 * ends, 3 * ends, color="0.9", label="0.7 to 3 times")
        for (label, own), marker in zip(points.items(), "o^", strict=True):
            axes.loglog(*np.array(own).T[1::-1], marker, markersize=4, alpha=0.7, label=label)
        axes.set(xlabel="true error, degrees", ylabel="stated error, degrees", xlim=ends, ylim=ends)
        axes.legend()
        figure.savefig(args.plot, dpi=100)


if __name__ == "__main__":
    main()
