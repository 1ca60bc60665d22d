"""Find a case's contacts on a mesh, and link the temperatures on their two sides."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.case.properties import Quantity
from radheat_dolfinx.errors import CaseError, match_name, under_key
from radheat_dolfinx.expressions.expression import Expression
from radheat_dolfinx.geometry.contacts.cut import Cut
from radheat_dolfinx.geometry.contacts.mortar import overlap
from radheat_dolfinx.geometry.domain import Domain, node_rows, rows_among
from radheat_dolfinx.geometry.interfaces import Interfaces, inner_interfaces, interfaces
from radheat_dolfinx.geometry.materials import Properties, mean_conductivity
from radheat_dolfinx.geometry.staircase import area_factors, smooth_normals
from radheat_dolfinx.remarks import Remark, Remarks

TIE = 1e4
"""A tie conducts this many times as well as a cell on its poorer side. No contact conducts better,
since rounding would then outweigh the gain."""

# Facets that were meshed apart may be this share of their width apart: if the case or the file
# names their groups, and if the case names only their materials.
_NAMED_GAP, _UNNAMED_GAP = 0.5, 0.1


@dataclass(frozen=True)
class Joint:
    """Points at which heat passes from one side of a contact to the other.

    Attributes:
        name: The contact's name in the case; None for a tie of the mesh file.
        first: The temperature on one side of each point, as a mean of nodes, (points, nodes).
        second: The same on the other side.
        areas: The area of each point in m², or in a plane body per metre of depth.
        tie: The conductance that stands for a perfect joint, in W/(m² K).
    """

    name: str | None
    first: Sparse
    second: Sparse
    areas: Array
    tie: float

    def conductance(self, case: Case) -> Expression:
        """The conductance, as an expression in T and the parameters."""
        tie, own = Expression(self.tie), self.name and case._contact(self.name)
        if not own:
            return tie
        if not isinstance(own.value, float | Expression):
            raise CaseError(own.key, "a function for it must require T. Or give a number.")
        law = own.value if isinstance(own.value, Expression) else Expression(own.value)
        if own.quantity is Quantity.RESISTANCE:
            law = Expression("/", (Expression(1.0), Expression("max", (law, Expression(0.0)))))
        law = Expression("min", (law, tie))
        return law if law.variables else Expression(float(law({})))

    def nominal(self, case: Case, temperature: float) -> float:
        """The conductance at one temperature, with the nominal parameters."""
        law = self.conductance(case)
        if law.calls_python and "x" in law.variables:
            raise CaseError(f"contact.{self.name}", "here a function for it must take T alone.")
        # With the nominal thicknesses, a layer's stretch is 1 at any x.
        return float(law(case.scope.nominal | {"T": temperature, "x": 1.0}))

    def matrix(self, conductance: float) -> Sparse:
        """The joint's part of the stiffness matrix for a constant conductance, (nodes, nodes)."""
        jumps = self.first - self.second
        return sp.csr_array(jumps.T @ sp.diags_array(conductance * self.areas) @ jumps)


@dataclass(frozen=True)
class Seam:
    """The inner facets of one contact, with the true `areas` that they stand for."""

    name: str
    found: Interfaces
    areas: Array


@dataclass(frozen=True)
class Contacts:
    """All the contacts of a body.

    Attributes:
        cut: The mesh, with the nodes that the contacts double.
        seams: The contacts' facets inside the whole mesh.
        joints: The links across all contacts, in the nodes of the cut mesh.
        covered: The outer facets of the whole mesh that lie on another part.
    """

    cut: Cut
    seams: list[Seam]
    joints: list[Joint]
    covered: Array

    @property
    def links(self) -> Sparse:
        """A matrix with an entry for each pair of nodes that a joint links, (nodes, nodes)."""
        rows = [abs(own.first) + abs(own.second) for own in self.joints]
        return sum((own.T @ own for own in rows), sp.csr_array((self.cut.node_count,) * 2))

    def exposed(self, facets: Array) -> Array:
        """Those of some facets of the whole mesh that no other part covers."""
        return facets[~rows_among(facets, self.covered)] if len(self.covered) else facets


