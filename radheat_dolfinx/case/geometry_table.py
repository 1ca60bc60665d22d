"""The ``[geometry]`` table, one class for each ``kind``."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from radheat_dolfinx.case import values as v
from radheat_dolfinx.errors import CaseError, under_key
from radheat_dolfinx.runtime import limits


class _Body(v.Table):
    """The keys that every kind of geometry has.

    Attributes:
        refine: The number of parts into which each cell is split along each axis; 1 by default. The
            parts inherit the cell's values, so shapes get no finer.
        axisymmetric: Whether a 2D body is a solid of revolution about the axis x = 0; false by
            default. Heat flows are then those of the whole solid.
    """

    refine: Annotated[int, PlainValidator(v.whole(1, 1000))] = 1
    axisymmetric: v.Flag = False

    @property
    def is_random(self) -> bool:
        """Whether each sample has a microstructure of its own."""
        return bool(getattr(self, "random", False))

    @property
    def has_parts(self) -> bool:
        """Whether the body may consist of parts that were meshed apart."""
        return isinstance(self, Mesh)

    @property
    def chooses_mesh(self) -> bool:
        """Whether the run chooses the mesh, because ``cells`` is left out."""
        return getattr(self, "cells", ()) is None

    @model_validator(mode="after")
    def _refines_given_cells(self) -> Self:
        if self.chooses_mesh and self.refine > 1:
            raise CaseError(
                "refine",
                "the run chooses the mesh, since cells is left out. For a finer one, lower "
                "accuracy.temperature.",
            )
        return self


_CELLS = v.several(v.whole(1, limits.CELLS), 2, 3)


class Box(_Body):
    """A box with a corner at the origin. Every cell is phase 0.

    Like every geometry, it also takes `refine` and `axisymmetric`. Each length may be an expression
    in parameters that are certain.

    Attributes:
        size: The box's length in m along each of two or three axes.
        cells: The number of cells of a uniform grid along each axis. By default the run chooses a
            mesh that follows the true shapes and meets ``accuracy.temperature``.
    """

    size: Annotated[tuple[float, ...], PlainValidator(v.several(v.length, 2, 3))]
    cells: Annotated[tuple[int, ...] | None, v.optional(_CELLS)] = None

    @model_validator(mode="after")
    def _same_axes(self) -> Self:
        if self.cells is not None and len(self.size) != len(self.cells):
            raise CaseError("cells", f"give {len(self.size)} entries, as many as size has.")
        return self


class Periodic(Box):
    """A box with a shape of phase 1 in the middle of each period. The rest is phase 0.

    It also takes the keys of `Box`. On a grid, each cell has the phase at its centre.

    Attributes:
        period: The period in m, as one length or one for each axis.
        shape: ``"square"`` (the default), ``"disc"``, or ``"cross"``, whose arms span the period.
        width: The side, the diameter or the arms' width, as a fraction of the period; 0.5 by
            default.
    """

    period: Annotated[float | tuple[float, ...], PlainValidator(v.per_axis(v.length))]
    shape: Annotated[str, PlainValidator(v.choice("square", "disc", "cross"))] = "square"
    width: Annotated[float, PlainValidator(v.derived(v.between(0, 1)))] = 0.5


def _radii(value: Any) -> tuple[float, float]:
    return v.interval(v.length)(value if v.is_list(value) else (value, value))


_Radii = Annotated[tuple[float, float], PlainValidator(_radii)]
_FRACTION = v.derived(v.between(0, 0.99))


class Inclusions(Box):
    """A box with randomly placed discs or balls of phase 1. The rest is phase 0.

    Give either `count` or `fraction`. It also takes the keys of `Box`.

    Attributes:
        count: The number of inclusions, whose centres all lie in the box.
        fraction: The share of the volume that the inclusions fill. Their centres may lie outside
            the box too, so that its faces are like any cut through the material.
        radius: The radius in m, or the least and the greatest radius.
        overlap: Whether inclusions may overlap. If not (the default), a grid keeps at least one
            cell between them.
        seed: The seed of the inclusions' positions and radii; 0 by default.
        random: Whether each sample has new inclusions; false by default.
    """

    count: Annotated[int | None, v.optional(v.whole(0, limits.INCLUSIONS))] = None
    fraction: Annotated[float | None, v.optional(_FRACTION)] = None
    radius: _Radii
    overlap: v.Flag = False
    seed: v.Seed = 0
    random: Annotated[bool | None, v.optional(v.flag)] = None

    @model_validator(mode="after")
    def _one_amount(self) -> Self:
        if (self.count is None) == (self.fraction is None):
            raise CaseError("count", "give either count or fraction, and not both.")
        return self


class Fibres(Box):
    """A 3D grid with straight cylinders of phase 1, which may cross. The rest is phase 0.

    It also takes the keys of `Box`, of which `cells` is required here.

    Attributes:
        radius: The radius in m, or the least and the greatest radius.
        fraction: The share of the volume that the fibres fill.
        tilt: The greatest angle between a fibre and the x-y plane, in degrees. The default of 90
            makes all directions equally likely.
        seed: The seed of the fibres' places and directions; 0 by default.
        random: Whether each sample has new fibres; false by default.
    """

    cells: Annotated[tuple[int, ...], PlainValidator(_CELLS)]
    radius: _Radii
    fraction: Annotated[float, PlainValidator(_FRACTION)]
    tilt: Annotated[float, PlainValidator(v.derived(v.between(0, 90)))] = 90.0
    seed: v.Seed = 0
    random: Annotated[bool | None, v.optional(v.flag)] = None

    @model_validator(mode="after")
    def _solid(self) -> Self:
        if len(self.size) != 3:
            raise CaseError("size", 'fibres need three axes. For discs, use kind = "inclusions".')
        return self


class Layer(v.Table):
    """One layer of a wall or a pipe.

    Attributes:
        material: The name of the layer's material.
        thickness: The thickness in m, or an expression in the parameters, which may be uncertain.
    """

    material: Annotated[str, PlainValidator(v.name)]
    thickness: v.Length


def _layers(value: Any) -> tuple[Layer, ...]:
    example = '{ material = "brick", thickness = 0.1 }'
    if not v.is_list(value) or not len(value):
        raise ValueError(f"must be a list of one or more layers, such as [{example}].")
    layers = []
    for number, given in enumerate(value, 1):
        if not isinstance(given, Layer | dict):
            raise ValueError(f"layer {number} must be a table such as {example}.")
        with under_key(f"layers.{number}"):
            keys = dict(given).items()
            layers.append(Layer(**{str(key).strip().lower(): own for key, own in keys}))
    return tuple(layers)


class Layers(_Body):
    """A plane wall or a pipe, whose temperature varies only through its layers.

    Its faces are ``xmin`` and ``xmax``, and a point is ``[x]``. Heat flows are per m² of a wall,
    and per metre of a pipe.

    Attributes:
        layers: The layers from ``xmin`` to ``xmax``, each a dict of `material` and `thickness`.
        inner_radius: The inner radius in m, which makes the body a pipe, and x its radius. With 0
            it is a solid rod. By default the body is a plane wall from x = 0.
        cells: The number of equal cells in each layer. By default the run chooses a graded mesh
            that meets ``accuracy.temperature``.
    """

    layers: Annotated[tuple[Layer, ...], PlainValidator(_layers)]
    inner_radius: Annotated[float | None, v.optional(v.derived(v.between(0)))] = None
    cells: Annotated[int | None, v.optional(v.whole(1, limits.CELLS))] = None

    @property
    def edges(self) -> np.ndarray:
        """The x of each face and of each border between two layers, with the mean thicknesses."""
        return np.cumsum([self.inner_radius or 0.0, *(own.thickness for own in self.layers)])

    @model_validator(mode="after")
    def _turns_by_its_radius(self) -> Self:
        if self.axisymmetric:
            raise CaseError("axisymmetric", "for a pipe or a rod, give inner_radius in its place.")
        return self


def _voxels(value: Any) -> np.ndarray:
    array = np.array(value)
    if array.dtype.kind not in "biuf" or array.ndim < 2:
        raise ValueError("must be a 2D or 3D array of real numbers.")
    return array


def _axes(value: Any) -> str:
    letters = value.strip().lower() if isinstance(value, str) else ""
    if len(set(letters)) < len(letters) or not set("xy") <= set(letters) <= set("tczyx"):
        raise ValueError(
            f'must name each axis once, by t, c, z, y or x, as in "zyx" or "yxc"; not {value!r}.'
        )
    return letters


def _voxel_type(value: Any) -> str:
    try:
        if isinstance(value, str) and np.dtype(value.strip().lower()).kind in "iuf":
            return value.strip().lower()
    except (TypeError, SyntaxError):
        pass
    raise ValueError(f'must name a type such as "uint8", "float32" or ">u2", not {value!r}.')


class Image(_Body):
    """A grid with one cell for each pixel or voxel of a picture, a scan or an array.

    Give either `file` or `array`. Each cell's value is its phase. The keys from `channel` on are
    needed only where a file can be read in several ways. Like every geometry, an image also takes
    `refine` and `axisymmetric`.

    Attributes:
        file: The image file, or a folder of slices.
        array: The values, indexed as [y, x] or [z, y, x], with row 0 at y = 0.
        size: The body's length in m along each axis, after cropping.
        voxel_size: In place of `size`: the side of a voxel in m, or one side for each axis. If both
            are left out, the file must state the voxel size.
        crop: The part to keep, as half-open ranges ``[[x0, x1], [y0, y1], …]`` of the file's own
            columns, rows and pages. By default all is kept.
        slice: One page of a volume, counted from 0, for a 2D run.
        random: Whether each sample takes its own `window`, at a random place; false by default.
        window: The number of voxels of that window along each axis.
        channel: The channel of the file to use, counted from 0.
        frame: The time frame of the file to use, counted from 0.
        series: The image to use in a TIFF file that holds several, counted from 0.
        axes: What the axes of the file's array are, as letters among ``"tczyx"`` (t for time and c
            for channel), such as ``"zyx"`` or ``"yxc"``.
        dataset: The name of the array to use, in an HDF5 or MATLAB file that holds several.
        sheet: A workbook's sheet, by name or by number from 1.
        shape: For a raw file or a flat list: the number of values along x, y and z. In the file, x
            changes fastest.
        dtype: For a raw file: NumPy's name for the values' type, such as ``"uint8"`` or ``">u2"``.
        field: The name of the values to use, in a VTK file or a table of points that holds several.
        decimal: The decimal mark of a text grid, ``"."`` or ``","``.
        skip_rows: The number of lines above the values of a text grid.
    """

    file: v.OptionalPath = None
    array: Annotated[np.ndarray | None, v.optional(_voxels)] = None
    size: Annotated[tuple[float, ...] | None, v.optional(v.several(v.length, 2, 3))] = None
    voxel_size: Annotated[float | tuple[float, ...] | None, v.optional(v.per_axis(v.length))] = None
    crop: Annotated[
        tuple[tuple[int, int], ...] | None, v.optional(v.several(v.interval(v.whole(0)), 2, 3))
    ] = None
    slice: Annotated[int | None, v.optional(v.whole(0))] = None
    random: Annotated[bool | None, v.optional(v.flag)] = None
    window: Annotated[int | tuple[int, ...] | None, v.optional(v.per_axis(v.whole(1)))] = None
    channel: Annotated[int | None, v.optional(v.whole(0))] = None
    frame: Annotated[int | None, v.optional(v.whole(0))] = None
    series: Annotated[int | None, v.optional(v.whole(0))] = None
    axes: Annotated[str | None, v.optional(_axes)] = None
    dataset: str | None = None
    sheet: Annotated[str | int | None, v.optional(v.name_or_number)] = None
    shape: Annotated[tuple[int, ...] | None, v.optional(v.several(v.whole(1), 2, 3))] = None
    dtype: Annotated[str | None, v.optional(_voxel_type)] = None
    field: str | None = None
    decimal: Annotated[str | None, v.optional(v.choice(".", ","))] = None
    skip_rows: Annotated[int | None, v.optional(v.whole(0))] = None

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        if (self.file is None) == (self.array is None):
            raise CaseError("file", "give the image's file (or, from Python, an array; not both).")
        sizes = (self.size is not None) + (self.voxel_size is not None)
        if sizes > 1 or (not sizes and self.file is None):
            raise CaseError("size", "give either size or voxel_size, and not both.")
        if self.shape is None and self.dtype is not None:
            raise CaseError("shape", "a raw file needs both shape and dtype.")
        if self.random and self.window is None:
            raise CaseError("window", "random = true needs it: the voxels along each axis.")
        if self.window is not None and not self.random:
            raise CaseError("window", "it needs random = true. For one fixed part, use crop.")
        return self


class Mesh(_Body):
    """An unstructured mesh, from a file or from DOLFINx.

    Give either `file` or `mesh`. Wedges, pyramids and mixed cells are split into simplices. Like
    every geometry, a mesh also takes `refine` and `axisymmetric`.

    Attributes:
        file: A Gmsh, XDMF, VTU, Abaqus, Nastran, MED or Exodus file.
        facet_file: For an XDMF mesh: a second XDMF file, with the tags of the facets.
        field: The name of the cell array that holds the phases, in a file that has several.
        scale: A factor on all coordinates, such as 1e-3 for a mesh in millimetres; 1 by default.
        mesh: A DOLFINx mesh, on any communicator.
        cell_tags: DOLFINx tags that give the phases of `mesh`.
        facet_tags: DOLFINx tags that give the boundaries of `mesh`. The tag 3 is named ``"3"``.
    """

    file: v.OptionalPath = None
    facet_file: v.OptionalPath = None
    field: str | None = None
    scale: v.Length = 1.0
    mesh: Any = None
    cell_tags: Any = None
    facet_tags: Any = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.mesh is None):
            raise CaseError("file", "give the mesh's file (or, from Python, a mesh; not both).")
        if self.file is None and (self.facet_file or self.field):
            raise CaseError("file", "facet_file and field are for a file. Use the mesh's tags.")
        if self.mesh is not None and not hasattr(self.mesh, "topology"):
            raise CaseError("mesh", "must be a DOLFINx mesh. Give a path as file.")
        for key in ("cell_tags", "facet_tags"):
            tags = getattr(self, key)
            if tags is not None and (self.mesh is None or not hasattr(tags, "indices")):
                raise CaseError(key, "must be the tags of a DOLFINx mesh. A file brings its own.")
        return self


type Geometry = Box | Image | Mesh | Layers
KINDS: dict[str, type[v.Table]] = {
    kind.__name__.lower(): kind for kind in (Box, Periodic, Inclusions, Fibres, Layers, Image, Mesh)
}
