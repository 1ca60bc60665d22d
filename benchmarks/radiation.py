"""Print the errors and the costs of radiation that travels.

    python benchmarks/radiation.py [--scan 100_fiberform.tif]

It takes about two minutes, or five with the scan, and needs an idle core.
"""

import argparse
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import radiating_cases as known
import scans
from command import RADHEAT, timed, write_case
from default_runs import command

import radheat_dolfinx as rh

type Row = tuple[str, str]

_BLACK = known.SIGMA * 1e12


def solved(case: rh.Case) -> rh.Result:
    """The case's result, with no progress printed."""
    return rh.solve(case, progress=False)


def worst(found: list[float], exact: list[float]) -> str:
    """The largest relative error, in per cent."""
    return f"{float(f'{100 * np.abs(np.divide(found, exact) - 1).max():.2g}'):g} %"


def in_kelvin(result: rh.Result, exact: list[float]) -> str:
    """The error of the probe that is farthest off, beside its stated error."""
    misses = {
        n: abs(p.mean[-1] - x) for (n, p), x in zip(result.probes.items(), exact, strict=True)
    }
    name = max(misses, key=misses.__getitem__)
    return f"{misses[name]:.2g} K, stated as {result.errors[name]['end']['total']:.2g} K"


def enclosures(folder: Path) -> Iterator[Row]:
    """Radiation between surfaces, at the defaults."""
    block = solved(known.hollow_block())
    yield "Hollow block", f"{worst(block.heat_flow['xmin'], 212.45)}; {in_kelvin(block, [832.8])}"
    yield "Duct", worst(solved(known.duct()).heat_flow["ymin"], 4224.6)
    exact = list(known.CYLINDERS.values())
    for meshed, name in ((True, "a meshed gap"), (False, "an enclosure")):
        cases = (known.cylinders(folder / "a.msh", own, meshed) for own in known.CYLINDERS)
        flows = [max(solved(case).heat_flow.values()) for case in cases]
        yield f"Concentric cylinders, as {name}", worst(flows, exact)
    cores = [solved(known.pixel_cylinders(own)).probes["core"].mean[0] for own in known.CYLINDERS]
    drive = (np.array(cores) + 273.15) ** 4 - 273.15**4
    yield "The same on 96² pixels", worst(293.15**4 - 273.15**4, drive)
    shells = solved(known.shells(folder / "b.msh"))
    flow, exact = shells.heat_flow["21"], list(known.SHELLS.values())
    yield "Spherical shells", f"{worst(flow, 3e4)}; {in_kelvin(shells, exact)}"


def slabs() -> Iterator[Row]:
    """Each model's error in the flux, by the optical thickness."""
    rosseland = {"absorption": None, "scattering": None}
    for thickness, share in known.EQUILIBRIUM.items():
        case = known.slab(thickness, 0, 500).replace(accuracy={"estimate": []})
        thick = rosseland | {"extinction": thickness, "conductivity": 1e-9}
        models = [case.replace(materials={"medium": thick})]
        models += [case.replace(method={"ordinates": count}) for count in (1, 2, 3)]
        errors = (worst(solved(own).heat_flow["xmin"], share * _BLACK * 15 / 16) for own in models)
        yield f"Grey slab of τ = {thickness}: Rosseland, 1, 2 and 3 fields", ", ".join(errors)
    flows = [solved(known.slab(1, ratio, 500)).heat_flow["xmin"] for ratio in known.CONDUCTING]
    yield "Slabs that conduct too", worst(flows, [q * _BLACK for q, _ in known.CONDUCTING.values()])
    squares = (solved(known.square().replace(method={"ordinates": count})) for count in (1, 2, 3))
    fourths = ([(probe.mean[0] / 1e3) ** 4 for probe in own.probes.values()] for own in squares)
    errors = (worst(own, [0.3919, 0.25, 0.1584]) for own in fourths)
    yield "T⁴ in a square: 1, 2 and 3 fields", ", ".join(errors)


def through_spheres(extinction: float, photons: int = 400_000) -> float:
    """The share of a black sphere's radiation that reaches one twice as large, by Monte Carlo.

    The outer radius is 1. A grey medium in equilibrium passes as much as one that only scatters.
    """
    random = np.random.RandomState(0)

    def anywhere(count: int) -> np.ndarray:
        found = random.standard_normal((count, 3))
        return found / np.linalg.norm(found, axis=1, keepdims=True)

    normals, passed = anywhere(photons), 0
    places, ways = normals * (0.5 + 1e-9), normals + anywhere(photons)
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    while len(places):
        along = np.sum(places * ways, axis=1)
        beside = np.sum(places**2, axis=1) - along**2
        inner = np.where((beside < 0.25) & (along < 0), -along - abs(0.25 - beside) ** 0.5, np.inf)
        outer, free = np.sqrt(1 - beside) - along, random.exponential(1 / extinction, len(places))
        passed += np.sum(outer < np.minimum(inner, free))
        places = (places + free[:, None] * ways)[free < np.minimum(inner, outer)]
        ways = anywhere(len(places))
    return passed / photons


