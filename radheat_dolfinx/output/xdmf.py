"""The fields of a result as HDF5 arrays, and the XDMF file that describes them.

It is one temporal collection whose steps each name the mesh and every field. The files of
DOLFINx's own writer share the mesh through xi:include, which crashes VTK's reader.
"""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.fields import padded
from radheat_dolfinx.geometry.domain import CELL_TYPES, swap_vertex_order
from radheat_dolfinx.geometry.materials import mean_conductivity
from radheat_dolfinx.output.result import FIELDS, Result
from radheat_dolfinx.storage.files import FORMAT
from radheat_dolfinx.storage.folder import SOLUTION


def cell_type(result: Result) -> str:
    """DOLFINx's name for the result's cells."""
    return CELL_TYPES[result.points.shape[1], result.cells.shape[1]]


def field_arrays(result: Result) -> dict[str, Array]:
    """The arrays that the XDMF file names, by their paths."""
    whole = result.phase.dtype.kind != "f" and np.abs(result.phase).max() < 2**31
    arrays = {
        "mesh/points": padded(result.points),
        "mesh/cells": swap_vertex_order(result.cells, cell_type(result)).astype(np.int32),
        "cell/phase": result.phase.astype(np.int32 if whole else float),
        "cell/material": result.material.astype(np.int32),
        "cell/conductivity": mean_conductivity(result.conductivity),
    }
    if result.conductivity.ndim == 3:
        extra = (0, 3 - result.points.shape[1])
        tensors = np.pad(result.conductivity, ((0, 0), extra, extra))
        arrays["cell/conductivity_tensor"] = tensors.reshape(-1, 9)
    for name in FIELDS:
        arrays |= {f"{name}/{i}": values for i, values in enumerate(getattr(result, name))}
    return arrays


def describe(result: Result, arrays: dict[str, Array]) -> bytes:
    """The XDMF file."""

    def item(parent: Element, path: str) -> None:
        array = arrays[path]
        SubElement(
            parent,
            "DataItem",
            Dimensions=" ".join(map(str, array.shape)),
            NumberType="Float" if array.dtype.kind == "f" else "Int",
            Precision=str(array.itemsize),
            Format="HDF",
        ).text = f"{SOLUTION}:/{path}"

    root = Element("Xdmf", Version="3.0")
    domain = SubElement(root, "Domain")
    series = SubElement(
        domain, "Grid", Name="solution", GridType="Collection", CollectionType="Temporal"
    )
    for index, time in enumerate(result.times):
        grid = SubElement(series, "Grid", Name="body", GridType="Uniform")
        SubElement(grid, "Time", Value=f"{time:.15g}")
        kind, count = cell_type(result).capitalize(), str(len(result.cells))
        item(SubElement(grid, "Topology", TopologyType=kind, NumberOfElements=count), "mesh/cells")
        item(SubElement(grid, "Geometry", GeometryType="XYZ"), "mesh/points")
        fields = [(name, "Node", f"{name}/{index}") for name in FIELDS]
        fields += [(path[5:], "Cell", path) for path in arrays if path.startswith("cell/")]
        for name, centre, path in fields:
            rank = "Tensor" if arrays[path].ndim == 2 else "Scalar"
            item(SubElement(grid, "Attribute", Name=name, AttributeType=rank, Center=centre), path)
    SubElement(root, "Information", Name="radheat_format", Value=str(FORMAT))
    indent(root)
    return tostring(root, "utf-8", xml_declaration=True)
