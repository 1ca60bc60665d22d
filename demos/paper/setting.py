"""The cases of the paper, the two ways of solving them, and where the findings go."""

import csv
import io
from contextlib import redirect_stderr
from dataclasses import dataclass, field
from pathlib import Path

from matplotlib.figure import Figure
from mpi4py import MPI

import radheat_dolfinx as rh

WAYS = ("published", "defaults")


@dataclass(frozen=True)
class Setting:
    """The size of the runs, and the output folder."""

    quick: bool
    samples: int
    folder: Path
    _results: dict[str, rh.Result] = field(default_factory=dict)

    def some[T](self, values: tuple[T, ...]) -> tuple[T, ...]:
        """All the values; in a quick run, the first and the last."""
        return (values[0], values[-1]) if self.quick else values

    def periodic(self, contrast: float = 1e4) -> rh.Case:
        """The first example."""
        return self._sized(rh.example("periodic"), contrast)

    def discs(self, kind: str, count: int, contrast: float = 1e6) -> rh.Case:
        """The second example, with ``"separate"`` or ``"overlapping"`` discs."""
        geometry = {"count": count, "overlap": kind == "overlapping"}
        return self._sized(rh.example("discs").replace(geometry=geometry), contrast)

    def _sized(self, case: rh.Case, contrast: float) -> rh.Case:
        case = case.replace(
            materials={"inclusion": {"conductivity": contrast, "radiation": contrast}},
            sampling={"samples": self.samples},
            output={"every": 5},
        )
        small = {"geometry": {"cells": (50, 50)}, "time": {"step": 1e-2}}
        return case.replace(**small) if self.quick else case

    def solve(self, case: rh.Case) -> rh.Result:
        """Solve a case, once however many studies need it."""
        if (key := repr(case.as_dict())) not in self._results:
            # The runs would warn of the very errors that the studies measure.
            with redirect_stderr(io.StringIO()):
                self._results[key] = rh.solve(
                    case.replace(accuracy={"estimate": []}), progress=False
                )
            if MPI.COMM_WORLD.rank == 0:
                print(".", end="", flush=True)
        return self._results[key]

    def pair(self, case: rh.Case, way: str, **method: object) -> tuple[rh.Result, rh.Result]:
        """The multiscale and the fine result, by the ``"published"`` method or the defaults."""
        keys = {"space": "cem", "blocks": (10, 10), "modes": 6, "layers": 4}
        if way == "published":
            case = case.replace(time={"scheme": "picard"})
            keys |= {"relaxed": False, "correctors": False}
        return tuple(self.solve(case.replace(method=m)) for m in (keys | method, {"space": "fine"}))

    def table(self, name: str, rows: list[dict[str, object]]) -> None:
        """Write a CSV file, and print it."""
        if MPI.COMM_WORLD.rank > 0:
            return
        self.folder.mkdir(parents=True, exist_ok=True)
        with (path := self.folder / f"{name}.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, rows[0], lineterminator="\n")
            writer.writeheader()
            for row in rows:
                writer.writerow(
                    {k: f"{v:.4e}" if isinstance(v, float) else v for k, v in row.items()}
                )
        print("", path, path.read_text() if len(rows) <= 30 else "", sep="\n", flush=True)

    def figure(self, name: str, figure: Figure) -> None:
        """Write a PNG file."""
        if MPI.COMM_WORLD.rank == 0:
            self.folder.mkdir(parents=True, exist_ok=True)
            figure.savefig(self.folder / f"{name}.png", dpi=100)


def panels(rows: int, columns: int, width: float = 4.6, height: float = 3.6) -> tuple[Figure, list]:
    """A figure, and its axes row by row."""
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)
