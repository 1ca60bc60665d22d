"""The effective conductivity of a body, and its files."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.estimation.budget import rounded
from radheat_dolfinx.expressions.fields import padded
from radheat_dolfinx.geometry.domain import Domain
from radheat_dolfinx.geometry.flux import heat_flux
from radheat_dolfinx.geometry.materials import mean_conductivity
from radheat_dolfinx.results import xdmf
from radheat_dolfinx.storage.files import Content, Pieces, Unreadable, packed, unpacked, write_whole
from radheat_dolfinx.storage.folder import REPORT, is_signed

FIELDS, FIGURES, PICTURE = "conductivity.h5", "conductivity.json", "flux.png"
TABLE, CURVE = "conductivity.csv", "conductivity.png"
_DESCRIPTION = "conductivity.xdmf"


@dataclass(frozen=True, eq=False)
class Conductivity:
    """The effective conductivity of a body, as `conductivity` returns it.

    The values are in the unit of the materials' conductivities, which is W/(m K) in SI. Entries
    that were not computed are NaN.

    Attributes:
        tensor: The conductivity by finite elements, (dimension, dimension), in the order x, y, z.
            It includes radiation. Without that, its diagonal is an upper bound for the body as it
            is meshed. With insulated sides only the diagonal is computed.
        lower: A lower bound on each diagonal entry, by finite volumes on a grid, (dimension,). It
            leaves out the radiation across pores.
        wiener: Wiener's bounds: the conductivities of the materials in series and in parallel,
            (2,).
        summary: The content of ``conductivity.json``.
    """

    tensor: Array
    lower: Array
    wiener: Array
    summary: dict[str, Any] = field(repr=False)

    @property
    def std(self) -> Array | None:
        """With ``geometry.random``, the spread of the `tensor` between the microstructures.

        The `tensor` is then their mean, whose standard error is this over the root of their number.
        """
        spread = self.summary.get("std")
        return None if spread is None else np.array(spread, float)

    @property
    def radiative(self) -> Array:
        """What radiation adds to each diagonal entry of the tensor, (dimension,)."""
        return np.array(self.summary["radiative"], float)

    @property
    def mean_chord(self) -> float | None:
        """The mean chord of the transparent phase in m; None if no radiation crosses pores."""
        return self.summary["mean_chord"]

    @property
    def table(self) -> dict[str, Array] | None:
        """With several temperatures, the columns of ``conductivity.csv`` by their names."""
        if (rows := self.summary["table"]) is None:
            return None
        totals = zip("xyz", np.array([row["total"] for row in rows], float).T, strict=False)
        columns = {f"k_{name}": own for name, own in totals if not np.isnan(own).all()}
        return {"T": np.array([row["temperature"] for row in rows]), **columns}

    def __str__(self) -> str:
        lines = [f"effective conductivity, {self.summary['sides']} sides:"]
        errors = self.summary["radiative_error"]
        for axis, (name, row) in enumerate(zip("xyz", self.tensor, strict=False)):
            if np.isnan(row).all():
                continue
            line = f"  {name} " + "  ".join(f"{value:11.5g}" for value in row[~np.isnan(row)])
            if self.radiative[axis] > 0:
                line += f"   (of which radiation {rounded(self.radiative[axis], errors[axis])})"
            elif self.lower[axis] >= 0:
                line += f"   (lower bound {self.lower[axis]:.5g})"
            if (spread := self.std) is not None:
                line += f"   (std {spread[axis, axis]:.2g})"
            lines.append(line)
        if self.std is not None:
            lines.append(f"These are the means of {self.summary['samples']:,} microstructures.")
        if self.mean_chord is None:
            lines.append("Wiener's bounds: {:.5g} to {:.5g}".format(*self.wiener))
        else:
            lines.append(f"mean chord of the pores: {self.mean_chord:.3g}")
        if (table := self.table) is not None:
            lines.append("".join(f"{name:>12}" for name in table))
            lines += [
                "".join(f"{x:12.5g}" for x in row) for row in zip(*table.values(), strict=True)
            ]
        return "\n".join(lines)


@dataclass(frozen=True)
class Direction:
    """The solution for a temperature gradient along one axis.

    Attributes:
        temperature: The temperature, (nodes,). On average it falls by one degree across the body.
        conductivity: Each cell's conductivity, which is 0 in cells on no path of the heat.
    """

    temperature: Array
    conductivity: Array


def nulled(values: Array) -> Any:
    """An array as nested lists for JSON, with None in place of NaN."""
    return np.where(np.isnan(values), None, values).tolist()  # type: ignore[call-overload]


def require_own(folder: Path) -> None:
    """Refuse a folder that has files with our names which no conductivity run has written."""
    try:
        unpacked(folder / FIELDS, "conductivity", arrays=False)
    except Unreadable:
        for name in (FIELDS, FIGURES, PICTURE, TABLE, CURVE, _DESCRIPTION):
            if (folder / name).exists():
                raise CaseError(
                    "output",
                    f"{folder / name} is not from radheat conductivity. Use another folder, or "
                    "--overwrite (in Python, overwrite=True).",
                ) from None


def write_conductivity(
    folder: Path,
    found: Conductivity,
    domain: Domain,
    material: Array,
    conductivity: Array,
    directions: dict[str, Direction],
) -> None:
    """Replace the folder's figures and fields."""

    def arrays() -> Iterator[tuple[str, Array | Pieces]]:
        yield from xdmf.mesh_arrays(domain, material, conductivity)
        for name, own in directions.items():
            yield f"heat_flux/{name}", Pieces((domain.cell_count, 3), _fluxes(domain, own))
            temperature, live = own.temperature, mean_conductivity(own.conductivity) > 0
            if not live.all():
                touched = np.zeros(len(temperature), bool)
                for nodes in domain.corners():
                    touched[nodes[live]] = True
                temperature = np.where(touched, temperature, np.nan)
            yield f"temperature/{name}", temperature

    description = xdmf.Description(FIELDS, domain.cell_type)
    kinds = (("temperature", "Node"), ("heat_flux", "Cell"))
    fields = {f"{kind}_{x}": (on, f"{kind}/{x}") for x in directions for kind, on in kinds}
    files: dict[str, Content] = {
        FIELDS: packed("conductivity", {"summary": found.summary}, description.noting(arrays())),
        _DESCRIPTION: lambda file: file.write(description.text([0.0], [fields])),
        FIGURES: json.dumps(found.summary, indent=2, allow_nan=False).encode() + b"\n",
    }
    if (table := found.table) is not None:
        rows = (",".join(f"{x:.8g}" for x in row) for row in zip(*table.values(), strict=True))
        files[TABLE] = "\n".join([",".join(table), *rows, ""]).encode()
    stale = [PICTURE, *([TABLE, CURVE] if _had_table(folder) else [])]
    write_whole({folder / name: content for name, content in files.items()})
    for name in set(stale) - files.keys():
        (folder / name).unlink(missing_ok=True)
    if is_signed(folder / REPORT):
        (folder / REPORT).unlink()


def _had_table(folder: Path) -> bool:
    """Whether the folder's earlier conductivity was for several temperatures."""
    try:
        return bool(
            unpacked(folder / FIELDS, "conductivity", arrays=False)[0]["summary"].get("table")
        )
    except Unreadable:
        return False


def curves(summary: dict[str, Any]) -> Iterator[tuple[str, Array, Array, Array]]:
    """For each axis of a summary's table: its name, the temperatures, the total, and conduction."""
    keys = "temperature", "total", "radiative"
    temperatures, total, radiative = (
        np.array([r[k] for r in summary["table"]], float) for k in keys
    )
    for name, own, added in zip("xyz", total.T, radiative.T, strict=False):
        if not np.isnan(own).all():
            yield name, temperatures, own, own - added


def _fluxes(domain: Domain, direction: Direction) -> Iterator[Array]:
    """The heat flux in the cells, slab by slab, (cells, 3)."""
    for slab in domain.slabs():
        given = direction.conductivity[slab.cells], direction.temperature[slab.nodes]
        yield padded(heat_flux(slab.domain, *given))
