"""The body of a case: its mesh, materials, boundary faces and probes, checked together."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.errors import CaseError, match_name, under_key
from radheat_dolfinx.geometry.clusters import linked
from radheat_dolfinx.geometry.contacts.joints import Contacts, find_contacts
from radheat_dolfinx.geometry.domain import ROUNDING, Domain, incidence, row_ids, rows_among
from radheat_dolfinx.geometry.materials import (
    Properties,
    assign_materials,
    has_arrays,
    has_regions,
    properties_at,
)
from radheat_dolfinx.geometry.network import Network
from radheat_dolfinx.geometry.probes import Probes, Region, locate_probes
from radheat_dolfinx.geometry.refinement import refined
from radheat_dolfinx.geometry.specimen import Specimen
from radheat_dolfinx.geometry.temperatures import stated_temperatures
from radheat_dolfinx.geometry.vacuum import (
    faces_on_matter,
    vacuum_cells,
    void_nodes,
    with_stand_ins,
)
from radheat_dolfinx.remarks import Remark, Remarks

_ON_A_CONTACT = 1e-6  # A point lies on a contact if no other node has more weight than this.


@dataclass(frozen=True)
class Body:
    """A domain with everything that the case attaches to it.

    Attributes:
        domain: The mesh, with the nodes that its contacts double.
        properties: The material and the properties of each cell.
        faces: The facets, (facets, vertices), of each of the case's boundaries.
        fixed: Whether each node has a fixed temperature, (nodes,).
        parts: The connected part of the body that each node lies in, (nodes,).
        probes: The temperatures that the run follows.
        noisy: The facets on which the noise is a flux; None if the noise is not a flux.
        remarks: The warnings and notes about the body and the files that it was read from.
        vacuum: Whether each cell is a vacuum, (cells,).
        void: Whether each node of the mesh lies inside a vacuum, and so has no temperature.
        contacts: The joints, and the `whole` mesh that they have been cut into.
        specimen: Which of the case's meshes this is.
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
    contacts: Contacts
    specimen: Specimen
    network: Network | None = None

    @property
    def whole(self) -> Domain:
        """The mesh before its contacts were cut. It has the same cells, and the named faces."""
        return self.contacts.cut.whole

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
    case: Case, temperature: float | None = None, specimen: Specimen | None = None
) -> tuple[Domain, Properties, Remarks]:
    """Read or generate the geometry, and give each cell its material.

    The properties are evaluated at `temperature`, or by default at a typical one of the case. The
    `specimen` is the first by default.
    """
    specimen, remarks = specimen or Specimen.first(case), case._file_remarks()
    remarks.add(specimen.remarks)
    domain = specimen.domain(case)
    if temperature is None:
        varies = any(own.formula is not None for own in case._properties())
        varies |= any(material.extinction for material in case.materials.values())
        temperature = stated_temperatures(case, domain)[0] if varies else 0.0
    properties = properties_at(case, domain, assign_materials(case, domain), temperature)
    counts = np.bincount(properties.material, minlength=len(case.materials))
    for name, count in zip(case.materials, counts, strict=True):
        if not count:
            key = "phase" if case.materials[name].region is None else "region"
            remedy = "Name it in a layer." if domain.across else f"Check its {key}."
            text = f"The material {name!r} fills no cell. {remedy}"
            remarks.warn(Remark("material-fills-no-cell", f"materials.{name}.{key}", text))
    if case.geometry.refine > 1:
        domain, properties, _ = refined(domain, properties, case.geometry.refine)
        if has_regions(case) and not has_arrays(case):
            properties = properties_at(case, domain, assign_materials(case, domain), temperature)
    return domain, properties, remarks


def build_body(case: Case, specimen: Specimen | None = None) -> Body:
    """The mesh and the materials of a specimen, with the faces and probes that a run needs."""
    specimen = specimen or Specimen.first(case)
    domain, properties, remarks = build_medium(case, specimen=specimen)
    with under_key("geometry"):
        domain.listed()  # The ranks of a node then share one list.
    return attach(case, domain, properties, remarks, specimen)


