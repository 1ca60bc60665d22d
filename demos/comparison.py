"""What both of the paper's examples do with their case: solve it in three ways, and compare."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure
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


def compare(
    title: str, case: rh.Case, args: argparse.Namespace, folder: Path, tolerance: float
) -> None:
    """Solve in the fine, the multiscale and the default space. Every rank calls this.

    The `tolerance` is one that the published method can meet on this case.
    """
    # The multiscale space has a few functions for each of 10² coarse blocks. As published it
    # has no correctors, and its errors are several per cent.
    multiscale = rh.Method(
        space="cem",
        blocks=(10, 10),
        modes=args.modes,
        layers=args.layers,
        relaxed=args.improved,
        correctors=args.improved,
        tolerance=1e-3 if args.improved else tolerance,
    )
    methods = {"multiscale": multiscale, "default": rh.Method(), "fine": rh.Method(space="fine")}
    # The ranks share the samples, and each gets the whole result. Running again with the same
    # flags finds the samples done; other flags replace them.
    case = case.replace(accuracy={"estimate": []})  # only the spaces are compared here
    names = ["improved" if args.improved else "as published", "default", "fine"]
    results = {
        name: rh.solve(
            case.replace(method=method), folder / key, overwrite=True, plots=key == "default"
        )
        for name, (key, method) in zip(names, methods.items(), strict=True)
    }
    if MPI.COMM_WORLD.rank > 0:
        return

    print(f"\n{title}, contrast {args.contrast:g}, {args.samples} samples")
    print(" " * 28 + "".join(f"{name:>14}" for name in results))
    columns = [figures(result, results["fine"]) for result in results.values()]
    for label in columns[0]:
        print(f"  {label + ':':<26}" + "".join(f"{column[label]:>14}" for column in columns))
    draw(results, columns, args.cells).savefig(folder / "comparison.png", dpi=100)
    print(f"  picture: {folder / 'comparison.png'}")
    print(f"  report:  {folder / 'default' / 'report.html'}", flush=True)


def figures(result: rh.Result, fine: rh.Result) -> dict[str, str]:
    """A run's errors against the fine one, and its time without pictures."""
    errors, summary = rh.relative_errors(result, fine), result.summary
    sizes = {
        "L2 error of the mean": errors.l2,
        "energy error of the mean": errors.energy,
        "the run's own estimate": result.error_estimate,
    }
    return {label: f"{size:.3e}" if size else "-" for label, size in sizes.items()} | {
        "seconds": f"{summary['seconds']['total']:.1f}",
        "samples found done": str(summary["resumed_samples"]),
    }


def draw(results: dict[str, rh.Result], columns: list[dict[str, str]], cells: int) -> Figure:
    """The means at the end side by side, and below each its difference from the fine one."""
    figure = Figure(figsize=(12, 7), layout="constrained")
    exact = results["fine"].mean[-1].reshape(cells + 1, cells + 1)
    where = {"origin": "lower", "extent": (0, 1, 0, 1)}
    for (name, result), column, (above, below) in zip(
        results.items(), columns, figure.subplots(2, 3).T, strict=True
    ):
        mean = result.mean[-1].reshape(exact.shape)
        figure.colorbar(above.imshow(mean, "inferno", vmin=0, vmax=exact.max(), **where))
        above.set_title(f"{name}: {column['seconds']} s")
        if largest := abs(mean - exact).max():
            figure.colorbar(
                below.imshow(mean - exact, "coolwarm", vmin=-largest, vmax=largest, **where)
            )
            below.set_title(f"difference; energy error {column['energy error of the mean']}")
        else:
            below.set_axis_off()
    return figure