def spheres(folder: Path) -> Iterator[Row]:
    """The simplified transport where it is at its worst: around a small, hot body."""
    mesh = known.rings(folder / "c.msh", [(0.5, 1)], 48, half=True)
    errors = []
    for thickness in (0.02, 0.5, 1, 2, 5):
        case = rh.Case(
            geometry=rh.Mesh(file=mesh, axisymmetric=True, refine=3),
            materials={"medium": {"conductivity": 0, "absorption": 2 * thickness}},
            boundary={"11": {"temperature": 1000}, "12": {"temperature": 500}},
            accuracy={"estimate": []},
        )
        exact = through_spheres(2 * thickness) * np.pi * _BLACK * 15 / 16
        errors.append(worst(solved(case).heat_flow["11"], exact))
    yield "Between spheres of radii 1 : 2, with τ = 0.02, 0.5, 1, 2 and 5", ", ".join(errors)


def block_in_a_fire(folder: Path) -> Iterator[Row]:
    """The built-in example, beside the same without radiation and in the fine space."""
    case = rh.example("hollow-block")
    opaque = {"clay": {"emissivity": None}, "air": {"transparent": None}}
    plain, (seconds, _) = (
        command(case.replace(materials=opaque, parameters={"eps": None}))[0],
        command(case),
    )
    yield (
        "Hollow block in a fire",
        f"{seconds:.1f} s: {seconds / plain:.1f}× that without radiation",
    )
    tables = []
    for name, changes in (
        ("reduced", {}),
        ("fine", {"method": {"space": "fine"}, "sampling": {"samples": 64}}),
    ):
        own = case.replace(accuracy={"estimate": []}, **changes)
        rh.solve(own, folder / name, plots=False, progress=False)
        tables.append(np.loadtxt(folder / name / "samples.csv", delimiter=",", skiprows=1)[:64])
    yield (
        "Its peaks against the fine space, in 64 samples",
        f"{np.abs(np.subtract(*tables)).max():.2g} K",
    )


def scan_at(scan: Path, folder: Path, *temperatures: float) -> tuple[float, float, dict]:
    """The seconds, the GB and the summary of the scan's conductivity along x."""
    optics = {"air": {"transparent": True}, "carbon": {"emissivity": 0.9}}
    path = write_case(scans.felt(scan).replace(materials=optics), folder / "scan.toml")
    flags = ["--axes", "x", "--no-lower-bound", "--no-plots", "--temperature", *temperatures]
    seconds, (memory,), _ = timed([*RADHEAT, "conductivity", path, "-o", folder / "scan", *flags])
    return seconds, memory, json.loads((folder / "scan/conductivity.json").read_text())


def fiberform(scan: Path, folder: Path) -> Iterator[Row]:
    """The scan's conductivity with radiation."""
    plain = min(scans.ours(scan)[0] for _ in range(2))
    seconds, memory, found = min(
        (scan_at(scan, folder, 2000) for _ in range(2)), key=lambda own: own[0]
    )
    value = f"k = {found['tensor'][0][0]:.3f} ± {found['radiative_error'][0]:.3f}"
    ratio = f"{seconds / plain:.1f}× conduction alone"
    yield "The scan at 2000 K", f"{seconds:.1f} s: {ratio}; {memory:.1f} GB; {value}"
    more = (scan_at(scan, folder, 2000, 1000, 300)[0] - seconds) / 2
    yield "Each further temperature", f"{more:.1f} s"
    with scans.mirrored(scan) as large:
        longer, larger, found = scan_at(large, folder, 2000)
    ratios = f"{longer / seconds:.1f}× the time, {larger / memory:.1f}× the memory"
    yield "The scan mirrored to 200³", f"{ratios}; k = {found['tensor'][0][0]:.3f}"


def main() -> None:
    """Print each part of the table."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scan", type=Path, help="PuMA's 100_fiberform.tif")
    scan = parser.parse_args().scan
    print("| Case | Error, or cost |\n|---|---|")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        parts = [enclosures(folder), slabs(), spheres(folder), block_in_a_fire(folder)]
        for part in [*parts, *([fiberform(scan, folder)] if scan else [])]:
            for row in part:
                print("| {} | {} |".format(*row), flush=True)


if __name__ == "__main__":
    main()