def attach(
    case: Case, whole: Domain, properties: Properties, remarks: Remarks, specimen: Specimen
) -> Body:
    """Find the case's contacts, boundaries and probes on a mesh whose cells have materials."""
    properties, vacuum = with_stand_ins(case, properties), vacuum_cells(case, properties.material)
    contacts = find_contacts(case, whole, properties, remarks)
    domain = contacts.cut.domain
    faces = faces_on_matter(case, whole, vacuum, boundary_faces(contacts, list(case.boundary)))
    faces = {name: contacts.cut.renumbered(facets) for name, facets in faces.items()}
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
    if whole.grid is None:
        parts = components(incidence(domain.cells, len(domain.points)).T)
        parts = linked(int(parts.max()) + 1, *parts[np.array(contacts.links.nonzero())])[parts]
    if not case.radiation_travels:  # Otherwise radiation may join the parts.
        remarks.warn(*separate_parts(parts))
    regions = _Regions(case, contacts, properties, faces, vacuum, void)
    probes = locate_probes(domain, case.output, regions.any, void)
    remarks.warn(*_probes_on_contacts(case, probes, contacts))
    with under_key("noise.boundary"):
        on = case.noise.boundary if case.noise else None
        noisy = None if on is None else regions.boundaries()[regions.boundary_name(on)]
        if noisy is not None and fixed[noisy].all():
            raise CaseError("", "its temperature is fixed, so a flux does nothing. Name another.")
    found = faces, fixed, parts, probes, noisy, remarks, vacuum, void
    return Body(domain, properties, *found, contacts, specimen)


def _probes_on_contacts(case: Case, probes: Probes, contacts: Contacts) -> Iterator[Remark]:
    """Warn of each point at which the temperature jumps."""
    imperfect = [own for own in contacts.joints if own.name and case._contact(own.name)]
    for index, (name, probe) in enumerate(case.output.probes.items() if imperfect else ()):
        row = probes.rows[[probes.starts[index]]]
        nodes = row.indices[np.abs(row.data) > _ON_A_CONTACT]
        for joint in imperfect if isinstance(probe, tuple) else ():
            if np.isin(nodes, np.append(joint.first.indices, joint.second.indices)).all():
                yield Remark(
                    "probe-on-contact",
                    f"output.probes.{name}",
                    f"The probe {name!r} lies on the contact {joint.name!r}, where the temperature "
                    "jumps, so it may read either side. Move it a little into one side, or take "
                    "the max or the min of a material.",
                )


def separate_parts(parts: Array) -> list[Remark]:
    """A warning if a mesh's nodes lie in several of these `parts`."""
    text = (
        f"The mesh has {parts.max() + 1} parts that share no node, so no heat passes between "
        "them. If they should touch, add a [contact], or join them in the mesher (in Gmsh, with "
        "Coherence)."
    )
    return [Remark("mesh-has-separate-parts", "geometry", text)] if parts.any() else []


@dataclass(frozen=True)
class _Regions:
    """Finds the cells or facets that the name of a boundary, a material or the body stands for."""

    case: Case
    contacts: Contacts
    properties: Properties
    faces: dict[str, Array]
    vacuum: Array
    void: Array

    def boundaries(self) -> dict[str, Array]:
        own = {name.strip().lower() for name in self.faces}
        cut, known = self.contacts.cut, self.contacts.cut.whole.named_faces()
        known["all"] = self.contacts.exposed(known["all"])
        known = {name: cut.renumbered(facets, both_sides=True) for name, facets in known.items()}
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
        boundaries, domain = self.boundaries(), self.contacts.cut.domain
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


def boundary_faces(contacts: Contacts, names: list[str]) -> dict[str, Array]:
    """The facets of each named boundary on the whole mesh, without those that a contact covers.

    ``all`` takes the outer facets that no other boundary has.
    """
    if not names:
        return {}
    domain = contacts.cut.whole
    known = domain.named_faces()
    matched = {}
    for name in names:
        with under_key(f"boundary.{name}"):
            matched[name] = match_name(name, known, "boundary")
            if not len(known[matched[name]]):
                raise CaseError("", "no face of the mesh lies there. Name a group of faces.")
            facets = known[matched[name]] = contacts.exposed(known[matched[name]])
            seams = [own.found.facets for own in contacts.seams]
            if not len(facets) or any(rows_among(facets, own).any() for own in seams):
                raise CaseError("", "its faces lie on a contact. Remove one of the two.")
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