def find_contacts(case: Case, domain: Domain, properties: Properties, remarks: Remarks) -> Contacts:
    """Cut the mesh along the case's contacts, and join their sides and the mesh file's ties."""
    finder, seams, apart = _Finder(case, domain, properties), [], []
    for name, contact in case.contact.items():
        with under_key(f"contact.{name}.{'between' if contact.between else 'faces'}"):
            seam, sides = finder.between(name) if contact.between else finder.on_faces(name)
        seams.append(seam)
        apart.append((name, sides, _UNNAMED_GAP if contact.between else _NAMED_GAP))
    _require_distinct(seams)
    found = {seam.name for seam in seams if len(seam.found)}
    seams = [own for own in seams if len(own.found) and not is_perfect(case, own.name)]
    cut = Cut.none(domain)
    if seams:
        cut = Cut.along(
            domain, Interfaces.joined([own.found for own in seams]), finder.conductivity
        )
    joints = [finder.across(cut, seam) for seam in seams]
    covered = np.zeros((0, domain.facet_corners.shape[1]), np.int32)
    for name, sides, gap in apart:
        if joined := sides and finder.joined(cut, name, sides, gap):
            if rows_among(joined[1], covered).mean() > 0.5:
                raise CaseError(f"contact.{name}", "another contact has its faces. Remove one.")
            joints.append(joined[0])
            covered = np.vstack([covered, joined[1]])
        elif name not in found:
            _report_no_touch(case, name, remarks)
    taken = covered  # A contact of the case takes the place of a tie on the same faces.
    for names in domain.ties:
        sides = [finder.outer[finder.outer.among(domain.faces[name])] for name in names]
        free = [own[~own.among(taken)] for own in sides]
        if joined := finder.joined(cut, None, free, _NAMED_GAP):
            joints.append(joined[0])
            covered = np.vstack([covered, joined[1]])
        elif all(map(len, sides)) and sum(map(len, free)) == sum(map(len, sides)):
            text = f"The mesh file ties {names[0]!r} to {names[1]!r}, but those faces do not touch."
            remarks.warn(Remark("mesh-joints-ignored", "geometry.file", text))
    return Contacts(cut, seams, joints, covered)


def is_perfect(case: Case, name: str) -> bool:
    """Whether a contact only ties its sides together."""
    own = case._contact(name)
    return own is None or (own.quantity is Quantity.RESISTANCE and own.value == 0)


def _require_distinct(seams: list[Seam]) -> None:
    for index, seam in enumerate(seams):
        for other in (own for own in seams[:index] if seam.found.among(own.found.facets).any()):
            raise CaseError(
                f"contact.{seam.name}", f"it shares faces with {other.name!r}. Remove one."
            )


def _report_no_touch(case: Case, name: str, remarks: Remarks) -> None:
    """Refuse named faces that do not touch. Two materials may be apart by chance, so only warn."""
    if (faces := case.contact[name].faces) is not None:
        raise CaseError(
            f"contact.{name}.faces",
            f"{' and '.join(map(repr, faces))} join no two solids. Name a group of inner faces, or "
            "two groups that face each other, at most half a cell apart.",
        )
    first, second = case.contact[name].between or ()
    text = f"contact.{name} does nothing, since {first!r} and {second!r} do not touch."
    if case.geometry.has_parts:
        text += " If they were meshed with a gap between them, name their two groups in faces."
    remarks.warn(Remark("contact-unused", f"contact.{name}.between", text))


