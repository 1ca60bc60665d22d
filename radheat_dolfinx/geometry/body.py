"""The body of a case: its mesh, materials, boundary faces and probes, checked together."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.case.geometry_table import Box, Image
from radheat_dolfinx.errors import CaseError, under_key
from radheat_dolfinx.geometry.domain import ROUNDING, Domain, incidence, row_ids
from radheat_dolfinx.geometry.image_domain import image_domain
from radheat_dolfinx.geometry.materials import (
    Properties,
    assign_materials,
    match_name,
    properties_at,
)
from radheat_dolfinx.geometry.mesh_domain import mesh_domain
from radheat_dolfinx.geometry.network import Network
from radheat_dolfinx.geometry.probes import Probes, Region, locate_probes
from radheat_dolfinx.geometry.refinement import refined
from radheat_dolfinx.geometry.shapes import box_domain
from radheat_dolfinx.geometry.temperatures import stated_temperatures
from radheat_dolfinx.geometry.vacuum import (
    faces_on_matter,
    vacuum_cells,
    void_nodes,
    with_stand_ins,
)
from radheat_dolfinx.remarks import Remark, Remarks


@dataclass(frozen=True)
class Body:
    """A domain with everything that the case attaches to it.

    Attributes:
        domain: The mesh.
        properties: The material and the properties of each cell.
        faces: The facets, (facets, vertices), of each of the case's boundaries.
        fixed: Whether each node has a fixed temperature, (nodes,).
        parts: The connected part of the body that each node lies in, (nodes,).
        probes: The temperatures that the run follows.
        noisy: The facets on which the noise is a flux; None if the noise is not a flux.
        remarks: The warnings and notes about the body and the files that it was read from.
        vacuum: Whether each cell is a vacuum, (cells,).
        void: Whether each node of the mesh lies inside a vacuum, and so has no temperature.
        network: The network of the radiation that travels, once it has been made. Its unknowns
            count as further nodes in `fixed`, `parts` and `probes`, but not in the `domain`.
    """

    domain: Domain
    properties: Properties
    faces: dict[str, Array]
    fixed: Array
    parts: Array
    probes: Probes
    noisy: Array | None
    remarks: Remarks
    vacuum: Array
    void: Array
    network: Network | None = None

    @cached_property
    def homes(self) -> Sparse | None:
        """The mesh nodes that each further unknown lies at, (unknowns, mesh nodes); else None."""
        homes = self.network.homes if self.network else []
        return sp.vstack(homes, format="csr") if homes else None

    def with_all_nodes(self) -> "Body":
        """The body with the further unknowns among its domain's points, though in no cell."""
        if self.homes is None:
            return self
        points = np.vstack([self.domain.points, self.homes @ self.domain.points])
        return replace(self, domain=replace(self.domain, points=points))


def build_medium(
    case: Case, temperature: float | None = None
) -> tuple[Domain, Properties, Remarks]:
    """Read or generate the geometry, and give each cell its material.

    The properties are evaluated at `temperature`, or by default at a typical one of the case.
    """
    remarks = case.scope.table_remarks()
    with under_key("geometry"):
        if isinstance(case.geometry, Box):
            domain = box_domain(case.geometry)
        elif isinstance(case.geometry, Image):
            domain = image_domain(case.geometry, remarks)
        else:
            domain = mesh_domain(case.geometry, remarks)
        if case.geometry.axisymmetric:
            domain = _axisymmetric(domain)
    if temperature is None:
        varies = any(own.formula is not None for own in case._properties())
        varies |= any(material.extinction for material in case.materials.values())
        temperature = stated_temperatures(case, domain)[0] if varies else 0.0
    properties = properties_at(case, domain, assign_materials(domain, case.materials), temperature)
    counts = np.bincount(properties.material, minlength=len(case.materials))
    for name, count in zip(case.materials, counts, strict=True):
        if not count:
            text = f"The material {name!r} fills no cell. Check its phase."
            remarks.warn(Remark("material-fills-no-cell", f"materials.{name}.phase", text))
    if case.geometry.refine > 1:
        domain, properties, _ = refined(domain, properties, case.geometry.refine)
    return domain, properties, remarks


def _axisymmetric(domain: Domain) -> Domain:
    if domain.dimension != 2 or domain.points[:, 0].min() < -ROUNDING * np.ptp(domain.points):
        raise CaseError("axisymmetric", "it takes a 2D body that lies in x ≥ 0. Move it there.")
    return replace(domain, axisymmetric=True)


def build_body(case: Case) -> Body:
    """The case's mesh and materials, with the faces and probes that a run needs."""
    domain, properties, remarks = build_medium(case)
    with under_key("geometry"):
        domain.listed()  # The ranks of a node then share one list.
    return attach(case, domain, properties, remarks)


