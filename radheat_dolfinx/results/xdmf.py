"""The fields of a result as HDF5 arrays, and the XDMF file that describes them.

The XDMF file is one temporal collection whose steps each name the mesh and every field. DOLFINx's
own writer shares the mesh through xi:include, which crashes VTK's reader.
"""

from collections.abc import Iterator, Mapping, Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.expressions.fields import padded
from radheat_dolfinx.geometry.domain import Domain, swap_vertex_order
from radheat_dolfinx.geometry.materials import mean_conductivity
from radheat_dolfinx.storage.files import FORMAT, Pieces

type Attributes = Mapping[str, tuple[str, str]]
"""For each field's name: whether it is on each Node or Cell, and its array's path."""


def mesh_arrays(
    domain: Domain, material: Array, conductivity: Array
) -> Iterator[tuple[str, Array | Pieces]]:
    """The mesh and the cells' properties, each with its path in the HDF5 file."""
    labels = domain.labels
    whole = labels.dtype.kind != "f" and max(labels.max(), -labels.min()) < 2**31
    yield "mesh/points", Pieces((domain.node_count, 3), _points(domain))
    cells = (
        swap_vertex_order(slab.domain.cells, domain.cell_type).astype(np.int32) + slab.nodes.start
        for slab in domain.slabs()
    )
    yield "mesh/cells", Pieces((domain.cell_count, domain.vertices), cells, np.int32)
    yield "cell/phase", labels.astype(np.int32 if whole else float)
    yield "cell/material", material.astype(np.int32, copy=False)
    yield "cell/conductivity", mean_conductivity(conductivity)
    if conductivity.ndim == 3:
        extra = (0, 3 - domain.dimension)
        yield (
            "cell/conductivity_tensor",
            np.pad(conductivity, ((0, 0), extra, extra)).reshape(-1, 9),
        )


def _points(domain: Domain) -> Iterator[Array]:
    """The nodes' three coordinates, slab by slab. Two slabs share a plane, which comes once."""
    held, first = np.zeros((0, 3)), 0
    for slab in domain.slabs():
        if slab.nodes.start:
            yield held[: slab.nodes.start - first]
        held, first = padded(slab.domain.points), slab.nodes.start
    yield held


class Description:
    """Builds the XDMF file for an HDF5 file, from the shapes of the arrays written to it."""

    def __init__(self, file: str, cell_type: str) -> None:
        self._file, self._cell_type = file, cell_type
        self._arrays: dict[str, tuple[tuple[int, ...], np.dtype]] = {}

    def noting(
        self, arrays: Iterator[tuple[str, Array | Pieces]]
    ) -> Iterator[tuple[str, Array | Pieces]]:
        """Yield the arrays unchanged, and record the shape and the type of each."""
        for path, array in arrays:
            self._arrays[path] = array.shape, np.dtype(array.dtype)
            yield path, array

    def text(self, times: Sequence[float], fields: Sequence[Attributes]) -> bytes:
        """The XDMF file, with the given fields and the cells' properties at each time."""
        root = Element("Xdmf", Version="3.0")
        domain = SubElement(root, "Domain")
        series = SubElement(
            domain, "Grid", Name="solution", GridType="Collection", CollectionType="Temporal"
        )
        always = {path[5:]: ("Cell", path) for path in self._arrays if path.startswith("cell/")}
        for time, own in zip(times, fields, strict=True):
            grid = SubElement(series, "Grid", Name="body", GridType="Uniform")
            SubElement(grid, "Time", Value=f"{time:.15g}")
            kind, count = self._cell_type.capitalize(), str(self._arrays["mesh/cells"][0][0])
            topology = SubElement(grid, "Topology", TopologyType=kind, NumberOfElements=count)
            self._item(topology, "mesh/cells")
            self._item(SubElement(grid, "Geometry", GeometryType="XYZ"), "mesh/points")
            for name, (centre, path) in {**own, **always}.items():
                rank = {(): "Scalar", (3,): "Vector", (9,): "Tensor"}[self._arrays[path][0][1:]]
                attribute = SubElement(
                    grid, "Attribute", Name=name, AttributeType=rank, Center=centre
                )
                self._item(attribute, path)
        SubElement(root, "Information", Name="radheat_format", Value=str(FORMAT))
        indent(root)
        return tostring(root, "utf-8", xml_declaration=True)

    def _item(self, parent: Element, path: str) -> None:
        shape, kind = self._arrays[path]
        SubElement(
            parent,
            "DataItem",
            Dimensions=" ".join(map(str, shape)),
            NumberType="Float" if kind.kind == "f" else "Int",
            Precision=str(kind.itemsize),
            Format="HDF",
        ).text = f"{self._file}:/{path}"
