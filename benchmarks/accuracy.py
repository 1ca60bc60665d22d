"""Set the multiscale space's true errors beside its tolerance and its own estimate.

Each case gives only space = "cem" and a tolerance. Prints a Markdown table.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import hard_cases as hard

import radheat_dolfinx as rh

STEPS, SAMPLES = 50, 16


def cases(scan: Path | None) -> Iterator[tuple[str, str, rh.Case]]:
    """The name, the contrast and the case."""
    builders = {
        "periodic squares": lambda contrast: hard.squares(100, contrast, STEPS),
        "discs": lambda contrast: hard.discs(100, contrast, STEPS),
        "winding channels": lambda contrast: hard.channels(100, contrast, STEPS),
        "FiberForm slice": lambda contrast: hard.scan_slice(scan, contrast, STEPS),
        "triangle mesh": lambda contrast: hard.triangles(100, contrast, STEPS),
        "moving source": lambda contrast: hard.moving_source(100, contrast, STEPS),
        "3D balls, 20³": lambda contrast: hard.balls(20, contrast, STEPS),
    }
    if scan is None:
        del builders["FiberForm slice"]
    for name, build in builders.items():
        for exponent in (2, 5, 9):
            yield name, f"1e{exponent}", build(10.0**exponent)
    yield "log-normal field", "", hard.log_normal(100, STEPS)
    yield "200 spatial modes", "1e4", hard.spatial_noise(100, 1e4, STEPS)


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scan", type=Path, help="PuMA's 100_fiberform.tif")
    parser.add_argument("--only", default="", help="a part of the names of the cases to run")
    args = parser.parse_args()
    titles = [f"{t}: {what}" for t in ("1e-2", "1e-3") for what in ("mean", "std", "size")]
    print(f"| case | contrast | {' | '.join(titles)} |\n{'|---' * 8}|")
    for name, contrast, case in cases(args.scan):
        if args.only not in name:
            continue
        case = case.replace(sampling={"samples": SAMPLES})
        fine = rh.solve(case.replace(method={"space": "fine", "tolerance": 1e-4}), progress=False)
        cells = [name, contrast]
        for tolerance in (1e-2, 1e-3):
            method = rh.Method(space="cem", tolerance=tolerance)
            result = rh.solve(case.replace(method=method), progress=False)
            for field, key in (("mean", "error_estimate"), ("std", "error_estimate_std")):
                error = rh.relative_errors(result, fine, field).energy
                cells.append(f"{error:.1e} (×{result.summary[key] / error:.1f})")
            figures = result.summary["multiscale"]
            cells.append(f"{figures['functions']} + {figures['correctors']}")
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