def attach(case: Case, domain: Domain, properties: Properties, remarks: Remarks) -> Body:
    """Find the case's boundaries and probes on a mesh whose cells have their materials."""
    properties, vacuum = with_stand_ins(case, properties), vacuum_cells(case, properties.material)
    faces = faces_on_matter(case, domain, vacuum, boundary_faces(domain, list(case.boundary)))
    void = void_nodes(domain, vacuum, faces)
    fixed = np.zeros(len(domain.points), bool)
    for name, boundary in case.boundary.items():
        fixed[faces[name]] |= boundary.temperature is not None
    if fixed.all() and not case.radiation_travels:
        warnings = "".join(f" {warning}" for warning in remarks.warnings)
        raise CaseError(
            "geometry", f"every node has a fixed temperature. Use more cells.{warnings}"
        )
    parts = np.zeros(len(domain.points), np.int32)
    if domain.grid is None:
        parts = components(incidence(domain.cells, len(domain.points)).T)
    if not case.radiation_travels:  # Otherwise radiation may join the parts.
        remarks.warn(*separate_parts(parts))
    regions = _Regions(case, domain, properties, faces, vacuum, void)
    probes = locate_probes(domain, case.output.probes, regions.any, void)
    with under_key("noise.boundary"):
        on = case.noise.boundary if case.noise else None
        noisy = None if on is None else regions.boundaries()[regions.boundary_name(on)]
        if noisy is not None and fixed[noisy].all():
            raise CaseError("", "its temperature is fixed, so a flux does nothing. Name another.")
    return Body(domain, properties, faces, fixed, parts, probes, noisy, remarks, vacuum, void)


def separate_parts(parts: Array) -> list[Remark]:
    """A warning if a mesh's nodes lie in several of these `parts`."""
    text = (
        f"The mesh has {parts.max() + 1} parts that share no node, so no heat passes between "
        "them. If they should touch, join them in the mesher (in Gmsh, with Coherence)."
    )
    return [Remark("mesh-has-separate-parts", "geometry", text)] if parts.any() else []


@dataclass(frozen=True)
class _Regions:
    """Finds the cells or facets that the name of a boundary, a material or the body stands for."""

    case: Case
    domain: Domain
    properties: Properties
    faces: dict[str, Array]
    vacuum: Array
    void: Array

    def boundaries(self) -> dict[str, Array]:
        own = {name.strip().lower() for name in self.faces}
        known = {**self.domain.sides(), **self.domain.faces, "all": self.domain.exterior}
        others = {n: f[~self.void[f].any(axis=1)] for n, f in known.items() if n.lower() not in own}
        return others | self.faces

    def boundary_name(self, name: str) -> str:
        name = match_name(name, known := self.boundaries(), "boundary")
        if not len(known[name]):
            what = "matter" if self.void.any() else "the mesh"
            raise CaseError("", f"no face of {what} lies on {name!r}. Name a group of faces.")
        return name

    def any(self, name: str) -> Region:
        materials = {own: index for index, own in enumerate(self.case.materials)}
        boundaries, domain = self.boundaries(), self.domain
        name = match_name(name, {"body": None, **boundaries, **materials}, "boundary or material")
        if name in boundaries and name in materials:
            raise CaseError("", f"{name!r} is both a boundary and a material. Rename the material.")
        if name in boundaries:
            facets = boundaries[self.boundary_name(name)]
            turns = domain.turn(facets)
            return facets, domain.areas(facets) * (turns if turns.any() else 1)
        inside = self.properties.material == materials.get(name, self.properties.material)
        if not inside.any():
            raise CaseError("", f"the material {name!r} fills no cell. Check its phase.")
        if not (inside := inside & ~self.vacuum).any():
            raise CaseError("", f"{name!r} is a vacuum, which has no temperature. Name a solid.")
        return domain.cells[inside], domain.volumes[inside] * domain.turn(domain.cells[inside])


def components(links: Sparse) -> Array:
    """Number the connected groups of rows, where rows that share a column are linked."""
    graph = sp.block_array([[None, links], [links.T, None]])
    groups = connected_components(graph, directed=False)[1][: links.shape[0]]
    return np.unique(groups, return_inverse=True)[1]


def boundary_faces(domain: Domain, names: list[str]) -> dict[str, Array]:
    """The facets of each named boundary. ``all`` takes the outer facets that no other has."""
    if not names:
        return {}
    known = {**domain.sides(), **domain.faces, "all": domain.exterior}
    matched = {}
    for name in names:
        with under_key(f"boundary.{name}"):
            matched[name] = match_name(name, known, "boundary")
            if not len(known[matched[name]]):
                raise CaseError("", "no face of the mesh lies there. Name a group of faces.")
    order = sorted(names, key=lambda name: matched[name] == "all")
    listed = [known[matched[name]] for name in order]
    ids = np.split(row_ids(np.concatenate(listed)), np.cumsum([len(f) for f in listed])[:-1])
    owner = np.full(sum(map(len, listed)), -1)
    faces = {}
    for position, (name, facets, own) in enumerate(zip(order, listed, ids, strict=True)):
        taken = owner[own] >= 0
        if taken.any():
            other = order[owner[own].max()]
            if matched[name] != "all" or matched[other] == "all":
                raise CaseError(
                    f"boundary.{name}", f"it shares faces with {other!r}. Give each one condition."
                )
        on_axis = domain.turn(facets) <= ROUNDING * np.ptp(domain.points) * domain.axisymmetric
        if on_axis.all() and matched[name] != "all":
            raise CaseError(f"boundary.{name}", "it lies on the axis, which is no face. Remove it.")
        faces[name] = facets[~taken & ~on_axis]
        owner[own[~taken]] = position
    return {name: faces[name] for name in names}


def is_all(name: str) -> bool:
    """Whether a boundary's name is the one for every face not named."""
    return name.strip().lower() == "all"
