"""The effective conductivity of a body, and its files."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.expressions.fields import padded
from radheat_dolfinx.geometry.domain import Domain
from radheat_dolfinx.geometry.flux import heat_flux
from radheat_dolfinx.geometry.materials import mean_conductivity
from radheat_dolfinx.results import xdmf
from radheat_dolfinx.storage.files import Content, Pieces, Unreadable, packed, unpacked, write_whole
from radheat_dolfinx.storage.folder import REPORT, is_signed

FIELDS, FIGURES, PICTURE = "conductivity.h5", "conductivity.json", "flux.png"
_DESCRIPTION = "conductivity.xdmf"


@dataclass(frozen=True, eq=False)
class Conductivity:
    """The effective conductivity of a body, as `conductivity` returns it.

    The values are in the unit of the materials' conductivities, which is W/(m K) in SI. Entries
    that were not computed are NaN.

    Attributes:
        tensor: The conductivity by finite elements, (dimension, dimension), in the order x, y, z.
            Its diagonal is an upper bound for the body as it is meshed. With insulated sides only
            the diagonal is computed.
        lower: A lower bound on each diagonal entry, by finite volumes on a grid, (dimension,).
        wiener: Wiener's bounds: the conductivities of the materials in series and in parallel,
            (2,).
        summary: The content of ``conductivity.json``.
    """

    tensor: Array
    lower: Array
    wiener: Array
    summary: dict[str, Any] = field(repr=False)

    def __str__(self) -> str:
        lines = [f"effective conductivity, {self.summary['sides']} sides:"]
        for name, row, lower in zip("xyz", self.tensor, self.lower, strict=False):
            if not np.isnan(row).all():
                values = "  ".join(f"{value:11.5g}" for value in row[~np.isnan(row)])
                bound = f"   (lower bound {lower:.5g})" if lower >= 0 else ""
                lines.append(f"  {name} {values}{bound}")
        return "\n".join([*lines, "Wiener's bounds: {:.5g} to {:.5g}".format(*self.wiener)])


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
        for name in (FIELDS, FIGURES, PICTURE, _DESCRIPTION):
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
    write_whole({folder / name: content for name, content in files.items()})
    (folder / PICTURE).unlink(missing_ok=True)
    if is_signed(folder / REPORT):
        (folder / REPORT).unlink()


def _fluxes(domain: Domain, direction: Direction) -> Iterator[Array]:
    """The heat flux in the cells, slab by slab, (cells, 3)."""
    for slab in domain.slabs():
        given = direction.conductivity[slab.cells], direction.temperature[slab.nodes]
        yield padded(heat_flux(slab.domain, *given))
