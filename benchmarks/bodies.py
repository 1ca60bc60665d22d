"""Print the times of whole commands on chosen meshes, random microstructures and contacts.

    python benchmarks/bodies.py [--scan 100_fiberform.tif]

It takes about six minutes, and needs an idle core. The unit is the expert's path of `tuned_tile`.
"""

import argparse
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import scans
from command import RADHEAT, timed, write_case
from default_runs import TILE, Row, command, print_table, stated, unit_of_time

import radheat_dolfinx as rh


def runs() -> Iterator[Row]:
    """The tile on a chosen mesh and with random grains, and a wall of three layers."""
    unit = unit_of_time()
    yield "An expert's path", unit, "1 path", ""
    chosen = TILE.replace(geometry={"cells": None}, accuracy={"temperature": 1})
    for name, case, probe in (
        ("The tile on a chosen mesh, to 1 K", chosen, "bond"),
        (
            "The tile on its grid, 1,024 microstructures",
            TILE.replace(geometry={"random": True}),
            "bond",
        ),
        ("A wall of three layers, 1,024 samples, to 0.5 K", rh.example("wall"), "shell"),
    ):
        seconds, result = command(case)
        remark = f"{len(result.points):,} nodes, {len(result.warnings)} warnings"
        yield (
            name,
            seconds,
            f"{seconds / unit:.3g} paths",
            f"{stated(result, probe, 'peak')}; {remark}",
        )
    seconds, nominal = command(
        chosen.replace(parameters=TILE.scope.nominal, sampling=rh.Sampling())
    )
    yield (
        "The nominal tile on a chosen mesh",
        seconds,
        f"{seconds / unit:.3g} paths",
        stated(nominal, "bond", "peak"),
    )


def contacts(scan: Path) -> Iterator[Row]:
    """The conductivity of the scan along all axes, with its lower bound."""
    plain = 0.0
    for resistance in (0, 1e-5, 1e-3):
        contact = {"skin": {"between": ["air", "carbon"], "resistance": resistance}}
        with tempfile.TemporaryDirectory() as folder:
            case = scans.felt(scan).replace(contact=contact if resistance else {})
            path = write_case(case, Path(folder) / "case.toml")
            seconds = timed([*RADHEAT, "conductivity", path, "-o", folder, "--no-plots"])[0]
            found = json.loads((Path(folder) / "conductivity.json").read_text())
        plain = plain or seconds
        yield (
            f"Conductivity of 100³ voxels, contact resistance {resistance:g} m² K/W",
            seconds,
            f"{seconds / plain:.2f}×",
            f"k along x: {found['lower'][0]:.4g} to {found['tensor'][0][0]:.4g}",
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scan", type=Path, help="PuMA's 100_fiberform.tif")
    scan = parser.parse_args().scan
    print_table(runs(), contacts(scan) if scan else ())