@dataclass(frozen=True)
class _Finder:
    """Finds the facets of contacts, and makes their joints."""

    case: Case
    domain: Domain
    properties: Properties

    @cached_property
    def conductivity(self) -> Array:
        return mean_conductivity(self.properties.conductivity)

    @cached_property
    def outer(self) -> Interfaces:
        return interfaces(self.domain, np.ones(self.domain.cell_count, bool))

    def between(self, name: str) -> tuple[Seam, list[Interfaces]]:
        """The facets that two materials share, and the outer facets of each on a mesh file."""
        domain, material, known = self.domain, self.properties.material, list(self.case.materials)
        names = [match_name(n, known, "material") for n in self.case.contact[name].between or ()]
        for own in filter(self.case.is_vacuum, names):
            raise CaseError("", f"{own!r} is a vacuum, which conducts nothing. Name two solids.")
        first, second = sorted(map(known.index, names))
        found = interfaces(domain, inside := material == first)
        found = found[(found.others >= 0) & (material[found.others] == second)]
        normals = smooth_normals(self.case, domain, material, inside, found)
        seam = self._seam(name, found, area_factors(domain, found, normals))
        if not self.case.geometry.has_parts:
            return seam, []
        return seam, [self.outer[material[self.outer.cells] == own] for own in (first, second)]

    def on_faces(self, name: str) -> tuple[Seam, list[Interfaces]]:
        """The inner facets that a contact's groups have in common, and the outer ones of two."""
        if not self.domain.faces:
            raise CaseError("", "the geometry has no groups of faces. Use between.")
        given = self.case.contact[name].faces or ()
        groups = [
            self.domain.faces[match_name(n, self.domain.faces, "group of faces")] for n in given
        ]
        found = inner_interfaces(self.domain, groups[0][rows_among(groups[0], groups[-1])])
        sides = [self.outer[self.outer.among(own)] for own in groups] if groups[1:] else []
        return self._seam(name, found, np.ones(len(found))), sides

    def _seam(self, name: str, found: Interfaces, factors: Array) -> Seam:
        areas = factors * np.linalg.norm(found.vectors, axis=1) * self.domain.turn(found.facets)
        conducts = self.conductivity[found.cells] * self.conductivity[found.others] > 0
        return Seam(name, found[conducts], areas[conducts])

    def across(self, cut: Cut, seam: Seam) -> Joint:
        """The joint of a seam, by the vertex rule."""
        found, count = seam.found, cut.node_count
        ends = np.array([cut.seen_from(own, found.facets) for own in (found.cells, found.others)])
        ends = np.sort(ends.reshape(2, -1), axis=0).astype(np.int64)
        pairs, point = np.unique(ends[0] * count + ends[1], return_inverse=True)
        vertices = found.facets.shape[1]
        areas = np.bincount(point, np.repeat(seam.areas / vertices, vertices))
        first, second = np.divmod(pairs, count)
        if not (apart := first != second).any():
            raise CaseError(
                f"contact.{seam.name}",
                "it is only one cell wide, so its sides share all their nodes. Use smaller cells, "
                "or set geometry.refine = 2.",
            )
        rows = node_rows(first[apart], count), node_rows(second[apart], count)
        return Joint(seam.name, *rows, areas[apart], self._tie(found, found.cells, found.others))

    def joined(
        self, cut: Cut, name: str | None, sides: list[Interfaces], gap: float
    ) -> tuple[Joint, Array] | None:
        """The joint of two sets of outer facets, and the facets that it covers; None if apart."""
        sides = [own[self.conductivity[own.cells] > 0] for own in sides]
        nodes = [cut.seen_from(own.cells, own.facets) for own in sides]
        found = overlap(self.domain, sides, nodes, cut.node_count, gap * self.domain.split)
        if found is None:
            return None
        materials = list(self.case.materials.items())
        for index in np.unique(self.properties.material[Interfaces.joined(sides).cells]):
            if materials[index][1].passes_radiation:
                raise CaseError(
                    f"contact.{name}" if name else "geometry.file",
                    f"radiation cannot pass from {materials[index][0]!r} to a part that was meshed "
                    "apart. Mesh the two parts with shared nodes.",
                )
        tie = min(self._tie(own, own.cells) for own in sides)
        return Joint(name, found.first, found.second, found.areas, tie), found.covered

    def _tie(self, found: Interfaces, *sides: Array) -> float:
        """The conductance of a perfect joint on some facets, with these cells beside them."""
        ratios = [self.conductivity[own] / self.domain.volumes[own] for own in sides]
        return TIE * float(
            np.median(np.min(ratios, axis=0) * np.linalg.norm(found.vectors, axis=1))
        )
