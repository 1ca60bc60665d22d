"""What both of the paper's examples do with their case: solve it twice, and compare."""

import argparse
from pathlib import Path

from mpi4py import MPI

import radheat_dolfinx as rh


def add_method_flags(parser: argparse.ArgumentParser, contrast: float, output: Path) -> None:
    """The flags that the examples share."""
    for flag, default, meaning in (
        ("--contrast", contrast, "of conductivity and radiation"),
        ("--modes", 6, "in each coarse block"),
        ("--layers", 4, "of blocks that oversample each block"),
        ("--samples", 100, "of the noise"),
        ("--cells", 100, "along each side"),
        ("--output", output, "folder"),
    ):
        kind = Path if isinstance(default, Path) else type(default)
        parser.add_argument(flag, type=kind, default=default, help=f"{meaning}; default: {default}")
    parser.add_argument(
        "--improved",
        action="store_true",
        help="converge each time step and add correctors, in place of the method as published",
    )


def compare(title: str, case: rh.Case, args: argparse.Namespace, folder: Path) -> None:
    """Solve in the fine and in the multiscale space. Every rank calls this."""
    # The multiscale space has a few functions for each of 10² coarse blocks. As published it
    # has no correctors, and its errors are several per cent.
    method = rh.Method(
        space="cem",
        blocks=(10, 10),
        modes=args.modes,
        layers=args.layers,
        relaxed=args.improved,
        correctors=args.improved,
    )
    # The ranks share the samples, and each gets the whole result. Running again with the same
    # flags finds the samples done; other flags replace them.
    case = case.replace(accuracy={"estimate": []})  # only the spaces are compared here
    multiscale = rh.solve(case.replace(method=method), folder / "multiscale", overwrite=True)
    fine = rh.solve(case.replace(method={"space": "fine"}), folder / "fine", overwrite=True)
    if MPI.COMM_WORLD.rank > 0:
        return

    errors = rh.relative_errors(multiscale, fine)
    print(f"\n{title}, contrast {args.contrast:g}, {args.samples} samples")
    for name, result in (("fine", fine), ("multiscale", multiscale)):
        found = f", {result.summary['resumed_samples']} samples found done"
        found *= result.summary["resumed_samples"] > 0
        print(f"  {name} space: {result.summary['seconds']['total']:.1f} s{found}")
    print(f"  L2 error of the mean:     {errors.l2:.3e}")
    print(f"  energy error of the mean: {errors.energy:.3e}")
    print(f"  the run's own estimate:   {multiscale.error_estimate:.3e}")
    if rh.plot_comparison(multiscale, fine, folder / "comparison.png"):
        print(f"  picture: {folder / 'comparison.png'}", flush=True)
